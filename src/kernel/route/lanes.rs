//! The lane route: vectors run along loops that `a`, `b` and `c` all have. It serves elementwise products, long
//! batches of small matrices, the permutations and sums of one operand, and a vector times a matrix, which is a
//! weighted sum of its rows.

use super::{Tiled, cut_depth, deal_depth, footprints, has_innermost, is_followed, keep_cheaper, table};
use crate::kernel::choice::Context;
use crate::kernel::dims::{self, A, B, Blocks, C, Cut, Dim, even_groups, share, split};
use crate::kernel::fetch::{Fetch, Footprint, STREAMS};
use crate::kernel::memory::ALIGN;
use crate::kernel::micro::lanes::{BY_ELEMENTS, BY_NOTHING, BY_VECTORS};
use crate::kernel::micro::pack::Method;
use crate::kernel::micro::{LaneCall, Pointers, Scale, Store, Vector};
use crate::kernel::packing::{PackDepth, PackRows, Rows, Unit};
use crate::kernel::problem::{Groups, Problem};
use crate::kernel::table::Tuned;
use crate::kernel::team::Tasks;
use crate::kernel::work::{CORE_CACHE, Term, Work};

/// The bytes that one block touches.
const BLOCK_BYTES: usize = 64 << 10;
/// The most rows, columns or terms in a block.
const SIDE: usize = 16;

/// The most lanes in a block of a sum that is read as streams.
const STREAMED_LANES: usize = 2048;
/// The most vectors in a run, between which the next block is fetched.
const RUN: usize = 8;

/// The groups of loops, as indices into [`Shape::blocks`]. Rows belong to `a` and columns to `b`.
const ROWS: usize = A;
const COLUMNS: usize = B;
const LANES: usize = 2;
const DEPTH: usize = 3;

#[derive(Clone)]
pub(in crate::kernel) struct Shape {
    blocks: [Blocks; 4],
    unit: Unit,
    pack: [Option<Method>; 2],
}

impl Shape {
    /// The cheapest way to run `problem`, whose larger input is `a`.
    pub fn new(problem: &Problem, tuned: &Tuned, context: &Context) -> Option<(Shape, Work)> {
        let mut groups = problem.groups();
        if problem.unary {
            groups.batch = std::mem::take(&mut groups.rows);
        }
        let mut best = None;
        if !groups.batch.is_empty() {
            let depth = cut_depth(&groups.depth, problem, 2 * SIDE);
            best = Shape::with_depth(problem, &groups, depth, None, tuned, context);
        }
        // A long sum of whole rows is best read as a few streams, while the rows of `c` wait in the cache.
        let streams = if problem.unary || has_innermost(&groups.rows, A, tuned.size) { STREAMS } else { STREAMS / 2 };
        if groups.columns.is_empty() && dims::count(&groups.depth) > streams && problem.bytes[A] > CORE_CACHE {
            groups.batch.append(&mut groups.rows);
            if has_innermost(&groups.batch, A, tuned.size) {
                let depth = deal_depth(&groups.depth, A, streams);
                let (shape, work) = Shape::with_depth(problem, &groups, depth, Some(STREAMED_LANES), tuned, context)?;
                keep_cheaper(&mut best, work, || shape);
            }
        }
        best
    }

    /// With blocks of about so many `lanes`, or else of about [`BLOCK_BYTES`].
    fn with_depth(
        problem: &Problem,
        groups: &Groups,
        depth: Blocks,
        lanes: Option<usize>,
        tuned: &Tuned,
        context: &Context,
    ) -> Option<(Shape, Work)> {
        let rows = Cut::new(&groups.rows, A).grow(A, SIDE, 1).blocks();
        let columns = Cut::new(&groups.columns, B).grow(B, SIDE, 1).blocks();

        let (m, n, k) = (rows.len(), columns.len(), depth.len());
        // Tables are as large as the block that they describe, so only many blocks repay long ones.
        let longest = (dims::count(&groups.batch) / 32).clamp(2048, 8192);
        let bytes = if m * n * k == 1 { 2 * BLOCK_BYTES } else { BLOCK_BYTES };
        let wanted = lanes.unwrap_or((bytes / tuned.size / (m * k + k * n + m * n)).clamp(2 * tuned.lanes, longest));
        let parts = if rows.count.saturating_mul(columns.count) >= 8 * context.threads { 1 } else { context.threads };
        let target = share(dims::count(&groups.batch), wanted, parts, tuned.lanes);

        let (mut best, mut tried) = (None, Vec::new());
        for lead in [C, A] {
            let order = dims::sorted(&groups.batch, lead);
            if tried == order {
                break;
            }
            // A block covers whole cache lines of every tensor whose innermost loop is among the lanes.
            let innermost = |side: usize| order.iter().position(|dim| dim.stride[side].unsigned_abs() == tuned.size);
            let mut cut = Cut::new(&order, lead);
            for other in [A, B, C] {
                if has_innermost(&order, other, tuned.size) && innermost(other) != innermost(lead) {
                    let own = target.isqrt().next_multiple_of(tuned.lanes);
                    cut = cut.grow(lead, own, tuned.lanes);
                    let across = cut.len() * tuned.lanes;
                    cut = cut.grow(other, target.max(across), across);
                }
            }
            let blocks = [rows.clone(), columns.clone(), cut.grow(lead, target, tuned.lanes).blocks(), depth.clone()];
            for unit in Unit::choices(&blocks[LANES].inner, tuned.lanes) {
                let (pack, work) = estimate(problem, &blocks, unit, tuned);
                keep_cheaper(&mut best, work.shared(tasks(&blocks), context.threads), || Shape {
                    blocks: blocks.clone(),
                    unit,
                    pack,
                });
            }
            tried = order;
        }
        best
    }

