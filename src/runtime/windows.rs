//! The *windows* of a program: places in its arena that each hold one slice's block of an array, for which steps take them.
//!
//! A streamed operand is read into its window whenever the block changes. A result's block is summed in its window, and
//! stored once it is finished. That is for a streamed result, and for one of short floats, which must be rounded only once.

use std::ops::Range;

use super::slices::Slicing;
use crate::array::Layout;

pub(crate) struct Window {
    /// The number of its leaf, or of its write.
    pub number: usize,
    /// Where it starts in the arena. A write has several slots if it sums several blocks at one time.
    pub start: usize,
    pub slot_bytes: usize,
    /// For each of the array's axes, the number of its sliced label, unless the window has all of that axis.
    pub labels: Vec<Option<usize>>,
    /// The layout of the block in each variant.
    pub layouts: Vec<Layout>,
    /// The shape of the pieces in which a stream is read or written.
    pub piece: Vec<usize>,
}

#[derive(Default)]
pub(crate) struct Windows {
    pub leaves: Vec<Window>,
    pub writes: Vec<Window>,
    /// The bytes that a stream may take for itself while it reads or writes.
    pub transfer_bytes: u64,
}

impl Windows {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.leaves.is_empty() && self.writes.is_empty()
    }
}

/// The window of a leaf or a write, if it has one.
pub(super) fn window_of(windows: &[Window], number: usize) -> Option<&Window> {
    windows.binary_search_by_key(&number, |window| window.number).ok().map(|at| &windows[at])
}

impl Window {
    /// The range of each axis in one slice.
    pub(super) fn block(&self, slicing: &Slicing, slice: u64) -> Vec<Range<usize>> {
        let range = |(label, &len): (&Option<usize>, &usize)| label.map_or(0..len, |at| slicing.range_of(at, slice));
        self.labels.iter().zip(&self.layouts[0].shape).map(range).collect()
    }
}
