//! AVX-512: 32 registers of 64 bytes, with free masks.

use std::arch::x86_64::*;

use super::register::{Simd, binary_intrinsics};
use super::x86::{intrinsics, joined};

/// For a two-register permutation: where each lane of one half of [`Simd::exchange`] comes from.
macro_rules! sources {
    ($index:ty, $lanes:literal, $block:expr, $half:literal) => {{
        let mut sources = [0; $lanes];
        for (lane, source) in sources.iter_mut().enumerate() {
            let register = if lane & $block == 0 { 0 } else { $lanes };
            *source = (register + (lane & !$block) + $half * $block) as $index;
        }
        std::mem::transmute::<[$index; $lanes], __m512i>(sources)
    }};
}

macro_rules! masked {
    ($index:ty, $lanes:literal, $load:ident, $store:ident, $permute:ident) => {
        const LANES: usize = $lanes;
        const CHEAP_MASKS: bool = true;
        const REGISTERS: usize = 32;

        #[inline(always)]
        unsafe fn load_first(from: *const u8, lanes: usize) -> Self {
            $load(_bzhi_u32(!0, lanes as u32) as _, from.cast())
        }
        #[inline(always)]
        unsafe fn store_first(self, to: *mut u8, lanes: usize) {
            $store(to.cast(), _bzhi_u32(!0, lanes as u32) as _, self)
        }
        #[inline(always)]
        unsafe fn exchange(self, other: Self, block: usize) -> (Self, Self) {
            let (low, high) = (sources!($index, $lanes, block, 0), sources!($index, $lanes, block, 1));
            ($permute(self, low, other), $permute(self, high, other))
        }
    };
}

impl Simd for __m512d {
    type Real = f64;
    masked!(i64, 8, _mm512_maskz_loadu_pd, _mm512_mask_storeu_pd, _mm512_permutex2var_pd);
    intrinsics!(
        _mm512_setzero_pd,
        _mm512_set1_pd,
        _mm512_loadu_pd,
        _mm512_storeu_pd,
        _mm512_add_pd,
        _mm512_mul_pd,
        _mm512_fmadd_pd,
        _mm512_permute_pd::<0b0101_0101>
    );
    binary_intrinsics!(max: _mm512_max_pd, min: _mm512_min_pd, add_integers: _mm512_add_epi64, mul_integers: _mm512_mullo_epi64);
    joined!(__m512d, zmm_reg, "avx512f");
}

impl Simd for __m512 {
    type Real = f32;
    masked!(i32, 16, _mm512_maskz_loadu_ps, _mm512_mask_storeu_ps, _mm512_permutex2var_ps);
    intrinsics!(
        _mm512_setzero_ps,
        _mm512_set1_ps,
        _mm512_loadu_ps,
        _mm512_storeu_ps,
        _mm512_add_ps,
        _mm512_mul_ps,
        _mm512_fmadd_ps,
        _mm512_permute_ps::<0b1011_0001>
    );
    binary_intrinsics!(max: _mm512_max_ps, min: _mm512_min_ps, add_integers: _mm512_add_epi32, mul_integers: _mm512_mullo_epi32);
    joined!(__m512, zmm_reg, "avx512f");
}

crate::kernel::table::kernels! {
    #[target_feature(enable = "avx512f,avx512dq,avx512vl,avx2,fma,bmi2")]
    __m512, __m512d, thirty_two
}
