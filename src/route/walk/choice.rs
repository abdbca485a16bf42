//! One step as walkers see it: the labels that they know, and those that they choose.

use multiversion::multiversion;

use super::dice::Dice;
use super::picking::Picking;
use super::space::{Axis, Space};
use super::terms::{Change, Terms};
use crate::array::View;
use crate::kernel::Semiring;
use crate::platform::Arrange;

/// An input of a step: real floats in memory, with a label for each axis.
pub(crate) struct Factor<'a> {
    pub view: View<'a>,
    pub labels: Vec<usize>,
    pub change: Change,
}

/// A step's one or two factors, and the labels that it has summed.
pub(crate) struct Move<'a> {
    pub first: Factor<'a>,
    pub second: Option<Factor<'a>>,
    pub summed: Vec<usize>,
}

/// The larger factor is the first, and axes are in the order of its memory.
pub(super) struct Choice<'a> {
    pub terms: Terms<'a>,
    pub known: Vec<Axis>,
    pub summed: Space,
    pub picking: Picking,
    pub dice: Dice,
}

impl<'a> Choice<'a> {
    pub fn new(one: &Move<'a>, semiring: Semiring, dice: Dice) -> Self {
        let (first, second) = match &one.second {
            Some(second) if second.view.count() > one.first.view.count() => (second, Some(&one.first)),
            second => (&one.first, second.as_ref()),
        };
        let mut axes: Vec<Axis> = Vec::new();
        for (side, Factor { view, labels, .. }) in [first].into_iter().chain(second).enumerate() {
            assert!(labels.len() == view.shape().len() && !view.shape().contains(&0));
            for ((&label, &len), stride) in labels.iter().zip(view.shape()).zip(view.strides()).filter(|it| *it.0.1 > 1)
            {
                let at = axes.iter().position(|axis| axis.label == label).unwrap_or_else(|| {
                    axes.push(Axis { label, len, strides: [0; 2] });
                    axes.len() - 1
                });
                assert_eq!(axes[at].len, len);
                axes[at].strides[side] += stride;
            }
        }
        // What a factor only broadcasts goes last.
        axes.arrange_by_key(|axis| axis.strides.map(|stride| stride.unsigned_abs().wrapping_sub(1)));
        let (summed, known) = axes.into_iter().partition(|axis| one.summed.contains(&axis.label));
        let terms = Terms::new((first.view, first.change), second.map(|own| (own.view, own.change)), semiring);
        Choice { terms, known, summed: Space::new(summed), picking: Picking::of(semiring), dice }
    }
}

/// Adds each walker's index for an axis, times a stride, to its offset.
#[multiversion(targets("x86_64+avx2"))]
pub(super) fn advance(offsets: &mut [isize], indices: &[usize], len: usize, stride: isize) {
    // An index is inside if neither it nor its distance to the last has a sign.
    let (mut signs, pairs) = (0, offsets.iter_mut().zip(indices));
    let mut add = |offset: &mut isize, index: usize, step: isize| {
        signs |= index | (len - 1).wrapping_sub(index);
        *offset = offset.wrapping_add(step);
    };
    match (u32::try_from(len), u32::try_from(stride)) {
        // Vectors multiply 32 bits in one instruction, and 64 in six.
        (Ok(_), Ok(stride)) => pairs
            .for_each(|(offset, &index)| add(offset, index, (u64::from(index as u32) * u64::from(stride)) as isize)),
        _ => pairs.for_each(|(offset, &index)| add(offset, index, (index as isize).wrapping_mul(stride))),
    }
    assert!(signs as isize >= 0, "a walker has left its label");
}
