//! Blocks of outputs and of terms, and their work.

use crate::kernel::micro::DOTS_TOGETHER;
use crate::kernel::{A, B, C};
use crate::route::blocks::{BlockSizes, Blocks, even_length};
use crate::route::choice::Context;
use crate::route::loops;
use crate::route::problem::Problem;
use crate::route::work::{Cost, Traffic, Work};

/// The most elements of `c` in a task, which bounds its table.
const OUTPUTS: usize = 256;
/// A task first takes this many outputs that are neighbours in the largest tensor, which fill a cache line of it...
const NEIGHBOURS: usize = 16;
/// ...and then up to this many, by those that are neighbours in the smaller input.
const NEIGHBOURS_OF_BOTH: usize = 64;
/// The most terms that one lane adds up in a row. Blocks are then added in double precision.
const TERMS: usize = 256;
/// The slots that a multiply-add of the dot kernel takes, since it waits for two loads.
const DOT_SLOTS: f64 = 2.5;
/// Finishing a dot, which adds up its lanes, takes this many times as long as finishing a scalar sum.
const DOT_FINISH: f64 = 1.5;
/// The cache lines that a run of a dot touches beyond those that it fills.
const RUN_LINES: f64 = 0.7;
/// These kernels start in this share of the usual time of a call.
const CALL: f64 = 0.5;

pub(super) struct SumBlocking {
    pub outputs: Blocks,
    pub depth: Blocks,
    /// Whether the kernel takes the innermost summed loop as vectors.
    pub is_dot: bool,
    /// Whether it passes once over a large input, which it then reads as several streams.
    pub is_streamed: bool,
}

impl SumBlocking {
    /// For dots with so many `lanes`, or else for scalar loops. `None` for dots if no summed loop is contiguous in the inputs.
    pub fn new(problem: &Problem, lanes: Option<usize>, context: &Context) -> Option<(SumBlocking, Work)> {
        let (depth, outputs): (Vec<_>, Vec<_>) = problem.dims.iter().partition(|dim| dim.stride[C] == 0);
        let (is_dot, lanes, threads) = (lanes.is_some(), lanes.unwrap_or(1), context.threads.count());
        let (larger, size) = (problem.larger(), problem.size as isize);
        let depth = BlockSizes::new(&depth, larger).grow(larger, TERMS * lanes, lanes).blocks();
        let run = match depth.inner.first() {
            Some(dim) if is_dot && dim.stride[A] == size && (problem.unary || dim.stride[B] == size) => dim.len,
            _ if is_dot => return None,
            _ => 1,
        };
        let (elements, largest) =
            (loops::count(&outputs), if problem.bytes[larger] > problem.bytes[C] { larger } else { C });
        let target = even_length(elements, OUTPUTS, threads, DOTS_TOGETHER);
        let outputs = BlockSizes::new(&outputs, largest)
            .grow(largest, target.min(NEIGHBOURS), DOTS_TOGETHER)
            .grow(A + B - larger, target.min(NEIGHBOURS_OF_BOTH), DOTS_TOGETHER)
            .grow(largest, target, DOTS_TOGETHER)
            .blocks();

        let (traffic, terms) = (Traffic { problem, caches: &context.caches }, problem.terms());
        let parts = context.kernels.simd.map_or(1, |simd| simd.parts) as f64;
        let mut work = match is_dot {
            true => Work::of(
                Cost::LaneMultiplies,
                terms / run as f64 * (DOT_SLOTS * parts * run.div_ceil(lanes) as f64 + 1.0),
            ),
            false => Work::of(Cost::Scalars, terms * parts * parts),
        };
        work[Cost::Sums] = elements as f64 * depth.count as f64 * if is_dot { DOT_FINISH } else { 1.0 };
        work[Cost::Calls] = outputs.count as f64 * CALL;
        for side in [A, B, C] {
            // The sums that run side by side share a pass.
            let reads = if side == C { 1.0 } else { terms * size as f64 / problem.bytes[side] };
            work += traffic.passes(side, &[&outputs.inner, &depth.inner], (reads / DOTS_TOGETHER as f64).max(1.0));
        }
        work[Cost::SparseLines] = if is_dot { RUN_LINES * terms / run as f64 } else { 0.0 };
        let is_streamed = is_dot && traffic.outgrows_core(larger) && problem.bytes[larger] == terms * size as f64;
        let work = work.shared(outputs.count, threads);
        Some((SumBlocking { outputs, depth, is_dot, is_streamed }, work))
    }
}
