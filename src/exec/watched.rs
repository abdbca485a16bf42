//! Runs slice by slice: under a monitor, and with upkeep of the numbers' range.

use ndarray::ArrayD;

use super::admission::admit;
use super::checkpoint::Sums;
use super::contraction::{Contraction, Recipe};
use super::monitor::{Monitor, Watch, elements};
use super::stripped::{Stripped, Tended};
use super::unbounded::{Parts, Widened, with_unbounded};
use crate::kernel::Unbounded;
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
    /// Whether the run was given up rather than lose a number. The sum then means nothing.
    pub fn has_lost(&self) -> bool {
        self.state.as_ref().is_some_and(|state| state.has_lost())
    }

    /// Returns the result, and whether one of its numbers may have become zero for being far below the largest.
    pub fn stripped(self) -> (Stripped<T>, bool) {
        let (stripped, has_dropped) =
            Stripped::normalized(self.sum, self.state.as_ref().and_then(|state| state.exponents[0]));
        (stripped, has_dropped || self.state.is_some_and(|state| state.has_dropped))
    }
}

/// Runs a contraction on unbounded floats, real or complex. With `replaces`, the monitor's checkpoint is started afresh.
#[inline(never)]
fn run_unbounded(recipe: Recipe, operands: &Widened, monitor: Monitor<'_, Unbounded>, replaces: bool) -> Result<Parts> {
    with_unbounded!(operands.is_complex, W => operands.with_views::<W, _>(|views| {
        recipe.compile(views)?.run_monitored(views, monitor.for_element(replaces)).map(Parts::of)
    }))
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
        self.use_upkeep(job.state.is_some());
        if self.retarget(job.read, None::<&ArrayD<T>>)? { self.lower(true) } else { Ok(()) }
    }

    /// Whether the run with upkeep has been given up, since it would have lost a number.
    pub(super) fn has_lost(&self) -> bool {
        self.machine.as_ref().is_some_and(Machine::has_lost)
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
            if this.has_lost() {
                return Ok(());
            }
            for slice in watch.start(this.sums(elements(&mut sum), &mut []))?..this.slices() {
                this.run_part(job.read, &mut sum, &factors, Part::Slice(slice), None)?;
                if this.has_lost() {
                    break;
                }
                watch.advance(slice + 1, &this.sums(elements(&mut sum), &mut []))?;
            }
            Ok(())
        })?;
        Ok(Finished { sum, state })
    }

    /// Checks the result's size and the operands' shapes, and only then looks at their numbers.
    pub(super) fn tend<'a>(&self, operands: &'a [impl ArrayLike<T>]) -> Result<Tended<'a, T>> {
        self.plan().network().check_operands(operands)?;
        Self::check_result(&self.fresh.shape, true)?;
        Tended::new(operands.iter().map(|operand| operand.dynamic_view()).collect(), &self.target.context.kernels)
    }

    /// Runs with this upkeep.
    pub(super) fn run_tended(
        &mut self,
        tended: &Tended<T>,
        upkeep: Upkeep,
        monitor: Monitor<T>,
    ) -> Result<Finished<T>> {
        let (given, views) = (erased(tended.given()), tended.views());
        self.run_job(Job { given: &given, read: &erased(&views), state: Some(tended.state(upkeep, 1)) }, monitor)
    }

    /// Like [`Contraction::run`], with progress, cancelling and checkpoints.
    pub fn run_monitored(&mut self, operands: &[impl ArrayLike<T>], monitor: Monitor<'_, T>) -> Result<ArrayD<T>> {
        let operands = erased(operands);
        Ok(self.run_job(Job { given: &operands, read: &operands, state: None }, monitor)?.sum)
    }

    /// Like [`Contraction::run`], but no float overflows or underflows on the way. The first such call compiles again.
    pub fn run_stripped(&mut self, operands: &[impl ArrayLike<T>]) -> Result<Stripped<T>> {
        self.run_stripped_monitored(operands, Monitor::default())
    }

    /// The same with progress, cancelling and checkpoints.
    pub fn run_stripped_monitored(
        &mut self,
        operands: &[impl ArrayLike<T>],
        mut monitor: Monitor<'_, T>,
    ) -> Result<Stripped<T>> {
        let tended = self.tend(operands)?;
        let resumes_unbounded = monitor.resumes_unbounded(self.plan());
        if !resumes_unbounded {
            let finished = self.run_tended(&tended, Upkeep::Exponents, monitor.lend())?;
            if !finished.has_lost() {
                return Ok(finished.stripped().0);
            }
        }
        self.free_under_limit();
        let widened = Widened::new(tended.given(), tended.is_complex())?;
        run_unbounded(self.recipe(), &widened, monitor.for_element(false), !resumes_unbounded)?.stripped(self.zeros()?)
    }

    /// A stripped run on the usual kernels. `None` if some number, even of the result, may have become zero.
    pub(crate) fn run_lossless(&mut self, operands: &[impl ArrayLike<T>]) -> Result<Option<Stripped<T>>> {
        let finished = self.run_tended(&self.tend(operands)?, Upkeep::Exponents, Monitor::default())?;
        let stripped = (!finished.has_lost()).then(|| finished.stripped());
        Ok(stripped.filter(|(_, has_dropped)| !has_dropped).map(|(stripped, _)| stripped))
    }
}
