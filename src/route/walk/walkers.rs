//! An index for each label and each walker.

use std::marker::PhantomData;
use std::ops::Range;

use crate::array::Halt;
use crate::platform::memory;

pub(crate) struct Walkers {
    count: usize,
    /// The indices of one label are neighbours: its *column*.
    indices: Vec<usize>,
}

impl Walkers {
    pub fn bytes_of(labels: usize, count: usize) -> f64 {
        labels as f64 * count as f64 * size_of::<usize>() as f64
    }

    /// All indices are 0.
    pub fn new(labels: usize, count: usize) -> Result<Walkers, Halt> {
        let bytes = Walkers::bytes_of(labels, count);
        let len = labels.checked_mul(count).filter(|_| !memory::is_too_large(bytes as u64));
        let indices = len.and_then(memory::zeros).ok_or(Halt::OutOfMemory(bytes))?;
        Ok(Walkers { count, indices })
    }

    pub fn count(&self) -> usize {
        self.count
    }

    pub fn column(&self, label: usize) -> &[usize] {
        &self.indices[label * self.count..][..self.count]
    }

    pub fn column_mut(&mut self, label: usize) -> &mut [usize] {
        &mut self.indices[label * self.count..][..self.count]
    }

    /// Gives each walker the index `values[i]` for one label, where it has `i` for another, or for the same.
    pub fn follow(&mut self, follower: usize, leader: usize, values: &[usize]) {
        for walker in 0..self.count {
            self.indices[follower * self.count + walker] = values[self.indices[leader * self.count + walker]];
        }
    }

    /// Column after column.
    pub fn into_indices(self) -> Vec<usize> {
        self.indices
    }

    pub(super) fn columns(&mut self) -> Columns<'_> {
        Columns { start: self.indices.as_mut_ptr(), len: self.indices.len(), count: self.count, borrow: PhantomData }
    }
}

/// The columns, while threads move different walkers.
pub(super) struct Columns<'a> {
    start: *mut usize,
    len: usize,
    count: usize,
    borrow: PhantomData<&'a mut usize>,
}

// SAFETY: only `part` reaches the indices, under its own condition.
unsafe impl Sync for Columns<'_> {}

impl Columns<'_> {
    /// # Safety
    /// Nothing else may use these walkers' indices for the label meanwhile.
    #[allow(clippy::mut_from_ref)]
    #[inline(always)]
    pub unsafe fn part(&self, label: usize, walkers: &Range<usize>) -> &mut [usize] {
        assert!(walkers.end <= self.count && (label + 1) * self.count <= self.len);
        std::slice::from_raw_parts_mut(self.start.add(label * self.count + walkers.start), walkers.len())
    }
}
