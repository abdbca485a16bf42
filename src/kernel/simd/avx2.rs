//! AVX2 with FMA: 16 registers of 32 bytes.

use std::arch::x86_64::*;

use super::register::{MAX_LANES, Simd, binary_intrinsics};
use super::x86::{intrinsics, joined};

/// Reads the first `words` 4-byte words.
#[inline(always)]
unsafe fn load_words(from: *const u8, words: usize) -> __m256 {
    static MASKS: [i32; 16] = [-1, -1, -1, -1, -1, -1, -1, -1, 0, 0, 0, 0, 0, 0, 0, 0];
    _mm256_maskload_ps(from.cast(), _mm256_loadu_si256(MASKS.as_ptr().add(8 - words).cast()))
}

/// Writes the first `words` 4-byte words, in pieces: the masked store takes some twenty cycles on AMD processors.
#[inline(always)]
unsafe fn store_words(value: __m256, mut to: *mut u8, words: usize) {
    if words == 8 {
        return value.store(to);
    }
    let mut rest = _mm256_castps256_ps128(value);
    if words & 4 != 0 {
        _mm_storeu_ps(to.cast(), rest);
        (rest, to) = (_mm256_extractf128_ps::<1>(value), to.add(16));
    }
    if words & 2 != 0 {
        to.cast::<f64>().write_unaligned(_mm_cvtsd_f64(_mm_castps_pd(rest)));
        (rest, to) = (_mm_movehl_ps(rest, rest), to.add(8));
    }
    if words & 1 != 0 {
        _mm_store_ss(to.cast(), rest);
    }
}

/// Elements of `bytes` bytes from so many places. Plain loads are faster than the gather instructions.
#[inline(always)]
unsafe fn gather_words(sources: &[*const u8; MAX_LANES], skip: isize, bytes: usize) -> __m256 {
    let at = |element: usize| sources[element].wrapping_offset(skip);
    macro_rules! half {
        ($first:expr) => {
            match bytes {
                4 => _mm_setr_ps(
                    *at($first).cast(),
                    *at($first + 1).cast(),
                    *at($first + 2).cast(),
                    *at($first + 3).cast(),
                ),
                8 => _mm_castpd_ps(_mm_setr_pd(
                    at($first).cast::<f64>().read_unaligned(),
                    at($first + 1).cast::<f64>().read_unaligned(),
                )),
                _ => _mm_loadu_ps(at($first).cast()),
            }
        };
    }
    _mm256_setr_m128(half!(0), half!(16 / bytes))
}

/// The wrapping products of 64-bit integers, from those of their halves.
#[inline(always)]
unsafe fn mul_words(a: __m256i, b: __m256i) -> __m256i {
    let crossed = _mm256_add_epi64(
        _mm256_mul_epu32(_mm256_srli_epi64::<32>(a), b),
        _mm256_mul_epu32(a, _mm256_srli_epi64::<32>(b)),
    );
    _mm256_add_epi64(_mm256_mul_epu32(a, b), _mm256_slli_epi64::<32>(crossed))
}

impl Simd for __m256d {
    type Real = f64;
    const LANES: usize = 4;
    const CHEAP_MASKS: bool = false;
    const REGISTERS: usize = 16;
    intrinsics!(
        _mm256_setzero_pd,
        _mm256_set1_pd,
        _mm256_loadu_pd,
        _mm256_storeu_pd,
        _mm256_add_pd,
        _mm256_mul_pd,
        _mm256_fmadd_pd,
        _mm256_permute_pd::<0b0101>
    );
    binary_intrinsics!(max: _mm256_max_pd, min: _mm256_min_pd, add_integers: _mm256_add_epi64, mul_integers: mul_words);
    joined!(__m256d, ymm_reg, "avx");

    #[inline(always)]
    unsafe fn load_first(from: *const u8, lanes: usize) -> Self {
        _mm256_castps_pd(load_words(from, 2 * lanes))
    }
    #[inline(always)]
    unsafe fn store_first(self, to: *mut u8, lanes: usize) {
        store_words(_mm256_castpd_ps(self), to, 2 * lanes)
    }
    #[inline(always)]
    unsafe fn gather<const G: usize>(sources: &[*const u8; MAX_LANES], skip: isize) -> Self {
        _mm256_castps_pd(gather_words(sources, skip, 8 * G))
    }
    #[inline(always)]
    unsafe fn exchange(self, other: Self, block: usize) -> (Self, Self) {
        match block {
            1 => (_mm256_unpacklo_pd(self, other), _mm256_unpackhi_pd(self, other)),
            _ => (_mm256_permute2f128_pd::<0x20>(self, other), _mm256_permute2f128_pd::<0x31>(self, other)),
        }
    }
}

impl Simd for __m256 {
    type Real = f32;
    const LANES: usize = 8;
    const CHEAP_MASKS: bool = false;
    const REGISTERS: usize = 16;
    intrinsics!(
        _mm256_setzero_ps,
        _mm256_set1_ps,
        _mm256_loadu_ps,
        _mm256_storeu_ps,
        _mm256_add_ps,
        _mm256_mul_ps,
        _mm256_fmadd_ps,
        _mm256_permute_ps::<0b1011_0001>
    );
    binary_intrinsics!(max: _mm256_max_ps, min: _mm256_min_ps, add_integers: _mm256_add_epi32, mul_integers: _mm256_mullo_epi32);
    joined!(__m256, ymm_reg, "avx");

    #[inline(always)]
    unsafe fn load_first(from: *const u8, lanes: usize) -> Self {
        load_words(from, lanes)
    }
    #[inline(always)]
    unsafe fn store_first(self, to: *mut u8, lanes: usize) {
        store_words(self, to, lanes)
    }
    #[inline(always)]
    unsafe fn gather<const G: usize>(sources: &[*const u8; MAX_LANES], skip: isize) -> Self {
        gather_words(sources, skip, 4 * G)
    }
    #[inline(always)]
    unsafe fn exchange(self, other: Self, block: usize) -> (Self, Self) {
        if block == 1 {
            let low = _mm256_blend_ps::<0b1010_1010>(self, _mm256_moveldup_ps(other));
            return (low, _mm256_blend_ps::<0b1010_1010>(_mm256_movehdup_ps(self), other));
        }
        let (low, high) = _mm256_castps_pd(self).exchange(_mm256_castps_pd(other), block / 2);
        (_mm256_castpd_ps(low), _mm256_castpd_ps(high))
    }
}

crate::kernel::table::kernels! {
    #[target_feature(enable = "avx2,fma")]
    __m256, __m256d,
    tiles: [1: 1 2 3 4 5 6 7 8, 2: 1 2 3 4 5 6, 3: 1 2 3 4],
    complex_tiles: [1: 1 2 3 4, 2: 1 2 3, 3: 1 2],
    best: 2,
    lane_tiles: [1: 1 2 3, 2: 1 2 3, 3: 1 2 3],
    segments: [1 2 3 4], [1 2]
}
