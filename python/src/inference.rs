//! Best assignments and exact integers.

use einloom::ndarray::ArrayD;
use einloom::num_bigint::BigInt;
use einloom::{Assignment, RealFloat};
use pyo3::exceptions::{PyTypeError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::PyInt;

use crate::arrays::Dtype;
use crate::element::Kind;
use crate::given::{Given, GivenOperands};
use crate::guest::detached;
use crate::operands::unconverted;
use crate::options::Options;

/// The optimum, and each label's name with its index.
type Best = (f64, Vec<(String, usize)>);

#[pyfunction]
pub fn best_assignment<'py>(
    equation: &str,
    operands: Vec<Given<'py>>,
    dtype: Dtype<'py>,
    options: &Options,
) -> PyResult<Best> {
    fn best<T: RealFloat + Into<f64>>(
        equation: &str,
        operands: &GivenOperands,
        options: &einloom::Options,
    ) -> PyResult<Best> {
        let boxed = operands.operands::<T>()?;
        let views: Vec<_> = boxed.iter().map(|operand| &**operand).collect();
        let found: Assignment<T> = detached(operands.dtype.py(), None, |_| options.best_assignment(equation, &views))?;
        Ok((found.value().into(), found.labels().map(|(name, index)| (name.to_owned(), index)).collect()))
    }
    let operands = GivenOperands::new(operands, dtype)?;
    match operands.kind {
        Kind::F32 => best::<f32>(equation, &operands, &options.inner),
        Kind::F64 => best::<f64>(equation, &operands, &options.inner),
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
