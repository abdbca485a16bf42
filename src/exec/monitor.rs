//! Long runs: progress, cancelling, and resuming from a checkpoint.

use std::fmt;

use bytemuck::Pod;
use ndarray::ArrayD;

use super::checkpoint::{Checkpoint, Store, Sums};
use crate::{ArrayLike, Cancel, Contraction, Element, Error, Plan, Result};

/// What watches over a long run. It acts between slices, so a plan without slices runs to its end.
///
/// ```
/// use einloom::{Cancel, Error, Monitor, Network};
///
/// let network = Network::parse("i,i->", &[[8], [8]])?;
/// let mut contraction = network.plan()?.with_sliced(&[0])?.compile::<f64>()?;
/// let (x, cancel) = (ndarray::Array1::linspace(0.0, 7.0, 8), Cancel::default());
/// let monitor = Monitor::default().cancel(cancel.clone()).progress(|done, _total| {
///     if done == 3 {
///         cancel.cancel();
///     }
/// });
/// let stopped = contraction.run_monitored(&[&x, &x], monitor);
/// assert!(matches!(stopped, Err(Error::Cancelled { done: 3, total: 8, .. })));
/// # Ok::<(), einloom::Error>(())
/// ```
pub struct Monitor<'a, T> {
    progress: Box<dyn FnMut(u64, u64) + 'a>,
    pub(super) cancel: Cancel,
    pub(super) checkpoint: Option<Checkpoint<T>>,
}

impl<T> Default for Monitor<'_, T> {
    fn default() -> Self {
        Monitor { progress: Box::new(|_, _| {}), cancel: Cancel::default(), checkpoint: None }
    }
}

impl<'a, T> Monitor<'a, T> {
    /// Calls `progress` with the slices done and their total: at the start, and as slices finish. Both start again
    /// if a stripped run has to go over to an exponent for each element.
    pub fn progress(self, progress: impl FnMut(u64, u64) + 'a) -> Self {
        Monitor { progress: Box::new(progress), ..self }
    }

    /// Ends the run with [`Error::Cancelled`] once `cancel` is set, after saving the checkpoint if there is one.
    pub fn cancel(self, cancel: Cancel) -> Self {
        Monitor { cancel, ..self }
    }

    /// Resumes from this checkpoint if its file exists, and keeps it up to date.
    pub fn checkpoint(self, checkpoint: Checkpoint<T>) -> Self {
        Monitor { checkpoint: Some(checkpoint), ..self }
    }
}

impl<'a, T: 'static> Monitor<'a, T> {
    /// Whether its checkpoint is from a stripped run that has gone over to unbounded floats.
    pub(super) fn resumes_unbounded(&self, plan: &Plan) -> bool {
        self.checkpoint.as_ref().is_some_and(|checkpoint| checkpoint.is_unbounded(plan))
    }

    /// The same for a first attempt, after which this one can go on.
    pub(super) fn lend(&mut self) -> Monitor<'_, T> {
        let checkpoint = self.checkpoint.as_ref().map(Checkpoint::copy);
        Monitor { progress: Box::new(&mut self.progress), cancel: self.cancel.clone(), checkpoint }
    }

    /// The same for a run on another element type. With `replaces`, that run starts its checkpoint afresh.
    pub(super) fn for_element<W: Pod>(self, replaces: bool) -> Monitor<'a, W> {
        let checkpoint = self.checkpoint.map(|checkpoint| checkpoint.for_element(replaces));
        Monitor { progress: self.progress, cancel: self.cancel, checkpoint }
    }
}

impl<T> fmt::Debug for Monitor<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Monitor").field("checkpoint", &self.checkpoint).finish_non_exhaustive()
    }
}

/// The state of a monitored run.
pub(super) struct Watch<'a, T> {
    monitor: Monitor<'a, T>,
    store: Option<Store<T>>,
    total: u64,
}

/// The elements of a new array.
pub(super) fn elements<T>(array: &mut ArrayD<T>) -> &mut [T] {
    array.as_slice_memory_order_mut().expect("a new array is dense")
}

impl<'a, T: Element> Watch<'a, T> {
    /// The contraction takes the slices of the checkpoint, if there is one.
    pub fn new(
        mut monitor: Monitor<'a, T>,
        contraction: &mut Contraction<T>,
        operands: &[&dyn ArrayLike<T>],
        is_stripped: bool,
    ) -> Result<Self> {
        let store =
            monitor.checkpoint.take().map(|checkpoint| Store::open(checkpoint, contraction, operands, is_stripped));
        Ok(Watch { monitor, store: store.transpose()?, total: contraction.slices() })
    }

    /// Loads the checkpoint into sums that are zero, and returns the slices done.
    pub fn start(&mut self, sums: Sums<T>) -> Result<u64> {
        let done = self.store.as_mut().map_or(Ok(0), |store| store.load(sums))?;
        (self.monitor.progress)(done, self.total);
        Ok(done)
    }

    /// Notes that `sums` hold the first `done` slices.
    pub fn advance(&mut self, done: u64, sums: &Sums<T>) -> Result<()> {
        (self.monitor.progress)(done, self.total);
        let cancelled = self.monitor.cancel.is_cancelled() && done < self.total;
        if let Some(store) = self.store.as_mut().filter(|store| cancelled || done == self.total || store.is_due()) {
            store.save(done, sums)?;
        }
        if cancelled { Err(Error::Cancelled { done, total: self.total }) } else { Ok(()) }
    }
}
