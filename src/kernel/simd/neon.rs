//! NEON on AArch64: 32 registers of 16 bytes, whose multiply-adds take a factor from any lane.

use std::arch::aarch64::*;

use super::register::{Simd, binary_intrinsics};

/// What the two registers have in common, given their intrinsics.
macro_rules! intrinsics {
    ($splat:ident, $load:ident, $store:ident, $add:ident, $mul:ident, $fma:ident) => {
        const CHEAP_MASKS: bool = false;
        const REGISTERS: usize = 32;
        const MULTIPLIES_BY_LANE: bool = true;

        #[inline(always)]
        unsafe fn zero() -> Self {
            $splat(0.0)
        }
        super::register::plain_intrinsics!($splat, $load, $store, $add, $mul);
        #[inline(always)]
        unsafe fn mul_add(self, factor: Self, sum: Self) -> Self {
            $fma(sum, self, factor)
        }
    };
}

impl Simd for float64x2_t {
    type Real = f64;
    const LANES: usize = 2;
    intrinsics!(vdupq_n_f64, vld1q_f64, vst1q_f64, vaddq_f64, vmulq_f64, vfmaq_f64);
    binary_intrinsics!(max: vmaxnmq_f64, min: vminnmq_f64, add_integers: vaddq_u64);

    #[inline(always)]
    unsafe fn load_first(from: *const u8, lanes: usize) -> Self {
        if lanes == 2 { Self::load(from) } else { vcombine_f64(vld1_f64(from.cast()), vdup_n_f64(0.0)) }
    }
    #[inline(always)]
    unsafe fn store_first(self, to: *mut u8, lanes: usize) {
        if lanes == 2 { self.store(to) } else { vst1q_lane_f64::<0>(to.cast(), self) }
    }
    #[inline(always)]
    unsafe fn swap_pairs(self) -> Self {
        vextq_f64::<1>(self, self)
    }
    #[inline(always)]
    unsafe fn exchange(self, other: Self, _: usize) -> (Self, Self) {
        (vtrn1q_f64(self, other), vtrn2q_f64(self, other))
    }
    #[inline(always)]
    unsafe fn splat_lane(self, lane: usize) -> Self {
        if lane == 0 { vdupq_laneq_f64::<0>(self) } else { vdupq_laneq_f64::<1>(self) }
    }
}

impl Simd for float32x4_t {
    type Real = f32;
    const LANES: usize = 4;
    intrinsics!(vdupq_n_f32, vld1q_f32, vst1q_f32, vaddq_f32, vmulq_f32, vfmaq_f32);
    binary_intrinsics!(max: vmaxnmq_f32, min: vminnmq_f32, add_integers: vaddq_u32, mul_integers: vmulq_u32);

    #[inline(always)]
    unsafe fn load_first(from: *const u8, lanes: usize) -> Self {
        let numbers = from.cast::<f32>();
        match lanes {
            4 => Self::load(from),
            1 => vld1q_lane_f32::<0>(numbers, Self::zero()),
            _ => {
                let pair = vcombine_f32(vld1_f32(numbers), vdup_n_f32(0.0));
                if lanes == 3 { vld1q_lane_f32::<2>(numbers.add(2), pair) } else { pair }
            }
        }
    }
    #[inline(always)]
    unsafe fn store_first(self, to: *mut u8, lanes: usize) {
        let numbers = to.cast::<f32>();
        match lanes {
            4 => self.store(to),
            1 => vst1q_lane_f32::<0>(numbers, self),
            _ => {
                vst1_f32(numbers, vget_low_f32(self));
                if lanes == 3 {
                    vst1q_lane_f32::<2>(numbers.add(2), self);
                }
            }
        }
    }
    #[inline(always)]
    unsafe fn swap_pairs(self) -> Self {
        vrev64q_f32(self)
    }
    #[inline(always)]
    unsafe fn exchange(self, other: Self, block: usize) -> (Self, Self) {
        if block == 1 {
            return (vtrn1q_f32(self, other), vtrn2q_f32(self, other));
        }
        let (low, high) = vreinterpretq_f64_f32(self).exchange(vreinterpretq_f64_f32(other), 1);
        (vreinterpretq_f32_f64(low), vreinterpretq_f32_f64(high))
    }
    #[inline(always)]
    unsafe fn splat_lane(self, lane: usize) -> Self {
        match lane {
            0 => vdupq_laneq_f32::<0>(self),
            1 => vdupq_laneq_f32::<1>(self),
            2 => vdupq_laneq_f32::<2>(self),
            _ => vdupq_laneq_f32::<3>(self),
        }
    }
}

crate::kernel::table::kernels! {
    #[target_feature(enable = "neon")]
    float32x4_t, float64x2_t, thirty_two
}
