//! The slots of an entry, and the loop over tasks.

use std::ops::Range;

use super::estimate::{ShortRows, pieces};
use crate::kernel::micro::{Move, Scale, ShortCall, Spread, SumBlock, SumCall};
use crate::kernel::{A, B, C, Inputs, Offsets, Pointers, SimdKernels, TermOffsets, advance};
use crate::platform::{Team, is_interrupted, share};
use crate::route::blocks::{BlockSizes, Blocks, divide};
use crate::route::choice::Context;
use crate::route::loops::{self, Dim};
use crate::route::operation::{CAPACITY, Operation, Scratch};
use crate::route::problem::Problem;

/// A tensor is requested at least so many bytes ahead, which covers the latency of memory.
const AHEAD: usize = 2048;

/// Where the long loop is summed: how the lanes of the result's slots are added up. Each block's total takes one lane of
/// a second set of such slots, whose lanes are added up in their turn. So few roundings follow each other.
struct LaneSums {
    kernel: unsafe fn(&SumCall),
    /// From the result's slots to the second set.
    totals: usize,
    /// From each slot to itself, and to its element of `c`.
    to_totals: Vec<Offsets>,
    to_result: Vec<Offsets>,
    lanes: Vec<TermOffsets>,
}

impl LaneSums {
    /// # Safety
    /// With the offsets in `outputs`, `from` must be slots with so many written lanes, and `to` writable elements.
    unsafe fn add(&self, from: *mut u8, lanes: usize, outputs: &[Offsets], to: *mut u8, scale: Scale) {
        (self.kernel)(&SumCall {
            at: Pointers([from, from, to]),
            outputs,
            blocks: 1,
            first: SumBlock { start: [0; 3], runs: &self.lanes[..lanes], run_length: 1 },
            later: &|_| None,
            unary: true,
            conjugate: Inputs::default(),
            scale,
        })
    }
}

pub(super) struct ShortTables {
    rows: ShortRows,
    simd: &'static SimdKernels,
    outer: Blocks,
    spreads: [Spread; 3],
    outputs: Vec<Offsets>,
    depth: Vec<TermOffsets>,
    lane_sums: Option<LaneSums>,
    buffer_bytes: usize,
    unary: bool,
    conjugate: Inputs<bool>,
}

/// The moves of one tensor's entry to the slots from `first` on. `slotted` are the entry's loops, with strides in slots.
fn moves(rows: &ShortRows, slotted: &[Dim], side: usize, first: usize) -> Vec<Move> {
    let both = |(dim, slots): (&Dim, &Dim)| Dim { len: dim.len, stride: [dim.stride[side], slots.stride[side], 0] };
    let dims: Vec<Dim> = rows.inner.iter().zip(slotted).map(both).filter(|dim| dim.stride[A] != 0).collect();
    let offsets = loops::offsets(&loops::sorted(&dims, B));
    offsets.iter().map(|at| Move { from: at[A], to: at[B] + first as isize }).collect()
}

/// Gives one tensor the strides of dense slots, which start with its contiguous rows. Returns their bytes.
fn make_slots(dims: &mut [Dim], side: usize, size: usize, slot_bytes: usize) -> usize {
    let (mut left, mut row, mut bytes) = (Vec::from_iter(0..dims.len()), size, slot_bytes);
    left.retain(|&at| dims[at].stride[side] != 0);
    while !left.is_empty() {
        let next = left.iter().position(|&at| dims[at].stride[side] == row as isize);
        let dim = &mut dims[left.remove(next.unwrap_or(0))];
        row = if next.is_some() { row * dim.len } else { 0 };
        (dim.stride[side], bytes) = (bytes as isize, bytes * dim.len);
    }
    bytes
}

