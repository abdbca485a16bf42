//! One sparse tensor times any dense ones, in one pass over its entries.
//!
//! Each entry's indices pick a part of every dense factor, and of the result. Those parts make a small dense contraction, whose
//! innermost loop runs along *rows* of neighbouring elements. No product of only some of the factors is ever stored.
//!
//! A sparse result is a dense one too: along one more axis, which numbers the entries or the groups of them.
//!
//! `loops` lays out the dense loops, `tasks` shares the entries among the threads, and `worker` runs a task.

mod loops;
mod tasks;
mod worker;

use loops::Loops;

use super::context::{Outcome, SparseContext};
use super::keys::Groups;
use super::sorting::SEARCH_ENTRIES;
use super::tensor::{Dense, ENTRY, KEY, Sparse};
use crate::array::sparse::{Axis, Pattern};

/// The most dense factors in one step. Each is one more stream of reads.
pub(crate) const MOST_FACTORS: usize = 16;

/// Multiplies the tensor by the factors, and sums all labels that are not kept. The result has the sparse ones first, in
/// the order of `kept`. No factor may have a label twice.
pub(crate) fn to_dense(
    context: SparseContext,
    base: &Sparse,
    factors: &[Dense],
    kept: &[usize],
) -> Outcome<Dense<'static>> {
    let mut pattern = base.pattern.borrowed();
    pattern.axes.push(Axis::counted(ENTRY, pattern.len));
    tasks::run(context, Loops::new(context, &pattern, &base.values, factors, kept)?)
}

/// The same with a result that is sparse along those kept labels that the tensor is sparse along.
pub(crate) fn to_sparse<'a>(
    context: SparseContext,
    mut base: Sparse<'a>,
    factors: &[Dense],
    kept: &[usize],
) -> Outcome<Sparse<'a>> {
    let (sparse, dense): (Vec<usize>, Vec<usize>) = kept.iter().partition(|&&label| base.pattern.has(label));
    if sparse.len() == base.pattern.axes.len() {
        let values = to_dense(context, &base, factors, &[&[ENTRY], &dense[..]].concat())?;
        // That pass has checked the indices.
        return Ok(Sparse { pattern: Pattern { is_checked: true, ..base.pattern }, values, ..base });
    }
    let groups = Groups::new(context, &mut base, &sparse)?;
    add_groups(context, &base, factors, groups, &sparse, &dense)
}

/// Replaces zeros by how many of some entries, which ascend along an axis, lie below each index from `first` on. All
/// bisect in step, so that no load waits for another.
fn count_below_each(axis: &Axis, entries: &[u32], first: usize, counts: &mut [u32]) {
    let (pointers, mut left) = (axis.pointers(), entries.len());
    while left > 0 {
        let half = left / 2;
        for (count, index) in counts.iter_mut().zip(first..) {
            let entry = entries[*count as usize + half] as usize;
            let is_below = pointers.map_or_else(|| axis.get(entry) < index, |pointers| entry < pointers.get(index));
            *count += std::hint::select_unpredictable(is_below, (left - half) as u32, 0);
        }
        left = half;
    }
}

/// [`to_sparse`] for a checked tensor, with an entry for each group of its entries. Those must agree along the `sparse` labels.
pub(super) fn add_groups(
    context: SparseContext,
    base: &Sparse,
    factors: &[Dense],
    groups: Groups,
    sparse: &[usize],
    dense: &[usize],
) -> Outcome<Sparse<'static>> {
    let (len, count) = (base.pattern.len, groups.count());
    let sorted_firsts = |_: &Vec<u32>| {
        context.list(count, &|first, piece| {
            piece.iter_mut().zip(&groups.starts[first..]).for_each(|(entry, &start)| *entry = groups.entry(start))
        })
    };
    let firsts = groups.order.as_ref().map(sorted_firsts).transpose()?;
    let firsts = firsts.as_deref().unwrap_or(&groups.starts[..count]);
    let pick = |&label: &usize| {
        let (axis, output) = (base.pattern.axis(label), context.for_output());
        // The entries of groups that are in order ascend along the first label.
        let is_compressed = groups.order.is_none() && label == sparse[0] && axis.size < count / SEARCH_ENTRIES;
        if !is_compressed {
            return output.picked_axis(axis, len, firsts);
        }
        let pointers = output.list(axis.size + 1, &|first, piece| count_below_each(axis, firsts, first, piece));
        Ok(Axis::compressed(label, pointers?))
    };
    let new_axes = sparse.iter().map(pick).collect::<Outcome<_>>()?;

    let read = base.pattern.axes.iter().filter(|axis| factors.iter().any(|factor| factor.labels.contains(&axis.label)));
    let mut axes: Vec<Axis> = match &groups.order {
        None => read.map(Axis::borrowed).collect(),
        Some(order) => read.map(|axis| context.picked_axis(axis, len, order)).collect::<Outcome<_>>()?,
    };
    axes.push(groups.order.map_or(Axis::counted(ENTRY, len), |order| Axis::listed(ENTRY, len, order)));
    axes.push(Axis::compressed(KEY, groups.starts));
    let (pattern, kept) = (Pattern::checked(len, axes), [&[KEY], dense].concat());
    let mut values = tasks::run(context, Loops::new(context, &pattern, &base.values, factors, &kept)?)?;
    values.labels[0] = ENTRY;
    Ok(Sparse { pattern: Pattern::checked(count, new_axes), values, is_merged: true })
}
