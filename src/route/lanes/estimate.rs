//! The blockings that the lane route tries, and their work.

use super::blocking::{LaneBlocking, Lanes};
use crate::kernel::micro::{Factor, Method};
use crate::kernel::{A, B, C, Inputs, SimdKernels};
use crate::route::blocks::{BlockSizes, Blocks, TASKS_PER_THREAD, even_length, even_tiles};
use crate::route::choice::Context;
use crate::route::depth::{cut_depth, deal_depth};
use crate::route::loops::{self, has_innermost, innermost};
use crate::route::packing::Unit;
use crate::route::problem::{Groups, Problem};
use crate::route::streams::STREAMS;
use crate::route::work::{Cost, Traffic, Work, keep_cheaper, units};

/// One block touches this part of the second-level cache, which leaves room for its packed copy and the next block.
/// An elementwise block takes twice that, since it is used only once.
const BLOCK_PART: usize = 8;
/// The most rows or columns in a block, and half of the most terms: enough to reuse each vector well.
const SIDE: usize = 16;
/// The most lanes in a block of a sum that is read as streams, so that its part of `c` stays in the first-level cache.
const STREAMED_LANES: usize = 2048;
/// Tables are as large as the block that they describe. So a block has at most the smaller number of lanes, or up to the
/// larger if that still leaves [`BLOCKS_PER_TABLE`] blocks.
const LONGEST: [usize; 2] = [2048, 8192];
const BLOCKS_PER_TABLE: usize = 32;
/// A load takes as long as this many multiply-adds.
const LOAD_SLOTS: usize = 2;
/// The least slots of a term, which waits for the sum before it.
const LEAST_SLOTS: usize = 3;
/// Starting a lane tile costs this share of a register tile for each of its rows and columns.
const TILE_START: f64 = 0.1;
/// Finding a block among four groups of loops and starting its kernel takes as long as this many calls.
const BLOCK_CALLS: f64 = 2.0;

/// The cheapest way to run `problem`, whose larger input is `a`.
pub(super) fn cheapest(problem: &Problem, simd: &SimdKernels, context: &Context) -> Option<(Lanes, Work)> {
    let (mut groups, traffic) = (problem.groups(), Traffic { problem, caches: &context.caches });
    let estimator = LaneEstimator { problem, simd, traffic, threads: context.threads.count() };
    if problem.unary {
        groups.batch = std::mem::take(&mut groups.rows);
    }
    let mut best = None;
    if !groups.batch.is_empty() {
        estimator.try_blockings(&groups, cut_depth(&groups.depth, problem, 2 * SIDE), None, &mut best);
    }
    // A long sum of whole rows is best read as a few streams, while the rows of `c` wait in the cache.
    let streams = if problem.unary || has_innermost(&groups.rows, A, simd.size) { STREAMS } else { STREAMS / 2 };
    if groups.columns.is_empty() && loops::count(&groups.depth) > streams && traffic.outgrows_core(A) {
        groups.batch.append(&mut groups.rows);
        if has_innermost(&groups.batch, A, simd.size) {
            estimator.try_blockings(&groups, deal_depth(&groups.depth, A, streams), Some(STREAMED_LANES), &mut best);
        }
    }
    best
}

struct LaneEstimator<'a> {
    problem: &'a Problem,
    simd: &'a SimdKernels,
    traffic: Traffic<'a>,
    threads: usize,
}

