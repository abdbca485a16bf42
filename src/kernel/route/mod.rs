//! The routes. Each has a `Shape`, which is quick to make and estimates its work, and builds an operation with tables.

#[cfg(feature = "blas")]
pub(super) mod blas;
pub(super) mod lanes;
pub(super) mod split;
pub(super) mod staged;
pub(super) mod sums;
pub(super) mod tiles;

use super::dims::{A, B, Blocks, Cut, Dim};
use super::fetch::{Footprint, PAGE, STREAMS};
use super::problem::Problem;
use super::work::{CORE_CACHE, RATES, Work};

/// The most bytes of one tensor's block that are fetched ahead.
const FETCH_LIMIT: usize = 512 << 10;

/// Keeps in `best` whichever shape has less work.
fn keep_cheaper<S>(best: &mut Option<(S, Work)>, work: Work, shape: impl FnOnce() -> S) {
    if best.as_ref().is_none_or(|best| work.seconds(&RATES) < best.1.seconds(&RATES)) {
        *best = Some((shape(), work));
    }
}

/// Whether a tensor's innermost loop is among `dims`.
fn has_innermost(dims: &[Dim], side: usize, size: usize) -> bool {
    dims.iter().any(|dim| dim.stride[side].unsigned_abs() == size)
}

/// Cuts the summed loops into blocks of about `target` terms that are contiguous in both inputs as far as can be.
fn cut_depth(depth: &[Dim], problem: &Problem, target: usize) -> Blocks {
    let (larger, size) = (problem.larger(), problem.size);
    let lead = if has_innermost(depth, larger, size) || !has_innermost(depth, A + B - larger, size) {
        larger
    } else {
        A + B - larger
    };
    let mut cut = Cut::new(depth, lead);
    if has_innermost(depth, A + B - lead, size) {
        let line = (64 / size).max(1);
        cut = cut.grow(lead, target.isqrt().next_multiple_of(line), line).grow(A + B - lead, target, line * line);
    }
    cut.grow(lead, target, 16).blocks()
}

/// Cuts the summed loops so that a block's terms are `streams` places in `side`, each continued by the next block.
fn deal_depth(depth: &[Dim], side: usize, streams: usize) -> Blocks {
    Cut::new(depth, side).grow(side, streams, 1).dealt()
}

/// Whether the processor fetches `side` by itself as blocks of these rows go through the sum: in few and long streams.
fn is_followed(problem: &Problem, side: usize, rows: &Blocks, depth: &Blocks) -> bool {
    let stretch = super::dims::stretch(&[&rows.inner, &depth.inner, depth.onward()], side, problem.size);
    depth.len() <= STREAMS && depth.count > 1 && stretch.saturating_mul(problem.size) >= PAGE
}

/// The footprint of a block in each input, where fetching it ahead would help. Stores do not wait for memory.
fn footprints(problem: &Problem, block: &[&[Dim]], in_order: bool) -> [Footprint; 2] {
    [A, B].map(|side| {
        let in_side = block.iter().copied().flatten().filter(|dim| dim.stride[side] != 0);
        let bytes = in_side.fold(problem.size, |bytes, dim| bytes.saturating_mul(dim.len));
        let helps =
            problem.footprint(side) > CORE_CACHE && problem.bytes[side] > CORE_CACHE / 8.0 && bytes <= FETCH_LIMIT;
        if helps { Footprint::new(block, side, problem.size, in_order) } else { Footprint::default() }
    })
}

/// The offsets of every iteration in two of the tensors.
fn table(dims: &[Dim], sides: [usize; 2]) -> Vec<[isize; 2]> {
    super::dims::offsets(dims).iter().map(|at| sides.map(|side| at[side])).collect()
}

/// A table cut into tiles of two neighbouring sizes.
struct Tiled<T> {
    items: Vec<T>,
    /// The larger size, and how many items are in tiles of it. They come first.
    larger: usize,
    boundary: usize,
}

impl<T> Tiled<T> {
    fn new(items: Vec<T>, most: usize) -> Tiled<T> {
        let [(larger, tiles), _] = super::dims::even_groups(items.len(), most);
        Tiled { items, larger, boundary: larger * tiles }
    }

    /// Each size in use, with its items.
    #[inline(always)]
    fn classes(&self) -> impl Iterator<Item = (usize, &[T])> {
        let (first, second) = self.items.split_at(self.boundary);
        [(self.larger, first), (self.larger - 1, second)].into_iter().take(1 + usize::from(!second.is_empty()))
    }

    fn tiles(&self) -> usize {
        self.classes().map(|(size, items)| items.len() / size).sum()
    }

    fn table_bytes(&self) -> usize {
        size_of_val(&self.items[..])
    }
}
