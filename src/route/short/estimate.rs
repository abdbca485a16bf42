//! Which loop is the long one, which loops make an entry, and the work.

use super::square::Square;
use crate::kernel::micro::{PIECE_BYTES, PIECE_SIZES, slot_vectors};
use crate::kernel::{A, B, C, SimdKernels};
use crate::platform::LINE;
use crate::route::blocks::even_length;
use crate::route::choice::Context;
use crate::route::loops::{self, Dim};
use crate::route::problem::Problem;
use crate::route::work::{Cost, Traffic, Work, units};

/// The long loop fills at least so many groups, since a last group that is not full is moved element by element.
const FEWEST_GROUPS: usize = 2;
/// A group's slots may take this many times the first-level cache. Longer rows fill vectors by themselves.
const MOST_CACHES: usize = 2;
/// The most terms in an entry, which bounds the tables.
const MOST_TERMS: usize = 4096;
/// A task moves about so many bytes, which takes several microseconds.
const TASK_BYTES: usize = 128 << 10;

// The figures below are fitted to timings.
/// The share of a gathered element that moving one piece of one entry costs.
const PIECE: f64 = 0.85;
/// Writing a register to a slot, or reading one for the result, costs so many stores to the result.
const SLOT_ACCESS: f64 = 1.5;
/// The multiply-adds in whose time one term loads its two factors. Without `b` it takes half.
const TERM_MULTIPLIES: f64 = 4.2;
/// Starting a group, and each element of its result, costs this share of a register tile.
const GROUP_START: f64 = 2.0;
const OUTPUT_START: f64 = 0.2;

pub(crate) struct ShortRows {
    pub(super) long: Dim,
    /// The loops of one entry.
    pub(super) inner: Vec<Dim>,
    /// The other loops, which the result has.
    pub(super) outer: Vec<Dim>,
    /// The entries in one call of the kernel, which are whole groups.
    pub(super) entries: usize,
    /// A faster way for runs that overwrite the result, if the entries have one.
    pub(super) square: Option<Square>,
}

/// An entry's elements in one tensor.
fn elements(inner: &[Dim], side: usize) -> usize {
    inner.iter().filter(|dim| dim.stride[side] != 0).fold(1, |count, dim| count.saturating_mul(dim.len))
}

/// The slots of an entry in all three tensors.
fn slots(inner: &[Dim]) -> usize {
    [A, B, C].iter().fold(0, |slots, &side| slots.saturating_add(elements(inner, side)))
}

/// The pieces that cover a row of `len` neighbouring elements: the first element of each, and the logarithm of its
/// length. The last piece may overlap the one before it.
pub(super) fn pieces(len: usize, size: usize) -> impl Iterator<Item = (usize, usize)> {
    let widest = len.min(PIECE_BYTES / size).ilog2().min(PIECE_SIZES as u32 - 1) as usize;
    let last = Some(len % (1 << widest)).filter(|&rest| rest > 0).map(usize::next_power_of_two);
    let whole = (0..len >> widest).map(move |at| (at << widest, widest));
    whole.chain(last.map(|last| (len - last, last.ilog2() as usize)))
}

impl ShortRows {
    /// The entries in a group.
    pub(super) fn group(simd: &SimdKernels) -> usize {
        slot_vectors(simd.width()) * simd.lanes
    }

    /// The length of an entry's rows in one tensor. It is 1 where the entries themselves are neighbours.
    pub(super) fn row(&self, side: usize, size: usize) -> usize {
        if self.long.stride[side] == size as isize { 1 } else { loops::stretch(&[&self.inner], side, size) }
    }

