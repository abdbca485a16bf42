//! The product of three sparse tensors, where no product of two is made that the third would mask.
//!
//! Each entry of the *base* picks a row of each of the two *sides*, and those rows are intersected. The longer row is spread out,
//! once for all entries that pick it, and only the shorter is walked. So a hub costs no more than its neighbours do (Chiba and
//! Nishizeki, 1985).

use std::ops::Range;

use super::context::{Outcome, SparseContext, cut_by_work};
use super::forms::flattened;
use super::keys::{Numbering, number};
use super::lists::{Shared, count_to_starts};
use super::matrix::Matrix;
use super::sorting::Buckets;
use super::tensor::{Dense, ENTRY, Sparse};
use crate::array::sparse::{Axis, Indices, Pattern};
use crate::kernel::sparse::{Meeting, Rows, Spread};

/// The entries that one task walks, which takes some tens of microseconds.
const TASK_ENTRIES: usize = 1 << 15;
/// Starting on a row takes as long as walking so many entries.
const START_ENTRIES: usize = 8;
/// A row is requested so many rows before it is walked.
const AHEAD: usize = 8;

/// Multiplies the three tensors. The sides must have the same labels apart from the base's. Those are summed, unless any of them
/// is kept. The result has all the base's labels.
pub(crate) fn intersect(
    context: SparseContext,
    base: Sparse,
    [first, second]: [Sparse; 2],
    kept: &[usize],
) -> Outcome<Sparse<'static>> {
    let (base, sides) = (flattened(context, base)?, [flattened(context, first)?, flattened(context, second)?]);
    let (pattern, len) = (&base.pattern, base.pattern.len);
    let new_labels: Vec<usize> = sides[0].pattern.labels().filter(|&label| !pattern.has(label)).collect();
    let columns = number(context, &[&sides[0].pattern, &sides[1].pattern], &new_labels)?;
    let rows_of = |side: usize| {
        let labels: Vec<usize> = sides[side].pattern.labels().filter(|&label| pattern.has(label)).collect();
        number(context, &[pattern, &sides[side].pattern], &labels)
    };
    let rows = [rows_of(0)?, rows_of(1)?];
    let matrix = |side: usize| Matrix::new(context, &sides[side], &rows[side][1], &columns[side]);
    let matrices = [matrix(0)?, matrix(1)?];
    let walk = Walk::new(context, &matrices, [&rows[0][0], &rows[1][0]], len, columns[0].size)?;

    let (factors, size) = (base.values.borrowed().contiguous(context)?, context.element.size);
    let factors = factors.bytes();
    let mut counts = context.zeros::<u32>(len + 1)?;
    let counted = Shared::new(counts.as_mut_ptr());
    let meet = |rows: &Rows, pair: Pair, spread: &Spread, columns: *mut u32, values: *mut u8| {
        let meeting = Meeting { spread, factor: factors[pair.entry * size..].as_ptr(), columns, values };
        // SAFETY: the walk gives one of the matrix's rows, and both callers room for what is written.
        unsafe { (context.kernels.meet)(rows, pair.short, &meeting) as u32 }
    };
    let picked_axes = |entries: &[u32]| -> Outcome<Vec<Axis<'static>>> {
        pattern.axes.iter().map(|axis| context.for_output().picked_axis(axis, len, entries)).collect()
    };

    if !new_labels.iter().any(|label| kept.contains(label)) {
        // SAFETY: the sums are cleared first, and each entry is in one pair.
        let sums = unsafe {
            let sums = context.unwritten(vec![len])?;
            sums.start().write_bytes(0, len * size);
            let to = Shared::new(sums.start());
            walk.run(&|rows, pair, spread| {
                *counted.at(pair.entry) = meet(rows, pair, spread, std::ptr::null_mut(), to.at(pair.entry * size))
            })?;
            Dense::owning(vec![ENTRY], sums)
        };
        let entries = context.positions(len, |entry| counts[entry] > 0)?;
        let pattern = Pattern::checked(entries.len(), picked_axes(&entries)?);
        return Ok(Sparse { pattern, values: sums.picked(context.for_output(), &entries)?, is_merged: base.is_merged });
    }

    // SAFETY: each entry is in one pair.
    walk.run(&|rows, pair, spread| unsafe { *counted.at(pair.entry) = rows.count_shared(pair.short, spread) as u32 })?;
    let total = count_to_starts(&mut counts)?;
    let numbering = Numbering { pattern: &sides[0].pattern, labels: &new_labels, axis: &columns[0] };
    let (mut entries, mut indices) = (context.zeros::<u32>(total)?, numbering.context(context).zeros::<u32>(total)?);
    // SAFETY: each pair writes what has been counted for it, from its own start on, and that is all.
    let values = unsafe {
        let values = context.for_output().unwritten(vec![total])?;
        let (to_entries, to_indices) = (Shared::new(entries.as_mut_ptr()), Shared::new(indices.as_mut_ptr()));
        let to_values = Shared::new(values.start());
        walk.run(&|rows, pair, spread| {
            let start = counts[pair.entry] as usize;
            let count = meet(rows, pair, spread, to_indices.at(start), to_values.at(start * size));
            (start..start + count as usize).for_each(|at| *to_entries.at(at) = pair.entry as u32);
        })?;
        Dense::owning(vec![ENTRY], values)
    };
    let mut axes = picked_axes(&entries)?;
    axes.extend(numbering.decoded(context, Axis::listed(columns[0].label, columns[0].size, indices), total)?);
    let is_merged = base.is_merged && sides.iter().all(|side| side.is_merged);
    Ok(Sparse { pattern: Pattern::checked(total, axes), values, is_merged })
}

