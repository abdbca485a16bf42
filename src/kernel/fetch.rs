//! Fetching the next block from memory while this one is computed.
//!
//! A thin step does little arithmetic for each byte, and reads more short streams than the processor's own
//! prefetcher can follow. Without help it would wait for memory and compute in turn. So each route lists the cache
//! lines of a block once, as a [`Footprint`], and the kernels request a few of the next block's at regular intervals.

use std::cell::Cell;

use super::dims::{self, Dim, Offsets};
use super::micro::Pointers;
use super::simd::prefetch;

const LINE: usize = 64;
/// The contiguous streams that a processor's own prefetcher can follow.
pub(super) const STREAMS: usize = 8;
/// The bytes from which it repays that prefetcher to start on a stream.
pub(super) const PAGE: usize = 4096;
/// The lines requested at once. More than the processor can have in flight would stall it.
const BURST: usize = 8;

/// The cache lines that a block covers in one tensor: equal stretches of neighbouring lines.
#[derive(Default)]
pub(super) struct Footprint {
    starts: Vec<isize>,
    lines: usize,
}

impl Footprint {
    /// The footprint in `side` of these groups of loops together. It is empty if the stretches are too many, or
    /// if they are read `in_order` and are so few and long that the processor follows them itself.
    pub fn new(groups: &[&[Dim]], side: usize, size: usize, in_order: bool) -> Footprint {
        let mut loops: Vec<Dim> = groups.concat();
        loops.retain(|dim| dim.stride[side] != 0);
        let (mut loops, mut bytes) = (dims::sorted(&loops, side), size);
        while let Some(dim) = loops.first().filter(|dim| (1..=bytes.max(LINE) as isize).contains(&dim.stride[side])) {
            bytes += (dim.len - 1) * dim.stride[side] as usize;
            loops.remove(0);
        }
        if dims::count(&loops) > 4096 || (in_order && bytes >= PAGE && dims::count(&loops) <= STREAMS) {
            return Footprint::default();
        }
        // An array starts anywhere in a line, so a stretch may reach into one more.
        Footprint { starts: dims::offsets(&loops).iter().map(|at| at[side]).collect(), lines: bytes.div_ceil(LINE) + 1 }
    }

    pub fn lines(&self) -> usize {
        self.starts.len() * self.lines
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
    lines: usize,
    /// The next line to request, and how many are left in its stretch.
    next: *const u8,
    left: usize,
}

/// The lines to request during one block.
pub(super) struct Fetch<'a> {
    /// How many turns of its inner loop a kernel makes between calls of [`Fetch::advance`]: all, or a multiple of four.
    pub interval: usize,
    /// The lines to request at each call.
    quota: Cell<usize>,
    streams: [Cell<Option<Stream<'a>>>; 2],
}

impl<'a> Fetch<'a> {
    #[inline(always)]
    pub fn nothing() -> Fetch<'a> {
        Fetch { interval: usize::MAX, quota: Cell::new(0), streams: Default::default() }
    }

    /// Spreads what block `next` does not share with block `this` over `loops` runs of a kernel's inner loop of
    /// `turns` turns.
    pub fn new(
        footprints: &'a [Footprint; 2],
        at: Pointers,
        [this, next]: [Offsets; 2],
        loops: usize,
        turns: usize,
    ) -> Self {
        let wanted = [0, 1]
            .map(|side| (this[side] != next[side]).then(|| (&footprints[side], at.offset(next).0[side].cast_const())));
        let lines: usize = wanted.iter().flatten().map(|(footprint, _)| footprint.lines()).sum();
        if lines == 0 {
            return Fetch::nothing();
        }
        let interval = (BURST * loops * turns / lines).next_multiple_of(4).clamp(4.min(turns), turns);
        let stream = |(footprint, base): (&'a Footprint, *const u8)| Stream {
            base,
            starts: &footprint.starts,
            lines: footprint.lines,
            next: base,
            left: 0,
        };
        let quota = lines.div_ceil(loops * turns.div_ceil(interval));
        Fetch { interval, quota: Cell::new(quota), streams: wanted.map(|wanted| Cell::new(wanted.map(stream))) }
    }

    #[inline(always)]
    pub fn advance(&self) {
        let mut quota = self.quota.get();
        if quota == 0 {
            return;
        }
        for cell in &self.streams {
            let Some(mut stream) = cell.get() else { continue };
            loop {
                let lines = quota.min(stream.left);
                for _ in 0..lines {
                    prefetch::<2>(stream.next);
                    stream.next = stream.next.wrapping_add(LINE);
                }
                (quota, stream.left) = (quota - lines, stream.left - lines);
                if quota == 0 {
                    return cell.set(Some(stream));
                }
                let Some((&start, rest)) = stream.starts.split_first() else { break };
                (stream.starts, stream.next, stream.left) = (rest, stream.base.wrapping_offset(start), stream.lines);
            }
            cell.set(None);
        }
        self.quota.set(0);
    }
}
