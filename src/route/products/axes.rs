//! Several axes of a block as one index.

use std::ops::Range;

use super::step::Block;
use crate::array::blocks::Extent;

/// The innermost of some axes, as far as they are evenly spaced.
#[derive(Clone, Copy)]
pub(super) struct Run {
    pub len: usize,
    pub stride: isize,
    /// The elements along all the axes.
    pub total: usize,
}

impl Run {
    /// Whether all the axes merge into one.
    #[inline(always)]
    pub fn is_whole(self) -> bool {
        self.len == self.total
    }

    /// Whether its elements, of so many bytes, are neighbours.
    #[inline(always)]
    pub fn is_contiguous(self, size: usize) -> bool {
        self.len == 1 || self.stride == size as isize
    }
}

/// In each method, `group` is the numbers of some axes, the innermost first.
impl Block<'_> {
    #[inline(always)]
    pub fn count(self, group: &[usize]) -> usize {
        group.iter().map(|&axis| self.axes[axis].len).product()
    }

    #[inline(always)]
    pub fn run(self, group: &[usize]) -> Run {
        let Some((&first, outer)) = group.split_first() else { return Run { len: 1, stride: 0, total: 1 } };
        let Extent { len, stride } = self.axes[first];
        let mut run = Run { len, stride, total: len };
        // Small lengths are hard to predict, so this has no branches.
        for &axis in outer {
            let Extent { len, stride } = self.axes[axis];
            run.stride = if run.total == 1 { stride } else { run.stride };
            let goes_on = run.is_whole() & (stride == run.stride.wrapping_mul(run.len as isize));
            run.len *= if goes_on { len } else { 1 };
            run.total *= len;
        }
        run
    }

    /// The offset of one element.
    #[inline(always)]
    pub fn offset(self, group: &[usize], mut index: usize) -> isize {
        let mut offset = 0;
        for &axis in group {
            if index == 0 {
                break;
            }
            let Extent { len, stride } = self.axes[axis];
            (offset, index) = (offset + (index % len) as isize * stride, index / len);
        }
        offset
    }

    /// The block from one element on.
    #[inline(always)]
    pub fn at(self, group: &[usize], index: usize) -> Self {
        Block { start: self.start.wrapping_offset(self.offset(group, index)), ..self }
    }

    /// Appends the offsets of some elements.
    pub fn list(self, group: &[usize], indices: Range<usize>, table: &mut Vec<isize>) {
        let first = table.len();
        if indices.len() == self.count(group) {
            // Each axis repeats the offsets of those inside it.
            table.resize(first + indices.len(), 0);
            let (table, mut inner) = (&mut table[first..], 1);
            for &axis in group {
                let Extent { len, stride } = self.axes[axis];
                (inner..inner * len).for_each(|at| table[at] = table[at - inner] + stride);
                inner *= len;
            }
            return;
        }
        let run = self.run(group);
        for part in parts_of_runs(indices, run.len) {
            let start = self.offset(group, part.start);
            table.extend((0..part.len() as isize).map(|at| start + at * run.stride));
        }
    }
}

/// Some indices, cut wherever a run of this length ends.
#[inline(always)]
pub(super) fn parts_of_runs(indices: Range<usize>, run: usize) -> impl Iterator<Item = Range<usize>> {
    let mut start = indices.start;
    let mut run_end = if start < run { run } else { (start / run + 1) * run };
    std::iter::from_fn(move || {
        let part = start..run_end.min(indices.end);
        (start, run_end) = (run_end, run_end + run);
        (part.start < part.end).then_some(part)
    })
}

/// Some indices in the fewest parts of at most `most`, which are about equal. All but the last are multiples of `unit`,
/// as `most` is.
#[inline(always)]
pub(super) fn even_parts(indices: Range<usize>, most: usize, unit: usize) -> impl Iterator<Item = Range<usize>> {
    let len = indices.len();
    let each = if len <= most { len } else { len.div_ceil(len.div_ceil(most)).next_multiple_of(unit) };
    let mut start = indices.start;
    std::iter::from_fn(move || {
        let part = start..(start + each).min(indices.end);
        start = part.end;
        (part.start < part.end).then_some(part)
    })
}
