//! A call as a framework's program holds it: a text that needs nothing from the process that wrote it.
//!
//! The package's `_call.py` writes the text, and gives its format.

use std::borrow::Cow;
use std::cell::RefCell;
use std::collections::HashMap;
use std::rc::Rc;

use einloom::ndarray::{ArrayViewD, Dimension};
use einloom::{ArrayLike, Element, Network, Options, Plan, Semiring, Settings, conj};
use serde_json::Value;

use super::buffer::Buffer;
use crate::element::{Kind, with_element};
use crate::given::{Boxed, Viewed, cast_from};

/// The format's latest version. The earlier ones have fewer fields.
const VERSION: u64 = 2;
/// The most calls that a thread keeps. Reading one takes longer than a tiny contraction.
const MOST_KEPT: usize = 1024;

pub struct Call {
    equation: String,
    options: Options,
    path: Vec<Vec<usize>>,
    /// The sliced labels by name, each with the length of its blocks.
    blocks: Vec<(String, usize)>,
    /// The operands whose gradients are the results. With none, the result is the value.
    wrt: Vec<usize>,
}

/// The arrays of one run, which have been checked.
pub struct Arrays<'a> {
    /// The operands, and then for gradients the cotangent.
    inputs: &'a [Buffer],
    /// The positions of the inputs that are conjugated as they are read.
    conjugate: &'a [usize],
    results: &'a mut [Buffer],
    /// That of the results.
    kind: Kind,
}

impl<'a> Arrays<'a> {
    /// # Safety
    /// The buffers' memory must be alive for `'a`, and nothing else may use the results'.
    pub unsafe fn new(inputs: &'a [Buffer], conjugate: &'a [usize], results: &'a mut [Buffer]) -> Result<Self, String> {
        let kind = results.first().filter(|_| !inputs.is_empty()).ok_or("a call needs an operand and a result")?.kind;
        if !inputs.iter().chain(&*results).all(Buffer::is_aligned) || results.iter().any(|result| result.kind != kind) {
            return Err("the operands and the results must be aligned arrays, and the results of one type".into());
        }
        Ok(Arrays { inputs, conjugate, results, kind })
    }
}

/// One of the inputs of some [`Arrays`].
struct Checked<'a>(&'a Buffer);

impl<'a> Viewed<'a> for Checked<'a> {
    fn view<S: 'static>(self) -> Option<ArrayViewD<'a, S>> {
        // SAFETY: `Arrays::new` has checked the alignment, and was promised the memory.
        Some(unsafe { self.0.view() })
    }
}

thread_local! {
    static KEPT: RefCell<HashMap<String, Rc<Call>>> = RefCell::default();
}

fn list<T>(value: &Value, entry: impl Fn(&Value) -> Option<T>) -> Option<Vec<T>> {
    value.as_array()?.iter().map(entry).collect()
}

fn number(value: &Value) -> Option<usize> {
    value.as_u64()?.try_into().ok()
}

impl Call {
    /// The call that a text stands for.
    pub fn of(text: &str) -> Result<Rc<Call>, String> {
        if let Some(call) = KEPT.with_borrow(|kept| kept.get(text).cloned()) {
            return Ok(call);
        }
        let fields: Value = serde_json::from_str(text).map_err(|error| format!("invalid call: {error}"))?;
        if !fields["version"].as_u64().is_some_and(|version| (1..=VERSION).contains(&version)) {
            return Err(format!("the call has version {}, and this einloom reads up to {VERSION}", fields["version"]));
        }
        let call = Rc::new(Call::with_fields(&fields).ok_or("invalid call: a field is missing or has the wrong type")?);
        KEPT.with_borrow_mut(|kept| {
            if kept.len() == MOST_KEPT {
                kept.clear();
            }
            kept.insert(text.into(), call.clone());
        });
        Ok(call)
    }

    fn with_fields(fields: &Value) -> Option<Call> {
        let mut options = Options::default().strict(true);
        if !fields["memory_limit"].is_null() {
            options = options.memory_limit(fields["memory_limit"].as_u64()?);
        }
        if !fields["semiring"].is_null() {
            let semiring = Semiring::ALL.iter().find(|semiring| fields["semiring"] == semiring.name())?;
            options = options.semiring(*semiring);
        }
        let mut path = Vec::new();
        if !fields["path"].is_null() {
            path = list(&fields["path"], |step| list(step, number))?;
            options = options.path(&path);
        }
        Some(Call {
            equation: fields["equation"].as_str()?.into(),
            options,
            path,
            blocks: list(&fields["blocks"], |block| Some((block[0].as_str()?.into(), number(&block[1])?)))?,
            wrt: list(&fields["wrt"], number)?,
        })
    }

    /// The options for these operands, on at most so many threads.
    fn options(&self, operands: &[Buffer], threads: usize) -> einloom::Result<Cow<'_, Options>> {
        let mut options = Cow::Borrowed(&self.options);
        if threads < einloom::num_threads() {
            options = Cow::Owned(options.into_owned().settings(Settings::default().threads(threads)));
        }
        if !self.blocks.is_empty() {
            let shapes: Vec<&[usize]> = operands.iter().map(|operand| operand.shape.slice()).collect();
            let network = Network::parse(&self.equation, &shapes)?;
            let mut plan = Plan::from_path(&network, &self.path)?;
            for (name, length) in &self.blocks {
                plan = plan.with_blocks(network.labels(&[name])?[0], *length)?;
            }
            options = Cow::Owned(options.into_owned().plan(&plan));
        }
        Ok(options)
    }

    /// Writes the results, on at most so many threads.
    pub fn run(&self, arrays: &mut Arrays, threads: usize) -> einloom::Result<()> {
        let operands = &arrays.inputs[..arrays.inputs.len() - usize::from(!self.wrt.is_empty())];
        let options = self.options(operands, threads)?;
        arrays.results.iter().for_each(Buffer::ask_for_huge_pages);
        with_element!(arrays.kind, T => self.run_as::<T>(&options, arrays))
    }

    /// `T` must be the type of the arrays' kind.
    fn run_as<T: Element>(&self, options: &Options, arrays: &mut Arrays) -> einloom::Result<()> {
        let operand = |input| -> einloom::Result<Boxed<T>> {
            let input = Checked(input);
            Ok(match input.0.kind {
                kind if kind == arrays.kind => Box::new(input.view::<T>().expect("it is aligned")),
                kind => Box::new(cast_from::<T>(input, kind).expect("it is aligned")?),
            })
        };
        let stored: Vec<Boxed<T>> = arrays.inputs.iter().map(operand).collect::<einloom::Result<_>>()?;
        // SAFETY: `Arrays::new` has checked the kinds and the alignment, and was promised the rest.
        let mut results: Vec<_> = arrays.results.iter_mut().map(|result| unsafe { result.view_mut::<T>() }).collect();
        let conjugates: Vec<_> =
            arrays.conjugate.iter().filter_map(|&at| Some((at, conj(&**stored.get(at)?)))).collect();
        let mut inputs: Vec<&dyn ArrayLike<T>> = stored.iter().map(|input| &**input as _).collect();
        conjugates.iter().for_each(|(at, conjugate)| inputs[*at] = conjugate);
        match inputs.split_last().filter(|_| !self.wrt.is_empty()) {
            Some((&cotangent, operands)) => {
                options.backward_into(&self.equation, operands, &self.wrt, Some(cotangent), &mut results)
            }
            None => options.contract_into(&self.equation, &inputs, &mut results[0]),
        }
    }
}
