//! A graph lowered to steps: each step's route, the intermediates' layouts, one arena, threads and slices.
//!
//! `schedule` says which steps run together, `layout` how each intermediate lies in memory, `arena` where, and `lower`
//! puts these together into a program for the kernels. `fitting` slices a plan until it fits a memory limit, and `limit`
//! finds the best program within that. A `contraction` runs one plan, and an `expression` the `groups` of its terms.

mod abreast;
mod admission;
mod arena;
mod assignment;
mod checkpoint;
mod contraction;
mod costly;
#[cfg(feature = "exact")]
mod exact;
mod expression;
mod fitting;
mod groups;
mod layout;
mod limit;
mod lower;
mod mixed;
mod monitor;
#[cfg(feature = "mpi")]
mod ranks;
mod running;
mod schedule;
mod settings;
#[cfg(feature = "more-kernels")]
mod shifted;
mod slices;
mod stripped;
mod target;
mod unbounded;
mod watched;
mod within;

pub(crate) use admission::require_sum_product;
pub use assignment::Assignment;
pub use checkpoint::Checkpoint;
pub use contraction::Contraction;
#[cfg(feature = "exact")]
pub use exact::Integer;
#[cfg(feature = "exact")]
pub(crate) use exact::{Whole, check_exact_result, exact};
pub(crate) use expression::Engine;
pub use expression::{Derivatives, Expression, ExpressionBuilder, Gradients, Term};
pub(crate) use lower::{StepWork, estimate};
pub use monitor::Monitor;
#[cfg(feature = "mpi")]
pub use ranks::agree_on_ranks;
pub use settings::Settings;
pub use stripped::Stripped;
#[cfg(feature = "more-kernels")]
pub(crate) use {
    admission::admit,
    shifted::{ForReals, by_shifting},
};
