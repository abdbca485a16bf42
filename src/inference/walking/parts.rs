//! A tree with too many intermediates to keep is cut in two at a small one. That is computed alone, and is an operand
//! while walkers go through the upper part. The lower part then runs again for them.

use rustc_hash::FxHashMap;

use super::forward::{Input, values};
use super::halves;
use super::whole::{Tour, keeping, kept_bytes, kept_bytes_of};
use crate::array::Array;
use crate::exec::{Engine, Monitoring};
use crate::{Plan, Result};

/// The tensor at a cut takes at most this share of the room, since it is held while the upper part is cut further.
const CUT_SHARE: f64 = 1.0 / 8.0;
/// Each part has at least this share of the bytes, or cutting would run most steps again and again.
const LEAST_SHARE: f64 = 1.0 / 8.0;
/// What a step's tables count as, beside the tensors that are kept for it.
const STEP_BYTES: f64 = 512.0;

/// The tensor that parts the bytes most evenly, for elements of this size.
fn best_cut(plan: &Plan, size: usize, room: u64) -> Option<usize> {
    let mut below = vec![0.0; plan.operands()];
    for reader in plan.operands()..=plan.root() {
        let inputs = plan.children(reader).map(|tensor| below[tensor] + kept_bytes_of(plan, tensor, reader, size));
        below.push(STEP_BYTES + inputs.sum::<f64>());
    }
    let smaller_share = |tensor: usize| 0.5 - (below[tensor] / below[plan.root()] - 0.5).abs();
    let is_small = |&tensor: &usize| plan.elements_of(tensor).to_f64() * size as f64 <= CUT_SHARE * room as f64;
    let cuts = (plan.operands()..plan.root()).filter(is_small).filter(|&tensor| smaller_share(tensor) >= LEAST_SHARE);
    cuts.max_by(|&a, &b| smaller_share(a).total_cmp(&smaller_share(b)))
}

/// Some steps of a plan.
struct Part {
    plan: Plan,
    /// The tensor of the whole that each operand is, and the walkers' number for each label.
    tensors: Vec<usize>,
    labels: Vec<usize>,
}

impl Part {
    /// The steps that make `top` with these axes. `cut` is an operand.
    fn new(whole: &Plan, labels: &[usize], top: usize, axes: &[usize], cut: Option<usize>) -> Result<Part> {
        let given: FxHashMap<_, _> = cut.map(|tensor| (tensor, whole.labels_of(tensor).to_vec())).into_iter().collect();
        let (plan, tensors) = whole.part(top, axes, &given)?;
        let mut numbers = vec![0; plan.sizes().len()];
        for (own, tensor) in plan.network().inputs().iter().zip(&tensors) {
            let axes = given.get(tensor).unwrap_or_else(|| &whole.network().inputs()[*tensor]);
            own.iter().zip(axes).for_each(|(&own, &label)| numbers[own] = labels[label]);
        }
        Ok(Part { plan, tensors, labels: numbers })
    }
}

/// Walks a plan that does not fit so many bytes whole. Returns its result if that `is_wanted`.
pub(super) fn walk(
    tour: &mut Tour,
    plan: &Plan,
    inputs: &[Input],
    labels: &[usize],
    room: u64,
    is_wanted: bool,
    mut monitor: Option<&mut Monitoring>,
) -> Result<Option<Array>> {
    let size = tour.context.kernels.size;
    let Some(cut) = best_cut(plan, size, room) else {
        return halves::walk(tour, plan, inputs, labels, room, is_wanted, monitor);
    };
    // The tensor may come as logarithms in double precision.
    let held = plan.elements_of(cut).to_f64() as u64 * size_of::<f64>() as u64;
    let walk_part = |tour: &mut Tour, part: &Part, inputs: &[Input], is_wanted, monitor: Option<&mut Monitoring>| {
        let Part { plan, labels, .. } = part;
        if kept_bytes(plan, size) <= (room - held) as f64 {
            let mut engine = Engine::new(keeping(plan, tour.context, Some(room - held)));
            if let Ok(result) = tour.whole(&mut engine, inputs, labels, None)? {
                return Ok(Some(result));
            }
        }
        walk(tour, plan, inputs, labels, room - held, is_wanted, monitor).map_err(|error| error.beside(held))
    };

    let lower = Part::new(plan, labels, cut, plan.labels_of(cut), None)?;
    let below: Vec<Input> = lower.tensors.iter().map(|&tensor| inputs[tensor]).collect();
    let made = values(&mut Engine::new(tour.job_for_values(&lower.plan, room - held)), &below, monitor.as_deref_mut())
        .map_err(|error| error.beside(held))?;
    let upper = Part::new(plan, labels, plan.root(), plan.network().output(), Some(cut))?;
    let at_cut = Input { view: made.scaled.mantissa.view(), is_logarithm: made.is_logarithm };
    let above: Vec<Input> = upper.tensors.iter().map(|&tensor| inputs.get(tensor).copied().unwrap_or(at_cut)).collect();
    let result = walk_part(tour, &upper, &above, is_wanted, monitor.as_deref_mut())?.filter(|_| is_wanted);
    drop(made);
    walk_part(tour, &lower, &below, false, monitor).map(|_| result)
}
