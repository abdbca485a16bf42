//! Long lists, which are counted against the memory limit and filled by the team.

use std::alloc::Layout;
use std::ops::Range;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use bytemuck::Pod;

use super::context::{Outcome, PIECE, SparseContext, check_len};
use crate::array::sparse::{Axis, Coordinates, Indices};
use crate::platform::memory::Buffer;
use crate::platform::spares;

/// The entries that pass through a buffer at a time, which then stays in the first cache.
pub(super) const BATCH: usize = 512;

/// Room for an element of any type.
pub(super) type Slot = [u64; 2];

/// The start of a list of which several threads each use their own items.
pub(super) struct Shared<T>(*mut T);

// SAFETY: it gives only addresses, and whoever uses one answers for that.
unsafe impl<T> Sync for Shared<T> {}

impl<T> Shared<T> {
    pub fn new(start: *mut T) -> Self {
        Shared(start)
    }

    #[inline(always)]
    pub fn at(&self, position: usize) -> *mut T {
        self.0.wrapping_add(position)
    }
}

impl SparseContext<'_> {
    /// An empty list with room for so many items.
    pub(super) fn reserve<T>(self, len: usize) -> Outcome<Vec<T>> {
        let bytes = len as f64 * size_of::<T>() as f64;
        self.charge(bytes)?;
        let allocate = if self.is_result() { spares::take_or_allocate } else { Buffer::for_elements };
        Layout::array::<T>(len).ok().and_then(allocate).map(Buffer::into_vec).ok_or_else(|| self.too_large(bytes))
    }

    /// A list of zeros, which `fill` changes a piece at a time. It is given the position of the piece.
    pub(super) fn list<T: Pod>(self, len: usize, fill: &(dyn Fn(usize, &mut [T]) + Sync)) -> Outcome<Vec<T>> {
        let mut list = self.reserve::<T>(len)?;
        let items = Shared::new(list.as_mut_ptr());
        // SAFETY: the pieces are apart and cover the list, and zeros are valid items.
        unsafe {
            self.each_piece(len, &|piece| {
                items.at(piece.start).write_bytes(0, piece.len());
                fill(piece.start, std::slice::from_raw_parts_mut(items.at(piece.start), piece.len()));
            })?;
            list.set_len(len);
        }
        Ok(list)
    }

    /// Room for so many elements. Allocating it as an array would free the memory that is kept for results.
    pub(super) fn slots(self, elements: usize) -> Outcome<Vec<Slot>> {
        self.reserve(elements.div_ceil(size_of::<Slot>() / self.element.size))
    }

    pub(super) fn zeros<T: Pod>(self, len: usize) -> Outcome<Vec<T>> {
        self.list(len, &|_, _| ())
    }

    /// Whether something is true of all pieces of `0..len`.
    pub(super) fn all(self, len: usize, holds: &(dyn Fn(Range<usize>) -> bool + Sync)) -> Outcome<bool> {
        let fails = AtomicBool::new(false);
        self.each_piece(len, &|piece| {
            if !fails.load(Relaxed) && !holds(piece) {
                fails.store(true, Relaxed);
            }
        })?;
        Ok(!fails.into_inner())
    }

    /// Whether some numbers never decrease.
    pub(super) fn ascend(self, numbers: &Indices) -> Outcome<bool> {
        self.all(numbers.len(), &|piece| numbers.ascend(piece.start.saturating_sub(1)..piece.end))
    }

    /// The positions below `len` that are wanted, in ascending order.
    pub(super) fn positions(self, len: usize, is_wanted: impl Fn(usize) -> bool + Sync) -> Outcome<Vec<u32>> {
        self.marked_positions(len, &|first, marks| {
            marks.iter_mut().zip(first..).for_each(|(mark, at)| *mark = is_wanted(at).into())
        })
    }

    /// The same, where `mark` sets a batch of zeros to 1 at those that are wanted. It is given the position of the batch.
    pub(super) fn marked_positions(self, len: usize, mark: &(dyn Fn(usize, &mut [u8]) + Sync)) -> Outcome<Vec<u32>> {
        let mut starts = vec![0; len.div_ceil(PIECE) + 1];
        let counts = Shared::new(starts.as_mut_ptr());
        let marks = self.for_scratch().list(check_len(len)?, &|first, piece: &mut [u8]| {
            piece.chunks_mut(BATCH).zip((first..).step_by(BATCH)).for_each(|(batch, first)| mark(first, batch));
            // SAFETY: each piece has a count of its own.
            unsafe { counts.at(first / PIECE).write(piece.iter().map(|&mark| u32::from(mark)).sum()) };
        })?;
        let total = count_to_starts(&mut starts)?;
        let mut list = self.reserve::<u32>(total)?;
        let positions = Shared::new(list.as_mut_ptr());
        // SAFETY: each piece writes as many positions as it has counted, from its own start on.
        unsafe {
            self.each_piece(len, &|piece| {
                let (mut next, end) = (starts[piece.start / PIECE] as usize, starts[piece.start / PIECE + 1] as usize);
                // A position that is not wanted is overwritten, which spares a branch that cannot be predicted.
                for (&mark, at) in marks[piece.clone()].iter().zip(piece.start as u32..) {
                    if next >= end {
                        break;
                    }
                    positions.at(next).write(at);
                    next += usize::from(mark);
                }
            })?;
            list.set_len(total);
        }
        Ok(list)
    }

    /// So many numbers below `bound`, which `fill` writes a batch at a time. It is given the position of the batch.
    pub(super) fn indices(
        self,
        len: usize,
        bound: usize,
        fill: &(dyn Fn(usize, &mut [u64]) + Sync),
    ) -> Outcome<Indices<'static>> {
        if u32::try_from(bound).is_err() {
            let in_batches = |first: usize, piece: &mut [u64]| {
                piece.chunks_mut(BATCH).zip((first..).step_by(BATCH)).for_each(|(batch, first)| fill(first, batch))
            };
            return self.list(len, &in_batches).map(Indices::from);
        }
        let narrowed = |first: usize, piece: &mut [u32]| {
            let mut wide = [0; BATCH];
            for (batch, first) in piece.chunks_mut(BATCH).zip((first..).step_by(BATCH)) {
                fill(first, &mut wide[..batch.len()]);
                batch.iter_mut().zip(&wide).for_each(|(narrow, &wide)| *narrow = wide as u32);
            }
        };
        self.list(len, &narrowed).map(Indices::from)
    }

    /// A copy of some numbers that are below `bound`.
    pub(super) fn copied(self, numbers: &Indices, bound: usize) -> Outcome<Indices<'static>> {
        self.indices(numbers.len(), bound, &|first, batch| numbers.write_keys(first, 1, false, batch))
    }

    /// A new list of the indices of an axis's `len` entries.
    pub(super) fn written_out(self, axis: &Axis, len: usize) -> Outcome<Indices<'static>> {
        self.indices(len, axis.size, &|first, batch| axis.write_keys(first, 1, false, batch))
    }

    /// The same, but the axis's own list if it has one.
    pub(super) fn listed<'a>(self, axis: &'a Axis, len: usize) -> Outcome<Indices<'a>> {
        match &axis.coordinates {
            Coordinates::Listed(indices) => Ok(indices.borrowed()),
            _ => self.written_out(axis, len),
        }
    }

    /// A new list of the indices of some of an axis's `len` entries.
    pub(super) fn picked(self, axis: &Axis, len: usize, entries: &[u32]) -> Outcome<Indices<'static>> {
        let all = self.for_scratch().listed(axis, len)?;
        self.indices(entries.len(), axis.size, &|first, batch| all.gather(&entries[first..], batch))
    }

    /// The same as an axis.
    pub(super) fn picked_axis(self, axis: &Axis, len: usize, entries: &[u32]) -> Outcome<Axis<'static>> {
        Ok(Axis::listed(axis.label, axis.size, self.picked(axis, len, entries)?))
    }
}

/// Replaces each count by the sum of those before it. Returns the sum of all.
pub(super) fn count_to_starts(counts: &mut [u32]) -> Outcome<usize> {
    let mut total = 0u64;
    for count in counts {
        total += u64::from(std::mem::replace(count, total as u32));
    }
    check_len(total.try_into().unwrap_or(usize::MAX))
}
