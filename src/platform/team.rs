//! Threads that share the tasks of a step.
//!
//! Waking a sleeping thread takes longer than many steps do. So each calling thread, the *leader*, has one team for all
//! its plans. Its *helpers* are borrowed from the rayon pool and spin between steps. While they spin they take up any
//! other work of the pool, and they go back when no step has come for [`LINGER`]. The leader works too, and never waits
//! for a helper that has not started, so a busy pool cannot cause a deadlock.

use std::any::Any;
use std::cell::{Cell, UnsafeCell};
use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use super::interrupt::{Handle, is_interrupted};
use super::pool::{self, Pool};

/// About six times what waking a thread takes, and longer than most programs need between two calls in a loop.
pub(crate) const LINGER: Duration = Duration::from_micros(300);
/// A helper that has been queued for this long was not asleep: the pool is busy, and needs its threads back.
const WAKING: Duration = Duration::from_micros(60);
/// The turns of a spin between two offers of the core to other work, which are a few microseconds apart.
const SPINS: u32 = 256;

/// `Shared::state` holds the number of the job above this bit, and the number of helpers inside it below.
const OPEN: u64 = 1 << 20;

/// What each thread runs, given its number and its supply of tasks.
type ThreadWork<'a> = dyn Fn(usize, &mut Tasks) + Sync + 'a;

/// One thread's place in the team, on cache lines of its own.
#[derive(Default)]
#[repr(align(128))]
struct Member {
    /// The tasks that this thread takes first. The same thread gets the same part of every step, and so finds it in
    /// its cache.
    next: AtomicUsize,
    end: AtomicUsize,
    /// Whether a helper has this place, or is queued for it.
    is_filled: AtomicBool,
}

#[derive(Clone, Copy)]
struct OpenJob {
    job: *const ThreadWork<'static>,
    /// How many of the members it is for.
    threads: usize,
    interrupt: Handle,
}

#[derive(Default)]
struct Shared {
    state: AtomicU64,
    job: UnsafeCell<Option<OpenJob>>,
    is_dismissed: AtomicBool,
    /// The helpers that have been asked for and have not started.
    queued: AtomicUsize,
    members: Box<[Member]>,
    panic: Mutex<Option<Box<dyn Any + Send>>>,
}

// SAFETY: the leader writes `job` only while `state` is closed and empty, and helpers read it only from inside.
unsafe impl Sync for Shared {}
unsafe impl Send for Shared {}

/// One thread's supply of task numbers: its own first, then what the others have left. It ends early if the work is
/// interrupted.
pub(crate) struct Tasks<'a> {
    members: &'a [Member],
    member: usize,
    /// The members still to try, or for a lone thread the tasks.
    left: Range<usize>,
}

impl Tasks<'_> {
    /// The end of the range of tasks that the last one came from.
    pub fn end(&self) -> usize {
        self.members.get(self.member).map_or(self.left.end, |member| member.end.load(Relaxed))
    }
}

impl Iterator for Tasks<'_> {
    type Item = usize;

    #[inline(always)]
    fn next(&mut self) -> Option<usize> {
        if is_interrupted() {
            return None;
        } else if self.members.is_empty() {
            return self.left.next();
        }
        loop {
            let member = &self.members[self.member];
            let task = member.next.fetch_add(1, Relaxed);
            if task < member.end.load(Relaxed) {
                return Some(task);
            }
            self.left.next()?;
            self.member = (self.member + 1) % self.members.len();
        }
    }
}

/// Runs tasks on the team, or on this thread alone. `job` is given a thread's number and its supply of tasks.
#[inline(always)]
pub(crate) fn share(team: Option<&mut Team>, tasks: usize, job: impl Fn(usize, &mut Tasks) + Sync) {
    match team {
        Some(team) => team.run(tasks, &job),
        None => job(0, &mut Tasks { members: &[], member: 0, left: 0..tasks }),
    }
}

/// The leader's hold on its helpers, which go back to the pool when it is dropped.
struct Roster {
    shared: Arc<Shared>,
    pool: Pool,
}

