//! Arrays that are read as something else: conjugated, or real ones as complex, or in a semiring of the user's.

use std::fmt;
use std::sync::OnceLock;

use ndarray::{ArrayD, ArrayViewD};
use num_complex::Complex;

use super::array::{ArrayLike, Reading, Sealed};
use crate::kernel::{Conjugation, CustomSemiring, Element, In, RealFloat, conjugate};

/// An array as the conjugate of what it holds, from [`conj`].
pub struct Conj<A, T> {
    array: A,
    copy: OnceLock<ArrayD<T>>,
}

/// A real array among complex ones, from [`real`].
pub struct Real<A, R> {
    array: A,
    copy: OnceLock<ArrayD<Complex<R>>>,
}

/// An operand that is conjugated as it is read.
///
/// The elements may be a `Complex` of floats or of signed integers, or real: a primitive, or any type that is stored as
/// one number, such as `bf16`. Any other type may have an imaginary part that einloom cannot reach, and is refused.
///
/// Only simplifying, a stripped exponent and a checkpoint take a copy of it.
///
/// ```
/// use einloom::{conj, num_complex::Complex64};
///
/// let x = ndarray::array![Complex64::new(3.0, 4.0)];
/// assert_eq!(einloom::einsum("i,i->", &[&conj(&x), &x])?.sum(), Complex64::from(25.0));
/// # Ok::<(), einloom::Error>(())
/// ```
pub fn conj<T, A: ArrayLike<T>>(array: A) -> Conj<A, T> {
    Conj { array, copy: OnceLock::new() }
}

/// An array of `f32` or `f64` as an operand among complex ones. A step on it takes half the multiplications.
///
/// Only simplifying, a stripped exponent, a checkpoint and a term without any complex operand take a complex copy.
///
/// ```
/// use einloom::{num_complex::Complex64, real};
///
/// let (h, x) = (ndarray::array![[0.0, 2.0], [2.0, 0.0]], ndarray::array![Complex64::ONE, Complex64::I]);
/// assert_eq!(einloom::einsum("ij,j->i", &[&real(&h), &x])?[0], Complex64::new(0.0, 2.0));
/// # Ok::<(), einloom::Error>(())
/// ```
pub fn real<R: RealFloat, A: ArrayLike<R>>(array: A) -> Real<A, R> {
    Real { array, copy: OnceLock::new() }
}

impl<T: Element, A: ArrayLike<T>> Sealed<T> for Conj<A, T> {
    #[inline]
    fn raw_parts(&self) -> (*const T, &[usize], &[isize]) {
        self.array.raw_parts()
    }
    fn dynamic_view(&self) -> ArrayViewD<'_, T> {
        match self.stored_as() == self.array.stored_as() {
            true => self.array.dynamic_view(),
            false => self.copy.get_or_init(|| self.array.dynamic_view().mapv(conjugate)).view(),
        }
    }
    #[inline]
    fn stored_as(&self) -> Reading {
        let (reading, is_complex) = (self.array.stored_as(), Conjugation::of::<T>() != Conjugation::Nothing);
        Reading { is_conjugated: reading.is_conjugated != (is_complex && !reading.is_real), ..reading }
    }
}

impl<R: RealFloat, A: ArrayLike<R>> Sealed<Complex<R>> for Real<A, R> {
    #[inline]
    fn raw_parts(&self) -> (*const Complex<R>, &[usize], &[isize]) {
        let (start, shape, strides) = self.array.raw_parts();
        (start.cast(), shape, strides)
    }
    fn dynamic_view(&self) -> ArrayViewD<'_, Complex<R>> {
        let view = self.array.dynamic_view();
        let copy =
            || ArrayD::from_shape_vec(view.shape(), view.iter().map(|&re| Complex::new(re, R::zero())).collect());
        self.copy.get_or_init(|| copy().expect("it has as many elements")).view()
    }
    #[inline]
    fn stored_as(&self) -> Reading {
        Reading { is_real: true, ..Reading::default() }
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

/// The operand's values as elements of a semiring.
pub(crate) fn in_semiring<S: CustomSemiring>(operand: &impl ArrayLike<S::Value>) -> ArrayViewD<'_, In<S>> {
    // SAFETY: the one is a transparent wrapper of the other, and the view borrows the operand.
    unsafe { operand.dynamic_view().raw_view().cast::<In<S>>().deref_into_view() }
}

/// An operand of any kind, whose parts are looked up once.
pub(crate) struct Listed<'a, T> {
    operand: &'a dyn ArrayLike<T>,
    parts: (*const T, &'a [usize], &'a [isize]),
    reading: Reading,
}

impl<'a, T> Listed<'a, T> {
    #[inline(always)]
    pub fn new(operand: &'a dyn ArrayLike<T>) -> Self {
        Listed { operand, parts: operand.raw_parts(), reading: operand.stored_as() }
    }
}

impl<T> Sealed<T> for Listed<'_, T> {
    #[inline(always)]
    fn raw_parts(&self) -> (*const T, &[usize], &[isize]) {
        self.parts
    }
    fn dynamic_view(&self) -> ArrayViewD<'_, T> {
        self.operand.dynamic_view()
    }
    #[inline(always)]
    fn stored_as(&self) -> Reading {
        self.reading
    }
}
