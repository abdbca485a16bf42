//! What a step asks of the machine, counted by kind. Routes are chosen by it, and the time model is fitted to it.

use std::ops::{AddAssign, Index, IndexMut};

use super::dims::{self, Dim};

macro_rules! terms {
    ($($(#[$doc:meta])* $term:ident $name:literal $nanoseconds:literal,)*) => {
        /// A kind of work.
        #[derive(Clone, Copy, Debug, PartialEq)]
        pub(crate) enum Term {
            $($(#[$doc])* $term,)*
        }

        /// Each term's name in a calibration file.
        #[cfg(feature = "serde")]
        pub(crate) const NAMES: [&str; TERMS] = [$($name),*];
        /// The seconds that one unit of each term takes on a typical core. Routes are always chosen by these, never by
        /// a calibration, so that results are the same bits from run to run.
        pub(crate) const RATES: [f64; TERMS] = [$($nanoseconds * 1e-9),*];
        pub(crate) const TERMS: usize = [$($name),*].len();
    };
}

terms! {
    /// Steps started.
    Steps "steps" 25.0,
    /// Steps shared between threads.
    Forks "forks" 1200.0,
    /// Calls of a microkernel or of packing.
    Calls "calls" 30.0,
    /// Register tiles begun.
    Tiles "tiles" 6.0,
    /// Multiply-adds of the tile kernel, in units of 64 bytes, with the slots that loads or latency leave idle.
    Multiplies "multiplies" 0.35,
    /// The same for the lane and dot kernels.
    LaneMultiplies "lane_multiplies" 0.22,
    /// Terms of the scalar kernel.
    Scalars "scalars" 0.7,
    /// Sums that the scalar and dot kernels finish.
    Sums "sums" 1.7,
    /// Whole or partial registers written to the result.
    Stores "stores" 0.35,
    /// Elements written to the result one by one.
    Scatters "scatters" 1.1,
    /// Whole or partial registers copied by packing.
    Copies "copies" 1.3,
    /// Shuffles of packing's transposes.
    Shuffles "shuffles" 0.5,
    /// Elements packed one by one.
    Gathers "gathers" 0.7,
    /// Bytes to and from the last-level cache.
    CacheBytes "cache_bytes" 0.009,
    /// Bytes to and from main memory.
    MemoryBytes "memory_bytes" 0.05,
    /// Jumps between contiguous stretches in the last-level cache.
    CacheJumps "cache_jumps" 7.0,
    /// Jumps between contiguous stretches in main memory.
    MemoryJumps "memory_jumps" 9.0,
}

/// The bytes that are assumed to stay in a core's own cache, and in the shared one.
pub(crate) const CORE_CACHE: f64 = 768.0 * 1024.0;
const SHARED_CACHE: f64 = 16.0 * 1024.0 * 1024.0;

/// What a byte from memory costs in one of several streams that the processor follows, beside one that is asked for.
const STREAMED: f64 = 0.5;

/// Cores never run quite in step, so the last to end is later than the others by about this much of a task.
const STRAGGLING: f64 = 0.1;

/// The amount of each [`Term`] on the busiest thread.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Work(pub [f64; TERMS]);

impl Work {
    /// For a step too large to lay out: its arithmetic at full speed, and one pass over its bytes.
    pub fn rough(terms: f64, bytes: f64, context: &super::Context) -> Work {
        let mut work = Work::default();
        match context.kernels.tuned {
            Some(tuned) => work[Term::Multiplies] = terms * (tuned.size * tuned.parts) as f64 / 64.0,
            None => work[Term::Scalars] = terms,
        }
        work[Term::MemoryBytes] = bytes;
        work.times(1.0 / context.threads as f64)
    }

    pub fn seconds(&self, rates: &[f64; TERMS]) -> f64 {
        self.0.iter().zip(rates).map(|(amount, rate)| amount * rate).sum()
    }

    /// The seconds that it would not take if all tensors had their axes in a good order.
    pub(super) fn reordering_seconds(&self) -> f64 {
        use Term::{CacheJumps, Gathers, MemoryJumps, Scalars, Scatters, Shuffles};
        [Scalars, Scatters, Shuffles, Gathers, CacheJumps, MemoryJumps]
            .iter()
            .map(|&term| self[term] * RATES[term as usize])
            .sum()
    }

    pub fn times(self, factor: f64) -> Work {
        Work(self.0.map(|amount| amount * factor))
    }

    /// The busiest thread's part, when the work is `tasks` equal tasks.
    pub fn shared(self, tasks: usize, threads: usize) -> Work {
        let forks = f64::from(u8::from(threads > 1 && tasks > 1));
        let mut work = self.times((tasks.div_ceil(threads) as f64 + forks * STRAGGLING) / tasks as f64);
        work[Term::Forks] += forks;
        work
    }

    /// Adds a pass over `bytes` bytes in contiguous stretches of `stretch` bytes, among data of `footprint` bytes.
    fn add_pass(&mut self, bytes: f64, stretch: f64, footprint: f64) {
        // A cache helps less and less as the data outgrows it.
        let misses = |cache: f64| (1.0 - (cache / footprint).powi(2)).max(0.0);
        let (far, near) = (misses(SHARED_CACHE), misses(CORE_CACHE) - misses(SHARED_CACHE));
        let (moved, jumps) = (bytes * (64.0 / stretch).max(1.0), bytes / stretch.max(64.0));
        self[Term::CacheBytes] += near * moved;
        self[Term::CacheJumps] += near * jumps;
        self[Term::MemoryBytes] += far * moved;
        self[Term::MemoryJumps] += far * jumps;
    }

    /// Adds the waiting when a share of a tensor is read a cache line here and a line there, and was not fetched ahead.
    pub(super) fn add_misses(&mut self, problem: &super::Problem, side: usize, share: f64) {
        self.add_pass(share * problem.bytes[side], 64.0, problem.footprint(side));
    }

    /// The same as [`Work::add_traffic`], for a tensor that the processor follows as several streams.
    pub(super) fn add_streams(&mut self, problem: &super::Problem, side: usize, block: &[&[Dim]], passes: f64) {
        let mut traffic = Work::default();
        traffic.add_traffic(problem, side, block, passes);
        traffic[Term::MemoryBytes] *= STREAMED;
        *self += traffic;
    }

    /// Adds `passes` passes over one tensor of a step, in blocks of the given loops.
    pub(super) fn add_traffic(&mut self, problem: &super::Problem, side: usize, block: &[&[Dim]], passes: f64) {
        let (bytes, stretch) =
            (problem.bytes[side], (dims::stretch(block, side, problem.size) * problem.size).max(1) as f64);
        self.add_pass(bytes, stretch.min(bytes.max(1.0)), problem.footprint(side));
        self.add_pass(bytes * (passes - 1.0), stretch.min(bytes.max(1.0)), bytes);
    }
}

impl AddAssign for Work {
    fn add_assign(&mut self, other: Work) {
        self.0.iter_mut().zip(other.0).for_each(|(amount, more)| *amount += more);
    }
}

impl Index<Term> for Work {
    type Output = f64;

    fn index(&self, term: Term) -> &f64 {
        &self.0[term as usize]
    }
}

impl IndexMut<Term> for Work {
    fn index_mut(&mut self, term: Term) -> &mut f64 {
        &mut self.0[term as usize]
    }
}
