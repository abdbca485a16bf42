//! Where each slice lies in the arrays, and the carry that keeps a long sum of slices accurate.

use num_traits::Float as Real;

use crate::kernel::{A, C, ElementType, Elementwise, Float, Kernels, Row, Semiring};
use crate::route::Dim;

/// The slices that are added to each other plainly, before their sum goes to the result. Up to this many need no carry.
/// Their rounding is well below that of one block of an unsliced sum.
pub(crate) const PLAIN_SUMS: u64 = 16;

/// A label of which a slice has one block.
pub(crate) struct SlicedLabel {
    pub size: usize,
    /// The values in a block. The last block may have fewer.
    pub length: usize,
    /// The leaves that have it, each with the bytes from one value to the next.
    pub leaf_strides: Vec<(usize, isize)>,
}

impl SlicedLabel {
    fn blocks(&self) -> usize {
        self.size.div_ceil(self.length)
    }

    fn is_ragged(&self) -> bool {
        !self.size.is_multiple_of(self.length)
    }
}

/// How a slot of a carry is moved to the result.
#[derive(Clone, Copy)]
pub(crate) enum Settling {
    /// Kahan's compensated summation, for floats: the slot keeps what the addition rounded away.
    Compensated(Float),
    /// For a type that may not be able to subtract, the slot is emptied. It takes about the square root of the slices
    /// at a time, so the error grows only with that.
    Drained { element: ElementType, semiring: Semiring, period: u64 },
}

impl Settling {
    /// How to settle a sum of so many slices. `None` if such sums do not round.
    pub(crate) fn new(kernels: &Kernels, slices: f64) -> Option<Settling> {
        let period = (slices.sqrt() as u64).next_power_of_two();
        let drained = Settling::Drained { element: kernels.element, semiring: kernels.semiring, period };
        kernels.float.map(Settling::Compensated).or(kernels.rounds().then_some(drained))
    }

    /// The slices that a slot takes between two moves.
    pub(super) fn period(self) -> u64 {
        if let Settling::Drained { period, .. } = self { period } else { PLAIN_SUMS }
    }
}

/// What keeps a long sum of slices accurate. Slices add to a *slot* of the carry instead of the result, and now and then
/// the slot is moved to the result.
///
/// There is one slot for each part of the result that is being summed at one time. That is a single one if the summed
/// labels change fastest.
pub(crate) struct Carry {
    pub settling: Settling,
    /// Where its slots start among those of all writes.
    pub start: usize,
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
    /// One for each write, unless no label is sliced.
    pub writes: Vec<SlicedWrite>,
    pub carry_bytes: usize,
}

pub(crate) struct SlicedWrite {
    /// For each sliced label, the bytes from one value to the next; `None` if it is summed.
    pub strides: Vec<Option<isize>>,
    pub carry: Option<Carry>,
}

/// One slice, as one write sees it.
#[derive(Default)]
pub(super) struct Position {
    pub output_offset: isize,
    /// How many slices before it add to the same part of the result.
    pub turn: u64,
    /// Whether none after it does.
    pub is_last: bool,
    pub slot: usize,
}

impl Slicing {
    /// The number of slices. `None` if they are too many to count.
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

    /// Each label with its block in one slice.
    #[inline]
    fn blocks_of(&self, mut slice: u64) -> impl Iterator<Item = (&SlicedLabel, usize)> {
        self.labels.iter().map(move |label| {
            let block = (slice % label.blocks() as u64) as usize;
            slice /= label.blocks() as u64;
            (label, block)
        })
    }

    /// The values that the sliced label with this number has in one slice.
    pub(super) fn range_of(&self, label: usize, slice: u64) -> std::ops::Range<usize> {
        let (label, block) = self.blocks_of(slice).nth(label).expect("the label is sliced");
        block * label.length..((block + 1) * label.length).min(label.size)
    }

    /// The carry of the write with this number.
    pub(super) fn carry(&self, write: usize) -> Option<&Carry> {
        self.writes.get(write)?.carry.as_ref()
    }

    /// Tells `moved` how far each leaf moves for each label, and returns the slice's variant.
    #[inline]
    pub(super) fn enter(&self, slice: u64, mut moved: impl FnMut(usize, isize)) -> usize {
        let (mut variant, mut bit) = (0, 1);
        for (label, block) in self.blocks_of(slice) {
            label.leaf_strides.iter().for_each(|&(leaf, stride)| moved(leaf, (block * label.length) as isize * stride));
            if label.is_ragged() {
                variant |= if block + 1 == label.blocks() { bit } else { 0 };
                bit <<= 1;
            }
        }
        variant
    }

    #[inline]
    pub(super) fn locate(&self, slice: u64, write: &SlicedWrite) -> Position {
        let mut position = Position { is_last: true, ..Position::default() };
        let (mut turns, mut slots, interleaved) = (1, 1, write.interleaved());
        for (at, ((label, block), stride)) in self.blocks_of(slice).zip(&write.strides).enumerate() {
            let Some(stride) = stride else {
                position.turn += turns * block as u64;
                position.is_last &= block + 1 == label.blocks();
                turns *= label.blocks() as u64;
                continue;
            };
            position.output_offset += (block * label.length) as isize * stride;
            if at < interleaved {
                position.slot += slots * block;
                slots *= label.blocks();
            }
        }
        position
    }

