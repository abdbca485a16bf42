//! A look at all numbers of many operands. One that is given several times, such as a chain's matrix, is read once.

use std::hash::Hash;
use std::sync::{Mutex, PoisonError};

use rustc_hash::FxHashMap;

use super::halt::{Halt, unless_halted};
use super::view::View;
use crate::kernel::Magnitudes;
use crate::platform::{Team, Threads, share};

/// An array of fewer elements is quicker to read again than to look up.
const FEWEST_COMPARED: f64 = 64.0;
/// Fewer elements in all take some 20 microseconds, and stay on one thread.
const FEWEST_SHARED: f64 = 1e5;

/// For each array, the position of an earlier one that is the same, or else its own.
pub(crate) fn first_places<'a>(views: &[View<'a>]) -> Vec<usize> {
    let mut firsts = FxHashMap::default();
    let first = |(at, view): (usize, &View<'a>)| {
        if views.len() == 1 || view.count() < FEWEST_COMPARED {
            return at;
        }
        *firsts.entry(view.identity()).or_insert(at)
    };
    views.iter().enumerate().map(first).collect()
}

impl<'a> View<'a> {
    /// The number of its elements, which may be past any integer's range.
    pub fn count(self) -> f64 {
        self.shape.iter().map(|&len| len as f64).product()
    }

    /// It is equal for views that read the same numbers in the same way.
    pub fn identity(self) -> impl Hash + Eq + 'a {
        (self.start, self.shape, self.strides, self.reading, (self.element.id)())
    }

    pub fn magnitudes(self) -> Result<Magnitudes, Halt> {
        let mut found = Magnitudes::NONE;
        self.scan(&mut |numbers| found = found.and(numbers.magnitudes())).map(|()| found)
    }
}

struct InMemory<'a>(&'a [View<'a>]);

// SAFETY: arrays in memory are only read, and their elements are thread-safe.
unsafe impl Sync for InMemory<'_> {}

impl InMemory<'_> {
    fn get(&self, at: usize) -> View<'_> {
        self.0[at]
    }
}

/// The `work` on each of the arrays at some `places`, which is given that place too. Threads take whole arrays.
pub(crate) fn survey<R: Send>(
    views: &[View],
    places: &[usize],
    threads: Threads,
    work: &(dyn Fn(usize, View) -> Result<R, Halt> + Sync),
) -> Result<Vec<R>, Halt> {
    let is_shared = places.len() > 1
        && places.iter().map(|&at| views[at].count()).sum::<f64>() >= FEWEST_SHARED
        && views.iter().all(|view| !view.reading.is_streamed)
        && threads.count() > 1;
    if !is_shared {
        return places.iter().map(|&at| work(at, views[at])).collect();
    }
    let (views, found) = (&InMemory(views), places.iter().map(|_| Mutex::new(None)).collect::<Vec<_>>());
    let run = |task: usize| {
        let outcome = work(places[task], views.get(places[task]));
        *found[task].lock().unwrap_or_else(PoisonError::into_inner) = Some(outcome);
    };
    Team::lend(threads.count(), |team| share(Some(team), places.len(), |_, tasks| tasks.for_each(run)));
    unless_halted()?;
    found.into_iter().map(|own| own.into_inner().ok().flatten().expect("every task has run")).collect()
}

/// Those of each array of floats. `firsts` are their [`first_places`].
pub(crate) fn all_magnitudes(views: &[View], firsts: &[usize], threads: Threads) -> Result<Vec<Magnitudes>, Halt> {
    let distinct: Vec<usize> = (0..views.len()).filter(|&at| firsts[at] == at).collect();
    let mut found = survey(views, &distinct, threads, &|_, view| view.magnitudes())?.into_iter();
    let mut all = Vec::with_capacity(views.len());
    for &first in firsts {
        let own = all.get(first).copied().or_else(|| found.next());
        all.extend(own);
    }
    Ok(all)
}
