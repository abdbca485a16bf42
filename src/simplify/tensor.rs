//! A small dense tensor, and the few operations that the rules are made of.
//!
//! Once the work is interrupted, they give tensors of the right shape whose values mean nothing.

use super::value::{Precision, Value, exponent};
use crate::platform::{Arrange, PIECE, in_pieces, is_interrupted};

#[derive(Clone, Copy)]
pub(super) struct Axis {
    pub label: usize,
    pub len: usize,
    pub stride: usize,
}

impl Axis {
    /// Its value at a position in the tensor.
    pub fn at(&self, position: usize) -> usize {
        position / self.stride % self.len
    }

    /// The axis with all its values, to make another tensor from.
    pub fn whole(&self) -> NewAxis {
        NewAxis { label: self.label, offsets: (0..self.len).map(|value| value * self.stride).collect() }
    }
}

/// An axis of a new tensor: for each of its values, how far that moves in the old one.
pub(super) struct NewAxis {
    pub label: usize,
    pub offsets: Vec<usize>,
}

/// The positions that all combinations of some axes' values reach from `start`, in row-major order. Some are missing
/// once the work is interrupted.
pub(super) fn positions(start: usize, new_axes: &[NewAxis]) -> Vec<usize> {
    let mut all = vec![start];
    for new_axis in new_axes.iter().rev() {
        let mut wider = Vec::with_capacity(all.len() * new_axis.offsets.len());
        for offset in &new_axis.offsets {
            // Short lists are too many to check for each.
            if all.len() > PIECE && is_interrupted() {
                break;
            }
            wider.extend(all.iter().map(|position| position + offset));
        }
        all = wider;
    }
    all
}

/// Row-major.
#[derive(Clone)]
pub(super) struct Tensor<V> {
    pub axes: Vec<Axis>,
    pub values: Vec<V>,
    pub zeros: usize,
    /// Every value that is not zero lies from `2^bottom` to `2^top`.
    pub bottom: i32,
    pub top: i32,
}

impl<V: Value> Tensor<V> {
    /// From each axis's label and length. The values must be finite.
    pub fn new(axes: impl DoubleEndedIterator<Item = (usize, usize)>, values: Vec<V>) -> Self {
        let mut size = 1;
        let axis = |(label, len)| Axis {
            label,
            len,
            stride: {
                let stride = size;
                size *= len;
                stride
            },
        };
        let mut axes: Vec<Axis> = axes.rev().map(axis).collect();
        axes.reverse();
        let (mut zeros, mut least, mut most) = (0, f64::MAX, 0.0f64);
        for magnitude in in_pieces(&values).flatten().map(|value| value.magnitude()) {
            zeros += usize::from(magnitude == 0.0);
            (least, most) = (least.min(if magnitude == 0.0 { f64::MAX } else { magnitude }), most.max(magnitude));
        }
        let (bottom, top) = if most == 0.0 { (0, 0) } else { (exponent(least), exponent(most) + 2) };
        Tensor { axes, values, zeros, bottom, top }
    }

    pub fn len(&self) -> usize {
        self.values.len()
    }

    pub fn labels(&self) -> impl Iterator<Item = usize> + '_ {
        self.axes.iter().map(|axis| axis.label)
    }

    pub fn axis(&self, label: usize) -> Option<&Axis> {
        self.axes.iter().find(|axis| axis.label == label)
    }

    /// The positions of the values that are not zero.
    pub fn support(&self) -> impl Iterator<Item = usize> + '_ {
        in_pieces(&self.values)
            .flatten()
            .enumerate()
            .filter(|(_, value)| **value != V::ZERO)
            .map(|(position, _)| position)
    }

    pub fn map(&self, change: impl Fn(V) -> V) -> Self {
        Tensor::new(
            self.axes.iter().map(|axis| (axis.label, axis.len)),
            self.values.iter().map(|&value| change(value)).collect(),
        )
    }

    /// The tensor with these axes. Those that have the same label step together, along their diagonal.
    pub fn gather(&self, start: usize, new_axes: impl Iterator<Item = NewAxis>) -> Self {
        let mut distinct: Vec<NewAxis> = Vec::new();
        for new_axis in new_axes {
            match distinct.iter_mut().find(|other| other.label == new_axis.label) {
                Some(other) => other.offsets.iter_mut().zip(new_axis.offsets).for_each(|(sum, offset)| *sum += offset),
                None => distinct.push(new_axis),
            }
        }
        let len = distinct.iter().map(|new_axis| new_axis.offsets.len()).product();
        let mut values = Vec::with_capacity(len);
        for piece in in_pieces(&positions(start, &distinct)) {
            values.extend(piece.iter().map(|&position| self.values[position]));
        }
        values.resize(len, V::ZERO);
        Tensor::new(distinct.iter().map(|new_axis| (new_axis.label, new_axis.offsets.len())), values)
    }

    /// The tensor with the label `new` in place of `old`: the value `v` of the new one stands for `values[v]`.
    pub fn substitute(&self, old: usize, new: usize, values: &[usize]) -> Self {
        let new_axis = |axis: &Axis| match axis.label == old {
            true => NewAxis { label: new, offsets: values.iter().map(|value| value * axis.stride).collect() },
            false => axis.whole(),
        };
        self.gather(0, self.axes.iter().map(new_axis))
    }

    /// The product of some tensors, summed over a label if one is given. `None` if a value could leave the range.
    pub fn contract(factors: &[&Self], summed: Option<usize>, precision: Precision) -> Option<Self> {
        let mut axes: Vec<Axis> = factors.iter().flat_map(|factor| &factor.axes).copied().collect();
        axes.arrange_by_key(|axis| (Some(axis.label) == summed, axis.label));
        axes.dedup_by_key(|axis| axis.label);
        let terms = summed.and(axes.last()).map_or(1, |axis| axis.len);
        let bottom: i32 = factors.iter().map(|factor| factor.bottom.min(0)).sum();
        let top = factors.iter().map(|factor| factor.top.max(0)).sum::<i32>() + terms.ilog2() as i32 + 1;
        if bottom < precision.lowest || top > precision.highest {
            return None;
        }

        let mut values = vec![V::ONE; axes.iter().map(|axis| axis.len).product()];
        for factor in factors {
            let new_axis =
                |axis: &Axis| Axis { stride: factor.axis(axis.label).map_or(0, |own| own.stride), ..*axis }.whole();
            let positions = positions(0, &axes.iter().map(new_axis).collect::<Vec<_>>());
            values
                .iter_mut()
                .zip(in_pieces(&positions).flatten())
                .for_each(|(value, &position)| *value = value.times(factor.values[position]));
        }
        if summed.is_some() {
            axes.pop();
            values = values.chunks(terms).map(sum).collect();
        }
        Some(Tensor::new(axes.iter().map(|axis| (axis.label, axis.len)), values))
    }
}

/// By halves, so that a long sum stays accurate.
fn sum<V: Value>(terms: &[V]) -> V {
    /// So few terms are added in turn.
    const FEW: usize = 32;
    let (low, high) = terms.split_at(terms.len() / 2);
    if terms.len() <= FEW { terms.iter().fold(V::ZERO, |sum, &term| sum.plus(term)) } else { sum(low).plus(sum(high)) }
}
