//! The arrays that a series of programs writes.

use ndarray::{ArrayBase, ArrayD, DataMut, Dimension, IxDyn};

use super::array::Layout;
use crate::platform::memory;

/// Only this file implements it, so that each start is that of an array with its layout.
pub(crate) trait Results<T> {
    fn count(&self) -> usize;
    fn layout(&self, at: usize) -> Layout;
    /// Says the same, without allocating.
    fn has_layout(&self, at: usize, layout: &Layout) -> bool;
    fn start(&mut self, at: usize) -> *mut T;
    fn fill(&mut self, at: usize, value: T);
}

impl<T: Clone, S: DataMut<Elem = T>, D: Dimension> Results<T> for &mut [ArrayBase<S, D>] {
    fn count(&self) -> usize {
        self.len()
    }
    fn layout(&self, at: usize) -> Layout {
        Layout::of(&self[at])
    }
    fn has_layout(&self, at: usize, layout: &Layout) -> bool {
        layout.describes(&self[at])
    }
    fn start(&mut self, at: usize) -> *mut T {
        self[at].as_mut_ptr()
    }
    fn fill(&mut self, at: usize, value: T) {
        self[at].fill(value);
    }
}

/// Some results, and then others.
pub(crate) struct Both<A, B> {
    pub first: A,
    pub second: B,
}

/// Calls a method on the part that has the result.
macro_rules! on_part {
    ($both:ident.$method:ident($at:ident $(, $argument:ident)*)) => {
        match $at.checked_sub($both.first.count()) {
            None => $both.first.$method($at $(, $argument)*),
            Some(at) => $both.second.$method(at $(, $argument)*),
        }
    };
}

impl<T, A: Results<T>, B: Results<T>> Results<T> for Both<A, B> {
    fn count(&self) -> usize {
        self.first.count() + self.second.count()
    }
    fn layout(&self, at: usize) -> Layout {
        on_part!(self.layout(at))
    }
    fn has_layout(&self, at: usize, layout: &Layout) -> bool {
        on_part!(self.has_layout(at, layout))
    }
    fn start(&mut self, at: usize) -> *mut T {
        on_part!(self.start(at))
    }
    fn fill(&mut self, at: usize, value: T) {
        on_part!(self.fill(at, value))
    }
}

/// A new row-major array, which is not zeroed first.
pub(super) struct Fresh<T> {
    elements: Vec<T>,
    shape: IxDyn,
}

impl<T: 'static> Fresh<T> {
    /// `None` if there is no memory for it.
    pub fn new(like: &Layout) -> Option<Self> {
        let shape = IxDyn(&like.shape);
        Some(Fresh { elements: memory::reserve(shape.size_checked()?)?, shape })
    }

    /// # Safety
    /// Every element must have been written.
    pub unsafe fn assume_filled(mut self) -> ArrayD<T> {
        self.elements.set_len(self.shape.size());
        ArrayD::from_shape_vec_unchecked(self.shape, self.elements)
    }
}

impl<T: Clone> Results<T> for Vec<Fresh<T>> {
    fn count(&self) -> usize {
        self.len()
    }
    fn layout(&self, at: usize) -> Layout {
        Layout::row_major(self[at].shape.slice().to_vec())
    }
    fn has_layout(&self, at: usize, layout: &Layout) -> bool {
        layout.shape == self[at].shape.slice() && layout.is_row_major()
    }
    fn start(&mut self, at: usize) -> *mut T {
        self[at].elements.as_mut_ptr()
    }
    fn fill(&mut self, at: usize, value: T) {
        let Fresh { elements, shape } = &mut self[at];
        elements.resize(shape.size(), value);
    }
}
