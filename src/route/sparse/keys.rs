//! One number for the indices that an entry has along several axes, or along one very long axis.
//!
//! So no step needs memory in proportion to an axis, and the dense size of a tensor may overflow.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use super::context::{Outcome, SparseContext, check_len};
use super::lists::{BATCH, Shared};
use super::sorting::sort_keys;
use super::tensor::{KEY, Sparse};
use crate::array::sparse::{Axis, Indices, MOST_ENTRIES, Pattern};

/// A list with a place for each index is made only if there are at most so many indices for each entry. Beyond that,
/// filling the list would take longer than sorting the entries.
const MOST_INDICES_PER_ENTRY: usize = 8;

/// A key for each entry of some patterns in turn. Keys are in the order of the indices that they stand for.
struct Keys {
    list: Vec<u64>,
    /// All keys are below it.
    bound: u64,
}

/// The combinations of indices along some labels. `None` if they are too many for a key.
fn places(pattern: &Pattern, labels: &[usize]) -> Option<u64> {
    labels.iter().try_fold(1u64, |places, &label| places.checked_mul(pattern.axis(label).size as u64))
}

/// Replaces zeros by the row-major positions along some labels of the entries from `first` on.
fn write_keys(pattern: &Pattern, labels: &[usize], first: usize, keys: &mut [u64]) {
    labels.iter().map(|&label| pattern.axis(label)).rfold(1, |factor, axis| {
        axis.write_keys(first, factor, factor > 1, keys);
        factor * axis.size as u64
    });
}

impl Keys {
    fn new(context: SparseContext, patterns: &[&Pattern], labels: &[usize]) -> Outcome<Keys> {
        let Some(bound) = places(patterns[0], labels) else {
            let (high, low) = labels.split_at(labels.len() / 2);
            let mut high = Keys::new(context, patterns, high)?.ranked(context)?;
            let low = Keys::new(context, patterns, low)?.ranked(context)?;
            high.list.iter_mut().zip(low.list).for_each(|(key, own)| *key = *key * low.bound + own);
            return Ok(Keys { list: high.list, bound: high.bound * low.bound });
        };
        let len = check_len(patterns.iter().fold(0, |len, pattern| pattern.len.saturating_add(len)))?;
        let list = context.list(len, &|mut first, mut rest: &mut [u64]| {
            for pattern in patterns {
                let own = rest.split_off_mut(..pattern.len.saturating_sub(first).min(rest.len())).unwrap_or_default();
                for (batch, first) in own.chunks_mut(BATCH).zip((first..).step_by(BATCH)) {
                    write_keys(pattern, labels, first, batch);
                }
                first = first.saturating_sub(pattern.len);
            }
        })?;
        Ok(Keys { list, bound })
    }

    fn grouped(&mut self, context: SparseContext) -> Outcome<Groups> {
        let (order, keys) = (sort_keys(context, &mut self.list, self.bound)?, &self.list[..]);
        let starts = context.positions(keys.len() + 1, |at| at == 0 || at == keys.len() || keys[at - 1] != keys[at])?;
        Ok(Groups { order, starts })
    }

    /// The keys numbered from 0, with no gaps.
    fn ranked(mut self, context: SparseContext) -> Outcome<Keys> {
        let (groups, keys) = (self.grouped(context)?, Shared::new(self.list.as_mut_ptr()));
        context.each_piece(groups.count(), &|ranks| {
            for rank in ranks {
                for at in groups.starts[rank]..groups.starts[rank + 1] {
                    // SAFETY: each entry is in one group.
                    unsafe { keys.at(groups.entry(at) as usize).write(rank as u64) };
                }
            }
        })?;
        Ok(Keys { list: self.list, bound: groups.count() as u64 })
    }
}

/// The entries that agree along some labels, in the order of those labels' indices.
pub(super) struct Groups {
    /// The entries, group by group. `None` if they are in that order already.
    pub order: Option<Vec<u32>>,
    /// Where each group starts, and then the number of entries.
    pub starts: Vec<u32>,
}

impl Groups {
    /// Checks the tensor's indices too.
    pub fn new(context: SparseContext, tensor: &mut Sparse, labels: &[usize]) -> Outcome<Groups> {
        if let Some(starts) = Groups::starts_if_sorted(context, &tensor.pattern, labels)? {
            tensor.pattern.is_checked = true;
            return Ok(Groups { order: None, starts });
        }
        tensor.check(context)?;
        Keys::new(context, &[&tensor.pattern], labels)?.grouped(context)
    }

