//! The offset tables of the tile route, for each variant of a block.
//!
//! For each entry of the batch, a packed input is a row of micro-panels. Each holds, term after term, the vectors or
//! the columns of one tile.

use std::sync::OnceLock;

use super::blocking::{TileBlocking, Tiles, Tiling};
use super::constants::PackedBlocks;
use super::output::OutputBuffer;
use super::symmetry::Symmetry;
use crate::kernel::micro::{PANEL_ALIGN, Pattern, TERMS_AHEAD, Vector, WhichTile};
use crate::kernel::{A, B, C, Footprint, Inputs, Line, Offsets, SimdKernels, TermOffsets};
use crate::platform::memory::ALIGN;
use crate::route::blocks::{Blocks, Class, Tiled, even_tiles};
use crate::route::choice::Context;
use crate::route::loops::{self, Dim};
use crate::route::packing::{PackDepth, PackRows, Rows, Strided, unaliased};
use crate::route::permutation::{Permutation, PermutationTables};
use crate::route::problem::Problem;
use crate::route::streams::footprints;

/// From this many real columns and terms, a packed block of `a` is used for much longer than it takes to read.
const REUSED_COLUMNS: usize = 400;
const REUSED_TERMS: usize = 100;
/// From this many terms, a tile's sum lasts long enough to fetch its part of `c` meanwhile.
const TERMS_TO_FETCH_OUTPUT: usize = 32;
/// How many tiles ahead `a` is requested where it is read in place and in order.
const TILES_AHEAD: usize = 4;

pub(super) struct RowTables {
    pub vectors: Tiled<Vector>,
    pub count: usize,
    pub scatter: Vec<isize>,
    pub pack: Option<PackRows>,
}

pub(super) struct ColumnTables {
    pub columns: Tiled<Line>,
    pub pack: Option<PackRows>,
}

pub(super) struct DepthTables {
    pub terms: Vec<TermOffsets>,
    pub pattern: Option<Pattern>,
    /// For each packed input, by the variant of the batch. All entries of a block are packed together.
    pub pack: Inputs<Vec<PackDepth>>,
}

pub(super) struct TileTables {
    pub simd: &'static SimdKernels,
    pub blocks: TileBlocking,
    pub tiling: Tiling,
    pub batch: Vec<Vec<Offsets>>,
    pub rows: Vec<RowTables>,
    pub columns: Vec<ColumnTables>,
    pub depth: Vec<DepthTables>,
    /// Where `c` is buffered, the copies from there, by the variants of the batch, the rows and the columns.
    pub copies: Vec<Vec<Vec<PermutationTables>>>,
    pub output_bytes: usize,
    pub conjugate: Inputs<bool>,
    /// The bytes of one packed block.
    pub packed_bytes: Inputs<usize>,
    /// For an input that is constant and packed, a place for all its blocks.
    pub constants: Inputs<Option<OnceLock<PackedBlocks>>>,
    pub footprints: Inputs<Footprint>,
    pub prefetches_blocks: bool,
    pub fetches_output: Option<WhichTile>,
    /// How far ahead in `a` the kernels request lines.
    pub ahead: isize,
    /// For runs whose inputs are one array.
    pub symmetry: Option<Symmetry>,
}

/// How the packed inputs lie in their buffers.
struct PackedLayout<'a> {
    tiling: &'a Tiling,
    simd: &'a SimdKernels,
    /// The bytes of one term in a micro-panel, and of a whole micro-panel.
    term_bytes: Inputs<usize>,
    panel_bytes: Inputs<usize>,
    output: Option<OutputBuffer<'a>>,
}

