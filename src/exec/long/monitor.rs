//! What a user asks of a long run: progress, cancelling, a checkpoint and ranks.

use std::fmt;

use super::checkpoint::Checkpoint;
use super::monitoring::Monitoring;
#[cfg(feature = "mpi")]
use super::ranks::messages::Ranks;
use crate::array::Plain;
use crate::{Cancel, Result};

/// What watches over long runs on elements of type `T`. It acts between slices, so a plan without slices runs to its end.
///
/// ```
/// use einloom::{Cancel, Error, Monitor, Network};
///
/// let network = Network::parse("i,i->", &[[8], [8]])?;
/// let mut contraction = network.plan()?.with_sliced(&[0])?.compile::<f64>()?;
/// let (x, cancel) = (ndarray::Array1::linspace(0.0, 7.0, 8), Cancel::default());
/// let monitor = Monitor::<f64>::default().cancel(cancel.clone()).progress(|done, _total| {
///     if done == 3 {
///         cancel.cancel();
///     }
/// });
/// let stopped = monitor.watch(|| contraction.run(&[&x, &x]));
/// assert!(matches!(stopped, Err(Error::Cancelled { done: 3, total: 8, .. })));
/// # Ok::<(), einloom::Error>(())
/// ```
pub struct Monitor<'a, T> {
    progress: Box<dyn FnMut(u64, u64) + 'a>,
    cancel: Cancel,
    checkpoint: Option<Checkpoint<T>>,
    /// `T`, once a checkpoint or ranks have shown that it is nothing but its bytes.
    plain: Option<Plain>,
    /// Joins the ranks, which all must do at once.
    #[cfg(feature = "mpi")]
    ranks: Option<Box<dyn FnOnce() -> Result<Ranks> + 'a>>,
}

impl<T> Default for Monitor<'_, T> {
    fn default() -> Self {
        Monitor {
            progress: Box::new(|_, _| {}),
            cancel: Cancel::default(),
            checkpoint: None,
            plain: None,
            #[cfg(feature = "mpi")]
            ranks: None,
        }
    }
}

impl<'a, T> Monitor<'a, T> {
    /// Calls `progress` with the slices done and their total: at the start, and as slices finish. Both start again
    /// if a stripped run has to go over to an exponent for each element.
    pub fn progress(self, progress: impl FnMut(u64, u64) + 'a) -> Self {
        Monitor { progress: Box::new(progress), ..self }
    }

    /// Ends the run with [`Error::Cancelled`](crate::Error::Cancelled) once `cancel` is set, after saving the checkpoint if there is one.
    pub fn cancel(self, cancel: Cancel) -> Self {
        Monitor { cancel, ..self }
    }

    /// Resumes from this checkpoint if its file exists, and keeps it up to date.
    pub fn checkpoint(self, checkpoint: Checkpoint<T>) -> Self {
        Monitor { plain: Some(checkpoint.plain), checkpoint: Some(checkpoint), ..self }
    }

    /// Does `work`, and watches every contraction that it runs on this thread, through any call or compiled form.
    ///
    /// With a checkpoint or ranks, results are first made as new arrays, and only then written or added to the caller's.
    /// Exact integers, best assignments and ranges of slices have neither, and refuse them.
    pub fn watch<R>(mut self, work: impl FnOnce() -> Result<R>) -> Result<R> {
        #[cfg(feature = "mpi")]
        let ranks = self.ranks.map(|join| join()).transpose()?;
        let monitoring = Monitoring {
            progress: &mut *self.progress,
            cancel: &self.cancel,
            checkpoint: self.checkpoint.as_ref().map(|checkpoint| &checkpoint.file),
            replaces_checkpoint: false,
            plain: self.plain,
            #[cfg(feature = "mpi")]
            ranks: ranks.as_ref(),
        };
        monitoring.install(work)
    }
}

#[cfg(feature = "mpi")]
impl<'a, T: bytemuck::Pod> Monitor<'a, T> {
    /// Shares the slices between the ranks of a communicator. Every rank gets the results.
    ///
    /// All ranks make the same calls, on the same operands; that is checked. A call with the default search is planned
    /// by rank 0, with slices for all. Only rank 0 reports progress and touches the checkpoint. Any rank can cancel. An
    /// error or a panic on one rank is returned by all, as [`Error::Rank`](crate::Error::Rank).
    ///
    /// Start MPI with at least `Threading::Funneled`. At `Threading::Single`, which `mpi::initialize` asks for, MPI allows
    /// no other threads, so each rank works on one.
    ///
    /// ```no_run
    /// use einloom::mpi::{Threading, initialize_with_threading};
    ///
    /// let (universe, _) = initialize_with_threading(Threading::Funneled).expect("MPI starts once");
    /// let (world, a) = (universe.world(), ndarray::Array2::<f64>::eye(4000));
    /// let monitor = einloom::Monitor::<f64>::default().ranks(&world);
    /// println!("{}", monitor.watch(|| einloom::einsum!("ij,jk,ki->", a, a, a))?);
    /// # Ok::<(), einloom::Error>(())
    /// ```
    pub fn ranks(self, communicator: &'a impl mpi::traits::Communicator) -> Self {
        Monitor { ranks: Some(Box::new(|| Ranks::join(communicator, true))), plain: Some(Plain::of::<T>()), ..self }
    }

    /// Does `work` on ranks, of which only the first gets its results.
    pub(crate) fn watch_for_first_rank<R>(
        self,
        communicator: &'a impl mpi::traits::Communicator,
        work: impl FnOnce() -> Result<R>,
    ) -> Result<Option<R>> {
        let monitor =
            Monitor { ranks: Some(Box::new(|| Ranks::join(communicator, false))), ..self.ranks(communicator) };
        monitor.watch(work).map(|results| (communicator.rank() == 0).then_some(results))
    }
}

impl<T> fmt::Debug for Monitor<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Monitor").field("checkpoint", &self.checkpoint).finish_non_exhaustive()
    }
}
