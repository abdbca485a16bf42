//! Operands to tensors, and tensors to a network with its operands.

use super::tensor::{self, Tensor};
use super::value::Value;
use crate::array::{Array, Layout, View, Visit};
use crate::kernel::ElementType;
use crate::platform::in_pieces;
use crate::{Network, Semiring};

/// `None` if an element is not finite, since the rules could hide it; or if there is no memory for the copy, or
/// the work is interrupted.
pub(super) fn to_tensor<V: Value>(operand: View, labels: &[usize]) -> Option<Tensor<V>> {
    let (shape, mut values) = (operand.stored_shape(), Vec::new());
    values.try_reserve_exact(shape.iter().product()).ok()?;
    operand
        .block(&[], &shape)
        .each_piece(Visit::RowMajor, &mut |piece| V::extend(&mut values, piece, operand.element()))
        .ok()?;
    in_pieces(&values).flatten().all(|value| value.magnitude().is_finite()).then_some(())?;
    let axes = labels.iter().copied().zip(shape).filter(|&(_, len)| len > 1);
    let tensor = Tensor::new(axes, values);
    let is_repeated = |label: usize| tensor.labels().filter(|&other| other == label).count() > 1;
    let has_diagonal = tensor.labels().any(is_repeated);
    Some(if has_diagonal { tensor.gather(0, tensor.axes.iter().map(tensor::Axis::whole)) } else { tensor })
}

pub(super) fn to_array<V: Value>(tensor: &Tensor<V>, element: ElementType) -> Option<Array> {
    let layout = Layout::row_major(tensor.axes.iter().map(|axis| axis.len).collect());
    let mut array = Array::zeros(element, Semiring::SumProduct, &layout).ok()?;
    in_pieces(&tensor.values)
        .zip(array.elements_mut().pieces())
        .for_each(|(values, piece)| V::store(values, piece, element));
    Some(array)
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
