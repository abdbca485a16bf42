//! Where a sparse tensor's entries are.

use std::ops::Range;

use super::indices::Indices;
use crate::kernel::sparse::{Along, Vector};

/// The most entries in one tensor, so that their positions take 32 bits, and `u32::MAX` is none of them.
pub(crate) const MOST_ENTRIES: usize = u32::MAX as usize - 1;

/// The entries whose indices are found from pointers at a time, in a buffer on the stack.
const EXPANDED: usize = 576;

/// Each entry's index along one axis.
#[derive(Clone, Debug)]
pub(crate) enum Coordinates<'a> {
    Listed(Indices<'a>),
    /// Pointers: the entries from number `i` of them up to number `i + 1` have the index `i`.
    Compressed(Indices<'a>),
    /// An entry's index is its own position.
    Counted,
}

impl Coordinates<'_> {
    pub fn borrowed(&self) -> Coordinates<'_> {
        match self {
            Coordinates::Listed(indices) => Coordinates::Listed(indices.borrowed()),
            Coordinates::Compressed(pointers) => Coordinates::Compressed(pointers.borrowed()),
            Coordinates::Counted => Coordinates::Counted,
        }
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Axis<'a> {
    pub label: usize,
    pub size: usize,
    pub coordinates: Coordinates<'a>,
}

impl<'a> Axis<'a> {
    pub fn listed(label: usize, size: usize, indices: impl Into<Indices<'a>>) -> Self {
        Axis { label, size, coordinates: Coordinates::Listed(indices.into()) }
    }

    pub fn compressed(label: usize, pointers: impl Into<Indices<'a>>) -> Self {
        let pointers = pointers.into();
        Axis { label, size: pointers.len() - 1, coordinates: Coordinates::Compressed(pointers) }
    }

    pub fn counted(label: usize, size: usize) -> Self {
        Axis { label, size, coordinates: Coordinates::Counted }
    }

    pub fn borrowed(&self) -> Axis<'_> {
        Axis { coordinates: self.coordinates.borrowed(), ..*self }
    }

    pub fn pointers(&self) -> Option<&Indices<'a>> {
        if let Coordinates::Compressed(pointers) = &self.coordinates { Some(pointers) } else { None }
    }

    /// One entry's index.
    pub fn get(&self, entry: usize) -> usize {
        match &self.coordinates {
            Coordinates::Listed(indices) => indices.get(entry),
            Coordinates::Compressed(pointers) => pointers.count_below(entry + 1) - 1,
            Coordinates::Counted => entry,
        }
    }

    /// The entries whose index is below one, which may be the axis's size. They must ascend along it.
    pub fn count_below(&self, index: usize) -> usize {
        match &self.coordinates {
            Coordinates::Listed(indices) => indices.count_below(index),
            Coordinates::Compressed(pointers) => pointers.get(index),
            Coordinates::Counted => index,
        }
    }

    /// As [`Indices::write_keys`], with the indices of the entries from `first` on.
    pub fn write_keys(&self, first: usize, factor: u64, adds: bool, keys: &mut [u64]) {
        let kept = if adds { u64::MAX } else { 0 };
        let write =
            |key: &mut u64, index: usize| *key = (*key & kept).wrapping_add((index as u64).wrapping_mul(factor));
        match &self.coordinates {
            Coordinates::Listed(indices) => indices.write_keys(first, factor, adds, keys),
            Coordinates::Counted => keys.iter_mut().zip(first..).for_each(|(key, entry)| write(key, entry)),
            Coordinates::Compressed(pointers) => {
                for (keys, first) in keys.chunks_mut(EXPANDED).zip((first..).step_by(EXPANDED)) {
                    // Each index is noted at its first entry, and carried on from there. No branch then depends on its length.
                    let (mut index, mut noted) = (self.get(first), [0; EXPANDED]);
                    let starts = (index + 1..).map(|later| (later, pointers.get(later) - first));
                    starts.take_while(|(_, start)| *start < keys.len()).for_each(|(later, start)| noted[start] = later);
                    for (key, &noted) in keys.iter_mut().zip(&noted) {
                        index = index.max(noted);
                        write(key, index);
                    }
                }
            }
        }
    }

    /// A vector along it for the kernels, whose elements are neighbours. `None` if its coordinates are only counted.
    pub fn vector(&self, start: *mut u8) -> Option<Vector> {
        let (along, len) = match &self.coordinates {
            Coordinates::Listed(indices) => (indices.along(), indices.bound(self.size)),
            Coordinates::Compressed(pointers) => (Along::Compressed(pointers.words()), self.size as u64),
            Coordinates::Counted => return None,
        };
        Some(Vector { along, start, len })
    }

    /// Whether the indices of some entries are all inside the axis.
    pub fn holds(&self, entries: Range<usize>) -> bool {
        match &self.coordinates {
            Coordinates::Listed(indices) => indices.are_below(entries, self.size),
            _ => true,
        }
    }
}

/// The places of `len` entries. Each axis has an index for all of them, and pointers ascend from 0 to `len`.
#[derive(Clone, Debug)]
pub(crate) struct Pattern<'a> {
    pub len: usize,
    pub axes: Vec<Axis<'a>>,
    /// Whether the listed indices are known to be inside their axes. A user's are checked as they are first read.
    pub is_checked: bool,
}

impl<'a> Pattern<'a> {
    /// A pattern that einloom has made itself.
    pub fn checked(len: usize, axes: Vec<Axis<'a>>) -> Self {
        Pattern { len, axes, is_checked: true }
    }

    pub fn borrowed(&self) -> Pattern<'_> {
        Pattern { axes: self.axes.iter().map(Axis::borrowed).collect(), ..*self }
    }

    pub fn labels(&self) -> impl Iterator<Item = usize> + Clone {
        self.axes.iter().map(|axis| axis.label)
    }

    pub fn has(&self, label: usize) -> bool {
        self.labels().any(|own| own == label)
    }

    /// The first axis with a label, which there must be.
    pub fn axis(&self, label: usize) -> &Axis<'a> {
        self.axes.iter().find(|axis| axis.label == label).expect("the pattern has the label")
    }

    /// The label of the compressed axis, if there is one.
    pub fn compressed_label(&self) -> Option<usize> {
        self.axes.iter().find(|axis| axis.pointers().is_some()).map(|axis| axis.label)
    }

    /// Whether the indices of some entries are all inside their axes.
    pub fn holds(&self, entries: Range<usize>) -> bool {
        self.is_checked || self.axes.iter().all(|axis| axis.holds(entries.clone()))
    }

    /// The bytes that it holds itself.
    pub fn own_bytes(&self) -> usize {
        let bytes = |axis: &Axis| match &axis.coordinates {
            Coordinates::Listed(numbers) | Coordinates::Compressed(numbers) => numbers.own_bytes(),
            Coordinates::Counted => None,
        };
        self.axes.iter().filter_map(bytes).sum()
    }
}
