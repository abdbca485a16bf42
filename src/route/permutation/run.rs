//! The tables of a permutation, and the loop over its blocks.

use super::estimate::{BlockPacking, Permutation};
use crate::kernel::micro::{Factor, LaneCall, Scale, Store, Vector, copy_bypassing, end_bypassing};
use crate::kernel::{A, C, Footprint, Inputs, Pointers, Prefetch, SimdKernels, TermOffsets};
use crate::platform::memory::ALIGN;
use crate::platform::{Team, share};
use crate::route::blocks::Blocks;
use crate::route::choice::Context;
use crate::route::loops::{self, Dim};
use crate::route::operation::{CAPACITY, Operation, Scratch};
use crate::route::packing::{PackDepth, PackRows, Rows, Strided};
use crate::route::problem::Problem;
use crate::route::streams::footprints;

/// The tables for one variant of a block.
struct VariantTables {
    pack: Option<(PackRows, PackDepth)>,
    runs: Vec<Vector>,
}

pub(in crate::route) struct PermutationTables {
    simd: &'static SimdKernels,
    blocks: Blocks,
    variants: Vec<VariantTables>,
    footprints: Inputs<Footprint>,
    conjugate: Inputs<bool>,
    bypasses: bool,
}

impl VariantTables {
    fn new(dims: &[Dim], packing: Option<BlockPacking>, simd: &SimdKernels) -> VariantTables {
        let (size, mut dims) = (simd.size, dims.to_vec());
        let pack = packing.map(|BlockPacking { loops, method }| {
            let (rows, terms) = dims.split_at(loops);
            let unit = loops::count(rows);
            let block = Rows::new(rows, unit, simd).overlapping(unit, simd);
            let place = |vector: usize| block.vectors[vector].row as isize * size as isize;
            let depth = PackDepth::new(&[Strided { dims: terms, step: unit * size }], A, size);
            (PackRows::new(&block, A, method, simd, place).unpadded(simd), depth)
        });
        if pack.is_some() {
            loops::make_dense(&mut dims, A, size);
        }
        let run = loops::run(&dims, A, size).min(loops::run(&dims, C, size));
        let inside = (0..dims.len()).take_while(|&at| loops::count(&dims[..=at]) <= run).count();
        let lanes = (run * simd.parts) as u32;
        VariantTables {
            pack,
            runs: loops::offsets(&dims[inside..]).iter().map(|&at| Vector { at, lanes, row: 0 }).collect(),
        }
    }
}

impl PermutationTables {
    pub fn new(
        Permutation { blocks, packing, bypasses }: Permutation,
        problem: &Problem,
        context: &Context,
    ) -> PermutationTables {
        let simd = context.simd();
        PermutationTables {
            simd,
            variants: blocks.variants(|dims| VariantTables::new(dims, packing, simd)),
            footprints: footprints(problem, &context.caches, &[&blocks.inner], packing.is_none()),
            conjugate: problem.conjugate,
            blocks,
            bypasses,
        }
    }

    /// Copies one block, and meanwhile fetches the `next`.
    ///
    /// # Safety
    /// As for [`Operation::run`], with this thread's own buffer. No other thread may copy the same block.
    #[inline(always)]
    unsafe fn copy(&self, start: Pointers, number: usize, next: Option<usize>, scale: Scale, buffer: *mut u8) {
        let (simd, block) = (self.simd, self.blocks.locate(number));
        let (VariantTables { pack, runs }, mut at) = (&self.variants[block.variant], start.offset(block.at));
        if let Some((rows, depth)) = pack {
            rows.pack(depth, at.0[A], buffer, simd);
            at.0[A] = buffer;
        }
        let prefetch = match next.filter(|_| self.footprints.a.lines() > 0) {
            Some(next) => Prefetch::new(&self.footprints, start, block.at, self.blocks.locate(next).at, 1, runs.len()),
            None => Prefetch::nothing(),
        };
        let call = LaneCall {
            at,
            vectors: runs,
            rows: &[],
            columns: &[],
            depth: &[TermOffsets::default()],
            conjugate: self.conjugate,
            store: Store { scale, scatter: &[], finish: simd.finish },
            prefetch: &prefetch,
        };
        match self.bypasses && scale.overwrites() {
            true => copy_bypassing(&call, simd.size / simd.parts),
            false => simd.streams[Factor::Nothing as usize](&call),
        }
    }
}

impl Operation for PermutationTables {
    fn scratch_bytes(&self) -> usize {
        self.variants[0].pack.as_ref().map_or(0, |_| (self.blocks.len() * self.simd.size).next_multiple_of(ALIGN))
    }

    fn table_bytes(&self) -> usize {
        let bytes = |VariantTables { pack, runs }: &VariantTables| {
            size_of_val(&runs[..]) + pack.as_ref().map_or(0, |(rows, depth)| rows.table_bytes() + depth.table_bytes())
        };
        CAPACITY * (self.variants.iter().map(bytes).sum::<usize>() + self.footprints.a.table_bytes())
    }

    fn terms(&self) -> f64 {
        self.blocks
            .total(|variant| self.variants[variant].runs.iter().map(|run| run.lanes as usize / self.simd.parts).sum())
    }

    unsafe fn run(&self, at: Pointers, scale: Scale, scratch: Scratch, team: Option<&mut Team>) {
        share(team, self.blocks.count, |thread, tasks| {
            let _fence = if self.bypasses { Some(Fence) } else { None };
            while let Some(task) = tasks.next() {
                self.copy(at, task, Some(task + 1).filter(|&next| next < tasks.end()), scale, scratch.of(thread).start);
            }
        })
    }
}

/// Ends a thread's bypassing, even if a user's check for an interruption panics.
struct Fence;

impl Drop for Fence {
    fn drop(&mut self) {
        end_bypassing();
    }
}
