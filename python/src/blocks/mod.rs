//! Block-sparse tensors: the package's own, and those of other libraries as lists of blocks.

mod calls;
mod listed;
mod tensor;

pub use calls::{BlockPlan, accumulate_blocks, contract_blocks, plan_blocks, try_blocks};
pub use listed::contract_listed;
pub use tensor::Blocks;

/// Evaluates `$body` with `$type` as the float type that a NumPy type names, or returns an error.
macro_rules! with_float {
    ($dtype:expr, $type:ident => $body:expr) => {
        with_float!(
            @ $dtype, $type, $body,
            F32 f32, F64 f64, C64 einloom::num_complex::Complex32, C128 einloom::num_complex::Complex64
        )
    };
    (@ $dtype:expr, $type:ident, $body:expr, $($name:ident $rust:ty),*) => {
        match $crate::element::Kind::of($dtype) {
            $(Some($crate::element::Kind::$name) => {
                type $type = $rust;
                $body
            })*
            _ => Err(pyo3::exceptions::PyTypeError::new_err(format!(
                "block-sparse tensors hold float32, float64, complex64 or complex128, not {}",
                $dtype
            ))),
        }
    };
}
use with_float;
