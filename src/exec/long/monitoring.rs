//! A monitor as the runs on its thread see it.

use scoped_tls_hkt::{ReborrowMut, scoped_thread_local};

use super::checkpoint::file::CheckpointFile;
use super::checkpoint::identity::hash_job;
#[cfg(feature = "mpi")]
use super::ranks::messages::Ranks;
use crate::array::Plain;
use crate::exec::job::Job;
use crate::kernel::ElementType;
use crate::{Cancel, Error, Network, Plan, Result};

pub(crate) struct Monitoring<'a> {
    pub(super) progress: &'a mut dyn FnMut(u64, u64),
    pub(super) cancel: &'a Cancel,
    pub(super) checkpoint: Option<&'a CheckpointFile>,
    /// Whether a checkpoint that is there is this job's own, from an attempt that was given up, and is not to be resumed.
    pub replaces_checkpoint: bool,
    /// The monitor's element type, if it has a checkpoint or ranks.
    pub(super) plain: Option<Plain>,
    #[cfg(feature = "mpi")]
    pub(super) ranks: Option<&'a Ranks>,
}

impl<'short> ReborrowMut<'short> for Monitoring<'_> {
    type Result = Monitoring<'short>;

    fn reborrow_mut(&'short mut self) -> Monitoring<'short> {
        Monitoring { progress: self.progress, ..*self }
    }
}

scoped_thread_local!(static mut CURRENT: for<'a> Monitoring<'a>);

impl Monitoring<'_> {
    /// Makes it the calling thread's monitor while `work` is done.
    pub(super) fn install<R>(mut self, work: impl FnOnce() -> R) -> R {
        CURRENT.set(self.reborrow_mut(), work)
    }

    #[inline]
    pub fn is_installed() -> bool {
        CURRENT.is_set()
    }

    /// Calls `work` with the calling thread's monitor. Calls from inside `work`, as from a callback, find none.
    #[inline]
    pub fn with_current<R>(work: impl FnOnce(Option<&mut Monitoring>) -> R) -> R {
        if CURRENT.is_set() { CURRENT.with(|mut monitor| work(Some(&mut monitor))) } else { work(None) }
    }

    /// Whether it has a checkpoint or ranks, so that the run's sums leave the process.
    pub fn is_long(&self) -> bool {
        self.plain.is_some()
    }

    /// Refuses a checkpoint and ranks, for a kind of call that has neither.
    pub fn refuse_long(&self, call: &str) -> Result<()> {
        match self.is_long() {
            true => Err(Error::parameter("monitor", format!("{call} has neither checkpoints nor ranks"))),
            false => Ok(()),
        }
    }

    /// The proof that a run's elements are nothing but their bytes.
    pub(super) fn plain(&self, element: ElementType) -> Result<Plain> {
        let other = || Error::parameter("monitor", format!("it is for another element type than {}", (element.name)()));
        Plain::built_in(element).or(self.plain.filter(|plain| plain.is(element))).ok_or_else(other)
    }

    /// Does `work`. On ranks, an error or a panic on one becomes an error on all, so that none is left waiting.
    pub fn together<V>(monitor: Option<&Monitoring>, work: impl FnOnce() -> Result<V>) -> Result<V> {
        match monitor {
            #[cfg(feature = "mpi")]
            Some(Monitoring { ranks: Some(ranks), .. }) => ranks.together(work),
            _ => work(),
        }
    }

    /// Whether the checkpoint is from a stripped run of this job that has gone over to unbounded floats.
    pub fn resumes_unbounded(&self, job: &Job) -> bool {
        let resumes = || {
            let (file, plain) = (self.checkpoint?, Plain::built_in(ElementType::unbounded(job.element().float()?))?);
            Some(file.open().ok()??.header.job_hash == hash_job(job, plain))
        };
        #[cfg(feature = "mpi")]
        if let Some(ranks) = self.ranks {
            return ranks.on_any(ranks.is_first() && resumes() == Some(true));
        }
        resumes() == Some(true)
    }

    /// The checkpoint's plan, if it holds one for this network.
    pub fn saved_plan(&self, network: &Network, element: ElementType) -> Option<Plan> {
        self.checkpoint?.saved_plan(network, self.plain(element.computed()).ok()?)
    }

    /// Whether there is a checkpoint that holds no plan for this network.
    pub fn resumes_another(&self, network: &Network, element: ElementType) -> bool {
        let resumes =
            || self.checkpoint.is_some_and(|file| file.path.exists()) && self.saved_plan(network, element).is_none();
        #[cfg(feature = "mpi")]
        if let Some(ranks) = self.ranks {
            return ranks.on_any(ranks.is_first() && resumes());
        }
        resumes()
    }

    /// The plan that `search` finds. On ranks, rank 0 searches for all, and is told how many they are.
    pub fn shared_plan(&self, _network: &Network, search: &dyn Fn(usize) -> Result<Plan>) -> Result<Plan> {
        #[cfg(feature = "mpi")]
        if let Some(ranks) = self.ranks {
            let plan = ranks.together(|| ranks.is_first().then(|| search(ranks.count() as usize)).transpose())?;
            return ranks.plan_of_first(_network, plan.as_ref());
        }
        search(1)
    }
}
