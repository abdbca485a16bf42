//! The calls of the kernels for a small step, or for one thread's part of it.

use super::tables::{DirectPacking, DirectStep, DirectTables, DirectTiling, Kind};
use crate::kernel::micro::{DOTS_TOGETHER, Factor, LaneCall, PackCall, Scale, Store, SumBlock, SumCall, TileCall};
use crate::kernel::{A, B, Inputs, Kernels, Pointers, Prefetch, SimdKernels};
use crate::route::blocks::Class;

/// One of some equal parts of a step's result. No sum is split, so the bits do not depend on their number.
#[derive(Clone, Copy)]
pub(crate) struct Share {
    pub index: usize,
    pub count: usize,
}

impl Share {
    pub const WHOLE: Share = Share { index: 0, count: 1 };

    /// Its share of the items, which are taken in groups.
    #[inline(always)]
    fn of<T>(self, items: &[T], group: usize) -> &[T] {
        if self.count == 1 {
            return items;
        }
        let bound = |index: usize| (items.len().div_ceil(group) * index / self.count * group).min(items.len());
        &items[bound(self.index)..bound(self.index + 1)]
    }

    /// Its share of the tiles of each size, from the items at the start of a table.
    #[inline(always)]
    fn of_tiles<T>(self, table: &[T], [larger, smaller]: [Class; 2]) -> impl Iterator<Item = (usize, &[T])> {
        let (first, rest) = table.split_at(larger.size * larger.tiles);
        // Rounding favours the last part, so the second size is dealt out from the other end.
        let mirrored = Share { index: self.count - 1 - self.index, ..self };
        let second = mirrored.of(&rest[..smaller.size * smaller.tiles], smaller.size.max(1));
        [(larger.size, self.of(first, larger.size)), (smaller.size, second)]
            .into_iter()
            .filter(|(_, items)| !items.is_empty())
    }
}

impl DirectStep {
    /// # Safety
    /// `at` must hold the tensors, and `tables` and `kernels` be those, that it was made for. `scale` must be of their
    /// element type, and `scratch` this thread's own, with `self.scratch_bytes`.
    pub unsafe fn run(
        &self,
        tables: &DirectTables,
        kernels: &Kernels,
        at: Pointers,
        scale: Scale,
        scratch: *mut u8,
        part: Share,
    ) {
        let (depth, conjugate) = (&tables.terms[self.terms.clone()], self.conjugate);
        let simd = || kernels.simd.expect("only a type with SIMD kernels has such a step");
        match &self.kind {
            Kind::Sums { outputs, run_length } => run_length.map_or(kernels.scalar, |_| simd().dot)(&SumCall {
                at,
                outputs: part.of(&tables.entries[outputs.clone()], DOTS_TOGETHER),
                blocks: 1,
                first: SumBlock { start: [0; 3], runs: depth, run_length: run_length.unwrap_or(1) },
                later: &|_| None,
                unary: self.unary,
                conjugate,
                scale,
            }),
            Kind::Stream { runs } => {
                simd().streams[if self.unary { Factor::Nothing } else { Factor::Vectors } as usize](&LaneCall {
                    at,
                    vectors: part.of(&tables.vectors[runs.clone()], 1),
                    rows: &[],
                    columns: &[],
                    depth,
                    conjugate,
                    store: Store { scale, scatter: &[], finish: simd().finish },
                    prefetch: &Prefetch::nothing(),
                })
            }
            Kind::Tiles(tiling) => {
                let call = TileCall {
                    at,
                    batch: &tables.entries[tiling.batch.clone()],
                    vectors: &[],
                    columns: &[],
                    depth,
                    pattern: None,
                    conjugate,
                    store: Store { scale, scatter: &tables.rows[tiling.scatter.clone()], finish: simd().finish },
                    prefetch: &Prefetch::nothing(),
                    fetches_output: None,
                    is_packed: Inputs { a: tiling.packing.is_some(), b: false },
                    ahead: (tiling.heights[0].size * simd().width()) as isize,
                };
                tiling.run(tables, simd(), call, scratch, part);
            }
        }
    }
}

impl DirectTiling {
    /// `call` has all but the tiles.
    ///
    /// # Safety
    /// The addresses in `call` must be the tensors that the step was drawn for, and the buffer must hold what it packs.
    #[inline(always)]
    unsafe fn run<'a>(
        &self,
        tables: &'a DirectTables,
        simd: &SimdKernels,
        mut call: TileCall<'a, '_>,
        scratch: *mut u8,
        part: Share,
    ) {
        if self.is_swapped {
            call.at.0.swap(A, B);
        }
        // The parts divide whichever there is most of.
        let [down, across] = [self.heights, self.widths].map(|[larger, smaller]| larger.tiles + smaller.tiles);
        let by_batch = call.batch.len() >= down.max(across);
        let own = |is_divided: bool| if is_divided { part } else { Share::WHOLE };
        let multiply = |call: &mut TileCall<'a, '_>| {
            for (width, columns) in
                own(!by_batch && across >= down).of_tiles(&tables.columns[self.columns..], self.widths)
            {
                for (height, vectors) in
                    own(!by_batch && across < down).of_tiles(&tables.vectors[self.vectors..], self.heights)
                {
                    (call.vectors, call.columns) = (vectors, columns);
                    simd.tiles[height - 1][width - 1](call);
                }
            }
        };
        call.batch = own(by_batch).of(call.batch, 1);
        let Some(DirectPacking { method, pieces, rows, moves, run }) = self.packing.clone() else {
            return multiply(&mut call);
        };
        let (start, pieces, rows, depth) = (call.at, &tables.pieces[pieces], &tables.rows[rows], &tables.moves[moves]);
        for &entry in std::mem::replace(&mut call.batch, &[[0; 3]]) {
            call.at = start.offset(entry);
            let from = std::mem::replace(&mut call.at.0[A], scratch);
            (simd.pack)(&PackCall { from, to: scratch, method, pieces, rows, depth, run });
            multiply(&mut call);
        }
    }
}
