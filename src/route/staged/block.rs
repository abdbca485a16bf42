//! The block that is staged at a time.

use crate::kernel::{A, B, C};
use crate::route::choice::Context;
use crate::route::growth::{Need, grow_block};
use crate::route::loops::{self, Dim};
use crate::route::problem::Problem;
use crate::route::work::STRAGGLING;

/// The eighths of the second-level cache that a block's staged tensors may take. The route inside packs into the rest.
const BUFFER_EIGHTHS: usize = 3;
/// The bytes that could be moved in the time of a jump between contiguous stretches, and of starting a block.
const JUMP_BYTES: f64 = 192.0;
const START_BYTES: f64 = 8192.0;
/// Adding to a staged result in the cache costs this share of a pass over it in memory.
const CACHED_PASS: f64 = 0.25;

/// For each tensor, the bytes of a number in its buffer. `None` if it is not staged.
pub(in crate::route) type Buffered = [Option<usize>; 3];

/// The bytes that a block's buffers usually take.
pub(in crate::route) fn usual_room(context: &Context) -> usize {
    context.caches.second / 8 * BUFFER_EIGHTHS
}

fn need(problem: &Problem, block: &[Dim], buffered: Buffered, threads: f64) -> Need {
    let staged = buffered.map(|size| size.is_some());
    let blocks = |in_output: bool| -> f64 {
        let dims = block.iter().zip(&problem.dims).filter(|(dim, _)| (dim.stride[C] != 0) == in_output);
        dims.map(|(dim, whole)| whole.len.div_ceil(dim.len) as f64).product()
    };
    let (tasks, rounds) = (blocks(true), blocks(false));
    let (mut traffic, mut room) = (START_BYTES * rounds, 0.0);
    for side in [A, B, C] {
        let dims = block.iter().filter(|dim| dim.stride[side] != 0);
        let size = problem.stored_size(side);
        let bytes = dims.fold(buffered[side].unwrap_or(size) as f64, |bytes, dim| bytes * dim.len as f64);
        let stretch = (loops::stretch(&[block], side, size) * size) as f64;
        let passes = if side == C && staged[C] { 1.0 + CACHED_PASS * rounds } else { rounds };
        traffic += passes * bytes * (1.0 + JUMP_BYTES / stretch + f64::from(u8::from(staged[side])));
        room += if staged[side] { bytes } else { 0.0 };
    }
    Need { time: traffic * ((tasks / threads).ceil() + STRAGGLING * (threads - 1.0).min(1.0)), room }
}

/// The block with the least traffic whose buffers fit into so many bytes.
pub(super) fn staged_block(problem: &Problem, buffered: Buffered, room: usize, context: &Context) -> Vec<Dim> {
    let (most_room, threads) = (room.min(context.panel_bytes) as f64, context.threads.count() as f64);
    grow_block(&problem.dims, most_room, |block| need(problem, block, buffered, threads))
}
