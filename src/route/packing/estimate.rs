//! The ways to cut rows into vectors, and the work of packing and storing those.

use crate::kernel::micro::Method;
use crate::kernel::{C, SimdKernels};
use crate::route::blocks::Blocks;
use crate::route::loops::{self, Dim};
use crate::route::work::{Cost, RATES, Work};

/// A unit that fills no more than one lane in this many is not worth trying.
const EMPTIEST: usize = 4;
/// Without cheap masks, a partial load or store takes as long as this many whole ones.
const PARTIAL_ACCESS: f64 = 2.0;
/// What starting on a vector costs where it is gathered or scattered, in elements.
const PER_VECTOR: f64 = 2.0;
/// Elements this many bytes apart are each in a cache line of their own, with none fetched beside it...
const FAR_BYTES: isize = 256;
/// ...and cost this many times as much to scatter.
const FAR_SCATTER: f64 = 2.5;
/// What starting on a square costs where it is transposed, in shuffles.
const PER_SQUARE: usize = 4;

/// How a block's rows are cut into vectors: the first `loops` loops form a *unit*, and each unit starts a new vector.
/// Short units waste lanes; long ones make vectors that are not contiguous in memory.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Unit {
    pub loops: usize,
    pub rows: usize,
    pub vectors: usize,
}

impl Unit {
    pub fn new(rows: &[Dim], loops: usize, lanes: usize) -> Unit {
        let rows = loops::count(&rows[..loops]);
        Unit { loops, rows, vectors: rows.div_ceil(lanes) }
    }

    /// The units worth trying.
    pub fn choices(rows: &[Dim], lanes: usize) -> impl Iterator<Item = Unit> {
        let all = (rows.len().min(1)..=rows.len()).map(move |loops| Unit::new(rows, loops, lanes));
        all.filter(move |unit| EMPTIEST * unit.rows > lanes || unit.loops == rows.len())
    }

    /// Whether every vector is contiguous in one tensor.
    fn is_contiguous(&self, rows: &[Dim], side: usize, simd: &SimdKernels) -> bool {
        loops::run(&rows[..self.loops], side, simd.size) == self.rows
    }

    /// Whether that holds in every block, so that the tensor can be read or written in place.
    pub fn is_in_place(&self, blocks: &Blocks, side: usize, simd: &SimdKernels) -> bool {
        !blocks
            .variants(|rows| Unit::new(rows, self.loops, simd.lanes).is_contiguous(rows, side, simd))
            .contains(&false)
    }

    /// The work of writing one vector to `c`.
    pub fn store_work(&self, rows: &[Dim], simd: &SimdKernels) -> Work {
        let is_whole = simd.cheap_masks || self.rows.is_multiple_of(simd.lanes);
        let mut work = Work::of(Cost::Stores, if is_whole { 1.0 } else { PARTIAL_ACCESS });
        if !self.is_contiguous(rows, C, simd) {
            let is_far = rows[..self.loops].first().is_some_and(|dim| dim.stride[C] >= FAR_BYTES);
            work[Cost::Scatters] =
                PER_VECTOR + self.rows as f64 / self.vectors as f64 * if is_far { FAR_SCATTER } else { 1.0 };
        }
        work
    }

    /// The cheapest way to pack from one tensor, and its work for each vector and term.
    pub fn pack_work(&self, rows: &[Dim], depth: &[&[Dim]], side: usize, simd: &SimdKernels) -> (Method, Work) {
        let filled = self.rows as f64 / self.vectors as f64;
        let run = loops::run(&rows[..self.loops], side, simd.size);
        let copies = match run == self.rows || run.is_multiple_of(simd.lanes) {
            true => 1.0,
            false => (1.0 + filled / run as f64) * if simd.cheap_masks { 1.0 } else { PARTIAL_ACCESS },
        };
        let shuffles = |stretch: usize| {
            let square = simd.lanes * (simd.lanes.ilog2() as usize + 1) + PER_SQUARE;
            (square * stretch.div_ceil(simd.lanes)) as f64 / stretch as f64
        };
        let ways = [
            (Method::Copy, Cost::Copies, copies),
            (Method::AlongDepth, Cost::Shuffles, shuffles(loops::stretch(depth, side, simd.size))),
            (Method::AcrossPieces, Cost::Shuffles, shuffles(loops::stretch(&[&rows[self.loops..]], side, simd.size))),
            (Method::Gather, Cost::Gathers, filled + PER_VECTOR),
        ];
        let seconds = |&(_, cost, amount): &(Method, Cost, f64)| RATES[cost as usize] * amount;
        let (method, cost, amount) =
            ways.into_iter().fold(ways[0], |a, b| if seconds(&b) < seconds(&a) { b } else { a });
        (method, Work::of(cost, amount))
    }
}
