//! The one-call functions, and the cache of compiled plans behind them.

use std::any::Any;
use std::cell::Cell;
use std::fmt::Display;
use std::hash::Hash;

use ndarray::{ArrayBase, ArrayD, Axis, Data, Dimension};

use crate::route::program::Layout;
use crate::{ArrayLike, Contraction, Element, Network, Result};

/// The most plans that a thread keeps, and the most working memory that they hold together.
const CACHED_PLANS: usize = 16;
const CACHED_BYTES: u64 = 64 << 20;

/// How a call was written, apart from its operands.
#[derive(PartialEq)]
enum Key<Text, Axes> {
    Equation(Text),
    Axes(Axes),
    Network(Network),
}

type Asked<'a> = Key<&'a str, [&'a [Axis]; 2]>;

struct Entry {
    key: Key<String, [Vec<Axis>; 2]>,
    bytes: u64,
    /// A `Contraction<T>`.
    contraction: Box<dyn Any>,
}

thread_local! {
    /// The most recently used first. A call takes the list out, so a call from inside another is safe.
    static CACHE: Cell<Vec<Entry>> = const { Cell::new(Vec::new()) };
}

impl Entry {
    #[inline]
    fn run<T: Element>(&mut self, key: &Asked, operands: &[impl ArrayLike<T>]) -> Option<Result<ArrayD<T>>> {
        let same = match (&self.key, key) {
            (Key::Equation(own), Key::Equation(asked)) => own == asked,
            (Key::Axes(own), Key::Axes(asked)) => own == asked,
            (Key::Network(own), Key::Network(asked)) => own == asked,
            _ => false,
        };
        self.contraction.downcast_mut::<Contraction<T>>().filter(|_| same)?.run_as_compiled(operands)
    }
}

fn shapes<T>(operands: &[impl ArrayLike<T>]) -> Vec<&[usize]> {
    operands.iter().map(Layout::shape_of).collect()
}

#[inline]
fn run<T: Element>(key: Asked, operands: &[impl ArrayLike<T>]) -> Result<ArrayD<T>> {
    let mut entries = CACHE.try_with(Cell::take).unwrap_or_default();
    let found = entries.iter_mut().enumerate().find_map(|(at, entry)| Some((at, entry.run(&key, operands)?)));
    let result = match found {
        Some((at, result)) => {
            entries[..=at].rotate_right(1);
            result
        }
        None => compile_and_run(key, operands, &mut entries),
    };
    // While a thread ends there is no cache, and the entries are dropped.
    CACHE.try_with(|cache| cache.set(entries)).ok();
    result
}

#[cold]
fn compile_and_run<T: Element>(
    key: Asked,
    operands: &[impl ArrayLike<T>],
    entries: &mut Vec<Entry>,
) -> Result<ArrayD<T>> {
    let shapes = shapes(operands);
    let (network, key) = match key {
        Key::Equation(equation) => (Network::parse(equation, &shapes)?, Key::Equation(equation.to_string())),
        Key::Axes(axes) => {
            let [left, right] = axes.map(|axes| axes.iter().map(|axis| axis.0).collect::<Vec<_>>());
            (Network::from_axes([shapes[0], shapes[1]], [&left, &right])?, Key::Axes(axes.map(<[_]>::to_vec)))
        }
        Key::Network(network) => (network.clone(), Key::Network(network)),
    };
    Contraction::<T>::check_result(&network.output_shape(), true)?;
    let mut contraction = network.plan()?.compile_for(operands)?;
    let result = contraction.run(operands)?;
    let bytes = contraction.working_memory();
    if bytes <= CACHED_BYTES && contraction.slices() == 1 {
        entries.insert(0, Entry { key, bytes, contraction: Box::new(contraction) });
        while entries.len() > CACHED_PLANS || entries.iter().map(|entry| entry.bytes).sum::<u64>() > CACHED_BYTES {
            entries.pop();
        }
    }
    Ok(result)
}

/// Contracts the operands by an einsum equation, in a good order.
///
/// The operands are arrays, views or references to them, all of one type; [`einsum`] takes mixed ranks. Each thread
/// keeps its last 16 compiled plans, up to 64 MiB of working memory together, so a repeated call does not plan again.
///
/// ```
/// use ndarray::array;
///
/// let a = array![[1.0, 2.0], [3.0, 4.0]];
/// let trace_of_cube = einloom::contract("ij,jk,ki->", &[&a, &a, &a])?;
/// assert_eq!(trace_of_cube.sum(), 155.0);
/// # Ok::<(), einloom::Error>(())
/// ```
#[inline]
pub fn contract<T: Element>(equation: &str, operands: &[impl ArrayLike<T>]) -> Result<ArrayD<T>> {
    run(Key::Equation(equation), operands)
}

/// [`contract`] for references to arrays of different ranks, as `ndarray_einsum_beta` calls it.
///
/// ```
/// use ndarray::array;
///
/// let (matrix, vector) = (array![[1, 2], [3, 4]], array![10, 1]);
/// assert_eq!(einloom::einsum("ij,j->i", &[&matrix, &vector])?, array![12, 34].into_dyn());
/// # Ok::<(), einloom::Error>(())
/// ```
pub fn einsum<T: Element>(equation: &str, operands: &[&dyn ArrayLike<T>]) -> Result<ArrayD<T>> {
    contract(equation, operands)
}

/// [`contract`] with lists of labels instead of an equation. Labels can be integers, strings or characters.
///
/// ```
/// let a = ndarray::array![[1, 2], [3, 4]];
/// let square = einloom::contract_labels(&[[0, 1], [1, 2]], &[0, 2], &[&a, &a])?;
/// assert_eq!(square, a.dot(&a).into_dyn());
/// # Ok::<(), einloom::Error>(())
/// ```
pub fn contract_labels<T: Element, L: Display + Hash + Eq>(
    inputs: &[impl AsRef<[L]>],
    output: &[L],
    operands: &[impl ArrayLike<T>],
) -> Result<ArrayD<T>> {
    run(Key::Network(Network::from_labels(inputs, output, &shapes(operands))?), operands)
}

/// [`contract`] in ncon's convention: positive labels are summed, and the output is -1, -2 and so on.
///
/// As in an equation, a bond's axis of length 1 stretches to match the other. That can hide a mistake, which
/// [`ncon_strict`] refuses.
///
/// ```
/// let a = ndarray::array![[1, 2], [3, 4]];
/// assert_eq!(einloom::ncon(&[[-2, 1], [1, -1]], &[&a, &a])?, a.dot(&a).t().into_dyn());
/// # Ok::<(), einloom::Error>(())
/// ```
pub fn ncon<T: Element>(inputs: &[impl AsRef<[i32]>], operands: &[impl ArrayLike<T>]) -> Result<ArrayD<T>> {
    run(Key::Network(Network::from_ncon(inputs, &shapes(operands))?), operands)
}

/// [`ncon`], but the two axes of a bond must be equally long.
///
/// ```
/// let (column, square) = (ndarray::array![[1], [2]], ndarray::array![[1, 2], [3, 4]]);
/// assert!(einloom::ncon(&[[-1, 1], [1, -2]], &[&column, &square]).is_ok());
/// assert!(einloom::ncon_strict(&[[-1, 1], [1, -2]], &[&column, &square]).is_err());
/// ```
pub fn ncon_strict<T: Element>(inputs: &[impl AsRef<[i32]>], operands: &[impl ArrayLike<T>]) -> Result<ArrayD<T>> {
    run(Key::Network(Network::from_ncon_strict(inputs, &shapes(operands))?), operands)
}

/// Sums `left_axes[i]` of `left` with `right_axes[i]` of `right`. The result has the other axes of `left`, then those
/// of `right`.
///
/// ```
/// use ndarray::{Axis, array};
///
/// let a = array![[1, 2], [3, 4]];
/// assert_eq!(einloom::tensordot(&a, &a, &[Axis(1)], &[Axis(0)]), a.dot(&a).into_dyn());
/// ```
///
/// # Panics
/// Where [`try_tensordot`] returns an error, because this call has the signature of `ndarray_einsum_beta`'s.
#[track_caller]
pub fn tensordot<T: Element>(
    left: &ArrayBase<impl Data<Elem = T>, impl Dimension>,
    right: &ArrayBase<impl Data<Elem = T>, impl Dimension>,
    left_axes: &[Axis],
    right_axes: &[Axis],
) -> ArrayD<T> {
    match try_tensordot(left, right, left_axes, right_axes) {
        Ok(result) => result,
        Err(error) => panic!("tensordot: {error}"),
    }
}

/// [`tensordot`], with an error for axes that are missing, repeated or of different lengths.
pub fn try_tensordot<T: Element>(
    left: &impl ArrayLike<T>,
    right: &impl ArrayLike<T>,
    left_axes: &[Axis],
    right_axes: &[Axis],
) -> Result<ArrayD<T>> {
    run(Key::Axes([left_axes, right_axes]), &[left as &dyn ArrayLike<T>, right])
}
