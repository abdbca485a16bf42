//! The blockings that the tile route tries. As in BLIS, a micro-panel of `b` stays in the first-level cache, a packed
//! block of `a` in the second, and a packed panel of `b` in the last.

use super::blocking::{Panel, TileBlocking, Tiles};
use super::cost::{Estimator, Totals};
use crate::kernel::{A, B, C, SimdKernels};
use crate::platform::LINE;
use crate::route::blocks::{BlockSizes, Blocks, TASKS_PER_THREAD, even_length};
use crate::route::choice::Context;
use crate::route::depth::{cut_depth, deal_depth};
use crate::route::loops::{self, Dim, has_innermost, innermost};
use crate::route::packing::Unit;
use crate::route::problem::{Groups, Problem};
use crate::route::streams::STREAMS;
use crate::route::work::{Traffic, Work, keep_cheaper};

/// One real column's terms in a block take this part of the first-level cache. A tile's six or eight columns then fill
/// about half, and the vectors of `a` pass through the rest.
const COLUMN_PART: usize = 16;
/// The eighths of the second-level cache that a packed block of `a` takes. The columns and `c` pass through the rest.
const ROW_EIGHTHS: usize = 3;
/// A packed panel of `b` takes this part of the last cache, which other threads and programs use too.
const PANEL_PART: usize = 4;
/// One block of a thin step touches this part of the second-level cache, which leaves room for the next.
const THIN_PART: usize = 4;
/// The real columns in one task of a shared panel: enough to repay finding the task, and few enough to end together.
const TASK_COLUMNS: usize = 192;
/// The longest table of rows, columns or entries of the batch.
pub(super) const LONGEST: usize = 2048;
/// With this many real terms in a block, and more than this many real rows and columns, arithmetic is nearly all of a
/// step.
const LARGE_DEPTH: usize = 96;
const LARGE_SIDE: usize = 160;
/// Up to this many rows or columns are not cut, so that the other input is read only once.
const THIN_SIDE: usize = 256;
/// The fewest columns in a block, where memory is short and where the rows are thin. Fewer would not repay packing `a`.
const FEWEST_COLUMNS: usize = 16;
const FEWEST_THIN_COLUMNS: usize = 32;
/// Where the result is most of the traffic, a block has at least as many columns as terms, within these bounds.
const OUTER_COLUMNS: [usize; 2] = [8, 24];
/// Up to this many real columns, two tiles cover them all, and `a` can be read as streams.
const STREAMED_COLUMNS: usize = 12;
/// A block that two tensors want in different orders covers at least this many squares of cache lines.
const LINE_SQUARES: usize = 4;

/// The rows and columns that a block should have.
#[derive(Clone, Copy)]
struct Extent {
    rows: usize,
    columns: usize,
}

/// How the threads divide a step.
#[derive(Clone, Copy, PartialEq)]
enum Division {
    /// By the batch, which has enough blocks.
    Batch,
    Rows,
    Columns,
    /// They pack a panel of `b` together, and take small tasks from it.
    SharedPanel,
}

/// The tensors whose order some loops follow: first of all, and as far as that allows.
#[derive(Clone, Copy)]
struct LoopOrder {
    lead: usize,
    other: usize,
}

struct BlockSearch<'a> {
    problem: &'a Problem,
    groups: Groups,
    totals: Totals,
    simd: &'a SimdKernels,
    context: &'a Context,
}

/// The most terms in a block.
pub(super) fn most_terms(simd: &SimdKernels, context: &Context) -> usize {
    context.caches.first / COLUMN_PART * simd.parts / simd.size
}

/// The cheapest way to run `problem` with `a` along the vectors.
pub(super) fn cheapest(problem: &Problem, simd: &SimdKernels, context: &Context) -> Option<(Tiles, Work)> {
    let groups = problem.groups();
    let totals @ Totals { columns, depth, .. } = Totals::of(&groups);
    let (search, mut best) = (BlockSearch { problem, groups, totals, simd, context }, None);
    let blocks = cut_depth(&search.groups.depth, problem, most_terms(simd, context));
    search.try_blockings(search.extent(blocks.len()), blocks, &mut best);

    // With few columns, `a` is best read as a few long streams, while the rows of `c` wait in the cache.
    let is_narrow = columns * simd.parts <= STREAMED_COLUMNS && has_innermost(&search.groups.rows, A, simd.size);
    if is_narrow && depth > 2 * STREAMS && search.traffic().outgrows_core(A) {
        search.try_blockings(
            Extent { rows: LONGEST, columns },
            deal_depth(&search.groups.depth, A, STREAMS),
            &mut best,
        );
    }
    best
}

