//! Arrays of any rank and ownership, seen as an address with a shape and strides.

use ndarray::{ArrayBase, ArrayRef, ArrayViewD, Data, Dimension, IxDyn};

/// An operand: any ndarray array or view with elements of type `T`, or a reference to one.
///
/// As `&dyn ArrayLike<T>` it lets arrays of different ranks stand in one list. Only this crate implements it.
pub trait ArrayLike<T>: Sealed<T> {}

impl<T, A: Sealed<T> + ?Sized> ArrayLike<T> for A {}

pub trait Sealed<T> {
    /// The address of the first element, the shape, and the strides in elements.
    fn raw_parts(&self) -> (*const T, &[usize], &[isize]);
    fn dynamic_view(&self) -> ArrayViewD<'_, T>;
}

impl<T, D: Dimension> Sealed<T> for ArrayRef<T, D> {
    #[inline]
    fn raw_parts(&self) -> (*const T, &[usize], &[isize]) {
        (self.as_ptr(), self.shape(), self.strides())
    }
    fn dynamic_view(&self) -> ArrayViewD<'_, T> {
        self.view().into_dyn()
    }
}

impl<T, S: Data<Elem = T>, D: Dimension> Sealed<T> for ArrayBase<S, D> {
    #[inline]
    fn raw_parts(&self) -> (*const T, &[usize], &[isize]) {
        (self.as_ptr(), self.shape(), self.strides())
    }
    fn dynamic_view(&self) -> ArrayViewD<'_, T> {
        self.view().into_dyn()
    }
}

impl<T, A: Sealed<T> + ?Sized> Sealed<T> for &A {
    #[inline]
    fn raw_parts(&self) -> (*const T, &[usize], &[isize]) {
        (**self).raw_parts()
    }
    fn dynamic_view(&self) -> ArrayViewD<'_, T> {
        (**self).dynamic_view()
    }
}

/// A shape, and strides in elements.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Layout {
    pub shape: Vec<usize>,
    pub strides: Vec<isize>,
}

impl Layout {
    pub(crate) fn of<T>(array: &impl ArrayLike<T>) -> Layout {
        let (_, shape, strides) = array.raw_parts();
        Layout { shape: shape.to_vec(), strides: strides.to_vec() }
    }

    pub(crate) fn shape_of<T>(array: &impl ArrayLike<T>) -> &[usize] {
        array.raw_parts().1
    }

    /// Its elements, without those that are only broadcast.
    pub(crate) fn stored(&self) -> f64 {
        self.shape.iter().zip(&self.strides).filter(|(_, stride)| **stride != 0).map(|(&len, _)| len as f64).product()
    }

    /// The layout of a new array.
    pub(crate) fn row_major(shape: Vec<usize>) -> Layout {
        let axes = (0..shape.len()).rev();
        Layout::dense(shape, axes)
    }

    /// The layout without gaps that has its axes in this order, the innermost first.
    pub(crate) fn dense(shape: Vec<usize>, axes: impl IntoIterator<Item = usize>) -> Layout {
        let (mut strides, mut stride) = (vec![0; shape.len()], 1isize);
        for axis in axes {
            (strides[axis], stride) = (stride, stride.saturating_mul(shape[axis].try_into().unwrap_or(isize::MAX)));
        }
        Layout { shape, strides }
    }

    /// Its strides, if it has no gaps and runs forwards. Those of axes of length 1 are made to fit.
    pub(crate) fn dense_strides(&self) -> Option<IxDyn> {
        let mut axes: Vec<usize> = (0..self.shape.len()).rev().collect();
        axes.sort_by_key(|&axis| self.strides[axis]);
        let dense = Layout::dense(self.shape.clone(), axes).strides;
        let is_dense =
            self.shape.iter().zip(&self.strides).zip(&dense).all(|((&len, own), dense)| len <= 1 || own == dense);
        is_dense.then(|| IxDyn(&dense.into_iter().map(isize::unsigned_abs).collect::<Vec<_>>()))
    }

    pub(crate) fn is_row_major(&self) -> bool {
        let mut axes = self.shape.iter().zip(&self.strides).rev().filter(|(len, _)| **len != 1);
        let next = |dense: isize, (&len, &stride): (&usize, &isize)| (stride == dense).then(|| dense * len as isize);
        self.shape.contains(&0) || axes.try_fold(1, next).is_some()
    }

    /// Whether it places every element of an array of its shape as `other` does.
    pub(crate) fn is_like(&self, other: &Layout) -> bool {
        self.shape.iter().zip(&self.strides).zip(&other.strides).all(|((&len, own), other)| len <= 1 || own == other)
    }

    /// Whether an array has this layout. The stride of an axis of length 1 means nothing.
    #[inline]
    pub(crate) fn describes<T>(&self, array: &(impl ArrayLike<T> + ?Sized)) -> bool {
        let (_, shape, strides) = array.raw_parts();
        let axes = self.shape.iter().zip(&self.strides).zip(shape.iter().zip(strides));
        shape.len() == self.shape.len()
            && axes.into_iter().all(|(own, other)| own.0 == other.0 && (own.1 == other.1 || *own.0 <= 1))
    }
}
