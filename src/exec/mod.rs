//! The one engine, and its faces: [`Contraction`], [`Expression`] and [`Gradients`].
//!
//! A `job` says what each run computes. The `engine` keeps its programs for the arrays that it last met, and `run` is
//! the one way to run them. `long/` is for runs that are monitored, checkpointed or spread over ranks.

mod admission;
mod builder;
mod contraction;
mod description;
mod engine;
mod expression;
mod gradients;
mod job;
mod logarithms;
mod long;
mod powers;
mod rescaled;
mod run;
mod term;
mod unasked;

pub(crate) use admission::{
    admit, admit_coefficient, admit_weights, check_cotangent, check_destinations, check_wrt, require_sum_product,
};
pub use builder::ExpressionBuilder;
pub use contraction::Contraction;
pub(crate) use description::{Description, Search, TermForm};
pub(crate) use engine::{Engine, Finished};
pub use expression::Expression;
pub use gradients::{Derivatives, Gradients};
pub(crate) use job::{Coefficients, Job};
pub(crate) use logarithms::{ShiftedTerm, by_shifting, powers_of};
pub(crate) use long::Monitoring;
#[cfg(feature = "mpi")]
pub use long::agree_on_ranks;
pub use long::{Checkpoint, Monitor};
pub(crate) use rescaled::{Scaled, ScaledOperands};
pub use term::Term;
pub(crate) use term::forms_and_coefficients;
