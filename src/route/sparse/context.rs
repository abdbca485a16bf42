//! What a sparse step may use: kernels, threads and memory.

use std::ops::Range;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use crate::array::sparse::MOST_ENTRIES;
use crate::array::{Halt, unless_halted};
use crate::kernel::{ElementType, Semiring, SparseKernels};
use crate::platform::{Tasks, Team, memory, share};

/// Why a step stopped.
#[derive(Debug)]
pub(crate) enum Stop {
    Halt(Halt),
    /// It needs at least so many bytes of working memory, which pass the limit, or without one what the machine has.
    OutOfMemory {
        bytes: f64,
        limit: Option<u64>,
    },
    TooManyEntries,
    /// An operand has an index outside its axis.
    BadIndex,
}

impl From<Halt> for Stop {
    fn from(halt: Halt) -> Stop {
        Stop::Halt(halt)
    }
}

pub(super) type Outcome<T> = Result<T, Stop>;

/// Refuses a tensor with so many entries.
pub(super) fn check_len(len: usize) -> Outcome<usize> {
    if len <= MOST_ENTRIES { Ok(len) } else { Err(Stop::TooManyEntries) }
}

/// The bytes that a step holds. What it frees before it ends still counts.
pub(crate) struct Memory {
    limit: Option<u64>,
    working: AtomicU64,
    result: AtomicU64,
}

impl Memory {
    /// At the start of a step, while tensors hold so many bytes.
    pub fn new(limit: Option<u64>, held: u64) -> Memory {
        Memory { limit, working: held.into(), result: 0.into() }
    }
}

#[derive(Clone, Copy)]
pub(crate) struct SparseContext<'a> {
    pub element: ElementType,
    pub semiring: Semiring,
    pub kernels: SparseKernels,
    pub threads: usize,
    pub memory: &'a Memory,
    /// Whether the step makes the call's result, which is no working memory.
    pub is_last: bool,
    /// Whether what is allocated belongs to the tensor that the step makes.
    pub is_output: bool,
}

impl SparseContext<'_> {
    /// The context that allocates the tensor that the step makes.
    pub(super) fn for_output(self) -> Self {
        SparseContext { is_output: true, ..self }
    }

    /// The context that allocates anything else.
    pub(super) fn for_scratch(self) -> Self {
        SparseContext { is_output: false, ..self }
    }

    pub(super) fn is_result(self) -> bool {
        self.is_last && self.is_output
    }

    /// The bytes that the limit still allows.
    pub(super) fn room(self) -> u64 {
        let limit = self.memory.limit.filter(|_| !self.is_result());
        limit.map_or(u64::MAX, |limit| limit.saturating_sub(self.memory.working.load(Relaxed)))
    }

    /// The error for so many more bytes, which the machine does not have.
    pub(super) fn too_large(self, bytes: f64) -> Stop {
        match self.is_result() {
            true => Halt::ResultTooLarge(self.memory.result.load(Relaxed) as f64 + bytes).into(),
            false => Stop::OutOfMemory { bytes: self.memory.working.load(Relaxed) as f64 + bytes, limit: None },
        }
    }

    /// Refuses so many more bytes if they pass the limit, or what the machine has.
    pub(super) fn allow(self, bytes: f64) -> Outcome<()> {
        let (working, result) = (self.memory.working.load(Relaxed) as f64, self.memory.result.load(Relaxed) as f64);
        let all = working + result + bytes;
        if bytes > self.room() as f64 && self.room() < u64::MAX {
            Err(Stop::OutOfMemory { bytes: working + bytes, limit: self.memory.limit })
        } else if all > memory::LARGEST as f64 || memory::is_too_large(all as u64) {
            Err(self.too_large(bytes))
        } else {
            Ok(())
        }
    }

    /// Counts so many more bytes, if they are allowed.
    pub(super) fn charge(self, bytes: f64) -> Outcome<()> {
        self.allow(bytes)?;
        let count = if self.is_result() { &self.memory.result } else { &self.memory.working };
        count.fetch_add(bytes as u64, Relaxed);
        Ok(())
    }

    /// The context with no more threads than tasks, and only as many as have so many bytes each in half of what the limit
    /// still allows.
    pub(super) fn with_threads_for(self, tasks: usize, bytes: usize) -> Self {
        let fitting = usize::try_from(self.room() / 2 / bytes.max(1) as u64).unwrap_or(usize::MAX);
        SparseContext { threads: self.threads.min(tasks).min(fitting).max(1), ..self }
    }

    /// Runs tasks on the team. `job` is given a thread's number, which is below `self.threads`, and its supply of tasks.
    pub(super) fn share(self, tasks: usize, job: &(dyn Fn(usize, &mut Tasks) + Sync)) -> Outcome<()> {
        match self.threads.min(tasks) {
            0 | 1 => share(None, tasks, job),
            threads => Team::lend(threads, |team| share(Some(team), tasks, job)),
        }
        Ok(unless_halted()?)
    }

    /// Calls `job` on the team with the pieces of `0..len`, each of which starts at a multiple of [`PIECE`].
    pub(super) fn each_piece(self, len: usize, job: &(dyn Fn(Range<usize>) + Sync)) -> Outcome<()> {
        self.share(len.div_ceil(PIECE), &|_, tasks| {
            tasks.for_each(|task| job(task * PIECE..len.min((task + 1) * PIECE)))
        })
    }
}

/// The items of a list that make one task. That takes some ten microseconds.
pub(super) const PIECE: usize = 1 << 14;

/// Cuts items into ranges that each have about so much work, but at least one item.
pub(super) fn cut_by_work(work: impl ExactSizeIterator<Item = usize>, share: usize) -> Vec<Range<usize>> {
    let (len, mut ranges, mut start, mut sum) = (work.len(), Vec::new(), 0, 0usize);
    for (item, own) in work.enumerate() {
        sum = sum.saturating_add(own);
        if sum >= share || item + 1 == len {
            ranges.push(start..item + 1);
            (start, sum) = (item + 1, 0);
        }
    }
    ranges
}
