//! The block that is staged at a time.

use crate::kernel::{A, B, C};
use crate::route::choice::Context;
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
/// The growth in room that even a loop is charged which takes none, so that its gain stays finite.
const LEAST_GROWTH: f64 = 0.05;
/// The most loops that end in a shorter block. Each doubles the tables.
const MOST_RAGGED: usize = 3;
/// Longer parts of a loop are multiples of this, which fills vectors.
const QUANTUM: usize = 4;

/// The next length to try for a block's part of a loop: two to three times as much, and a divisor if there is one.
fn longer(take: usize, len: usize) -> usize {
    let even = || len.div_ceil(len / (2 * take)).next_multiple_of(if take < QUANTUM { 1 } else { QUANTUM }).min(len);
    if len <= 3 * take {
        len
    } else {
        (2 * take..=3 * take).find(|&next| len.is_multiple_of(next)).unwrap_or_else(even)
    }
}

/// What blocks of one shape take.
struct Need {
    /// The busiest thread's traffic, in bytes.
    traffic: f64,
    /// The bytes of the buffers.
    room: f64,
}

fn need(problem: &Problem, block: &[Dim], staged: [bool; 3], threads: f64) -> Need {
    let blocks = |in_output: bool| -> f64 {
        let dims = block.iter().zip(&problem.dims).filter(|(dim, _)| (dim.stride[C] != 0) == in_output);
        dims.map(|(dim, whole)| whole.len.div_ceil(dim.len) as f64).product()
    };
    let (tasks, rounds) = (blocks(true), blocks(false));
    let (mut traffic, mut room) = (START_BYTES * rounds, 0.0);
    for side in [A, B, C] {
        let dims = block.iter().filter(|dim| dim.stride[side] != 0);
        let bytes = dims.fold(problem.size as f64, |bytes, dim| bytes * dim.len as f64);
        let stretch = (loops::stretch(&[block], side, problem.size) * problem.size) as f64;
        let passes = if side == C && staged[C] { 1.0 + CACHED_PASS * rounds } else { rounds };
        traffic += passes * bytes * (1.0 + JUMP_BYTES / stretch + f64::from(u8::from(staged[side])));
        room += if staged[side] { bytes } else { 0.0 };
    }
    Need { traffic: traffic * ((tasks / threads).ceil() + STRAGGLING * (threads - 1.0).min(1.0)), room }
}

/// Grows a block by whichever loop saves most traffic for the room that it takes, until the buffers are full.
pub(super) fn grow_block(problem: &Problem, staged: [bool; 3], context: &Context) -> Vec<Dim> {
    let (whole, threads) = (&problem.dims, context.threads.count() as f64);
    let most_room = (context.caches.second / 8 * BUFFER_EIGHTHS).min(context.panel_bytes) as f64;
    let mut block: Vec<Dim> = whole.iter().map(|&dim| Dim { len: 1, ..dim }).collect();
    loop {
        let (now, mut best, mut best_gain) = (need(problem, &block, staged, threads), None, 0.0);
        for at in 0..block.len() {
            let (take, next) = (block[at].len, longer(block[at].len, whole[at].len));
            block[at].len = next;
            let grown = need(problem, &block, staged, threads);
            let ragged = block.iter().zip(whole).filter(|(dim, whole)| !whole.len.is_multiple_of(dim.len)).count();
            let gain = (now.traffic / grown.traffic).ln() / (LEAST_GROWTH + (grown.room / now.room).ln());
            if grown.room <= most_room && ragged <= MOST_RAGGED && gain > best_gain {
                (best, best_gain) = (Some((at, next)), gain);
            }
            block[at].len = take;
        }
        let Some((at, next)) = best else { return block };
        block[at].len = next;
    }
}
