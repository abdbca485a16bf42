//! The blocks of a permutation, how they are packed, and their work.

use crate::kernel::micro::{CAN_BYPASS, Method};
use crate::kernel::{A, C, SimdKernels};
use crate::platform::LINE;
use crate::route::blocks::{BlockSizes, Blocks, even_length};
use crate::route::choice::Context;
use crate::route::loops;
use crate::route::packing::Unit;
use crate::route::problem::Problem;
use crate::route::work::{Cost, Traffic, Work, core_bytes, keep_cheaper};

/// Starting a run costs this share of starting a register tile.
const RUN_START: f64 = 0.4;

/// The size of a block: its share of the first-level cache, and the cache lines in a stretch of the source.
struct BlockExtent {
    share: f64,
    lines: usize,
}

/// From a source near the core, the buffer stays in the first-level cache. From further away, long stretches matter more.
const NEAR: BlockExtent = BlockExtent { share: 0.5, lines: 1 };
const FAR: BlockExtent = BlockExtent { share: 2.0, lines: 4 };

/// How a block gets to the buffer: vectors along its first `loops` loops, and the others as terms.
#[derive(Clone, Copy)]
pub(super) struct BlockPacking {
    pub loops: usize,
    pub method: Method,
}

pub(in crate::route) struct Permutation {
    pub(super) blocks: Blocks,
    /// `None` where runs are copied straight from the source.
    pub(super) packing: Option<BlockPacking>,
    pub(super) bypasses: bool,
}

/// Whether a problem's result is better written past the caches.
pub(in crate::route) fn should_bypass(problem: &Problem, context: &Context) -> bool {
    CAN_BYPASS && problem.has_far_result(&context.caches)
}

impl Permutation {
    pub fn new(problem: &Problem, simd: &SimdKernels, context: &Context) -> (Permutation, Work) {
        let (caches, size, threads) = (&context.caches, simd.size, context.threads.count());
        let is_far = problem.other_bytes[A] + problem.bytes[A] > core_bytes(caches);
        let BlockExtent { share, lines } = if is_far { FAR } else { NEAR };
        let bytes = ((share * caches.first as f64) as usize).min(context.panel_bytes);
        let target = even_length(loops::count(&problem.dims), bytes / size, threads, simd.lanes);
        // One loop may be cut for the source, and then the block must still be long in the result.
        let in_source =
            BlockSizes::new(&problem.dims, C).grow(A, (2 * lines * LINE / size - 1).min(target), simd.lanes);
        let blocks = in_source.grow(C, target, simd.lanes).blocks();

        // The source of a block of a result is a buffer, which the result does not push out.
        let source =
            Problem { bytes: [problem.bytes[A], 0.0, if is_far { problem.bytes[C] } else { 0.0 }], ..problem.clone() };
        let (inner, bypasses) = (&blocks.inner[..], should_bypass(problem, context) && !problem.conjugate.a);
        let reading = Traffic { problem: &source, caches }.passes(A, &[inner], 1.0);
        let writing = |run: usize| {
            let (traffic, runs) = (Traffic { problem, caches }, problem.terms() / run as f64);
            let mut work =
                if bypasses { traffic.bypassing((run * size) as f64) } else { traffic.writes(&[inner], 1.0) };
            work[Cost::Stores] += runs * run.div_ceil(simd.lanes) as f64;
            work[Cost::Scatters] += if run.is_multiple_of(simd.lanes) { 0.0 } else { runs };
            work[Cost::Tiles] += runs * RUN_START;
            work[Cost::Calls] += blocks.count as f64;
            work += reading;
            work += traffic.lines(loops::stretch(&[inner], A, size), problem.terms());
            work
        };
        let run = loops::run(inner, C, size);
        let mut best = Some((None, writing(run.min(loops::run(inner, A, size)))));
        for unit in Unit::choices(inner, simd.lanes) {
            let (rows, terms) = inner.split_at(unit.loops);
            let (method, each) = unit.pack_work(rows, [terms, &[]], A, simd);
            let mut work = each.times(problem.terms() / unit.rows as f64 * unit.vectors as f64);
            work[Cost::Scatters] += if unit.rows < simd.lanes { problem.terms() / unit.rows as f64 } else { 0.0 };
            work[Cost::Calls] += blocks.count as f64;
            work += writing(run);
            keep_cheaper(&mut best, work, simd, || Some(BlockPacking { loops: unit.loops, method }));
        }
        let (packing, work) = best.expect("runs can always be copied straight");
        let work = work.shared(blocks.count, threads);
        (Permutation { blocks, packing, bypasses }, work)
    }
}
