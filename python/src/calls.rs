//! The calls that go through the library's cache of compiled plans.

use einloom::ndarray::{ArrayD, ArrayViewD, Axis};
use einloom::{Element, Order};
use numpy::{PyUntypedArray, PyUntypedArrayMethods};
use pyo3::prelude::*;
use pyo3::types::{PyString, PyTuple};

use crate::arrays::{Array, rearranged, to_array, to_array_or_scalar};
use crate::element::with_element;
use crate::evaluation::{Delivery, Evaluation, Found, Objects, Wanted, check_overflow};
use crate::guest::{detached, exception};
use crate::operands::{Number, Operands};
use crate::options::Options;
use crate::terms::{ConvertedTerm, typed};

/// A call without options, whose operands need no converting.
enum Plain<'a> {
    Equation(&'a str, Order),
    Axes { left: &'a [Axis], right: &'a [Axis] },
}

impl Plain<'_> {
    fn contract<T: Element>(&self, views: &[ArrayViewD<T>]) -> einloom::Result<ArrayD<T>> {
        match *self {
            Plain::Equation(equation, order) => einloom::Options::default().order(order).contract(equation, views),
            Plain::Axes { left, right } => einloom::try_tensordot(&views[0], &views[1], left, right),
        }
    }

    fn run_as<'py, T: Element>(&self, operands: &Operands<'_, 'py>) -> PyResult<Option<Bound<'py, PyAny>>> {
        let (Some(views), dtype) = (operands.views::<T>(), &operands.dtype) else { return Ok(None) };
        let result = match operands.are_tiny() {
            true => self.contract(&views).map_err(exception)?,
            false => detached(dtype.py(), None, |_| self.contract(&views))?,
        };
        check_overflow(dtype.py(), &result, &views)?;
        Ok(Some(if matches!(self, Plain::Axes { .. }) {
            to_array(result, dtype)?
        } else {
            to_array_or_scalar(result, dtype)?
        }))
    }

    /// `None` if the operands have to be converted first.
    fn run<'py>(&self, arrays: &[Array<'py>]) -> PyResult<Option<Bound<'py, PyAny>>> {
        Operands::new(arrays)
            .map_or(Ok(None), |operands| with_element!(operands.kind, T => self.run_as::<T>(&operands)))
    }
}

/// Whether NumPy reads the equation just as the library does: it has no ellipsis, and no ASCII label but letters.
fn is_plain(equation: &str) -> bool {
    equation.bytes().all(|byte| byte.is_ascii_alphabetic() || !byte.is_ascii() || b",-> ".contains(&byte))
}

/// `einsum(*arguments)` where nothing has to be converted, and otherwise `None`.
#[pyfunction]
pub fn try_einsum<'py>(arguments: &Bound<'py, PyTuple>) -> PyResult<Option<Bound<'py, PyAny>>> {
    // A subclass may have an `einsum` of its own.
    if !arguments.iter().skip(1).all(|item| item.is_exact_instance_of::<PyUntypedArray>()) {
        return Ok(None);
    }
    let mut items = arguments.iter();
    // One operand may give a view.
    let equation = items.next().and_then(|first| first.cast_into::<PyString>().ok()).filter(|_| items.len() > 1);
    match equation.as_ref().map(|equation| equation.to_str()).transpose()?.filter(|equation| is_plain(equation)) {
        Some(equation) => try_as_given(equation, items, Order::LikeOperands),
        None => Ok(None),
    }
}

/// The same for `contract(equation, *operands)`.
#[pyfunction]
pub fn try_contract<'py>(equation: &str, operands: &Bound<'py, PyTuple>) -> PyResult<Option<Bound<'py, PyAny>>> {
    try_as_given(equation, operands.iter(), Order::RowMajor)
}

fn try_as_given<'py>(
    equation: &str,
    items: impl Iterator<Item = Bound<'py, PyAny>>,
    order: Order,
) -> PyResult<Option<Bound<'py, PyAny>>> {
    let arrays: Option<Vec<Array>> = items.map(|item| item.cast_into::<PyUntypedArray>().ok()).collect();
    arrays.map_or(Ok(None), |arrays| Plain::Equation(equation, order).run(&arrays))
}

/// For a call with so many values.
fn evaluation<'a, 'py>(
    operands: &'a Operands<'a, 'py>,
    options: &Options,
    delivery: &'a Delivery<'py>,
    values: usize,
) -> Evaluation<'a, 'py> {
    let (strip_exponent, may_overflow) = (options.strip_exponent, options.is_sum_product);
    Evaluation {
        operands,
        conjugate: &[],
        delivery,
        strip_exponent,
        values,
        may_overflow,
        is_tiny: operands.are_tiny(),
    }
}

/// A list of the one result, as [`Evaluation::run`] gives it.
#[pyfunction]
pub fn contract<'py>(
    equation: &str,
    operands: Vec<Array<'py>>,
    conjugate: Vec<usize>,
    options: &Options,
    delivery: Option<Delivery<'py>>,
) -> PyResult<Objects<'py>> {
    fn run<'py, T: Number>(
        evaluation: &Evaluation<'_, 'py>,
        equation: &str,
        options: &einloom::Options,
    ) -> PyResult<Objects<'py>> {
        evaluation.run::<T>(&mut |operands, wanted| match wanted {
            Wanted::New => Ok(Found::New(vec![options.contract(equation, operands)?])),
            Wanted::Stripped => Ok(Found::Stripped(vec![options.contract_stripped(equation, operands)?])),
            Wanted::Written(out) => options.contract_into(equation, operands, &mut out[0]).map(|()| Found::Written),
            Wanted::Accumulated { alpha, beta, out } => {
                options.accumulate(alpha, equation, operands, beta, &mut out[0]).map(|()| Found::Written)
            }
        })
    }
    let (operands, delivery) = (Operands::converted(&operands)?, delivery.unwrap_or_default());
    let evaluation = Evaluation { conjugate: &conjugate, ..evaluation(&operands, options, &delivery, 1) };
    with_element!(operands.kind, T => run::<T>(&evaluation, equation, &options.inner))
}