impl Drop for Roster {
    fn drop(&mut self) {
        self.shared.is_dismissed.store(true, Relaxed);
    }
}

thread_local! {
    /// A run takes it out, so a run from inside another gets a team of its own.
    static ROSTER: Cell<Option<Roster>> = const { Cell::new(None) };
}

/// The calling thread's team, for the length of one run.
pub(crate) struct Team<'a> {
    shared: &'a Arc<Shared>,
    threads: usize,
    /// If it has fewer helpers than that, the tasks of the others are taken over.
    pool: Pool,
}

impl Team<'_> {
    /// Lends the calling thread's team to `run`, with so many threads.
    pub fn lend(threads: usize, run: impl FnOnce(&mut Team)) {
        let pool = Pool::current();
        let suits = |roster: &Roster| roster.pool.is(pool) && roster.shared.members.len() >= threads;
        let roster = ROSTER.try_with(Cell::take).ok().flatten().filter(suits).unwrap_or_else(|| {
            let members = (0..threads).map(|_| Member::default()).collect();
            Roster { shared: Arc::new(Shared { members, ..Shared::default() }), pool }
        });
        run(&mut Team { shared: &roster.shared, threads, pool });
        // A worker may pick up a helper's place while it waits for work of its own, which must not be held up.
        roster.shared.is_dismissed.store(pool::is_inside(), Relaxed);
        ROSTER.try_with(|slot| slot.set(Some(roster))).ok();
    }

    /// Runs `job` on the calling thread, as number 0, and on every helper that arrives before the tasks run out.
    fn run(&mut self, tasks: usize, job: &ThreadWork) {
        let (shared, threads) = (&**self.shared, self.threads);
        let boundary = |number: usize| (tasks as u64 * number as u64).div_ceil(threads as u64) as usize;
        for (number, member) in shared.members[..threads].iter().enumerate() {
            member.next.store(boundary(number), Relaxed);
            member.end.store(boundary(number + 1), Relaxed);
        }
        // SAFETY: no helper is inside, and none stays past the wait below, so the job outlives its use.
        unsafe {
            *shared.job.get() = Some(OpenJob {
                job: std::mem::transmute::<&ThreadWork, *const ThreadWork<'static>>(job),
                threads,
                interrupt: Handle::current(),
            })
        };
        shared.is_dismissed.store(false, Relaxed);
        shared.state.fetch_add(2 * OPEN + OPEN, Release);
        for number in 1..tasks.min(threads).min(1 + self.pool.helpers) {
            if !shared.members[number].is_filled.load(Acquire) {
                shared.members[number].is_filled.store(true, Relaxed);
                shared.queued.fetch_add(1, Relaxed);
                let shared = Arc::clone(self.shared);
                self.pool.spawn(move || shared.help(number));
            }
        }
        shared.work(0, threads, job);
        shared.state.fetch_sub(OPEN, AcqRel);
        let mut spins = 0;
        while !shared.state.load(Acquire).is_multiple_of(OPEN) {
            // Only the leader can learn of an interruption, and a helper's task may be long.
            if pause(&mut spins) {
                shared.guarded(|| _ = is_interrupted());
            }
        }
        if let Some(panic) = shared.panic.lock().ok().and_then(|mut panic| panic.take()) {
            resume_unwind(panic);
        }
    }
}

/// Waits a moment, and now and then lets another thread have the core. Returns whether it did.
fn pause(spins: &mut u32) -> bool {
    *spins = (*spins + 1) % SPINS;
    if *spins == 0 {
        std::thread::yield_now()
    } else {
        std::hint::spin_loop()
    }
    *spins == 0
}

impl Shared {
    /// A user's element type or function can panic, and the leader must still wait for the others.
    fn guarded(&self, work: impl FnOnce()) {
        if let Err(panic) = catch_unwind(AssertUnwindSafe(work))
            && let Ok(mut slot) = self.panic.lock()
        {
            *slot = Some(panic);
        }
    }