/// The two rows that an entry of the base picks.
#[derive(Clone, Copy)]
struct Pair {
    entry: usize,
    /// The side that has the longer row.
    long_side: usize,
    long: usize,
    short: usize,
}

/// The pairs of rows of which neither is empty, in the order of their longer ones.
struct Walk<'a> {
    context: SparseContext<'a>,
    sides: [Rows; 2],
    width: usize,
    /// For each pair its entry, and the row of each side.
    pairs: Vec<[u32; 3]>,
    /// The pairs before this position have their longer row on the first side.
    second_side_start: usize,
    tasks: Vec<Range<usize>>,
}

impl<'a> Walk<'a> {
    /// `rows` has the row of each side for the base's `len` entries, and the sides have `width` columns.
    fn new(
        context: SparseContext<'a>,
        matrices: &'a [Matrix; 2],
        rows: [&Axis; 2],
        len: usize,
        width: usize,
    ) -> Outcome<Self> {
        let sides = matrices.each_ref().map(Matrix::rows);
        let picked: [Indices; 2] = [context.listed(rows[0], len)?, context.listed(rows[1], len)?];
        // SAFETY: the rows are among each side's.
        let lengths = |rows: [usize; 2]| [0, 1].map(|side| unsafe { sides[side].entries(rows[side]).len() });
        let rows_at = |entry: usize| [picked[0].get(entry), picked[1].get(entry)];
        // The rows of both sides are numbered in turn. One more number is for the pairs with an empty row.
        let (second_start, none) = (rows[0].size, rows[0].size + rows[1].size);
        let longer = context.indices(len, none + 1, &|first, batch| {
            for (number, entry) in batch.iter_mut().zip(first..) {
                let (rows, [a, b]) = (rows_at(entry), lengths(rows_at(entry)));
                let longer = if a >= b { rows[0] } else { second_start + rows[1] };
                *number = if a.min(b) == 0 { none } else { longer } as u64;
            }
        })?;
        let (starts, order) = Buckets::sort(context, &Axis::listed(ENTRY, none + 1, longer), len)?;
        let pairs = context.list(starts[none] as usize, &|first, piece: &mut [[u32; 3]]| {
            for (pair, at) in piece.iter_mut().zip(first..) {
                let entry = order.as_ref().map_or(at, |order| order[at] as usize);
                let [a, b] = rows_at(entry);
                *pair = [entry, a, b].map(|number| number as u32);
            }
        })?;
        let work = |&[_, a, b]: &[u32; 3]| {
            let [a, b] = lengths([a as usize, b as usize]);
            a.min(b) + START_ENTRIES
        };
        let tasks = cut_by_work(pairs.iter().map(work), TASK_ENTRIES);
        let context = context.with_threads_for(tasks.len(), width.saturating_mul(4 + context.element.size));
        Ok(Walk { context, sides, width, pairs, second_side_start: starts[second_start] as usize, tasks })
    }

    fn pair(&self, at: usize) -> Pair {
        let ([entry, rows @ ..], long_side) = (self.pairs[at], usize::from(at >= self.second_side_start));
        Pair { entry: entry as usize, long_side, long: rows[long_side] as usize, short: rows[1 - long_side] as usize }
    }

    /// Calls `visit` on the team with the side that has each pair's shorter row, the pair, and its longer row.
    fn run(&self, visit: &(impl Fn(&Rows, Pair, &Spread) + Sync)) -> Outcome<()> {
        let (context, width) = (self.context, self.width);
        let mut marks = context.zeros::<u32>(context.threads.saturating_mul(width))?;
        let mut values = context.slots(context.threads.saturating_mul(width))?;
        let (marks, values) = (Shared::new(marks.as_mut_ptr()), Shared::new(values.as_mut_ptr().cast::<u8>()));
        context.share(self.tasks.len(), &|thread, tasks| {
            let values = values.at(thread * width * context.element.size);
            let (mut spread, mut spread_row) = (Spread { marks: marks.at(thread * width), mark: 0, values }, None);
            for at in tasks.flat_map(|task| self.tasks[task].clone()) {
                let (pair, later) = (self.pair(at), self.pair((at + AHEAD).min(self.pairs.len() - 1)));
                // SAFETY: the rows are among their sides', and the thread has marks and values of its own.
                unsafe {
                    self.sides[1 - later.long_side].request::<()>(later.short);
                    if spread_row.replace((pair.long_side, pair.long)) != Some((pair.long_side, pair.long)) {
                        spread.mark += 1;
                        (context.kernels.spread)(&self.sides[pair.long_side], pair.long, &spread);
                    }
                }
                visit(&self.sides[1 - pair.long_side], pair, &spread);
            }
        })
    }
}
