//! What a step asks of the machine, counted by kind. Routes are chosen by it, and the time model is fitted to it.

use std::ops::{AddAssign, Index, IndexMut};

use super::loops::{self, Dim};
use super::problem::Problem;
use crate::kernel::{C, Kernels, SimdKernels};
use crate::platform::{Caches, LINE};

macro_rules! costs {
    ($($(#[$doc:meta])* $cost:ident $name:literal $nanoseconds:literal,)*) => {
        /// A kind of work.
        #[derive(Clone, Copy, Debug, PartialEq)]
        pub(crate) enum Cost {
            $($(#[$doc])* $cost,)*
        }

        /// Each cost's name in a calibration file.
        #[cfg(feature = "serde")]
        pub(crate) const NAMES: [&str; COSTS] = [$($name),*];
        /// The rates of a typical core with registers of up to 32 bytes. Wider ones change only the arithmetic's.
        pub(super) const RATES: Rates = [$($nanoseconds * 1e-9),*];
        pub(crate) const COSTS: usize = [$($name),*].len();
    };
}

costs! {
    /// Steps started.
    Steps "steps" 25.0,
    /// Steps shared between threads.
    Forks "forks" 1200.0,
    /// Calls of a microkernel or of packing.
    Calls "calls" 25.0,
    /// Register tiles begun.
    Tiles "tiles" 6.0,
    /// Multiply-adds of the tile kernel, in units of 64 bytes, with the slots that loads or latency leave idle.
    Multiplies "multiplies" 0.32,
    /// The same for the lane and dot kernels.
    LaneMultiplies "lane_multiplies" 0.28,
    /// Terms of the scalar kernel.
    Scalars "scalars" 1.2,
    /// Sums that the scalar and dot kernels finish.
    Sums "sums" 1.2,
    /// Registers written to the result.
    Stores "stores" 0.2,
    /// Elements written to the result one by one, and partial registers where masks are slow.
    Scatters "scatters" 1.0,
    /// Whole or partial registers copied by packing.
    Copies "copies" 1.0,
    /// Shuffles of packing's transposes.
    Shuffles "shuffles" 0.3,
    /// Elements packed one by one, and addresses found for packing.
    Gathers "gathers" 0.35,
    /// Cache lines that kernels bring to the first level, as if they used each whole.
    Lines "lines" 0.45,
    /// The further lines that they bring because they use only a part of each.
    SparseLines "sparse_lines" 0.45,
    /// Bytes to and from the last-level cache.
    CacheBytes "cache_bytes" 0.005,
    /// Bytes to and from main memory.
    MemoryBytes "memory_bytes" 0.05,
    /// Jumps between contiguous stretches in the last-level cache.
    CacheJumps "cache_jumps" 7.0,
    /// Jumps between contiguous stretches in main memory.
    MemoryJumps "memory_jumps" 6.0,
}

/// The seconds that one unit of each [`Cost`] takes.
pub(crate) type Rates = [f64; COSTS];

/// What arithmetic takes with AVX-512, as a share of its time with AVX2. Zen 5 and Intel's servers need about half, and
/// Zen 4, which works on half a register at a time, nearly as long.
const WIDE_ARITHMETIC: f64 = 0.6;
const WIDE_RATES: Rates = {
    let mut rates = RATES;
    rates[Cost::Multiplies as usize] *= WIDE_ARITHMETIC;
    rates[Cost::LaneMultiplies as usize] *= WIDE_ARITHMETIC;
    rates
};

/// The built-in rates for some kernels. Routes are always chosen by these, never by a calibration, so that results are
/// the same bits from run to run.
pub(crate) fn built_in_rates(simd: Option<&SimdKernels>) -> &'static Rates {
    if simd.is_some_and(|simd| simd.width() == UNIT_BYTES) { &WIDE_RATES } else { &RATES }
}

/// The register width that [`Cost::Multiplies`] and [`Cost::LaneMultiplies`] count in. A multiply-add of half that
/// width counts half, and narrower ones are no faster.
const UNIT_BYTES: usize = 64;

/// A cache goes on helping for a while after the data has outgrown it.
const CACHE_STRETCH: f64 = 1.5;

/// The bytes that are taken to stay near a core.
pub(crate) fn core_bytes(caches: &Caches) -> f64 {
    CACHE_STRETCH * caches.second as f64
}

/// The units of arithmetic that one multiply-add on a register of `width` bytes takes.
pub(super) fn units(width: usize) -> f64 {
    width.max(UNIT_BYTES / 2) as f64 / UNIT_BYTES as f64
}

/// What a byte from memory costs in one of several streams that the processor follows, beside one that is asked for.
const STREAMED: f64 = 0.5;

/// What writing costs beside reading, fitted to timings. A store that misses reads its line and later writes it back.
/// Jumps within the cache hide behind later stores, and those in memory do not.
const WRITTEN: [(Cost, f64); 4] =
    [(Cost::CacheBytes, 3.0), (Cost::CacheJumps, 0.3), (Cost::MemoryBytes, 1.2), (Cost::MemoryJumps, 1.7)];
/// The same for a byte that bypasses the caches, and for a run of them, whose two ends do not.
const BYPASSING_BYTE: f64 = 0.8;
const BYPASSING_RUN: f64 = 3.0;

/// Cores never run quite in step, so the last to end is later than the others by about this much of a task.
pub(super) const STRAGGLING: f64 = 0.1;

/// The amount of each [`Cost`] on the busiest thread.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Work(pub [f64; COSTS]);

impl Work {
    /// So much of one kind.
    pub(super) fn of(cost: Cost, amount: f64) -> Work {
        let mut work = Work::default();
        work[cost] = amount;
        work
    }

    /// For a step too large to lay out: its arithmetic at full speed, and one pass over its bytes.
    pub fn rough(terms: f64, bytes: f64, kernels: &Kernels, threads: usize) -> Work {
        let mut work = Work::default();
        match kernels.simd {
            Some(simd) => work[Cost::Multiplies] = terms * (simd.size * simd.parts) as f64 / UNIT_BYTES as f64,
            None => work[Cost::Scalars] = terms,
        }
        work[Cost::MemoryBytes] = bytes;
        work.times(1.0 / threads as f64)
    }

    pub fn seconds(&self, rates: &Rates) -> f64 {
        self.0.iter().zip(rates).map(|(amount, rate)| amount * rate).sum()
    }

    /// The seconds that it would not take if all tensors had their axes in a good order.
    pub(super) fn reordering_seconds(&self) -> f64 {
        use Cost::{CacheJumps, Gathers, MemoryJumps, Scalars, Scatters, Shuffles, SparseLines};
        [Scalars, Scatters, Shuffles, Gathers, SparseLines, CacheJumps, MemoryJumps]
            .iter()
            .map(|&cost| self[cost] * RATES[cost as usize])
            .sum()
    }

    pub fn times(self, factor: f64) -> Work {
        Work(self.0.map(|amount| amount * factor))
    }

    /// The busiest thread's part, when the work is `tasks` equal tasks.
    pub fn shared(self, tasks: usize, threads: usize) -> Work {
        let forks = f64::from(u8::from(threads > 1 && tasks > 1));
        let mut work = self.times((tasks.div_ceil(threads) as f64 + forks * STRAGGLING) / tasks as f64);
        work[Cost::Forks] += forks;
        work
    }
}

/// Keeps in `best` whichever has less work.
pub(super) fn keep_cheaper<T>(best: &mut Option<(T, Work)>, work: Work, simd: &SimdKernels, make: impl FnOnce() -> T) {
    let rates = built_in_rates(Some(simd));
    if best.as_ref().is_none_or(|(_, least)| work.seconds(rates) < least.seconds(rates)) {
        *best = Some((make(), work));
    }
}

/// Counts the work of moving a problem's tensors through the caches.
#[derive(Clone, Copy)]
pub(super) struct Traffic<'a> {
    pub problem: &'a Problem,
    pub caches: &'a Caches,
}

impl Traffic<'_> {
    /// A pass over `bytes` bytes in contiguous stretches of `stretch` bytes, which were last used `distance` bytes ago.
    fn pass(&self, bytes: f64, stretch: f64, distance: f64) -> Work {
        // A cache helps less and less as the data outgrows it.
        let misses = |cache: f64| (1.0 - (cache / distance).powi(2)).max(0.0);
        let far = misses(self.caches.last as f64);
        let near = misses(core_bytes(self.caches)) - far;
        let (moved, jumps) = (bytes * (LINE as f64 / stretch).max(1.0), bytes / stretch.max(LINE as f64));
        let mut work = Work::default();
        (work[Cost::CacheBytes], work[Cost::CacheJumps]) = (near * moved, near * jumps);
        (work[Cost::MemoryBytes], work[Cost::MemoryJumps]) = (far * moved, far * jumps);
        work
    }

    /// The waiting when a share of a tensor is read a cache line here and a line there, and was not fetched ahead.
    pub fn misses(&self, side: usize, share: f64) -> Work {
        self.pass(share * self.problem.bytes[side], LINE as f64, self.problem.reuse_distance(side))
    }

    /// So many passes over one tensor, in blocks of the given loops.
    pub fn passes(&self, side: usize, block: &[&[Dim]], passes: f64) -> Work {
        let (bytes, size) = (self.problem.bytes[side], self.problem.size);
        let stretch = (loops::stretch(block, side, size) as f64 * size as f64).clamp(1.0, bytes.max(1.0));
        let mut work = self.pass(bytes, stretch, self.problem.reuse_distance(side));
        work += self.pass(bytes * (passes - 1.0), stretch, bytes);
        work
    }

    /// The same for the result.
    pub fn writes(&self, block: &[&[Dim]], passes: f64) -> Work {
        let mut work = self.passes(C, block, passes);
        WRITTEN.iter().for_each(|&(cost, factor)| work[cost] *= factor);
        work
    }

    /// One pass over the result that bypasses the caches, in runs of so many bytes.
    pub fn bypassing(&self, run_bytes: f64) -> Work {
        let mut work = Work::of(Cost::MemoryBytes, BYPASSING_BYTE * self.problem.bytes[C]);
        work[Cost::MemoryJumps] = BYPASSING_RUN * self.problem.bytes[C] / run_bytes;
        work
    }

    /// Passes over a tensor that the processor follows as several streams.
    pub fn streams(&self, side: usize, block: &[&[Dim]], passes: f64) -> Work {
        let mut work = self.passes(side, block, passes);
        work[Cost::MemoryBytes] *= STREAMED;
        work
    }

    /// The cache lines that so many elements touch, when a kernel takes them in contiguous stretches of `stretch`.
    pub fn lines(&self, stretch: usize, elements: f64) -> Work {
        let (share, mut work) = (self.problem.size as f64 / LINE as f64, Work::default());
        if self.problem.total_bytes() > self.caches.first as f64 {
            (work[Cost::Lines], work[Cost::SparseLines]) =
                (elements * share, elements * (1.0 - share) / stretch as f64);
        }
        work
    }

    /// Whether a tensor is too large to stay near a core.
    pub fn outgrows_core(&self, side: usize) -> bool {
        self.problem.bytes[side] > core_bytes(self.caches)
    }
}

impl AddAssign for Work {
    fn add_assign(&mut self, other: Work) {
        self.0.iter_mut().zip(other.0).for_each(|(amount, more)| *amount += more);
    }
}

impl Index<Cost> for Work {
    type Output = f64;

    fn index(&self, cost: Cost) -> &f64 {
        &self.0[cost as usize]
    }
}

impl IndexMut<Cost> for Work {
    fn index_mut(&mut self, cost: Cost) -> &mut f64 {
        &mut self.0[cost as usize]
    }
}
