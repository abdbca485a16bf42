//! The plan of a run: the checkpoint's if there is one, and otherwise the one that the options ask for.

use std::marker::PhantomData;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use anyhow::{Result, ensure};
use einloom::search::{Greedy, Optimizer};
use einloom::{Cancel, Checkpoint, Error, Network, Plan};

use crate::files::number::Number;
use crate::files::subject::Subject;
use crate::planning::Planning;

/// The library calls it for the network that is to run, which simplifying may have made smaller than the subject's.
#[derive(Clone)]
pub struct Planner<T> {
    planning: Planning,
    checkpoint: Option<PathBuf>,
    subject: Subject,
    /// The ranks that share the slices, if the run is on ranks.
    pub ranks: Option<usize>,
    pub cancel: Cancel,
    /// What it found last. Clones share this, so that the command learns what the library was given.
    found: Arc<Mutex<Option<Result<Plan>>>>,
    number: PhantomData<T>,
}

impl<T: Number> Planner<T> {
    pub fn new(planning: &Planning, checkpoint: Option<PathBuf>, subject: &Subject) -> Self {
        let (planning, subject, cancel) = (planning.clone(), subject.clone(), Cancel::default());
        Planner { planning, checkpoint, subject, ranks: None, cancel, found: Arc::default(), number: PhantomData }
    }

    fn found(&self) -> MutexGuard<'_, Option<Result<Plan>>> {
        self.found.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The plan that it gave, or why it gave none. `None` if it was not asked, as on every rank but the first.
    pub fn take(&self) -> Result<Option<Plan>> {
        self.found().take().transpose()
    }

    pub fn saved_plan(&self, subject: &Subject) -> Result<Option<Plan>> {
        let Some(path) = self.checkpoint.as_ref().filter(|path| path.exists()) else { return Ok(None) };
        let (checkpoint, given) = (Checkpoint::<T>::new(path), self.planning.given(subject)?);
        let saved = match &given {
            Some(given) => checkpoint.plan(given)?,
            None => checkpoint.plan(&subject.network.optimize(&Greedy::default())?).or_else(|error| {
                let mut orders = self.planning.first_release_orders::<T>(subject);
                orders.find_map(|order| checkpoint.plan(&order.ok()?).ok()).ok_or(error)
            })?,
        };
        let follows = |saved: &Plan, given: &Plan| {
            saved.path() == given.path() && given.sliced().iter().all(|label| saved.sliced().contains(label))
        };
        let suits =
            |saved: &Plan| self.planning.allows(saved) && given.as_ref().is_none_or(|given| follows(saved, given));
        ensure!(saved.as_ref().is_none_or(suits), "checkpoint {}: it is from another plan", path.display());
        Ok(saved)
    }

    fn plan(&self, network: &Network) -> Result<Plan> {
        let own_plan = self.subject.plan.clone().filter(|plan| plan.network() == network);
        let subject = Subject { network: network.clone(), plan: own_plan, ..self.subject };
        if let Some(saved) = self.saved_plan(&subject)? {
            return Ok(saved);
        }
        self.planning.check_reach(&subject)?;
        let plan = self.planning.plan::<T>(&subject, self.cancel.clone())?;
        // A search that was cut short has a poor plan, which the checkpoint would keep.
        ensure!(!self.cancel.is_cancelled(), Error::Interrupted);
        Ok(self.ranks.map_or_else(|| plan.clone(), |ranks| plan.spread(ranks)))
    }
}

impl<T: Number> Optimizer for Planner<T> {
    fn optimize(&self, network: &Network) -> einloom::Result<Plan> {
        let mut found = self.found();
        let earlier = found.take().and_then(Result::ok).filter(|plan| plan.network() == network);
        let found = found.insert(earlier.map_or_else(|| self.plan(network), Ok));
        // The library's errors have no room for the command's own, which wait to be taken.
        found.as_ref().cloned().map_err(|_| Error::Interrupted)
    }
}
