//! The commonest ways to write a call: an equation and arrays, or arrays with lists of small numbers.

use std::borrow::Cow;

use numpy::PyUntypedArray;
use pyo3::prelude::*;
use pyo3::types::{PyEllipsis, PyInt, PyList, PyString, PyTuple};

use crate::arrays::Array;

/// NumPy's labels for the numbers in a list. They sort as the numbers do.
const LETTERS: &[u8; 52] = b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz";
/// The bytes of an equation, of which few from lists have more.
const USUAL_BYTES: usize = 64;

pub struct Written<'a, 'py> {
    pub equation: Cow<'a, str>,
    pub arrays: Vec<Array<'py>>,
    pub has_lists: bool,
}

/// One of NumPy's own arrays. A subclass may have its own versions of NumPy's functions.
pub fn exact_array<'py>(item: Bound<'py, PyAny>) -> Option<Array<'py>> {
    item.cast_into_exact::<PyUntypedArray>().ok()
}

fn spell(labels: &Bound<PyAny>, equation: &mut String) -> Option<()> {
    let mut spell_one = |label: Bound<PyAny>| {
        match label.cast_exact::<PyInt>() {
            Ok(number) => equation.push((*LETTERS.get(number.extract::<usize>().ok()?)?).into()),
            Err(_) => label.is_exact_instance_of::<PyEllipsis>().then(|| equation.push_str("..."))?,
        }
        Some(())
    };
    match labels.cast_exact::<PyList>() {
        Ok(list) => list.iter().try_for_each(&mut spell_one),
        Err(_) => labels.cast_exact::<PyTuple>().ok()?.iter().try_for_each(&mut spell_one),
    }
}

/// Whether NumPy reads the equation just as the library does. It has no ASCII label but letters, and sums no ellipsis.
pub fn is_numpys(equation: &str) -> bool {
    let is_known = |byte: u8| byte.is_ascii_alphabetic() || !byte.is_ascii() || b",->. ".contains(&byte);
    equation.bytes().all(is_known) && keeps_ellipsis(equation)
}

fn keeps_ellipsis(equation: &str) -> bool {
    let last = |wanted: u8| equation.bytes().rposition(|byte| byte == wanted);
    last(b'.').is_none_or(|dot| last(b'>').is_none_or(|arrow| arrow < dot))
}

impl<'a, 'py> Written<'a, 'py> {
    /// `None` for any other way, and for lists that sum an ellipsis.
    pub fn read(first: &'a Bound<'py, PyAny>, mut others: impl Iterator<Item = Bound<'py, PyAny>>) -> Option<Self> {
        if let Ok(equation) = first.cast::<PyString>() {
            let (equation, arrays) = (equation.to_str().ok()?.into(), others.map(exact_array).collect::<Option<_>>()?);
            return Some(Written { equation, arrays, has_lists: false });
        }
        let (mut equation, mut arrays) = (String::with_capacity(USUAL_BYTES), vec![exact_array(first.clone())?]);
        spell(&others.next()?, &mut equation)?;
        while let Some(item) = others.next() {
            let labels = others.next();
            equation.push_str(if labels.is_some() { "," } else { "->" });
            spell(labels.as_ref().unwrap_or(&item), &mut equation)?;
            if labels.is_some() {
                arrays.push(exact_array(item)?);
            }
        }
        keeps_ellipsis(&equation).then(|| Written { equation: equation.into(), arrays, has_lists: true })
    }
}
