//! Several results from one graph of steps: terms that share their work, constants, and gradients.

mod builder;
mod engine;
mod gradients;
mod job;
mod term;
mod values;

pub use builder::ExpressionBuilder;
pub(crate) use engine::Engine;
pub use gradients::{Derivatives, Gradients};
pub use term::Term;
pub use values::Expression;