    /// `None` unless one loop is long, an entry is small, and some tensor's entries are not neighbours.
    pub(super) fn new(problem: &Problem, simd: &SimdKernels, context: &Context) -> Option<(ShortRows, Work)> {
        let (at, &long) = problem.dims.iter().enumerate().max_by_key(|(_, dim)| dim.len)?;
        let is_spread = long.stride.iter().any(|&stride| stride != 0 && stride != simd.size as isize);
        (is_spread && long.len >= FEWEST_GROUPS * ShortRows::group(simd)).then_some(())?;

        let room = (MOST_CACHES * context.caches.first).min(context.panel_bytes) / (ShortRows::group(simd) * simd.size);
        let fits = |inner: &[Dim]| slots(inner) <= room && loops::count(inner) <= MOST_TERMS;
        let is_inside = |dim: &Dim, side: usize| (1..long.stride[side].abs()).contains(&dim.stride[side].abs());
        let others = problem.dims.iter().enumerate().filter(|&(other, _)| other != at).map(|(_, &dim)| dim);
        let (mut inner, mut outer): (Vec<Dim>, Vec<Dim>) =
            others.partition(|dim| dim.stride[C] == 0 || [A, B, C].iter().any(|&side| is_inside(dim, side)));
        fits(&inner).then_some(())?;
        // Taking in a loop that an input lacks saves moving that input again.
        outer.retain(|&dim| {
            inner.push(dim);
            let stays = problem.unary || (dim.stride[A] != 0 && dim.stride[B] != 0) || !fits(&inner);
            inner.truncate(inner.len() - usize::from(stays));
            stays
        });

        let (group, threads) = (ShortRows::group(simd), context.threads.count());
        let most = TASK_BYTES / simd.size / slots(&inner);
        let parts = if long.stride[C] == 0 || loops::count(&outer) >= threads { 1 } else { threads };
        let entries = even_length(long.len, most, parts, group).next_multiple_of(group);
        let square = (long.stride[C] != 0 && !problem.unary).then(|| Square::of(&inner, &context.kernels)).flatten();
        let rows = ShortRows { long, inner, outer, entries, square };
        let work = rows.work(problem, simd, context).shared(rows.tasks(), threads);
        Some((rows, work))
    }

    /// The tasks that the long loop is cut into. One thread takes the whole of a sum.
    pub(super) fn parts(&self) -> usize {
        if self.long.stride[C] == 0 { 1 } else { self.long.len.div_ceil(self.entries) }
    }

    pub(super) fn tasks(&self) -> usize {
        loops::count(&self.outer).saturating_mul(self.parts())
    }

    /// The work of one pass along the long loop through the buffer, without that of memory.
    fn buffered_work(&self, problem: &Problem, simd: &SimdKernels, context: &Context) -> Work {
        let (ShortRows { long, inner, .. }, group) = (self, ShortRows::group(simd));
        let (vectors, outputs) = ((group / simd.lanes) as f64, elements(inner, C) as f64);
        let mut each = Work::of(Cost::Tiles, GROUP_START + OUTPUT_START * outputs);
        let term = if problem.unary { TERM_MULTIPLIES / 2.0 } else { TERM_MULTIPLIES };
        each[Cost::LaneMultiplies] = vectors * loops::count(inner) as f64 * term * units(simd.width());
        // A summed result's slots are read too.
        each[Cost::Stores] = SLOT_ACCESS * vectors * outputs * if long.stride[C] == 0 { 2.0 } else { 1.0 };
        for side in [A, B, C].into_iter().filter(|&side| long.stride[side] != 0) {
            let (elements, row) = (elements(inner, side), self.row(side, simd.size));
            each[Cost::Stores] += SLOT_ACCESS * vectors * elements as f64;
            if long.stride[side] != simd.size as isize {
                each[Cost::Gathers] += PIECE * (group * elements / row * pieces(row, simd.size).count()) as f64;
            }
        }
        let buffer_bytes = slots(inner) * group * simd.size;
        if buffer_bytes > context.caches.first {
            each[Cost::Lines] = (2 * buffer_bytes / LINE) as f64;
        }

        let (calls, rest) = (long.len.div_ceil(self.entries) as f64, long.len % group > 0);
        let mut work = each.times(long.len.div_ceil(group) as f64);
        work[Cost::Gathers] += (usize::from(rest) * group * slots(inner)) as f64;
        if long.stride[C] == 0 {
            work[Cost::Scalars] = (calls + f64::from(u8::from(rest))) * outputs * group as f64;
        }
        work
    }

    fn work(&self, problem: &Problem, simd: &SimdKernels, context: &Context) -> Work {
        let ShortRows { long, inner, outer, .. } = self;
        let mut work = match &self.square {
            Some(square) => square.work().times(long.len as f64),
            None => self.buffered_work(problem, simd, context),
        };
        work[Cost::Calls] = long.len.div_ceil(self.entries) as f64;
        let (mut work, traffic) =
            (work.times(loops::count(outer) as f64), Traffic { problem, caches: &context.caches });
        let block = [&inner[..], std::slice::from_ref(long)];
        for side in [A, B] {
            let passes = outer.iter().filter(|dim| dim.stride[side] == 0).map(|dim| dim.len as f64).product();
            work += traffic.passes(side, &block, passes);
        }
        work += traffic.writes(&block, 1.0);
        work
    }
}
