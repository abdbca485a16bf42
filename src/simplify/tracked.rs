//! Operands whose gradients are wanted. The rules must not use their numbers, so they only select some of their elements.
//! The gradient by the selection then goes back to where those came from, and is zero elsewhere.

use super::convert::{Form, labelled};
use super::tensor::Tensor;
use super::value::Value;
use crate::array::{Array, Halt, View, unless_halted};
use crate::platform::memory;

/// Where each element of a tensor is in its operand.
pub(crate) struct Selection {
    /// The operand's place among those whose gradients are wanted.
    pub(super) number: usize,
    pub(super) positions: Tensor<i64>,
    shape: Vec<usize>,
    form: Form,
    scatter: fn(&Selection, View) -> Result<Array, Halt>,
}

fn scatter<V: Value>(selection: &Selection, gradient: View) -> Result<Array, Halt> {
    let Selection { positions, shape, form, .. } = selection;
    let len = shape.iter().product();
    let mut sums = memory::reserve(len).ok_or(Halt::OutOfMemory(len as f64 * size_of::<V>() as f64))?;
    sums.resize(len, V::ZERO);
    for (&position, value) in positions.values.iter().zip(form.read::<V>(gradient)?) {
        sums[position as usize] = sums[position as usize].plus(value);
    }
    let array = form.write(sums, shape.clone())?;
    unless_halted().map(|()| array)
}

impl Selection {
    /// All that a network reads of an operand with values of the type `V`.
    pub(super) fn whole<V: Value>(number: usize, shape: &[usize], labels: &[usize], form: Form) -> Selection {
        let positions = labelled((0..shape.iter().product::<usize>() as i64).collect(), shape, labels);
        Selection { number, positions, shape: shape.to_vec(), form, scatter: scatter::<V> }
    }

    pub fn bytes(&self) -> u64 {
        size_of_val(&self.positions.values[..]) as u64
    }

    /// The gradient by the operand, from that by the selection.
    pub fn carry_back(&self, gradient: View) -> Result<Array, Halt> {
        (self.scatter)(self, gradient)
    }
}
