//! Recursive bisection: cut the network where few labels cross, contract each side, and join the two.
//! A cut starts from smoothed values.

use rand::RngExt;

use super::cut::Bipartition;
use super::smoothing;
use crate::search::Rng;
use crate::search::forest::{Forest, Hypergraph};
use crate::search::greedy::greedy;

/// Parts of up to this many tensors are left to the greedy search.
const SMALL: usize = 12;
/// Each tensor's side, and the nanoseconds spent.
fn split(graph: &Hypergraph, smaller_share: f64, rng: &mut Rng) -> (Vec<usize>, f64) {
    let tensors = graph.sets.len();
    let (rounds, fewest) = (4 * tensors.isqrt(), ((smaller_share * tensors as f64) as usize).max(1));
    let mut cut = Bipartition::new(graph);
    let order = smoothing::order(graph, rounds, rng);
    order[..rng.random_range(fewest..=tensors - fewest)].iter().for_each(|&tensor| cut.flip(tensor));
    while cut.pass(fewest, rng) {}
    let work = smoothing::PIN_WORK * (rounds * graph.pins()) as f64 + cut.work();
    (cut.sides, work)
}

pub(super) fn bisect<'a>(graph: &'a Hypergraph, rng: &mut Rng, work: f64) -> Option<Forest<'a>> {
    let mut forest = Forest::new(graph);
    if smoothing::PIN_WORK * (12 * graph.sets.len().isqrt() * graph.pins()) as f64 > work {
        return None;
    }
    let smaller_share = rng.random_range(0.1..0.48);
    // `None` stands for joining the last two results.
    let (mut stack, mut results) = (vec![Some(forest.living())], Vec::new());
    while let Some(task) = stack.pop().filter(|_| forest.work() <= work) {
        let Some(tensors) = task else {
            let made = forest.join(results.drain(results.len() - 2..));
            results.extend(made);
            continue;
        };
        let labels: Vec<usize> = tensors.iter().flat_map(|&tensor| &graph.sets[tensor]).copied().collect();
        let mut sorted = labels.clone();
        sorted.sort_unstable();
        let open: Vec<usize> =
            sorted.chunk_by(|a, b| a == b).filter(|run| run.len() < graph.uses[run[0]]).map(|run| run[0]).collect();
        let part = graph.part(tensors.iter().map(|&tensor| &graph.sets[tensor][..]), &open);
        forest.charge(60.0 * labels.len() as f64);
        if tensors.len() <= SMALL {
            let small = greedy(&part, None);
            forest.charge(small.work());
            results.push(forest.graft(tensors, &small.pairs));
            continue;
        }
        let (sides, spent) = split(&part, smaller_share, rng);
        forest.charge(spent);
        let side = |wanted| {
            Some(tensors.iter().zip(&sides).filter(|(_, side)| **side == wanted).map(|(&tensor, _)| tensor).collect())
        };
        stack.extend([None, side(0), side(1)]);
    }
    (forest.pairs.len() + 1 == graph.sets.len()).then_some(forest)
}
