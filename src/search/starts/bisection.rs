//! Recursive bisection: cut the network where few labels cross, contract each side, and join the two.
//! A cut starts from smoothed values and is refined as Fiduccia and Mattheyses (1982) do.

use std::collections::BinaryHeap;

use rand::RngExt;

use super::smoothing;
use crate::search::Rng;
use crate::search::forest::{Forest, Graph, ordered};
use crate::search::greedy::greedy;

/// Parts of up to this many tensors are left to the greedy search.
const SMALL: usize = 12;
/// The moves without a gain after which a pass gives up.
const PATIENCE: usize = 64;

struct Cut<'a> {
    graph: &'a Graph,
    holders: Vec<Vec<usize>>,
    sides: Vec<usize>,
    /// For each label, its tensors on each side.
    counts: Vec<[usize; 2]>,
    tensors: [usize; 2],
    visits: usize,
}

impl Cut<'_> {
    /// How much less would cross if the tensor changed sides.
    fn gain(&self, tensor: usize) -> f64 {
        let side = self.sides[tensor];
        let change = |[own, other]: [usize; 2]| f64::from(i8::from(other > 0) - i8::from(own > 1));
        let gain =
            |&label: &usize| self.graph.weights[label] * change([side, 1 - side].map(|side| self.counts[label][side]));
        self.graph.sets[tensor].iter().map(gain).sum()
    }

    fn flip(&mut self, tensor: usize) {
        let side = self.sides[tensor];
        for &label in &self.graph.sets[tensor] {
            self.counts[label][side] -= 1;
            self.counts[label][1 - side] += 1;
        }
        self.tensors[side] -= 1;
        self.tensors[1 - side] += 1;
        self.sides[tensor] = 1 - side;
    }

    /// Moves each tensor at most once, best first, and keeps the best prefix. Returns whether that gained anything.
    fn pass(&mut self, fewest: usize, rng: &mut Rng) -> bool {
        let mut entry = |cut: &Cut, tensor: usize| (ordered(cut.gain(tensor)), rng.random::<u32>(), tensor);
        let mut heap: BinaryHeap<_> = (0..self.sides.len()).map(|tensor| entry(self, tensor)).collect();
        let (mut moved, mut locked, mut total, mut best) = (Vec::new(), vec![false; self.sides.len()], 0.0, (0.0, 0));
        while let Some((key, _, tensor)) = heap.pop().filter(|_| moved.len() < best.1 + PATIENCE) {
            let gain = self.gain(tensor);
            self.visits += 1;
            if locked[tensor] || key != ordered(gain) || self.tensors[self.sides[tensor]] <= fewest {
                continue;
            }
            self.flip(tensor);
            moved.push(tensor);
            (locked[tensor], total) = (true, total + gain);
            if total > best.0 + 1e-9 {
                best = (total, moved.len());
            }
            let critical =
                self.graph.sets[tensor].iter().filter(|&&label| self.counts[label].iter().any(|&count| count <= 2));
            let near = critical.flat_map(|&label| &self.holders[label]).filter(|&&other| !locked[other]);
            heap.extend(near.map(|&other| entry(self, other)));
        }
        self.visits += heap.len();
        moved[best.1..].iter().for_each(|&tensor| self.flip(tensor));
        best.1 > 0
    }
}

/// Each tensor's side, and the nanoseconds spent.
fn split(graph: &Graph, smaller_share: f64, rng: &mut Rng) -> (Vec<usize>, f64) {
    let tensors = graph.sets.len();
    let (rounds, fewest) = (4 * tensors.isqrt(), ((smaller_share * tensors as f64) as usize).max(1));
    let counts = graph.holders().iter().map(|holders| [holders.len(), 0]).collect();
    let mut cut =
        Cut { graph, holders: graph.holders(), sides: vec![0; tensors], counts, tensors: [tensors, 0], visits: 0 };
    let order = smoothing::order(graph, rounds, rng);
    order[..rng.random_range(fewest..=tensors - fewest)].iter().for_each(|&tensor| cut.flip(tensor));
    while cut.pass(fewest, rng) {}
    (cut.sides, smoothing::PIN_WORK * (rounds * graph.pins()) as f64 + 60.0 * cut.visits as f64)
}

pub(super) fn bisect<'a>(graph: &'a Graph, rng: &mut Rng, work: f64) -> Option<Forest<'a>> {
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
