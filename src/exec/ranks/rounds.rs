//! The ranks work in rounds. In each, every rank adds up its own run of slices, and the sums are reduced onto rank 0,
//! which saves the checkpoint. Rounds start at fixed slices, so a resumed run gives the same bits.
//!
//! Rank 0 has the first run of a round. So at any moment it holds the sum of the first so many slices, and can save that
//! when it is cancelled, without waiting for the others.

use std::ops::Range;

use bytemuck::Pod;
use mpi::traits::Communicator;
use ndarray::ArrayD;

use super::messages::{agree_on_ranks, from_first, largest, on_any, reduce, together};
use crate::error::require;
use crate::exec::checkpoint::Sums;
use crate::exec::checkpoint::format::{plan_from_words, plan_to_words};
use crate::exec::checkpoint::identity::{hash_arithmetic, hash_elements, hash_job, hash_operands};
use crate::exec::fitting::STEP_MULTIPLICATIONS;
use crate::exec::monitor::{Monitor, Watch, elements};
use crate::exec::unbounded::{Parts, Widened, with_unbounded};
use crate::exec::watched::{Finished, Job};
use crate::kernel::Float;
use crate::platform::mpi_thread;
use crate::route::program::{Factors, Part, Upkeep, add_exactly, erased};
use crate::{ArrayLike, Cancel, Contraction, Element, Error, Result, Stripped};

/// The multiplications of one rank in a round: about a second.
const ROUND: f64 = 1.5e10;
/// The least multiplications in a round for each element of the result. Reducing one costs about 50.
const PER_REDUCED_ELEMENT: f64 = 1000.0;

/// How the slices are dealt out.
struct Rounds {
    ranks: u64,
    /// The slices of all ranks in a whole round.
    length: u64,
    total: u64,
}

impl Rounds {
    /// The slices of one rank in the round that has slice `done`, from that on.
    fn share(&self, rank: u64, done: u64) -> Range<u64> {
        let start = done / self.length * self.length;
        let length = u128::from(self.length.min(self.total - start));
        let boundary = |rank: u64| done.max(start + (length * u128::from(rank) / u128::from(self.ranks)) as u64);
        boundary(rank)..boundary(rank + 1)
    }

    fn end(&self, done: u64) -> u64 {
        self.share(self.ranks - 1, done).end
    }
}

/// One rank's sums.
struct Held<T> {
    part: ArrayD<T>,
    /// On rank 0 of a long sum of floats, the finished rounds. `part` then starts a round with what they rounded away.
    total: Option<ArrayD<T>>,
}

impl<T: Element + Pod> Held<T> {
    fn sums<'a>(&'a mut self, contraction: &'a mut Contraction<T>) -> Sums<'a, T> {
        match &mut self.total {
            Some(total) => contraction.sums(elements(total), elements(&mut self.part)),
            None => contraction.sums(elements(&mut self.part), &mut []),
        }
    }

    fn end_round(&mut self) {
        fn add<R: Pod + num_traits::Float, T: Pod>(total: &mut [T], part: &mut [T]) {
            let pairs = bytemuck::cast_slice_mut::<T, R>(total).iter_mut().zip(bytemuck::cast_slice_mut(part));
            pairs.for_each(|(sum, part)| add_exactly(sum, part));
        }
        let Some(total) = &mut self.total else { return };
        match Float::of::<T>() {
            Some(Float::F32 | Float::C64) => add::<f32, T>(elements(total), elements(&mut self.part)),
            _ => add::<f64, T>(elements(total), elements(&mut self.part)),
        }
    }
}

fn require_mpi_thread() -> Result<()> {
    let reason = "MPI's thread level lets only the thread that started it make calls";
    require(mpi_thread::may_call_mpi(), "calling thread", reason)
}

