//! The microkernels, and the contract that they all keep.
//!
//! - A kernel computes `c = alpha * sum(a * b) + beta * c` for one block. Except in [`square`] it knows no shapes:
//!   every address is a base pointer plus byte offsets from tables or strides, so one kernel serves packed buffers and operands of
//!   any strides.
//! - It touches only the elements that the tables name. A [`Vector`] with fewer lanes than a register is read and
//!   written in part. The exception is a packing buffer, which packing pads to whole registers, with zeros or copies of a row.
//! - Nothing needs more alignment than an element has. `c` overlaps neither `a` nor `b`.
//! - When beta is zero, `c` is never read, so it may hold NaN or be uninitialized.
//! - Sums run in the tables' order, so equal tables give equal bits.
//!
//! The SIMD kernels are generic over the register `V`, the arithmetic `S`, and `G`, the lanes in one element.
//!
//! # Safety
//! Every `unsafe fn` in this folder, and each wrapper that `kernels!` makes for one, asks the same of its caller: the
//! addresses that it is given, alone or with their tables' offsets, are valid, and the processor has the instruction set.

mod bypass;
pub(super) mod dot;
pub(super) mod lanes;
pub(super) mod pack;
pub(super) mod scalar;
#[cfg(feature = "blocks")]
pub(super) mod segments;
pub(super) mod short;
pub(super) mod spread;
pub(super) mod square;
pub(super) mod store;
mod sums;
pub(super) mod tile;
mod vector;

pub(crate) use bypass::{CAN_BYPASS, copy_bypassing, end_bypassing};
pub(crate) use dot::DOTS_TOGETHER;
pub(crate) use lanes::{Factor, LaneCall};
pub(crate) use pack::{Method, Move, PackCall, Piece};
#[cfg(feature = "blocks")]
pub(crate) use segments::{Columns, MOST_VECTORS, Segment, SegmentCall, SegmentKernels};
pub(crate) use short::ShortCall;
pub(crate) use spread::{PIECE_BYTES, PIECE_SIZES, Spread, slot_vectors};
pub(crate) use square::{SquareCall, SquareKernel};
pub(crate) use store::{Beta, Finish, Scale, Store};
pub(crate) use sums::{SumBlock, SumCall};
pub(crate) use tile::{PANEL_ALIGN, Pattern, TERMS_AHEAD, TileCall, WhichTile};
pub(crate) use vector::Vector;
