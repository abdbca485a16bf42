//! Lists of arrays whose types and ranks a run does not know. Using one allocates nothing.

use std::marker::PhantomData;

use ndarray::{ArrayBase, DataMut, Dimension};

use super::operand::ArrayLike;
use super::owned::Array;
use super::view::View;
use super::view_mut::ViewMut;
use crate::kernel::Element;

/// The arrays that a run reads.
pub(crate) trait Operands {
    fn count(&self) -> usize;
    fn view(&self, at: usize) -> View<'_>;
}

pub(crate) fn views(operands: &dyn Operands) -> impl Iterator<Item = View<'_>> + Clone {
    (0..operands.count()).map(|at| operands.view(at))
}

/// The arrays that a run writes.
///
/// # Safety
/// Different positions must give different arrays, and one position always the same.
pub(crate) unsafe trait Results {
    fn count(&self) -> usize;
    fn view_mut(&mut self, at: usize) -> ViewMut<'_>;
}

/// The user's operands.
pub(crate) struct Typed<'a, T, A>(&'a [A], PhantomData<T>);

impl<'a, T: Element, A: ArrayLike<T>> Typed<'a, T, A> {
    #[inline]
    pub fn new(operands: &'a [A]) -> Self {
        Typed(operands, PhantomData)
    }
}

impl<T: Element, A: ArrayLike<T>> Operands for Typed<'_, T, A> {
    fn count(&self) -> usize {
        self.0.len()
    }
    fn view(&self, at: usize) -> View<'_> {
        View::of(&self.0[at])
    }
}

impl Operands for Vec<View<'_>> {
    fn count(&self) -> usize {
        self.len()
    }
    fn view(&self, at: usize) -> View<'_> {
        self[at]
    }
}

impl Operands for Vec<Array> {
    fn count(&self) -> usize {
        self.len()
    }
    fn view(&self, at: usize) -> View<'_> {
        self[at].view()
    }
}

/// An array that never changes or moves while it is held.
pub(crate) trait Constant: Send + Sync {
    fn view(&self) -> View<'_>;
}

impl Constant for Array {
    fn view(&self) -> View<'_> {
        Array::view(self)
    }
}

/// The user's own array as a constant.
pub(crate) struct Shared<T, A>(pub A, pub PhantomData<T>);

impl<T: Element, A: ArrayLike<T> + Send + Sync> Constant for Shared<T, A> {
    fn view(&self) -> View<'_> {
        View::of(&self.0)
    }
}

/// The user's results.
pub(crate) struct TypedMut<'a, A>(pub &'a mut [A]);

// SAFETY: the arrays are borrowed exclusively. One that shares its elements gets its own when it is first asked for.
unsafe impl<S: DataMut<Elem: Element>, D: Dimension> Results for TypedMut<'_, ArrayBase<S, D>> {
    fn count(&self) -> usize {
        self.0.len()
    }
    fn view_mut(&mut self, at: usize) -> ViewMut<'_> {
        ViewMut::of(&mut self.0[at])
    }
}

// SAFETY: there is one position.
unsafe impl Results for ViewMut<'_> {
    fn count(&self) -> usize {
        1
    }
    fn view_mut(&mut self, at: usize) -> ViewMut<'_> {
        assert_eq!(at, 0);
        ViewMut { view: self.view, borrow: PhantomData }
    }
}

// SAFETY: each array owns its elements.
unsafe impl Results for Vec<Array> {
    fn count(&self) -> usize {
        self.len()
    }
    fn view_mut(&mut self, at: usize) -> ViewMut<'_> {
        self[at].view_mut()
    }
}

/// One list, and then another.
pub(crate) struct Both<L> {
    pub first: L,
    pub second: L,
}

impl Operands for Both<&dyn Operands> {
    fn count(&self) -> usize {
        self.first.count() + self.second.count()
    }
    fn view(&self, at: usize) -> View<'_> {
        at.checked_sub(self.first.count()).map_or_else(|| self.first.view(at), |at| self.second.view(at))
    }
}

// SAFETY: both lists are borrowed exclusively, so they have no array in common.
unsafe impl Results for Both<&mut dyn Results> {
    fn count(&self) -> usize {
        self.first.count() + self.second.count()
    }
    fn view_mut(&mut self, at: usize) -> ViewMut<'_> {
        match at.checked_sub(self.first.count()) {
            None => self.first.view_mut(at),
            Some(at) => self.second.view_mut(at),
        }
    }
}
