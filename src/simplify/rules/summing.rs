//! Sums a label whose tensors are small together, if the other rules make the result no larger than they were.

use super::{constant, permutation, product, zeros};
use crate::platform::is_interrupted;
use crate::simplify::reduction::Reduction;
use crate::simplify::tensor::Tensor;
use crate::simplify::value::Value;

/// The most tensors on a label that is tried, and the most elements in their product.
const MOST_HOLDERS: usize = 32;
const LARGEST_PRODUCT: usize = 1 << 14;

/// The elements in the product of a label's tensors, if it is worth trying.
pub(super) fn product_size<V: Value>(reduction: &Reduction<V>, label: usize) -> Option<usize> {
    let holders = &reduction.holders[label];
    (!reduction.open[label] && (1..=MOST_HOLDERS).contains(&holders.len())).then_some(())?;
    holders.iter().all(|&id| !reduction.is_tracked(id)).then_some(())?;
    let mut labels: Vec<usize> = holders.iter().flat_map(|&id| reduction.tensor(id).labels()).collect();
    labels.sort_unstable();
    labels.dedup();
    let size = labels.into_iter().try_fold(1usize, |size, label| size.checked_mul(reduction.sizes[label]))?;
    (size <= LARGEST_PRODUCT || holders.len() == 1).then_some(size)
}

/// The elements that the rules would leave of a tensor.
fn reduced_size<V: Value>(reduction: &Reduction<V>, tensor: &Tensor<V>) -> usize {
    if is_interrupted() {
        return tensor.len();
    } else if let Some(smaller) = constant::without_constant_axes(tensor, reduction.precision.tolerance) {
        return reduced_size(reduction, &smaller);
    }
    for axis in tensor.axes.iter().filter(|axis| !reduction.open[axis.label]) {
        let live = zeros::live_values(tensor, axis);
        if live.len() < axis.len {
            return reduced_size(reduction, &tensor.substitute(axis.label, axis.label, &live));
        }
    }
    if let Some(link) = permutation::find(reduction, tensor) {
        return reduced_size(reduction, &tensor.substitute(link.follower, link.leader, &link.values));
    }
    let factors = product::split(tensor, reduction.precision);
    factors.map_or(tensor.len(), |factors| factors.iter().map(|factor| reduced_size(reduction, factor)).sum())
}

/// `size` is the label's [`product_size`].
pub(super) fn apply<V: Value>(reduction: &mut Reduction<V>, label: usize, size: usize) {
    let factors: Vec<&Tensor<V>> = reduction.holders[label].iter().map(|&id| reduction.tensor(id)).collect();
    let (lens, after) = (factors.iter().map(|factor| factor.len()), size / reduction.sizes[label]);
    // Joining two tensors is a step that the search can take itself. Unless neither grows by it, it can spoil the order.
    let before = if factors.len() <= 2 { lens.max().unwrap_or(0) } else { lens.sum() };
    // Without zeros, a larger result hardly ever falls apart.
    if after > before && factors.iter().all(|factor| factor.zeros == 0) {
        return;
    }
    let work = size * (factors.len() + 1);
    let sum = Tensor::contract(&factors, Some(label), reduction.precision);
    let sum = sum.filter(|sum| after <= before || reduced_size(reduction, sum) <= before);
    reduction.spend(work);
    if let Some(sum) = sum {
        reduction.sum(label, sum);
    }
}
