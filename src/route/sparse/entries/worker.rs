//! One thread's work on a step, a batch of entries at a time.

use std::ops::Range;

use super::loops::{Loops, SparseStride};
use crate::array::sparse::Indices;
use crate::kernel::Row;
use crate::kernel::sparse::{Batch, Gathered, Stretch, Vector, VectorBatch};
use crate::platform::{PIECE, is_interrupted};
use crate::route::sparse::context::SparseContext;
use crate::route::sparse::lists::{BATCH, Slot};

/// The most elements in one batch's rows of a factor. Those then stay in the second cache while outer loops go over them.
const BATCH_ELEMENTS: usize = 1 << 15;
/// The entries in one call of the kernel for vectors. A longer sum of `f32` in one go would lose digits.
const VECTOR_BATCH: usize = 1 << 12;
/// One of so many entries is compared with the next, to see whether stretches are long. It is odd, unlike most periods.
const SAMPLING_STEP: usize = 31;

pub(super) struct Task {
    pub entries: Range<usize>,
    /// The elements of the result that it adds to.
    pub part: Range<usize>,
    /// If it adds to a partial sum in their place, where that starts among all of them.
    pub partial: Option<usize>,
    /// Whether some of its entries reach other parts, and are left out.
    pub filters: bool,
}

pub(super) struct Worker<'a> {
    context: SparseContext<'a>,
    loops: &'a Loops<'a>,
    batch_len: usize,
    /// For each factor in turn, the offset of each entry's part.
    offsets: Vec<u64>,
    /// The same for the result.
    places: Vec<u64>,
    /// The entries of the batch that are not left out.
    selected: Vec<u64>,
    stretches: Vec<Stretch>,
    /// The weights, unless they are read in place.
    weights: Vec<Slot>,
    scratch: Vec<Slot>,
    scalars: Vec<Gathered>,
    rows: Vec<Gathered>,
    /// The index of each outer loop.
    position: Vec<usize>,
}

fn batch_len(loops: &Loops) -> usize {
    (BATCH_ELEMENTS / loops.row_len).min(loops.pattern.len).clamp(1, BATCH)
}

fn write_offsets(strides: &[SparseStride], first: usize, offsets: &mut [u64]) {
    for (at, &SparseStride { axis, stride }) in strides.iter().enumerate() {
        axis.write_keys(first, stride as u64, at > 0, offsets);
    }
}

impl<'a> Worker<'a> {
    /// The bytes of one worker's buffers.
    pub fn bytes(loops: &Loops) -> usize {
        (batch_len(loops) + 1) * (8 * (loops.factors.len() + 2) + size_of::<Stretch>() + 2 * size_of::<Slot>())
    }

    pub fn new(context: SparseContext<'a>, loops: &'a Loops<'a>) -> Self {
        let batch_len = batch_len(loops);
        Worker {
            context,
            loops,
            batch_len,
            offsets: vec![0; loops.factors.len() * batch_len],
            places: vec![0; batch_len],
            selected: vec![0; batch_len],
            stretches: vec![Stretch::default(); batch_len + 1],
            weights: Vec::with_capacity(batch_len),
            scratch: Vec::with_capacity(batch_len),
            scalars: Vec::new(),
            rows: Vec::new(),
            position: vec![0; loops.outer.len()],
        }
    }

    /// Clears the task's part, and adds its entries to it. Returns false at an index that is outside its axis.
    ///
    /// # Safety
    /// At `start` there must be room for the part, which nothing else uses meanwhile.
    pub unsafe fn run(&mut self, task: &Task, start: *mut u8) -> bool {
        let (loops, element) = (self.loops, self.context.element);
        for first in (0..task.part.len()).step_by(PIECE).take_while(|_| !is_interrupted()) {
            let row = Row::in_place(start.add(first * element.size), PIECE.min(task.part.len() - first));
            element.clear(self.context.semiring, row);
        }
        let target = start.wrapping_sub(task.part.start * element.size);
        match loops.vectors(target) {
            Some(vectors) => self.multiply_vector(task.entries.clone(), vectors),
            None => self.add_batches(task, target),
        }
    }

    /// Adds some entries times one vector to another. Returns false at an index that is outside its axis.
    ///
    /// # Safety
    /// The vectors must be the loops' own, and nothing else may use the entries' places in the second.
    unsafe fn multiply_vector(&mut self, entries: Range<usize>, [source, target]: [Vector; 2]) -> bool {
        let (loops, Some(values)) = (self.loops, self.loops.weights.filter(|_| !entries.is_empty())) else {
            return true;
        };
        let axes = [&loops.factors[0].strides, &loops.result].map(|strides| strides.sparse[0].axis);
        let first_index = axes.iter().find(|axis| axis.pointers().is_some()).map_or(0, |axis| axis.get(entries.start));
        // Values that are read in place need no room.
        let batch_len =
            if values.strides() == [1] && values.reading().is_plain() { VECTOR_BATCH } else { self.batch_len };
        let mut batches = entries.clone().step_by(batch_len).take_while(|_| !is_interrupted());
        let last_index = batches.try_fold(first_index, |index, first| {
            let entries = first..entries.end.min(first + batch_len);
            let weights = values.neighbours(entries.clone(), self.weights.as_mut_ptr().cast());
            (self.context.kernels.multiply_vector)(&VectorBatch { entries, weights, source, target, index })
        });
        last_index.is_some()
    }

