//! Arrays of any rank and ownership, seen as an address with a shape and strides.

use ndarray::{ArrayBase, ArrayRef, ArrayViewD, Data, Dimension, IxDyn};

/// An operand: any ndarray array or view with elements of type `T`, or a reference to one.
///
/// [`operands!`](crate::operands) puts arrays of different ranks in one list, as `&dyn ArrayLike<T>`. Only this crate implements it.
pub trait ArrayLike<T>: Sealed<T> {}

impl<T, A: Sealed<T> + ?Sized> ArrayLike<T> for A {}

/// How stored numbers stand for an operand's elements.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Reading {
    /// Whether they are real, for complex elements.
    pub(crate) is_real: bool,
    pub(crate) is_conjugated: bool,
    /// For a program alone: whether it reads a real operand's row-major complex copy.
    pub(crate) is_promoted: bool,
}

/// No part of the API.
#[doc(hidden)]
pub trait Sealed<T> {
    /// The address of the first stored number, the shape, and the strides in such numbers.
    #[doc(hidden)]
    fn raw_parts(&self) -> (*const T, &[usize], &[isize]);
    /// The elements themselves, which takes a copy unless they are stored as they are.
    #[doc(hidden)]
    fn dynamic_view(&self) -> ArrayViewD<'_, T>;
    #[doc(hidden)]
    #[inline]
    fn stored_as(&self) -> Reading {
        Reading::default()
    }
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

macro_rules! references {
    ($($reference:ty),*) => {$(
        impl<T, A: Sealed<T> + ?Sized> Sealed<T> for $reference {
            #[inline]
            fn raw_parts(&self) -> (*const T, &[usize], &[isize]) {
                (**self).raw_parts()
            }
            fn dynamic_view(&self) -> ArrayViewD<'_, T> {
                (**self).dynamic_view()
            }
            #[inline]
            fn stored_as(&self) -> Reading {
                (**self).stored_as()
            }
        }
    )*};
}
references!(&A, &mut A);

/// A shape, and strides in elements.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Layout {
    pub shape: Vec<usize>,
    pub strides: Vec<isize>,
    pub reading: Reading,
}

impl Layout {
    pub(crate) fn of<T>(array: &impl ArrayLike<T>) -> Layout {
        let (_, shape, strides) = array.raw_parts();
        Layout { shape: shape.to_vec(), strides: strides.to_vec(), reading: array.stored_as() }
    }

    pub(crate) fn shape_of<T>(array: &impl ArrayLike<T>) -> &[usize] {
        array.raw_parts().1
    }

    /// That of the complex copy of a real operand. Any other stays as it is.
    pub(crate) fn promoted(self) -> Layout {
        let reading = Reading { is_promoted: true, ..Reading::default() };
        if self.reading.is_real { Layout { reading, ..Layout::row_major(self.shape) } } else { self }
    }

    /// Where an array that it describes starts.
    #[inline]
    pub(super) fn start_of<T>(&self, array: &(impl ArrayLike<T> + ?Sized)) -> *const T {
        if self.reading.is_promoted && array.stored_as().is_real {
            array.dynamic_view().as_ptr()
        } else {
            array.raw_parts().0
        }
    }

    /// The bytes in a stored number, where an element has `size`.
    pub(crate) fn stored_size(&self, size: usize) -> usize {
        if self.reading.is_real { size / 2 } else { size }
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
        Layout { shape, strides, reading: Reading::default() }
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
        if self.reading != array.stored_as() {
            return self.reading.is_promoted && array.stored_as().is_real && shape == self.shape;
        }
        shape.len() == self.shape.len()
            && axes.into_iter().all(|(own, other)| own.0 == other.0 && (own.1 == other.1 || *own.0 <= 1))
    }
}

pub(crate) fn erased<T>(operands: &[impl ArrayLike<T>]) -> Vec<&dyn ArrayLike<T>> {
    operands.iter().map(|operand| operand as _).collect()
}
