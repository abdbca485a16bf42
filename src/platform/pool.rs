//! The rayon pool that helpers are borrowed from: the caller's own, or else the global one, which is started only when
//! some work can use it.

use std::error::Error;
use std::sync::OnceLock;

/// How many threads some work may use, the caller's included.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Threads {
    Exactly(usize),
    /// As many as the global pool has. Counting them starts it.
    Global,
}

impl Threads {
    pub const ONE: Threads = Threads::Exactly(1);

    /// Those of the pool that the caller would borrow from.
    pub fn of_current_pool() -> Threads {
        if is_inside() { Threads::Exactly(rayon::current_num_threads()) } else { Threads::Global }
    }

    pub fn count(self) -> usize {
        match self {
            Threads::Exactly(count) => count,
            Threads::Global => global_workers().max(1),
        }
    }
}

/// Whether the calling thread is a worker of some pool.
pub(crate) fn is_inside() -> bool {
    rayon::current_thread_index().is_some()
}

/// The threads in the global pool: none if it cannot start, where rayon itself would panic.
fn global_workers() -> usize {
    static WORKERS: OnceLock<usize> = OnceLock::new();
    *WORKERS.get_or_init(|| {
        // A target without threads needs the stand-in that rayon sets up only when it starts by itself.
        if cfg!(target_family = "wasm") {
            return 0;
        }
        match rayon::ThreadPoolBuilder::new().build_global() {
            // Only the system's refusal has a source. The other error says that starting was tried before.
            Err(error) if error.source().is_some() => 0,
            _ => std::panic::catch_unwind(rayon::current_num_threads).unwrap_or(0),
        }
    })
}

/// The threads of the current pool that could help the caller.
pub(crate) fn helpers() -> usize {
    if is_inside() { rayon::current_num_threads() - 1 } else { global_workers() }
}

/// `job(0)`, `job(1)` and so on, on as many threads as there are.
pub(crate) fn map<R: Send>(jobs: usize, job: impl Fn(usize) -> R + Sync + Send) -> Vec<R> {
    use rayon::prelude::*;

    if jobs > 1 && helpers() > 0 { (0..jobs).into_par_iter().map(job).collect() } else { (0..jobs).map(job).collect() }
}
