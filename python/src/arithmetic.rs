//! What a call computes in, and its results with their exponents.

use einloom::{ArrayLike, Element, Options, Semiring, Settings, Stripped};
use pyo3::exceptions::PyValueError;
use pyo3::intern;
use pyo3::prelude::*;

use crate::arrays::{Dtype, to_array_or_scalar};
use crate::guest::detached;
use crate::warnings;

/// What the package's `Arithmetic` holds.
#[derive(Clone, Copy, Default)]
pub struct Arithmetic {
    pub semiring: Semiring,
    pub strip_exponent: bool,
    pub three_products: bool,
}

fn semiring(name: &Bound<'_, PyAny>) -> PyResult<Semiring> {
    let name: String = name.extract()?;
    let unknown = || {
        let names: Vec<&str> = Semiring::ALL.iter().map(|semiring| semiring.name()).collect();
        PyValueError::new_err(format!("there is no semiring '{name}': use one of {}", names.join(", ")))
    };
    Semiring::ALL.iter().copied().find(|semiring| semiring.name() == name).ok_or_else(unknown)
}

impl FromPyObject<'_, '_> for Arithmetic {
    type Error = PyErr;

    fn extract(object: Borrowed<'_, '_, PyAny>) -> PyResult<Self> {
        Ok(Arithmetic {
            semiring: semiring(&object.getattr(intern!(object.py(), "semiring"))?)?,
            strip_exponent: object.getattr(intern!(object.py(), "strip_exponent"))?.extract()?,
            three_products: object.getattr(intern!(object.py(), "three_products"))?.extract()?,
        })
    }
}

impl Arithmetic {
    pub fn options(self, memory_limit: Option<u64>) -> Options {
        let options = Options::default().semiring(self.semiring).three_products(self.three_products);
        memory_limit.into_iter().fold(options, Options::memory_limit)
    }

    pub fn settings(self, memory_limit: Option<u64>) -> Settings {
        let settings = Settings::default().semiring(self.semiring).three_products(self.three_products);
        memory_limit.into_iter().fold(settings, Settings::memory_limit)
    }

    /// Warns if the result should have had its exponent stripped.
    pub fn check<T: Element, A: ArrayLike<T> + Sync>(
        self,
        py: Python<'_>,
        result: &(impl ArrayLike<T> + Sync),
        operands: &[A],
    ) -> PyResult<()> {
        // Without operands it only glances at the result. Looking at all of them can take long.
        let has_overflowed = self.semiring == Semiring::SumProduct
            && einloom::has_overflowed(result, &operands[..0])
            && detached(py, None, |_| Ok(einloom::has_overflowed(result, operands)))?;
        if has_overflowed { warnings::overflowed(py) } else { Ok(()) }
    }
}

/// `(mantissa, exponent)`, with a power of ten.
pub fn to_pair<'py, T: Element>(stripped: Stripped<T>, dtype: &Dtype<'py>) -> PyResult<Bound<'py, PyAny>> {
    let exponent = stripped.exponent10();
    Ok((to_array_or_scalar(stripped.mantissa, dtype)?, exponent).into_pyobject(dtype.py())?.into_any())
}
