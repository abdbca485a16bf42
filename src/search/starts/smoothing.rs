//! Sweeps: one tensor takes in all the others, moving across the network. Lattices and circuits like this.
//!
//! The direction comes from smoothing random values over the labels, which approaches the graph's Fiedler vector.

use rand::RngExt;

use crate::platform::Arrange;
use crate::search::Rng;
use crate::search::forest::{Forest, Hypergraph};

/// The nanoseconds of one round, for each label of each tensor.
pub(super) const PIN_WORK: f64 = 2.5;

/// The tensors in order of their smoothed values.
pub(super) fn order(graph: &Hypergraph, rounds: usize, rng: &mut Rng) -> Vec<usize> {
    let mut values: Vec<f64> = graph.sets.iter().map(|_| rng.random()).collect();
    let degrees: Vec<f64> = graph.sets.iter().map(|set| graph.weigh(set).max(1e-9)).collect();
    let holders = graph.uses.iter().zip(&graph.open).map(|(&uses, &open)| (uses - usize::from(open)) as f64);
    let pulls: Vec<f64> = holders.zip(&graph.weights).map(|(holders, weight)| weight / holders).collect();
    let (mut sums, mut moves) = (vec![0.0; pulls.len()], vec![0.0; values.len()]);
    let mut momentum = 0.0;
    for _ in 0..rounds {
        let (mut roughness, mut norm) = (0.0, 1e-300);
        sums.fill(0.0);
        for (set, value) in graph.sets.iter().zip(&values) {
            set.iter().for_each(|&label| sums[label] += value);
        }
        for (tensor, set) in graph.sets.iter().enumerate() {
            let mean = set.iter().map(|&label| sums[label] * pulls[label]).sum::<f64>() / degrees[tensor];
            (roughness, norm) = (roughness + values[tensor] * (values[tensor] - mean), norm + values[tensor].powi(2));
            moves[tensor] = momentum * moves[tensor] + mean - values[tensor];
            values[tensor] += moves[tensor];
        }
        // The most momentum that still damps rougher modes faster than the present ones.
        momentum = (1.0 - 2.0 * (roughness / norm).clamp(0.0, 0.25).sqrt()).powi(2);
        let centre = values.iter().sum::<f64>() / values.len() as f64;
        let spread = values.iter().map(|value| (value - centre).abs()).fold(1e-300, f64::max);
        values
            .iter_mut()
            .zip(&mut moves)
            .for_each(|(value, step)| (*value, *step) = ((*value - centre) / spread, *step / spread));
    }
    let mut order: Vec<usize> = (0..values.len()).collect();
    order.arrange_by(|&a, &b| values[a].total_cmp(&values[b]));
    order
}

pub(super) fn sweep<'a>(graph: &'a Hypergraph, rng: &mut Rng, work: f64) -> Option<Forest<'a>> {
    let round = PIN_WORK * graph.pins() as f64;
    // Values take longer to spread across a large network.
    let scale = (graph.sets.len() as f64 / 1000.0).max(1.0);
    let rounds = (scale * rng.random_range(4.0..8.5f64).exp2()).min(work / 2.0 / round) as usize;
    let (order, mut forest) = (order(graph, rounds, rng), Forest::new(graph));
    forest.charge(rounds as f64 * round);
    let mut grown = order[0];
    for &tensor in &order[1..] {
        grown = forest.contract(grown, tensor);
        if forest.work() > work {
            return None;
        }
    }
    Some(forest)
}
