//! The microkernels, and the contract that they all keep.
//!
//! - A kernel computes `c = alpha * sum(a * b) + beta * c` for one block. It knows no shapes: every address is a base
//!   pointer plus byte offsets from tables, so one kernel serves packed buffers and operands of any strides.
//! - It touches only the elements that the tables name. A [`Vector`] with fewer lanes than a register is read and
//!   written in part. The exception is a packing buffer, which packing pads with zeros to whole registers.
//! - Nothing needs more alignment than an element has. `c` overlaps neither `a` nor `b`.
//! - When beta is zero, `c` is never read, so it may hold NaN or be uninitialized.
//! - Sums run in the tables' order, so equal tables give equal bits.
//!
//! The caller guarantees that the tables' addresses are valid and that the processor has the instruction set.

pub(super) mod dot;
pub(super) mod lanes;
pub(super) mod pack;
pub(super) mod scalar;
pub(super) mod store;
pub(super) mod tile;

pub(super) use lanes::LaneCall;
pub(super) use pack::PackCall;
pub(super) use scalar::SumCall;
pub(super) use store::{Beta, Finish, Scale, Store};
pub(super) use tile::TileCall;

use super::dims::Offsets;

/// The addresses of `a`, `b` and `c`.
#[derive(Clone, Copy)]
pub(super) struct Pointers(pub [*mut u8; 3]);

// SAFETY: these are only addresses. The threads of one step read shared inputs and write disjoint parts of `c`.
unsafe impl Sync for Pointers {}

impl Pointers {
    #[inline(always)]
    pub(super) fn offset(self, by: Offsets) -> Pointers {
        Pointers([0, 1, 2].map(|side| self.0[side].wrapping_offset(by[side])))
    }
}

/// Up to one register of consecutive rows of a block.
#[derive(Clone, Copy, Debug)]
pub(super) struct Vector {
    /// The offsets of its first row.
    pub at: Offsets,
    /// Its real numbers.
    pub lanes: u32,
    /// The number of its first row within the block.
    pub row: u32,
}
