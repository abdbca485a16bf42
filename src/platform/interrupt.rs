//! Stopping work from inside. The loops of a search or a run ask [`is_interrupted`] now and then, and end early if so.
//!
//! The thread that began the work asks the user's function. The threads that help it see only a flag.

use std::cell::{Cell, RefCell};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::time::{Duration, Instant};

/// The time between two questions to the user's function: quick for a person, and rare enough that it may take a lock.
const INTERVAL: Duration = Duration::from_millis(50);
/// The checks between two looks at the clock. No check is more than some 10 ms after the last.
const CHECKS_PER_LOOK: u32 = 8;

/// The elements that a pass over an array takes between two checks, which is well under a millisecond.
pub(crate) const PIECE: usize = 1 << 15;

/// One thread's view of some work that can be interrupted.
struct Scope<'a> {
    flag: &'a AtomicBool,
    /// `None` on a helper.
    should_stop: Option<RefCell<&'a mut dyn FnMut() -> bool>>,
    checks: Cell<u32>,
    asked_at: Cell<Option<Instant>>,
}

thread_local! {
    static SCOPE: Cell<*const Scope<'static>> = const { Cell::new(std::ptr::null()) };
}

/// Runs `work` with this as the thread's scope, or with none.
fn enter<R>(scope: Option<&Scope>, work: impl FnOnce() -> R) -> R {
    struct Restore(*const Scope<'static>);

    impl Drop for Restore {
        fn drop(&mut self) {
            SCOPE.set(self.0);
        }
    }
    let _outer = Restore(SCOPE.replace(scope.map_or(std::ptr::null(), |scope| std::ptr::from_ref(scope).cast())));
    work()
}

/// Runs `work`, and says whether `should_stop` cut it short.
pub(crate) fn watched<R>(should_stop: &mut dyn FnMut() -> bool, work: impl FnOnce() -> R) -> (R, bool) {
    let flag = AtomicBool::new(false);
    let should_stop = Some(RefCell::new(should_stop as &mut dyn FnMut() -> bool));
    let result =
        enter(Some(&Scope { flag: &flag, should_stop, checks: Cell::new(0), asked_at: Cell::new(None) }), work);
    (result, flag.into_inner())
}

impl Scope<'_> {
    #[inline(never)]
    fn check(&self) -> bool {
        self.checks.set(self.checks.get().wrapping_add(1));
        if let Some(should_stop) =
            self.should_stop.as_ref().filter(|_| self.checks.get().is_multiple_of(CHECKS_PER_LOOK))
        {
            let (now, asked_at) = (Instant::now(), self.asked_at.get());
            if asked_at.is_none_or(|then| now - then >= INTERVAL) {
                self.asked_at.set(Some(now));
                // The function may itself contract, as a signal handler can. That is no part of this work.
                if asked_at.is_some() && !self.flag.load(Acquire) && enter(None, || should_stop.borrow_mut()()) {
                    self.flag.store(true, Release);
                }
            }
        }
        self.flag.load(Acquire)
    }
}

/// Once it is true it stays so, on every thread of the work. So whatever was skipped is never read.
#[inline(always)]
pub(crate) fn is_interrupted() -> bool {
    // SAFETY: a scope is installed only while it lives.
    unsafe { SCOPE.get().as_ref() }.is_some_and(Scope::check)
}

/// The items a piece at a time, until the work is interrupted.
pub(crate) fn in_pieces<T>(items: &[T]) -> impl Iterator<Item = &[T]> {
    items.chunks(PIECE).take_while(|_| !is_interrupted())
}

/// Counts the turns of a loop that are too short to check in each.
#[derive(Default)]
pub(crate) struct Checks(usize);

impl Checks {
    /// Counts one turn. It is false if that ends a piece, and the work is interrupted.
    #[inline]
    pub fn go_on(&mut self) -> bool {
        self.0 += 1;
        !self.0.is_multiple_of(PIECE) || !is_interrupted()
    }
}

/// The calling thread's flag, for the threads that help it.
#[derive(Clone, Copy)]
pub(super) struct Handle(*const AtomicBool);

// SAFETY: it is a shared reference to an atomic, or null.
unsafe impl Sync for Handle {}
unsafe impl Send for Handle {}

impl Handle {
    pub fn current() -> Handle {
        // SAFETY: as in `is_interrupted`.
        Handle(unsafe { SCOPE.get().as_ref() }.map_or(std::ptr::null(), |scope| scope.flag))
    }

    /// Runs a part of the work on a helper.
    ///
    /// # Safety
    /// The thread that made the handle must still be in the same work.
    pub unsafe fn follow<R>(self, part: impl FnOnce() -> R) -> R {
        let scope = |flag| Scope { flag, should_stop: None, checks: Cell::new(0), asked_at: Cell::new(None) };
        enter(unsafe { self.0.as_ref() }.map(scope).as_ref(), part)
    }
}

/// Runs `work` as if it had been interrupted before it began.
#[cfg(test)]
pub(crate) fn interrupted<R>(work: impl FnOnce() -> R) -> R {
    let flag = AtomicBool::new(true);
    // SAFETY: the flag outlives the work.
    unsafe { Handle(&flag).follow(work) }
}
