//! Cutting the *depth*, which is a step's summed loops, into blocks.

use super::blocks::{BlockSizes, Blocks};
use super::loops::{Dim, has_innermost};
use super::problem::Problem;
use crate::kernel::{A, B};
use crate::platform::LINE;

/// A block's terms are a multiple of this where they can be: of the lanes in any register, for packing's transposes.
const QUANTUM: usize = 16;

/// Blocks of about `target` terms that are contiguous in both inputs as far as can be.
pub(super) fn cut_depth(depth: &[Dim], problem: &Problem, target: usize) -> Blocks {
    let (larger, size) = (problem.larger(), problem.size);
    let only_smaller_is_contiguous = !has_innermost(depth, larger, size) && has_innermost(depth, A + B - larger, size);
    let (lead, other) = if only_smaller_is_contiguous { (A + B - larger, larger) } else { (larger, A + B - larger) };
    let mut cut = BlockSizes::new(depth, lead);
    if has_innermost(depth, other, size) {
        let line = (LINE / size).max(1);
        cut = cut.grow(lead, target.isqrt().next_multiple_of(line), line).grow(other, target, line * line);
    }
    cut.grow(lead, target, QUANTUM).blocks()
}

/// Blocks whose terms are `streams` places in `side`, each continued by the next block.
pub(super) fn deal_depth(depth: &[Dim], side: usize, streams: usize) -> Blocks {
    BlockSizes::new(depth, side).grow(side, streams, 1).dealt()
}
