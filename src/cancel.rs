//! Stopping a search or a run from outside.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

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
