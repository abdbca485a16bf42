//! Threads that share the tasks of a step.
//!
//! Waking a sleeping thread takes longer than many steps do. So helpers are borrowed from the current rayon pool once,
//! and spin between steps; they go back when no work has come for [`LINGER`]. The calling thread works too, and never
//! waits for a helper that has not started, so a busy pool cannot cause a deadlock.

use std::any::Any;
use std::cell::UnsafeCell;
use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

const LINGER: Duration = Duration::from_micros(300);

/// `Shared::state` holds the number of the job above this bit, and the number of helpers inside it below.
const OPEN: u64 = 1 << 20;

/// What each thread runs, given its number and its supply of tasks.
type Job<'a> = dyn Fn(usize, &mut Tasks) + Sync + 'a;

#[derive(Default)]
#[repr(align(128))]
struct Seat {
    /// The tasks that this thread takes first. The same thread gets the same part of every step, and so finds it in
    /// its cache.
    next: AtomicUsize,
    end: AtomicUsize,
    taken: AtomicBool,
}

struct Shared {
    state: AtomicU64,
    job: UnsafeCell<Option<*const Job<'static>>>,
    dismissed: AtomicBool,
    seats: Box<[Seat]>,
    panic: Mutex<Option<Box<dyn Any + Send>>>,
}

// SAFETY: the leader writes `job` only while `state` is closed and empty, and helpers read it only from inside.
unsafe impl Sync for Shared {}
unsafe impl Send for Shared {}

/// One thread's supply of task numbers: its own first, then what the others have left.
pub(super) struct Tasks<'a> {
    seats: &'a [Seat],
    seat: usize,
    /// The seats still to try, or for a lone thread the tasks.
    left: Range<usize>,
}

impl Tasks<'_> {
    pub fn alone(tasks: usize) -> Tasks<'static> {
        Tasks { seats: &[], seat: 0, left: 0..tasks }
    }

    /// The end of the range of tasks that the last one came from.
    pub fn end(&self) -> usize {
        self.seats.get(self.seat).map_or(self.left.end, |seat| seat.end.load(Relaxed))
    }
}

impl Iterator for Tasks<'_> {
    type Item = usize;

    #[inline(always)]
    fn next(&mut self) -> Option<usize> {
        if self.seats.is_empty() {
            return self.left.next();
        }
        loop {
            let seat = &self.seats[self.seat];
            let task = seat.next.fetch_add(1, Relaxed);
            if task < seat.end.load(Relaxed) {
                return Some(task);
            }
            self.left.next()?;
            self.seat = (self.seat + 1) % self.seats.len();
        }
    }
}

pub(super) struct Team(Arc<Shared>);

impl Team {
    pub fn new(threads: usize) -> Team {
        let seats = (0..threads).map(|_| Seat::default()).collect();
        let (state, dismissed, panic) = Default::default();
        Team(Arc::new(Shared { state, job: UnsafeCell::new(None), dismissed, seats, panic }))
    }

    /// Runs `job` on the calling thread, as number 0, and on every helper that arrives before the tasks run out.
    pub fn run(&mut self, tasks: usize, job: &Job) {
        let shared = &*self.0;
        let threads = shared.seats.len();
        let boundary = |number: usize| (tasks as u64 * number as u64).div_ceil(threads as u64) as usize;
        for (number, seat) in shared.seats.iter().enumerate() {
            seat.next.store(boundary(number), Relaxed);
            seat.end.store(boundary(number + 1), Relaxed);
        }
        // SAFETY: no helper is inside, and none stays past the wait below, so the job outlives its use.
        unsafe { *shared.job.get() = Some(std::mem::transmute::<&Job, *const Job<'static>>(job)) };
        shared.dismissed.store(false, Relaxed);
        shared.state.fetch_add(2 * OPEN + OPEN, Release);
        for (number, seat) in shared.seats.iter().enumerate().take(tasks).skip(1) {
            if !seat.taken.load(Acquire) {
                seat.taken.store(true, Relaxed);
                let shared = Arc::clone(&self.0);
                rayon::spawn(move || shared.help(number));
            }
        }
        shared.work(0, job);
        shared.state.fetch_sub(OPEN, AcqRel);
        let mut spins = 0;
        while !shared.state.load(Acquire).is_multiple_of(OPEN) {
            pause(&mut spins);
        }
        if let Some(panic) = shared.panic.lock().ok().and_then(|mut panic| panic.take()) {
            resume_unwind(panic);
        }
    }

    /// Ends a run. Inside a pool, whose threads have other work to do, the helpers go back at once.
    pub fn rest(&self) {
        if rayon::current_thread_index().is_some() {
            self.0.dismissed.store(true, Relaxed);
        }
    }
}

impl Drop for Team {
    fn drop(&mut self) {
        self.0.dismissed.store(true, Relaxed);
    }
}

/// Waits a moment, and now and then lets another thread have the core. Returns whether it did.
fn pause(spins: &mut u32) -> bool {
    *spins = (*spins + 1) % 512;
    if *spins == 0 {
        std::thread::yield_now()
    } else {
        std::hint::spin_loop()
    }
    *spins == 0
}

impl Shared {
    /// A user's element type can panic, and the leader must still wait for the others.
    fn work(&self, seat: usize, job: &Job) {
        let mut tasks = Tasks { seats: &self.seats, seat, left: 1..self.seats.len() };
        if let Err(panic) = catch_unwind(AssertUnwindSafe(|| job(seat, &mut tasks)))
            && let Ok(mut slot) = self.panic.lock()
        {
            *slot = Some(panic);
        }
    }

    fn help(&self, seat: usize) {
        let (mut last_job, mut idle_since, mut spins) = (0, Instant::now(), 0);
        while !self.dismissed.load(Relaxed) {
            let state = self.state.load(Relaxed);
            if state & OPEN != 0 && state / OPEN != last_job {
                if self.state.compare_exchange(state, state + 1, Acquire, Relaxed).is_ok() {
                    // SAFETY: the leader keeps the job alive while anyone is inside.
                    if let Some(job) = unsafe { *self.job.get() } {
                        self.work(seat, unsafe { &*job });
                    }
                    self.state.fetch_sub(1, Release);
                    (last_job, idle_since) = (state / OPEN, Instant::now());
                }
            } else if pause(&mut spins) && idle_since.elapsed() > LINGER {
                break;
            }
        }
        self.seats[seat].taken.store(false, Release);
    }
}
