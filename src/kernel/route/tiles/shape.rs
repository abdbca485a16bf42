//! Chooses the blocks, tiles and packing of a matrix-shaped step.

use super::super::{FETCH_LIMIT, cut_depth, deal_depth, has_innermost, is_followed, keep_cheaper};
use super::Panel;
use crate::kernel::choice::Context;
use crate::kernel::dims::{self, A, B, Blocks, C, Cut, Dim, even_groups, share};
use crate::kernel::fetch::STREAMS;
use crate::kernel::micro::pack::Method;
use crate::kernel::packing::Unit;
use crate::kernel::problem::{Groups, Problem};
use crate::kernel::table::Tuned;
use crate::kernel::work::{CORE_CACHE, Term, Work};

/// The bytes of one real column's terms in a block, so that a panel of columns stays in the first-level cache.
const DEPTH_BYTES: usize = 2048;
/// The packed rows of a large step, in registers: about half of the second-level cache that goes with each width.
const RESIDENT_VECTORS: usize = 6 << 10;
/// The bytes that one block of a thin step touches.
const STREAM_BYTES: usize = 128 << 10;
/// The bytes of the small matrices that go through the kernel in one call.
const BATCH_BYTES: usize = 32 << 10;
/// The real columns in one task of a shared panel.
const TASK_COLUMNS: usize = 192;
/// The longest table of rows or columns.
const LONGEST: usize = 2048;

pub(in crate::kernel) struct Shape {
    pub(super) blocks: Blocking,
    pub(super) tiling: Tiling,
}

#[derive(Clone)]
pub(super) struct Blocking {
    pub batch: Blocks,
    pub rows: Blocks,
    pub columns: Blocks,
    pub depth: Blocks,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Tiling {
    pub unit: Unit,
    /// The most vectors and columns in a tile.
    pub tile: [usize; 2],
    pub pack: [Option<Method>; 2],
    /// The blocks of rows in one task.
    pub group: usize,
    /// The panel of `b` that the threads pack together, if they do.
    pub shared: Option<Panel>,
}

impl Tiling {
    /// The columns in a panel of packed `b`: whole tiles.
    pub fn panel(&self, tuned: &Tuned) -> usize {
        self.tile[1] * (tuned.lanes / self.tile[1]).max(1)
    }
}

impl Blocking {
    pub fn inner(&self) -> [&[Dim]; 4] {
        [&self.batch.inner, &self.rows.inner, &self.columns.inner, &self.depth.inner]
    }

    /// Whether tiles of this size pass once along a block of `a`, as a few streams.
    pub fn is_read_in_order(&self, tile: [usize; 2]) -> bool {
        self.depth.len() <= STREAMS && self.columns.len() <= tile[1]
    }

    /// Whether the streams go on from block to block of a long sum, while the rows of `c` wait in the cache.
    pub fn is_streamed(&self, problem: &Problem, tiling: &Tiling) -> bool {
        tiling.pack == [None; 2]
            && self.is_read_in_order(tiling.tile)
            && is_followed(problem, A, &self.rows, &self.depth)
    }

