//! A cut of a network into two sides, refined as Fiduccia and Mattheyses (1982) do.

use std::collections::BinaryHeap;

use rand::RngExt;

use crate::search::Rng;
use crate::search::forest::{Hypergraph, ordered};

/// The nanoseconds for each move that is looked at.
const VISIT_WORK: f64 = 60.0;
/// The share of its temperature that a cut loses as it is annealed.
const COOLING: f64 = 0.7;
/// A loss of so many times the temperature is never accepted, which saves drawing a number.
const HOPELESS: f64 = 8.0;
/// The moves without a gain after which a pass gives up.
const PATIENCE: usize = 64;

pub(super) struct Bipartition<'a> {
    graph: &'a Hypergraph,
    holders: Vec<Vec<usize>>,
    pub sides: Vec<usize>,
    /// For each label, its tensors on each side.
    counts: Vec<[usize; 2]>,
    pub tensors: [usize; 2],
    visits: usize,
}

impl<'a> Bipartition<'a> {
    /// With all tensors on side 0.
    pub fn new(graph: &'a Hypergraph) -> Self {
        let (holders, tensors) = (graph.holders(), graph.sets.len());
        let counts = holders.iter().map(|holders| [holders.len(), 0]).collect();
        Bipartition { graph, holders, sides: vec![0; tensors], counts, tensors: [tensors, 0], visits: 0 }
    }

    /// The nanoseconds of its passes so far.
    pub fn work(&self) -> f64 {
        VISIT_WORK * self.visits as f64
    }

    /// How much less would cross if the tensor changed sides.
    fn gain(&self, tensor: usize) -> f64 {
        let side = self.sides[tensor];
        let change = |[own, other]: [usize; 2]| f64::from(i8::from(other > 0) - i8::from(own > 1));
        let gain =
            |&label: &usize| self.graph.weights[label] * change([side, 1 - side].map(|side| self.counts[label][side]));
        self.graph.sets[tensor].iter().map(gain).sum()
    }

    pub fn flip(&mut self, tensor: usize) {
        let side = self.sides[tensor];
        for &label in &self.graph.sets[tensor] {
            self.counts[label][side] -= 1;
            self.counts[label][1 - side] += 1;
        }
        self.tensors[side] -= 1;
        self.tensors[1 - side] += 1;
        self.sides[tensor] = 1 - side;
    }

    /// The logarithm of the size of the labels that are on both sides.
    pub fn width(&self) -> f64 {
        let crossing = self.counts.iter().zip(&self.graph.weights).filter(|(counts, _)| !counts.contains(&0));
        crossing.map(|(_, weight)| weight).sum()
    }

    /// Tries to move every tensor so many times as it cools from `temperature`, which is in labels of the mean weight.
    pub fn anneal(&mut self, fewest: usize, sweeps: usize, temperature: f64, rng: &mut Rng) {
        let weights = &self.graph.weights;
        let temperature = temperature * weights.iter().sum::<f64>() / weights.len().max(1) as f64;
        for sweep in 0..sweeps {
            let heat = temperature * (1.0 - COOLING * sweep as f64 / sweeps as f64);
            for tensor in 0..self.sides.len() {
                let gain = self.gain(tensor);
                let is_taken = gain >= 0.0 || (gain > -HOPELESS * heat && rng.random::<f64>() < (gain / heat).exp());
                if is_taken && self.tensors[self.sides[tensor]] > fewest {
                    self.flip(tensor);
                }
            }
        }
    }

    /// Moves each tensor at most once, best first, and keeps the best prefix. Returns whether that gained anything.
    pub fn pass(&mut self, fewest: usize, rng: &mut Rng) -> bool {
        let mut entry = |cut: &Bipartition, tensor: usize| (ordered(cut.gain(tensor)), rng.random::<u32>(), tensor);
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
