//! Best assignments, samples and exact integers.

use einloom::RealFloat;
use einloom::ndarray::ArrayD;
use einloom::num_bigint::BigInt;
use numpy::PyArray1;
use pyo3::exceptions::{PyTypeError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::PyInt;

use crate::arrays::{Dtype, to_array_or_scalar};
use crate::element::Kind;
use crate::given::{Given, GivenOperands};
use crate::guest::detached;
use crate::operands::unconverted;
use crate::options::Options;

/// The labels' names, and all indices of each in turn.
type Indices<'py> = (Vec<String>, Bound<'py, PyArray1<usize>>);

/// The indices must be row-major.
fn indices_for_numpy(py: Python<'_>, names: Vec<String>, indices: ArrayD<usize>) -> Indices<'_> {
    (names, PyArray1::from_vec(py, indices.into_raw_vec_and_offset().0))
}

/// The optima, and the indices that attain each.
#[pyfunction]
pub fn best_assignment<'py>(
    equation: &str,
    operands: Vec<Given<'py>>,
    dtype: Dtype<'py>,
    options: &Options,
) -> PyResult<(Bound<'py, PyAny>, Indices<'py>)> {
    fn best<'py, T: RealFloat>(
        equation: &str,
        operands: &GivenOperands<'py>,
        options: &einloom::Options,
    ) -> PyResult<(Bound<'py, PyAny>, Indices<'py>)> {
        let (py, boxed) = (operands.dtype.py(), operands.operands::<T>()?);
        let views: Vec<_> = boxed.iter().map(|operand| &**operand).collect();
        let found = detached(py, None, |_| options.best_assignment(equation, &views))?;
        let names = found.labels().map(|(name, _)| name.to_owned()).collect();
        let (values, indices) = found.into_arrays();
        Ok((to_array_or_scalar::<T>(values, &operands.dtype)?, indices_for_numpy(py, names, indices)))
    }
    let operands = GivenOperands::new(operands, dtype)?;
    match operands.kind {
        Kind::F32 => best::<f32>(equation, &operands, &options.inner),
        Kind::F64 => best::<f64>(equation, &operands, &options.inner),
        _ => Err(PyTypeError::new_err("a best assignment needs real numbers")),
    }
}

#[pyfunction]
pub fn sample<'py>(
    equation: &str,
    operands: Vec<Given<'py>>,
    dtype: Dtype<'py>,
    size: usize,
    seed: u64,
    options: &Options,
) -> PyResult<Indices<'py>> {
    fn draw<'py, T: RealFloat>(
        equation: &str,
        operands: &GivenOperands<'py>,
        size: usize,
        seed: u64,
        options: &einloom::Options,
    ) -> PyResult<Indices<'py>> {
        let (py, boxed) = (operands.dtype.py(), operands.operands::<T>()?);
        let views: Vec<_> = boxed.iter().map(|operand| &**operand).collect();
        let found = detached(py, None, |_| options.sample::<T>(equation, &views, size, seed))?;
        let names = found.labels().map(|(name, _)| name.to_owned()).collect();
        Ok(indices_for_numpy(py, names, found.into_indices().into_dyn()))
    }
    let operands = GivenOperands::new(operands, dtype)?;
    match operands.kind {
        Kind::F32 => draw::<f32>(equation, &operands, size, seed, &options.inner),
        Kind::F64 => draw::<f64>(equation, &operands, size, seed, &options.inner),
        _ => Err(PyTypeError::new_err("samples need real weights")),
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

fn flat(result: ArrayD<BigInt>) -> Flat<BigInt> {
    (result.shape().to_vec(), result.into_iter().collect())
}

/// For operands that are read as `dtype`, which must be int64.
#[pyfunction]
pub fn contract_exact_words<'py>(
    equation: &str,
    operands: Vec<Given<'py>>,
    dtype: Dtype<'py>,
    options: &Options,
) -> PyResult<Flat<BigInt>> {
    let operands =
        Some(GivenOperands::new(operands, dtype)?).filter(|own| own.kind == Kind::I64).ok_or_else(unconverted)?;
    let boxed = operands.operands::<i64>()?;
    let views: Vec<_> = boxed.iter().map(|operand| &**operand).collect();
    detached(operands.dtype.py(), None, |_| options.inner.contract_exact(equation, &views)).map(flat)
}

/// `None` unless every element is an `int`.
#[pyfunction]
pub fn contract_exact<'py>(
    py: Python<'py>,
    equation: &str,
    operands: Vec<Flat<Bound<'py, PyAny>>>,
    options: &Options,
) -> PyResult<Option<Flat<BigInt>>> {
    if !operands.iter().flat_map(|(_, elements)| elements).all(|element| element.is_exact_instance_of::<PyInt>()) {
        return Ok(None);
    }
    let result = match arrays::<i64>(&operands) {
        Some(small) => detached(py, None, |_| options.inner.contract_exact(equation, &small))?,
        None => {
            let large = arrays::<BigInt>(&operands)
                .ok_or_else(|| PyValueError::new_err("an operand does not have its shape"))?;
            detached(py, None, |_| options.inner.contract_exact(equation, &large))?
        }
    };
    Ok(Some(flat(result)))
}
