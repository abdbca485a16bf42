//! The types that the library computes in, by NumPy's names for them.

use numpy::{PyArrayDescr, PyArrayDescrMethods};
use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;

/// Names a type that the library reads.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Truth,
    I8,
    U8,
    I16,
    U16,
    I32,
    U32,
    I64,
    U64,
    F16,
    Bf16,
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
            (b'i', 8) => Kind::I64,
            (b'u', 8) => Kind::U64,
            (b'i', 4) => Kind::I32,
            (b'u', 4) => Kind::U32,
            (b'i', 2) => Kind::I16,
            (b'u', 2) => Kind::U16,
            (b'i', 1) => Kind::I8,
            (b'u', 1) => Kind::U8,
            (b'b', 1) => Kind::Truth,
            (b'f', 2) if dtype.char() == b'e' => Kind::F16,
            // That of the package ml_dtypes.
            (_, 2) if dtype.typeobj().name().is_ok_and(|name| name == "bfloat16") => Kind::Bf16,
            _ => return None,
        };
        (dtype.is_native_byteorder() != Some(false)).then_some(kind)
    }

    pub fn with_kernels(dtype: &Bound<'_, PyArrayDescr>) -> PyResult<Kind> {
        Kind::of(dtype).ok_or_else(|| PyTypeError::new_err("there are no kernels for this type"))
    }
}

/// Evaluates `$body` with `$type` as the type that a [`Kind`] is contracted in. Signed and unsigned integers wrap to the
/// same bits, so one type serves both. With `stored`, it is exactly the type that the kind names.
macro_rules! with_element {
    (stored $kind:expr, $type:ident => $body:expr) => {
        with_element!(@ $kind, $type, $body, I8: i8, U8: u8, I16: i16, U16: u16, I32: i32, U32: u32, I64: i64, U64: u64)
    };
    (@ $kind:expr, $type:ident, $body:expr, $($($name:ident)|+: $integer:ty),*) => {
        with_element!(
            @@ $kind, $type, $body, $($($name)|+: $integer,)*
            Truth: einloom::Truth, F16: einloom::half::f16, Bf16: einloom::half::bf16, F32: f32, F64: f64,
            C64: einloom::num_complex::Complex32, C128: einloom::num_complex::Complex64
        )
    };
    (@@ $kind:expr, $type:ident, $body:expr, $($($name:ident)|+: $rust:ty),*) => {
        match $kind {$(
            $($crate::element::Kind::$name)|+ => {
                type $type = $rust;
                $body
            }
        )*}
    };
    ($kind:expr, $type:ident => $body:expr) => {
        with_element!(@ $kind, $type, $body, I8 | U8: u8, I16 | U16: u16, I32 | U32: u32, I64 | U64: u64)
    };
}
pub(crate) use with_element;
