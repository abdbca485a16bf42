//! The file that holds the sum of the finished slices.

pub(super) mod format;
pub(super) mod identity;
mod options;
mod place;
mod store;

pub use options::Checkpoint;
pub(super) use store::{Store, Sums};
