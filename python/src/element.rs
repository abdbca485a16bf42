//! The types that the library computes in, by NumPy's names for them.

use std::ops::{Add, Div, Mul, Sub};

use numpy::{PyArrayDescr, PyArrayDescrMethods};
use pyo3::exceptions::PyTypeError;
use pyo3::{Bound, PyResult};

/// Names an element type. Signed and unsigned integers wrap to the same bits, so one type serves both.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Truth,
    U8,
    U16,
    U32,
    U64,
    F32,
    F64,
    C64,
    C128,
}

impl Kind {
    /// `None` for a type without kernels, or in the other byte order.
    pub fn of(dtype: &Bound<'_, PyArrayDescr>) -> Option<Kind> {
        let kind = match (dtype.kind(), dtype.itemsize()) {
            (b'f', 8) => Kind::F64,
            (b'f', 4) => Kind::F32,
            (b'c', 16) => Kind::C128,
            (b'c', 8) => Kind::C64,
            (b'i' | b'u', 8) => Kind::U64,
            (b'i' | b'u', 4) => Kind::U32,
            (b'i' | b'u', 2) => Kind::U16,
            (b'i' | b'u', 1) => Kind::U8,
            (b'b', 1) => Kind::Truth,
            _ => return None,
        };
        (dtype.is_native_byteorder() != Some(false)).then_some(kind)
    }

    pub fn with_kernels(dtype: &Bound<'_, PyArrayDescr>) -> PyResult<Kind> {
        Kind::of(dtype).ok_or_else(|| PyTypeError::new_err("there are no kernels for this type"))
    }
}

/// Evaluates `$body` with `$type` as the type that a [`Kind`] names.
macro_rules! with_element {
    ($kind:expr, $type:ident => $body:expr) => {
        with_element!(
            @ $kind, $type, $body,
            Truth $crate::element::Truth, U8 u8, U16 u16, U32 u32, U64 u64,
            F32 f32, F64 f64, C64 einloom::num_complex::Complex32, C128 einloom::num_complex::Complex64
        )
    };
    (@ $kind:expr, $type:ident, $body:expr, $($name:ident $rust:ty),*) => {
        match $kind {$(
            $crate::element::Kind::$name => {
                type $type = $rust;
                $body
            }
        )*}
    };
}
pub(crate) use with_element;

/// NumPy's bool, whose sum is "or" and whose product is "and". Any byte but 0 is true.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub struct Truth(u8);

macro_rules! logic {
    ($($trait:ident $method:ident $operator:tt),*) => {$(
        impl $trait for Truth {
            type Output = Truth;

            #[allow(clippy::suspicious_arithmetic_impl)]
            fn $method(self, other: Truth) -> Truth {
                Truth(u8::from((self.0 != 0) $operator (other.0 != 0)))
            }
        }
    )*};
}
// No contraction subtracts or divides, but ndarray's scalars must have both.
logic!(Add add |, Mul mul &, Sub sub ^, Div div &);

impl num_traits::Zero for Truth {
    fn zero() -> Truth {
        Truth(0)
    }

    fn is_zero(&self) -> bool {
        self.0 == 0
    }
}

impl num_traits::One for Truth {
    fn one() -> Truth {
        Truth(1)
    }
}
