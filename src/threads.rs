//! How many threads einloom uses.

use crate::Result;
use crate::error::require;
use crate::platform::{Threads, pool};

/// The most threads that can be asked for.
const MAX_THREADS: usize = 4096;

pub(crate) fn check_threads(threads: usize) -> Result<()> {
    require((1..=MAX_THREADS).contains(&threads), "threads", "there must be from 1 to 4096")
}

/// Sets the threads that calls use by default from now on, the caller's included. They come from a pool of einloom's
/// own, so rayon's global pool is left alone. A call from inside a rayon pool still uses that pool.
///
/// ```
/// einloom::set_num_threads(3)?;
/// assert_eq!(einloom::num_threads(), 3);
/// # Ok::<(), einloom::Error>(())
/// ```
pub fn set_num_threads(threads: usize) -> Result<()> {
    check_threads(threads).map(|()| pool::choose_threads(threads))
}

/// The threads that a call from this thread would use by default.
pub fn num_threads() -> usize {
    Threads::of_current_pool().count()
}
