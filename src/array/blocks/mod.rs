//! Block-sparse arrays of any element type.
//!
//! Each axis is cut into *sections*. A *block* is the dense array at one section of every axis, and the numbers of those
//! sections are its *place*. A [`Structure`] says which blocks exist, a [`Placement`] where their elements lie, and
//! [`Blocks`] is both with the memory.

mod like;
mod placement;
mod storage;
mod structure;

pub use like::BlockLike;
pub(crate) use like::{RawBlocks, SealedBlocks, conjugated};
pub(crate) use placement::{Extent, Placement};
pub(crate) use storage::{Blocks, BlocksBuilder, BlocksView};
pub(crate) use structure::{Structure, sorted_by_sections};
