//! Best assignments and exact integers.

use einloom::ndarray::ArrayD;
use einloom::num_bigint::BigInt;
use einloom::{Assignment, Integer, RealFloat};
use pyo3::exceptions::{PyTypeError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::PyInt;

use crate::arithmetic::Arithmetic;
use crate::arrays::{Array, Operands};
use crate::element::Kind;
use crate::guest::detached;
use crate::plan::{Form, Plan};

fn best<T: RealFloat + Into<f64>>(
    plan: &einloom::Plan,
    operands: &Operands,
    settings: &einloom::Settings,
) -> PyResult<(f64, Vec<usize>)> {
    let views = operands.aligned_views::<T>()?;
    let found: Assignment<T> = detached(operands.dtype.py(), None, |_| plan.best_assignment(&views, settings))?;
    Ok((found.value().into(), found.indices().to_vec()))
}

/// The optimum, and each label's index.
#[pyfunction]
pub fn best_assignment(
    plan: &Bound<'_, Plan>,
    operands: Vec<Array<'_>>,
    arithmetic: Arithmetic,
    memory_limit: Option<u64>,
) -> PyResult<(f64, Vec<usize>)> {
    let (plan, operands, settings) =
        (&plan.get().0, Operands::converted(&operands)?, arithmetic.settings(memory_limit));
    match operands.kind {
        Kind::F32 => best::<f32>(plan, &operands, &settings),
        Kind::F64 => best::<f64>(plan, &operands, &settings),
        _ => Err(PyTypeError::new_err("a best assignment needs real numbers")),
    }
}

/// A shape, and its elements in row-major order.
type Flat<E> = (Vec<usize>, Vec<E>);

/// `None` if some element does not fit the type.
fn arrays<'py, I: FromPyObjectOwned<'py>>(operands: &[Flat<Bound<'py, PyAny>>]) -> Option<Vec<ArrayD<I>>> {
    let array = |(shape, elements): &Flat<Bound<'py, PyAny>>| {
        ArrayD::from_shape_vec(
            &shape[..],
            elements.iter().map(|element| element.extract().ok()).collect::<Option<_>>()?,
        )
        .ok()
    };
    operands.iter().map(array).collect()
}

fn exact<I: Integer + Sync>(
    py: Python<'_>,
    form: &Form,
    operands: &[ArrayD<I>],
    memory_limit: Option<u64>,
    simplify: Option<bool>,
) -> PyResult<ArrayD<BigInt>> {
    let plain = Arithmetic::default();
    match form {
        Form::Equation(equation) => {
            let options = simplify.into_iter().fold(plain.options(memory_limit), einloom::Options::simplify);
            detached(py, None, |_| options.contract_exact(equation, operands))
        }
        Form::Planned(plan) => {
            let plan = &plan.get().0;
            detached(py, None, |_| plan.contract_exact(operands, &plain.settings(memory_limit)))
        }
    }
}

/// `None` unless every element is an `int`.
#[pyfunction]
pub fn contract_exact<'py>(
    py: Python<'py>,
    form: Form<'py>,
    operands: Vec<Flat<Bound<'py, PyAny>>>,
    memory_limit: Option<u64>,
    simplify: Option<bool>,
) -> PyResult<Option<Flat<BigInt>>> {
    if !operands.iter().flat_map(|(_, elements)| elements).all(|element| element.is_exact_instance_of::<PyInt>()) {
        return Ok(None);
    }
    let result = match arrays::<i64>(&operands) {
        Some(small) => exact(py, &form, &small, memory_limit, simplify)?,
        None => {
            let large = arrays::<BigInt>(&operands)
                .ok_or_else(|| PyValueError::new_err("an operand does not have its shape"))?;
            exact(py, &form, &large, memory_limit, simplify)?
        }
    };
    Ok(Some((result.shape().to_vec(), result.into_iter().collect())))
}
