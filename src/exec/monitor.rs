//! Long runs: progress, cancelling, and resuming from a checkpoint.

use std::fmt;
use std::time::Instant;

use ndarray::ArrayD;

use super::checkpoint::{Checkpoint, Store};
use crate::kernel::{Factors, Part};
use crate::{ArrayLike, Cancel, Contraction, Element, Error, Result};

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
    /// Calls `progress` with the slices done and their total: at the start, and as slices finish.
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

impl<T> fmt::Debug for Monitor<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Monitor").field("checkpoint", &self.checkpoint).finish_non_exhaustive()
    }
}

/// The state of a monitored run.
pub(super) struct Watch<'a, T> {
    monitor: Monitor<'a, T>,
    store: Option<(Store<T>, Instant)>,
    pub done: u64,
    total: u64,
}

impl<'a, T: Element> Watch<'a, T> {
    /// Loads the checkpoint into `out`. If there is none yet it writes one, so that a bad path is noticed at once.
    pub fn start(
        mut monitor: Monitor<'a, T>,
        contraction: &Contraction<T>,
        operands: &[impl ArrayLike<T>],
        out: &mut ArrayD<T>,
    ) -> Result<Self> {
        let store = monitor.checkpoint.take().map(|checkpoint| Store::new(checkpoint, contraction, operands));
        let done = store
            .as_ref()
            .map_or(Ok(0), |store| store.load(out)?.map_or_else(|| store.save(0, out).map(|()| 0), Ok))?;
        (monitor.progress)(done, contraction.slices());
        Ok(Watch { monitor, store: store.map(|store| (store, Instant::now())), done, total: contraction.slices() })
    }

    /// Notes that `out` holds the first `done` slices.
    pub fn advance(&mut self, done: u64, out: &ArrayD<T>) -> Result<()> {
        self.done = done;
        (self.monitor.progress)(done, self.total);
        let cancelled = self.monitor.cancel.is_cancelled() && done < self.total;
        if let Some((store, saved)) = &mut self.store
            && (cancelled || done == self.total || saved.elapsed() >= store.interval())
        {
            store.save(done, out)?;
            *saved = Instant::now();
        }
        if cancelled { Err(Error::Cancelled { done, total: self.total }) } else { Ok(()) }
    }
}

impl<T: Element> Contraction<T> {
    /// Like [`Contraction::run`], with progress, cancelling and checkpoints.
    pub fn run_monitored(&mut self, operands: &[impl ArrayLike<T>], monitor: Monitor<'_, T>) -> Result<ArrayD<T>> {
        self.prepare(operands, None::<&ArrayD<T>>)?;
        let mut out = self.zeros()?;
        let mut watch = Watch::start(monitor, self, operands, &mut out)?;
        // Adding to zero would lose the sign of a negative zero, which `run` keeps.
        let factors = Factors { alpha: None, beta: self.plan().sliced().is_empty().then(T::zero) };
        self.run_part(operands, &mut out, &factors, Part::Setup, None);
        for slice in watch.done..self.slices() {
            self.run_part(operands, &mut out, &factors, Part::Slice(slice), None);
            watch.advance(slice + 1, &out)?;
        }
        Ok(out)
    }
}
