//! The best tile for one blocking, and the work with it.

use super::blocking::{Panel, Tile, TileBlocking, Tiling};
use crate::kernel::{A, B, C, Inputs, SimdKernels};
use crate::platform::LINE;
use crate::route::blocks::{TASKS_PER_THREAD, even_size, even_tiles};
use crate::route::loops::{self, Dim};
use crate::route::packing::Unit;
use crate::route::problem::Groups;
use crate::route::streams::{STREAMS, most_prefetched};
use crate::route::work::{Cost, Traffic, Work, keep_cheaper, units};

// A *slot* is the time in which the processor starts one multiply-add. The figures in slots are fitted to timings.

/// A multiply-add's result is ready after this many units of arithmetic, so smaller tiles leave slots idle.
const LATENCY: f64 = 4.0;
/// What a tile loses on each term: for each vector that it reads from the second-level cache, for each number that it
/// broadcasts, and for the loop itself.
const VECTOR_SLOTS: f64 = 0.2;
const BROADCAST_SLOTS: f64 = 0.05;
const LOOP_SLOTS: f64 = 0.3;
/// What reading in place loses: for a vector of `a`, whose lines are split, and for a tile's columns of `b`, depending
/// on whether they are contiguous along the sum for at least half a cache line.
const IN_PLACE_VECTOR: f64 = 1.2;
const IN_PLACE_RUNS: f64 = 0.3;
const IN_PLACE_SCATTERED: f64 = 1.5;
/// A line of `a` costs this share of others, since the kernel asks for it ahead.
const LINE_AHEAD: f64 = 0.45;
/// Where a row of `a` is longer than this many tiles, a tile's lines are too far apart to be fetched together.
const NEAR_TILES: usize = 4;

/// A cache in which addresses `period` bytes apart compete for `ways` places, and what a load loses beyond that.
struct Aliasing {
    period: isize,
    ways: usize,
    slots: f64,
}

/// The first and the second level, which have these periods on nearly all processors whatever their size.
const ALIASING: [Aliasing; 2] =
    [Aliasing { period: 4 << 10, ways: 8, slots: 1.0 }, Aliasing { period: 64 << 10, ways: 16, slots: 6.0 }];

/// What a load from `side` loses where strides that are large powers of two push its lines out of the caches.
fn aliasing_slots(dims: &[Dim], side: usize) -> f64 {
    let competing = |period: isize| {
        let shift = |dim: &Dim| period.trailing_zeros().saturating_sub(dim.stride[side].trailing_zeros());
        dims.iter().filter(|dim| dim.stride[side] != 0).map(|dim| (dim.len >> shift(dim)).max(1)).product::<usize>()
    };
    ALIASING.iter().filter(|cache| competing(cache.period) > cache.ways).map(|cache| cache.slots).sum()
}

/// Some vectors by some columns, covered with tiles.
struct Cover {
    /// The largest.
    tile: Tile,
    tiles: f64,
    /// For one term.
    slots: f64,
}

impl Cover {
    /// With tiles of at most `height` vectors.
    fn new(vectors: usize, columns: usize, height: usize, simd: &SimdKernels) -> Cover {
        let height = even_size(vectors, height);
        let tile = Tile { vectors: height, columns: even_size(columns, simd.most_columns(height)) };
        let (mut slots, mut tiles) = (0.0, 0.0);
        for down in even_tiles(vectors, tile.vectors) {
            for across in even_tiles(columns, tile.columns) {
                let (height, width, count) =
                    (down.size as f64, (across.size * simd.parts) as f64, (down.tiles * across.tiles) as f64);
                let busy = (height * width).max(height + width).max(LATENCY / units(simd.width()));
                slots += count * (busy + VECTOR_SLOTS * height + BROADCAST_SLOTS * width + LOOP_SLOTS);
                tiles += count;
            }
        }
        Cover { tile, tiles, slots }
    }
}

/// The iterations of each group of loops in a whole step.
#[derive(Clone, Copy)]
pub(super) struct Totals {
    pub batch: usize,
    pub rows: usize,
    pub columns: usize,
    pub depth: usize,
}

impl Totals {
    pub fn of(Groups { batch, rows, columns, depth }: &Groups) -> Totals {
        let [batch, rows, columns, depth] = [batch, rows, columns, depth].map(|dims| loops::count(dims));
        Totals { batch, rows, columns, depth }
    }
}

pub(super) struct Estimator<'a> {
    pub blocks: &'a TileBlocking,
    pub simd: &'a SimdKernels,
    pub traffic: Traffic<'a>,
    pub totals: Totals,
    pub threads: usize,
    pub shared: Option<Panel>,
    /// Where `c` is buffered, the work of copying all of it from there.
    pub copying: Option<Work>,
}

