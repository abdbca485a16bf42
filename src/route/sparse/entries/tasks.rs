//! Shares a step's entries among the threads, so that no two add to one element, and every sum has a fixed order.
//!
//! Where the entries are sorted along the result's first axis, a task takes a range of them, and the part of the result that
//! they reach. An index with very many entries is cut into tasks with *partial sums* of their own, which are added afterwards.
//! Where they are not sorted, a small result is summed in such parts too. Of a large one with dense labels each thread
//! takes a part, and goes through all entries for those that reach it.

use std::ops::Range;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use super::loops::{Loops, SparseStride};
use super::worker::{Task, Worker};
use crate::array::sparse::{Axis, Coordinates};
use crate::kernel::{Elementwise, Row};
use crate::route::sparse::context::{Outcome, SparseContext, Stop};
use crate::route::sparse::lists::Shared;
use crate::route::sparse::tensor::Dense;

/// Work is counted in elements of a row. Finding an entry's place in one tensor takes as long as so many.
const PLACE_WORK: usize = 6;
/// The work in one task, which takes some ten microseconds.
const TASK_WORK: usize = 1 << 17;
/// With more tasks than this, longer ones share the work just as well.
const MOST_TASKS: usize = 1 << 12;
/// Each element of a partial sum must have this much work, so that clearing and adding it do not matter.
const WORK_PER_PARTIAL: usize = 128;
/// It is enough to have this much if a thread would otherwise have to go through all entries.
const LEAST_WORK_PER_PARTIAL: usize = 16;
/// The most partial sums of one element. So many also keep a long sum of `f32` accurate.
const MOST_PARTIALS: usize = 256;
/// The most bytes of all partial sums.
const PARTIAL_BYTES: u64 = 64 << 20;
/// The entries whose indices decide where a result is cut.
const SAMPLES: usize = 512;

struct Sharing<'a> {
    loops: &'a Loops<'a>,
    threads: usize,
    /// The work of one entry.
    entry_work: usize,
    tasks: Vec<Task>,
    /// The elements of the partial sums so far, and the most that there may be.
    partials: usize,
    most_partials: usize,
}

impl Sharing<'_> {
    fn push(&mut self, entries: Range<usize>, part: Range<usize>, filters: bool) {
        self.tasks.push(Task { entries, part, partial: None, filters });
    }

    /// The parts that so many entries can be summed in, if each has so much work for each of its `width` elements.
    fn parts(&self, entries: usize, width: usize, work_per_partial: usize) -> usize {
        let repaid = entries.saturating_mul(self.entry_work) / TASK_WORK.max(width.saturating_mul(work_per_partial));
        repaid.min(entries).min(1 + (self.most_partials - self.partials) / width).clamp(1, MOST_PARTIALS)
    }

    /// Has some entries summed in so many parts, of which the first goes to the result. Returns where that part ends.
    fn split(&mut self, entries: Range<usize>, parts: usize, part: Range<usize>) -> usize {
        let boundary = |at: usize| entries.start + (entries.len() as u64 * at as u64 / parts as u64) as usize;
        for at in 1..parts {
            let entries = boundary(at)..boundary(at + 1);
            self.tasks.push(Task { entries, part: part.clone(), partial: Some(self.partials), filters: false });
            self.partials += part.len();
        }
        boundary(1)
    }

    /// The entries ascend along `axis`, each index of which has `width` elements of the result.
    fn in_order(&mut self, axis: &Axis, width: usize) {
        let len = self.loops.pattern.len;
        let most_entries = (TASK_WORK / self.entry_work).max(len / MOST_TASKS).max(1);
        let most_indices = (TASK_WORK / width).max(axis.size / MOST_TASKS).max(1);
        let start = |index: usize| axis.count_below(index);
        let mut first = 0;
        while first < axis.size {
            let goal = start(first).saturating_add(most_entries);
            let reached = axis.pointers().map_or(goal, |pointers| pointers.count_below(goal));
            let end = reached.min(first.saturating_add(most_indices)).min(axis.size);
            let last = start(end - 1)..start(end);
            let parts = self.parts(last.len(), width, WORK_PER_PARTIAL);
            let own_end = self.split(last, parts, (end - 1) * width..end * width);
            self.push(start(first)..own_end, first * width..end * width, false);
            first = end;
        }
    }

    /// The entries come in any order along `first`, which is the result's first axis if it has any sparse one.
    fn scattered(&mut self, first: Option<&SparseStride>, elements: usize) {
        let len = self.loops.pattern.len;
        let threads = self.threads.min(self.parts(len, 1, 1));
        let parts = self.parts(len, elements, WORK_PER_PARTIAL) / threads * threads;
        let parts = parts.max(self.parts(len, elements, LEAST_WORK_PER_PARTIAL).min(threads));
        // Without rows, picking out a thread's entries takes about as long as adding them all.
        let Some(&SparseStride { axis, stride }) = first.filter(|_| parts < threads && self.loops.volume() > 1) else {
            let own_end = self.split(0..len, parts, 0..elements);
            return self.push(0..own_end, 0..elements, false);
        };
        // The indices may not have been checked yet.
        let sample = |at: usize| axis.get((len as u64 * at as u64 / SAMPLES as u64) as usize).min(axis.size);
        let mut samples: Vec<usize> = (0..SAMPLES).map(sample).collect();
        samples.sort_unstable();
        let mut start = 0;
        for thread in 1..=threads {
            let end = samples.get(SAMPLES * thread / threads).map_or(elements, |index| index * stride as usize);
            if start < end {
                self.push(0..len, start..end, true);
            }
            start = end;
        }
    }
}