    pub fn tasks(&self, group: usize) -> usize {
        self.batch.count.saturating_mul(self.columns.count).saturating_mul(self.rows.count.div_ceil(group))
    }
}

/// Whether arithmetic is nearly all of a step, given the terms in a block.
fn is_large(groups: &Groups, depth: usize, tuned: &Tuned) -> bool {
    depth * tuned.parts >= 96 && dims::count(&groups.rows).min(dims::count(&groups.columns)) * tuned.parts > 160
}

/// The rows and columns that a block should have.
fn targets(groups: &Groups, depth: usize, tuned: &Tuned, context: &Context) -> [usize; 2] {
    let (m, n) = (dims::count(&groups.rows), dims::count(&groups.columns));
    let (tile, elements) = (tuned.best * tuned.lanes, STREAM_BYTES / tuned.size);
    let resident = ((RESIDENT_VECTORS * tuned.lanes).min(context.panel_bytes / tuned.size) / depth).max(tile);
    let widest = (context.panel_bytes / (depth * tuned.size)).max(16);
    let long_sums = dims::count(&groups.depth) > depth;
    let targets = if is_large(groups, depth, tuned) {
        [resident, widest]
    } else if n <= m && n <= 256 {
        [(elements / (depth + n)).max(2 * tile), n]
    } else if m <= 256 {
        [m.min(resident), if long_sums && n <= 256 { n } else { (elements / (depth + m)).max(32) }]
    } else {
        // The result is most of the traffic, so a block is a contiguous part of it.
        let block = Cut::new(&[&groups.rows[..], &groups.columns].concat(), C).grow(C, elements, 1).blocks();
        let columns: usize = block.inner.iter().filter(|dim| dim.stride[B] != 0).map(|dim| dim.len).product();
        let rows = (block.len() / columns).clamp(2 * tile, (elements / depth.max(8)).max(2 * tile));
        [rows, (elements / rows).max(depth.clamp(8, 24))]
    };
    [targets[0].min(LONGEST), targets[1].min(widest).min(LONGEST)]
}

/// Cuts loops in the order of `lead`, into blocks that also cover whole cache lines of `other`.
fn cut(dims: &[Dim], [lead, other]: [usize; 2], target: usize, quantum: usize, tuned: &Tuned) -> Blocks {
    let mut cut = Cut::new(dims, lead);
    let first = |side: usize| dims.iter().position(|dim| dim.stride[side].unsigned_abs() == tuned.size);
    if has_innermost(dims, other, tuned.size) && first(lead) != first(other) {
        let line = 64 / tuned.size;
        let target = target.max(if first(lead).is_some() { 4 * line * line } else { line });
        let own = if first(lead).is_some() { (2 * target).isqrt().next_multiple_of(line) } else { 1 };
        cut = cut.grow(lead, own, tuned.lanes);
        let across = cut.len() * line;
        cut = cut.grow(other, target.max(across), across);
    }
    cut.grow(lead, target, quantum).blocks()
}

/// The multiply-add slots and the tiles for one term, of `vectors` by `columns` in tiles of at most `tile`.
fn slots(vectors: usize, columns: usize, tile: [usize; 2], tuned: &Tuned) -> (f64, f64) {
    let (mut slots, mut tiles) = (0.0, 0.0);
    for (height, down) in even_groups(vectors, tile[0]) {
        for (width, across) in even_groups(columns, tile[1]) {
            let (width, latency) = (width * tuned.parts, 4 * 64 / tuned.width().max(32));
            let busy = (height * width).max(height + width).max(latency) as f64;
            // The best tile reads the least from the second-level cache for its arithmetic.
            slots += (down * across) as f64 * (busy + 0.2 * height as f64 + 0.05 * width as f64 + 0.3);
            tiles += (down * across) as f64;
        }
    }
    (slots, tiles)
}

/// The slots that a load loses where `side` is read in place: its lines are split or scattered, and at strides that
/// are large powers of two they push each other out of the caches.
fn read_penalty(block: &[&[Dim]], side: usize, base: f64) -> f64 {
    let aliased = |period: isize| {
        let loops = block.iter().copied().flatten().filter(|dim| dim.stride[side] != 0);
        loops
            .map(|dim| (dim.len >> (period.trailing_zeros().saturating_sub(dim.stride[side].trailing_zeros()))).max(1))
            .product::<usize>()
    };
    base + if aliased(4 << 10) > 8 { 1.0 } else { 0.0 } + if aliased(64 << 10) > 16 { 6.0 } else { 0.0 }
}

struct Estimator<'a> {
    problem: &'a Problem,
    blocks: &'a Blocking,
    tuned: &'a Tuned,
    threads: usize,
    shared: Option<Panel>,
    /// The whole batch, rows, columns and depth.
    totals: [f64; 4],
}

