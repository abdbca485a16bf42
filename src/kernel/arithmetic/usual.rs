//! What an arithmetic provides, and the usual one.

use num_traits::Float;

use crate::kernel::simd::{MAX_LANES, Simd};

/// A sum and a product, lane by lane. Only [`SumProduct`] has elements of more than one lane.
///
/// # Safety
/// Every method needs the register's instruction set.
pub(in crate::kernel) trait Arithmetic {
    /// Whether the blocks of a long sum can be added up as `f64`.
    const IS_FLOAT_SUM: bool = false;
    /// Whether one term takes so many instructions that computing several side by side gains too little to repay compiling it.
    const IS_LONG: bool = false;

    /// What a sum of products starts from.
    unsafe fn zero<V: Simd>() -> V;
    unsafe fn add<V: Simd>(sum: V, term: V) -> V;
    /// `a * b + sum`, in elements of `G` lanes.
    unsafe fn mul_add<V: Simd, const G: usize>(a: V, b: V, sum: V) -> V;

    /// What a sum of plain terms starts from. Adding a term to it gives exactly that term, so a copy is exact.
    #[inline(always)]
    unsafe fn identity<V: Simd>() -> V {
        Self::zero()
    }

    /// The sum for one lane.
    #[inline(always)]
    unsafe fn add_numbers<V: Simd>(sum: V::Real, term: V::Real) -> V::Real {
        Self::add(V::splat(sum), V::splat(term)).to_lanes()[0]
    }

    /// A partial load, whose lanes from `lanes` on are 0.0, with the arithmetic's own zero there instead.
    #[inline(always)]
    unsafe fn padded<V: Simd>(loaded: V, lanes: usize) -> V {
        if lanes >= V::LANES {
            return loaded;
        }
        let mut padding = [num_traits::zero::<V::Real>(); 2 * MAX_LANES];
        Self::zero::<V>().store(padding[MAX_LANES..].as_mut_ptr().cast());
        loaded.add(V::load(padding[MAX_LANES - lanes..].as_ptr().cast()))
    }
}

pub(in crate::kernel) struct SumProduct;

impl Arithmetic for SumProduct {
    const IS_FLOAT_SUM: bool = true;

    #[inline(always)]
    unsafe fn zero<V: Simd>() -> V {
        V::zero()
    }
    #[inline(always)]
    unsafe fn add<V: Simd>(sum: V, term: V) -> V {
        sum.add(term)
    }
    #[inline(always)]
    unsafe fn mul_add<V: Simd, const G: usize>(a: V, b: V, sum: V) -> V {
        a.mul_add_elements::<G>(b, sum)
    }
    #[inline(always)]
    unsafe fn identity<V: Simd>() -> V {
        V::splat(Float::neg_zero())
    }
    #[inline(always)]
    unsafe fn add_numbers<V: Simd>(sum: V::Real, term: V::Real) -> V::Real {
        sum + term
    }
    #[inline(always)]
    unsafe fn padded<V: Simd>(loaded: V, _: usize) -> V {
        loaded
    }
}
