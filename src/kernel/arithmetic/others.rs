//! The semirings that take an extreme, and integers.

use num_traits::{Float, zero};

use super::usual::Arithmetic;
use crate::kernel::simd::Simd;

/// A product that is NaN, such as `-inf + inf`, is passed over, so the semiring's zero times anything is its zero.
macro_rules! extremes {
    ($($name:ident: $extreme:ident, $product:ident, $zero:expr;)*) => {$(
        pub(in crate::kernel) struct $name;

        impl Arithmetic for $name {
            #[inline(always)]
            unsafe fn zero<V: Simd>() -> V {
                V::splat($zero)
            }
            #[inline(always)]
            unsafe fn add<V: Simd>(sum: V, term: V) -> V {
                term.$extreme(sum)
            }
            #[inline(always)]
            unsafe fn mul_add<V: Simd, const G: usize>(a: V, b: V, sum: V) -> V {
                a.$product(b).$extreme(sum)
            }
        }
    )*};
}

extremes! {
    MaxPlus: max, add, Float::neg_infinity();
    MinPlus: min, add, Float::infinity();
    MaxProduct: max, mul, zero();
}

/// Integers as wide as the lanes, whose bits the registers only hold.
pub(in crate::kernel) struct Wrapping;

impl Arithmetic for Wrapping {
    #[inline(always)]
    unsafe fn zero<V: Simd>() -> V {
        V::zero()
    }
    #[inline(always)]
    unsafe fn add<V: Simd>(sum: V, term: V) -> V {
        sum.add_integers(term)
    }
    #[inline(always)]
    unsafe fn mul_add<V: Simd, const G: usize>(a: V, b: V, sum: V) -> V {
        a.mul_integers(b).add_integers(sum)
    }
    #[inline(always)]
    unsafe fn padded<V: Simd>(loaded: V, _: usize) -> V {
        loaded
    }
}
