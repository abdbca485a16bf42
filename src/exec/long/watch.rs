//! What a monitor does between the slices of one run.

use super::checkpoint::identity::InputHashes;
use super::checkpoint::store::CheckpointStore;
use super::monitoring::Monitoring;
use crate::array::{Array, ElementsMut, Plain, View, views};
use crate::exec::engine::Engine;
use crate::exec::job::Job;
use crate::runtime::{Run, Running, Sums};
use crate::{Cancel, Error, Result};

pub(super) struct Watch<'a> {
    progress: &'a mut dyn FnMut(u64, u64),
    cancel: &'a Cancel,
    store: Option<CheckpointStore<'a>>,
    /// The slices of all programs.
    total: u64,
    has_started: bool,
    /// On rank 0 of a long sum of floats, the finished rounds. The run's results then hold what those rounded away.
    pub totals: Vec<Array>,
}

/// The job's inputs as the user gave them.
pub(super) fn inputs<'a>(job: &'a Job, run: &'a Run) -> Vec<View<'a>> {
    run.originals.map_or_else(|| job.inputs(run.operands), |originals| views(originals).collect())
}

/// The sums so far, and their residuals if there are totals.
fn sums<'a>(running: &'a mut Running, totals: &'a mut [Array], plain: Plain) -> (Sums<'a>, Vec<ElementsMut<'a>>) {
    let (mut sums, mut others) = (running.sums(plain), totals.iter_mut().map(Array::elements_mut).collect::<Vec<_>>());
    if !others.is_empty() {
        std::mem::swap(&mut sums.results, &mut others);
    }
    (sums, others)
}

impl<'a> Watch<'a> {
    /// Watches an engine that is prepared for the run. It takes the slices of the checkpoint, if there is one.
    pub fn new(monitor: &'a mut Monitoring, engine: &mut Engine, run: &mut Run) -> Result<Self> {
        let open = |file| {
            let plain = monitor.plain(engine.job.element())?;
            let hashes = InputHashes::new(&engine.job, &inputs(&engine.job, run), plain, run.rescaling.is_some())?;
            CheckpointStore::open(file, !monitor.replaces_checkpoint, engine, run, &hashes, plain)
        };
        let store = monitor.checkpoint.map(open).transpose()?;
        let total = engine.programs().filter_map(|(_, program)| program.slicing.slices()).fold(0, u64::saturating_add);
        Ok(Watch {
            progress: monitor.progress,
            cancel: monitor.cancel,
            store,
            total,
            has_started: false,
            totals: Vec::new(),
        })
    }

    /// The slices that the checkpoint holds, until the watch has started.
    pub fn resumed(&self) -> u64 {
        self.store.as_ref().map_or(0, CheckpointStore::resumed)
    }

    /// The first time, loads the checkpoint into sums that are zero. The program of its last slice must have begun.
    pub fn start(&mut self, running: &mut Running) -> Result<()> {
        if std::mem::replace(&mut self.has_started, true) || running.has_lost() {
            return Ok(());
        }
        let done = self.resumed();
        if let Some(store) = &mut self.store {
            let (sums, residuals) = sums(running, &mut self.totals, store.plain);
            store.load(sums, residuals, self.total)?;
        }
        (self.progress)(done, self.total);
        Ok(())
    }

    /// Notes that the sums hold the first `done` slices.
    pub fn advance(&mut self, done: u64, running: &mut Running) -> Result<()> {
        (self.progress)(done, self.total);
        let cancelled = self.cancel.is_cancelled() && done < self.total;
        if let Some(store) = self.store.as_mut().filter(|store| cancelled || done == self.total || store.is_due()) {
            let (sums, residuals) = sums(running, &mut self.totals, store.plain);
            store.save(done, sums, residuals)?;
        }
        if cancelled { Err(Error::Cancelled { done, total: self.total }) } else { Ok(()) }
    }
}