    /// Most tensors are sorted, and need only this one pass. `None` unless this one is, and has all indices inside its axes.
    fn starts_if_sorted(context: SparseContext, pattern: &Pattern, labels: &[usize]) -> Outcome<Option<Vec<u32>>> {
        let fails = AtomicBool::new(places(pattern, labels).is_none());
        let starts = context.marked_positions(pattern.len + 1, &|first, marks| {
            // The first entry starts a group, and the last group ends where the entries do.
            marks.fill((!fails.load(Relaxed)).into());
            let entries = first.saturating_sub(1)..pattern.len.min(first + marks.len());
            if marks[0] == 1 && !entries.is_empty() {
                let keys = &mut [0; BATCH + 1][..entries.len()];
                write_keys(pattern, labels, entries.start, keys);
                let pairs = marks[entries.start + 1 - first..].iter_mut().zip(keys.iter().zip(&keys[1..]));
                pairs.for_each(|(mark, (before, key))| *mark = (before != key).into());
                if !Indices::of(keys).ascend(0..keys.len()) || !pattern.holds(entries) {
                    fails.store(true, Relaxed);
                }
            }
        })?;
        Ok(Some(starts).filter(|_| !fails.into_inner()))
    }

    pub fn count(&self) -> usize {
        self.starts.len() - 1
    }

    /// The entry at a position in the order of the groups.
    #[inline]
    pub fn entry(&self, at: u32) -> u32 {
        self.order.as_ref().map_or(at, |order| order[at as usize])
    }
}

/// For each of some checked patterns, one axis of modest size in place of those with these labels. Two entries have the same
/// index along it if they agree along all of those. It is the pattern's own if that will do, and otherwise has the label [`KEY`].
pub(super) fn number<'a>(context: SparseContext, patterns: &[&'a Pattern], labels: &[usize]) -> Outcome<Vec<Axis<'a>>> {
    let entries = patterns.iter().fold(1, |len, pattern| pattern.len.saturating_add(len));
    let most = entries.saturating_mul(MOST_INDICES_PER_ENTRY).min(MOST_ENTRIES);
    if let &[label] = labels {
        let (axes, size) = (patterns.iter().map(|pattern| pattern.axis(label)), patterns[0].axis(label).size);
        if size <= most || (size <= MOST_ENTRIES && axes.clone().any(|axis| axis.pointers().is_some())) {
            return Ok(axes.map(Axis::borrowed).collect());
        }
    }
    let keys = Keys::new(context, patterns, labels)?;
    let Keys { list, bound } = if keys.bound <= most as u64 { keys } else { keys.ranked(context)? };
    let (all, size, mut start) = (Indices::of(&list), bound as usize, 0);
    let own = |pattern: &&Pattern| {
        let indices =
            context.indices(pattern.len, size, &|first, batch| all.write_keys(start + first, 1, false, batch));
        start += pattern.len;
        Ok(Axis::listed(KEY, size, indices?))
    };
    patterns.iter().map(own).collect()
}

/// How [`number`] has numbered some labels of a pattern.
pub(super) struct Numbering<'a> {
    pub pattern: &'a Pattern<'a>,
    pub labels: &'a [usize],
    pub axis: &'a Axis<'a>,
}

impl Numbering<'_> {
    /// The context for a new tensor's axis of such numbers, which is a part of that tensor if it needs no decoding.
    pub fn context<'a>(&self, context: SparseContext<'a>) -> SparseContext<'a> {
        if self.axis.label == KEY { context.for_scratch() } else { context.for_output() }
    }

    /// The axes that a new tensor's axis of such numbers stands for. It has `len` entries.
    pub fn decoded(&self, context: SparseContext, new: Axis<'static>, len: usize) -> Outcome<Vec<Axis<'static>>> {
        if self.axis.label != KEY {
            return Ok(vec![new]);
        } else if self.labels.is_empty() {
            return Ok(Vec::new());
        }
        let (numbers, mut examples) = (context.listed(self.axis, self.pattern.len)?, context.zeros(self.axis.size)?);
        (0..self.pattern.len).for_each(|entry| examples[numbers.get(entry)] = entry as u32);
        let numbers = context.listed(&new, len)?;
        let entries = context.list(len, &|first, piece| {
            piece.iter_mut().zip(first..).for_each(|(example, entry)| *example = examples[numbers.get(entry)])
        })?;
        let pick =
            |&label: &usize| context.for_output().picked_axis(self.pattern.axis(label), self.pattern.len, &entries);
        self.labels.iter().map(pick).collect()
    }
}
