//! A look at all numbers of many operands. One that is given several times, such as a chain's matrix, is read once.

use std::sync::OnceLock;

use rustc_hash::FxHashMap;

use super::halt::{Halt, unless_halted};
use super::view::View;
use crate::kernel::Magnitudes;
use crate::platform::{Team, Threads, share};

/// An array of fewer elements is quicker to read again than to look up.
const FEWEST_COMPARED: f64 = 64.0;
/// Fewer elements in all take some 20 microseconds, and stay on one thread.
const FEWEST_SHARED: f64 = 1e5;

fn elements(view: &View) -> f64 {
    view.shape.iter().map(|&len| len as f64).product()
}

/// For each array, the position of an earlier one that is the same, or else its own.
pub(crate) fn first_places<'a>(views: &[View<'a>]) -> Vec<usize> {
    let mut firsts = FxHashMap::default();
    let first = |(at, view @ &View { start, shape, strides, reading, element }): (usize, &View<'a>)| match views.len()
        > 1
        && elements(view) >= FEWEST_COMPARED
    {
        true => *firsts.entry((start, shape, strides, reading, (element.id)())).or_insert(at),
        false => at,
    };
    views.iter().enumerate().map(first).collect()
}

impl View<'_> {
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

/// Those of each array of floats. `firsts` are their [`first_places`].
pub(crate) fn all_magnitudes(views: &[View], firsts: &[usize], threads: Threads) -> Result<Vec<Magnitudes>, Halt> {
    let distinct: Vec<usize> = (0..views.len()).filter(|&at| firsts[at] == at).collect();
    let is_shared = distinct.len() > 1
        && distinct.iter().map(|&at| elements(&views[at])).sum::<f64>() >= FEWEST_SHARED
        && views.iter().all(|view| !view.reading.is_streamed)
        && threads.count() > 1;
    let found: Vec<OnceLock<Magnitudes>> = vec![OnceLock::new(); if is_shared { views.len() } else { 0 }];
    if is_shared {
        let views = &InMemory(views);
        let measure = |at: usize| views.get(at).magnitudes().into_iter().for_each(|own| _ = found[at].set(own));
        Team::lend(threads.count(), |team| {
            share(Some(team), distinct.len(), |_, tasks| tasks.for_each(|task| measure(distinct[task])))
        });
        unless_halted()?;
    }
    let mut all = Vec::with_capacity(views.len());
    for (at, &first) in firsts.iter().enumerate() {
        let known = all.get(first).or(found.get(at).and_then(OnceLock::get)).copied();
        all.push(known.map_or_else(|| views[at].magnitudes(), Ok)?);
    }
    Ok(all)
}
