//! Drops the axes along which a tensor does not change. That includes those with one value.

use crate::platform::Checks;
use crate::simplify::reduction::Reduction;
use crate::simplify::tensor::{Axis, Tensor};
use crate::simplify::value::Value;

/// `None` if it has no such axis.
pub(super) fn without_constant_axes<V: Value>(tensor: &Tensor<V>, tolerance: f64) -> Option<Tensor<V>> {
    // Small differences along several axes would add up, so all but one axis must be exactly constant.
    let mut slack = tolerance;
    let mut changes = |axis: &&Axis| {
        let is_constant = |tolerance: f64| {
            let mut checks = Checks::default();
            tensor.values.chunks(axis.len * axis.stride).all(|block| {
                let (first, rest) = block.split_at(axis.stride);
                let is_near = |(value, &first): (&V, &V)| value.is_near(first, tolerance) && checks.go_on();
                rest.iter().zip(first.iter().cycle()).all(is_near)
            })
        };
        if !is_constant(slack) {
            return true;
        } else if slack > 0.0 && !is_constant(0.0) {
            slack = 0.0;
        }
        false
    };
    let kept: Vec<&Axis> = tensor.axes.iter().filter(&mut changes).collect();
    (kept.len() < tensor.axes.len()).then(|| tensor.gather(0, kept.into_iter().map(Axis::whole)))
}

pub(super) fn apply<V: Value>(reduction: &mut Reduction<V>, id: usize) -> bool {
    let Some(smaller) = without_constant_axes(reduction.tensor(id), reduction.precision.tolerance) else {
        return false;
    };
    reduction.take(id);
    reduction.add(smaller);
    true
}
