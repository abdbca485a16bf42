//! Lays a block's rows along vectors. Where they do not lie so in an input, *packing* copies them to a buffer.

mod estimate;
mod tables;

pub(super) use estimate::Unit;
pub(super) use tables::{PackDepth, PackRows, Rows, Strided, unaliased};
