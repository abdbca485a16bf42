//! Operands to tensors, and tensors to a network with its operands.

use super::tensor::{self, Tensor};
use super::value::Value;
use crate::array::{Array, Halt, Layout, View, Visit};
use crate::kernel::ElementType;
use crate::platform::{in_pieces, memory};
use crate::{Network, Semiring};

/// How arrays hold values.
#[derive(Clone, Copy)]
pub(super) struct Form {
    pub element: ElementType,
    pub semiring: Semiring,
}

impl Form {
    /// Min-plus is max-plus on the negated numbers, which are one over them.
    fn mirror<V: Value>(self, values: &mut [V]) {
        if self.semiring == Semiring::MinPlus {
            values.iter_mut().for_each(|value| *value = V::ONE.over(*value));
        }
    }

    /// The array's values in row-major order.
    pub fn read<V: Value>(self, array: View) -> Result<Vec<V>, Halt> {
        let len: usize = array.shape().iter().product();
        let mut values = memory::reserve(len).ok_or(Halt::OutOfMemory(len as f64 * size_of::<V>() as f64))?;
        array.each_piece(Visit::RowMajor, &mut |piece| V::extend(&mut values, piece, self.element))?;
        self.mirror(&mut values);
        Ok(values)
    }

    pub fn write<V: Value>(self, mut values: Vec<V>, shape: Vec<usize>) -> Result<Array, Halt> {
        let mut array = Array::zeros(self.element, Semiring::SumProduct, &Layout::row_major(shape))?;
        self.mirror(&mut values);
        let pieces = in_pieces(&values).zip(array.elements_mut().pieces());
        pieces.for_each(|(values, piece)| V::store(values, piece, self.element));
        Ok(array)
    }

    /// The tensor of an operand's first block of this shape. `None` if the rules could hide or spoil an element, as
    /// one that is not finite; or if there is no memory for the copy, or the work is interrupted.
    pub fn tensor<V: Value>(self, operand: View, shape: &[usize], labels: &[usize]) -> Option<Tensor<V>> {
        let values: Vec<V> = self.read(operand.block(&[], shape)).ok()?;
        let are_tame = in_pieces(&values).flatten().all(|value| value.is_tame());
        are_tame.then(|| labelled(values, shape, labels))
    }

    pub fn array<V: Value>(self, tensor: Tensor<V>) -> Option<Array> {
        self.write(tensor.values, tensor.axes.iter().map(|axis| axis.len).collect()).ok()
    }
}

/// Row-major values as a tensor, without the axes of length 1, and with only the diagonal where a label repeats.
pub(super) fn labelled<V: Value>(values: Vec<V>, shape: &[usize], labels: &[usize]) -> Tensor<V> {
    let tensor = Tensor::new(labels.iter().copied().zip(shape.iter().copied()).filter(|&(_, len)| len > 1), values);
    let is_repeated = |label: usize| tensor.labels().filter(|&other| other == label).count() > 1;
    let has_diagonal = tensor.labels().any(is_repeated);
    if has_diagonal { tensor.gather(0, tensor.axes.iter().map(tensor::Axis::whole)) } else { tensor }
}

/// The labels keep their names from `original`. Also returns the number that each has there.
pub(super) fn to_network<'a>(
    original: &Network,
    terms: impl Iterator<Item = &'a [tensor::Axis]>,
) -> (Network, Vec<usize>) {
    let (mut numbers, mut sizes, mut labels) = (vec![None; original.sizes().len()], Vec::new(), Vec::new());
    let mut number = |axis: &tensor::Axis| {
        *numbers[axis.label].get_or_insert_with(|| {
            sizes.push(axis.len);
            labels.push(axis.label);
            sizes.len() - 1
        })
    };
    let inputs = terms.map(|axes| axes.iter().map(&mut number).collect()).collect();
    let output = original.output().iter().filter_map(|&label| numbers[label]).collect();
    let names = labels.iter().map(|&label| original.names()[label].clone()).collect();
    (Network::new(inputs, output, sizes, names), labels)
}
