//! The rayon pool that helpers are borrowed from.
//!
//! That is the caller's own if it is inside one. Otherwise it is the global pool, unless a number of threads has been
//! set or the process has forked, which leaves the global pool without threads: then the crate has a pool of its own.
//! No pool is started before some work can use it.

use std::error::Error;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use std::sync::atomic::{AtomicPtr, AtomicU32, AtomicUsize};
use std::sync::{Arc, Mutex};

use rayon::{ThreadPool, ThreadPoolBuilder};

use super::interrupt::Handle;
use super::system::unbound;

/// The number of threads that has been set, or 0.
static CHOSEN: AtomicUsize = AtomicUsize::new(0);

/// How many threads some work may use, the caller's included.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Threads {
    Exactly(usize),
    /// As many as the global pool has. Counting them starts it.
    Global,
}

impl Threads {
    pub const ONE: Threads = Threads::Exactly(1);

    /// Those of the pool that the caller would borrow from.
    #[inline]
    pub fn of_current_pool() -> Threads {
        match CHOSEN.load(Relaxed) {
            _ if is_inside() => Threads::Exactly(rayon::current_num_threads()),
            0 => Threads::Global,
            chosen => Threads::Exactly(chosen),
        }
    }

    pub fn count(self) -> usize {
        match self {
            Threads::Exactly(count) => count,
            Threads::Global => Outside::get().threads.max(1),
        }
    }
}

pub(crate) fn choose_threads(threads: usize) {
    CHOSEN.store(threads, Relaxed);
}

/// The cores that this process may use: those of its affinity, within its container's quota.
///
/// Where an OpenMP library has bound the calling thread to one place, as under `OMP_PLACES=cores`, all places count.
/// einloom's threads run on all of them.
pub fn usable_cores() -> usize {
    unbound(std::thread::available_parallelism).map_or(1, usize::from)
}

/// Whether the calling thread is a worker of some pool.
#[inline]
pub(crate) fn is_inside() -> bool {
    rayon::current_thread_index().is_some()
}

/// The pool for callers that are in none.
struct Outside {
    process: u32,
    /// `None` is the global pool, or with no `threads`, a pool that could not start. The pool is taken out once it has
    /// been replaced, and its threads end with their last job.
    own: Option<Mutex<Option<Arc<ThreadPool>>>>,
    threads: usize,
    /// The number of threads that had been set when it was started.
    chosen: usize,
}

/// The threads in the global pool: none if it cannot start, where rayon itself would panic.
fn start_global() -> usize {
    match ThreadPoolBuilder::new().build_global() {
        // Only the system's refusal has a source. The other error says that starting was tried before.
        Err(error) if error.source().is_some() => 0,
        _ => std::panic::catch_unwind(rayon::current_num_threads).unwrap_or(0),
    }
}

impl Outside {
    /// It takes no lock from before a fork, which could have been left held. A pool is replaced only by a larger one.
    fn get() -> &'static Outside {
        static CURRENT: AtomicPtr<Outside> = AtomicPtr::new(std::ptr::null_mut());
        static FIRST_PROCESS: AtomicU32 = AtomicU32::new(0);
        // A target without threads needs the stand-in that rayon sets up only when it starts by itself.
        if cfg!(target_family = "wasm") {
            static NONE: Outside = Outside { process: 0, own: None, threads: 0, chosen: 0 };
            return &NONE;
        }
        let (process, chosen, old) = (std::process::id(), CHOSEN.load(Relaxed), CURRENT.load(Acquire));
        // SAFETY: what has been stored is never freed.
        if let Some(old) = unsafe { old.as_ref() }.filter(|old| old.process == process && old.chosen >= chosen) {
            return old;
        }
        let has_forked =
            FIRST_PROCESS.compare_exchange(0, process, Relaxed, Relaxed).is_err_and(|first| first != process);
        let (own, threads) = if chosen == 0 && !has_forked {
            (None, unbound(start_global))
        } else {
            let builder = ThreadPoolBuilder::new().num_threads(chosen).thread_name(|index| format!("einloom-{index}"));
            let own = unbound(|| builder.build()).ok();
            let threads = own.as_ref().map_or(0, ThreadPool::current_num_threads);
            (own.map(|own| Mutex::new(Some(Arc::new(own)))), threads)
        };
        let new = Box::into_raw(Box::new(Outside { process, own, threads, chosen }));
        // SAFETY: `new` is freed only if another thread was quicker, and so it was never shared.
        unsafe {
            if let Err(quicker) = CURRENT.compare_exchange(old, new, AcqRel, Acquire) {
                drop(Box::from_raw(new));
                return &*quicker;
            }
            if let Some(replaced) = old.as_ref().filter(|old| old.process == process).and_then(|old| old.own.as_ref()) {
                drop(replaced.lock().map(|mut pool| pool.take()));
            }
            &*new
        }
    }

    /// Its own pool, or the one that has replaced it.
    fn pool(&self) -> Option<Arc<ThreadPool>> {
        let own = self.own.as_ref()?.lock().ok()?.clone();
        own.or_else(|| Outside::get().pool())
    }
}

/// The pool that the calling thread borrows from.
#[derive(Clone, Copy)]
pub(super) struct Pool {
    /// `None` is the one that rayon picks: the caller's, or the global one.
    own: Option<&'static Outside>,
    /// Its threads that could help the caller.
    pub helpers: usize,
}

impl Pool {
    pub fn current() -> Pool {
        if is_inside() {
            return Pool { own: None, helpers: rayon::current_num_threads() - 1 };
        }
        let outside = Outside::get();
        Pool { own: outside.own.is_some().then_some(outside), helpers: outside.threads }
    }

    pub fn is(self, other: Pool) -> bool {
        self.own.map(std::ptr::from_ref) == other.own.map(std::ptr::from_ref)
    }

    /// The job may never run.
    pub fn spawn(self, job: impl FnOnce() + Send + 'static) {
        match self.own.map(Outside::pool) {
            Some(Some(pool)) => pool.spawn(job),
            // Its replacement could not start, so the caller works alone.
            Some(None) => {}
            None => rayon::spawn(job),
        }
    }
}

/// `job(0)`, `job(1)` and so on, on as many threads as there are. The caller takes the first, and so can be interrupted.
pub(crate) fn map<R: Send>(jobs: usize, job: impl Fn(usize) -> R + Sync) -> Vec<R> {
    let pool = (jobs > 1).then(Pool::current).filter(|pool| pool.helpers > 0);
    let Some(own) = pool.and_then(|pool| pool.own.map_or(Some(None), |own| own.pool().map(Some))) else {
        return (0..jobs).map(job).collect();
    };
    let (mut results, handle, job): (Vec<Option<R>>, _, _) =
        ((0..jobs).map(|_| None).collect(), Handle::current(), &job);
    let (first, rest) = results.split_at_mut(1);
    macro_rules! work {
        () => {
            |scope| {
                for (number, result) in (1..).zip(rest) {
                    // SAFETY: the caller waits for the scope to end.
                    scope.spawn(move |_| *result = Some(unsafe { handle.follow(|| job(number)) }));
                }
                first[0] = Some(job(0));
            }
        };
    }
    match own {
        Some(own) => own.in_place_scope(work!()),
        None => rayon::in_place_scope(work!()),
    }
    results.into_iter().flatten().collect()
}
