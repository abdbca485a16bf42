//! The greedy search: always contract the neighbours whose result is smallest compared with themselves.
//!
//! It is near-linear on sparse networks. A label on many operands offers only a few of its pairs at a time.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use rand::RngExt;
use rustc_hash::FxHashMap;

use super::forest::{Forest, Hypergraph, ordered};
use super::{Ending, Optimizer, Rng, SearchReport};
use crate::{Network, Plan, Result};

/// The most partners that a new tensor is offered through one label, and through all.
const PER_LABEL: usize = 8;
const PER_TENSOR: usize = 96;

/// Finds an order at once. On large networks it can be far from the best.
///
/// ```
/// let network = einloom::generate::chain(&[10, 100, 5, 50])?;
/// let plan = network.optimize(&einloom::search::Greedy::default())?;
/// assert_eq!(plan.multiplications().to_u64(), Some(10 * 100 * 5 + 10 * 5 * 50));
/// # Ok::<(), einloom::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Greedy {}

impl Optimizer for Greedy {
    fn optimize(&self, network: &Network) -> Result<Plan> {
        let plan = Plan::from_pairs(network, &greedy(&Hypergraph::new(network), None).pairs)?;
        Ok(plan.with_report(SearchReport { ending: Ending::Finished, evaluations: 1, sequence: None }))
    }
}

/// How a randomized run departs from the plain one.
pub(super) struct Noise<'a> {
    pub rng: &'a mut Rng,
    /// The logarithm of how much the inputs' sizes count.
    pub bias: f64,
    /// The noise on a score's logarithm.
    pub temperature: f64,
}

struct GreedySearch<'a, 'b> {
    forest: Forest<'a>,
    noise: Option<Noise<'b>>,
    /// For each label, tensors that have it. The dead are dropped when they are met.
    holders: Vec<Vec<usize>>,
    /// For each tensor, the last one that it was offered to.
    offered: Vec<usize>,
    heap: BinaryHeap<Reverse<(i64, usize, usize)>>,
}

impl GreedySearch<'_, '_> {
    /// The result's size less the inputs', on a signed logarithmic scale that cannot overflow.
    fn score(&mut self, a: usize, b: usize) -> f64 {
        let (bias, noise) = self.noise.as_mut().map_or((0.0, 0.0), |noise| {
            (noise.bias, noise.temperature * (-noise.rng.random::<f64>().max(1e-300).ln()).ln())
        });
        let sizes = [self.forest.peek(a, b).1, self.forest.sizes[a] + bias, self.forest.sizes[b] + bias];
        let scale = sizes.into_iter().fold(0.0, f64::max);
        let [result, a, b] = sizes.map(|size| (size - scale).exp2());
        let change = result - a - b;
        change.signum() * (change.abs().log2() + scale + 8.0).max(0.0) + noise
    }

    /// Offers a tensor to those that came before it, and lists it for those to come.
    fn offer(&mut self, tensor: usize) {
        self.offered.resize(self.forest.sets.len(), usize::MAX);
        let mut offers = 0;
        for at in 0..self.forest.sets[tensor].len() {
            let label = self.forest.sets[tensor][at];
            let (mut place, mut seen) = (self.holders[label].len(), 0);
            while place > 0 && seen < PER_LABEL && offers < PER_TENSOR {
                place -= 1;
                let other = self.holders[label][place];
                if !self.forest.alive[other] {
                    self.holders[label].remove(place);
                    continue;
                }
                seen += 1;
                if std::mem::replace(&mut self.offered[other], tensor) != tensor {
                    let score = self.score(other, tensor);
                    self.heap.push(Reverse((ordered(score), other, tensor)));
                    self.forest.visits += 12;
                    offers += 1;
                }
            }
            self.holders[label].push(tensor);
        }
    }
}

pub(super) fn greedy<'a>(graph: &'a Hypergraph, noise: Option<Noise>) -> Forest<'a> {
    let mut forest = Forest::new(graph);
    let mut alike: FxHashMap<&[usize], usize> = FxHashMap::default();
    for (tensor, set) in graph.sets.iter().enumerate() {
        alike.entry(set).and_modify(|same| *same = forest.contract(*same, tensor)).or_insert(tensor);
    }
    let holders = vec![Vec::new(); graph.weights.len()];
    let mut search = GreedySearch { forest, noise, holders, offered: Vec::new(), heap: BinaryHeap::new() };
    // Pairs that were never offered are found by starting again with the tensors that are left.
    loop {
        search.holders.iter_mut().for_each(Vec::clear);
        search.offered.clear();
        search.forest.living().into_iter().for_each(|tensor| search.offer(tensor));
        if search.heap.is_empty() {
            return search.forest.finish();
        }
        while let Some(Reverse((_, a, b))) = search.heap.pop() {
            if search.forest.alive[a] && search.forest.alive[b] {
                let made = search.forest.contract(a, b);
                search.offer(made);
            }
        }
    }
}
