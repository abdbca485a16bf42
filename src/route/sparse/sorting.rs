//! Stable counting and radix sorts of entries, on the team.

use super::context::{Outcome, PIECE, SparseContext};
use super::lists::Shared;
use crate::array::sparse::{Axis, Indices};
use crate::platform::is_interrupted;

/// The most bits that a pass of the radix sort takes. The ends of that many buckets stay in the first cache.
const DIGIT_BITS: u32 = 11;
/// A binary search takes as long as counting so many entries.
pub(super) const SEARCH_ENTRIES: usize = 64;

/// Sorts items by their buckets, and returns where each bucket starts, and then `len`. `place` is given each item's old
/// and new position.
fn distribute(
    context: SparseContext,
    len: usize,
    buckets: usize,
    bucket_of: impl Fn(usize) -> usize + Sync,
    place: Option<impl Fn(usize, usize) + Sync>,
) -> Outcome<Vec<u32>> {
    // Each part has a count for every bucket, so it must have more items than that.
    let parts = context.with_threads_for(len / buckets.max(PIECE), buckets.saturating_mul(4)).threads;
    let (mut starts, mut counts) = (context.zeros(buckets + 1)?, context.for_scratch().zeros::<u32>(parts * buckets)?);
    let part_len = len.div_ceil(parts);
    let each_piece = |counts: &mut [u32], visit: &(dyn Fn(&mut [u32], std::ops::Range<usize>) + Sync)| {
        let counts = Shared::new(counts.as_mut_ptr());
        context.share(parts, &|_, tasks| {
            for part in tasks {
                // SAFETY: each part has counts of its own.
                let own = unsafe { std::slice::from_raw_parts_mut(counts.at(part * buckets), buckets) };
                let end = len.min((part + 1) * part_len);
                for first in (part * part_len..end).step_by(PIECE).take_while(|_| !is_interrupted()) {
                    visit(own, first..end.min(first + PIECE));
                }
            }
        })
    };
    each_piece(&mut counts, &|counts, items| items.for_each(|item| counts[bucket_of(item)] += 1))?;
    let mut total = 0;
    for bucket in 0..buckets {
        for part in 0..parts {
            total += std::mem::replace(&mut counts[part * buckets + bucket], total);
        }
        starts[bucket + 1] = total;
    }
    if let Some(place) = place {
        each_piece(&mut counts, &|nexts, items| {
            for item in items {
                let next = &mut nexts[bucket_of(item)];
                place(item, *next as usize);
                *next += 1;
            }
        })?;
    }
    Ok(starts)
}

/// A tensor's entries in the order of their indices along one axis.
pub(super) struct Buckets<'a> {
    /// For each index where its entries start, and then their number.
    pub starts: Indices<'a>,
    /// The entries in that order. `None` if they are in it already.
    pub order: Option<Vec<u32>>,
}

impl<'a> Buckets<'a> {
    /// The axis has `len` entries, which have been checked.
    pub fn new(context: SparseContext, axis: &'a Axis, len: usize) -> Outcome<Self> {
        if let Some(pointers) = axis.pointers() {
            return Ok(Buckets { starts: pointers.borrowed(), order: None });
        }
        let (starts, order) = Buckets::sort(context, axis, len)?;
        Ok(Buckets { starts: starts.into(), order })
    }

    /// The same as new lists. Only the starts are allocated as `context` says.
    pub fn sort(context: SparseContext, axis: &Axis, len: usize) -> Outcome<(Vec<u32>, Option<Vec<u32>>)> {
        let scratch = context.for_scratch();
        let indices = scratch.listed(axis, len)?;
        let is_sorted = context.ascend(&indices)?;
        if is_sorted && axis.size < len / SEARCH_ENTRIES {
            let search = |first: usize, piece: &mut [u32]| {
                piece.iter_mut().zip(first..).for_each(|(start, index)| *start = indices.count_below(index) as u32)
            };
            return Ok((context.list(axis.size + 1, &search)?, None));
        }
        let mut order = (!is_sorted).then(|| scratch.zeros::<u32>(len)).transpose()?;
        let sorted = order.as_mut().map(|order| Shared::new(order.as_mut_ptr()));
        // SAFETY: no two entries get the same position.
        let place = sorted.map(|sorted| move |entry: usize, to| unsafe { sorted.at(to).write(entry as u32) });
        Ok((distribute(context, len, axis.size, |entry| indices.get(entry), place)?, order))
    }
}

/// Sorts keys that are below `bound`. Returns the old position of each, or `None` if they were in order.
pub(super) fn sort_keys(context: SparseContext, keys: &mut Vec<u64>, bound: u64) -> Outcome<Option<Vec<u32>>> {
    if context.ascend(&Indices::of(keys))? {
        return Ok(None);
    }
    let (len, bits) = (keys.len(), u64::BITS - (bound - 1).leading_zeros());
    // Few keys take few buckets.
    let digit_bits = bits.div_ceil(bits.div_ceil(DIGIT_BITS.min(len.ilog2() + 1)));
    let mut order =
        context.list(len, &|first, piece| piece.iter_mut().zip(first as u32..).for_each(|(to, at)| *to = at))?;
    let (mut new_keys, mut new_order) = (context.zeros::<u64>(len)?, context.zeros::<u32>(len)?);
    for shift in (0..bits).step_by(digit_bits as usize) {
        let (to_keys, to_order) = (Shared::new(new_keys.as_mut_ptr()), Shared::new(new_order.as_mut_ptr()));
        let (old_keys, old_order, buckets) = (&keys[..], &order[..], 1 << digit_bits);
        // SAFETY: no two keys get the same position.
        let place = |from: usize, to| unsafe {
            to_keys.at(to).write(old_keys[from]);
            to_order.at(to).write(old_order[from]);
        };
        distribute(context, len, buckets, |at| (old_keys[at] >> shift) as usize & (buckets - 1), Some(place))?;
        std::mem::swap(keys, &mut new_keys);
        std::mem::swap(&mut order, &mut new_order);
    }
    Ok(Some(order))
}