impl Estimator<'_> {
    fn estimate(&self, unit: Unit, pack: [bool; 2]) -> (Tiling, Work) {
        let (Estimator { problem, blocks, tuned, .. }, [batch, m, n, k]) = (self, self.totals);
        let (rows, columns, depth) = (&blocks.rows.inner[..], &blocks.columns.inner[..], &blocks.depth.inner[..]);
        let (vectors, width) = (blocks.rows.len() / unit.rows * unit.vectors, blocks.columns.len());
        // A tile's vectors are neighbours in `a`, so without packing it stays inside a unit.
        let span = if pack[A] { vectors } else { unit.vectors };
        let tile_of = |most: usize| {
            let height = even_groups(span, most)[0].0;
            [height, even_groups(width, tuned.tiles[height - 1].len())[0].0]
        };
        let options =
            (1..=tuned.tiles.len().min(span)).map(|most| (tile_of(most), slots(span, width, tile_of(most), tuned)));
        let (tile, (slots, tiles)) =
            options.min_by(|a, b| a.1.0.total_cmp(&b.1.0)).expect("there is a tile of one vector");

        let shared_columns = pack[B] && blocks.depth.count > 1;
        let other_tasks = blocks.batch.count.saturating_mul(blocks.columns.count);
        let parts =
            if other_tasks.is_multiple_of(self.threads) || other_tasks > 8 * self.threads { 1 } else { self.threads };
        let group = if shared_columns { blocks.rows.count.div_ceil(parts) } else { 1 };
        let mut tiling = Tiling { unit, tile, pack: [None; 2], group, shared: self.shared };

        let (row_blocks, column_blocks) = (m / blocks.rows.len() as f64, n / width as f64);
        let spans = batch * row_blocks * column_blocks * (vectors / span) as f64;
        let rounds = blocks.depth.count as f64;
        let mut slots = slots;
        let mut work = unit.store_work(rows, tuned).times(spans * (span * width) as f64 * rounds);
        work[Term::Stores] *= tuned.parts as f64;
        work[Term::Tiles] = spans * tiles * rounds;
        let calls = rounds * blocks.rows.count as f64 * blocks.columns.count as f64;
        work[Term::Calls] = calls * if pack == [false; 2] { blocks.batch.count as f64 } else { batch };

        // A packed block is kept until another replaces it.
        let threads = self.threads as f64;
        let stays = blocks.rows.count == 1 && blocks.depth.count == 1;
        let mut passes_a =
            if stays { (threads / batch).clamp(1.0, blocks.columns.count as f64) } else { blocks.columns.count as f64 };
        let mut passes_b = if shared_columns { parts as f64 } else { (threads / other_tasks as f64).max(1.0) };
        if let Some(panel) = self.shared {
            (passes_a, passes_b) = (blocks.columns.count.div_ceil(panel.blocks) as f64, 1.0);
        }
        // Each thread's first block is not fetched ahead, nor is one too large for that.
        let unfetched = |side: usize, count: usize| {
            let count = count as f64 * blocks.batch.count as f64 * rounds;
            if problem.bytes[side] / count > FETCH_LIMIT as f64 { 1.0 } else { (threads / count).min(1.0) }
        };
        if !pack[A] && blocks.depth.len() > STREAMS && dims::stretch(&[rows], A, tuned.size) > 4 * tile[0] * tuned.lanes
        {
            work.add_misses(problem, A, unfetched(A, blocks.rows.count));
        }
        if !pack[B] && blocks.depth.len() > STREAMS && dims::run(depth, B, tuned.size) * tuned.size < 64 {
            work.add_misses(problem, B, unfetched(B, blocks.columns.count));
        }
        if pack[A] {
            let (method, each) = unit.pack_work(rows, &[depth], A, tuned);
            work += each.times(batch * row_blocks * vectors as f64 * k * passes_a);
            work[Term::Calls] += batch * row_blocks * rounds * passes_a;
            tiling.pack[A] = Some(method);
        } else {
            slots += (span * width.div_ceil(tile[1])) as f64 * read_penalty(&[depth], A, 1.2);
        }
        if pack[B] {
            let panel = tiling.panel(tuned).min(width);
            let unit = Unit::new(columns, columns.len(), tuned.lanes);
            let (method, each) = unit.pack_work(columns, &[depth], B, tuned);
            let vectors = width.div_ceil(panel) * panel.div_ceil(tuned.lanes);
            work += each.times(batch * column_blocks * vectors as f64 * k * passes_b);
            work[Term::Calls] += batch * column_blocks * rounds * passes_b;
            tiling.pack[B] = Some(method);
        } else {
            let penalty = match dims::run(depth, B, tuned.size) * tuned.size >= 32 {
                true => read_penalty(&[&depth[1..]], B, 0.3),
                false => read_penalty(&[depth], B, 1.5),
            };
            slots += tiles * penalty;
            if blocks.depth.count > 1 {
                passes_b = blocks.rows.count as f64;
            }
        }
        work[Term::Multiplies] = spans * slots * k * tuned.width().max(32) as f64 / 64.0;
        if blocks.is_streamed(problem, &tiling) {
            let loops = [&blocks.batch.inner, rows, columns, depth, blocks.depth.onward()];
            work.add_streams(problem, A, &loops, passes_a);
            work.add_traffic(problem, B, &loops, passes_b);
        } else {
            work.add_traffic(problem, A, &blocks.inner(), passes_a);
            work.add_traffic(problem, B, &blocks.inner(), passes_b);
        }
        work.add_traffic(problem, C, &blocks.inner(), if shared_columns { rounds } else { 1.0 });
        let Some(panel) = self.shared else { return (tiling, work.shared(blocks.tasks(group), self.threads)) };
        let mut work = work.shared(blocks.rows.count * panel.blocks, self.threads);
        work[Term::Forks] = 2.0 * batch * passes_a * rounds;
        // Every thread reads the panel from the cache that they share.
        work[Term::CacheBytes] += problem.bytes[B];
        (tiling, work)
    }
}

