//! What the ranks tell each other.

use std::panic::{AssertUnwindSafe, catch_unwind};

use mpi::collective::SystemOperation;
use mpi::topology::SimpleCommunicator;
use mpi::traits::{Communicator, CommunicatorCollectives, Destination, Root, Source};

use crate::array::{Array, ElementsMut, Layout, Plain};
use crate::error::require;
use crate::exec::long::checkpoint::format::{plan_from_words, plan_to_words};
use crate::kernel::Kernels;
use crate::platform::mpi_thread;
use crate::{Error, Network, Plan, Result};

/// The most bytes in one message, since MPI counts in 32 bits and the receiver buffers it.
const MESSAGE: usize = 1 << 20;

/// Gives every rank the same outcome: each its own value, or all the error of the lowest rank that has one.
/// Every rank of the communicator must call it.
///
/// A run on [ranks](crate::Monitor::ranks) does this itself. Use it for what can fail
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

/// The ranks of a run. Every rank must call the same methods in the same order.
pub(in crate::exec::long) struct Ranks {
    /// A copy of the caller's communicator, on which no message can be mistaken for one of the caller's.
    world: SimpleCommunicator,
    /// Whether all ranks get the results, rather than rank 0 alone.
    pub shares_results: bool,
}

impl Ranks {
    pub fn join(communicator: &impl Communicator, shares_results: bool) -> Result<Ranks> {
        let reason = "MPI's thread level lets only the thread that started it make calls";
        require(mpi_thread::may_call_mpi(), "calling thread", reason)?;
        Ok(Ranks { world: communicator.duplicate(), shares_results })
    }

    pub fn count(&self) -> u64 {
        self.world.size() as u64
    }

    pub fn own(&self) -> u64 {
        self.world.rank() as u64
    }

    pub fn is_first(&self) -> bool {
        self.own() == 0
    }

    /// Does `work` on every rank. An error or a panic on one becomes an error on all, so that none is left waiting.
    pub fn together<V>(&self, work: impl FnOnce() -> Result<V>) -> Result<V> {
        agree_on_ranks(&self.world, caught(work))
    }

    /// Whether it holds on any rank.
    pub fn on_any(&self, holds: bool) -> bool {
        self.largest(holds.then_some(0)).is_some()
    }

    /// The largest of the ranks' numbers.
    pub fn largest(&self, own: Option<i64>) -> Option<i64> {
        let mut largest = i64::MIN;
        self.world.all_reduce_into(&own.unwrap_or(i64::MIN), &mut largest, SystemOperation::max());
        (largest != i64::MIN).then_some(largest)
    }

    /// The words of rank 0.
    pub fn words_of_first(&self, mut words: Vec<u64>) -> Vec<u64> {
        let (root, mut len) = (self.world.process_at_rank(0), words.len());
        root.broadcast_into(&mut len);
        words.resize(len, 0);
        root.broadcast_into(&mut words[..]);
        words
    }

    /// Fails on all ranks unless they all have the same words.
    pub fn require_same(&self, words: Vec<u64>, complaint: &str) -> Result<()> {
        agree_on_ranks(&self.world, if self.words_of_first(words.clone()) == words { Ok(()) } else { Err(complaint) })
    }

    /// The plan that rank 0 has for the network.
    pub fn plan_of_first(&self, network: &Network, own: Option<&Plan>) -> Result<Plan> {
        let words = self.words_of_first(own.map(plan_to_words).unwrap_or_default());
        self.together(|| {
            plan_from_words(network, &words).ok_or(Error::parameter("plan", "that of rank 0 is for another network"))
        })
    }

    /// Overwrites every rank's elements with those of rank 0.
    pub fn broadcast(&self, mut elements: ElementsMut, plain: Plain) {
        elements.bytes(plain).chunks_mut(MESSAGE).for_each(|chunk| self.world.process_at_rank(0).broadcast_into(chunk));
    }

    /// Adds every rank's `part` onto that of rank 0, in pairs along a binomial tree.
    ///
    /// The element type's own addition is used. MPI's knows only some types, may change its order from run to run, and in
    /// Open MPI's vectorized form saturates on 8- and 16-bit integers.
    pub fn reduce(&self, part: &mut ElementsMut, kernels: &Kernels, plain: Plain) -> Result<()> {
        let (rank, ranks, len, mut outcome) = (self.world.rank(), self.world.size(), part.shared().len(), Ok(()));
        let chunk_len = (MESSAGE / plain.size).clamp(1, len.max(1));
        let mut buffer = self
            .together(|| Ok(Array::zeros(kernels.element, kernels.semiring, &Layout::row_major(vec![chunk_len]))?))?;
        for first in (0..len).step_by(chunk_len) {
            let (mut chunk, mut buffer) = (part.part(first, chunk_len), buffer.elements_mut());
            let gaps = (0..i32::BITS - 1).map(|bit| 1 << bit);
            for gap in gaps.take_while(|&gap| gap < ranks - rank && rank & gap == 0) {
                let mut received = buffer.part(0, len - first);
                self.world.process_at_rank(rank + gap).receive_into(received.bytes(plain));
                // After a panic the messages still flow.
                outcome = outcome.and(caught(|| {
                    chunk.add(kernels.semiring, received.shared());
                    Ok(())
                }));
            }
            if rank > 0 {
                self.world.process_at_rank(rank & (rank - 1)).send(chunk.shared().bytes(plain));
            }
        }
        agree_on_ranks(&self.world, outcome)
    }
}