impl PackedLayout<'_> {
    fn rows(&self, dims: &[Dim]) -> RowTables {
        let PackedLayout { tiling, simd, .. } = self;
        let unit = loops::count(&dims[..tiling.unit.loops]);
        let block =
            Rows::new(&self.output.as_ref().map_or_else(|| dims.to_vec(), |output| output.rows(dims)), unit, simd);
        let span = if tiling.pack.a.is_some() { block.vectors.len() } else { unit.div_ceil(simd.lanes) };
        let [Class { size, tiles }, _] = even_tiles(span, tiling.tile.vectors);
        let (larger, smaller): (Vec<_>, Vec<_>) =
            block.vectors.chunks(span).map(|span| span.split_at(size * tiles)).unzip();
        let boundary = larger.len() * size * tiles;
        let mut vectors = Tiled { items: [larger.concat(), smaller.concat()].concat(), larger: size, boundary };
        let pack = tiling.pack.a.map(|method| {
            let heights = vectors.classes().flat_map(|(height, items)| items.chunks(height).map(<[_]>::len));
            let tile =
                |(tile, height)| (0..height).map(move |row| (tile * self.panel_bytes.a + row * simd.width()) as isize);
            let places: Vec<isize> = heights.enumerate().flat_map(tile).collect();
            vectors.items.iter_mut().zip(&places).for_each(|(vector, &place)| vector.at[A] = place);
            PackRows::new(&block, A, method, simd, |vector| places[vector])
        });
        if pack.is_some() && self.output.is_some() {
            vectors.items.iter_mut().for_each(|vector| vector.lanes = (simd.lanes * simd.parts) as u32);
        }
        RowTables { vectors, count: block.offsets.len(), scatter: block.scatter(simd), pack }
    }

    fn columns(&self, dims: &[Dim]) -> ColumnTables {
        let PackedLayout { tiling, simd, term_bytes, panel_bytes, output } = self;
        let dims = &output.as_ref().map_or_else(|| dims.to_vec(), |output| output.columns(dims));
        let (mut columns, width) = (loops::lines(dims, B), tiling.tile.packed_columns(simd));
        let pack = tiling.pack.b.map(|method| {
            let place = |panel: usize, bytes: usize| (panel * panel_bytes.b + bytes) as isize;
            for (index, column) in columns.iter_mut().enumerate() {
                column.input = place(index / width, index % width * simd.size);
            }
            let vectors = width.div_ceil(simd.lanes);
            let place = |at: usize| place(at / vectors, at % vectors * simd.width());
            PackRows::new(&Rows::new(dims, width, simd), B, method, simd, place).within(
                term_bytes.b,
                panel_bytes.b,
                simd,
            )
        });
        ColumnTables { columns: Tiled::new(columns, tiling.tile.columns), pack }
    }

    /// `entry_bytes` is what one entry of the batch takes in each packed input.
    fn batch(&self, dims: &[Dim], entry_bytes: Inputs<usize>) -> Vec<Offsets> {
        let mut dims = self.output.as_ref().map_or_else(|| dims.to_vec(), |output| output.batch(dims));
        for side in [A, B].into_iter().filter(|&side| self.tiling.pack[side].is_some()) {
            loops::make_dense(&mut dims, side, entry_bytes[side]);
        }
        loops::offsets(&dims)
    }

    fn depth(&self, dims: &[Dim], batch: &Blocks, entry_bytes: Inputs<usize>) -> DepthTables {
        let packing = |side: usize, batch: &[Dim]| {
            let groups =
                [Strided { dims, step: self.term_bytes[side] }, Strided { dims: batch, step: entry_bytes[side] }];
            PackDepth::new(&groups, side, self.simd.size)
        };
        let is_packed = self.tiling.pack.map(|method| method.is_some());
        let pack =
            Inputs::from_fn(
                |side| if is_packed[side] { batch.variants(|batch| packing(side, batch)) } else { Vec::new() },
            );
        let term = |(index, at): (usize, &Offsets)| {
            TermOffsets::from_fn(
                |side| if is_packed[side] { (index * self.term_bytes[side]) as isize } else { at[side] },
            )
        };
        let terms: Vec<TermOffsets> = loops::offsets(dims).iter().enumerate().map(term).collect();
        let relative =
            |group: &Pattern| group.map(|term| TermOffsets { a: term.a - group[0].a, b: term.b - group[0].b });
        let mut patterns = terms.as_chunks().0.iter().map(relative);
        let pattern = patterns.next().filter(|first| patterns.all(|other| other == *first));
        DepthTables { terms, pattern, pack }
    }
}

