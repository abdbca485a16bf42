//! Contractions with sparse operands: their order, and its run. The steps themselves are in `route/sparse/`.
//!
//! The order follows from estimates of each step's work and entries, as in Galley (Deeds and others, arXiv:2408.14706). In turn:
//!
//! - `operands` checks the operands, and `output` says whether the result is sparse;
//! - `estimate` is what is known of a tensor, and `cost` what a step then takes and gives;
//! - `tree` lists the ways to join two subtrees, among which `order` searches;
//! - `plan` turns the best tree into steps, and `run` takes them, and plans again where an estimate was far off;
//! - `gradient` writes a gradient as one more contraction.

mod cost;
mod estimate;
mod gradient;
mod operands;
mod order;
mod output;
mod plan;
mod run;
#[cfg(feature = "sprs")]
mod sprs;
mod tree;

pub(crate) use gradient::gradient;
pub(crate) use order::Guide;
pub(crate) use output::is_sparse_by_default;
pub use plan::SparsePlan;
pub(crate) use run::{Found, SparseCall};