    pub fn build(self, problem: &Problem, tuned: &'static Tuned) -> Lanes {
        let Shape { blocks, unit, pack } = self;
        // A packed input holds, for each vector, every term, and for each term every row or column.
        let (terms, width) = (blocks[DEPTH].len(), tuned.width());
        let vector_bytes = [A, B].map(|side| blocks[side].len() * terms * width);
        let (by, streamed) = (factors(problem, &blocks, unit, tuned), is_streamed(problem, &blocks, pack));
        let mut packed = [0; 2];
        let lanes = blocks[LANES].variants(|loops| {
            let block = Rows::new(loops, dims::count(&loops[..unit.loops]), tuned);
            let mut vectors = block.vectors.clone();
            let pack = [A, B].map(|side| {
                let (method, place) = (pack[side]?, |vector: usize| (vector * vector_bytes[side]) as isize);
                vectors.iter_mut().enumerate().for_each(|(index, vector)| vector.at[side] = place(index));
                packed[side] = packed[side].max((vectors.len() * vector_bytes[side]).next_multiple_of(ALIGN));
                Some(PackRows::new(&block, side, method, tuned, place))
            });
            let scatter = block.scatter(tuned);
            let are_runs = scatter.is_empty() && has_one_tile(&blocks);
            if are_runs {
                vectors = runs(&vectors, by, if streamed { usize::MAX } else { RUN }, tuned);
            }
            LaneTables { vectors, are_runs, scatter, pack }
        });
        let tile = if problem.unary { [1, 1] } else { [tuned.lane_tiles.len(), tuned.lane_tiles[0].len()] };
        let sides = [A, B].map(|side| {
            blocks[side].variants(|loops| {
                let mut items = table(loops, [side, C]);
                if pack[side].is_some() {
                    items.iter_mut().enumerate().for_each(|(index, item)| item[0] = (index * width) as isize);
                }
                Tiled::new(items, tile[side])
            })
        });
        let depth = blocks[DEPTH].variants(|loops| {
            let mut terms = table(loops, [A, B]);
            for side in [A, B].into_iter().filter(|&side| pack[side].is_some()) {
                let step = blocks[side].len() * width;
                terms.iter_mut().enumerate().for_each(|(index, term)| term[side] = (index * step) as isize);
            }
            let packing = |side: usize| {
                let inside = |own: &[Dim]| {
                    PackDepth::new(&[(own, width), (loops, blocks[side].len() * width)], side, tuned.size)
                };
                pack[side].map_or_else(Vec::new, |_| blocks[side].variants(inside))
            };
            DepthTables { terms, pack: [A, B].map(packing) }
        });
        let in_order = pack == [None; 2] && has_one_tile(&blocks);
        let footprints = match streamed {
            true => Default::default(),
            false => footprints(problem, &blocks.each_ref().map(|blocks| &blocks.inner[..]), in_order),
        };
        Lanes { tuned, blocks, lanes, sides, depth, packed, footprints, by, conjugate: problem.conjugate }
    }
}

/// What the vectors of `a` are multiplied by. Only the stream kernel takes single elements of `b`.
fn factors(problem: &Problem, blocks: &[Blocks; 4], unit: Unit, tuned: &Tuned) -> usize {
    let is_scaled = blocks[LANES].inner[..unit.loops].iter().all(|dim| dim.stride[B] == 0);
    match problem.unary {
        true => BY_NOTHING,
        false if is_scaled && has_one_tile(blocks) && is_in_place(&blocks[LANES], unit, C, tuned) => BY_ELEMENTS,
        false => BY_VECTORS,
    }
}

