//! Multiplies a tensor into a small one that has all its labels. Their zeros then meet, where the other rules see them.

use crate::simplify::reduction::Reduction;
use crate::simplify::tensor::Tensor;
use crate::simplify::value::Value;

/// The most elements in a tensor that takes in another, since it is rewritten for each.
const LARGEST_HOST: usize = 1 << 12;
/// The most tensors that are looked at through one label.
const MOST_NEIGHBOURS: usize = 32;

pub(super) fn apply<V: Value>(reduction: &mut Reduction<V>, id: usize) -> bool {
    let tensor = reduction.tensor(id);
    let takes_in = |host: &Tensor<V>, guest: &Tensor<V>| {
        host.len() <= LARGEST_HOST
            && guest.len() <= host.len()
            && guest.labels().all(|label| host.axis(label).is_some())
    };
    let neighbours =
        tensor.labels().flat_map(|label| reduction.holders[label].iter().rev().take(MOST_NEIGHBOURS).copied());
    let found = neighbours.filter(|&other| other != id && !reduction.is_tracked(other)).find_map(|other| {
        let pair = [tensor, reduction.tensor(other)];
        (takes_in(pair[0], pair[1]) || takes_in(pair[1], pair[0])).then_some(())?;
        Some((other, Tensor::contract(&pair, None, reduction.precision)?))
    });
    let Some((other, product)) = found else { return false };
    reduction.take(id);
    reduction.take(other);
    reduction.add(product);
    true
}
