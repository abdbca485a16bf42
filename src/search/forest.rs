//! A network as the searches see it, and a contraction of it in progress.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use rustc_hash::FxHashMap;

use super::objective::{Objective, Score, log_add};
use crate::Network;
use crate::network::{contract_labels, union, uses};

/// The nanoseconds for each label that is looked at.
const VISIT_WORK: f64 = 8.0;

/// A tree: each pair's result takes the next number after the leaves.
pub(super) type Pairs = Vec<[usize; 2]>;

/// A float as an integer with the same order.
pub(super) fn ordered(value: f64) -> i64 {
    let bits = value.to_bits() as i64;
    bits ^ ((bits >> 63) as u64 >> 1) as i64
}

/// Tensors without the labels that cannot matter to the order: those of size 1, and those summed within one operand.
#[derive(Clone)]
pub(super) struct Hypergraph {
    /// Each tensor's labels, ascending. Labels are numbered from 0 without gaps.
    pub sets: Vec<Vec<usize>>,
    /// For each label, the tensors that have it, plus one if it is open.
    pub uses: Vec<usize>,
    /// Whether each label is in the result.
    pub open: Vec<bool>,
    /// The logarithm of each label's size.
    pub weights: Vec<f64>,
    /// Each label's number in the network.
    pub labels: Vec<usize>,
}

impl Hypergraph {
    pub fn new(network: &Network) -> Hypergraph {
        let sets = network.label_sets();
        let uses = uses(&sets, network.output(), network.sizes().len());
        let weights: Vec<f64> = network.sizes().iter().map(|&size| (size.max(1) as f64).log2()).collect();
        let whole = Hypergraph { sets, uses, open: Vec::new(), labels: (0..weights.len()).collect(), weights };
        whole.part(whole.sets.iter().map(Vec::as_slice), network.output())
    }

    /// The graph of some tensors whose result has the labels `open`. Labels are numbered as they appear.
    pub fn part<'a>(&self, sets: impl Iterator<Item = &'a [usize]>, open: &[usize]) -> Hypergraph {
        let mut numbers = FxHashMap::default();
        let mut part = Hypergraph {
            sets: Vec::new(),
            uses: Vec::new(),
            open: Vec::new(),
            weights: Vec::new(),
            labels: Vec::new(),
        };
        for set in sets {
            let matters = set.iter().filter(|&&label| self.uses[label] > 1 && self.weights[label] > 0.0);
            let number = |&label: &usize| {
                *numbers.entry(label).or_insert_with(|| {
                    part.weights.push(self.weights[label]);
                    part.labels.push(self.labels[label]);
                    part.labels.len() - 1
                })
            };
            let mut set: Vec<usize> = matters.map(number).collect();
            set.sort_unstable();
            part.sets.push(set);
        }
        let open: Vec<usize> = open.iter().filter_map(|label| numbers.get(label).copied()).collect();
        part.uses = uses(&part.sets, &open, part.weights.len());
        part.open = vec![false; part.weights.len()];
        open.iter().for_each(|&label| part.open[label] = true);
        part
    }

    pub fn weigh(&self, labels: &[usize]) -> f64 {
        labels.iter().map(|&label| self.weights[label]).sum()
    }

    /// For each label, the tensors that have it.
    pub fn holders(&self) -> Vec<Vec<usize>> {
        let mut holders = vec![Vec::new(); self.weights.len()];
        for (tensor, set) in self.sets.iter().enumerate() {
            set.iter().for_each(|&label| holders[label].push(tensor));
        }
        holders
    }

    /// The labels of all tensors together, which is what most passes over the graph cost.
    pub fn pins(&self) -> usize {
        self.sets.len() + self.sets.iter().map(Vec::len).sum::<usize>()
    }
}

/// A contraction in progress.
#[derive(Clone)]
pub(super) struct Forest<'a> {
    pub graph: &'a Hypergraph,
    /// The labels of every tensor so far, and the logarithm of its size.
    pub sets: Vec<Vec<usize>>,
    pub sizes: Vec<f64>,
    pub uses: Vec<usize>,
    pub alive: Vec<bool>,
    pub pairs: Pairs,
    /// The logarithm of each step's multiplications.
    pub costs: Vec<f64>,
    /// The labels looked at, as a measure of work.
    pub visits: usize,
}

