//! A network and its operands to a smaller network with the same result. It is the only stage before the run that sees
//! numbers. Gradients go back to the original through `tracked`, and indices through `trace`.

mod convert;
mod policy;
mod reduce;
mod reduction;
mod rules;
mod scalar;
mod semirings;
mod simplified;
mod tensor;
mod trace;
mod tracked;
mod value;

pub(crate) use policy::{Decision, Policy, Smaller, When};
pub(crate) use reduce::{Goal, Purpose, Reduced};
pub use simplified::Simplified;
pub(crate) use value::Scalars;
