//! Outputs without columns, which tiles suit badly: elementwise products, scalings and inner products. They go to the
//! stream, dot and scalar kernels, a product at a time.

use std::ops::Range;

use super::axes::parts_of_runs;
use super::step::{Block, Products};
use super::sum::Sum;
use super::tasks::Part;
use crate::kernel::micro::{Factor, LaneCall, Scale, Store, SumBlock, SumCall, Vector};
use crate::kernel::{A, B, C, Inputs, Offsets, Pointers, Prefetch, SimdKernels, TermOffsets, advance};
use crate::route::loops::{Dim, count, fuse};

/// The most entries in a table.
const MOST_LISTED: usize = 256;
/// The most neighbouring elements or terms that a kernel takes at a time, which keeps a call near a millisecond.
const LONGEST_RUN: usize = 2048;
/// The stream kernel is quickest on runs of so many registers.
const REGISTERS_TOGETHER: usize = 4;
/// Threads take whole such runs if there are so many. Fewer elements are dealt out one by one, or most threads would idle.
const FEWEST_UNITS: usize = 4;

#[derive(Default)]
pub(super) struct Elementwise {
    kept: Vec<Dim>,
    summed: Vec<Dim>,
    vectors: Vec<Vector>,
    outputs: Vec<Offsets>,
    terms: Vec<TermOffsets>,
}

/// One product, and how it reaches its block.
pub(super) struct Call<'a> {
    pub blocks: [Block<'a>; 3],
    pub part: Part,
    pub conjugate: Inputs<bool>,
    pub scale: Scale,
    pub scalar: unsafe fn(&SumCall),
    pub simd: &'static SimdKernels,
}

/// The offsets of one turn of some loops.
fn offsets(dims: &[Dim], mut index: usize) -> Offsets {
    dims.iter().fold([0; 3], |at, dim| {
        let steps = index % dim.len;
        index /= dim.len;
        advance(at, steps, dim.stride)
    })
}

/// Some turns of some loops, as runs of at most `longest` along the innermost: the offsets of each, and its length.
fn runs(dims: &[Dim], turns: Range<usize>, longest: usize) -> impl Iterator<Item = (Offsets, usize)> {
    let parts = parts_of_runs(turns, dims.first().map_or(1, |dim| dim.len));
    parts.flat_map(move |part| {
        part.clone().step_by(longest).map(move |first| (offsets(dims, first), longest.min(part.end - first)))
    })
}

/// The offsets of each of those turns.
fn each(dims: &[Dim], turns: Range<usize>) -> impl Iterator<Item = Offsets> {
    let stride = dims.first().map_or([0; 3], |dim| dim.stride);
    runs(dims, turns, usize::MAX).flat_map(move |(start, len)| (0..len).map(move |at| advance(start, at, stride)))
}

/// Lists the next items, and says whether there were any.
fn refill<T>(table: &mut Vec<T>, items: &mut impl Iterator<Item = T>) -> bool {
    table.clear();
    table.extend(items.take(MOST_LISTED));
    !table.is_empty()
}

impl Elementwise {
    /// A list that grows can have twice the room it needs.
    pub const TABLE_BYTES: usize =
        2 * MOST_LISTED * (size_of::<Vector>() + size_of::<Offsets>() + size_of::<TermOffsets>());

    fn list_loops(&mut self, step: &Products, [a, b, c]: [Block; 3]) {
        let stride =
            |block: Block, group: &[usize], at: usize| group.get(at).map_or(0, |&axis| block.axes[axis].stride);
        let add = |dims: &mut Vec<Dim>, in_a: &[usize], in_b: &[usize], in_c: &[usize]| {
            let dim = |at: usize| Dim {
                len: a.axes[in_a[at]].len,
                stride: [stride(a, in_a, at), stride(b, in_b, at), stride(c, in_c, at)],
            };
            dims.extend((0..in_a.len()).map(dim).filter(|dim| dim.len > 1));
        };
        self.kept.clear();
        self.summed.clear();
        add(&mut self.kept, &step.a.batch, &step.b.batch, &step.c.batch);
        add(&mut self.kept, &step.a.rows, &[], &step.c.rows);
        add(&mut self.summed, &step.a.depth, &step.b.depth, &[]);
        // This sorts the kept loops by their strides in `c`, so a part is the same elements in every product.
        fuse(&mut self.kept);
        fuse(&mut self.summed);
    }

    /// # Safety
    /// The blocks must be those of one of the step's products, and nothing else may write this part of the last.
    pub unsafe fn run(&mut self, step: &Products, call: Call, sum: &mut Sum) {
        self.list_loops(step, call.blocks);
        let Elementwise { kept, summed, vectors, outputs, terms } = self;
        let Call { part, conjugate, simd, .. } = call;
        let (at, size, unary) = (Pointers(call.blocks.map(|block| block.start)), simd.size as isize, step.is_unary);
        let is_long = |dim: &&Dim| dim.len >= simd.lanes && dim.stride[A] == size;
        let stream =
            kept.first().filter(is_long).filter(|dim| dim.stride[C] == size && [0, size].contains(&dim.stride[B]));
        let is_dot =
            stream.is_none() && summed.first().filter(is_long).is_some_and(|dim| unary || dim.stride[B] == size);
        // The part must not depend on the kernel, which another product of this output may choose otherwise.
        let (elements, depth, unit) = (count(kept), count(summed), REGISTERS_TOGETHER * simd.lanes);
        let own = part.of(elements, if elements >= FEWEST_UNITS * unit { unit } else { 1 });
        if own.is_empty() {
            return;
        }

        // Each pass adds some terms to every element: one run of them for the dot kernel, and otherwise a table.
        let mut dot_runs = runs(summed, 0..depth, LONGEST_RUN);
        let mut all_terms = each(summed, 0..depth).map(|at| TermOffsets { a: at[A], b: at[B] });
        for pass in 0.. {
            let scale = call.scale.for_block(pass);
            let run_length = if is_dot {
                let Some((start, len)) = dot_runs.next() else { return };
                refill(terms, &mut std::iter::once(TermOffsets { a: start[A], b: start[B] }));
                len
            } else if refill(terms, &mut all_terms) {
                1
            } else {
                return;
            };
            if let Some(dim) = stream {
                let factor = if unary {
                    Factor::Nothing
                } else if dim.stride[B] == 0 {
                    Factor::Elements
                } else {
                    Factor::Vectors
                };
                let longest = (LONGEST_RUN / terms.len()).next_multiple_of(unit);
                let mut all = runs(kept, own.clone(), longest).map(|(at, len)| Vector {
                    at,
                    lanes: (len * simd.parts) as u32,
                    row: 0,
                });
                while !sum.is_interrupted && refill(vectors, &mut all) {
                    let (store, prefetch) = (Store { scale, scatter: &[], finish: simd.finish }, &Prefetch::nothing());
                    let call =
                        LaneCall { at, vectors, rows: &[], columns: &[], depth: terms, conjugate, store, prefetch };
                    simd.streams[factor as usize](&call);
                    sum.count(vectors.len() * longest * terms.len());
                }
            } else {
                let mut all = each(kept, own.clone());
                while !sum.is_interrupted && refill(outputs, &mut all) {
                    let first = SumBlock { start: [0; 3], runs: terms, run_length };
                    let kernel = if is_dot { simd.dot } else { call.scalar };
                    kernel(&SumCall { at, outputs, blocks: 1, first, later: &|_| None, unary, conjugate, scale });
                    sum.count(outputs.len() * terms.len() * run_length);
                }
            }
            if sum.is_interrupted {
                return;
            }
        }
    }
}
