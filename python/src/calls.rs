//! The calls that go through the library's cache of compiled plans.

use einloom::ndarray::Axis;
use einloom::{Options, Order};
use numpy::{PyUntypedArray, PyUntypedArrayMethods};
use pyo3::prelude::*;
use pyo3::types::{PyString, PyTuple};

use crate::arrays::{Array, Operands, rearranged, to_array, to_array_or_scalar};
use crate::element::with_element;
use crate::guest::{detached, exception};

/// With operands whose sizes multiply to no more than this, a call is over in microseconds, and keeps the lock.
const TINY: usize = 1 << 16;
/// Nor may they be more than so many, since the search for their order takes time too.
const FEW: usize = 6;

fn run<R: Send>(py: Python<'_>, operands: &Operands, work: impl FnOnce() -> einloom::Result<R> + Send) -> PyResult<R> {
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
    let mut items = arguments.iter();
    let equation = items.next().and_then(|first| first.cast_into::<PyString>().ok());
    let arrays: Option<Vec<Array>> = items.map(|item| item.cast_into::<PyUntypedArray>().ok()).collect();
    // One operand may give a view.
    let Some((equation, arrays)) = equation.zip(arrays).filter(|(_, arrays)| arrays.len() > 1) else { return Ok(None) };
    let equation = equation.to_str()?;
    let Some(operands) = Operands::new(&arrays).filter(|_| is_plain(equation)) else { return Ok(None) };
    let options = Options::default().order(Order::LikeOperands);
    with_element!(operands.kind, T => {
        let Some(views) = operands.views::<T>() else { return Ok(None) };
        let result = run(arguments.py(), &operands, || options.contract(equation, &views))?;
        to_array_or_scalar(result, &operands.dtype).map(Some)
    })
}

/// Returns `out` if the result could be written straight to it, and otherwise a new array.
#[pyfunction]
pub fn contract<'py>(
    py: Python<'py>,
    equation: &str,
    operands: Vec<Array<'py>>,
    out: Option<Array<'py>>,
    order: char,
    memory_limit: Option<u64>,
) -> PyResult<Bound<'py, PyAny>> {
    let operands = Operands::converted(&operands)?;
    let order = match order {
        'F' => Order::ColumnMajor,
        'K' => Order::LikeOperands,
        _ => Order::RowMajor,
    };
    let options = memory_limit.into_iter().fold(Options::default().order(order), Options::memory_limit);
    with_element!(operands.kind, T => {
        let views = operands.aligned_views::<T>()?;
        match out.as_ref().and_then(|out| Some((out, operands.output::<T>(out)?))) {
            Some((out, mut view)) => {
                run(py, &operands, || options.contract_into(equation, &views, &mut view))?;
                Ok(out.clone().into_any())
            }
            None => to_array(run(py, &operands, || options.contract(equation, &views))?, &operands.dtype),
        }
    })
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

/// Those that the process's affinity and its container's quota let it use.
#[pyfunction]
pub fn cores() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

#[pyfunction]
pub fn num_threads() -> usize {
    einloom::num_threads()
}