/// Whether a block has one row and one column.
fn has_one_tile(blocks: &[Blocks; 4]) -> bool {
    blocks[ROWS].len() * blocks[COLUMNS].len() == 1
}

/// Whether every vector of every block is contiguous in `side`.
fn is_in_place(lanes: &Blocks, unit: Unit, side: usize, tuned: &Tuned) -> bool {
    !lanes
        .variants(|loops| Unit::new(loops, unit.loops, tuned.lanes).is_contiguous(loops, side, tuned))
        .contains(&false)
}

/// Joins up to `most` vectors that are neighbours in every tensor.
fn runs(vectors: &[Vector], by: usize, most: usize, tuned: &Tuned) -> Vec<Vector> {
    let follows = |first: &Vector, next: &Vector| {
        let adjacent = |side: usize| next.at[side] - first.at[side] == tuned.width() as isize;
        let in_b = if by == BY_VECTORS { adjacent(B) } else { by == BY_NOTHING || next.at[B] == first.at[B] };
        first.lanes as usize == tuned.lanes * tuned.parts && adjacent(A) && in_b && adjacent(C)
    };
    let runs = vectors.chunk_by(follows).flat_map(|run| run.chunks(most));
    runs.map(|run| Vector { lanes: run.iter().map(|vector| vector.lanes).sum(), ..run[0] }).collect()
}

/// Whether the inputs are read in place, as streams that go on from block to block of the sum.
fn is_streamed(problem: &Problem, blocks: &[Blocks; 4], pack: [Option<Method>; 2]) -> bool {
    pack == [None; 2] && has_one_tile(blocks) && is_followed(problem, A, &blocks[LANES], &blocks[DEPTH])
}

fn tasks(blocks: &[Blocks; 4]) -> usize {
    blocks[..DEPTH].iter().fold(1, |tasks, blocks| tasks.saturating_mul(blocks.count))
}

fn estimate(problem: &Problem, blocks: &[Blocks; 4], unit: Unit, tuned: &Tuned) -> ([Option<Method>; 2], Work) {
    let inner = blocks.each_ref().map(|blocks| &blocks.inner[..]);
    let [m, n, lanes, k] = blocks.each_ref().map(Blocks::len);
    let vectors = lanes / unit.rows * unit.vectors;
    let mut work = unit.store_work(inner[LANES], tuned).times((vectors * m * n) as f64);
    for (height, down) in even_groups(m, tuned.lane_tiles.len()) {
        for (width, across) in even_groups(n, tuned.lane_tiles[0].len()) {
            let tiles = (vectors * down * across) as f64;
            let slots = (height * width * tuned.parts * tuned.parts).max(2 * (height + width)).max(3);
            work[Term::LaneMultiplies] += tiles * (k * slots) as f64 * tuned.width().max(32) as f64 / 64.0;
            work[Term::Tiles] += tiles * 0.1 * (height + width) as f64;
        }
    }
    work[Term::Calls] = 2.0;
    let by = factors(problem, blocks, unit, tuned);
    let pack = [A, B].map(|side| {
        if (side == B && by != BY_VECTORS) || is_in_place(&blocks[LANES], unit, side, tuned) {
            return None;
        }
        let (method, each) = unit.pack_work(inner[LANES], &[inner[side], inner[DEPTH]], side, tuned);
        work += each.times((vectors * blocks[side].len() * k) as f64);
        work[Term::Calls] += 1.0;
        Some(method)
    });
    let mut work = work.times(problem.terms() / (m * n * lanes * k) as f64);
    for (side, passes) in [(A, blocks[COLUMNS].count), (B, blocks[ROWS].count), (C, 1)] {
        if side != C && is_streamed(problem, blocks, pack) {
            work.add_streams(problem, side, &[inner[LANES], inner[DEPTH], blocks[DEPTH].onward()], passes as f64);
        } else {
            work.add_traffic(problem, side, &inner, passes as f64);
        }
    }
    (pack, work)
}

struct LaneTables {
    vectors: Vec<Vector>,
    /// Whether neighbouring vectors are joined, for the stream kernel.
    are_runs: bool,
    scatter: Vec<isize>,
    pack: [Option<PackRows>; 2],
}

struct DepthTables {
    terms: Vec<[isize; 2]>,
    /// For each packed input, by the variant of its rows or columns.
    pack: [Vec<PackDepth>; 2],
}

