//! The paper's genetic algorithm.

use rand::RngExt;
use rand::seq::SliceRandom;

use super::{Merger, Trials, equal_budget, require_range};
use crate::platform::Arrange;
use crate::search::{Control, Optimizer, controls};
use crate::{Network, Plan, Result};

/// Evolves a population of sequences.
///
/// Each generation keeps the best one, and draws the others with replacement in proportion to their fitness; some of
/// these have two bonds swapped. The fitness is `exp(x) - 0.99`, where `x` falls from 1 at the population's least
/// logarithm of cost to 0 at its greatest.
///
/// One evaluation is the cost of a whole sequence; one that did not change is not evaluated again. The default budget
/// is the number of evaluations that [`Lookahead`](super::Lookahead) would spend.
///
/// ```
/// use einloom::search::{Budget, Genetic};
///
/// let genetic = Genetic::default().seed(1).population(30).budget(Budget::evaluations(5000));
/// let plan = einloom::generate::lattice(&[3, 3], 2)?.optimize(&genetic)?;
/// assert!(plan.report().and_then(|report| report.sequence_cost()) >= Some(plan.multiplications()));
/// # Ok::<(), einloom::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Genetic {
    control: Control,
    population: usize,
    mutation_rate: f64,
    fitness_offset: f64,
}

controls!(Genetic);

impl Default for Genetic {
    fn default() -> Self {
        Genetic { control: Control::default(), population: 20, mutation_rate: 0.6, fitness_offset: 0.99 }
    }
}

impl Genetic {
    /// The sequences in a generation, from 2 to 10,000. The default is 20.
    pub fn population(self, population: usize) -> Self {
        Genetic { population, ..self }
    }

    /// The chance that a drawn sequence is mutated, from 0.001 to 1. The default is 0.6.
    pub fn mutation_rate(self, mutation_rate: f64) -> Self {
        Genetic { mutation_rate, ..self }
    }

    /// What is taken off the fitness, from 0 to 0.9999. The default, 0.99, leaves the worst sequence little chance.
    pub fn fitness_offset(self, fitness_offset: f64) -> Self {
        Genetic { fitness_offset, ..self }
    }
}

impl Optimizer for Genetic {
    fn optimize(&self, network: &Network) -> Result<Plan> {
        require_range(self.population as f64, 2.0..=1e4, "population")?;
        require_range(self.mutation_rate, 0.001..=1.0, "mutation rate")?;
        require_range(self.fitness_offset, 0.0..=0.9999, "fitness offset")?;
        let merger = Merger::new(network)?;
        let (bonds, mut rng) = (merger.bonds().len(), self.control.rng());
        let mut trials = Trials::new(merger, self.control.meter(equal_budget(bonds)));

        let mut parents: Vec<(Vec<usize>, f64)> = Vec::new();
        while parents.len() < self.population && !trials.is_over() {
            let mut sequence = trials.merger.bonds().to_vec();
            sequence.shuffle(&mut rng);
            let cost = trials.evaluate(&sequence);
            parents.push((sequence, cost));
        }
        let (mut children, mut wheel) = (parents.clone(), Vec::new());
        while !trials.is_over() {
            parents.arrange_by(|a, b| a.1.total_cmp(&b.1));
            let (least, greatest) = (parents[0].1, parents[parents.len() - 1].1);
            let mut total = 0.0;
            wheel.clear();
            wheel.extend(parents.iter().map(|(_, cost)| {
                total += ((greatest - cost) / (greatest - least).max(1e-12)).exp() - self.fitness_offset;
                total
            }));
            for (at, (sequence, cost)) in children.iter_mut().enumerate() {
                let spin = if at == 0 { 0.0 } else { rng.random::<f64>() * total };
                let parent = &parents[wheel.partition_point(|&end| end < spin)];
                sequence.copy_from_slice(&parent.0);
                *cost = parent.1;
                if at > 0 && rng.random_bool(self.mutation_rate) && !trials.is_over() {
                    let first = rng.random_range(0..bonds);
                    sequence.swap(first, (first + rng.random_range(1..bonds)) % bonds);
                    *cost = trials.evaluate(sequence);
                }
            }
            std::mem::swap(&mut parents, &mut children);
        }
        trials.finish(network)
    }
}