impl Shape {
    /// The cheapest way to run `problem` with `a` along the vectors.
    pub fn new(problem: &Problem, tuned: &Tuned, context: &Context) -> Option<(Shape, Work)> {
        let groups = problem.groups();
        let depth = cut_depth(&groups.depth, problem, DEPTH_BYTES * tuned.parts / tuned.size);
        let wanted = targets(&groups, depth.len(), tuned, context);
        let mut best = Shape::with_depth(problem, &groups, depth, wanted, tuned, context);
        // With few columns, `a` is best read as a few long streams, while the rows of `c` wait in the cache.
        let streams = dims::count(&groups.columns) * tuned.parts <= 12 && has_innermost(&groups.rows, A, tuned.size);
        if streams && dims::count(&groups.depth) > 2 * STREAMS && problem.bytes[A] > CORE_CACHE {
            let (depth, wanted) = (deal_depth(&groups.depth, A, STREAMS), [LONGEST, dims::count(&groups.columns)]);
            let (shape, work) = Shape::with_depth(problem, &groups, depth, wanted, tuned, context)?;
            keep_cheaper(&mut best, work, || shape);
        }
        best
    }

    /// With blocks of about `wanted` rows and columns.
    fn with_depth(
        problem: &Problem,
        groups: &Groups,
        depth: Blocks,
        wanted: [usize; 2],
        tuned: &Tuned,
        context: &Context,
    ) -> Option<(Shape, Work)> {
        let threads = context.threads;
        let counts = [&groups.batch, &groups.rows, &groups.columns, &groups.depth].map(|dims| dims::count(dims));

        let [m, n, k] = [counts[1], counts[2], counts[3]].map(|count| count as f64);
        let entries = (BATCH_BYTES as f64 / ((m * k + k * n + m * n) * tuned.size as f64)) as usize;
        let batch = Cut::new(&groups.batch, C).grow(C, share(counts[0], entries.min(LONGEST), threads, 1), 1).blocks();

        let enough_tasks = batch.count.is_multiple_of(threads) || batch.count > 8 * threads;
        // The parts that rows and columns are cut into for the threads; with `None` they share a panel of `b`.
        let mut splits = if enough_tasks { vec![Some([1, 1])] } else { vec![Some([threads, 1]), Some([1, threads])] };
        if threads > 1 && batch.len() == 1 && is_large(groups, depth.len(), tuned) {
            splits.push(None);
        }

        let orders = if dims::sorted(&groups.rows, A) == dims::sorted(&groups.rows, C) {
            &[[C, A]][..]
        } else {
            &[[C, A], [A, C]]
        };
        let column_order = if problem.bytes[B] * 2.0 >= problem.bytes[C] { [B, C] } else { [C, B] };
        let (row_quantum, column_quantum) = (tuned.best * tuned.lanes, tuned.tiles[tuned.best - 1].len());
        let mut best = None;
        for (parts, &order) in splits.iter().flat_map(|parts| orders.iter().map(move |order| (parts, order))) {
            let ([down, across], widest) =
                parts.map_or(([1, threads], wanted[1].min(TASK_COLUMNS / tuned.parts)), |parts| (parts, wanted[1]));
            let row_target = share(counts[1], wanted[0], down, row_quantum);
            let column_target = share(counts[2], widest, across, column_quantum);
            let rows = cut(&groups.rows, order, row_target, row_quantum, tuned);
            let columns = cut(&groups.columns, column_order, column_target, column_quantum, tuned);
            let panels = columns.count.div_ceil(wanted[1].div_ceil(columns.len()));
            let shared = parts.is_none().then(|| Panel { blocks: columns.count.div_ceil(panels), threads });
            let blocks = Blocking { batch: batch.clone(), rows, columns, depth: depth.clone() };
            let estimator = Estimator {
                problem,
                blocks: &blocks,
                tuned,
                threads,
                shared,
                totals: counts.map(|count| count as f64),
            };
            let mut cheapest = None;
            for unit in Unit::choices(&blocks.rows.inner, tuned.lanes) {
                let in_place = |rows: &[Dim]| Unit::new(rows, unit.loops, tuned.lanes).is_contiguous(rows, A, tuned);
                let direct = !blocks.rows.variants(in_place).contains(&false);
                for pack in [[false, false], [true, false], [false, true], [true, true]] {
                    if if shared.is_some() { pack == [true; 2] } else { direct || pack[A] } {
                        let (tiling, work) = estimator.estimate(unit, pack);
                        keep_cheaper(&mut cheapest, work, || tiling);
                    }
                }
            }
            let (tiling, work) = cheapest?;
            keep_cheaper(&mut best, work, || Shape { blocks, tiling });
        }
        best
    }
}