    /// How many slices add to each element of a write's result.
    pub(super) fn turns(&self, write: &SlicedWrite) -> f64 {
        let summed = self.labels.iter().zip(&write.strides).filter(|(_, stride)| stride.is_none());
        summed.map(|(label, _)| label.blocks() as f64).product()
    }

    /// The slots in a write's carry.
    pub(super) fn slots(&self, write: &SlicedWrite) -> usize {
        let labels = self.labels.iter().zip(&write.strides).take(write.interleaved());
        labels.filter(|(_, stride)| stride.is_some()).map(|(label, _)| label.blocks()).product()
    }

    /// For each slot, a slice that uses it while `slice` runs.
    pub(super) fn sharing_carry_with(&self, slice: u64, write: &SlicedWrite) -> impl Iterator<Item = u64> {
        let interleaved = &self.labels[..write.interleaved()];
        let window: u64 = interleaved.iter().map(|label| label.blocks() as u64).product();
        (0..self.slots(write)).map(move |mut slot| {
            let (mut found, mut weight) = (slice / window * window, 1);
            for (label, stride) in interleaved.iter().zip(&write.strides) {
                if stride.is_some() {
                    found += weight * (slot % label.blocks()) as u64;
                    slot /= label.blocks();
                }
                weight *= label.blocks() as u64;
            }
            found
        })
    }
}

impl SlicedWrite {
    /// How many labels there are up to the last summed one. While the others stand still, the same parts of the result
    /// are summed.
    fn interleaved(&self) -> usize {
        self.strides.iter().rposition(Option::is_none).map_or(0, |last| last + 1)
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

/// Calls `element` with the address of each element in a slot, and that of its place in the result.
///
/// # Safety
/// `slot` and `output` must be the starts of tensors that `loops` stay inside.
unsafe fn each_element(loops: &[Dim], slot: *mut u8, output: *mut u8, element: &impl Fn(*mut u8, *mut u8)) {
    let Some((outermost, inner)) = loops.split_last() else { return element(slot, output) };
    for step in 0..outermost.len as isize {
        let (slot, output) = (slot.offset(step * outermost.stride[A]), output.offset(step * outermost.stride[C]));
        if inner.is_empty() { element(slot, output) } else { each_element(inner, slot, output, element) }
    }
}

/// `G` is the real numbers in an element.
///
/// # Safety
/// `slot` and `output` must be the starts of tensors that `loops` stay inside.
unsafe fn settle<R: Real, const G: usize>(loops: &[Dim], slot: *mut u8, output: *mut u8, empties: bool) {
    each_element(loops, slot, output, &|slot, output| {
        for (sum, part) in (*output.cast::<[R; G]>()).iter_mut().zip(&mut *slot.cast::<[R; G]>()) {
            add_exactly(sum, part);
            if empties {
                *part = R::zero();
            }
        }
    })
}

impl Carry {
    /// Where a slice's slot is, given the start of all carries.
    pub(super) fn slot(&self, position: &Position, carries: *mut u8) -> *mut u8 {
        carries.wrapping_add(self.start + position.slot * self.slot_bytes)
    }

    /// Makes so many of its slots empty sums.
    ///
    /// # Safety
    /// `carries` must be the start of all carries, and this one have that many slots.
    pub(super) unsafe fn clear(&self, carries: *mut u8, slots: usize) {
        let (start, bytes) = (carries.add(self.start), slots * self.slot_bytes);
        match self.settling {
            Settling::Compensated(_) => start.write_bytes(0, bytes),
            Settling::Drained { element, semiring, .. } => {
                element.clear(semiring, Row::in_place(start, bytes / element.size))
            }
        }
    }

    /// Moves a slice's slot to the result. What that rounds away stays in a slot of floats, unless it `empties`.
    ///
    /// # Safety
    /// `carries` must have been cleared, and `output` the start of a result with the program's layout.
    pub(super) unsafe fn settle(
        &self,
        variant: usize,
        position: &Position,
        carries: *mut u8,
        output: *mut u8,
        empties: bool,
    ) {
        let (loops, slot) = (&self.loops[variant], self.slot(position, carries));
        let output = output.offset(position.output_offset);
        match self.settling {
            Settling::Compensated(Float::F32) => settle::<f32, 1>(loops, slot, output, empties),
            Settling::Compensated(Float::F64) => settle::<f64, 1>(loops, slot, output, empties),
            Settling::Compensated(Float::C64) => settle::<f32, 2>(loops, slot, output, empties),
            Settling::Compensated(Float::C128) => settle::<f64, 2>(loops, slot, output, empties),
            Settling::Drained { element, semiring, .. } => each_element(loops, slot, output, &|slot, sum| {
                element.apply(Elementwise::Add(semiring), Row { source: slot, ..Row::in_place(sum, 1) });
                element.clear(semiring, Row::in_place(slot, 1));
            }),
        }
    }
}
