//! Multiplies some entries of a sparse tensor by the dense elements that their coordinates pick, and adds them up.
//!
//! # Safety
//! Every `unsafe fn` here needs a [`Batch`] whose addresses are as its fields say, for elements of type `T`.

use std::ops::Range;

use crate::kernel::element::Element;
use crate::kernel::prefetch::request;
use crate::platform::LINE;

/// A part of a row is requested so many entries before it is used, which covers most of the wait for memory.
const AHEAD: usize = 12;
/// The registers that hold a part of a row. With as many for its sum, all fit in any instruction set's.
const REGISTERS: usize = 4;
/// The sums that are computed side by side, which hides the latency of addition.
const TOGETHER: usize = 4;
/// With fewer terms, one sum is quicker: the processor overlaps it with the next.
const FEWEST_TOGETHER: usize = 16;

/// An element, or the start of a row of neighbouring elements, for each entry.
#[derive(Clone, Copy)]
pub(crate) struct Gathered {
    pub start: *const u8,
    /// For each entry, the elements from `start` on. They wrap around to stand for negative numbers.
    pub offsets: *const u64,
}

impl Gathered {
    #[inline(always)]
    unsafe fn at<T>(self, entry: usize) -> *const T {
        self.start.cast::<T>().wrapping_add(*self.offsets.add(entry) as usize)
    }
}

/// Neighbouring entries that are added to the same place. They start where the stretch before ends.
#[derive(Clone, Copy, Default)]
pub(crate) struct Stretch {
    pub end: usize,
    /// The place, in elements from the batch's target.
    pub offset: usize,
}

pub(crate) struct Batch<'a> {
    pub len: usize,
    /// A factor for each entry, or null for none.
    pub weights: *const u8,
    /// The factors of which an entry takes one element.
    pub scalars: &'a [Gathered],
    /// The factors of which it takes a row of `row_len` elements.
    pub rows: &'a [Gathered],
    pub row_len: usize,
    /// Whether the product of the rows is added to a row of the target. If not, it is summed.
    pub keeps_rows: bool,
    /// They cover the entries. Nothing else may use their places meanwhile.
    pub stretches: &'a [Stretch],
    /// Unless rows are kept there may be no stretches. Each entry is then added to a place of its own, which this lists.
    pub places: *const u64,
    pub target: *mut u8,
    /// Room for an element for each entry.
    pub scratch: *mut u8,
}

#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx2")]
pub(super) unsafe fn add_with_avx2<T: Element, const LANES: usize>(batch: &Batch) {
    add::<T, LANES>(batch)
}

/// Adds each entry's product of all the batch's factors to its place.
#[inline(always)]
pub(super) unsafe fn add<T: Element, const LANES: usize>(batch: &Batch) {
    let (scalars, last) = match batch.scalars.split_last() {
        Some((&last, others)) if batch.rows.is_empty() && !(others.is_empty() && batch.weights.is_null()) => {
            (others, Some(last))
        }
        _ => (batch.scalars, None),
    };
    let mut weights = weigh::<T>(batch, scalars);
    if let Some(last) = last {
        return add_terms(batch, |entry| *weights.add(entry) * *last.at::<T>(entry));
    } else if batch.keeps_rows {
        return add_rows::<T, LANES>(batch, weights);
    } else if !batch.rows.is_empty() {
        for entry in 0..batch.len {
            batch.scratch.cast::<T>().add(entry).write(*weights.add(entry) * row_sum::<T, LANES>(batch, entry));
        }
        weights = batch.scratch.cast();
    }
    add_terms(batch, |entry| *weights.add(entry))
}

/// The batch's weights times some of its scalars.
#[inline(always)]
unsafe fn weigh<T: Element>(batch: &Batch, scalars: &[Gathered]) -> *const T {
    let (mut weights, scratch) = (batch.weights.cast::<T>(), batch.scratch.cast::<T>());
    for scalar in scalars {
        for entry in 0..batch.len {
            let factor = *scalar.at::<T>(entry);
            scratch.add(entry).write(if weights.is_null() { factor } else { *weights.add(entry) * factor });
        }
        weights = scratch;
    }
    if weights.is_null() {
        (0..batch.len).for_each(|entry| scratch.add(entry).write(T::one()));
        return scratch;
    }
    weights
}

#[inline(always)]
unsafe fn add_terms<T: Element>(batch: &Batch, term: impl Fn(usize) -> T) {
    let (mut start, target) = (0, batch.target.cast::<T>());
    if batch.stretches.is_empty() {
        let places = Gathered { start: batch.target, offsets: batch.places };
        for entry in 0..batch.len {
            *places.at::<T>(entry).cast_mut() = *places.at::<T>(entry) + term(entry);
        }
    }
    for &Stretch { end, offset } in batch.stretches {
        let (place, sum) = (target.wrapping_add(offset), sum_of(start..end, |entry| Some(term(entry))));
        (*place, start) = (*place + sum.unwrap_or(T::zero()), end);
    }
}

