//! A rough time for a tree, by which a search knows how long it may take. It is the time model cut down to what a tree
//! alone says, for `f64` on two cores, so it is the same on every machine.

use super::forest::Forest;

/// The nanoseconds for a multiplication in a step that the arithmetic bounds.
pub(super) const MULTIPLICATION: f64 = 0.035;
/// The nanoseconds to read or write an element of a tensor that is in the cache, and of one that is in memory.
const CACHED_ELEMENT: f64 = 0.25;
const DISTANT_ELEMENT: f64 = 0.6;
/// The most elements of a tensor that is in the cache.
const MOST_CACHED: f64 = 1e6;

fn traffic(elements: f64) -> f64 {
    elements * if elements <= MOST_CACHED { CACHED_ELEMENT } else { DISTANT_ELEMENT }
}

/// In nanoseconds. Every tensor is read once, and every step's result is written once too.
pub(super) fn of_forest(forest: &Forest) -> f64 {
    let passes =
        |(tensor, size): (usize, &f64)| traffic(size.exp2()) * if tensor < forest.graph.sets.len() { 1.0 } else { 2.0 };
    MULTIPLICATION * forest.costs.iter().map(|cost| cost.exp2()).sum::<f64>()
        + forest.sizes.iter().enumerate().map(passes).sum::<f64>()
}