impl<T: Element + Pod> Contraction<T> {
    /// Like [`Contraction::run_monitored`], with the slices shared between the ranks of a communicator.
    ///
    /// Every rank calls it, with the same plan and operands; that is checked. Rank 0 gets the result and the others
    /// `None`. Only rank 0 reports progress and touches the checkpoint. Any rank can cancel. An error or a panic on one
    /// rank is returned by all, as [`Error::Rank`].
    ///
    /// Start MPI with at least `Threading::Funneled`. At `Threading::Single`, which `mpi::initialize` asks for, MPI allows
    /// no other threads, so each rank works on one.
    ///
    /// ```no_run
    /// use einloom::mpi::{Threading, initialize_with_threading};
    ///
    /// let (universe, _) = initialize_with_threading(Threading::Funneled).expect("MPI starts once");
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
        let operands = erased(operands);
        let job = Job { given: &operands, read: &operands, state: None };
        Ok(self.run_job_on_ranks(communicator, job, monitor)?.filter(|_| communicator.rank() == 0).map(|own| own.sum))
    }

    /// The same with the exponent stripped, as in [`Contraction::run_stripped`].
    pub fn run_stripped_on_ranks<C: Communicator>(
        &mut self,
        communicator: &C,
        operands: &[impl ArrayLike<T>],
        mut monitor: Monitor<'_, T>,
    ) -> Result<Option<Stripped<T>>> {
        require_mpi_thread()?;
        let (tended, is_first) = (agree_on_ranks(communicator, self.tend(operands))?, communicator.rank() == 0);
        let resumes_unbounded = on_any(communicator, is_first && monitor.resumes_unbounded(self.plan()));
        if !resumes_unbounded {
            let (given, views) = (erased(tended.given()), tended.views());
            let job = Job { given: &given, read: &erased(&views), state: Some(tended.state(Upkeep::Exponents, 1)) };
            if let Some(finished) = self.run_job_on_ranks(communicator, job, monitor.lend())? {
                return Ok(is_first.then(|| finished.stripped().0));
            }
        }
        self.free_under_limit();
        let widened = together(communicator, || Widened::new(tended.given(), tended.is_complex()))?;
        let parts = with_unbounded!(widened.is_complex, W => widened.with_views::<W, _>(|views| {
            let mut contraction = together(communicator, || self.recipe().compile(views))?;
            Ok(contraction.run_on_ranks(communicator, views, monitor.for_element(!resumes_unbounded))?.map(Parts::of))
        }))?;
        together(communicator, || parts.map(|parts| parts.stripped(self.zeros()?)).transpose())
    }

    /// Only rank 0's sum is the result. All ranks get `None` if a run with upkeep would have lost a number on any.
    fn run_job_on_ranks(
        &mut self,
        communicator: &impl Communicator,
        job: Job<T>,
        monitor: Monitor<'_, T>,
    ) -> Result<Option<Finished<T>>> {
        require_mpi_thread()?;
        // On a copy, no message can be mistaken for one of the caller's.
        let (world, cancel) = (&communicator.duplicate(), monitor.cancel.clone());
        let rank = world.rank() as u64;
        self.agree_on_job(world, &job)?;
        let watch = together(world, || {
            (rank == 0).then(|| Watch::new(monitor, self, job.given, job.state.is_some())).transpose()
        })?;
        let words = from_first(world, plan_to_words(self.plan()));
        let rounds = together(world, || {
            let plan = plan_from_words(self.plan().network(), &words);
            self.adopt(plan.ok_or(Error::parameter("plan", "that of rank 0 arrived damaged"))?)?;
            Ok(self.rounds(world.size() as u64))
        })?;
        let (sum, state) =
            self.with_upkeep(job.state, |this| this.run_rounds(world, &rounds, job.read, watch, &cancel))?;
        Ok(sum.map(|sum| Finished { sum, state }))
    }

    fn run_rounds(
        &mut self,
        world: &impl Communicator,
        rounds: &Rounds,
        operands: &[&dyn ArrayLike<T>],
        mut watch: Option<Watch<T>>,
        cancel: &Cancel,
    ) -> Result<Option<ArrayD<T>>> {
        let rank = world.rank() as u64;
        let (mut held, done) = together(world, || {
            // A total apart from the part would need an exponent of its own.
            let Sums { carry, exponent, .. } = self.sums(&mut [], &mut []);
            let is_compensated = !carry.is_empty() && exponent.is_none() && self.target.context.kernels.float.is_some();
            let keeps_total = rank == 0 && is_compensated && rounds.length < rounds.total;
            let mut held = Held { part: self.zeros()?, total: keeps_total.then(|| self.zeros()).transpose()? };
            self.run_part(operands, &mut held.part, &Factors::ADD, Part::Setup, None)?;
            let done = watch.as_mut().map_or(Ok(0), |watch| watch.start(held.sums(self)))?;
            Ok((held, done))
        })?;
        if on_any(world, self.has_lost()) {
            return Ok(None);
        }
        let mut done = from_first(world, vec![done])[0];

        let mut advance = |done: u64, sums: Sums<T>| watch.as_mut().map_or(Ok(()), |watch| watch.advance(done, &sums));
        while done < rounds.total {
            let mut left = rounds.share(rank, done);
            together(world, || {
                while !cancel.is_cancelled()
                    && !self.has_lost()
                    && let Some(slice) = left.next()
                {
                    self.run_part(operands, &mut held.part, &Factors::ADD, Part::Slice(slice), None)?;
                }
                if left.is_empty() || self.has_lost() { Ok(()) } else { advance(left.start, held.sums(self)) }
            })?;
            if on_any(world, self.has_lost()) {
                return Ok(None);
            }
            if on_any(world, cancel.is_cancelled()) {
                cancel.cancel();
                if on_any(world, !left.is_empty()) {
                    together(world, || advance(left.start, held.sums(self)))?;
                }
            }
            together(world, || self.run_part(operands, &mut held.part, &Factors::ADD, Part::End(left.end), None))?;
            let exponent = largest(world, self.sums(&mut [], &mut []).exponent.and_then(|exponent| *exponent));
            if let Some((machine, exponent)) = self.machine.as_mut().zip(exponent) {
                machine.raise_exponent(&mut held.part, exponent);
            }
            if on_any(world, self.has_lost()) {
                return Ok(None);
            }
            reduce(world, self.semiring(), elements(&mut held.part))?;
            done = rounds.end(done);
            together(world, || {
                if rank != 0 {
                    held.part.fill(self.target.context.kernels.zero());
                }
                held.end_round();
                advance(done, held.sums(self))
            })?;
        }
        Ok(Some(held.total.unwrap_or(held.part)))
    }

    /// Compiles for the operands, and checks that every rank has the same job as rank 0.
    fn agree_on_job(&mut self, world: &impl Communicator, job: &Job<T>) -> Result<()> {
        let (mut plan, elements) = together(world, || {
            self.prepare_for(job)?;
            if !mpi_thread::may_have_helpers() {
                self.go_alone()?;
            }
            let elements = hash_operands(hash_elements(job.given, bytemuck::cast_slice)?, self.conjugated());
            let elements = elements ^ hash_arithmetic(self.semiring(), job.state.is_some());
            Ok((plan_to_words(self.plan()), vec![elements]))
        })?;
        plan.push(hash_job::<T>(self.plan().network()));
        for (own, complaint) in
            [(plan, "its plan differs from that of rank 0"), (elements, "its operands differ from those of rank 0")]
        {
            let is_same = from_first(world, own.clone()) == own;
            agree_on_ranks(world, if is_same { Ok(()) } else { Err(complaint) })?;
        }
        Ok(())
    }

    fn rounds(&self, ranks: u64) -> Rounds {
        let slice: f64 =
            self.plan().steps().map(|step| step.multiplications().to_f64() + STEP_MULTIPLICATIONS as f64).sum();
        let result: f64 = self.plan().network().output_shape().iter().map(|&len| len as f64).product();
        let run = (ROUND.max(PER_REDUCED_ELEMENT * result) / slice).ceil() as u64;
        Rounds { ranks, length: run.saturating_mul(ranks), total: self.slices() }
    }
}
