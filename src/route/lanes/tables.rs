//! The offset tables of the lane route, for each variant of a block.
//!
//! A packed input holds, for each vector, every term, and for each term every row or column.

use super::blocking::{LaneBlocking, Lanes};
use crate::kernel::micro::{Factor, Vector};
use crate::kernel::{A, B, C, Footprint, Inputs, Line, SimdKernels, TermOffsets};
use crate::platform::memory::ALIGN;
use crate::route::blocks::Tiled;
use crate::route::choice::Context;
use crate::route::loops::{self, Dim};
use crate::route::packing::{PackDepth, PackRows, Rows, Strided};
use crate::route::problem::Problem;
use crate::route::streams::footprints;

/// The most vectors in a run, between which the next block is fetched.
const RUN: usize = 8;

pub(super) struct VectorTables {
    pub vectors: Vec<Vector>,
    /// Whether neighbouring vectors are joined, for the stream kernel.
    pub are_runs: bool,
    pub scatter: Vec<isize>,
    pub pack: Inputs<Option<PackRows>>,
}

pub(super) struct LaneDepthTables {
    pub terms: Vec<TermOffsets>,
    /// For each packed input, by the variant of its rows or columns.
    pub pack: Inputs<Vec<PackDepth>>,
}

pub(super) struct LaneTables {
    pub simd: &'static SimdKernels,
    pub blocks: LaneBlocking,
    pub lanes: Vec<VectorTables>,
    pub lines: Inputs<Vec<Tiled<Line>>>,
    pub depth: Vec<LaneDepthTables>,
    pub packed_bytes: Inputs<usize>,
    pub footprints: Inputs<Footprint>,
    pub factor: Factor,
    pub conjugate: Inputs<bool>,
}

/// Joins up to `most` vectors that are neighbours in every tensor.
fn runs(vectors: &[Vector], factor: Factor, most: usize, simd: &SimdKernels) -> Vec<Vector> {
    let follows = |first: &Vector, next: &Vector| {
        let adjacent = |side: usize| next.at[side] - first.at[side] == simd.width() as isize;
        let in_b = match factor {
            Factor::Vectors => adjacent(B),
            Factor::Nothing => true,
            Factor::Elements => next.at[B] == first.at[B],
        };
        first.lanes as usize == simd.lanes * simd.parts && adjacent(A) && in_b && adjacent(C)
    };
    let runs = vectors.chunk_by(follows).flat_map(|run| run.chunks(most));
    runs.map(|run| Vector { lanes: run.iter().map(|vector| vector.lanes).sum(), ..run[0] }).collect()
}

impl LaneTables {
    pub fn new(Lanes { blocks, unit, pack }: Lanes, problem: &Problem, context: &Context) -> LaneTables {
        let (simd, width) = (context.simd(), context.simd().width());
        let term_bytes = Inputs::from_fn(|side| blocks.lines[side].len() * width);
        let vector_bytes = term_bytes.map(|bytes| bytes * blocks.depth.len());
        let (factor, is_streamed) = (blocks.factor(problem, unit, simd), blocks.is_streamed(problem, pack));
        let mut packed_bytes = Inputs::<usize>::default();

        let lanes = blocks.lanes.variants(|dims| {
            let block = Rows::new(dims, loops::count(&dims[..unit.loops]), simd);
            let mut vectors = block.vectors.clone();
            let pack = Inputs::from_fn(|side| {
                let (method, place) = (pack[side]?, |vector: usize| (vector * vector_bytes[side]) as isize);
                vectors.iter_mut().enumerate().for_each(|(index, vector)| vector.at[side] = place(index));
                packed_bytes[side] =
                    packed_bytes[side].max((vectors.len() * vector_bytes[side]).next_multiple_of(ALIGN));
                Some(PackRows::new(&block, side, method, simd, place))
            });
            let scatter = block.scatter(simd);
            let are_runs = scatter.is_empty() && blocks.has_one_tile();
            if are_runs {
                vectors = runs(&vectors, factor, if is_streamed { usize::MAX } else { RUN }, simd);
            }
            VectorTables { vectors, are_runs, scatter, pack }
        });

        let tile = Inputs { a: simd.lane_tiles.len(), b: simd.lane_tiles[0].len() };
        let lines = Inputs::from_fn(|side| {
            blocks.lines[side].variants(|dims| {
                let mut lines = loops::lines(dims, side);
                if pack[side].is_some() {
                    lines.iter_mut().enumerate().for_each(|(index, line)| line.input = (index * width) as isize);
                }
                Tiled::new(lines, if problem.unary { 1 } else { tile[side] })
            })
        });

        let depth = blocks.depth.variants(|dims| {
            let mut terms = loops::terms(dims);
            for side in [A, B].into_iter().filter(|&side| pack[side].is_some()) {
                terms.iter_mut().enumerate().for_each(|(index, term)| term[side] = (index * term_bytes[side]) as isize);
            }
            let packing = |side: usize| {
                let inside = |own: &[Dim]| {
                    let groups = [Strided { dims: own, step: width }, Strided { dims, step: term_bytes[side] }];
                    PackDepth::new(&groups, side, simd.size)
                };
                pack[side].map_or_else(Vec::new, |_| blocks.lines[side].variants(inside))
            };
            LaneDepthTables { terms, pack: Inputs::from_fn(packing) }
        });

        let footprints = match is_streamed {
            true => Inputs::default(),
            false => footprints(problem, &context.caches, &blocks.inner(), blocks.is_read_in_order(pack)),
        };
        LaneTables { simd, blocks, lanes, lines, depth, packed_bytes, footprints, factor, conjugate: problem.conjugate }
    }
}
