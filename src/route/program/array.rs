//! Arrays of any rank and ownership, seen as an address with a shape and strides.

use ndarray::{ArrayBase, ArrayRef, ArrayViewD, Data, Dimension};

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

    /// The layout of a new array.
    pub(crate) fn row_major(shape: Vec<usize>) -> Layout {
        let mut strides = vec![1isize; shape.len()];
        for axis in (1..shape.len()).rev() {
            strides[axis - 1] = strides[axis].saturating_mul(shape[axis].try_into().unwrap_or(isize::MAX));
        }
        Layout { shape, strides }
    }

    pub(crate) fn is_row_major(&self) -> bool {
        let dense = Layout::row_major(self.shape.clone()).strides;
        self.shape.iter().zip(&self.strides).zip(dense).all(|((&len, &own), dense)| len <= 1 || own == dense)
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
