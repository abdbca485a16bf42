//! The file that holds the sum of the finished slices.

pub(super) mod file;
pub(super) mod format;
pub(super) mod identity;
mod options;
mod place;
pub(super) mod store;

pub use options::Checkpoint;