impl BlockSearch<'_> {
    fn traffic(&self) -> Traffic<'_> {
        Traffic { problem: self.problem, caches: &self.context.caches }
    }

    /// The rows of the best tile.
    fn tile_rows(&self) -> usize {
        self.simd.best_vectors * self.simd.lanes
    }

    fn is_large(&self, terms: usize) -> bool {
        terms * self.simd.parts >= LARGE_DEPTH
            && self.totals.rows.min(self.totals.columns) * self.simd.parts > LARGE_SIDE
    }

    /// For blocks of so many terms.
    fn extent(&self, terms: usize) -> Extent {
        let (Totals { rows: m, columns: n, .. }, Context { caches, panel_bytes, .. }) = (self.totals, *self.context);
        let (size, tile) = (self.simd.size, self.tile_rows());
        let resident = ((caches.second / 8 * ROW_EIGHTHS).min(panel_bytes) / size / terms).max(tile);
        let widest = ((caches.last / PANEL_PART).min(panel_bytes) / size / terms).max(FEWEST_COLUMNS);
        let elements = caches.second / THIN_PART / size;
        let (rows, columns) = if self.is_large(terms) {
            (resident, widest)
        } else if n <= m && n <= THIN_SIDE {
            ((elements / (terms + n)).max(2 * tile), n)
        } else if m <= THIN_SIDE {
            let is_long_and_thin = self.totals.depth > terms && n <= THIN_SIDE;
            (m.min(resident), if is_long_and_thin { n } else { (elements / (terms + m)).max(FEWEST_THIN_COLUMNS) })
        } else {
            // The result is most of the traffic, so a block is a contiguous part of it.
            let block = BlockSizes::new(&[&self.groups.rows[..], &self.groups.columns].concat(), C)
                .grow(C, elements, 1)
                .blocks();
            let columns: usize = block.inner.iter().filter(|dim| dim.stride[B] != 0).map(|dim| dim.len).product();
            let [fewest, enough] = OUTER_COLUMNS;
            let rows = (block.len() / columns).clamp(2 * tile, (elements / terms.max(fewest)).max(2 * tile));
            (rows, (elements / rows).max(terms.clamp(fewest, enough)))
        };
        Extent { rows: rows.min(LONGEST), columns: columns.min(widest).min(LONGEST) }
    }

    /// Cuts loops in the order of one tensor, into blocks that also cover whole cache lines of the other.
    fn cut(&self, dims: &[Dim], LoopOrder { lead, other }: LoopOrder, target: usize, quantum: usize) -> Blocks {
        let (mut cut, size) = (BlockSizes::new(dims, lead), self.simd.size);
        let in_lead = innermost(dims, lead, size);
        if innermost(dims, other, size).is_some_and(|at| Some(at) != in_lead) {
            let line = LINE / size;
            let target = target.max(if in_lead.is_some() { LINE_SQUARES * line * line } else { line });
            cut = cut.grow(lead, in_lead.map_or(1, |_| (2 * target).isqrt().next_multiple_of(line)), self.simd.lanes);
            let across = cut.len() * line;
            cut = cut.grow(other, target.max(across), across);
        }
        cut.grow(lead, target, quantum).blocks()
    }

    /// Blocks of as many small matrices as fit the first-level cache, which go through the kernel in one call.
    fn batch(&self, threads: usize) -> Blocks {
        let [m, n, k] = [self.totals.rows, self.totals.columns, self.totals.depth].map(|count| count as f64);
        let [m, n] = [m, n].map(|lines| lines.max(self.simd.lanes as f64));
        let entries = (self.context.caches.first.min(self.context.panel_bytes) as f64
            / ((m * k + k * n + m * n) * self.simd.size as f64)) as usize;
        BlockSizes::new(&self.groups.batch, C)
            .grow(C, even_length(self.totals.batch, entries.min(LONGEST), threads, 1), 1)
            .blocks()
    }

    fn try_blockings(&self, wanted: Extent, depth: Blocks, best: &mut Option<(Tiles, Work)>) {
        let (BlockSearch { problem, groups, totals, simd, .. }, threads) = (self, self.context.threads.count());
        let batch = self.batch(threads);
        let has_enough = batch.count.is_multiple_of(threads) || batch.count > TASKS_PER_THREAD * threads;
        let divisions = if has_enough { &[Division::Batch][..] } else { &[Division::Rows, Division::Columns] };
        let may_share = threads > 1 && batch.len() == 1 && self.is_large(depth.len());

        let row_orders = [LoopOrder { lead: C, other: A }, LoopOrder { lead: A, other: C }];
        let row_orders =
            &row_orders[..if loops::sorted(&groups.rows, A) == loops::sorted(&groups.rows, C) { 1 } else { 2 }];
        let b_matters = 2.0 * problem.bytes[B] >= problem.bytes[C];
        let column_order = if b_matters { LoopOrder { lead: B, other: C } } else { LoopOrder { lead: C, other: B } };
        let (row_quantum, column_quantum) = (self.tile_rows(), simd.most_columns(simd.best_vectors));
        for &division in divisions.iter().chain(may_share.then_some(&Division::SharedPanel)) {
            let is_shared = division == Division::SharedPanel;
            let down = if division == Division::Rows { threads } else { 1 };
            let across = if is_shared || division == Division::Columns { threads } else { 1 };
            let widest = if is_shared { wanted.columns.min(TASK_COLUMNS / simd.parts) } else { wanted.columns };
            let columns = self.cut(
                &groups.columns,
                column_order,
                even_length(totals.columns, widest, across, column_quantum),
                column_quantum,
            );
            let panels = columns.count.div_ceil(wanted.columns.div_ceil(columns.len()));
            let shared = is_shared.then(|| Panel { blocks: columns.count.div_ceil(panels), threads });
            for &order in row_orders {
                let rows = self.cut(
                    &groups.rows,
                    order,
                    even_length(totals.rows, wanted.rows, down, row_quantum),
                    row_quantum,
                );
                let blocks =
                    TileBlocking { batch: batch.clone(), rows, columns: columns.clone(), depth: depth.clone() };
                self.try_packings(blocks, shared, threads, best);
            }
        }
    }

    fn try_packings(
        &self,
        blocks: TileBlocking,
        shared: Option<Panel>,
        threads: usize,
        best: &mut Option<(Tiles, Work)>,
    ) {
        let (simd, traffic, totals) = (self.simd, self.traffic(), self.totals);
        let estimator = Estimator { blocks: &blocks, simd, traffic, totals, threads, shared, copying: None };
        if let Some((tiling, work)) = estimator.cheapest(Unit::choices(&blocks.rows.inner, simd.lanes)) {
            keep_cheaper(best, work, simd, || Tiles { blocks, tiling });
        }
    }
}