    /// Adds a task's entries to the result. Returns false at an index that is outside its axis.
    ///
    /// # Safety
    /// The task's part must lie as if the result started at `target`, and nothing else may use it.
    unsafe fn add_batches(&mut self, task: &Task, target: *mut u8) -> bool {
        let loops = self.loops;
        let compressed = match loops.result.sparse[..] {
            [SparseStride { axis, stride }] => axis.pointers().map(|pointers| (pointers, stride as usize)),
            _ => None,
        };
        let mut index = compressed.map_or(0, |(_, stride)| task.part.start / stride);
        for first in task.entries.clone().step_by(self.batch_len).take_while(|_| !is_interrupted()) {
            let entries = first..task.entries.end.min(first + self.batch_len);
            if !loops.pattern.holds(entries.clone()) {
                return false;
            }
            let mut len = entries.len();
            let stretches = if let Some((pointers, stride)) = compressed {
                self.stretches_by_pointers(pointers, stride, entries.clone(), &mut index)
            } else {
                write_offsets(&loops.result.sparse, first, &mut self.places[..len]);
                len = if task.filters { self.select(len, &task.part) } else { len };
                self.stretches_by_places(len)
            };
            if len > 0 {
                let weights = self.find_factors(entries, task.filters.then_some(len));
                self.add_batch(len, weights, stretches, target);
            }
        }
        true
    }

    /// Lists the entries of each index from `index` on, which is left at the last. Returns the number of stretches.
    fn stretches_by_pointers(
        &mut self,
        pointers: &Indices,
        stride: usize,
        entries: Range<usize>,
        index: &mut usize,
    ) -> usize {
        let (mut count, mut start) = (0, 0);
        loop {
            let end = pointers.get(*index + 1).min(entries.end) - entries.start;
            self.stretches[count] = Stretch { end, offset: *index * stride };
            (count, start) = (count + usize::from(end > start), end);
            if end == entries.len() {
                return count;
            }
            *index += 1;
        }
    }

    /// Lists the neighbouring entries that have the same place, unless they are added one by one. Returns the number of stretches.
    fn stretches_by_places(&mut self, len: usize) -> usize {
        let (places, mut count) = (&self.places[..len], 0);
        if !self.loops.keeps_rows && !self.loops.result.sparse.is_empty() {
            // Some neighbours from all over the batch stand for all.
            let samples = places.windows(2).step_by(SAMPLING_STEP);
            if 2 * samples.clone().filter(|pair| pair[0] == pair[1]).count() < samples.count() {
                return 0;
            }
        }
        let first = if self.loops.result.sparse.is_empty() { len.saturating_sub(1) } else { 0 };
        for at in first..len {
            self.stretches[count] = Stretch { end: at + 1, offset: places[at] as usize };
            count += usize::from(places.get(at + 1) != Some(&places[at]));
        }
        count
    }

    /// Keeps the entries whose places are in a part of the result. Returns their number.
    fn select(&mut self, len: usize, part: &Range<usize>) -> usize {
        let (mut count, places, selected) = (0, &mut self.places[..len], &mut self.selected[..len]);
        for at in 0..len {
            (places[count], selected[count]) = (places[at], at as u64);
            count += usize::from((places[count] as usize).wrapping_sub(part.start) < part.len());
        }
        count
    }

    /// Lists the factors of some entries, or of so many of them as are `selected`. Returns their weights, or null.
    ///
    /// # Safety
    /// The entries must be the pattern's.
    unsafe fn find_factors(&mut self, entries: Range<usize>, selected: Option<usize>) -> *const u8 {
        self.scalars.clear();
        self.rows.clear();
        for (factor, offsets) in self.loops.factors.iter().zip(self.offsets.chunks_mut(self.batch_len)) {
            write_offsets(&factor.strides.sparse, entries.start, &mut offsets[..entries.len()]);
            for (at, &entry) in self.selected[..selected.unwrap_or(0)].iter().enumerate() {
                offsets[at] = offsets[entry as usize];
            }
            let gathered = Gathered { start: factor.tensor.view().start(), offsets: offsets.as_ptr() };
            if factor.has_rows { &mut self.rows } else { &mut self.scalars }.push(gathered);
        }
        let Some(weights) = self.loops.weights else { return std::ptr::null() };
        let weights = weights.neighbours(entries, self.weights.as_mut_ptr().cast());
        if selected.is_none() {
            return weights;
        }
        self.scalars.push(Gathered { start: weights, offsets: self.selected.as_ptr() });
        std::ptr::null()
    }

    /// Calls the kernel at each position of the outer loops.
    ///
    /// # Safety
    /// The factors and so many stretches must have been listed for `len` entries.
    unsafe fn add_batch(&mut self, len: usize, weights: *const u8, stretches: usize, mut target: *mut u8) {
        let loops @ &Loops { row_len, keeps_rows, .. } = self.loops;
        let size = self.context.element.size as isize;
        loop {
            let (scalars, rows, stretches) = (&self.scalars[..], &self.rows[..], &self.stretches[..stretches]);
            let (places, scratch) = (self.places.as_ptr(), self.scratch.as_mut_ptr().cast());
            let batch = Batch { len, weights, scalars, rows, row_len, keeps_rows, stretches, places, target, scratch };
            (self.context.kernels.add_batch)(&batch);

            let is_over = (0..loops.outer.len()).rev().all(|outer| {
                let is_last = self.position[outer] + 1 == loops.outer[outer];
                let steps = if is_last { -(self.position[outer] as isize) } else { 1 };
                self.position[outer] = self.position[outer].wrapping_add_signed(steps);
                let (mut scalars, mut rows) = (self.scalars.iter_mut(), self.rows.iter_mut());
                for factor in &loops.factors {
                    if let Some(gathered) = if factor.has_rows { rows.next() } else { scalars.next() } {
                        gathered.start = gathered.start.wrapping_offset(steps * factor.strides.outer[outer] * size);
                    }
                }
                target = target.wrapping_offset(steps * loops.result.outer[outer] * size);
                is_last
            });
            if is_over || is_interrupted() {
                return;
            }
        }
    }
}
