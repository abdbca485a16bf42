//! Sparse arrays: the user's, and the patterns of their entries.

mod indices;
mod operand;
mod pattern;
mod result;

pub(crate) use indices::Indices;
pub use indices::SparseIndex;
pub(crate) use operand::{RawSparse, Structure};
pub use operand::{SparseLike, SparseView};
pub(crate) use pattern::{Axis, Coordinates, MOST_ENTRIES, Pattern};
pub use result::{IndexList, SparseArray, SparseOrDense};