pub(in crate::kernel) struct Lanes {
    tuned: &'static Tuned,
    blocks: [Blocks; 4],
    lanes: Vec<LaneTables>,
    sides: [Vec<Tiled<[isize; 2]>>; 2],
    depth: Vec<DepthTables>,
    /// The bytes of packed `a` and `b`.
    packed: [usize; 2],
    footprints: [Footprint; 2],
    /// What the vectors of `a` are multiplied by.
    by: usize,
    conjugate: [bool; 2],
}

impl Lanes {
    pub fn tasks(&self) -> usize {
        tasks(&self.blocks)
    }

    pub fn scratch_bytes(&self) -> usize {
        self.packed[A] + self.packed[B]
    }

    pub fn table_bytes(&self) -> usize {
        let lanes = self.lanes.iter().map(|lanes| {
            let packing: usize = lanes.pack.iter().flatten().map(PackRows::table_bytes).sum();
            size_of_val(&lanes.vectors[..]) + size_of_val(&lanes.scatter[..]) + packing
        });
        let depth = self.depth.iter().flat_map(|depth| depth.pack.iter().flatten().map(PackDepth::table_bytes));
        lanes.chain(depth).chain(self.footprints.iter().map(Footprint::table_bytes)).sum()
    }

    /// The terms that the tables ask the kernels for.
    pub fn terms(&self) -> f64 {
        let lanes = |variant: usize| {
            self.lanes[variant].vectors.iter().map(|vector| vector.lanes as usize / self.tuned.parts).sum()
        };
        let [m, n] = [A, B].map(|side| self.blocks[side].total(|variant| self.sides[side][variant].items.len()));
        m * n * self.blocks[LANES].total(lanes) * self.blocks[DEPTH].total(|variant| self.depth[variant].terms.len())
    }

    #[inline(always)]
    fn block(&self, task: usize, depth: usize) -> (dims::Offsets, [usize; 4]) {
        let (outer, rows) = split(task, self.blocks[ROWS].count);
        let (lanes, columns) = split(outer, self.blocks[COLUMNS].count);
        let parts: [_; 4] =
            std::array::from_fn(|group| self.blocks[group].locate([rows, columns, lanes, depth][group]));
        (parts.iter().fold([0; 3], |at, part| dims::plus(at, 1, part.0)), parts.map(|part| part.1))
    }

    /// # Safety
    /// `at` must hold the problem's tensors, and `scratch` this thread's own [`Lanes::scratch_bytes`].
    pub unsafe fn run(&self, start: Pointers, scale: Scale, scratch: *mut u8, tasks: &mut Tasks) {
        let (mut held, rounds) = ([None; 2], self.blocks[DEPTH].count);
        let fetches = self.footprints.iter().any(|footprint| footprint.lines() > 0);
        while let Some(task) = tasks.next() {
            for round in 0..rounds {
                let (offsets, variants) = self.block(task, round);
                let (lanes, depth) = (&self.lanes[variants[LANES]], &self.depth[variants[DEPTH]]);
                let [rows, columns] = [A, B].map(|side| &self.sides[side][variants[side]]);
                let mut at = start.offset(offsets);
                for (side, buffer) in [(A, scratch), (B, scratch.add(self.packed[A]))] {
                    if let Some(pack) = &lanes.pack[side] {
                        let key = Some((at.0[side], variants[side], variants[LANES], variants[DEPTH]));
                        if std::mem::replace(&mut held[side], key) != key {
                            pack.pack(&depth.pack[side][variants[side]], at.0[side], buffer, self.tuned);
                        }
                        at.0[side] = buffer;
                    }
                }
                let next = if round + 1 < rounds { (task, round + 1) } else { (task + 1, 0) };
                let fetch = &match fetches && next.0 < tasks.end() {
                    true => {
                        let (next, tiles) = (self.block(next.0, next.1).0, rows.tiles() * columns.tiles());
                        Fetch::new(&self.footprints, start, [offsets, next], tiles, lanes.vectors.len())
                    }
                    false => Fetch::nothing(),
                };
                let store = Store { scale: scale.for_block(round), scatter: &lanes.scatter, finish: self.tuned.finish };
                for (width, columns) in columns.classes() {
                    for (height, rows) in rows.classes() {
                        let kernel = match (lanes.are_runs, self.by) {
                            (true, by) => self.tuned.streams[by],
                            (false, BY_NOTHING) => self.tuned.lane_sum,
                            (false, _) => self.tuned.lane_tiles[height - 1][width - 1],
                        };
                        let (vectors, depth) = (&lanes.vectors[..], &depth.terms[..]);
                        kernel(&LaneCall {
                            at,
                            vectors,
                            rows,
                            columns,
                            depth,
                            conjugate: self.conjugate,
                            store,
                            fetch,
                        });
                    }
                }
            }
        }
    }
}
