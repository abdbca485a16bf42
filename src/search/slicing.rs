//! Slicing a given order. [`Anneal`](super::Anneal) does better, by choosing the order and the slices together.

use super::objective::log_add;
use crate::cancel::unless_interrupted;
use crate::error::require;
use crate::{Count, Plan, Result};

/// The logarithm of the most slices, which are counted in 64 bits.
const MOST_SLICES: f64 = 63.0;
/// The most labels that are left with a shorter last block. Each doubles the compiled steps.
const MOST_RAGGED: usize = 2;
/// The overhead that a cut is charged for each doubling of the slices, even if it repeats no work.
const DOUBLING: f64 = 0.01;
/// A further overhead, divided by the length of the blocks, since kernels run worse on short ones.
const SHORT_BLOCKS: f64 = 0.05;
/// With this many slices for each worker, the last round leaves few of them idle.
const SLICES_PER_WORKER: usize = 8;
/// More slices are taken only if they make the workers this much faster.
const LEAST_GAIN: f64 = 1.05;

/// How far a label is cut.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Fineness {
    SingleValues,
    /// Twice as many blocks as it has.
    Halves,
}

/// For each label, the share of the multiplications that is in steps which have it.
fn shares(plan: &Plan) -> Vec<f64> {
    let total = plan.steps().map(|step| step.multiplications().log2()).fold(0.0, log_add);
    let mut shares = vec![0.0; plan.sizes().len()];
    for step in plan.steps() {
        let share = (step.multiplications().log2() - total).exp2();
        step.multiplied_labels().into_iter().flatten().for_each(|label| shares[label] += share);
    }
    shares
}

/// The label that takes most off the sum of `relief` over the results of the first `steps` steps, for the cost that it
/// adds. `relief` is given the logarithms of a result's size and of the factor by which the cut shrinks it.
fn best_label(plan: &Plan, steps: usize, into: Fineness, relief: impl Fn(f64, f64) -> f64) -> Option<usize> {
    let factor = |size: usize| if into == Fineness::Halves { size.min(2) } else { size };
    let weights: Vec<f64> = plan.sizes().iter().map(|&size| (factor(size).max(1) as f64).log2()).collect();
    let (mut reliefs, shares) = (vec![0.0; weights.len()], shares(plan));
    for step in plan.all_steps().take(steps) {
        let size = step.elements().log2();
        step.labels().iter().for_each(|&label| reliefs[label] += relief(size, weights[label]));
    }
    // Steps without the label are repeated for each of its blocks.
    let overhead = |label: usize| (shares[label] + (1.0 - shares[label]).max(0.0) * weights[label].exp2()).log2();
    let short = |label: usize| if into == Fineness::Halves { SHORT_BLOCKS / plan.sizes()[label] as f64 } else { 0.0 };
    let worth = |label: usize| reliefs[label] / (overhead(label).max(0.0) + DOUBLING * weights[label] + short(label));
    let useful = (0..weights.len()).rev().filter(|&label| weights[label] > 0.0 && reliefs[label] > 0.0);
    useful.max_by(|&a, &b| worth(a).total_cmp(&worth(b)))
}

/// The label that best shrinks the largest results of the first `steps` steps.
fn lowers_peak(plan: &Plan, steps: usize, into: Fineness) -> Option<usize> {
    let largest = plan.all_steps().take(steps).map(|step| step.elements().log2()).fold(0.0, f64::max);
    best_label(plan, steps, into, |size, weight| (2.0 * (size - largest)).exp2() * (1.0 - (-weight).exp2()))
}

pub(crate) fn countable(plan: Result<Plan>) -> Option<Plan> {
    plan.ok().filter(|plan| plan.slices().log2() < MOST_SLICES)
}

/// The greatest divisor of `size` that is at most `most`.
pub(crate) fn divisor(size: usize, most: usize) -> usize {
    let small = (1..=size.isqrt().min(1 << 16)).filter(|&small| size.is_multiple_of(small));
    small.flat_map(|small| [small, size / small]).filter(|&divisor| divisor <= most).max().unwrap_or(1)
}