    fn work(&self, member: usize, threads: usize, job: &ThreadWork) {
        self.guarded(|| job(member, &mut Tasks { members: &self.members[..threads], member, left: 1..threads }))
    }

    fn help(&self, member: usize) {
        self.queued.fetch_sub(1, Relaxed);
        let (mut last_job, mut idle_since, mut spins) = (0, Instant::now(), 0);
        while !self.is_dismissed.load(Relaxed) {
            let state = self.state.load(Relaxed);
            if state & OPEN != 0 && state / OPEN != last_job {
                if self.state.compare_exchange(state, state + 1, Acquire, Relaxed).is_ok() {
                    let mut is_wanted = false;
                    // SAFETY: the leader keeps the job alive while anyone is inside.
                    if let Some(open) = unsafe { *self.job.get() }.filter(|open| member < open.threads) {
                        unsafe { open.interrupt.follow(|| self.work(member, open.threads, &*open.job)) };
                        is_wanted = true;
                    }
                    self.state.fetch_sub(1, Release);
                    if !is_wanted {
                        break;
                    }
                    (last_job, idle_since) = (state / OPEN, Instant::now());
                }
            } else if pause(&mut spins) {
                // Taking up a fellow helper's place would keep it from the thread that is waking for it.
                let awaits_fellow = self.queued.load(Relaxed) > 0;
                if idle_since.elapsed() > if awaits_fellow { WAKING } else { LINGER } {
                    break;
                } else if !awaits_fellow {
                    rayon::yield_now();
                }
            }
        }
        self.members[member].is_filled.store(false, Release);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// How often each of some tasks was run, and the team that did it.
    fn count_runs(threads: usize, tasks: usize) -> (Vec<usize>, Arc<Shared>) {
        let (runs, mut shared): (Vec<AtomicUsize>, _) = ((0..tasks).map(|_| AtomicUsize::new(0)).collect(), None);
        Team::lend(threads, |team| {
            shared = Some(Arc::clone(team.shared));
            share(Some(team), tasks, |thread, tasks| {
                assert!(thread < threads);
                tasks.for_each(|task| _ = runs[task].fetch_add(1, Relaxed));
            })
        });
        (runs.into_iter().map(AtomicUsize::into_inner).collect(), shared.unwrap())
    }

    #[test]
    fn one_team_serves_every_number_of_threads() {
        let (_, first) = count_runs(64, 1);
        for (threads, tasks) in [64, 2, 3, 7].into_iter().cycle().zip(1..300) {
            let (runs, shared) = count_runs(threads, tasks);
            assert!(runs == vec![1; tasks] && Arc::ptr_eq(&shared, &first));
        }
    }

    #[test]
    fn helpers_do_not_pile_up_in_a_busy_pool() {
        let (pool, is_over) = (rayon::ThreadPoolBuilder::new().num_threads(2).build().unwrap(), AtomicBool::new(false));
        pool.broadcast(|worker| {
            if worker.index() == 0 {
                let queued = (0..1000).map(|_| count_runs(2, 5).1.queued.load(Relaxed)).max();
                is_over.store(true, Relaxed);
                assert_eq!(queued, Some(1));
            }
            while !is_over.load(Relaxed) {
                std::thread::yield_now();
            }
        });
    }

    #[test]
    fn a_spinning_helper_takes_up_other_work_of_its_pool() {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(2).build().unwrap();
        // The pool's other thread is the helper, and is back in the pool only if its place is empty.
        let while_helping = pool.install(|| {
            let mut seen = false;
            Team::lend(2, |team| {
                let shared = Arc::clone(team.shared);
                seen = (0..10_000).any(|_| {
                    share(Some(team), 2, |_, tasks| tasks.for_each(drop));
                    let ((sender, receiver), shared) = (std::sync::mpsc::channel(), Arc::clone(&shared));
                    let is_helping =
                        move || shared.members[1].is_filled.load(Relaxed) && shared.queued.load(Relaxed) == 0;
                    rayon::spawn(move || sender.send(is_helping()).unwrap());
                    receiver.recv().unwrap()
                });
            });
            seen
        });
        assert!(while_helping);
    }
}
