//! Where each slice lies in the arrays, and the carry that keeps a long sum of slices accurate.

use num_traits::Float as Real;

use crate::kernel::{A, C, Float};
use crate::route::loops::Dim;

/// The slices that are added to each other plainly, before their sum goes to the result. Up to this many need no carry.
/// Their rounding is well below that of one block of an unsliced sum.
pub(crate) const PLAIN_SUMS: u64 = 16;

/// A label of which a slice has one block.
pub(crate) struct SlicedLabel {
    pub size: usize,
    /// The values in a block. The last block may have fewer.
    pub length: usize,
    pub is_summed: bool,
    /// The operands that have it, each with the bytes from one value to the next.
    pub operand_strides: Vec<(usize, isize)>,
    pub output_stride: isize,
}

impl SlicedLabel {
    fn blocks(&self) -> usize {
        self.size.div_ceil(self.length)
    }

    fn is_ragged(&self) -> bool {
        !self.size.is_multiple_of(self.length)
    }
}

/// Kahan's compensated summation, for whole tensors. Slices add to a *slot* of the carry instead of the result. Now and
/// then the slot is moved to the result, and keeps only what that addition rounded away.
///
/// There is one slot for each part of the result that is being summed at one time. That is a single one if the summed
/// labels change fastest.
pub(crate) struct Carry {
    pub float: Float,
    pub slot_bytes: usize,
    /// For each variant, the loops over a slot (as `a`) and its part of the result (as `c`).
    pub loops: Vec<Vec<Dim>>,
}

/// The slices of a program. Those in which the same labels are in a shorter last block are of one *variant*, whose
/// number has a bit for each label that has such a block.
#[derive(Default)]
pub(crate) struct Slicing {
    /// The first changes fastest.
    pub labels: Vec<SlicedLabel>,
    pub carry: Option<Carry>,
}

/// One slice, apart from its operands.
#[derive(Default)]
pub(super) struct Position {
    pub variant: usize,
    pub output_offset: isize,
    /// How many slices before it add to the same part of the result.
    pub turn: u64,
    /// Whether none after it does.
    pub is_last: bool,
    pub slot: usize,
}

impl Slicing {
    /// `None` if they are too many to count.
    pub(crate) fn slices(&self) -> Option<u64> {
        self.labels.iter().try_fold(1u64, |slices, label| slices.checked_mul(label.blocks() as u64))
    }

    /// Each label, with the blocks that it runs through in one variant.
    pub(super) fn blocks_in(&self, mut variant: usize) -> impl Iterator<Item = (&SlicedLabel, std::ops::Range<usize>)> {
        self.labels.iter().map(move |label| {
            let (whole, is_short) = (label.size / label.length, label.is_ragged() && variant & 1 == 1);
            variant >>= usize::from(label.is_ragged());
            (label, if is_short { whole..whole + 1 } else { 0..whole })
        })
    }

    pub(crate) fn slices_in(&self, variant: usize) -> f64 {
        self.blocks_in(variant).map(|(_, blocks)| blocks.len() as f64).product()
    }

    /// The labels up to the last summed one. While the others stand still, the same parts of the result are summed.
    fn interleaved(&self) -> &[SlicedLabel] {
        &self.labels[..self.labels.iter().rposition(|label| label.is_summed).map_or(0, |last| last + 1)]
    }

    pub(super) fn slots(&self) -> usize {
        self.interleaved().iter().filter(|label| !label.is_summed).map(SlicedLabel::blocks).product()
    }

    pub(super) fn carry_bytes(&self) -> usize {
        self.carry.as_ref().map_or(0, |carry| carry.slot_bytes * self.slots())
    }

    /// Tells `moved` how far each operand moves for each label.
    #[inline]
    pub(super) fn locate(&self, mut slice: u64, mut moved: impl FnMut(usize, isize)) -> Position {
        let mut position = Position { is_last: true, ..Position::default() };
        let (mut bit, mut turns, mut slots, interleaved) = (1, 1, 1, self.interleaved().len());
        for (at, label) in self.labels.iter().enumerate() {
            let blocks = label.blocks();
            let block = (slice % blocks as u64) as usize;
            slice /= blocks as u64;
            let first = (block * label.length) as isize;
            label.operand_strides.iter().for_each(|&(operand, stride)| moved(operand, first * stride));
            position.output_offset += first * label.output_stride;
            if label.is_ragged() {
                position.variant |= if block + 1 == blocks { bit } else { 0 };
                bit <<= 1;
            }
            if label.is_summed {
                position.turn += turns * block as u64;
                position.is_last &= block + 1 == blocks;
                turns *= blocks as u64;
            } else if at < interleaved {
                position.slot += slots * block;
                slots *= blocks;
            }
        }
        position
    }

    /// For each slot, a slice that uses it while `slice` runs.
    pub(super) fn sharing_carry_with(&self, slice: u64) -> impl Iterator<Item = u64> {
        let window: u64 = self.interleaved().iter().map(|label| label.blocks() as u64).product();
        (0..self.slots()).map(move |mut slot| {
            let (mut found, mut weight) = (slice / window * window, 1);
            for label in self.interleaved() {
                if !label.is_summed {
                    found += weight * (slot % label.blocks()) as u64;
                    slot /= label.blocks();
                }
                weight *= label.blocks() as u64;
            }
            found
        })
    }
}

/// Adds `part` to `sum`, and leaves in it exactly what was rounded away (Knuth's two-sum).
#[inline(always)]
pub(crate) fn add_exactly<R: Real>(sum: &mut R, part: &mut R) {
    let total = *sum + *part;
    let taken = total - *sum;
    let lost = (*sum - (total - taken)) + (*part - taken);
    // Beside an infinity nothing is left over, although the formula gives NaN.
    (*sum, *part) = (total, if lost.is_finite() { lost } else { R::zero() });
}

/// `G` is the real numbers in an element.
unsafe fn settle<R: Real, const G: usize>(loops: &[Dim], slot: *mut u8, output: *mut u8, empties: bool) {
    let element = |slot: *mut u8, output: *mut u8| {
        for (sum, part) in (*output.cast::<[R; G]>()).iter_mut().zip(&mut *slot.cast::<[R; G]>()) {
            add_exactly(sum, part);
            if empties {
                *part = R::zero();
            }
        }
    };
    let Some((outermost, inner)) = loops.split_last() else { return element(slot, output) };
    for step in 0..outermost.len as isize {
        let (slot, output) = (slot.offset(step * outermost.stride[A]), output.offset(step * outermost.stride[C]));
        if inner.is_empty() { element(slot, output) } else { settle::<R, G>(inner, slot, output, empties) }
    }
}

impl Carry {
    /// Moves a slice's slot to the result. What that rounds away stays in the slot, unless it `empties`.
    ///
    /// # Safety
    /// `carry` must be initialized, and `output` the start of a result with the program's layout.
    pub(super) unsafe fn settle(&self, position: &Position, carry: *mut u8, output: *mut u8, empties: bool) {
        let settle = match self.float {
            Float::F32 => settle::<f32, 1>,
            Float::F64 => settle::<f64, 1>,
            Float::C64 => settle::<f32, 2>,
            Float::C128 => settle::<f64, 2>,
        };
        let slot = carry.add(position.slot * self.slot_bytes);
        settle(&self.loops[position.variant], slot, output.offset(position.output_offset), empties)
    }
}
