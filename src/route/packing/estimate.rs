//! The ways to cut rows into vectors, and the work of packing and storing those.

use crate::kernel::micro::Method;
use crate::kernel::{C, SimdKernels};
use crate::platform::LINE;
use crate::route::blocks::Blocks;
use crate::route::loops::{self, Dim};
use crate::route::work::{Cost, RATES, Work};

/// A unit that fills no more than one lane in this many is not worth trying.
const EMPTIEST: usize = 4;
/// Without cheap masks, a partial load takes as long as this many whole ones more.
const PARTIAL_LOAD: f64 = 1.0;
/// A tile with a partial vector is stored the slow way, which is like this many partial stores for each column.
const PARTIAL_STORES: f64 = 2.0;
/// What starting on a vector costs where it is scattered, in elements.
const PER_VECTOR: f64 = 2.0;
/// Elements this many bytes apart are each in a cache line of their own, with none fetched beside it...
const FAR_BYTES: isize = 256;
/// ...and cost this many times as much to scatter.
const FAR_SCATTER: f64 = 2.5;
/// What starting on a square costs where it is transposed, in shuffles.
const PER_SQUARE: f64 = 4.0;
/// Starting on a piece costs as much as finding the sources of this many more lanes...
const PER_PIECE: f64 = 2.0;
/// ...and finding one as much as gathering this many elements.
const PER_SOURCE: f64 = 1.6;
/// What a gathered vector costs besides its elements.
const PER_GATHER: f64 = 1.0;
/// Copying takes up to this many terms of a piece at a time.
const COPIED_TOGETHER: f64 = 4.0;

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
        let mut work = Work::of(Cost::Stores, 1.0);
        work[Cost::Scatters] = if is_whole { 0.0 } else { (PARTIAL_STORES / self.vectors as f64).min(1.0) };
        if !self.is_contiguous(rows, C, simd) {
            let is_far = rows[..self.loops].first().is_some_and(|dim| dim.stride[C] >= FAR_BYTES);
            work[Cost::Scatters] +=
                PER_VECTOR + self.rows as f64 / self.vectors as f64 * if is_far { FAR_SCATTER } else { 1.0 };
        }
        work
    }

    /// The cheapest way to pack from one tensor, and its work for each vector and term. `depth` is the loops of the terms,
    /// in two groups.
    pub fn pack_work(&self, rows: &[Dim], depth: [&[Dim]; 2], side: usize, simd: &SimdKernels) -> (Method, Work) {
        let (lanes, size) = (simd.lanes as f64, simd.size);
        let terms: f64 = depth.iter().map(|dims| loops::count(dims) as f64).product();
        // For a piece that is found anew after so many terms.
        let finding = |terms: f64| PER_SOURCE * (lanes + PER_PIECE) / terms;
        let gathering = |terms: f64| Packing { gathers: lanes + PER_GATHER + finding(terms), ..Packing::default() };
        let transposing = |stretch: usize, terms: f64| {
            let short = if stretch < simd.lanes { lanes } else { 0.0 };
            let square = lanes * f64::from(simd.lanes.ilog2() + 1) + short + PER_SQUARE;
            let shuffles = square * stretch.div_ceil(simd.lanes) as f64 / stretch as f64;
            Packing { shuffles, gathers: finding(terms), copies: 0.0 }
        };

        // The vectors that span a break in the source are gathered among the copies.
        let (run, together) = (loops::run(&rows[..self.loops], side, size), terms.min(COPIED_TOGETHER));
        let is_unbroken = run == self.rows || run.is_multiple_of(simd.lanes);
        let broken = if is_unbroken { 0.0 } else { ((lanes - 1.0) / run as f64).min(1.0) };
        let is_whole = simd.cheap_masks || self.rows.is_multiple_of(simd.lanes);
        let partial = if is_whole { 0.0 } else { PARTIAL_LOAD / self.vectors as f64 };
        let copying = Packing {
            copies: (1.0 - broken) * (1.0 + partial + 1.0 / together),
            gathers: broken * gathering(together).gathers,
            shuffles: 0.0,
        };

        let across = loops::stretch(&[&rows[self.loops..]], side, size);
        let ways = [
            (Method::Copy, copying),
            (Method::AlongDepth, transposing(loops::stretch(&depth, side, size), terms)),
            (Method::AcrossPieces, transposing(across, terms * across.min(simd.lanes) as f64 / 2.0)),
            (Method::Gather, gathering(terms)),
        ];
        let (method, Packing { copies, shuffles, gathers }) =
            ways.into_iter().fold(ways[0], |best, way| if way.1.seconds() < best.1.seconds() { way } else { best });
        let mut work = Work::of(Cost::Copies, copies);
        (work[Cost::Shuffles], work[Cost::Gathers]) = (shuffles, gathers);
        let stretch = (loops::stretch(&[rows, depth[0], depth[1]], side, size) * size) as f64;
        let bytes = (self.rows * size) as f64 / self.vectors as f64;
        work[Cost::SparseLines] = bytes * (1.0 / stretch - 1.0 / LINE as f64).max(0.0);
        (method, work)
    }
}

/// The work of one way to pack.
#[derive(Clone, Copy, Default)]
struct Packing {
    copies: f64,
    shuffles: f64,
    gathers: f64,
}

impl Packing {
    fn seconds(&self) -> f64 {
        let rate = |cost: Cost| RATES[cost as usize];
        self.copies * rate(Cost::Copies) + self.shuffles * rate(Cost::Shuffles) + self.gathers * rate(Cost::Gathers)
    }
}