/// The plan with a label in about so many even blocks, or in more if they must divide it. With one, it is not sliced.
pub(crate) fn in_blocks(plan: &Plan, label: usize, blocks: usize) -> Result<Plan> {
    if blocks <= 1 {
        return plan.with_cuts(&plan.cuts().into_iter().filter(|cut| cut.label != label).collect::<Vec<_>>());
    }
    let size = plan.network().sizes()[label];
    let may_be_ragged = plan.ragged().filter(|&other| other != label).count() < MOST_RAGGED;
    let length = size.div_ceil(blocks);
    plan.with_blocks(label, if may_be_ragged { length } else { divisor(size, length) })
}

fn halved(plan: &Plan, label: usize) -> Option<Plan> {
    countable(in_blocks(plan, label, plan.blocks(label).saturating_mul(2)))
}

/// The plan with one label cut finer, which lowers its peak memory. The result of a slice counts too if `with_result`.
/// `None` if nothing is left to cut, or the slices would be too many to count.
///
/// Checkpoints of the first release name their slices only by a hash. They are found again by cutting into single
/// values without the result, so that choice must not change.
pub(crate) fn cut_finer(plan: &Plan, into: Fineness, with_result: bool) -> Option<Plan> {
    let label = lowers_peak(plan, plan.all_steps().len() - usize::from(!with_result), into)?;
    match into {
        Fineness::SingleValues => countable(plan.with_blocks(label, 1)),
        Fineness::Halves => halved(plan, label),
    }
}

impl Plan {
    /// The same order with more labels sliced into single values, until no step's result has more than this many
    /// elements.
    ///
    /// ```
    /// let plan = einloom::generate::lattice(&[5, 5], 4)?.plan()?.slice_to(64)?;
    /// assert!(plan.largest_intermediate().to_u64() <= Some(64) && !plan.sliced().is_empty());
    /// # Ok::<(), einloom::Error>(())
    /// ```
    pub fn slice_to(&self, max_intermediate: u64) -> Result<Plan> {
        require(max_intermediate > 0, "largest intermediate", "the smallest limit that can be met is 1 element")?;
        let (mut plan, limit) = (self.clone(), (max_intermediate as f64).log2());
        while plan.largest_intermediate() > Count::from_f64(max_intermediate as f64) {
            unless_interrupted()?;
            let excess = |size: f64, weight: f64| (size - limit + 1e-12).clamp(0.0, weight);
            let Some(label) = best_label(&plan, plan.all_steps().len(), Fineness::SingleValues, excess) else { break };
            plan = plan.with_blocks(label, 1)?;
        }
        Ok(plan)
    }

    /// The same order with enough slices to keep this many ranks or jobs busy, as far as more slices gain more time
    /// than the work that they repeat.
    ///
    /// ```
    /// let plan = einloom::Network::parse("ij,jk->ik", &[[600, 500], [500, 400]])?.plan()?;
    /// assert_eq!(plan.spread(4).slices().to_u64(), Some(4));
    /// # Ok::<(), einloom::Error>(())
    /// ```
    pub fn spread(&self, workers: usize) -> Plan {
        let time = |plan: &Plan| {
            let slices = plan.slices().to_f64();
            plan.multiplications().to_f64() * (slices / workers.max(1) as f64).ceil() / slices
        };
        let finer = |plan: &Plan| {
            let (shares, sizes) = (shares(plan), plan.sizes());
            let worth = |label: usize| shares[label] - SHORT_BLOCKS / sizes[label] as f64;
            let label =
                (0..sizes.len()).filter(|&label| sizes[label] > 1).max_by(|&a, &b| worth(a).total_cmp(&worth(b)));
            halved(plan, label.filter(|_| plan.slices() < workers.saturating_mul(SLICES_PER_WORKER).into())?)
        };
        let faster = |best: Plan, next: Plan| if time(&next) * LEAST_GAIN < time(&best) { next } else { best };
        std::iter::successors(finer(self), finer).fold(self.clone(), faster)
    }
}
