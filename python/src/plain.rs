//! Calls on NumPy's own arrays with few options, which are converted here: in Python that would take longer than a
//! small contraction does. Each gives `None` for anything else, and the package then converts the call.

use einloom::ndarray::{ArrayD, ArrayViewD, Axis};
use einloom::{Element, Error, Options, Order};
use numpy::{PyUntypedArray, PyUntypedArrayMethods};
use pyo3::exceptions::PyIndexError;
use pyo3::intern;
use pyo3::prelude::*;
use pyo3::types::{PyBool, PyList, PyString, PyTuple};

use crate::arrays::{Array, to_array, to_array_or_scalar};
use crate::blocks::try_blocks;
use crate::element::with_element;
use crate::evaluation::check_overflow;
use crate::guest::attend;
use crate::notation::{Written, is_numpys};
use crate::operands::{Operands, promote};
use crate::plan::Plan;
use crate::views::view;

type Outcome<'py> = PyResult<Option<Bound<'py, PyAny>>>;

enum Call<'a, 'py> {
    Equation { equation: &'a str, options: &'a Options, out: Option<&'a Array<'py>> },
    Axes { left: &'a [Axis], right: &'a [Axis] },
}

struct Plain<'a, 'py> {
    call: Call<'a, 'py>,
    /// Whether a wrong call is left to the package, whose message has the caller's own labels, and for a path NumPy's
    /// type of exception.
    leaves_errors: bool,
}

impl<'py> Plain<'_, 'py> {
    fn attend<R: Send>(
        &self,
        operands: &Operands,
        mut work: impl FnMut() -> einloom::Result<R> + Send,
    ) -> PyResult<Option<R>> {
        let leaves_errors = self.leaves_errors;
        attend(operands.dtype.py(), operands.are_tiny(), || match work() {
            Err(error) if leaves_errors && !matches!(error, Error::Interrupted | Error::OutOfMemory { .. }) => Ok(None),
            outcome => outcome.map(Some),
        })
    }

    fn run_as<T: Element>(&self, operands: &Operands<'_, 'py>) -> Outcome<'py> {
        let (Some(views), dtype) = (operands.views::<T>(), &operands.dtype) else { return Ok(None) };
        let (views, py): (&[ArrayViewD<T>], _) = (&views, dtype.py());
        let checked = |result: ArrayD<T>| check_overflow(py, &result, views).map(|()| result);
        match self.call {
            Call::Equation { equation, options, out: None } => self
                .attend(operands, || options.contract(equation, views))?
                .map(|result| to_array_or_scalar(checked(result)?, dtype)),
            Call::Equation { equation, options, out: Some(out) } => {
                let Some(mut target) = operands.output::<T>(out) else { return Ok(None) };
                self.attend(operands, || options.contract_into(equation, views, &mut target))?
                    .map(|()| check_overflow(py, &target, views).map(|()| out.clone().into_any()))
            }
            Call::Axes { left, right } => self
                .attend(operands, || einloom::try_tensordot(&views[0], &views[1], left, right))?
                .map(|result| to_array(checked(result)?, dtype)),
        }
        .transpose()
    }

    fn run(&self, arrays: &mut [Array<'py>]) -> Outcome<'py> {
        promote(arrays)?;
        Operands::new(arrays)
            .map_or(Ok(None), |operands| with_element!(operands.kind, T => self.run_as::<T>(&operands)))
    }
}

/// Whose call it is.
#[derive(Clone, Copy, PartialEq)]
enum Dialect {
    Numpy,
    OptEinsum,
}

impl Dialect {
    fn options(self) -> Options {
        Options::default().order(if self == Dialect::Numpy { Order::LikeOperands } else { Order::RowMajor })
    }

    /// Whether a value of `optimize` asks for the default search.
    fn is_default(self, optimize: &Bound<PyAny>) -> bool {
        let names: &[&str] = if self == Dialect::Numpy { &["auto", "greedy", "optimal"] } else { &["auto"] };
        optimize.is_exact_instance_of::<PyBool>()
            || optimize.is_none()
            || optimize.cast::<PyString>().is_ok_and(|name| name.to_str().is_ok_and(|name| names.contains(&name)))
    }

    /// The options for a path or a plan.
    fn following(self, optimize: &Bound<PyAny>) -> Option<Options> {
        let Ok(path) = optimize.cast_exact::<PyList>() else {
            let plan = optimize.getattr_opt(intern!(optimize.py(), "_inner")).ok()??.cast_into::<Plan>().ok()?;
            let plan = plan.get();
            return Some(plan.options[self as usize].get_or_init(|| self.options().plan(&plan.inner)).clone());
        };
        let is_step = |step: &Bound<PyAny>| step.cast::<PyString>().map_or(true, |name| name != "einsum_path");
        let steps: Vec<Vec<usize>> =
            path.iter().filter(is_step).map(|step| step.extract().ok()).collect::<Option<_>>()?;
        Some(self.options().path(&steps))
    }

    fn run<'py>(
        self,
        mut call: Written<'_, 'py>,
        out: &Bound<'py, PyAny>,
        optimize: &Bound<'py, PyAny>,
    ) -> Outcome<'py> {
        let is_default = self.is_default(optimize);
        let Some(options) = (if is_default { Some(self.options()) } else { self.following(optimize) }) else {
            return Ok(None);
        };
        let (equation, target) = (&*call.equation, out.cast_exact::<PyUntypedArray>().ok());
        if target.is_none() && !out.is_none() {
            return Ok(None);
        }
        if let (Dialect::Numpy, [only], None) = (self, &call.arrays[..], target)
            && let Some(view) = view(equation, only)?
        {
            return Ok(Some(if view.ndim() == 0 { view.get_item(())? } else { view.into_any() }));
        }
        let leaves_errors = call.has_lists || !is_default;
        Plain { call: Call::Equation { equation, options: &options, out: target }, leaves_errors }.run(&mut call.arrays)
    }
}

