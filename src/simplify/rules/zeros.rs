//! Drops the values of a label at which a tensor is all zero.

use crate::platform::{Checks, is_interrupted};
use crate::simplify::reduction::Reduction;
use crate::simplify::tensor::{Axis, Tensor};
use crate::simplify::value::Value;

/// The values of an axis at which the tensor is not all zero. Once the work is interrupted, more count as such.
pub(super) fn live_values<V: Value>(tensor: &Tensor<V>, axis: &Axis) -> Vec<usize> {
    let mut checks = Checks::default();
    let is_live = |&value: &usize| {
        let mut elements = tensor.values.chunks(axis.stride).skip(value).step_by(axis.len).flatten();
        tensor.zeros < tensor.len() / axis.len || elements.any(|&element| element != V::ZERO || !checks.go_on())
    };
    (0..axis.len).filter(is_live).collect()
}

pub(super) fn apply<V: Value>(reduction: &mut Reduction<V>, id: usize) -> bool {
    let tensor = reduction.tensor(id);
    let mut closed =
        tensor.axes.iter().filter(|axis| tensor.zeros > 0 && !reduction.open[axis.label] && !is_interrupted());
    let fewer = |axis: &Axis| Some((axis.label, live_values(tensor, axis))).filter(|(_, live)| live.len() < axis.len);
    closed.find_map(fewer).map(|(label, live)| reduction.substitute(label, label, &live)).is_some()
}
