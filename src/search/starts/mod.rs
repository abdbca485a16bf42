//! First trees for annealing. No one kind suits every network, so there are several.

mod bisection;
mod cut;
mod elimination;
mod first;
mod smoothing;
mod tournament;
mod waist;

use elimination::{Taste, eliminate};
pub(crate) use first::FirstOrder;
pub(super) use first::first_tree;
use rand::RngExt;
pub(super) use waist::recut;

use super::Rng;
use super::forest::{Forest, Hypergraph};
use super::greedy::{Noise, greedy};
use super::tactics::Tactics;

/// The kinds of tree that [`start`] makes.
pub(super) const KINDS: usize = 4;

/// A random tree of one kind. `None` if it would take more than `work` nanoseconds.
pub(super) fn start<'a>(
    graph: &'a Hypergraph,
    kind: usize,
    tactics: Tactics,
    rng: &mut Rng,
    work: f64,
) -> Option<Forest<'a>> {
    match kind % KINDS {
        0 => smoothing::sweep(graph, rng, work),
        1 if tactics.tries_least_fill && rng.random() => eliminate(graph, Taste::least_fill(rng), rng, work),
        1 => eliminate(graph, Taste::random(rng), rng, work),
        2 => bisection::bisect(graph, rng, work),
        _ => {
            let (bias, temperature) = (rng.random_range(-1.0..3.0), rng.random_range(-6.0..0.0f64).exp2());
            Some(greedy(graph, Some(Noise { rng, bias, temperature })))
        }
    }
}

/// The tensors of each connected part.
pub(super) fn components(graph: &Hypergraph) -> Vec<Vec<usize>> {
    let (mut holders, mut seen, mut parts) = (graph.holders(), vec![false; graph.sets.len()], Vec::new());
    for first in 0..seen.len() {
        let (mut part, mut stack) = (Vec::new(), vec![first]);
        while let Some(tensor) = stack.pop() {
            if !std::mem::replace(&mut seen[tensor], true) {
                part.push(tensor);
                graph.sets[tensor].iter().for_each(|&label| stack.append(&mut holders[label]));
            }
        }
        parts.extend((!part.is_empty()).then_some(part));
    }
    parts
}

/// Contracts neighbours whose result is no larger than the larger of them, in steps of at most `2^cost`
/// multiplications. That hardly changes the optimum, and leaves less to search.
pub(super) fn simplify(graph: &Hypergraph, cost: f64) -> Forest<'_> {
    let (mut forest, mut holders) = (Forest::new(graph), graph.holders());
    let mut tensor = 0;
    while tensor < forest.sets.len() {
        let near = forest.sets[tensor].iter().flat_map(|&label| holders[label].iter().rev().take(32)).take(256);
        let near: Vec<usize> =
            near.copied().filter(|&other| other != tensor && forest.alive[tensor] && forest.alive[other]).collect();
        let shrinks = |&other: &usize| {
            let (step, size) = forest.peek(tensor, other);
            step <= cost && size <= forest.sizes[tensor].max(forest.sizes[other]) + 1e-9
        };
        if let Some(other) = near.into_iter().find(shrinks) {
            let made = forest.contract(tensor, other);
            for &label in forest.sets[tensor].iter().chain(&forest.sets[other]) {
                let recent = holders[label].len().saturating_sub(64);
                let kept: Vec<usize> = holders[label].drain(recent..).filter(|&holder| forest.alive[holder]).collect();
                holders[label].extend(kept);
            }
            forest.sets[made].iter().for_each(|&label| holders[label].push(made));
        }
        tensor += 1;
    }
    forest
}
