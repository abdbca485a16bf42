//! The calls that go through the library's cache of compiled plans.

use einloom::ndarray::Axis;
use einloom::{Options, Order};
use numpy::{PyUntypedArray, PyUntypedArrayMethods};
use pyo3::prelude::*;
use pyo3::types::{PyString, PyTuple};

use crate::arithmetic::{Arithmetic, to_pair};
use crate::arrays::{Array, Operands, rearranged, to_array, to_array_or_scalar};
use crate::element::{with_element, with_float};
use crate::guest::{detached, exception};
use crate::mixed::{complex_among, with_mixed};
use crate::plan::Network;

/// With operands whose sizes multiply to no more than this, a call is over in microseconds, and keeps the lock.
const TINY: usize = 1 << 16;
/// Nor may they be more than so many, since the search for their order takes time too.
const FEW: usize = 6;

pub fn run<R: Send>(
    py: Python<'_>,
    operands: &Operands,
    work: impl FnOnce() -> einloom::Result<R> + Send,
) -> PyResult<R> {
    if operands.count() <= FEW && operands.size_product() <= TINY {
        work().map_err(exception)
    } else {
        detached(py, None, |_| work())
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
        Some(equation) => try_as_given(arguments.py(), equation, items, Order::LikeOperands),
        None => Ok(None),
    }
}

/// The same for `contract(equation, *operands)`.
#[pyfunction]
pub fn try_contract<'py>(equation: &str, operands: &Bound<'py, PyTuple>) -> PyResult<Option<Bound<'py, PyAny>>> {
    try_as_given(operands.py(), equation, operands.iter(), Order::RowMajor)
}

fn try_as_given<'py>(
    py: Python<'py>,
    equation: &str,
    items: impl Iterator<Item = Bound<'py, PyAny>>,
    order: Order,
) -> PyResult<Option<Bound<'py, PyAny>>> {
    let arrays: Option<Vec<Array>> = items.map(|item| item.cast_into::<PyUntypedArray>().ok()).collect();
    let Some(operands) = arrays.as_deref().and_then(Operands::new) else { return Ok(None) };
    let options = Options::default().order(order);
    with_element!(operands.kind, T => {
        let Some(views) = operands.views::<T>() else { return Ok(None) };
        let result = run(py, &operands, || options.contract(equation, &views))?;
        Arithmetic::default().check(py, &result, &views)?;
        to_array_or_scalar(result, &operands.dtype).map(Some)
    })
}

/// Returns `out` if the result could be written straight to it, and otherwise a new array, or that with its exponent.
#[pyfunction]
pub fn contract<'py>(
    equation: &str,
    operands: Vec<Array<'py>>,
    out: Option<Array<'py>>,
    order: char,
    memory_limit: Option<u64>,
    simplify: Option<bool>,
    arithmetic: Arithmetic,
) -> PyResult<Bound<'py, PyAny>> {
    let order = match order {
        'F' => Order::ColumnMajor,
        'K' => Order::LikeOperands,
        _ => Order::RowMajor,
    };
    let options = simplify.into_iter().fold(arithmetic.options(memory_limit).order(order), Options::simplify);
    if let Some(complex) = complex_among(&operands) {
        return with_mixed!(complex, &operands, views => {
            let result = detached(complex.dtype.py(), None, |_| options.contract(equation, &views))?;
            arithmetic.check(complex.dtype.py(), &result, &views)?;
            to_array(result, &complex.dtype)
        });
    }
    let operands = Operands::converted(&operands)?;
    let py = operands.dtype.py();
    if arithmetic.strip_exponent {
        return with_float!(operands.kind, T => {
            let views = operands.aligned_views::<T>()?;
            to_pair(run(py, &operands, || options.contract_stripped(equation, &views))?, &operands.dtype)
        });
    }
    with_element!(operands.kind, T => {
        let views = operands.aligned_views::<T>()?;
        if let Some((out, mut view)) = out.as_ref().and_then(|out| Some((out, operands.output::<T>(out)?))) {
            run(py, &operands, || options.contract_into(equation, &views, &mut view))?;
            return arithmetic.check(py, &view, &views).map(|()| out.clone().into_any());
        }
        let result = run(py, &operands, || options.contract(equation, &views))?;
        arithmetic.check(py, &result, &views)?;
        to_array(result, &operands.dtype)
    })
}

type Smaller<'py> = (Network, Vec<Bound<'py, PyAny>>, i64);

/// The smaller network, its operands and the power of two that multiplies it, or `None` if it stays as it is.
#[pyfunction]
pub fn simplify<'py>(
    network: &Bound<'py, Network>,
    operands: Vec<Array<'py>>,
    strip_exponent: bool,
) -> PyResult<Option<Smaller<'py>>> {
    let (py, network, operands) = (network.py(), &network.get().0, Operands::converted(&operands)?);
    with_element!(operands.kind, T => {
        let views = operands.aligned_views::<T>()?;
        let (simplified, power) = detached(py, None, |_| match strip_exponent {
            true => network.simplify_stripped(&views),
            false => Ok((network.simplify(&views)?, 0)),
        })?;
        if simplified.operands().iter().any(|operand| operand.is_view()) {
            return Ok(None);
        }
        let smaller = Network(simplified.network().clone());
        let arrays = simplified.into_operands().into_iter().map(|operand| to_array(operand.into_owned(), &operands.dtype));
        Ok(Some((smaller, arrays.collect::<PyResult<_>>()?, power)))
    })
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
    let (py, left_axes, right_axes) = (left.py(), axes(&left, left_axes)?, axes(&right, right_axes)?);
    let arrays = [left, right];
    let Some(operands) = Operands::new(&arrays) else { return Ok(None) };
    with_element!(operands.kind, T => {
        let Some(views) = operands.views::<T>() else { return Ok(None) };
        let result = run(py, &operands, || einloom::try_tensordot(&views[0], &views[1], &left_axes, &right_axes))?;
        Arithmetic::default().check(py, &result, &views)?;
        to_array(result, &operands.dtype).map(Some)
    })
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
