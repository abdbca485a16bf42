//! One vector register of real numbers, on each instruction set.
//!
//! This layer is the crate's own because the kernels need partial loads and stores and in-register transposes for all
//! four element types, written once; the portable SIMD crates offer those only per instruction set.
//!
//! A complex number is two neighbouring lanes. Generic code takes `const G: usize`, the lanes in one element.

#[cfg(target_arch = "x86_64")]
pub(super) mod avx2;
#[cfg(all(target_arch = "x86_64", not(test)))]
pub(super) mod avx512;
pub(super) mod portable;

use num_traits::{AsPrimitive, Float, One};

/// The most lanes that any register has.
pub(super) const MAX_LANES: usize = 16;

/// # Safety
/// Every method needs the implementor's instruction set. Pointers need no alignment beyond that of `Real`.
pub(super) trait Simd: Copy {
    type Real: Float + AsPrimitive<f64>;
    const LANES: usize;
    /// Whether a partial load or store costs no more than a whole one.
    const CHEAP_MASKS: bool;

    unsafe fn zero() -> Self;
    unsafe fn splat(value: Self::Real) -> Self;
    unsafe fn load(from: *const u8) -> Self;
    unsafe fn store(self, to: *mut u8);
    /// Reads only the first `lanes` lanes; the others are zero.
    unsafe fn load_first(from: *const u8, lanes: usize) -> Self;
    /// Writes only the first `lanes` lanes.
    unsafe fn store_first(self, to: *mut u8, lanes: usize);
    unsafe fn add(self, other: Self) -> Self;
    unsafe fn mul(self, other: Self) -> Self;
    /// `self * factor + sum`
    unsafe fn mul_add(self, factor: Self, sum: Self) -> Self;
    /// Each pair of lanes in reverse.
    unsafe fn swap_pairs(self) -> Self;
    /// In blocks of `block` lanes: `(a0 b0 a2 b2 ..., a1 b1 a3 b3 ...)`.
    unsafe fn exchange(self, other: Self, block: usize) -> (Self, Self);

    /// `even, odd, even, odd, ...`
    #[inline(always)]
    unsafe fn pairs(even: Self::Real, odd: Self::Real) -> Self {
        Self::splat(even).exchange(Self::splat(odd), 1).0
    }

    /// The factor that conjugates complex lanes, or leaves them as they are.
    #[inline(always)]
    unsafe fn conjugator(conjugate: bool) -> Self {
        let one = Self::Real::one();
        Self::pairs(one, if conjugate { -one } else { one })
    }

    /// Complex lanes times the imaginary unit.
    #[inline(always)]
    unsafe fn times_i(self) -> Self {
        self.swap_pairs().mul(Self::pairs(-Self::Real::one(), Self::Real::one()))
    }

    /// `self * factor + sum`, in elements of `G` lanes.
    #[inline(always)]
    unsafe fn mul_add_elements<const G: usize>(self, factor: Self, sum: Self) -> Self {
        if G == 1 {
            return self.mul_add(factor, sum);
        }
        let (re, im) = factor.exchange(factor, 1);
        self.times_i().mul_add(im, self.mul_add(re, sum))
    }

    /// The element at `from`, in every place.
    #[inline(always)]
    unsafe fn splat_element<const G: usize>(from: *const u8) -> Self {
        let from = from.cast::<Self::Real>();
        if G == 1 { Self::splat(*from) } else { Self::pairs(*from, *from.add(1)) }
    }

    /// The sum of all elements, as the first element.
    #[inline(always)]
    unsafe fn sum_elements<const G: usize>(mut self) -> Self {
        for block in [8, 4, 2, 1] {
            if block >= G && block < Self::LANES {
                self = self.add(self.exchange(self, block).1);
            }
        }
        self
    }
}

/// Runs `$body` with `$index` as each constant below `$count`, which is at most [`MAX_LANES`].
/// An array of registers stays in registers only if every index into it is a constant.
macro_rules! unroll {
    ($index:ident < $count:expr => $body:block) => {
        unroll!(@ $index, $count, $body, 0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15)
    };
    (@ $index:ident, $count:expr, $body:block, $($value:literal)*) => {
        $(if const { $value < $count } {
            let $index: usize = $value;
            $body
        })*
    };
}
pub(super) use unroll;

/// Transposes the square of elements in the first `LANES / G` registers.
#[inline(always)]
pub(super) unsafe fn transpose<V: Simd, const G: usize>(rows: &mut [V; MAX_LANES]) {
    for gap in [1, 2, 4, 8] {
        if gap < V::LANES / G {
            unroll!(i < V::LANES / G => {
                if i & gap == 0 {
                    (rows[i], rows[i | gap]) = rows[i].exchange(rows[i | gap], gap * G);
                }
            });
        }
    }
}

/// Asks for the cache line at `address`, which need not be valid, to be brought to the cache of this level, 1 or 2.
#[inline(always)]
pub(super) fn prefetch<const LEVEL: u8>(address: *const u8) {
    // SAFETY: a prefetch never faults, and every x86-64 processor has SSE.
    #[cfg(target_arch = "x86_64")]
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T0, _MM_HINT_T1, _mm_prefetch};
        if LEVEL == 1 {
            _mm_prefetch::<_MM_HINT_T0>(address.cast())
        } else {
            _mm_prefetch::<_MM_HINT_T1>(address.cast())
        }
    };
    let _ = address;
}

/// The methods of [`Simd`] that are one intrinsic each.
#[cfg(target_arch = "x86_64")]
macro_rules! intrinsics {
    ($zero:ident, $splat:ident, $load:ident, $store:ident, $add:ident, $mul:ident, $fma:ident, $swap:expr) => {
        #[inline(always)]
        unsafe fn zero() -> Self {
            $zero()
        }
        #[inline(always)]
        unsafe fn splat(value: Self::Real) -> Self {
            $splat(value)
        }
        #[inline(always)]
        unsafe fn load(from: *const u8) -> Self {
            $load(from.cast())
        }
        #[inline(always)]
        unsafe fn store(self, to: *mut u8) {
            $store(to.cast(), self)
        }
        #[inline(always)]
        unsafe fn add(self, other: Self) -> Self {
            $add(self, other)
        }
        #[inline(always)]
        unsafe fn mul(self, other: Self) -> Self {
            $mul(self, other)
        }
        #[inline(always)]
        unsafe fn mul_add(self, factor: Self, sum: Self) -> Self {
            $fma(self, factor, sum)
        }
        #[inline(always)]
        unsafe fn swap_pairs(self) -> Self {
            $swap(self)
        }
    };
}
#[cfg(target_arch = "x86_64")]
use intrinsics;