impl LaneEstimator<'_> {
    /// With blocks of about so many `lanes`, or else of as many as fit their part of the cache.
    fn try_blockings(&self, groups: &Groups, depth: Blocks, lanes: Option<usize>, best: &mut Option<(Lanes, Work)>) {
        let LaneEstimator { simd, threads, .. } = *self;
        let lines = Inputs {
            a: BlockSizes::new(&groups.rows, A).grow(A, SIDE, 1).blocks(),
            b: BlockSizes::new(&groups.columns, B).grow(B, SIDE, 1).blocks(),
        };
        let (m, n, k, batch) = (lines.a.len(), lines.b.len(), depth.len(), loops::count(&groups.batch));
        let [usual, most] = LONGEST;
        let bytes = self.traffic.caches.second / BLOCK_PART * if m * n * k == 1 { 2 } else { 1 };
        let fitting = (bytes / simd.size / (m * k + k * n + m * n))
            .clamp(2 * simd.lanes, (batch / BLOCKS_PER_TABLE).clamp(usual, most));
        let parts = if lines.a.count.saturating_mul(lines.b.count) >= TASKS_PER_THREAD * threads { 1 } else { threads };
        let target = even_length(batch, lanes.unwrap_or(fitting), parts, simd.lanes);

        let mut tried = Vec::new();
        for lead in [C, A] {
            let order = loops::sorted(&groups.batch, lead);
            if tried == order {
                break;
            }
            // A block covers whole cache lines of every tensor whose innermost loop is among the lanes.
            let mut cut = BlockSizes::new(&order, lead);
            for other in [A, B, C] {
                if innermost(&order, other, simd.size).is_some_and(|at| Some(at) != innermost(&order, lead, simd.size))
                {
                    cut = cut.grow(lead, target.isqrt().next_multiple_of(simd.lanes), simd.lanes);
                    let across = cut.len() * simd.lanes;
                    cut = cut.grow(other, target.max(across), across);
                }
            }
            let lanes = cut.grow(lead, target, simd.lanes).blocks();
            let blocks = LaneBlocking { lines: lines.clone(), lanes, depth: depth.clone() };
            for unit in Unit::choices(&blocks.lanes.inner, simd.lanes) {
                let (pack, work) = self.estimate(&blocks, unit);
                keep_cheaper(best, work.shared(blocks.tasks(), threads), simd, || Lanes {
                    blocks: blocks.clone(),
                    unit,
                    pack,
                });
            }
            tried = order;
        }
    }

    /// The work of all blocks, and the packing that they need.
    fn estimate(&self, blocks: &LaneBlocking, unit: Unit) -> (Inputs<Option<Method>>, Work) {
        let (&LaneEstimator { problem, simd, traffic, .. }, LaneBlocking { lines, lanes, depth }) = (self, blocks);
        let (m, n, k) = (lines.a.len(), lines.b.len(), depth.len());
        let vectors = lanes.len() / unit.rows * unit.vectors;
        let mut work = unit.store_work(&lanes.inner, simd).times((vectors * m * n) as f64);
        for down in even_tiles(m, simd.lane_tiles.len()) {
            for across in even_tiles(n, simd.lane_tiles[0].len()) {
                let (tiles, loads) = ((vectors * down.tiles * across.tiles) as f64, down.size + across.size);
                let slots =
                    (down.size * across.size * simd.parts * simd.parts).max(LOAD_SLOTS * loads).max(LEAST_SLOTS);
                work[Cost::LaneMultiplies] += tiles * (k * slots) as f64 * units(simd.width());
                work[Cost::Tiles] += tiles * TILE_START * loads as f64;
            }
        }
        work[Cost::Calls] = BLOCK_CALLS;
        work += traffic.lines(loops::stretch(&[&lanes.inner], C, simd.size), (lanes.len() * m * n) as f64);
        let factor = blocks.factor(problem, unit, simd);
        let pack = Inputs::from_fn(|side| {
            if (side == B && factor != Factor::Vectors) || unit.is_in_place(lanes, side, simd) {
                if side == A || factor == Factor::Vectors {
                    let stretch = loops::stretch(&[&lanes.inner, &depth.inner], side, simd.size);
                    work += traffic.lines(stretch, (lanes.len() * lines[side].len() * k) as f64);
                }
                return None;
            }
            let (method, each) = unit.pack_work(&lanes.inner, [&lines[side].inner, &depth.inner], side, simd);
            work += each.times((vectors * lines[side].len() * k) as f64);
            work[Cost::Calls] += 1.0;
            Some(method)
        });
        let mut work = work.times(problem.terms() / (m * n * lanes.len() * k) as f64);
        for (side, passes) in [(A, lines.b.count), (B, lines.a.count), (C, 1)] {
            work += match side != C && blocks.is_streamed(problem, pack) {
                true => traffic.streams(side, &[&lanes.inner, &depth.inner, depth.onward()], passes as f64),
                false if side == C => traffic.writes(&blocks.inner(), 1.0),
                false => traffic.passes(side, &blocks.inner(), passes as f64),
            };
        }
        (pack, work)
    }
}
