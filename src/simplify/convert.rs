//! Operands to tensors, and tensors to a network with its operands.

use ndarray::{ArrayD, ArrayViewD, Axis};

use super::tensor::{self, Tensor};
use super::value::Value;
use crate::passes::each_run;
use crate::platform::in_pieces;
use crate::{Element, Network};

/// The operand without repeating what is only broadcast.
pub(crate) fn stored<T>(mut operand: ArrayViewD<'_, T>) -> ArrayViewD<'_, T> {
    for axis in (0..operand.ndim()).map(Axis) {
        if operand.stride_of(axis) == 0 && operand.len_of(axis) > 0 {
            operand.collapse_axis(axis, 0);
        }
    }
    operand
}

/// `None` if an element is not finite, since the rules could hide it; or if there is no memory for the copy, or
/// the work is interrupted.
pub(super) fn to_tensor<T: Element, V: Value>(operand: ArrayViewD<T>, labels: &[usize]) -> Option<Tensor<V>> {
    let (operand, mut values) = (stored(operand), Vec::new());
    values.try_reserve_exact(operand.len()).ok()?;
    each_run(&operand, |run| values.extend(run.iter().filter_map(V::widen))).ok()?;
    in_pieces(&values).flatten().all(|value| value.magnitude().is_finite()).then_some(())?;
    let axes = labels.iter().copied().zip(operand.shape().iter().copied()).filter(|&(_, len)| len > 1);
    let tensor = Tensor::new(axes, values);
    let is_repeated = |label: usize| tensor.labels().filter(|&other| other == label).count() > 1;
    let has_diagonal = tensor.labels().any(is_repeated);
    Some(if has_diagonal { tensor.gather(0, tensor.axes.iter().map(tensor::Axis::whole)) } else { tensor })
}

pub(super) fn to_array<T: Element, V: Value>(tensor: &Tensor<V>) -> Option<ArrayD<T>> {
    let shape: Vec<usize> = tensor.axes.iter().map(|axis| axis.len).collect();
    let mut elements = Vec::with_capacity(tensor.len());
    in_pieces(&tensor.values).for_each(|piece| elements.extend(piece.iter().filter_map(|value| value.narrow::<T>())));
    ArrayD::from_shape_vec(shape, elements).ok()
}

/// The labels keep their names from `original`.
pub(super) fn to_network<'a>(original: &Network, terms: impl Iterator<Item = &'a [tensor::Axis]>) -> Network {
    let (mut numbers, mut sizes, mut names) = (vec![None; original.sizes().len()], Vec::new(), Vec::new());
    let mut number = |axis: &tensor::Axis| {
        *numbers[axis.label].get_or_insert_with(|| {
            sizes.push(axis.len);
            names.push(original.names()[axis.label].clone());
            sizes.len() - 1
        })
    };
    let inputs = terms.map(|axes| axes.iter().map(&mut number).collect()).collect();
    let output = original.output().iter().filter_map(|&label| numbers[label]).collect();
    Network::new(inputs, output, sizes, names)
}
