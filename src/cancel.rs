//! Stopping a search or a run from outside.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use crate::platform::{interrupt, is_interrupted};
use crate::{Error, Result};

/// A flag that stops a search or a sliced run. Clones share it, so another thread or a signal handler can set it.
///
/// ```
/// use einloom::search::{Anneal, Ending};
///
/// let cancel = einloom::Cancel::default();
/// cancel.cancel();
/// let plan = einloom::generate::lattice(&[9, 9], 2)?.optimize(&Anneal::default().cancel(cancel))?;
/// assert_eq!(plan.report().map(|report| report.ending()), Some(Ending::Cancelled));
/// # Ok::<(), einloom::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct Cancel(Arc<AtomicBool>);

impl Cancel {
    /// Sets the flag, for good.
    pub fn cancel(&self) {
        self.0.store(true, Ordering::Relaxed);
    }

    /// Whether the flag is set.
    pub fn is_cancelled(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }
}

/// Whether a search should end: by its flag if it has one, or because it is interrupted.
pub(crate) fn should_end(cancel: Option<&Cancel>) -> bool {
    cancel.is_some_and(Cancel::is_cancelled) || is_interrupted()
}

pub(crate) fn unless_interrupted() -> Result<()> {
    if is_interrupted() { Err(Error::Interrupted) } else { Ok(()) }
}

/// Does `work`, and stops its searches and runs with [`Error::Interrupted`] once `should_stop` returns true.
///
/// Unlike a [`Cancel`], it acts inside a step too, so the work done is lost: an output is left partly written, and a
/// checkpoint as it was last saved. `should_stop` is called on this thread, about every 50 ms. A BLAS call is not cut short.
///
/// ```
/// use std::time::Duration;
/// use einloom::search::{Anneal, Budget};
///
/// let network = einloom::generate::lattice(&[9, 9], 2)?;
/// let endless = Anneal::default().budget(Budget::time(Duration::from_secs(3600)));
/// assert_eq!(einloom::interruptible(|| true, || network.optimize(&endless)), Err(einloom::Error::Interrupted));
/// # Ok::<(), einloom::Error>(())
/// ```
pub fn interruptible<R>(mut should_stop: impl FnMut() -> bool, work: impl FnOnce() -> Result<R>) -> Result<R> {
    let (outcome, is_interrupted) = interrupt::watched(&mut should_stop, work);
    if is_interrupted { Err(Error::Interrupted) } else { outcome }
}
