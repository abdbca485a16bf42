//! Entries times the elements of one vector, added to another. There is so little to do for each entry that listing its places
//! first would double the time. So this kernel reads the indices where they lie, and checks them as it goes.
//!
//! # Safety
//! Every `unsafe fn` here needs a [`VectorBatch`] whose addresses are as its fields say, for elements of type `T`.

use std::ops::Range;

use super::batch::sum_of;
use crate::kernel::element::Element;

/// Numbers of 32 bits that lie `step` such words apart. So the low halves of wider ones are read in place.
#[derive(Clone, Copy)]
pub(crate) struct Words {
    pub start: *const u32,
    pub step: usize,
}

/// The entries' indices along one axis.
#[derive(Clone, Copy)]
pub(crate) enum Along {
    /// Pointers that have been checked.
    Compressed(Words),
    Narrow(*const u32),
    Wide(*const u64),
}

/// A vector along one of the axes.
#[derive(Clone, Copy)]
pub(crate) struct Vector {
    pub along: Along,
    /// The first of `len` neighbouring elements.
    pub start: *mut u8,
    pub len: u64,
}

impl Vector {
    /// Whether the kernel can go from this one to another.
    pub fn goes_with(&self, other: &Vector) -> bool {
        let [is_compressed, other_is] = [self, other].map(|vector| matches!(vector.along, Along::Compressed(_)));
        let are_alike = std::mem::discriminant(&self.along) == std::mem::discriminant(&other.along);
        is_compressed != other_is || (are_alike && !is_compressed)
    }

    #[inline(always)]
    fn at<T>(&self, index: usize) -> *mut T {
        self.start.cast::<T>().wrapping_add(index)
    }

    /// The element at an entry's index in a list. `None` if it has no such element.
    #[inline(always)]
    unsafe fn listed<T, I: Copy + Into<u64>>(&self, list: *const I, entry: usize) -> Option<*mut T> {
        let index: u64 = (*list.add(entry)).into();
        (index < self.len).then(|| self.at(index as usize))
    }
}

pub(crate) struct VectorBatch {
    /// There is at least one.
    pub entries: Range<usize>,
    /// Their values, from the first one's on.
    pub weights: *const u8,
    /// The two must [go with](Vector::goes_with) each other. Nothing else may use the target meanwhile.
    pub source: Vector,
    pub target: Vector,
    /// If either is along a compressed axis, an index there that is no greater than the first entry's.
    pub index: usize,
}

/// Returns an `index` for the next entries, or `None` if a listed index is outside its vector.
pub(super) unsafe fn multiply<T: Element>(batch: &VectorBatch) -> Option<usize> {
    match (batch.source.along, batch.target.along) {
        (Along::Narrow(list), Along::Compressed(pointers)) => gather::<T, _>(batch, pointers, list),
        (Along::Wide(list), Along::Compressed(pointers)) => gather::<T, _>(batch, pointers, list),
        (Along::Compressed(pointers), Along::Narrow(list)) => scatter::<T, _>(batch, pointers, list),
        (Along::Compressed(pointers), Along::Wide(list)) => scatter::<T, _>(batch, pointers, list),
        (Along::Narrow(from), Along::Narrow(to)) => one_by_one::<T, _>(batch, from, to),
        (Along::Wide(from), Along::Wide(to)) => one_by_one::<T, _>(batch, from, to),
        _ => unreachable!("the vectors go with each other"),
    }
}

/// Calls `visit` with each index along the compressed axis, and those of the batch's entries that have it.
#[inline(always)]
unsafe fn each_index(
    batch: &VectorBatch,
    pointers: Words,
    visit: impl Fn(usize, Range<usize>) -> Option<()>,
) -> Option<usize> {
    let (Range { mut start, end }, mut index) = (batch.entries.clone(), batch.index);
    loop {
        let next = (*pointers.start.add((index + 1) * pointers.step) as usize).min(end);
        visit(index, start..next)?;
        if next == end {
            return Some(index);
        }
        (start, index) = (next, index + 1);
    }
}

#[inline(always)]
unsafe fn weights<T>(batch: &VectorBatch) -> *const T {
    batch.weights.cast::<T>().wrapping_sub(batch.entries.start)
}

#[inline(never)]
unsafe fn gather<T: Element, I: Copy + Into<u64>>(
    batch: &VectorBatch,
    pointers: Words,
    list: *const I,
) -> Option<usize> {
    let (&VectorBatch { source, target, .. }, weights) = (batch, weights::<T>(batch));
    each_index(batch, pointers, |index, entries| {
        let sum = sum_of(entries, |entry| Some(*weights.wrapping_add(entry) * *source.listed::<T, I>(list, entry)?))?;
        *target.at(index) = *target.at::<T>(index) + sum;
        Some(())
    })
}

#[inline(never)]
unsafe fn scatter<T: Element, I: Copy + Into<u64>>(
    batch: &VectorBatch,
    pointers: Words,
    list: *const I,
) -> Option<usize> {
    let (&VectorBatch { source, target, .. }, weights) = (batch, weights::<T>(batch));
    each_index(batch, pointers, |index, entries| {
        let factor = *source.at::<T>(index);
        for entry in entries {
            let place = target.listed::<T, I>(list, entry)?;
            *place = *place + *weights.wrapping_add(entry) * factor;
        }
        Some(())
    })
}

#[inline(never)]
unsafe fn one_by_one<T: Element, I: Copy + Into<u64>>(
    batch: &VectorBatch,
    from: *const I,
    to: *const I,
) -> Option<usize> {
    let (&VectorBatch { source, target, .. }, weights) = (batch, weights::<T>(batch));
    for entry in batch.entries.clone() {
        let (factor, place) = (*source.listed::<T, I>(from, entry)?, target.listed::<T, I>(to, entry)?);
        *place = *place + *weights.wrapping_add(entry) * factor;
    }
    Some(0)
}
