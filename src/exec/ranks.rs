//! Slices spread over MPI ranks.
//!
//! The ranks work in rounds. In each, every rank adds up its own run of slices, and the sums are reduced onto rank 0,
//! which saves the checkpoint. A round's length comes from the plan alone, so a resumed run gives the same bits.

use bytemuck::Pod;
use mpi::collective::SystemOperation;
use mpi::traits::{Communicator, CommunicatorCollectives, Equivalence, Root};
use ndarray::ArrayD;

use super::checkpoint::{hash_operands, hash_plan};
use super::monitor::{Monitor, Watch};
use crate::kernel::{Factors, Part};
use crate::{ArrayLike, Contraction, Element, Error, Result};

/// The multiplications of one rank in a round: about a second.
const ROUND: f64 = 1.5e10;
/// What a step's start and an element's reduction cost, in multiplications.
const STEP: f64 = 1500.0;
const REDUCED_ELEMENT: f64 = 50.0;
/// The most bytes in one message, since MPI counts in 32 bits and buffers what it reduces.
const MESSAGE: usize = 1 << 20;

/// Gives every rank the same outcome: each its own value, or all the error of the lowest rank that has one.
/// Every rank of the communicator must call it.
///
/// [`Contraction::run_on_ranks`] does this itself. Use it for what can fail before, such as reading the operands.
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

/// Adds every rank's `part` onto that of rank 0, as numbers of type `R`.
fn reduce<R: Pod + Equivalence>(communicator: &impl Communicator, part: &mut [u8]) {
    let (root, mut own) = (communicator.process_at_rank(0), Vec::new());
    for numbers in bytemuck::cast_slice_mut::<u8, R>(part).chunks_mut(MESSAGE / size_of::<R>()) {
        if communicator.rank() == 0 {
            numbers.clone_into(&mut own);
            root.reduce_into_root(&own[..], numbers, SystemOperation::sum());
        } else {
            root.reduce_into(&*numbers, SystemOperation::sum());
        }
    }
}

fn reducer<T: Element, C: Communicator>() -> Result<fn(&C, &mut [u8])> {
    use std::any::TypeId;

    use num_complex::Complex;
    macro_rules! find {
        ($($element:ty => $number:ty),*) => {$(
            if TypeId::of::<T>() == TypeId::of::<$element>() {
                return Ok(|communicator, part| reduce::<$number>(communicator, part));
            }
        )*};
    }
    find!(f32 => f32, f64 => f64, Complex<f32> => f32, Complex<f64> => f64);
    find!(i8 => u8, u8 => u8, i16 => u16, u16 => u16, i32 => u32, u32 => u32, i64 => u64, u64 => u64);
    Err(Error::parameter("element type", "MPI adds only floats and integers of up to 64 bits"))
}

impl<T: Element + Pod> Contraction<T> {
    /// Like [`Contraction::run_monitored`], with the slices shared between the ranks of a communicator.
    ///
    /// Every rank calls it, with the same plan and operands; that is checked. Rank 0 gets the result and the others
    /// `None`. Only rank 0 reports progress and touches the checkpoint. Any rank can cancel. An error on one rank is
    /// returned by all, as [`Error::Rank`].
    ///
    /// ```no_run
    /// let universe = einloom::mpi::initialize().expect("MPI starts once");
    /// let network = einloom::generate::lattice(&[6, 6], 8)?;
    /// let operands = einloom::timing::random_operands::<f64>(&network, 0)?;
    /// let mut contraction = network.plan()?.slice_to(1 << 12)?.compile::<f64>()?;
    /// if let Some(result) = contraction.run_on_ranks(&universe.world(), &operands, Default::default())? {
    ///     println!("{result}");
    /// }
    /// # Ok::<(), einloom::Error>(())
    /// ```
    pub fn run_on_ranks<C: Communicator>(
        &mut self,
        communicator: &C,
        operands: &[impl ArrayLike<T>],
        monitor: Monitor<'_, T>,
    ) -> Result<Option<ArrayD<T>>> {
        let (rank, ranks, root) =
            (communicator.rank() as u64, communicator.size() as u64, communicator.process_at_rank(0));
        let ready = self.prepare(operands, None::<&ArrayD<T>>).and_then(|()| Ok((self.zeros()?, reducer::<T, C>()?)));
        let (mut out, reduce) = agree_on_ranks(communicator, ready)?;

        let own = [hash_plan(self), hash_operands(operands, bytemuck::cast_slice)];
        let mut first = own;
        root.broadcast_into(&mut first[..]);
        let differs = ["its plan differs from that of rank 0", "its operands differ from those of rank 0"];
        agree_on_ranks(communicator, (0..2).find(|&at| own[at] != first[at]).map_or(Ok(()), |at| Err(differs[at])))?;

        let cancel = monitor.cancel.clone();
        let mut watch = agree_on_ranks(
            communicator,
            (rank == 0).then(|| Watch::start(monitor, self, operands, &mut out)).transpose(),
        )?;
        let (mut done, total) = (watch.as_ref().map_or(0, |watch| watch.done), self.slices());
        root.broadcast_into(&mut done);

        let slice: f64 = self.plan().steps().map(|step| step.multiplications().to_f64() + STEP).sum();
        let run = (ROUND.max(20.0 * REDUCED_ELEMENT * out.len() as f64) / slice).ceil() as u64;
        self.run_part(operands, &mut out, &Factors::ADD, Part::Setup, None);
        while done < total {
            let round = run.saturating_mul(ranks).min(total - done);
            let boundary = |rank: u64| done + (u128::from(round) * u128::from(rank) / u128::from(ranks)) as u64;
            for slice in boundary(rank)..boundary(rank + 1) {
                self.run_part(operands, &mut out, &Factors::ADD, Part::Slice(slice), None);
            }
            reduce(communicator, bytemuck::cast_slice_mut(out.as_slice_mut().expect("a new array is row-major")));
            done += round;
            let mut cancelled = 0u8;
            communicator.all_reduce_into(&u8::from(cancel.is_cancelled()), &mut cancelled, SystemOperation::max());
            if cancelled != 0 {
                cancel.cancel();
            }
            if rank != 0 {
                out.fill(T::zero());
            }
            agree_on_ranks(communicator, watch.as_mut().map_or(Ok(()), |watch| watch.advance(done, &out)))?;
        }
        Ok((rank == 0).then_some(out))
    }
}
