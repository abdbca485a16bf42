//! Plans to what runs: a graph of pairwise steps with several results. It sees shapes, never data.
//!
//! A plan alone gives a tree. A gradient is more steps that read the same intermediates, shared work is one step with
//! several readers, and constants are a graph of their own that has already run.

mod build;
mod constants;
mod joint;
mod order;
mod steps;
mod term;

pub(crate) use constants::{Folded, fold_constants};
pub(crate) use joint::{Unplanned, plan_together};
pub(crate) use steps::{Graph, Read, Write};
pub(crate) use term::{Backward, Input, PlannedTerm};
