//! The paper's greedy search, which looks several steps ahead.

use rand::RngExt;

use super::cost::{Merger, State};
use super::{Trials, require_range};
use crate::search::objective::log_add;
use crate::search::{Budget, Control, Optimizer, Rng, controls};
use crate::{Network, Plan, Result};

/// Scores every way to take the next `k` bonds, takes the first bond of the cheapest, and repeats.
/// Ties are broken at random.
///
/// One evaluation is one scored way. There is no budget by default; if one runs out, the remaining bonds follow in the
/// order of their numbers.
///
/// ```
/// let plan = einloom::generate::lattice(&[3, 3], 2)?.optimize(&einloom::search::Lookahead::default().steps(2))?;
/// assert_eq!(plan.report().map(|report| report.evaluations()), Some((2..=12).map(|n| n * (n - 1)).sum::<u64>() + 1));
/// # Ok::<(), einloom::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Lookahead {
    control: Control,
    steps: usize,
}

controls!(Lookahead);

impl Default for Lookahead {
    fn default() -> Self {
        Lookahead { control: Control::default(), steps: 2 }
    }
}

impl Lookahead {
    /// The `k` steps to look ahead, from 1 to 8. The default is 2.
    pub fn steps(self, steps: usize) -> Self {
        Lookahead { steps, ..self }
    }
}

/// The cheapest way so far, and how many are as cheap.
struct Cheapest {
    cost: f64,
    ties: u32,
    first: usize,
}

/// Scores the ways to extend `taken` by a bond for each of `states` but the last, which is spare.
fn explore(
    trials: &mut Trials,
    states: &mut [State],
    left: &[usize],
    taken: &mut Vec<usize>,
    so_far: f64,
    best: &mut (Cheapest, &mut Rng),
) {
    let [state, deeper @ ..] = states else { return };
    for (at, &label) in left.iter().enumerate() {
        if taken.contains(&at) {
            continue;
        } else if trials.meter.is_over() {
            return;
        }
        if deeper.len() > 1 {
            deeper[0].copy_from(state);
            let cost = log_add(so_far, trials.merger.sum(&mut deeper[0], label));
            taken.push(at);
            explore(trials, deeper, left, taken, cost, best);
            taken.pop();
            continue;
        }
        trials.meter.spend(1, 2.0 * trials.merger.step_work());
        let (cost, (best, rng)) = (log_add(so_far, trials.merger.peek(state, label, &mut deeper[0])), &mut *best);
        if cost < best.cost - 1e-9 {
            (best.cost, best.ties) = (cost, 0);
        }
        if cost <= best.cost + 1e-9 {
            best.ties = best.ties.saturating_add(1);
            if rng.random_ratio(1, best.ties) {
                best.first = taken.first().copied().unwrap_or(at);
            }
        }
    }
}

impl Optimizer for Lookahead {
    fn optimize(&self, network: &Network) -> Result<Plan> {
        require_range(self.steps as f64, 1.0..=8.0, "steps to look ahead")?;
        let mut trials = Trials::new(Merger::new(network)?, self.control.meter(Budget::UNLIMITED));
        let (mut rng, mut left) = (self.control.rng(), trials.best.clone());
        let (mut states, mut sequence) = (vec![trials.merger.start(); self.steps + 1], Vec::new());
        // The "time remaining" rule needs a plan to go by.
        trials.consider(&left);
        while !left.is_empty() && !trials.meter.is_over() {
            let mut best = (Cheapest { cost: f64::INFINITY, ties: 0, first: 0 }, &mut rng);
            let depth = self.steps.min(left.len());
            explore(&mut trials, &mut states[..=depth], &left, &mut Vec::new(), f64::NEG_INFINITY, &mut best);
            let label = left.remove(best.0.first);
            trials.merger.sum(&mut states[0], label);
            sequence.push(label);
        }
        // Run to its end, the method's answer is its own sequence, even where the labels' order happens to be cheaper.
        if left.is_empty() {
            trials.best_cost = None;
        }
        sequence.append(&mut left);
        trials.consider(&sequence);
        trials.finish(network)
    }
}