impl Estimator<'_> {
    /// The tasks that the rows are cut into, where each task packs all of its `b` again.
    fn row_parts(&self) -> usize {
        let others = self.blocks.batch.count.saturating_mul(self.blocks.columns.count);
        if others.is_multiple_of(self.threads) || others > TASKS_PER_THREAD * self.threads { 1 } else { self.threads }
    }

    /// How often each input is read. A packed block is kept until another replaces it.
    fn passes(&self, packs: Inputs<bool>) -> Inputs<f64> {
        let (TileBlocking { batch, rows, columns, depth }, threads) = (self.blocks, self.threads as f64);
        if let Some(panel) = self.shared {
            return Inputs { a: columns.count.div_ceil(panel.blocks) as f64, b: 1.0 };
        }
        let stays = rows.count == 1 && depth.count == 1;
        Inputs {
            a: if stays {
                (threads / self.totals.batch as f64).clamp(1.0, columns.count as f64)
            } else {
                columns.count as f64
            },
            b: match (depth.count > 1, packs.b) {
                (true, true) if self.copying.is_none() => self.row_parts() as f64,
                (true, _) => rows.count as f64,
                (false, _) => (threads / batch.count.saturating_mul(columns.count) as f64).max(1.0),
            },
        }
    }

    /// The waiting for an input that is read in place, and that neither the processor nor a prefetch brings in time.
    fn misses(&self, tile: Tile, packs: Inputs<bool>) -> Work {
        let (Estimator { blocks, simd, traffic, .. }, mut work) = (self, Work::default());
        // Each thread's first block is not fetched ahead, nor is one too large for that.
        let unfetched = |side: usize, count: usize| {
            let count = count as f64 * blocks.batch.count as f64 * blocks.depth.count as f64;
            let is_too_large = traffic.problem.bytes[side] / count > most_prefetched(traffic.caches) as f64;
            if is_too_large { 1.0 } else { (self.threads as f64 / count).min(1.0) }
        };
        if blocks.depth.len() > STREAMS {
            if !packs.a && loops::stretch(&[&blocks.rows.inner], A, simd.size) > NEAR_TILES * tile.vectors * simd.lanes
            {
                work += traffic.misses(A, unfetched(A, blocks.rows.count));
            }
            if !packs.b && loops::run(&blocks.depth.inner, B, simd.size) * simd.size < LINE {
                work += traffic.misses(B, unfetched(B, blocks.columns.count));
            }
        }
        work
    }

    /// The contiguous stretches of one tensor that `others` and the columns of one tile cover.
    fn tile_stretch(&self, tile: Tile, others: &[Dim], side: usize) -> usize {
        let columns = &self.blocks.columns.inner;
        let whole = (0..columns.len()).take_while(|&at| loops::count(&columns[..=at]) <= tile.columns).count();
        let part = columns.get(whole).map(|&dim| Dim { len: tile.columns / loops::count(&columns[..whole]), ..dim });
        loops::stretch(&[others, &columns[..whole], part.as_slice()], side, self.simd.size)
    }

    /// The passes over all three tensors.
    fn movement(&self, tiling: &Tiling, passes: Inputs<f64>) -> Work {
        let Estimator { blocks, traffic, .. } = self;
        let mut work = Work::default();
        if blocks.is_streamed(traffic.problem, tiling) {
            let [batch, rows, columns, depth] = blocks.inner();
            let dims = [batch, rows, columns, depth, blocks.depth.onward()];
            work += traffic.streams(A, &dims, passes.a);
            work += traffic.passes(B, &dims, passes.b);
        } else {
            work += traffic.passes(A, &blocks.inner(), passes.a);
            work += traffic.passes(B, &blocks.inner(), passes.b);
        }
        // With `b` packed, a task goes through all its rows for each block of the sum.
        let rounds = if tiling.pack.b.is_some() { blocks.depth.count as f64 } else { 1.0 };
        work += self.copying.unwrap_or_else(|| traffic.writes(&blocks.inner(), rounds));
        work
    }

    /// The best of these units, and of packing each input or not.
    pub fn cheapest(&self, units: impl IntoIterator<Item = Unit>) -> Option<(Tiling, Work)> {
        let mut cheapest = None;
        for unit in units {
            let is_in_place = unit.is_in_place(&self.blocks.rows, A, self.simd);
            let ways = [false, true].into_iter().flat_map(|b| [false, true].map(|a| Inputs { a, b }));
            let suits =
                |packs: &Inputs<bool>| if self.shared.is_some() { packs.a && packs.b } else { packs.a || is_in_place };
            for (tiling, work) in ways.filter(suits).map(|packs| self.estimate(unit, packs)) {
                keep_cheaper(&mut cheapest, work, self.simd, || tiling);
            }
        }
        cheapest
    }

    /// The busiest thread's work, when the inputs that `packs` names are packed.
    fn estimate(&self, unit: Unit, packs: Inputs<bool>) -> (Tiling, Work) {
        let Estimator { blocks, simd, traffic, totals, threads, shared, .. } = *self;
        let ([entries, rows, columns, depth], buffers_output) = (blocks.inner(), self.copying.is_some());
        let (vectors, width) = (blocks.rows.len() / unit.rows * unit.vectors, blocks.columns.len());
        // A tile's vectors are neighbours in `a`, so without packing it stays inside a unit.
        let span = if packs.a { vectors } else { unit.vectors };
        let covers = (1..=simd.tiles.len().min(span)).map(|height| Cover::new(span, width, height, simd));
        let Cover { tile, tiles, mut slots } =
            covers.min_by(|a, b| a.slots.total_cmp(&b.slots)).expect("there is a tile of one vector");
        let rows_per_task = if packs.b && blocks.depth.count > 1 && !buffers_output {
            blocks.rows.count.div_ceil(self.row_parts())
        } else {
            1
        };
        let mut tiling = Tiling { unit, tile, pack: Inputs::default(), buffers_output, rows_per_task, shared };

        let (batch, terms, rounds) = (totals.batch as f64, totals.depth as f64, blocks.depth.count as f64);
        let (row_blocks, column_blocks) =
            (totals.rows as f64 / blocks.rows.len() as f64, totals.columns as f64 / width as f64);
        let (spans, passes) = (batch * row_blocks * column_blocks * (vectors / span) as f64, self.passes(packs));
        let store = if buffers_output { Work::of(Cost::Stores, 1.0) } else { unit.store_work(rows, simd) };
        let mut work = store.times(spans * (span * width) as f64 * rounds);
        work[Cost::Stores] *= simd.parts as f64;
        work[Cost::Tiles] = spans * tiles * rounds;
        let batch_calls = blocks.batch.count as f64;
        work[Cost::Calls] = rounds * blocks.rows.count as f64 * blocks.columns.count as f64 * batch_calls;
        work += self.misses(tile, packs);

        let packings = Inputs::from_fn(|side| if traffic.problem.is_constant[side] { 0.0 } else { passes[side] });
        if packs.a {
            let (method, each) = unit.pack_work(rows, [depth, entries], A, simd);
            work += each.times(batch * row_blocks * vectors as f64 * terms * packings.a);
            work[Cost::Calls] += batch_calls * row_blocks * rounds * passes.a;
            tiling.pack.a = Some(method);
        } else {
            slots += (span * width.div_ceil(tile.columns)) as f64 * (IN_PLACE_VECTOR + aliasing_slots(depth, A));
            let elements = batch * totals.rows as f64 * terms * column_blocks;
            work += traffic.lines(loops::stretch(&[rows, depth], A, simd.size), elements).times(LINE_AHEAD);
        }
        if packs.b {
            let panel = tile.packed_columns(simd).min(width);
            let (method, each) =
                Unit::new(columns, columns.len(), simd.lanes).pack_work(columns, [depth, entries], B, simd);
            let vectors = width.div_ceil(panel) * panel.div_ceil(simd.lanes);
            work += each.times(batch * column_blocks * vectors as f64 * terms * packings.b);
            work[Cost::Calls] += batch_calls * column_blocks * rounds * passes.b;
            tiling.pack.b = Some(method);
        } else {
            slots += match loops::run(depth, B, simd.size) * simd.size >= LINE / 2 {
                true => tiles * (IN_PLACE_RUNS + aliasing_slots(&depth[1..], B)),
                false => tiles * (IN_PLACE_SCATTERED + aliasing_slots(depth, B)),
            };
            let elements = batch * totals.columns as f64 * terms * row_blocks;
            work += traffic.lines(self.tile_stretch(tile, depth, B), elements);
        }
        let stretch = if buffers_output { usize::MAX } else { self.tile_stretch(tile, rows, C) };
        work += traffic.lines(stretch, batch * totals.columns as f64 * totals.rows as f64 * rounds);
        work[Cost::Multiplies] = spans * slots * terms * units(simd.width());
        work += self.movement(&tiling, passes);

        let Some(panel) = shared else {
            // With one task for each thread, nothing makes up for a short last block.
            let tasks = blocks.tasks(rows_per_task);
            let whole_tasks = batch / blocks.batch.len() as f64 * row_blocks / rows_per_task as f64 * column_blocks;
            let uneven = if tasks <= threads { tasks as f64 / whole_tasks.max(1.0) } else { 1.0 };
            return (tiling, work.times(uneven).shared(tasks, threads));
        };
        let mut work = work.shared(blocks.rows.count * panel.blocks, threads);
        // The threads meet after packing a panel and after using it, and each reads it from the cache that they share.
        work[Cost::Forks] = 2.0 * batch * passes.a * rounds;
        work[Cost::CacheBytes] += traffic.problem.bytes[B];
        (tiling, work)
    }
}
