//! Copying to memory past the caches.
//!
//! An ordinary store first reads its cache line, and waits for that wherever the processor cannot foresee the address.
//! A non-temporal store of a whole line does neither.

use super::lanes::LaneCall;
use crate::kernel::address::{A, C};
use crate::kernel::prefetch::request;
use crate::platform::LINE;

/// Whether this processor has such stores.
pub(crate) const CAN_BYPASS: bool = cfg!(target_arch = "x86_64");

/// `to` must be the start of a line.
#[inline(always)]
unsafe fn copy_line(from: *const u8, to: *mut u8) {
    #[cfg(target_arch = "x86_64")]
    for part in 0..LINE / size_of::<std::arch::x86_64::__m128i>() {
        use std::arch::x86_64::{__m128i, _mm_loadu_si128, _mm_stream_si128};
        _mm_stream_si128(to.cast::<__m128i>().add(part), _mm_loadu_si128(from.cast::<__m128i>().add(part)));
    }
    #[cfg(not(target_arch = "x86_64"))]
    to.copy_from_nonoverlapping(from, LINE);
}

/// Copies each run from `a` to `c`, where a real number has `real_bytes`. The lines that a run fills bypass the caches.
///
/// # Safety
/// As for every kernel. This thread must call [`end_bypassing`] before anything else touches those parts of `c`.
pub(crate) unsafe fn copy_bypassing(call: &LaneCall, real_bytes: usize) {
    for runs in call.vectors.chunks(call.prefetch.interval) {
        call.prefetch.advance();
        for run in runs {
            let (at, bytes) = (call.at.offset(run.at).0, run.lanes as usize * real_bytes);
            let head = at[C].align_offset(LINE).min(bytes);
            let tail = (bytes - head) % LINE;
            // The two ends are written last, by when their lines have arrived.
            if head > 0 {
                request::<1>(at[C]);
            }
            if tail > 0 {
                request::<1>(at[C].add(bytes - tail));
            }
            for skip in (head..bytes - tail).step_by(LINE) {
                copy_line(at[A].add(skip), at[C].add(skip));
            }
        }
    }
    for run in call.vectors {
        let (at, bytes) = (call.at.offset(run.at).0, run.lanes as usize * real_bytes);
        let head = at[C].align_offset(LINE).min(bytes);
        let tail = (bytes - head) % LINE;
        at[C].copy_from_nonoverlapping(at[A], head);
        at[C].add(bytes - tail).copy_from_nonoverlapping(at[A].add(bytes - tail), tail);
    }
}

/// Waits until this thread's bypassing stores are ordered like any others.
pub(crate) fn end_bypassing() {
    // SAFETY: every x86-64 processor has SSE.
    #[cfg(target_arch = "x86_64")]
    unsafe {
        std::arch::x86_64::_mm_sfence()
    };
}
