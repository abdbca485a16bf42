//! What can be an operand: ndarray's arrays, their conjugates, and real ones among complex ones. `cast.rs` and `source.rs`
//! have two more kinds.

use std::fmt;
use std::marker::PhantomData;

use ndarray::{ArrayBase, ArrayRef, Data, Dimension};
use num_complex::Complex;

use super::layout::Reading;
use crate::kernel::{Conjugation, Element, ElementType, RealFloat, Stored};

/// An operand: any ndarray array or view with elements of type `T`, or a reference to one.
///
/// [`operands!`](crate::operands) puts arrays of different ranks in one list, as `&dyn ArrayLike<T>`. Only this crate implements it.
pub trait ArrayLike<T>: Sealed<T> {}

impl<T, A: Sealed<T> + ?Sized> ArrayLike<T> for A {}

/// Where an operand's numbers are. No part of the API.
#[doc(hidden)]
pub struct RawParts<'a, T> {
    /// The address of the first stored number, or of the stream that they are in.
    pub(super) start: *const T,
    pub(super) shape: &'a [usize],
    /// The strides, counted in stored numbers.
    pub(super) strides: &'a [isize],
    pub(super) reading: Reading,
    /// The type `T`, if the numbers are streamed or of another type. It is for callers that cannot name it.
    pub(super) element: Option<ElementType>,
}

impl<'a, T> RawParts<'a, T> {
    #[cfg(feature = "exact")]
    pub(crate) fn shape(&self) -> &'a [usize] {
        self.shape
    }

    /// Its layout, without any chunks.
    #[cfg(feature = "exact")]
    pub(crate) fn layout(&self) -> super::layout::Layout {
        super::layout::Layout {
            strides: self.strides.to_vec(),
            ..super::layout::Layout::row_major(self.shape.to_vec())
        }
    }

    pub(crate) fn reading(&self) -> Reading {
        self.reading
    }

    /// The same numbers as elements of another type, to which they must cast. They must be stored as they are read.
    #[inline]
    pub(crate) fn cast<U: Element>(self, stored: Stored) -> RawParts<'a, U> {
        let (RawParts { start, shape, strides, mut reading, .. }, element) = (self, ElementType::of::<U>());
        let own = Stored::of::<U>().filter(|&own| stored.casts_to(own) && reading.stored.is_none());
        let own = own.expect("the cast has been checked");
        reading.stored = (!stored.has_bits_of(own)).then_some(stored);
        reading.is_conjugated &= own.is_complex();
        RawParts { start: start.cast(), shape, strides, reading, element: Some(element) }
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
        let (start, shape, strides) = (self.as_ptr(), self.shape(), self.strides());
        RawParts { start, shape, strides, reading: Reading::default(), element: None }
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
/// It is the commonest [`cast`](crate::cast), and one that cannot fail.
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
        let is_real = parts.reading.stored.is_some_and(|stored| !stored.is_complex());
        parts.reading.is_conjugated ^= Conjugation::of::<T>() != Conjugation::Nothing && !is_real;
        parts
    }
}

impl<R: RealFloat, A: ArrayLike<R>> Sealed<Complex<R>> for Real<A, R> {
    #[inline]
    fn raw_parts(&self) -> RawParts<'_, Complex<R>> {
        let RawParts { start, shape, strides, reading, .. } = self.array.raw_parts();
        // Numbers that are cast to a real type become the same in its complex form.
        let reading = Reading { stored: reading.stored.or(Stored::of::<R>()), ..reading };
        let element = ElementType::built_in::<Complex<R>>();
        RawParts { start: start.cast(), shape, strides, reading, element }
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
