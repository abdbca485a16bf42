//! What each thread keeps from call to call: compiled plans by hash, parsed equations, and one block of working memory.

use std::cell::Cell;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU64, AtomicUsize};
use std::sync::{Mutex, MutexGuard, TryLockError};

use ndarray::{Array, Dimension};
use rustc_hash::FxHashMap;

use super::request::Request;
use super::small::Small;
use crate::exec::Engine;
use crate::platform::memory::{Buffer, Workspace};
use crate::platform::{Arrange, spares};
use crate::runtime::sketch::Sketch;
use crate::simplify::Policy;
use crate::{Element, Network};

static LIMIT: AtomicU64 = AtomicU64::new(128 << 20);
/// How often the caches have been cleared.
static CLEARINGS: AtomicUsize = AtomicUsize::new(0);

/// More calls than this at once keep a machine busy enough that each thread may as well use its own cache.
const MOST_SHARED: usize = 64;

/// The bytes that an entry is charged besides its tables, and for each operand's part in its network and its plan.
const ENTRY_BYTES: usize = 512;
const OPERAND_BYTES: usize = 512;

/// Sets the most bytes that each thread keeps between calls of [`contract`](crate::contract) and its siblings, and clears
/// the caches. Up to half goes to compiled plans, and the rest to the working memory that they share. The default is
/// 128 MiB. No result depends on it.
///
/// ```
/// einloom::set_cache_limit(16 << 20);
/// einloom::clear_cache();
/// ```
pub fn set_cache_limit(bytes: u64) {
    LIMIT.store(bytes, Relaxed);
    clear_cache();
}

/// Frees what this thread has kept, and the shared caches. Every other thread does so at its next call.
pub fn clear_cache() {
    CLEARINGS.fetch_add(1, Relaxed);
    CACHE.try_with(Cell::take).ok();
    idle_shared().for_each(|mut shared| *shared = None);
    spares::free_beyond(0);
}

/// Runs `work` with a cache that no thread owns, in place of the calling thread's.
///
/// This is for calls that land on any thread of a large pool, where each thread would compile them again, and keep working
/// memory of its own. There are only as many shared caches as have been in use at once.
///
/// ```
/// let x = ndarray::array![1.0, 2.0];
/// let square = || einloom::with_shared_cache(|| einloom::contract("i,i->", &[&x, &x]));
/// assert_eq!(std::thread::scope(|scope| scope.spawn(square).join().unwrap())?, square()?);
/// # Ok::<(), einloom::Error>(())
/// ```
pub fn with_shared_cache<R>(work: impl FnOnce() -> R) -> R {
    let Some(mut shared) = idle_shared().next() else { return work() };
    let own = CACHE.try_with(|cache| cache.replace(shared.take())).ok().flatten();
    let outcome = work();
    *shared = CACHE.try_with(|cache| cache.replace(own)).ok().flatten();
    outcome
}

/// The shared caches that are not in use. It never waits, so a lock that a fork has left held does no harm.
fn idle_shared() -> impl Iterator<Item = MutexGuard<'static, Option<Box<Cache>>>> {
    static SHARED: [Mutex<Option<Box<Cache>>>; MOST_SHARED] = [const { Mutex::new(None) }; MOST_SHARED];
    SHARED.iter().filter_map(|place| match place.try_lock() {
        Ok(cache) => Some(cache),
        // A panic leaves its place empty.
        Err(TryLockError::Poisoned(cache)) => Some(cache.into_inner()),
        Err(TryLockError::WouldBlock) => None,
    })
}

/// Gives back a result that is no longer needed. This thread's next result of the same size takes its memory, which
/// spares the system from clearing new pages. Such memory takes up to half of the [cache's limit](set_cache_limit), and
/// is freed as soon as a large result of another size is made.
///
/// ```
/// let x = ndarray::Array1::linspace(0.0, 1.0, 100);
/// let outer = einloom::contract("i,j", &[&x, &x])?;
/// let address = outer.as_ptr();
/// einloom::recycle(outer);
/// assert_eq!(einloom::contract("i,j->ji", &[&x, &x])?.as_ptr(), address);
/// # Ok::<(), einloom::Error>(())
/// ```
pub fn recycle<T: Element, D: Dimension>(result: Array<T, D>) {
    spares::keep(Buffer::from_vec(result.into_raw_vec_and_offset().0), LIMIT.load(Relaxed) / 2);
}

/// What is known of a call that is not small.
pub(super) struct Prepared {
    pub shapes: Vec<Vec<usize>>,
    /// The call's network. Several terms have none.
    pub network: Option<Network>,
    /// When to simplify. `None` is never.
    pub policy: Option<Policy>,
    /// The engine, without its working memory. It is made by the first call that is not simplified.
    pub engine: Option<Box<Engine>>,
    pub table_bytes: u64,
}

