//! Calls from inside JAX and PyTorch, which own the operands and the results.

mod buffer;
mod call;
mod dlpack;
mod subnormals;
mod xla;
mod xla_api;

pub use dlpack::run_on_capsules;
pub use xla::xla_handler;