/// Each result of the terms. `are_finite` says whether their coefficients are.
#[pyfunction]
pub fn contract_many<'py>(
    results: Vec<Vec<ConvertedTerm<'py>>>,
    operands: Vec<Array<'py>>,
    are_finite: bool,
    options: &Options,
    delivery: Option<Delivery<'py>>,
) -> PyResult<Objects<'py>> {
    fn run<'py, T: Number>(
        evaluation: &Evaluation<'_, 'py>,
        results: &[Vec<ConvertedTerm>],
        options: &einloom::Options,
    ) -> PyResult<Objects<'py>> {
        let results = typed::<T>(results, &evaluation.operands.dtype)?;
        evaluation.run::<T>(&mut |operands, wanted| match wanted {
            Wanted::Stripped => options.contract_many_stripped(&results, operands).map(Found::Stripped),
            Wanted::Written(out) => options.contract_many_into(&results, operands, out).map(|()| Found::Written),
            Wanted::New | Wanted::Accumulated { .. } => options.contract_many(&results, operands).map(Found::New),
        })
    }
    let (operands, delivery) = (Operands::converted(&operands)?, delivery.unwrap_or_default());
    let usual = evaluation(&operands, options, &delivery, results.len());
    // A term may read an operand many times.
    let evaluation = Evaluation { may_overflow: usual.may_overflow && are_finite, is_tiny: false, ..usual };
    with_element!(operands.kind, T => run::<T>(&evaluation, &results, &options.inner))
}

/// The value if it is wanted, and then the gradients, from so many operands and then the cotangent if there is one.
#[pyfunction]
pub fn gradients<'py>(
    equation: &str,
    arrays: Vec<Array<'py>>,
    count: usize,
    wrt: Vec<usize>,
    has_value: bool,
    options: &Options,
) -> PyResult<Objects<'py>> {
    fn run<'py, T: Number>(
        evaluation: &Evaluation<'_, 'py>,
        equation: &str,
        count: usize,
        wrt: &[usize],
        options: &einloom::Options,
    ) -> PyResult<Objects<'py>> {
        fn joined<A>((value, mut gradients): (A, Vec<A>)) -> Vec<A> {
            gradients.insert(0, value);
            gradients
        }
        let has_value = evaluation.values > 0;
        evaluation.run::<T>(&mut |arrays, wanted| {
            let (operands, cotangent) =
                (&arrays[..count.min(arrays.len())], arrays.get(count).map(|cotangent| cotangent as _));
            Ok(match wanted {
                Wanted::Stripped => {
                    Found::Stripped(joined(options.gradients_stripped(equation, operands, wrt, cotangent)?))
                }
                _ if has_value => Found::New(joined(options.gradients(equation, operands, wrt, cotangent)?)),
                _ => Found::New(options.backward(equation, operands, wrt, cotangent)?),
            })
        })
    }
    let (operands, delivery) = (Operands::converted(&arrays)?, Delivery::default());
    let evaluation = evaluation(&operands, options, &delivery, has_value.into());
    with_element!(operands.kind, T => run::<T>(&evaluation, equation, count, &wrt, &options.inner))
}

#[pyfunction]
pub fn set_cache_limit(bytes: u64) {
    einloom::set_cache_limit(bytes);
}

#[pyfunction]
pub fn clear_cache() {
    einloom::clear_cache();
}

/// `None` if the operands have to be converted first. Negative axes count from the end.
#[pyfunction]
pub fn tensordot<'py>(
    left: Array<'py>,
    right: Array<'py>,
    left_axes: Vec<isize>,
    right_axes: Vec<isize>,
) -> PyResult<Option<Bound<'py, PyAny>>> {
    let axes = |array: &Array, axes: Vec<isize>| -> PyResult<Vec<Axis>> {
        let rank = array.ndim() as isize;
        let outside =
            |axis| pyo3::exceptions::PyIndexError::new_err(format!("an operand has {rank} axes, so no axis {axis}"));
        let checked = |axis: isize| {
            (-rank..rank).contains(&axis).then(|| Axis(axis.rem_euclid(rank) as usize)).ok_or_else(|| outside(axis))
        };
        axes.into_iter().map(checked).collect()
    };
    Plain::Axes { left: &axes(&left, left_axes)?, right: &axes(&right, right_axes)? }.run(&[left, right])
}

/// The result as a view of the only operand, if the equation sums nothing.
#[pyfunction]
pub fn view<'py>(equation: &str, operand: Array<'py>) -> PyResult<Option<Bound<'py, PyAny>>> {
    let network = einloom::Network::parse(equation, &[operand.shape()]).map_err(exception)?;
    let axes_of = |label: &usize| (0..operand.ndim()).filter(|&axis| network.inputs()[0][axis] == *label).collect();
    rearranged(&operand, &network.output().iter().map(axes_of).collect::<Vec<_>>()).transpose()
}

#[pyfunction]
pub fn set_num_threads(threads: usize) -> PyResult<()> {
    einloom::set_num_threads(threads).map_err(exception)
}

#[pyfunction]
pub fn cores() -> usize {
    einloom::usable_cores()
}

#[pyfunction]
pub fn num_threads() -> usize {
    einloom::num_threads()
}
