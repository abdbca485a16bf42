//! The passes between `f32` and the two floats of 16 bits. Those to 16 bits round to the nearest, and a tie to even.
//!
//! # Safety
//! Each is a [`Pass`](super::pass::Pass), and asks what that does.

use half::slice::HalfFloatSliceExt;
use half::{bf16, f16};

use super::pass::map;

/// `half` has these instructions too, but makes a call for each register.
#[cfg(target_arch = "x86_64")]
mod f16c {
    use std::arch::x86_64::*;

    const LANES: usize = 8;

    /// Converts the whole registers among so many numbers, and returns how many numbers that is.
    #[target_feature(enable = "avx,f16c")]
    pub unsafe fn widen(source: *const u16, target: *mut f32, len: usize) -> usize {
        for first in (0..len / LANES).map(|register| register * LANES) {
            _mm256_storeu_ps(target.add(first), _mm256_cvtph_ps(_mm_loadu_si128(source.add(first).cast())));
        }
        len / LANES * LANES
    }

    /// As [`widen`].
    #[target_feature(enable = "avx,f16c")]
    pub unsafe fn narrow(source: *const f32, target: *mut u16, len: usize) -> usize {
        for first in (0..len / LANES).map(|register| register * LANES) {
            let rounded = _mm256_cvtps_ph::<_MM_FROUND_TO_NEAREST_INT>(_mm256_loadu_ps(source.add(first)));
            _mm_storeu_si128(target.add(first).cast(), rounded);
        }
        len / LANES * LANES
    }
}

/// The numbers after the first `done` of `len`, for reading and for writing. The latter become zero.
unsafe fn rest<'a, S, T>(source: *const u8, target: *mut u8, done: usize, len: usize) -> (&'a [S], &'a mut [T]) {
    let (source, target) = (source.cast::<S>().add(done), target.cast::<T>().add(done));
    target.write_bytes(0, len - done);
    (std::slice::from_raw_parts(source, len - done), std::slice::from_raw_parts_mut(target, len - done))
}

pub(super) unsafe fn from_f16(source: *const u8, target: *mut u8, len: usize) {
    #[cfg(target_arch = "x86_64")]
    let done = if is_x86_feature_detected!("f16c") { f16c::widen(source.cast(), target.cast(), len) } else { 0 };
    #[cfg(not(target_arch = "x86_64"))]
    let done = 0;
    if done < len {
        let (source, target) = rest::<f16, f32>(source, target, done, len);
        source.convert_to_f32_slice(target);
    }
}

pub(super) unsafe fn to_f16(source: *const u8, target: *mut u8, len: usize) {
    #[cfg(target_arch = "x86_64")]
    let done = if is_x86_feature_detected!("f16c") { f16c::narrow(source.cast(), target.cast(), len) } else { 0 };
    #[cfg(not(target_arch = "x86_64"))]
    let done = 0;
    if done < len {
        let (source, target) = rest::<f32, f16>(source, target, done, len);
        target.convert_from_f32_slice(source);
    }
}

/// A `bf16` is the upper half of an `f32`.
pub(super) unsafe fn from_bf16(source: *const u8, target: *mut u8, len: usize) {
    map(source, target, len, |bits: u16| u32::from(bits) << u16::BITS)
}

pub(super) unsafe fn to_bf16(source: *const u8, target: *mut u8, len: usize) {
    map(source, target, len, bf16::from_f32)
}