/// The sum of a term for each entry, unless one is `None`.
#[inline(always)]
pub(super) fn sum_of<T: Element>(entries: Range<usize>, term: impl Fn(usize) -> Option<T>) -> Option<T> {
    let (Range { start: mut entry, end }, mut sum) = (entries, T::zero());
    if entry + FEWEST_TOGETHER <= end {
        let mut sums = [T::zero(); TOGETHER];
        while entry + TOGETHER <= end {
            for at in 0..TOGETHER {
                sums[at] = sums[at] + term(entry + at)?;
            }
            entry += TOGETHER;
        }
        sum = total(sums);
    }
    while entry < end {
        (sum, entry) = (sum + term(entry)?, entry + 1);
    }
    Some(sum)
}

/// The sum by halves of a power of two of numbers.
#[inline(always)]
fn total<T: Element, const N: usize>(mut numbers: [T; N]) -> T {
    let mut half = N / 2;
    while half > 0 {
        for at in 0..half {
            numbers[at] = numbers[at] + numbers[at + half];
        }
        half /= 2;
    }
    numbers[0]
}

/// Asks for every cache line of a part of a row.
#[inline(always)]
fn request_part<Part>(part: *const Part) {
    for line in 0..size_of::<Part>().div_ceil(LINE) {
        request::<1>(part.cast::<u8>().wrapping_add(line * LINE));
    }
    request::<1>(part.wrapping_add(1).cast::<u8>().wrapping_sub(1));
}

/// The product of an entry's rows, at `COUNT` times `LANES` elements from `first` on.
#[inline(always)]
unsafe fn product<T: Element, const LANES: usize, const COUNT: usize>(
    rows: &[Gathered],
    len: usize,
    entry: usize,
    first: usize,
) -> [[T; LANES]; COUNT] {
    let part = |row: &Gathered, entry: usize| row.at::<T>(entry).add(first).cast::<[[T; LANES]; COUNT]>();
    let read = |row: &Gathered| {
        request_part(part(row, (entry + AHEAD).min(len - 1)));
        *part(row, entry)
    };
    let mut product = read(rows.get_unchecked(0));
    for row in rows.get_unchecked(1..) {
        product = lanewise(product, read(row), |a, b| a * b);
    }
    product
}

#[inline(always)]
fn lanewise<T: Copy, const LANES: usize, const COUNT: usize>(
    mut left: [[T; LANES]; COUNT],
    right: [[T; LANES]; COUNT],
    operation: impl Fn(T, T) -> T,
) -> [[T; LANES]; COUNT] {
    for register in 0..COUNT {
        for lane in 0..LANES {
            left[register][lane] = operation(left[register][lane], right[register][lane]);
        }
    }
    left
}

/// The sum along the product of an entry's rows.
#[inline(always)]
unsafe fn row_sum<T: Element, const LANES: usize>(batch: &Batch, entry: usize) -> T {
    let (&Batch { rows, len, row_len, .. }, mut first, mut sum) = (batch, 0, T::zero());
    if row_len >= LANES {
        let (mut sums, add) = ([[T::zero(); LANES]; REGISTERS], |a, b| a + b);
        while first + REGISTERS * LANES <= row_len {
            (sums, first) = (lanewise(sums, product(rows, len, entry, first), add), first + REGISTERS * LANES);
        }
        let mut sums = sums[1..].iter().fold([sums[0]], |sums, &more| lanewise(sums, [more], add));
        while first + LANES <= row_len {
            (sums, first) = (lanewise(sums, product(rows, len, entry, first), add), first + LANES);
        }
        sum = total(sums[0]);
    }
    while first < row_len {
        (sum, first) = (sum + product::<T, 1, 1>(rows, len, entry, first)[0][0], first + 1);
    }
    sum
}

#[inline(always)]
unsafe fn add_rows<T: Element, const LANES: usize>(batch: &Batch, weights: *const T) {
    let mut start = 0;
    for stretch in 0..batch.stretches.len() {
        let first = add_parts::<T, LANES, REGISTERS>(batch, weights, start, stretch, 0);
        let first = add_parts::<T, LANES, 2>(batch, weights, start, stretch, first);
        let first = add_parts::<T, LANES, 1>(batch, weights, start, stretch, first);
        add_parts::<T, 1, 1>(batch, weights, start, stretch, first);
        start = batch.stretches[stretch].end;
    }
}

/// Adds whole parts of `COUNT` registers of the rows of a stretch, from the element `first` on. Returns where they end.
#[inline(always)]
unsafe fn add_parts<T: Element, const LANES: usize, const COUNT: usize>(
    batch: &Batch,
    weights: *const T,
    start: usize,
    stretch: usize,
    mut first: usize,
) -> usize {
    let (&Batch { rows, len, row_len, stretches, .. }, target) = (batch, batch.target.cast::<T>());
    let (own, later) = (stretches[stretch], stretches[(stretch + AHEAD).min(stretches.len() - 1)]);
    while first + COUNT * LANES <= row_len {
        let place = |stretch: Stretch| target.wrapping_add(stretch.offset + first).cast::<[[T; LANES]; COUNT]>();
        request_part(place(later));
        let mut sums = [[T::zero(); LANES]; COUNT];
        for entry in start..own.end {
            let weight = *weights.add(entry);
            sums = lanewise(sums, product(rows, len, entry, first), |sum, term| sum + weight * term);
        }
        *place(own) = lanewise(*place(own), sums, |old, sum| old + sum);
        first += COUNT * LANES;
    }
    first
}
