//! Slicing a given order. [`Anneal`](super::Anneal) does better, by choosing the order and the slices together.

use super::objective::log_add;
use crate::error::require;
use crate::network::union;
use crate::{Count, Plan, Result};

/// The label that takes most off the sum of `relief` over the steps' results, for the cost that it adds.
/// `relief` is given the logarithms of a result's size and of the label's.
fn best_label(plan: &Plan, steps: usize, relief: impl Fn(f64, f64) -> f64) -> Option<usize> {
    let weights: Vec<f64> = plan.sizes().iter().map(|&size| (size.max(1) as f64).log2()).collect();
    let total = plan.steps().map(|step| step.multiplications().log2()).fold(0.0, log_add);
    let (mut reliefs, mut shares) = (vec![0.0; weights.len()], vec![0.0; weights.len()]);
    for (index, step) in plan.steps().enumerate() {
        let (size, share) = (step.elements().log2(), (step.multiplications().log2() - total).exp2());
        step.labels()
            .iter()
            .filter(|_| index < steps)
            .for_each(|&label| reliefs[label] += relief(size, weights[label]));
        if let Some((left, Some(right))) = plan.inputs_of(step.result()) {
            union(plan.labels_of(left), plan.labels_of(right)).for_each(|(label, _)| shares[label] += share);
        }
    }
    // Steps without the label are repeated for each of its values.
    let overhead = |label: usize| (shares[label] + (1.0 - shares[label]).max(0.0) * weights[label].exp2()).log2();
    let worth = |label: usize| reliefs[label] / (overhead(label).max(0.0) + 0.01 * weights[label]);
    let useful = (0..weights.len()).rev().filter(|&label| weights[label] > 0.0 && reliefs[label] > 0.0);
    useful.max_by(|&a, &b| worth(a).total_cmp(&worth(b)))
}

fn with_label(plan: &Plan, label: usize) -> Result<Plan> {
    plan.with_sliced(&[plan.sliced(), &[label]].concat())
}

/// The plan with one more sliced label, which lowers its peak memory. `None` if the slices would be too many to count.
pub(crate) fn slice_further(plan: &Plan) -> Option<Plan> {
    let inner = plan.steps().len() - 1;
    let largest = plan.steps().take(inner).map(|step| step.elements().log2()).fold(0.0, f64::max);
    let label = best_label(plan, inner, |size, weight| (2.0 * (size - largest)).exp2() * (1.0 - (-weight).exp2()))?;
    with_label(plan, label).ok().filter(|plan| plan.slices().log2() < 63.0)
}

impl Plan {
    /// The same order with more labels sliced, until no step's result has more than this many elements.
    ///
    /// ```
    /// let plan = einloom::generate::lattice(&[5, 5], 4)?.plan()?.slice_to(64)?;
    /// assert!(plan.largest_intermediate().to_u64() <= Some(64) && !plan.sliced().is_empty());
    /// # Ok::<(), einloom::Error>(())
    /// ```
    pub fn slice_to(&self, max_intermediate: u64) -> Result<Plan> {
        require(max_intermediate > 0, "largest intermediate", "the smallest limit that can be met is 1 element")?;
        let (mut plan, limit) = (self.clone(), (max_intermediate as f64).log2());
        while plan.largest_intermediate() > Count::from(usize::try_from(max_intermediate).unwrap_or(usize::MAX)) {
            let excess = |size: f64, weight: f64| (size - limit + 1e-12).clamp(0.0, weight);
            let Some(label) = best_label(&plan, plan.steps().len(), excess) else { break };
            plan = with_label(&plan, label)?;
        }
        Ok(plan)
    }
}
