//! Real operands among complex ones of the same precision.

use einloom::num_complex::Complex;
use einloom::{ArrayLike, RealFloat, real};
use numpy::{PyArrayDescrMethods, PyUntypedArrayMethods};
use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;

use crate::arrays::{Array, Operands};
use crate::element::Kind;

pub type Boxed<'a, R> = Box<dyn ArrayLike<Complex<R>> + Sync + 'a>;

/// The first complex operand, if there are others of another type.
pub fn complex_among<'a, 'py>(arrays: &'a [Array<'py>]) -> Option<Operands<'a, 'py>> {
    let complex =
        arrays.iter().find(|array| array.dtype().kind() == b'c').filter(|_| Operands::new(arrays).is_none())?;
    Operands::new(std::slice::from_ref(complex))
}

pub fn views<'a, R: RealFloat>(arrays: &'a [Array<'_>]) -> PyResult<Vec<Boxed<'a, R>>> {
    let view = |array: &'a Array<'_>| -> PyResult<Boxed<'a, R>> {
        let one = Operands::converted(std::slice::from_ref(array))?;
        match (one.kind, size_of::<R>()) {
            (Kind::F32, 4) | (Kind::F64, 8) => Ok(Box::new(real(one.aligned_views::<R>()?.remove(0)))),
            (Kind::C64, 4) | (Kind::C128, 8) => Ok(Box::new(one.aligned_views::<Complex<R>>()?.remove(0))),
            _ => Err(PyTypeError::new_err("the operands must be of one precision")),
        }
    };
    arrays.iter().map(view).collect()
}

/// Evaluates `$body` with `$views` as the operands, where `$complex` is from [`complex_among`].
macro_rules! with_mixed {
    ($complex:expr, $arrays:expr, $views:ident => $body:expr) => {
        if $complex.kind == $crate::element::Kind::C64 { with_mixed!(@ f32, $arrays, $views, $body) } else { with_mixed!(@ f64, $arrays, $views, $body) }
    };
    (@ $real:ty, $arrays:expr, $views:ident, $body:expr) => {{
        let boxed = $crate::mixed::views::<$real>($arrays)?;
        let $views: Vec<_> = boxed.iter().map(|operand| &**operand).collect();
        $body
    }};
}
pub(crate) use with_mixed;
