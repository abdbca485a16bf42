//! The sum and the product that the SIMD microkernels are generic over.

use num_traits::Float;

use super::simd::Simd;

/// A sum and a product, lane by lane.
///
/// The kernels take nothing else for granted, with three exceptions that another arithmetic must avoid or extend: a
/// complex element and the factors of a [`Scale`](super::micro::Scale) are always those of [`SumProduct`], and the dot
/// kernel reads the lanes past the end of a row as 0.0, and joins the blocks of a long sum by `f64` addition.
///
/// # Safety
/// Every method needs the register's instruction set.
pub(super) trait Arithmetic {
    /// What a sum of products starts from.
    unsafe fn zero<V: Simd>() -> V;
    /// What a sum of plain terms starts from. Adding a term to it gives exactly that term, so a copy is exact.
    unsafe fn identity<V: Simd>() -> V;
    unsafe fn add<V: Simd>(sum: V, term: V) -> V;
    /// The same for one lane.
    fn add_numbers<R: Float>(sum: R, term: R) -> R;
    /// `a * b + sum`, in elements of `G` lanes.
    unsafe fn mul_add<V: Simd, const G: usize>(a: V, b: V, sum: V) -> V;
}

/// The usual arithmetic.
pub(super) struct SumProduct;

impl Arithmetic for SumProduct {
    #[inline(always)]
    unsafe fn zero<V: Simd>() -> V {
        V::zero()
    }
    #[inline(always)]
    unsafe fn identity<V: Simd>() -> V {
        V::splat(Float::neg_zero())
    }
    #[inline(always)]
    unsafe fn add<V: Simd>(sum: V, term: V) -> V {
        sum.add(term)
    }
    #[inline(always)]
    fn add_numbers<R: Float>(sum: R, term: R) -> R {
        sum + term
    }
    #[inline(always)]
    unsafe fn mul_add<V: Simd, const G: usize>(a: V, b: V, sum: V) -> V {
        a.mul_add_elements::<G>(b, sum)
    }
}
