//! Estimates the time of a step's outputs, and cuts them into tasks for threads.

use std::ops::Range;

use super::step::{Output, ProductKernels};
use crate::route::blocks::TASKS_PER_THREAD;
use crate::route::choice::WORTH_SHARING;
use crate::route::work::{Cost, built_in_rates};

/// A part of a group has at least so many rows, which repay reading `b` again, and so many columns, which repay packing
/// `a` again.
const FEWEST_ROWS: usize = 48;
const FEWEST_COLUMNS: usize = 32;
/// No task need be shorter than so many seconds, nor a thread's last task longer.
const SHORTEST_TASK: f64 = 2e-6;
const LONGEST_TASK: f64 = 1e-3;
/// More tasks for each thread would only take memory.
const MOST_TASKS_PER_THREAD: f64 = 256.0;

/// The sizes of one output.
#[derive(Clone, Copy)]
pub(crate) struct Sizes {
    pub entries: usize,
    pub rows: usize,
    pub columns: usize,
    /// The terms of all its products.
    pub terms: usize,
    pub products: usize,
}

/// The seconds that the parts of an output take on one thread.
#[derive(Clone, Copy)]
pub(crate) struct Speeds {
    lanes: usize,
    output: f64,
    product: f64,
    /// For one register.
    multiply: f64,
    store: f64,
}

impl Speeds {
    pub fn new(kernels: &ProductKernels) -> Speeds {
        let (simd, rates) = (kernels.simd, built_in_rates(Some(kernels.simd)));
        let rate = |cost: Cost| rates[cost as usize];
        Speeds {
            lanes: simd.lanes,
            output: 2.0 * rate(Cost::Calls) + rate(Cost::Tiles),
            product: rate(Cost::Calls),
            multiply: rate(Cost::Multiplies) * crate::route::work::units(simd.width()) * simd.parts as f64,
            store: rate(Cost::Stores) + rate(Cost::Lines) + rate(Cost::Copies),
        }
    }

    #[inline]
    pub fn seconds(&self, sizes: Sizes) -> f64 {
        let vectors = (sizes.rows + self.lanes - 1) >> self.lanes.trailing_zeros();
        let register = self.store + self.multiply * sizes.terms as f64;
        let calls = self.output + self.product * sizes.products as f64;
        // Without columns, the kernels take a whole batch at a time.
        let turns = if sizes.columns > 1 { sizes.entries } else { 1 };
        turns as f64 * calls + (sizes.entries * vectors * sizes.columns) as f64 * register
    }
}

/// One of some equal parts.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Part {
    pub index: u32,
    pub count: u32,
}

impl Part {
    const WHOLE: Part = Part { index: 0, count: 1 };

    fn all(count: usize) -> impl Iterator<Item = Part> {
        (0..count as u32).map(move |index| Part { index, count: count as u32 })
    }

    /// Its share of so many indices, which are dealt out in units.
    #[inline(always)]
    pub fn of(self, len: usize, unit: usize) -> Range<usize> {
        if self.count == 1 {
            return 0..len;
        }
        let units = len.div_ceil(unit) as u64;
        let bound = |index: u32| len.min((units * u64::from(index) / u64::from(self.count)) as usize * unit);
        bound(self.index)..bound(self.index + 1)
    }
}

/// A part of each of some outputs. No sum is split.
pub(super) struct Task {
    pub outputs: Range<usize>,
    pub entries: Part,
    pub rows: Part,
    pub columns: Part,
}

impl Task {
    fn whole(outputs: Range<usize>) -> Task {
        Task { outputs, entries: Part::WHOLE, rows: Part::WHOLE, columns: Part::WHOLE }
    }
}

/// Tasks that take about equally long, and together write some neighbouring outputs once.
pub(crate) struct Tasks(pub(super) Vec<Task>);

impl Tasks {
    fn alone(outputs: Range<usize>) -> Tasks {
        Tasks(if outputs.is_empty() { Vec::new() } else { vec![Task::whole(outputs)] })
    }

    /// Makes them one task.
    pub fn join(&mut self) {
        let ends = self.0.first().zip(self.0.last());
        *self = Tasks::alone(ends.map_or(0..0, |(first, last)| first.outputs.start..last.outputs.end));
    }

    /// Whether a step that takes one thread so many seconds should have more.
    pub fn are_worthwhile(seconds: f64) -> bool {
        seconds > WORTH_SHARING
    }

    /// For those of the outputs that are in `slab`. `seconds` has the time of each output.
    pub fn new(
        outputs: &[Output],
        slab: Range<usize>,
        seconds: &[f32],
        sizes: &dyn Fn(&Output) -> Sizes,
        threads: usize,
    ) -> Tasks {
        let sum = |range: Range<usize>| seconds[range].iter().map(|&own| f64::from(own)).sum::<f64>();
        let total = if threads > 1 { sum(slab.clone()) } else { 0.0 };
        if !Tasks::are_worthwhile(total) {
            return Tasks::alone(slab);
        }
        let each = total / threads as f64;
        let target =
            (each / TASKS_PER_THREAD as f64).clamp(SHORTEST_TASK, LONGEST_TASK).max(each / MOST_TASKS_PER_THREAD);
        let (mut tasks, mut first, mut waiting, mut end) = (Vec::new(), slab.start, 0.0, slab.start);
        for group in outputs[slab].chunk_by(|one, next| one.group == next.group) {
            let range = end..end + group.len();
            let own = sum(range.clone());
            end = range.end;
            if own > 1.5 * target {
                tasks.extend((first < range.start).then(|| Task::whole(first..range.start)));
                split(range, &|at| (f64::from(seconds[at]) / target, sizes(&outputs[at])), own / target, &mut tasks);
            } else if waiting + own >= target {
                tasks.push(Task::whole(first..end));
            } else {
                waiting += own;
                continue;
            }
            (first, waiting) = (end, 0.0);
        }
        tasks.extend((first < end).then(|| Task::whole(first..end)));
        tasks.shrink_to_fit();
        Tasks(tasks)
    }

    pub fn count(&self) -> usize {
        self.0.len()
    }

    pub fn table_bytes(&self) -> usize {
        size_of::<Tasks>() + size_of_val(&self.0[..])
    }
}

/// Cuts a group that is worth so many tasks: by its batch and its rows, which packs nothing twice, then between its
/// outputs, and last by their columns. `output` gives the tasks that one is worth, and its sizes.
fn split(group: Range<usize>, output: &dyn Fn(usize) -> (f64, Sizes), worth: f64, tasks: &mut Vec<Task>) {
    let (parts, Sizes { entries, rows, .. }) = (worth.round() as usize, output(group.start).1);
    let entry_parts = parts.min(entries);
    let row_parts = (parts / entry_parts).min(rows / FEWEST_ROWS).max(1);
    for (entries, rows) in
        Part::all(entry_parts).flat_map(|entries| Part::all(row_parts).map(move |rows| (entries, rows)))
    {
        let (mut first, mut waiting) = (group.start, 0.0);
        for at in group.clone() {
            let (own, sizes) = output(at);
            waiting += own / (entry_parts * row_parts) as f64;
            if waiting >= 1.0 || at + 1 == group.end {
                let column_parts = (waiting.round() as usize).min(sizes.columns / FEWEST_COLUMNS).max(1);
                let task = |columns| Task { outputs: first..at + 1, entries, rows, columns };
                tasks.extend(Part::all(column_parts).map(task));
                (first, waiting) = (at + 1, 0.0);
            }
        }
    }
}