impl ShortTables {
    pub fn new(rows: ShortRows, problem: &Problem, context: &Context) -> ShortTables {
        let (simd, mut slotted) = (context.simd(), rows.inner.clone());
        let (group, size, slot_bytes) = (ShortRows::group(simd), simd.size, ShortRows::group(simd) * simd.size);
        let (mut firsts, mut buffer_bytes) = ([0; 3], 0);
        for side in [A, B, C] {
            firsts[side] = buffer_bytes;
            buffer_bytes += make_slots(&mut slotted, side, size, slot_bytes);
        }
        let spread = |side: usize| {
            let (moves, stride) = (moves(&rows, &slotted, side, firsts[side]), rows.long.stride[side]);
            let is_dense = stride > 0 && (stride as usize == size || stride as usize <= moves.len() * size);
            let ahead = if is_dense { AHEAD.next_multiple_of(group * stride as usize) as isize } else { 0 };
            let mut spread = Spread { stride, ahead, ..Spread::default() };
            for row in moves.chunks(rows.row(side, size)).filter(|_| side != B || !problem.unary) {
                pieces(row.len(), size).for_each(|(first, width)| spread.pieces[width].push(row[first]));
            }
            spread
        };
        let lane_sums = (rows.long.stride[C] == 0).then(|| {
            let slots = moves(&rows, &slotted, C, firsts[C]);
            LaneSums {
                kernel: context.kernels.scalar,
                totals: buffer_bytes - firsts[C],
                to_totals: slots.iter().map(|slot| [slot.to, 0, slot.to]).collect(),
                to_result: slots.iter().map(|slot| [slot.to, 0, slot.from]).collect(),
                lanes: loops::terms(&[Dim { len: group, stride: [size as isize, 0, 0] }]),
            }
        });
        let (depth, outputs): (Vec<Dim>, Vec<Dim>) = slotted.iter().partition(|dim| dim.stride[C] == 0);
        let firsts = firsts.map(|first| first as isize);
        ShortTables {
            simd,
            outer: BlockSizes::new(&rows.outer, C).blocks(),
            spreads: [A, B, C].map(spread),
            outputs: loops::offsets(&outputs).iter().map(|&at| advance(firsts, 1, at)).collect(),
            depth: loops::terms(&depth),
            lane_sums,
            buffer_bytes,
            unary: problem.unary,
            conjugate: problem.conjugate,
            rows,
        }
    }

    /// # Safety
    /// `at` must be the start of the long loop, which has these entries, and `buffer` this thread's own.
    #[inline(always)]
    unsafe fn compute(&self, at: Pointers, entries: Range<usize>, scale: Scale, buffer: *mut u8) {
        let at = at.offset(advance([0; 3], entries.start, self.rows.long.stride));
        if let Some(square) = self.rows.square.as_ref().filter(|_| scale.overwrites()) {
            let ahead = self.spreads.each_ref().map(|spread| spread.ahead);
            return square.run(at, entries.len(), self.rows.long.stride, ahead);
        }
        (self.simd.short)(&ShortCall {
            at,
            entries: entries.len(),
            spreads: &self.spreads,
            buffer,
            outputs: &self.outputs,
            depth: &self.depth,
            unary: self.unary,
            conjugate: self.conjugate,
            scale,
            finish: self.simd.finish,
            is_summed: self.lane_sums.is_some(),
        })
    }

    /// Sums the long loop, block by block. A last group that is not full is a block of its own, since only some of its
    /// lanes count.
    ///
    /// # Safety
    /// As for [`ShortTables::compute`].
    unsafe fn sum(&self, sums: &LaneSums, at: Pointers, scale: Scale, buffer: *mut u8) {
        let (len, group, totals) = (self.rows.long.len, sums.lanes.len(), buffer.add(sums.totals));
        let (mut first, mut block) = (0, 0);
        while first < len && !is_interrupted() {
            let (left, lane) = (len - first, block % group);
            let entries = if left < group { left } else { self.rows.entries.min(left) / group * group };
            self.compute(at, first..first + entries, scale, buffer);
            sums.add(buffer, entries.min(group), &sums.to_totals, totals.add(lane * self.simd.size), Scale::OVERWRITE);
            if entries == left || lane + 1 == group {
                sums.add(totals, lane + 1, &sums.to_result, at.0[C], scale.for_block(block / group));
            }
            (first, block) = (first + entries, block + 1);
        }
    }
}

impl Operation for ShortTables {
    fn scratch_bytes(&self) -> usize {
        self.buffer_bytes + self.lane_sums.as_ref().map_or(0, |sums| sums.totals)
    }

    fn table_bytes(&self) -> usize {
        let pieces = self.spreads.iter().flat_map(|spread| &spread.pieces).map(|pieces| size_of_val(&pieces[..]));
        let sums =
            self.lane_sums.iter().map(|sums| 2 * size_of_val(&sums.to_result[..]) + size_of_val(&sums.lanes[..]));
        CAPACITY * (pieces.chain(sums).sum::<usize>() + size_of_val(&self.outputs[..]) + size_of_val(&self.depth[..]))
    }

    fn terms(&self) -> f64 {
        self.outer.count as f64 * self.rows.long.len as f64 * (self.outputs.len() * self.depth.len()) as f64
    }

    unsafe fn run(&self, at: Pointers, scale: Scale, scratch: Scratch, team: Option<&mut Team>) {
        let (ShortRows { long, entries, .. }, parts) = (&self.rows, self.rows.parts());
        share(team, self.rows.tasks(), |thread, tasks| {
            for task in tasks {
                let (outer, part) = divide(task, parts);
                let (at, buffer) = (at.offset(self.outer.locate(outer).at), scratch.of(thread).start);
                match &self.lane_sums {
                    Some(sums) => self.sum(sums, at, scale, buffer),
                    None => self.compute(at, part * entries..long.len.min((part + 1) * entries), scale, buffer),
                }
            }
        })
    }
}
