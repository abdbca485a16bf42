//! Fetching the next block from memory while this one is computed.
//!
//! A thin step does little arithmetic for each byte, and reads more short streams than the processor's own
//! prefetcher can follow. Without help it would wait for memory and compute in turn. So a route lists the cache
//! lines of a block once, as a [`Footprint`], and the kernels request a few of the next block's at regular intervals.

use std::cell::Cell;

use super::address::{Inputs, Offsets, Pointers};
use crate::platform::LINE;

/// The lines requested at once. More than the processor can have in flight would stall it.
const BURST: usize = 8;
/// The kernels' inner loops are unrolled by this many turns.
pub(super) const UNROLLED: usize = 4;

/// Asks for the cache line at `address`, which need not be valid, to be brought to the cache of this level, 1 or 2.
#[inline(always)]
pub(super) fn request<const LEVEL: u8>(address: *const u8) {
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
    // SAFETY: a prefetch never faults, and changes no memory or register.
    #[cfg(target_arch = "aarch64")]
    unsafe {
        if LEVEL == 1 {
            std::arch::asm!("prfm pldl1keep, [{}]", in(reg) address, options(nostack, readonly, preserves_flags))
        } else {
            std::arch::asm!("prfm pldl2keep, [{}]", in(reg) address, options(nostack, readonly, preserves_flags))
        }
    };
    let _ = address;
}

/// The cache lines that a block covers in one tensor: equal stretches of neighbouring lines.
#[derive(Default)]
pub(crate) struct Footprint {
    pub starts: Vec<isize>,
    pub lines_each: usize,
}

impl Footprint {
    pub fn lines(&self) -> usize {
        self.starts.len() * self.lines_each
    }

    pub fn table_bytes(&self) -> usize {
        size_of_val(&self.starts[..])
    }
}

/// Progress through one footprint.
#[derive(Clone, Copy)]
struct Stream<'a> {
    base: *const u8,
    starts: &'a [isize],
    lines_each: usize,
    /// The next line to request, and how many are left in its stretch.
    next: *const u8,
    left: usize,
}

/// The lines to request during one block.
pub(crate) struct Prefetch<'a> {
    /// How many turns of its inner loop a kernel makes between calls of [`Prefetch::advance`]: all, or a multiple of
    /// [`UNROLLED`].
    pub(super) interval: usize,
    /// The lines to request at each call.
    quota: Cell<usize>,
    streams: Inputs<Cell<Option<Stream<'a>>>>,
}

impl<'a> Prefetch<'a> {
    #[inline(always)]
    pub fn nothing() -> Prefetch<'a> {
        Prefetch { interval: usize::MAX, quota: Cell::new(0), streams: Default::default() }
    }

    /// Spreads what block `next` does not share with block `this` over `loops` runs of a kernel's inner loop of
    /// `turns` turns.
    pub fn new(
        footprints: &'a Inputs<Footprint>,
        at: Pointers,
        this: Offsets,
        next: Offsets,
        loops: usize,
        turns: usize,
    ) -> Self {
        let wanted = Inputs::from_fn(|side| {
            (this[side] != next[side]).then(|| (&footprints[side], at.offset(next).0[side].cast_const()))
        });
        let lines: usize = wanted.both().into_iter().flatten().map(|(footprint, _)| footprint.lines()).sum();
        if lines == 0 {
            return Prefetch::nothing();
        }
        let interval = (BURST * loops * turns / lines).next_multiple_of(UNROLLED).clamp(UNROLLED.min(turns), turns);
        let stream = |(footprint, base): (&'a Footprint, *const u8)| Stream {
            base,
            starts: &footprint.starts,
            lines_each: footprint.lines_each,
            next: base,
            left: 0,
        };
        let quota = lines.div_ceil(loops * turns.div_ceil(interval));
        Prefetch { interval, quota: Cell::new(quota), streams: wanted.map(|wanted| Cell::new(wanted.map(stream))) }
    }

    #[inline(always)]
    pub(super) fn advance(&self) {
        let mut quota = self.quota.get();
        if quota == 0 {
            return;
        }
        for cell in self.streams.both() {
            let Some(mut stream) = cell.get() else { continue };
            loop {
                let lines = quota.min(stream.left);
                for _ in 0..lines {
                    request::<2>(stream.next);
                    stream.next = stream.next.wrapping_add(LINE);
                }
                (quota, stream.left) = (quota - lines, stream.left - lines);
                if quota == 0 {
                    return cell.set(Some(stream));
                }
                let Some((&start, rest)) = stream.starts.split_first() else { break };
                (stream.starts, stream.next, stream.left) =
                    (rest, stream.base.wrapping_offset(start), stream.lines_each);
            }
            cell.set(None);
        }
        self.quota.set(0);
    }
}