/// Runs the loops for every entry, into a new tensor.
pub(super) fn run(context: SparseContext, loops: Loops) -> Outcome<Dense<'static>> {
    let (element, semiring) = (context.element, context.semiring);
    // SAFETY: the parts of the tasks without a partial sum cover the result, and each is cleared first.
    let result = unsafe { context.for_output().unwritten(loops.result_shape.clone()) }?;
    let elements = result.elements().len();
    if elements == 0 {
        return Ok(Dense::owning(loops.result_labels, result));
    }
    let context = context.with_threads_for(loops.pattern.len.max(elements), Worker::bytes(&loops));
    let rows = loops.factors.iter().filter(|factor| factor.has_rows).count();
    let mut sharing = Sharing {
        loops: &loops,
        threads: context.threads,
        entry_work: loops.volume().saturating_mul(rows.max(1)).saturating_add(PLACE_WORK * (1 + loops.factors.len())),
        tasks: Vec::new(),
        partials: 0,
        most_partials: PARTIAL_BYTES.min(context.room() / 4) as usize / element.size,
    };
    match loops.result.sparse.first() {
        Some(first) if !matches!(first.axis.coordinates, Coordinates::Listed(_)) => {
            sharing.in_order(first.axis, first.stride as usize)
        }
        first => sharing.scattered(first, elements),
    }
    let tasks = sharing.tasks;
    context.charge((context.threads.min(tasks.len()) * Worker::bytes(&loops) + size_of_val(&tasks[..])) as f64)?;
    let mut partials = context.slots(sharing.partials)?;

    let (to_result, to_partials) = (Shared::new(result.start()), Shared::new(partials.as_mut_ptr().cast::<u8>()));
    let start = |task: &Task| match task.partial {
        Some(first) => to_partials.at(first * element.size),
        None => to_result.at(task.part.start * element.size),
    };
    let has_bad_index = AtomicBool::new(false);
    context.share(tasks.len(), &|_, own| {
        let mut worker = Worker::new(context, &loops);
        // SAFETY: each task has its part, or its partial sum, to itself.
        if !own.all(|task| unsafe { worker.run(&tasks[task], start(&tasks[task])) }) {
            has_bad_index.store(true, Relaxed);
        }
    })?;
    if has_bad_index.into_inner() {
        return Err(Stop::BadIndex);
    }
    for task in tasks.iter().filter(|task| task.partial.is_some()) {
        let row =
            Row { source: start(task), ..Row::in_place(to_result.at(task.part.start * element.size), task.part.len()) };
        // SAFETY: both have been written.
        unsafe { element.apply(Elementwise::Add(semiring), row) };
    }
    Ok(Dense::owning(loops.result_labels, result))
}
