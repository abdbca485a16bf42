//! Any processor: arrays of 16 bytes, which the compiler vectorizes with what the target has.

use super::lane::Lane;
use super::register::Simd;

/// An array of `$value` for each `$lane`. It is a plain loop, which compiles faster than `array::from_fn`.
macro_rules! each_lane {
    ($lane:ident => $value:expr) => {{
        let mut lanes = [R::zero(); N];
        for $lane in 0..N {
            lanes[$lane] = $value;
        }
        lanes
    }};
}

impl<R: Lane, const N: usize> Simd for [R; N] {
    type Real = R;
    const LANES: usize = N;
    const CHEAP_MASKS: bool = size_of::<Self>() == 64;
    const HAS_FUSED_MULTIPLY_ADD: bool = false;
    const REGISTERS: usize = if Self::CHEAP_MASKS { 32 } else { 16 };

    #[inline(always)]
    unsafe fn zero() -> Self {
        [R::zero(); N]
    }
    #[inline(always)]
    unsafe fn splat(value: R) -> Self {
        [value; N]
    }
    #[inline(always)]
    unsafe fn load(from: *const u8) -> Self {
        from.cast::<Self>().read()
    }
    #[inline(always)]
    unsafe fn store(self, to: *mut u8) {
        to.cast::<Self>().write(self)
    }
    #[inline(always)]
    unsafe fn load_first(from: *const u8, lanes: usize) -> Self {
        each_lane!(lane => if lane < lanes { *from.cast::<R>().add(lane) } else { R::zero() })
    }
    #[inline(always)]
    unsafe fn store_first(self, to: *mut u8, lanes: usize) {
        if lanes == N {
            return self.store(to);
        }
        for lane in 0..N {
            if lane < lanes {
                to.cast::<R>().add(lane).write(self[lane]);
            }
        }
    }
    #[inline(always)]
    unsafe fn add(self, other: Self) -> Self {
        each_lane!(lane => self[lane] + other[lane])
    }
    #[inline(always)]
    unsafe fn mul(self, other: Self) -> Self {
        each_lane!(lane => self[lane] * other[lane])
    }
    #[inline(always)]
    unsafe fn mul_add(self, factor: Self, sum: Self) -> Self {
        // Where the processor may lack a fused multiply-add, `mul_add` is a slow library call.
        if cfg!(target_arch = "aarch64") {
            each_lane!(lane => self[lane].mul_add(factor[lane], sum[lane]))
        } else {
            self.mul(factor).add(sum)
        }
    }
    #[inline(always)]
    unsafe fn swap_pairs(self) -> Self {
        each_lane!(lane => self[lane ^ 1])
    }
    #[inline(always)]
    unsafe fn exchange(self, other: Self, block: usize) -> (Self, Self) {
        let source = |lane: usize| if lane & block == 0 { self } else { other };
        (each_lane!(lane => source(lane)[lane & !block]), each_lane!(lane => source(lane)[lane | block]))
    }
}

crate::kernel::table::kernels! {
    #[allow(unused_attributes)]
    [f32; 4], [f64; 2],
    tiles: [1: 1 2 3 4, 2: 1 2 3 4],
    complex_tiles: [1: 1 2, 2: 1 2],
    best: 2,
    lane_tiles: [1: 1 2, 2: 1 2],
    segments: [1 2 3], [1]
}

/// Arrays with the width, tiles and masks of AVX-512, so that those kernels are tested on any processor.
#[cfg(test)]
pub(in crate::kernel) mod wide {
    use super::Simd;

    crate::kernel::table::kernels! { #[allow(unused_attributes)] [f32; 16], [f64; 8], thirty_two }
}
