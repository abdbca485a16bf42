//! A graph lowered to steps: each step's route, the intermediates' layouts, one arena, threads and slices.
//!
//! `schedule` says which steps run together, `layout` how each intermediate lies in memory, `arena` where, and `lower`
//! puts these together into a program for the kernels. `fitting` slices a plan until it fits a memory limit, and `limit`
//! finds the best program within that. A `contraction` runs one plan, and an `expression` the `groups` of its terms.

mod arena;
mod checkpoint;
mod contraction;
mod expression;
mod fitting;
mod groups;
mod layout;
mod limit;
mod lower;
mod monitor;
#[cfg(feature = "mpi")]
mod ranks;
mod schedule;
mod settings;
mod slices;
mod target;
mod within;

pub use checkpoint::Checkpoint;
pub use contraction::Contraction;
pub(crate) use expression::Engine;
pub use expression::{Derivatives, Expression, ExpressionBuilder, Gradients, Term};
pub(crate) use lower::{StepWork, estimate};
pub use monitor::Monitor;
#[cfg(feature = "mpi")]
pub use ranks::agree_on_ranks;
pub use settings::Settings;
