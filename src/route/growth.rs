//! Growing a block of all of a step's loops at once, for tensors that disagree on the order of their axes.

use super::loops::Dim;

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
pub(super) struct Need {
    /// The busiest thread's time, in any unit.
    pub time: f64,
    /// The bytes of the buffers.
    pub room: f64,
}

/// Grows a block by whichever loop saves most time for the room that it takes, as long as it has at most `most_room`.
pub(super) fn grow_block(whole: &[Dim], most_room: f64, need: impl Fn(&[Dim]) -> Need) -> Vec<Dim> {
    let mut block: Vec<Dim> = whole.iter().map(|&dim| Dim { len: 1, ..dim }).collect();
    loop {
        let (now, mut best, mut best_gain) = (need(&block), None, 0.0);
        for at in 0..block.len() {
            let (take, next) = (block[at].len, longer(block[at].len, whole[at].len));
            block[at].len = next;
            let grown = need(&block);
            let ragged = block.iter().zip(whole).filter(|(dim, whole)| !whole.len.is_multiple_of(dim.len)).count();
            let gain = (now.time / grown.time).ln() / (LEAST_GROWTH + (grown.room / now.room).ln());
            if grown.room <= most_room && ragged <= MOST_RAGGED && gain > best_gain {
                (best, best_gain) = (Some((at, next)), gain);
            }
            block[at].len = take;
        }
        let Some((at, next)) = best else { return block };
        block[at].len = next;
    }
}
