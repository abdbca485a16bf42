//! What the microkernels ask of a register.

use num_traits::One;

use super::lane::Lane;

/// The most lanes that any register has.
pub(crate) const MAX_LANES: usize = 16;

/// # Safety
/// Every method needs the implementor's instruction set. Pointers need no alignment beyond that of `Real`.
#[cfg_attr(not(feature = "more-kernels"), expect(dead_code))]
pub(crate) trait Simd: Copy {
    type Real: Lane;
    const LANES: usize;
    /// Whether a partial load or store costs no more than a whole one.
    const CHEAP_MASKS: bool;
    /// Whether its instruction set has a fused multiply-add.
    const HAS_FUSED_MULTIPLY_ADD: bool = true;
    /// How many of them the processor has.
    const REGISTERS: usize;
    /// Whether a multiply-add takes one lane of a register as its factor for free. One load then serves several columns.
    const MULTIPLIES_BY_LANE: bool = false;

    unsafe fn zero() -> Self;
    unsafe fn splat(value: Self::Real) -> Self;
    unsafe fn load(from: *const u8) -> Self;
    unsafe fn store(self, to: *mut u8);
    /// Reads only the first `lanes` lanes, at least one; the others are zero.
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
        if const { G == 1 } {
            return self.mul_add(factor, sum);
        }
        let (re, im) = factor.exchange(factor, 1);
        self.times_i().mul_add(im, self.mul_add(re, sum))
    }

    /// The element at `from`, in every place.
    #[inline(always)]
    unsafe fn splat_element<const G: usize>(from: *const u8) -> Self {
        let from = from.cast::<Self::Real>();
        if const { G == 1 } { Self::splat(*from) } else { Self::pairs(*from, *from.add(1)) }
    }

    /// The elements that lie `skip` bytes after each of the sources.
    #[inline(always)]
    unsafe fn gather<const G: usize>(sources: &[*const u8; MAX_LANES], skip: isize) -> Self {
        let mut lanes = [num_traits::zero::<Self::Real>(); MAX_LANES];
        for element in 0..Self::LANES / G {
            let from = sources[element].wrapping_offset(skip).cast::<[Self::Real; G]>();
            lanes.as_mut_ptr().cast::<[Self::Real; G]>().add(element).write(*from);
        }
        Self::load(lanes.as_ptr().cast())
    }

    /// The same register, which the compiler can no longer store in the parts that it was gathered from. Loading it
    /// soon after such stores would wait for them to reach the cache.
    #[inline(always)]
    unsafe fn joined(self) -> Self {
        self
    }

    /// Writes its elements `skip` bytes after each of the places, which must be writable.
    #[inline(always)]
    unsafe fn scatter<const G: usize>(self, places: &[*const u8; MAX_LANES], skip: isize) {
        let lanes = self.to_lanes();
        for element in 0..Self::LANES / G {
            let to = places[element].wrapping_offset(skip).cast_mut().cast::<[Self::Real; G]>();
            to.write(*lanes.as_ptr().cast::<[Self::Real; G]>().add(element));
        }
    }

    /// One of its lanes, in every place.
    #[inline(always)]
    unsafe fn splat_lane(self, lane: usize) -> Self {
        Self::splat(self.to_lanes()[lane])
    }

    #[inline(always)]
    unsafe fn to_lanes(self) -> [Self::Real; MAX_LANES] {
        let mut lanes = [num_traits::zero::<Self::Real>(); MAX_LANES];
        self.store(lanes.as_mut_ptr().cast());
        lanes
    }

    /// An operation that is left to the compiler to vectorize.
    #[inline(always)]
    unsafe fn lanewise(self, other: Self, operation: impl Fn(Self::Real, Self::Real) -> Self::Real) -> Self {
        let (mut lanes, other) = (self.to_lanes(), other.to_lanes());
        for lane in 0..Self::LANES {
            lanes[lane] = operation(lanes[lane], other[lane]);
        }
        Self::load(lanes.as_ptr().cast())
    }

    /// `other` where `self` is NaN.
    #[inline(always)]
    unsafe fn max(self, other: Self) -> Self {
        self.lanewise(other, |a, b| if a > b { a } else { b })
    }

    /// `other` where `self` is NaN.
    #[inline(always)]
    unsafe fn min(self, other: Self) -> Self {
        self.lanewise(other, |a, b| if a < b { a } else { b })
    }

    /// On the lanes' bits, wrapping.
    #[inline(always)]
    unsafe fn add_integers(self, other: Self) -> Self {
        self.lanewise(other, Lane::add_integers)
    }

    #[inline(always)]
    unsafe fn mul_integers(self, other: Self) -> Self {
        self.lanewise(other, Lane::mul_integers)
    }
}

/// The methods of [`Simd`] that are one intrinsic each, with the same arguments on every instruction set.
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
macro_rules! plain_intrinsics {
    ($splat:ident, $load:ident, $store:ident, $add:ident, $mul:ident) => {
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
    };
}
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
pub(super) use plain_intrinsics;

/// Methods of [`Simd`] on two registers, each as an intrinsic on the same bits.
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
macro_rules! binary_intrinsics {
    ($($method:ident: $intrinsic:ident),*) => {$(
        #[inline(always)]
        unsafe fn $method(self, other: Self) -> Self {
            use std::mem::transmute_copy;
            transmute_copy(&$intrinsic(transmute_copy(&self), transmute_copy(&other)))
        }
    )*};
}
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
pub(super) use binary_intrinsics;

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
pub(crate) use unroll;

/// Transposes the square of elements in the first `LANES / G` registers.
#[inline(always)]
pub(crate) unsafe fn transpose<V: Simd, const G: usize>(rows: &mut [V; MAX_LANES]) {
    transpose_squares::<V, G, MAX_LANES>(rows)
}

/// Transposes each square of elements that is `H` lanes wide, or a whole register if that is narrower.
#[inline(always)]
pub(crate) unsafe fn transpose_squares<V: Simd, const G: usize, const H: usize>(rows: &mut [V; MAX_LANES]) {
    exchange_rows::<V, G, H, 1>(rows);
    exchange_rows::<V, G, H, 2>(rows);
    exchange_rows::<V, G, H, 4>(rows);
    exchange_rows::<V, G, H, 8>(rows);
}

/// One round of a transposition. The gap is a parameter, since the compiler does not always unroll a loop over them.
#[inline(always)]
unsafe fn exchange_rows<V: Simd, const G: usize, const H: usize, const GAP: usize>(rows: &mut [V; MAX_LANES]) {
    if const { GAP < V::LANES / G && GAP < H / G } {
        unroll!(i < (if H < V::LANES { H } else { V::LANES }) / G => {
            if i & GAP == 0 {
                (rows[i], rows[i | GAP]) = rows[i].exchange(rows[i | GAP], GAP * G);
            }
        });
    }
}
