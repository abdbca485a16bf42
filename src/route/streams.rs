//! What the processor fetches by itself, and what must be requested ahead.

use super::blocks::Blocks;
use super::loops::{self, Dim};
use super::problem::Problem;
use super::work::core_bytes;
use crate::kernel::{Footprint, Inputs};
use crate::platform::{Caches, LINE, PAGE};

/// The contiguous streams that a processor's own prefetcher can follow.
pub(super) const STREAMS: usize = 8;
/// The most stretches that a footprint lists, which bounds its table.
const MOST_STRETCHES: usize = 4096;
/// A tensor below this share of what stays near a core is soon there by itself.
const SMALL_SHARE: f64 = 1.0 / 8.0;

/// The most bytes of one tensor's block that are fetched ahead. More would push out the block in use.
pub(super) fn most_prefetched(caches: &Caches) -> usize {
    caches.second
}

/// Whether the processor fetches `side` by itself as blocks of these rows go through the sum: in few and long streams.
pub(super) fn is_followed(problem: &Problem, side: usize, rows: &Blocks, depth: &Blocks) -> bool {
    let stretch = loops::stretch(&[&rows.inner, &depth.inner, depth.onward()], side, problem.size);
    depth.len() <= STREAMS && depth.count > 1 && stretch.saturating_mul(problem.size) >= PAGE
}

/// The footprint in `side` of a block. It is empty if the stretches are too many, or if they are read `in_order` and
/// are so few and long that the processor follows them itself.
fn footprint(block: &[&[Dim]], side: usize, size: usize, in_order: bool) -> Footprint {
    let mut dims: Vec<Dim> = block.concat();
    dims.retain(|dim| dim.stride[side] != 0);
    let (mut dims, mut bytes) = (loops::sorted(&dims, side), size);
    while let Some(dim) = dims.first().filter(|dim| (1..=bytes.max(LINE) as isize).contains(&dim.stride[side])) {
        bytes += (dim.len - 1) * dim.stride[side] as usize;
        dims.remove(0);
    }
    let stretches = loops::count(&dims);
    if stretches > MOST_STRETCHES || (in_order && bytes >= PAGE && stretches <= STREAMS) {
        return Footprint::default();
    }
    // An array starts anywhere in a line, so a stretch may reach into one more.
    Footprint {
        starts: loops::offsets(&dims).iter().map(|at| at[side]).collect(),
        lines_each: bytes.div_ceil(LINE) + 1,
    }
}

/// The footprint of a block in each input, where fetching it ahead would help. Stores do not wait for memory.
pub(super) fn footprints(problem: &Problem, caches: &Caches, block: &[&[Dim]], in_order: bool) -> Inputs<Footprint> {
    Inputs::from_fn(|side| {
        let in_side = block.iter().copied().flatten().filter(|dim| dim.stride[side] != 0);
        let (bytes, near) =
            (in_side.fold(problem.size, |bytes, dim| bytes.saturating_mul(dim.len)), core_bytes(caches));
        let helps = problem.reuse_distance(side) > near
            && problem.bytes[side] > SMALL_SHARE * near
            && bytes <= most_prefetched(caches);
        if helps { footprint(block, side, problem.size, in_order) } else { Footprint::default() }
    })
}