impl<'a> Forest<'a> {
    pub fn new(graph: &'a Hypergraph) -> Self {
        Forest {
            graph,
            sets: graph.sets.clone(),
            sizes: graph.sets.iter().map(|set| graph.weigh(set)).collect(),
            uses: graph.uses.clone(),
            alive: vec![true; graph.sets.len()],
            pairs: Vec::new(),
            costs: Vec::new(),
            visits: graph.pins(),
        }
    }

    pub fn replay(graph: &'a Hypergraph, pairs: &[[usize; 2]]) -> Self {
        let mut forest = Forest::new(graph);
        forest.graft((0..graph.sets.len()).collect(), pairs);
        forest
    }

    /// Contracts `leaves` along a tree of their own, and returns the last tensor.
    pub fn graft(&mut self, mut leaves: Vec<usize>, pairs: &[[usize; 2]]) -> usize {
        for &[a, b] in pairs {
            leaves.push(self.contract(leaves[a], leaves[b]));
        }
        leaves[leaves.len() - 1]
    }

    /// The logarithms of the multiplications and of the result's size, if `a` and `b` were contracted.
    pub fn peek(&mut self, a: usize, b: usize) -> (f64, f64) {
        let (mut shared, mut summed) = (0.0, 0.0);
        let [short, long] =
            if self.sets[a].len() < self.sets[b].len() { [a, b] } else { [b, a] }.map(|at| &self.sets[at]);
        for &label in short.iter().filter(|label| long.binary_search(label).is_ok()) {
            shared += self.graph.weights[label];
            summed += if self.uses[label] == 2 { self.graph.weights[label] } else { 0.0 };
        }
        self.visits += 4 + short.len();
        let cost = self.sizes[a] + self.sizes[b] - shared;
        (cost, cost - summed)
    }

    pub fn contract(&mut self, a: usize, b: usize) -> usize {
        let cost = union(&self.sets[a], &self.sets[b]).map(|(label, _)| self.graph.weights[label]).sum();
        let set = contract_labels(&self.sets[a], &self.sets[b], &mut self.uses);
        self.visits += 8 + self.sets[a].len() + self.sets[b].len();
        (self.alive[a], self.alive[b]) = (false, false);
        self.sizes.push(self.graph.weigh(&set));
        self.sets.push(set);
        self.alive.push(true);
        self.costs.push(cost);
        self.pairs.push([a, b]);
        self.sets.len() - 1
    }

    /// Contracts some tensors into one, always the two smallest.
    pub fn join(&mut self, tensors: impl Iterator<Item = usize>) -> Option<usize> {
        let mut heap: BinaryHeap<_> = tensors.map(|tensor| Reverse((ordered(self.sizes[tensor]), tensor))).collect();
        loop {
            let Reverse((_, a)) = heap.pop()?;
            let Some(Reverse((_, b))) = heap.pop() else { return Some(a) };
            let made = self.contract(a, b);
            heap.push(Reverse((ordered(self.sizes[made]), made)));
        }
    }

    pub fn living(&self) -> Vec<usize> {
        (0..self.alive.len()).filter(|&tensor| self.alive[tensor]).collect()
    }

    /// Joins what is left.
    pub fn finish(mut self) -> Self {
        self.join(self.living().into_iter());
        self
    }

    /// The graph of the tensors that are left, in this order.
    pub fn rest(&self, living: &[usize]) -> Hypergraph {
        let open: Vec<usize> = (0..self.uses.len()).filter(|&label| self.graph.open[label]).collect();
        self.graph.part(living.iter().map(|&tensor| &self.sets[tensor][..]), &open)
    }

    pub fn charge(&mut self, nanoseconds: f64) {
        self.visits += (nanoseconds / VISIT_WORK) as usize;
    }

    /// The nanoseconds that it took to build.
    pub fn work(&self) -> f64 {
        VISIT_WORK * self.visits as f64
    }

    pub fn score(&self, objective: &Objective) -> Score {
        let sizes = &self.sizes[self.graph.sets.len()..];
        let traffic = sizes.iter().filter(|_| objective.traffic > 0.0).map(|size| size + objective.traffic.log2());
        let cost = self.costs.iter().copied().chain(traffic).fold(f64::NEG_INFINITY, log_add);
        Score { cost, width: sizes.iter().copied().fold(0.0, f64::max) }
    }
}
