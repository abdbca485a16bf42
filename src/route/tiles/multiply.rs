//! Finding, packing and multiplying one block.

use super::blocking::{TileBlock, TileBlocking, Variants};
use super::constants::{BlockKey, PackedBlocks};
use super::symmetry::Symmetry;
use super::tables::TileTables;
use crate::kernel::micro::{Scale, Store, TileCall};
use crate::kernel::{A, Pointers, Prefetch, advance};
use crate::route::blocks::divide;

impl TileTables {
    /// `outer` numbers the blocks of the batch and the columns together.
    #[inline(always)]
    pub fn block(&self, outer: usize, depth: usize, rows: usize) -> TileBlock {
        let (blocks, (batch, columns)) = (&self.blocks, divide(outer, self.blocks.columns.count));
        let (batch, rows) = (blocks.batch.locate(batch), blocks.rows.locate(rows));
        let (columns, depth) = (blocks.columns.locate(columns), blocks.depth.locate(depth));
        TileBlock {
            at: [rows, columns, depth].iter().fold(batch.at, |at, part| advance(at, 1, part.at)),
            variants: Variants {
                batch: batch.variant,
                rows: rows.variant,
                columns: columns.variant,
                depth: depth.variant,
            },
        }
    }

    pub fn prefetch(&self, at: Pointers, block: &TileBlock, next: &TileBlock) -> Prefetch<'_> {
        let Variants { batch, rows, columns, depth } = block.variants;
        let tiles = self.batch[batch].len() * self.rows[rows].vectors.tiles() * self.columns[columns].columns.tiles();
        Prefetch::new(&self.footprints, at, block.at, next.at, tiles, self.depth[depth].terms.len())
    }

    /// # Safety
    /// `from` must be the start of a block of this variant in the input, and `buffer` must have room for it, packed.
    #[inline(always)]
    pub unsafe fn pack(&self, side: usize, variants: Variants, from: *const u8, buffer: *mut u8) {
        let pack = if side == A { &self.rows[variants.rows].pack } else { &self.columns[variants.columns].pack };
        if let Some(pack) = pack {
            pack.pack(&self.depth[variants.depth].pack[side][variants.batch], from, buffer, self.simd);
        }
    }

    /// The block that starts at `from`, if it was packed for all runs.
    #[inline(always)]
    pub fn packed_constant(&self, side: usize, variants: Variants, from: *const u8) -> Option<*mut u8> {
        self.constants[side].as_ref()?.get()?.find(variants.key(side, from))
    }

    /// Packs every block of a constant input, for runs that start at one of `starts`. `None` unless it has `room`.
    ///
    /// # Safety
    /// As for [`Operation::pack_constants`](crate::route::Operation::pack_constants).
    pub unsafe fn pack_constant(&self, side: usize, starts: &[Pointers], room: &mut usize) -> Option<()> {
        let (place, TileBlocking { batch, rows, columns, depth }) = (self.constants[side].as_ref()?, &self.blocks);
        let outers = (0..batch.count * columns.count).step_by(if side == A { columns.count } else { 1 });
        let sums = outers.flat_map(|outer| (0..depth.count).map(move |depth| (outer, depth)));
        let row_blocks = if side == A { rows.count } else { 1 };
        let blocks = sums.flat_map(|(outer, depth)| (0..row_blocks).map(move |rows| self.block(outer, depth, rows)));
        let key =
            |(start, TileBlock { at, variants }): (Pointers, TileBlock)| variants.key(side, start.offset(at).0[side]);
        let all = starts.iter().flat_map(|&start| blocks.clone().map(move |block| (start, block)));
        let packed = PackedBlocks::new(all.map(key), self.packed_bytes[side], room)?;
        for key @ BlockKey { address, batch, lines, depth } in packed.keys() {
            let variants = Variants { batch, rows: lines, columns: lines, depth };
            self.pack(side, variants, starts[0].0[side].with_addr(address), packed.find(key)?);
        }
        place.set(packed).ok()
    }

    /// A call for one block, without its tiles.
    #[inline(always)]
    fn call<'a, 'f>(
        &'a self,
        at: Pointers,
        variants: Variants,
        scale: Scale,
        prefetch: &'a Prefetch<'f>,
    ) -> TileCall<'a, 'f> {
        let depth = &self.depth[variants.depth];
        TileCall {
            at,
            batch: &self.batch[variants.batch],
            vectors: &[],
            columns: &[],
            depth: &depth.terms,
            pattern: depth.pattern,
            conjugate: self.conjugate,
            is_packed: self.packed_bytes.map(|bytes| bytes > 0),
            store: Store { scale, scatter: &self.rows[variants.rows].scatter, finish: self.simd.finish },
            prefetch,
            fetches_output: self.fetches_output,
            ahead: self.ahead,
        }
    }

    /// Runs the kernels on one block, whose inputs are packed if they need to be.
    ///
    /// # Safety
    /// `at` must be the starts of blocks of this variant, and `scale` elements of their type.
    #[inline(always)]
    pub unsafe fn multiply(&self, at: Pointers, variants: Variants, scale: Scale, prefetch: &Prefetch) {
        let mut call = self.call(at, variants, scale, prefetch);
        for (width, columns) in self.columns[variants.columns].columns.classes() {
            for (height, vectors) in self.rows[variants.rows].vectors.classes() {
                (call.vectors, call.columns) = (vectors, columns);
                self.simd.tiles[height - 1][width - 1](&call);
            }
        }
    }

    /// The same for only those tiles that half of a symmetric result needs.
    ///
    /// # Safety
    /// As for [`TileTables::multiply`].
    #[inline(never)]
    pub unsafe fn multiply_half(
        &self,
        half: &Symmetry,
        at: Pointers,
        block: &TileBlock,
        scale: Scale,
        prefetch: &Prefetch,
    ) {
        let mut call = self.call(at, block.variants, scale, prefetch);
        let classes = self.columns[block.variants.columns].columns.classes();
        for (column, columns) in classes.flat_map(|(width, columns)| columns.chunks(width)).enumerate() {
            let mut first = 0;
            for (height, vectors) in self.rows[block.variants.rows].vectors.classes() {
                for tiles in half.stretches(block, column, first..first + vectors.len() / height) {
                    call.vectors = &vectors[(tiles.start - first) * height..(tiles.end - first) * height];
                    call.columns = columns;
                    self.simd.tiles[height - 1][columns.len() - 1](&call);
                }
                first += vectors.len() / height;
            }
        }
    }
}
