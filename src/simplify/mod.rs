//! A network and its operands to a smaller network with the same result. It is the only stage before the run that sees
//! numbers.

mod convert;
mod policy;
mod reduce;
mod reduction;
mod rules;
mod scalar;
mod simplified;
mod tensor;
mod value;

pub(crate) use policy::{Decision, Policy, Smaller};
pub(crate) use reduce::Reduced;
pub use simplified::Simplified;
pub(crate) use value::Scalars;
