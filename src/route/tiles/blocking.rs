//! The blocks, tiles and packing of a matrix-shaped step.

use super::constants::BlockKey;
use crate::kernel::micro::Method;
use crate::kernel::{A, Inputs, Offsets, SimdKernels};
use crate::route::blocks::Blocks;
use crate::route::loops::Dim;
use crate::route::packing::Unit;
use crate::route::problem::Problem;
use crate::route::streams::{STREAMS, is_followed};

pub(crate) struct Tiles {
    pub(super) blocks: TileBlocking,
    pub(super) tiling: Tiling,
}

#[derive(Clone)]
pub(super) struct TileBlocking {
    pub batch: Blocks,
    pub rows: Blocks,
    pub columns: Blocks,
    pub depth: Blocks,
}

/// The sums that are held in registers at one time.
#[derive(Clone, Copy, Debug)]
pub(super) struct Tile {
    pub vectors: usize,
    pub columns: usize,
}

/// A panel of `b` that the threads pack together. Its blocks of columns are dealt out to their buffers.
#[derive(Clone, Copy, Debug)]
pub(super) struct Panel {
    pub blocks: usize,
    pub threads: usize,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Tiling {
    pub unit: Unit,
    /// The largest tile.
    pub tile: Tile,
    /// How each input is packed, unless it is read in place.
    pub pack: Inputs<Option<Method>>,
    /// Whether a block of `c` is summed in a buffer, and then permuted into its place.
    pub buffers_output: bool,
    /// The blocks of rows in one task.
    pub rows_per_task: usize,
    pub shared: Option<Panel>,
}

/// A block's variant in each group of loops.
#[derive(Clone, Copy)]
pub(super) struct Variants {
    pub batch: usize,
    pub rows: usize,
    pub columns: usize,
    pub depth: usize,
}

impl Variants {
    #[inline(always)]
    pub fn key(self, side: usize, from: *const u8) -> BlockKey {
        let lines = if side == A { self.rows } else { self.columns };
        BlockKey { address: from.addr(), batch: self.batch, lines, depth: self.depth }
    }
}

#[derive(Clone, Copy)]
pub(super) struct TileBlock {
    pub at: Offsets,
    pub variants: Variants,
}

impl Tile {
    /// The columns in a micro-panel of packed `b`: whole tiles, which fill a register if they can.
    pub fn packed_columns(self, simd: &SimdKernels) -> usize {
        self.columns * (simd.lanes / self.columns).max(1)
    }
}

impl TileBlocking {
    pub fn inner(&self) -> [&[Dim]; 4] {
        [&self.batch.inner, &self.rows.inner, &self.columns.inner, &self.depth.inner]
    }

    /// Whether tiles of this size pass once along a block of `a`, as a few streams.
    pub fn is_read_in_order(&self, tile: Tile) -> bool {
        self.depth.len() <= STREAMS && self.columns.len() <= tile.columns
    }

    /// Whether the streams go on from block to block of a long sum, while the rows of `c` wait in the cache.
    pub fn is_streamed(&self, problem: &Problem, tiling: &Tiling) -> bool {
        tiling.pack == Inputs::default()
            && self.is_read_in_order(tiling.tile)
            && is_followed(problem, A, &self.rows, &self.depth)
    }

    pub fn tasks(&self, rows_per_task: usize) -> usize {
        self.batch.count.saturating_mul(self.columns.count).saturating_mul(self.rows.count.div_ceil(rows_per_task))
    }
}
