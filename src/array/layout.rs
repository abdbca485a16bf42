//! How an array's elements lie in memory.

use std::ops::Range;

use crate::kernel::{ElementType, Float, Stored};
use crate::platform::Arrange;

/// How stored numbers stand for an operand's elements.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Reading {
    /// The type of the numbers, unless they have the bits of the elements.
    pub stored: Option<Stored>,
    pub is_conjugated: bool,
    /// Whether the numbers are not in memory, but in a [`Stream`](super::Stream).
    pub is_streamed: bool,
    /// Whether that stream leads to a caller's source or sink, which may make copies of its own.
    pub is_external: bool,
}

impl Reading {
    /// Whether the elements are stored as they are.
    #[inline]
    pub fn is_plain(self) -> bool {
        self == Reading::default()
    }

    /// Whether the numbers are real, although the elements, which are of this type, are complex.
    pub fn is_real(self, element: ElementType) -> bool {
        self.stored.is_some_and(|stored| !stored.is_complex()) && element.float().is_some_and(Float::is_complex)
    }

    /// The bytes in a stored number, where an element has `size`.
    #[inline]
    pub fn size(self, size: usize) -> usize {
        self.stored.map_or(size, Stored::size)
    }
}

/// A shape, and strides in stored numbers.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Layout {
    pub shape: Vec<usize>,
    pub strides: Vec<isize>,
    pub reading: Reading,
    /// For a stream that is stored in chunks, their shape. Otherwise it is empty.
    pub chunks: Vec<usize>,
}

impl Layout {
    /// The bytes of the numbers that are stored, where an element has `size`.
    pub fn stored_bytes(&self, size: usize) -> f64 {
        self.stored() * self.reading.size(size) as f64
    }

    /// The range of each axis.
    pub fn whole(&self) -> Vec<Range<usize>> {
        self.shape.iter().map(|&len| 0..len).collect()
    }

    /// The same places for numbers of this type, or with `None` for the elements themselves.
    pub fn stored_as(self, stored: Option<Stored>) -> Layout {
        Layout { reading: Reading { stored, ..self.reading }, ..self }
    }

    /// The row-major layout for a block of this shape in memory. It is read alike, and broadcasts the same axes.
    pub fn of_block(&self, shape: Vec<usize>) -> Layout {
        let axes = (0..shape.len()).rev().filter(|&axis| self.strides[axis] != 0 || self.shape[axis] <= 1);
        let reading = Reading { is_streamed: false, is_external: false, ..self.reading };
        Layout { reading, ..Layout::dense(shape, axes) }
    }

    /// The number of elements, without those that are only broadcast.
    pub fn stored(&self) -> f64 {
        self.shape.iter().zip(&self.strides).filter(|(_, stride)| **stride != 0).map(|(&len, _)| len as f64).product()
    }

    /// The number of elements.
    pub fn elements(&self) -> f64 {
        self.shape.iter().map(|&len| len as f64).product()
    }

    pub fn row_major(shape: Vec<usize>) -> Layout {
        let axes = (0..shape.len()).rev();
        Layout::dense(shape, axes)
    }

    /// The layout without gaps that has these axes in this order, the innermost first. Any other axis is broadcast.
    pub fn dense(shape: Vec<usize>, axes: impl IntoIterator<Item = usize>) -> Layout {
        let (mut strides, mut stride) = (vec![0; shape.len()], 1isize);
        for axis in axes {
            (strides[axis], stride) = (stride, stride.saturating_mul(shape[axis].try_into().unwrap_or(isize::MAX)));
        }
        Layout { shape, strides, reading: Reading::default(), chunks: Vec::new() }
    }

    /// The layout without gaps that has its axes in the same order, and broadcasts the same ones.
    pub fn packed(&self) -> Layout {
        let is_stored = |&axis: &usize| self.strides[axis] != 0 || self.shape[axis] <= 1;
        let mut axes: Vec<usize> = (0..self.shape.len()).rev().filter(is_stored).collect();
        axes.arrange_by_key(|&axis| self.strides[axis].unsigned_abs());
        Layout::dense(self.shape.clone(), axes)
    }

    /// Whether it has no gaps, runs forwards and broadcasts nothing.
    pub fn is_dense(&self) -> bool {
        let is_whole = self.shape.iter().zip(&self.strides).all(|(&len, &stride)| len <= 1 || stride != 0);
        self.shape.contains(&0) || (is_whole && self.is_like(&self.packed()))
    }

    /// Whether it places every element as `other` does.
    pub fn is_like(&self, other: &Layout) -> bool {
        self.matches(&other.shape, &other.strides)
    }

    /// Whether an array with this shape and these strides has the layout. Where there is at most one element along an
    /// axis, its stride means nothing.
    #[inline]
    pub fn matches(&self, shape: &[usize], strides: &[isize]) -> bool {
        let mut axes = self.shape.iter().zip(&self.strides).zip(shape.iter().zip(strides));
        let agrees = |((len, stride), (other_len, other_stride)): ((&usize, &isize), (&usize, &isize))| {
            len == other_len && (stride == other_stride || *len <= 1 || self.shape.contains(&0))
        };
        shape.len() == self.shape.len() && axes.all(agrees)
    }
}
