//! What can be an operand: ndarray's arrays, their conjugates, and real ones among complex ones.

use std::fmt;
use std::marker::PhantomData;

use ndarray::{ArrayBase, ArrayRef, Data, Dimension};
use num_complex::Complex;

use super::layout::Reading;
use crate::kernel::{Conjugation, Element, RealFloat};

/// An operand: any ndarray array or view with elements of type `T`, or a reference to one.
///
/// [`operands!`](crate::operands) puts arrays of different ranks in one list, as `&dyn ArrayLike<T>`. Only this crate implements it.
pub trait ArrayLike<T>: Sealed<T> {}

impl<T, A: Sealed<T> + ?Sized> ArrayLike<T> for A {}

/// Where an operand's numbers are. No part of the API.
#[doc(hidden)]
pub struct RawParts<'a, T> {
    /// The address of the first stored number.
    pub(super) start: *const T,
    pub(super) shape: &'a [usize],
    /// The strides, counted in stored numbers.
    pub(super) strides: &'a [isize],
    pub(super) reading: Reading,
}

impl<'a, T> RawParts<'a, T> {
    pub(crate) fn shape(&self) -> &'a [usize] {
        self.shape
    }

    pub(crate) fn reading(&self) -> Reading {
        self.reading
    }
}

/// No part of the API.
#[doc(hidden)]
pub trait Sealed<T> {
    #[doc(hidden)]
    fn raw_parts(&self) -> RawParts<'_, T>;
}

impl<T> Sealed<T> for RawParts<'_, T> {
    #[inline(always)]
    fn raw_parts(&self) -> RawParts<'_, T> {
        RawParts { ..*self }
    }
}

impl<T, D: Dimension> Sealed<T> for ArrayRef<T, D> {
    #[inline]
    fn raw_parts(&self) -> RawParts<'_, T> {
        RawParts { start: self.as_ptr(), shape: self.shape(), strides: self.strides(), reading: Reading::default() }
    }
}

impl<T, S: Data<Elem = T>, D: Dimension> Sealed<T> for ArrayBase<S, D> {
    #[inline]
    fn raw_parts(&self) -> RawParts<'_, T> {
        <ArrayRef<T, D>>::raw_parts(self)
    }
}

impl<T, A: Sealed<T> + ?Sized> Sealed<T> for &A {
    #[inline]
    fn raw_parts(&self) -> RawParts<'_, T> {
        (**self).raw_parts()
    }
}

impl<T, A: Sealed<T> + ?Sized> Sealed<T> for &mut A {
    #[inline]
    fn raw_parts(&self) -> RawParts<'_, T> {
        (**self).raw_parts()
    }
}

/// An array as the conjugate of what it holds, from [`conj`].
pub struct Conj<A, T> {
    pub(super) array: A,
    pub(super) element: PhantomData<T>,
}

/// A real array among complex ones, from [`real`].
pub struct Real<A, R> {
    array: A,
    element: PhantomData<R>,
}

/// An operand that is conjugated as it is read.
///
/// The elements may be a `Complex` of floats or of signed integers, or real: a primitive, or any type that is stored as
/// one number, such as `bf16`. Any other type may have an imaginary part that einloom cannot reach, and is refused.
///
/// Only simplifying and a stripped exponent take a copy of it.
///
/// ```
/// use einloom::{conj, num_complex::Complex64};
///
/// let x = ndarray::array![Complex64::new(3.0, 4.0)];
/// assert_eq!(einloom::einsum("i,i->", &[&conj(&x), &x])?.sum(), Complex64::from(25.0));
/// # Ok::<(), einloom::Error>(())
/// ```
pub fn conj<T, A: ArrayLike<T>>(array: A) -> Conj<A, T> {
    Conj { array, element: PhantomData }
}

/// An array of `f32` or `f64` as an operand among complex ones. A step on it takes half the multiplications.
///
/// Only simplifying, a stripped exponent and a term without any complex operand take a complex copy.
///
/// ```
/// use einloom::{num_complex::Complex64, real};
///
/// let (h, x) = (ndarray::array![[0.0, 2.0], [2.0, 0.0]], ndarray::array![Complex64::ONE, Complex64::I]);
/// assert_eq!(einloom::einsum("ij,j->i", &[&real(&h), &x])?[0], Complex64::new(0.0, 2.0));
/// # Ok::<(), einloom::Error>(())
/// ```
pub fn real<R: RealFloat, A: ArrayLike<R>>(array: A) -> Real<A, R> {
    Real { array, element: PhantomData }
}

impl<T: Element, A: ArrayLike<T>> Sealed<T> for Conj<A, T> {
    #[inline]
    fn raw_parts(&self) -> RawParts<'_, T> {
        let mut parts = self.array.raw_parts();
        parts.reading.is_conjugated ^= Conjugation::of::<T>() != Conjugation::Nothing && !parts.reading.is_real;
        parts
    }
}

impl<R: RealFloat, A: ArrayLike<R>> Sealed<Complex<R>> for Real<A, R> {
    #[inline]
    fn raw_parts(&self) -> RawParts<'_, Complex<R>> {
        let RawParts { start, shape, strides, .. } = self.array.raw_parts();
        RawParts { start: start.cast(), shape, strides, reading: Reading { is_real: true, is_conjugated: false } }
    }
}

impl<A: fmt::Debug, T> fmt::Debug for Conj<A, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Conj").field(&self.array).finish()
    }
}

impl<A: fmt::Debug, R> fmt::Debug for Real<A, R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Real").field(&self.array).finish()
    }
}
