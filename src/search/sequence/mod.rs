//! The methods of Schindler and Jermyn, "Algorithms for Tensor Network Contraction Ordering" (arXiv:2001.08063).
//! They search *sequences*: orders in which to sum the bonds, one at a time.

mod cost;
mod dual_annealing;
mod genetic;
mod lookahead;

use cost::Merger;
pub use dual_annealing::DualAnnealing;
pub use genetic::Genetic;
pub use lookahead::Lookahead;

use super::control::Meter;
use super::forest::{Forest, Hypergraph};
use super::{Budget, Control, Ending, Optimizer};
use crate::error::require;
use crate::platform::Arrange;
use crate::{Count, Error, Network, Plan, Result};

/// A given order of bonds, as an optimizer.
///
/// A sequence names every summed label that two or more operands have. Each step merges the tensors that have its
/// label, and costs the product of the sizes of their distinct labels. Other labels that they share remain as loops, to
/// be summed and charged at their own steps. Parts that no bond joins are multiplied at the end, the smallest first.
/// The plan made from a sequence sums all shared labels at once, so where every bond joins two operands it never
/// costs more than the sequence.
///
/// ```
/// use einloom::search::Sequence;
///
/// let network = einloom::Network::parse("ij,ij->", &[[2, 3], [2, 3]])?;
/// let plan = network.optimize(&Sequence::new(network.labels(&["j", "i"])?))?;
/// assert_eq!(plan.report().and_then(|report| report.sequence_cost()?.to_u64()), Some(2 * 3 + 2));
/// assert_eq!(plan.multiplications().to_u64(), Some(2 * 3));
/// # Ok::<(), einloom::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Sequence {
    labels: Vec<usize>,
}

impl Sequence {
    /// The sequence of these labels.
    pub fn new(labels: Vec<usize>) -> Sequence {
        Sequence { labels }
    }

    /// The hand-made order for a square lattice whose operands are in row-major order, as those of
    /// [`generate::lattice`](crate::generate::lattice) are: one tensor takes in the others row by row.
    pub fn row_by_row(network: &Network) -> Result<Sequence> {
        let merger = Merger::new(network)?;
        let mut labels = merger.bonds().to_vec();
        labels.arrange_by_key(|&label| merger.holders(label).last().copied());
        Ok(Sequence { labels })
    }

    /// The labels, in order.
    pub fn labels(&self) -> &[usize] {
        &self.labels
    }

    /// The cost of each bond's step.
    pub fn step_costs(&self, network: &Network) -> Result<Vec<Count>> {
        let merger = self.check(network)?;
        let mut state = merger.start();
        Ok(self.labels.iter().map(|&label| Count::from_log2(merger.sum(&mut state, label))).collect())
    }

    fn check(&self, network: &Network) -> Result<Merger> {
        let merger = Merger::new(network)?;
        let mut seen = vec![false; network.sizes().len()];
        for &label in &self.labels {
            let name = network.names().get(label).ok_or_else(|| Error::label(label, "is not in the network"))?;
            if merger.bonds().binary_search(&label).is_err() {
                return Err(Error::label(name, "is in the sequence, but is not summed between operands"));
            } else if std::mem::replace(&mut seen[label], true) {
                return Err(Error::label(name, "is in the sequence twice"));
            }
        }
        match merger.bonds().iter().find(|&&label| !seen[label]) {
            Some(&label) => Err(Error::label(&network.names()[label], "is missing from the sequence")),
            None => Ok(merger),
        }
    }
}

impl Optimizer for Sequence {
    fn optimize(&self, network: &Network) -> Result<Plan> {
        let control = Control::default();
        let mut trials = Trials::new(self.check(network)?, control.meter(Budget::UNLIMITED));
        trials.evaluate(&self.labels);
        trials.finish(network)
    }
}

/// The evaluations that [`Lookahead`] spends on this many bonds, which the paper gives to the other methods too.
fn equal_budget(bonds: usize) -> Budget {
    let bonds = bonds as u64;
    Budget::evaluations((bonds.saturating_pow(3) - bonds) / 3 + 1)
}

fn require_range(value: f64, range: std::ops::RangeInclusive<f64>, name: &'static str) -> Result<()> {
    require(range.contains(&value), name, &format!("it must be from {} to {}", range.start(), range.end()))
}

/// Evaluates whole sequences, and keeps the best.
struct Trials<'a> {
    merger: Merger,
    state: cost::State,
    meter: Meter<'a>,
    best: Vec<usize>,
    best_cost: Option<f64>,
}

impl<'a> Trials<'a> {
    fn new(merger: Merger, meter: Meter<'a>) -> Self {
        Trials { state: merger.start(), best: merger.bonds().to_vec(), best_cost: None, merger, meter }
    }

    /// The logarithm of the cost.
    fn evaluate(&mut self, sequence: &[usize]) -> f64 {
        self.meter.spend(1, self.merger.step_work() * (1 + sequence.len()) as f64);
        self.consider(sequence)
    }

    /// The same without counting an evaluation.
    fn consider(&mut self, sequence: &[usize]) -> f64 {
        let cost = self.merger.cost(&mut self.state, sequence);
        if self.best_cost.is_none_or(|best| cost < best) {
            self.best_cost = Some(cost);
            self.best.copy_from_slice(sequence);
            self.meter.improve(cost);
        }
        cost
    }

    fn is_over(&mut self) -> bool {
        self.best.len() < 2 || self.meter.is_over()
    }

    fn finish(mut self, network: &Network) -> Result<Plan> {
        let graph = Hypergraph::new(network);
        let (mut forest, mut groups) = (Forest::new(&graph), (0..graph.sets.len()).collect::<Vec<_>>());
        for &label in &self.best {
            let mut tensors: Vec<usize> =
                self.merger.holders(label).iter().map(|&at| cost::find(&mut groups, at)).collect();
            tensors.sort_unstable();
            tensors.dedup();
            if let Some(made) = forest.join(tensors.iter().copied()) {
                groups.resize(forest.sets.len(), made);
                tensors.iter().for_each(|&tensor| groups[tensor] = made);
            }
        }
        let cost = Count::from_log2(self.merger.cost(&mut self.state, &self.best));
        let plan = Plan::from_pairs(network, &forest.finish().pairs)?;
        Ok(self.meter.finish(plan, Ending::Finished, Some((self.best, cost))))
    }
}
