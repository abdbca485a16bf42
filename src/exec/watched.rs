//! Runs slice by slice: under a monitor, and with upkeep of the numbers' range.

use ndarray::ArrayD;

use super::admission::admit;
use super::checkpoint::Sums;
use super::contraction::Contraction;
use super::monitor::{Monitor, Watch, elements};
use super::stripped::{Stripped, Tended};
use crate::route::program::{Factors, Machine, Part, Upkeep, UpkeepState, erased};
use crate::{ArrayLike, Element, Result};

/// The operands of a monitored run.
pub(super) struct Job<'a, T> {
    /// As the caller gave them, and as the run reads them.
    pub given: &'a [&'a dyn ArrayLike<T>],
    pub read: &'a [&'a dyn ArrayLike<T>],
    pub state: Option<Box<UpkeepState>>,
}

/// A result, and the state of its upkeep if it had any.
pub(super) struct Finished<T> {
    pub sum: ArrayD<T>,
    pub state: Option<Box<UpkeepState>>,
}

impl<T: Element> Finished<T> {
    /// With whether any number may have become zero on the way.
    pub fn stripped(self) -> (Stripped<T>, bool) {
        let (stripped, has_lost) =
            Stripped::normalized(self.sum, self.state.as_ref().and_then(|state| state.exponents[0]));
        (stripped, has_lost || self.state.is_some_and(|state| state.has_lost))
    }
}

impl<T: Element> Contraction<T> {
    /// What the slices so far add up to, of which `sum` and `residual` are with the caller.
    pub(super) fn sums<'a>(&'a mut self, sum: &'a mut [T], residual: &'a mut [T]) -> Sums<'a, T> {
        let (carry, exponent) = self.machine.as_mut().map_or((&mut [][..], None), Machine::carry);
        Sums { sum, carry, exponent, residual }
    }

    /// Checks the operands, and compiles for them.
    pub(super) fn prepare_for(&mut self, job: &Job<T>) -> Result<()> {
        admit(self.semiring(), job.given)?;
        if job.state.is_some() && !self.target.has_upkeep {
            (self.target.has_upkeep, self.machine) = (true, None);
        }
        self.prepare(job.read, None::<&ArrayD<T>>)
    }

    /// Calls `run` with the job's upkeep, and returns the state that it ends in.
    pub(super) fn with_upkeep<R>(
        &mut self,
        state: Option<Box<UpkeepState>>,
        run: impl FnOnce(&mut Self) -> Result<R>,
    ) -> Result<(R, Option<Box<UpkeepState>>)> {
        self.machine.as_mut().map(|machine| machine.set_upkeep(state));
        let outcome = run(self);
        let state = self.machine.as_mut().and_then(|machine| machine.set_upkeep(None));
        Ok((outcome?, state))
    }

    pub(super) fn run_job(&mut self, job: Job<T>, monitor: Monitor<'_, T>) -> Result<Finished<T>> {
        self.prepare_for(&job)?;
        let mut sum = self.zeros()?;
        let (mut watch, factors) = (Watch::new(monitor, self, job.given, job.state.is_some())?, Factors::overwrite());
        let ((), state) = self.with_upkeep(job.state, |this| {
            this.run_part(job.read, &mut sum, &factors, Part::Setup, None)?;
            for slice in watch.start(this.sums(elements(&mut sum), &mut []))?..this.slices() {
                this.run_part(job.read, &mut sum, &factors, Part::Slice(slice), None)?;
                watch.advance(slice + 1, &this.sums(elements(&mut sum), &mut []))?;
            }
            Ok(())
        })?;
        Ok(Finished { sum, state })
    }

    /// Calls `run` with a job that has this upkeep.
    pub(super) fn tended<R>(
        &mut self,
        operands: &[impl ArrayLike<T>],
        upkeep: Upkeep,
        run: impl FnOnce(&mut Self, Job<T>) -> Result<R>,
    ) -> Result<R> {
        let tended =
            Tended::new(operands.iter().map(|operand| operand.dynamic_view()).collect(), &self.target.context.kernels)?;
        run(
            self,
            Job {
                given: &erased(tended.given()),
                read: &erased(&tended.views()),
                state: Some(tended.state(upkeep, 1)),
            },
        )
    }

    /// Like [`Contraction::run`], with progress, cancelling and checkpoints.
    pub fn run_monitored(&mut self, operands: &[impl ArrayLike<T>], monitor: Monitor<'_, T>) -> Result<ArrayD<T>> {
        let operands = erased(operands);
        Ok(self.run_job(Job { given: &operands, read: &operands, state: None }, monitor)?.sum)
    }

    /// Like [`Contraction::run`], but no float overflows on the way or in the result. The first such call compiles again.
    pub fn run_stripped(&mut self, operands: &[impl ArrayLike<T>]) -> Result<Stripped<T>> {
        self.run_stripped_monitored(operands, Monitor::default())
    }

    /// The same with progress, cancelling and checkpoints.
    pub fn run_stripped_monitored(
        &mut self,
        operands: &[impl ArrayLike<T>],
        monitor: Monitor<'_, T>,
    ) -> Result<Stripped<T>> {
        Ok(self.tended(operands, Upkeep::Exponents, |this, job| this.run_job(job, monitor))?.stripped().0)
    }

    /// The same, or `None` if some number would have become zero.
    pub(crate) fn run_lossless(&mut self, operands: &[impl ArrayLike<T>]) -> Result<Option<Stripped<T>>> {
        let (stripped, has_lost) =
            self.tended(operands, Upkeep::Lossless, |this, job| this.run_job(job, Monitor::default()))?.stripped();
        Ok((!has_lost).then_some(stripped))
    }
}