impl TileTables {
    pub fn new(Tiles { blocks, tiling }: Tiles, problem: &Problem, context: &Context) -> TileTables {
        let (simd, terms, tile) = (context.simd(), blocks.depth.len(), tiling.tile);
        let width = tile.packed_columns(simd);
        let term_bytes =
            Inputs { a: tile.vectors * simd.width(), b: (width * simd.size).next_multiple_of(PANEL_ALIGN) };
        let output = tiling.buffers_output.then(|| OutputBuffer::new(&blocks, tiling.unit, simd));
        let packing = PackedLayout {
            tiling: &tiling,
            simd,
            term_bytes,
            panel_bytes: term_bytes.map(|bytes| terms * bytes),
            output,
        };
        let rows = blocks.rows.variants(|dims| packing.rows(dims));
        let panels = Inputs {
            a: rows.iter().map(|rows| rows.vectors.tiles()).max().unwrap_or(0),
            b: blocks.columns.len().div_ceil(width),
        };
        let entry_bytes = Inputs::from_fn(|side| {
            tiling.pack[side]
                .map_or(0, |_| unaliased((panels[side] * packing.panel_bytes[side]).next_multiple_of(ALIGN)))
        });
        let copies = packing.output.as_ref().map_or_else(Vec::new, |output| {
            let copy = |copy: Problem| {
                PermutationTables::new(Permutation::new(&copy, simd, &context.alone()).0, &copy, context)
            };
            blocks.batch.variants(|batch| {
                blocks.rows.variants(|rows| {
                    blocks.columns.variants(|columns| copy(output.copy(problem, batch, rows, columns)))
                })
            })
        });

        // Where packing is a small part of the work, the next block would only push the packed one out of the cache.
        let columns_served = blocks.columns.len() * tiling.shared.map_or(1, |panel| panel.blocks);
        let is_reused = tiling.pack.a.is_some()
            && columns_served * simd.parts >= REUSED_COLUMNS
            && terms * simd.parts >= REUSED_TERMS;
        let in_order = blocks.is_read_in_order(tile);
        let mut footprints = match is_reused || blocks.is_streamed(problem, &tiling) {
            true => Inputs::default(),
            false => footprints(problem, &context.caches, &blocks.inner(), in_order),
        };
        let constants =
            Inputs::from_fn(|side| tiling.pack[side].filter(|_| problem.is_constant[side]).map(|_| OnceLock::new()));
        for side in [A, B].into_iter().filter(|&side| constants[side].is_some()) {
            footprints[side] = Footprint::default();
        }
        let terms_ahead = match (tiling.pack.a, in_order) {
            (Some(_), _) => TERMS_AHEAD,
            (None, true) => TILES_AHEAD,
            (None, false) => 1,
        };
        let fetches_output = match () {
            _ if tiling.buffers_output => None,
            _ if terms >= TERMS_TO_FETCH_OUTPUT && problem.bytes[C] > (context.caches.second / 2) as f64 => {
                Some(WhichTile::This)
            }
            _ => problem.has_far_result(&context.caches).then_some(WhichTile::Next),
        };
        let symmetry = (!tiling.buffers_output && !context.is_reference)
            .then(|| Symmetry::new(problem, &blocks, rows.iter().map(|rows| &rows.vectors), tile.columns, simd));
        TileTables {
            simd,
            symmetry: symmetry.flatten(),
            batch: blocks.batch.variants(|dims| packing.batch(dims, entry_bytes)),
            columns: blocks.columns.variants(|dims| packing.columns(dims)),
            depth: blocks.depth.variants(|dims| packing.depth(dims, &blocks.batch, entry_bytes)),
            copies,
            output_bytes: packing.output.map_or(0, |output| output.bytes.next_multiple_of(ALIGN)),
            conjugate: problem.conjugate,
            packed_bytes: entry_bytes.map(|bytes| bytes * blocks.batch.len()),
            prefetches_blocks: footprints.both().iter().any(|footprint| footprint.lines() > 0),
            fetches_output,
            ahead: (terms_ahead * term_bytes.a) as isize,
            rows,
            constants,
            footprints,
            blocks,
            tiling,
        }
    }
}
