//! Merges two labels on which a tensor is diagonal, or a permutation: where it is not zero, one fixes the other.

use crate::platform::{Arrange, in_pieces, is_interrupted};
use crate::simplify::reduction::Reduction;
use crate::simplify::tensor::{Axis, Tensor};
use crate::simplify::value::Value;

/// The label `follower` has the value `values[v]` wherever `leader` has `v`.
pub(super) struct Link {
    pub leader: usize,
    pub follower: usize,
    pub values: Vec<usize>,
}

/// A link whose follower is summed and no shorter than its leader, so that no tensor grows by it.
pub(super) fn find<V: Value>(reduction: &Reduction<V>, tensor: &Tensor<V>) -> Option<Link> {
    let may_follow =
        |axis: &&Axis| !reduction.open[axis.label] && tensor.len() - tensor.zeros <= tensor.len() / axis.len;
    let mut followers: Vec<&Axis> = tensor.axes.iter().filter(|axis| axis.len > 1).filter(may_follow).collect();
    // The label on fewer tensors gives way, so that no tensor is rewritten often.
    followers.arrange_by_key(|axis| reduction.holders[axis.label].len());
    let support: Vec<usize> = followers.first().map(|_| tensor.support().collect())?;
    followers.into_iter().find_map(|follower| {
        let mut leaders = tensor.axes.iter().filter(|axis| axis.label != follower.label && axis.len <= follower.len);
        leaders.find_map(|leader| {
            let mut values = vec![None; leader.len];
            let agrees = |&at: &usize| *values[leader.at(at)].get_or_insert(follower.at(at)) == follower.at(at);
            (in_pieces(&support).flatten().all(agrees) && !is_interrupted()).then(|| Link {
                leader: leader.label,
                follower: follower.label,
                // Where the tensor is all zero, any value serves.
                values: values.into_iter().map(Option::unwrap_or_default).collect(),
            })
        })
    })
}

pub(super) fn apply<V: Value>(reduction: &mut Reduction<V>, id: usize) -> bool {
    find(reduction, reduction.tensor(id))
        .map(|link| reduction.substitute(link.follower, link.leader, &link.values))
        .is_some()
}
