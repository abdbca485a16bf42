//! What the ranks tell each other.

use std::panic::{AssertUnwindSafe, catch_unwind};

use bytemuck::Pod;
use mpi::collective::SystemOperation;
use mpi::traits::{Communicator, CommunicatorCollectives, Destination, Root, Source};

use crate::kernel::plus_in;
use crate::{Element, Error, Result, Semiring};

/// The most bytes in one message, since MPI counts in 32 bits and the receiver buffers it.
const MESSAGE: usize = 1 << 20;

/// Gives every rank the same outcome: each its own value, or all the error of the lowest rank that has one.
/// Every rank of the communicator must call it.
///
/// [`Contraction::run_on_ranks`](crate::Contraction::run_on_ranks) does this itself. Use it for what can fail
/// before, such as reading the operands.
pub fn agree_on_ranks<V>(
    communicator: &impl Communicator,
    outcome: std::result::Result<V, impl ToString>,
) -> Result<V> {
    let (own, mut failed) = (if outcome.is_ok() { i32::MAX } else { communicator.rank() }, 0);
    communicator.all_reduce_into(&own, &mut failed, SystemOperation::min());
    let mut message = match outcome {
        Ok(value) if failed == i32::MAX => return Ok(value),
        Ok(_) => Vec::new(),
        Err(error) => error.to_string().into_bytes(),
    };
    let (source, mut len) = (communicator.process_at_rank(failed), message.len());
    source.broadcast_into(&mut len);
    message.resize(len, 0);
    source.broadcast_into(&mut message[..]);
    Err(Error::Rank { rank: failed as usize, message: String::from_utf8_lossy(&message).into_owned() })
}

/// The outcome of `work`, or the message of its panic.
fn caught<V>(work: impl FnOnce() -> Result<V>) -> std::result::Result<V, String> {
    let outcome = catch_unwind(AssertUnwindSafe(work)).map_err(|panic| {
        let text = panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref::<&str>().copied());
        format!("it panicked: {}", text.unwrap_or("with no message"))
    });
    outcome?.map_err(|error| error.to_string())
}

/// Does `work` on every rank. An error or a panic on one becomes an error on all, so that none is left waiting.
pub(super) fn together<V>(communicator: &impl Communicator, work: impl FnOnce() -> Result<V>) -> Result<V> {
    agree_on_ranks(communicator, caught(work))
}

/// Whether it holds on any rank.
pub(super) fn on_any(communicator: &impl Communicator, holds: bool) -> bool {
    let mut any = 0;
    communicator.all_reduce_into(&i32::from(holds), &mut any, SystemOperation::max());
    any != 0
}

/// The largest of the ranks' exponents.
pub(super) fn largest(communicator: &impl Communicator, own: Option<i64>) -> Option<i64> {
    let mut largest = i64::MIN;
    communicator.all_reduce_into(&own.unwrap_or(i64::MIN), &mut largest, SystemOperation::max());
    (largest != i64::MIN).then_some(largest)
}

/// The words of rank 0.
pub(super) fn from_first(communicator: &impl Communicator, mut words: Vec<u64>) -> Vec<u64> {
    let (root, mut len) = (communicator.process_at_rank(0), words.len());
    root.broadcast_into(&mut len);
    words.resize(len, 0);
    root.broadcast_into(&mut words[..]);
    words
}

/// Adds every rank's `part` onto that of rank 0, in pairs along a binomial tree.
///
/// The element type's own addition is used. MPI's knows only some types, may change its order from run to run, and in
/// Open MPI's vectorized form saturates on 8- and 16-bit integers.
pub(super) fn reduce<T: Element + Pod>(
    communicator: &impl Communicator,
    semiring: Semiring,
    part: &mut [T],
) -> Result<()> {
    let (rank, ranks, mut outcome) = (communicator.rank(), communicator.size(), Ok(()));
    let chunk_len = (MESSAGE / size_of::<T>()).clamp(1, part.len().max(1));
    let mut received = vec![T::zeroed(); chunk_len];
    for chunk in part.chunks_mut(chunk_len) {
        let gaps = (0..i32::BITS - 1).map(|bit| 1 << bit);
        for gap in gaps.take_while(|&gap| gap < ranks - rank && rank & gap == 0) {
            let received = &mut received[..chunk.len()];
            communicator.process_at_rank(rank + gap).receive_into(bytemuck::cast_slice_mut::<T, u8>(received));
            // After a panic the messages still flow.
            outcome = outcome.and(caught(|| {
                chunk.iter_mut().zip(received).for_each(|(sum, more)| *sum = plus_in(semiring, *sum, *more));
                Ok(())
            }));
        }
        if rank > 0 {
            communicator.process_at_rank(rank & (rank - 1)).send(bytemuck::cast_slice::<T, u8>(chunk));
        }
    }
    agree_on_ranks(communicator, outcome)
}