impl Prepared {
    /// Takes its engine back after a run.
    pub fn keep(&mut self, engine: Box<Engine>) {
        if self.table_bytes == 0 {
            self.table_bytes = engine.table_bytes();
        }
        self.engine = Some(engine);
    }
}

#[allow(clippy::large_enum_variant, reason = "a small call should find its sketch without following a pointer")]
pub(super) enum Kept {
    Sketch(Sketch),
    Prepared(Prepared),
    #[cfg(feature = "blocks")]
    Blocks(crate::BlockPlan),
}

pub(super) struct CacheEntry {
    pub request: Request<'static>,
    /// The number of the last call that used it.
    used: u64,
    pub kept: Kept,
}

impl CacheEntry {
    pub fn new(request: &Request, kept: Kept) -> Box<CacheEntry> {
        Box::new(CacheEntry { request: request.kept(), used: 0, kept })
    }

    fn bytes(&self) -> u64 {
        let own = ENTRY_BYTES + self.request.notation.bytes();
        match &self.kept {
            Kept::Sketch(sketch) => (own + sketch.bytes()) as u64,
            Kept::Prepared(prepared) => (own + OPERAND_BYTES * prepared.shapes.len()) as u64 + prepared.table_bytes,
            #[cfg(feature = "blocks")]
            Kept::Blocks(plan) => own as u64 + plan.kept_bytes(),
        }
    }
}

#[derive(Default)]
pub(super) struct Cache {
    pub plans: Plans,
    pub small: Small,
    pub memory: Workspace,
    clearings: usize,
}

#[derive(Default)]
pub(super) struct Plans {
    entries: FxHashMap<u64, Box<CacheEntry>>,
    bytes: u64,
    calls: u64,
}

thread_local! {
    /// A call takes it out, so a call from inside another is safe.
    static CACHE: Cell<Option<Box<Cache>>> = const { Cell::new(None) };
}

impl Cache {
    /// Calls `work` with this thread's cache.
    #[inline]
    pub fn with<R>(work: impl FnOnce(&mut Cache) -> R) -> R {
        let mut cache = Cache::take();
        let outcome = work(&mut cache);
        cache.give_back();
        outcome
    }

    #[inline]
    fn take() -> Box<Cache> {
        let clearings = CLEARINGS.load(Relaxed);
        let kept = CACHE.try_with(Cell::take).ok().flatten().filter(|cache| cache.clearings == clearings);
        kept.unwrap_or_else(|| {
            spares::free_beyond(0);
            Box::new(Cache { clearings, ..Cache::default() })
        })
    }

    #[inline]
    fn give_back(mut self: Box<Self>) {
        let (bytes, limit) = (self.plans.bytes + self.memory.bytes() as u64, LIMIT.load(Relaxed));
        if bytes > limit / 2 {
            spares::free_beyond(limit.saturating_sub(bytes));
        }
        if bytes > limit {
            self.memory = Workspace::default();
        }
        // While a thread ends there is nowhere to keep it.
        CACHE.try_with(|cache| cache.set(Some(self))).ok();
    }
}

impl Plans {
    #[inline]
    pub fn get(&mut self, hash: u64, request: &Request) -> Option<&Kept> {
        let entry = self.entries.get_mut(&hash).filter(|entry| entry.request == *request)?;
        self.calls += 1;
        entry.used = self.calls;
        Some(&entry.kept)
    }

    pub fn remove(&mut self, hash: u64) -> Option<Box<CacheEntry>> {
        self.entries.remove(&hash).inspect(|entry| self.bytes -= entry.bytes())
    }

    pub fn insert(&mut self, hash: u64, mut entry: Box<CacheEntry>) {
        let (bytes, most) = (entry.bytes(), LIMIT.load(Relaxed) / 2);
        self.remove(hash);
        if bytes > most {
            return;
        } else if self.bytes + bytes > most {
            self.evict((most - bytes).min(most - most / 4));
        }
        self.calls += 1;
        (entry.used, self.bytes) = (self.calls, self.bytes + bytes);
        self.entries.insert(hash, entry);
    }

    /// Drops the entries that were used longest ago. Many go at once, which repays sorting them.
    fn evict(&mut self, most: u64) {
        let mut oldest_last: Vec<(u64, u64)> = self.entries.iter().map(|(&hash, entry)| (entry.used, hash)).collect();
        oldest_last.arrange_by(|a, b| b.cmp(a));
        while let Some((_, hash)) = oldest_last.pop().filter(|_| self.bytes > most) {
            self.remove(hash);
        }
    }
}
