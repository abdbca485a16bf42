//! Multiplies a tensor into a small one that has all its labels. Their zeros then meet, where the other rules see them.

use crate::simplify::tensor::Tensor;
use crate::simplify::value::Value;
use crate::simplify::web::Web;

/// The most elements in a tensor that takes in another, since it is rewritten for each.
const LARGEST_HOST: usize = 1 << 12;
/// The most tensors that are looked at through one label.
const MOST_NEIGHBOURS: usize = 32;

pub(super) fn apply<V: Value>(web: &mut Web<V>, id: usize) -> bool {
    let tensor = web.tensor(id);
    let takes_in = |host: &Tensor<V>, guest: &Tensor<V>| {
        host.len() <= LARGEST_HOST
            && guest.len() <= host.len()
            && guest.labels().all(|label| host.axis(label).is_some())
    };
    let neighbours = tensor.labels().flat_map(|label| web.holders[label].iter().rev().take(MOST_NEIGHBOURS).copied());
    let found = neighbours.filter(|&other| other != id).find_map(|other| {
        let pair = [tensor, web.tensor(other)];
        (takes_in(pair[0], pair[1]) || takes_in(pair[1], pair[0])).then_some(())?;
        Some((other, Tensor::contract(&pair, None, web.precision)?))
    });
    let Some((other, product)) = found else { return false };
    web.take(id);
    web.take(other);
    web.add(product);
    true
}