/// `einsum(*arguments, out=out, optimize=optimize)`
#[pyfunction]
pub fn try_einsum<'py>(
    arguments: &Bound<'py, PyTuple>,
    out: &Bound<'py, PyAny>,
    optimize: &Bound<'py, PyAny>,
) -> Outcome<'py> {
    let mut items = arguments.iter();
    let Some(first) = items.next() else { return Ok(None) };
    let call = Written::read(&first, items).filter(|call| call.has_lists || is_numpys(&call.equation));
    call.map_or(Ok(None), |call| Dialect::Numpy.run(call, out, optimize))
}

/// `contract(first, *others, out=out, optimize=optimize)`
#[pyfunction]
pub fn try_contract<'py>(
    first: &Bound<'py, PyAny>,
    others: &Bound<'py, PyTuple>,
    out: &Bound<'py, PyAny>,
    optimize: &Bound<'py, PyAny>,
) -> Outcome<'py> {
    match Written::read(first, others.iter()) {
        Some(call) => Dialect::OptEinsum.run(call, out, optimize),
        None if out.is_none() && Dialect::OptEinsum.is_default(optimize) => try_blocks(first, others),
        None => Ok(None),
    }
}

/// Negative axes count from the end.
#[pyfunction]
pub fn tensordot<'py>(
    left: Array<'py>,
    right: Array<'py>,
    left_axes: Vec<isize>,
    right_axes: Vec<isize>,
) -> Outcome<'py> {
    let axes = |array: &Array, axes: Vec<isize>| -> PyResult<Vec<Axis>> {
        let rank = array.ndim() as isize;
        let outside = |axis| PyIndexError::new_err(format!("an operand has {rank} axes, so no axis {axis}"));
        let checked = |axis: isize| {
            (-rank..rank).contains(&axis).then(|| Axis(axis.rem_euclid(rank) as usize)).ok_or_else(|| outside(axis))
        };
        axes.into_iter().map(checked).collect()
    };
    let call = Call::Axes { left: &axes(&left, left_axes)?, right: &axes(&right, right_axes)? };
    Plain { call, leaves_errors: false }.run(&mut [left, right])
}
