//! The offset tables of any number of small steps, end to end.

use std::ops::Range;

use super::estimate::{DirectMethod, Pick, is_column};
use crate::kernel::micro::{self, Move, Piece, Vector};
use crate::kernel::{A, B, C, Inputs, Kernels, Line, Offsets, SimdKernels, TermOffsets, advance};
use crate::route::blocks::{Class, even_tiles};
use crate::route::loops::Dim;

#[derive(Clone, Default)]
pub(crate) struct DirectTables {
    pub(super) entries: Vec<Offsets>,
    pub(super) vectors: Vec<Vector>,
    pub(super) columns: Vec<Line>,
    pub(super) terms: Vec<TermOffsets>,
    pub(super) rows: Vec<isize>,
    pub(super) pieces: Vec<Piece>,
    pub(super) moves: Vec<Move>,
}

/// One step's parts of the tables.
#[derive(Clone)]
pub(crate) struct DirectStep {
    pub(super) kind: Kind,
    pub(super) terms: Range<usize>,
    pub(super) conjugate: Inputs<bool>,
    pub(super) unary: bool,
    pub scratch_bytes: usize,
}

#[derive(Clone)]
pub(super) enum Kind {
    Tiles(DirectTiling),
    Stream {
        runs: Range<usize>,
    },
    /// Dots along runs of this length, or with `None` scalar loops.
    Sums {
        outputs: Range<usize>,
        run_length: Option<usize>,
    },
}

#[derive(Clone)]
pub(super) struct DirectTiling {
    pub is_swapped: bool,
    pub batch: Range<usize>,
    /// Where the vectors and the columns start, and the tiles that they form.
    pub vectors: usize,
    pub heights: [Class; 2],
    pub columns: usize,
    pub widths: [Class; 2],
    pub scatter: Range<usize>,
    pub packing: Option<DirectPacking>,
}

#[derive(Clone)]
pub(super) struct DirectPacking {
    pub method: micro::Method,
    pub pieces: Range<usize>,
    pub rows: Range<usize>,
    pub moves: Range<usize>,
    pub run: usize,
}

/// Appends an item for every iteration of the loops, each made by a step from an earlier one.
#[inline(always)]
fn list<'a, T: Copy>(
    table: &mut Vec<T>,
    first: T,
    dims: impl IntoIterator<Item = &'a Dim>,
    step: impl Fn(T, Offsets) -> T,
) -> Range<usize> {
    let start = table.len();
    table.push(first);
    for dim in dims {
        let inner = table.len() - start;
        if inner == 1 {
            let mut item = first;
            table.extend((1..dim.len).map(|_| {
                item = step(item, dim.stride);
                item
            }));
        } else {
            (start..start + inner * (dim.len - 1)).for_each(|at| table.push(step(table[at], dim.stride)));
        }
    }
    start..table.len()
}

fn append<T>(table: &mut Vec<T>, items: impl Iterator<Item = T>) -> Range<usize> {
    let start = table.len();
    table.extend(items);
    start..table.len()
}

impl DirectTables {
    pub fn clear(&mut self) {
        let DirectTables { entries, vectors, columns, terms, rows, pieces, moves } = self;
        entries.clear();
        vectors.clear();
        columns.clear();
        terms.clear();
        rows.clear();
        pieces.clear();
        moves.clear();
    }

    pub fn bytes(&self) -> usize {
        let DirectTables { entries, vectors, columns, terms, rows, pieces, moves } = self;
        let multiplying = size_of_val(&entries[..]) + size_of_val(&vectors[..]) + size_of_val(&columns[..]);
        multiplying
            + size_of_val(&terms[..])
            + size_of_val(&rows[..])
            + size_of_val(&pieces[..])
            + size_of_val(&moves[..])
    }

    fn list_terms(&mut self, dims: &[Dim]) -> Range<usize> {
        list(&mut self.terms, TermOffsets::default(), dims, |term, by| TermOffsets {
            a: term.a + by[A],
            b: term.b + by[B],
        })
    }

    /// `dims` and `kernels` must be those that the pick was made for. The loops are left in another order.
    pub fn add(&mut self, pick: Pick, dims: &mut [Dim], conjugate: Inputs<bool>, kernels: &Kernels) -> DirectStep {
        let (outputs, depth) = dims.split_at_mut(dims.iter().take_while(|dim| dim.stride[C] != 0).count());
        let step = |kind, terms| DirectStep { kind, terms, conjugate, unary: pick.unary, scratch_bytes: 0 };
        let mut every_output = || list(&mut self.entries, [0; 3], &*outputs, |at, by| advance(at, 1, by));
        match (pick.method, kernels.simd) {
            (DirectMethod::Scalar, _) | (_, None) => {
                step(Kind::Sums { outputs: every_output(), run_length: None }, self.list_terms(depth))
            }
            (DirectMethod::Dots(at), _) => {
                depth.swap(0, at - outputs.len());
                step(
                    Kind::Sums { outputs: every_output(), run_length: Some(depth[0].len) },
                    self.list_terms(&depth[1..]),
                )
            }
            (DirectMethod::Stream, Some(simd)) => {
                let first = Vector { at: [0; 3], lanes: (outputs[0].len * simd.parts) as u32, row: 0 };
                let runs = list(&mut self.vectors, first, &outputs[1..], |run, by| Vector {
                    at: advance(run.at, 1, by),
                    ..run
                });
                step(Kind::Stream { runs }, self.list_terms(depth))
            }
            (DirectMethod::Tiles { side, unit, packs }, Some(simd)) => {
                if side == B {
                    outputs.iter_mut().chain(&mut *depth).for_each(|dim| dim.stride.swap(A, B));
                }
                let contiguous = depth.iter().position(|dim| packs && dim.stride[A] == simd.size as isize);
                contiguous.into_iter().for_each(|at| depth.swap(0, at));
                let (terms, mut tiling) = (self.list_terms(depth), self.tiling(outputs, unit, side, simd));
                let run = contiguous.map(|_| depth[0].len);
                let scratch_bytes =
                    if packs { self.pack(&mut tiling, along(outputs, unit), terms.clone(), run, simd) } else { 0 };
                let conjugate = if side == B { conjugate.swapped() } else { conjugate };
                DirectStep { conjugate, scratch_bytes, ..step(Kind::Tiles(tiling), terms) }
            }
        }
    }

    fn tiling(&mut self, outputs: &[Dim], unit: u32, side: usize, simd: &SimdKernels) -> DirectTiling {
        let rows: usize = along(outputs, unit).map(|dim| dim.len).product();
        let others = along(outputs, !unit);
        let batch = list(&mut self.entries, [0; 3], others.clone().filter(|dim| !is_column(dim, A)), |at, by| {
            advance(at, 1, by)
        });
        let line = |line: Line, by: Offsets| Line { input: line.input + by[B], output: line.output + by[C] };
        let columns =
            list(&mut self.columns, Line { input: 0, output: 0 }, others.filter(|dim| is_column(dim, A)), line);
        let vector = |row: usize| {
            let (offset, lanes) = ((row * simd.size) as isize, simd.lanes.min(rows - row) * simd.parts);
            Vector { at: [offset, 0, offset], lanes: lanes as u32, row: row as u32 }
        };
        let vectors = append(&mut self.vectors, (0..rows).step_by(simd.lanes).map(vector));
        let is_plain = unit == 1 && outputs[0].stride[C] == simd.size as isize;
        let scatter =
            if is_plain { 0..0 } else { list(&mut self.rows, 0, along(outputs, unit), |row, by| row + by[C]) };
        let heights = even_tiles(vectors.len(), simd.tiles.len());
        let widths = even_tiles(columns.len(), simd.most_columns(heights[0].size));
        let (vectors, columns) = (vectors.start, columns.start);
        DirectTiling { is_swapped: side == B, batch, vectors, heights, columns, widths, scatter, packing: None }
    }

    /// Has the rows copied to a buffer, term after term, and the terms read from there. Returns the buffer's bytes.
    /// The terms come in contiguous runs of the length `run`, if there is one.
    fn pack<'a>(
        &mut self,
        tiling: &mut DirectTiling,
        unit: impl Iterator<Item = &'a Dim>,
        terms: Range<usize>,
        run: Option<usize>,
        simd: &SimdKernels,
    ) -> usize {
        let rows = list(&mut self.rows, 0, unit, |row, by| row + by[A]);
        let piece = |vector: &Vector| Piece {
            from: self.rows[rows.start + vector.row as usize],
            to: vector.at[A],
            row: vector.row,
            rows: (vector.lanes as usize / simd.parts) as u8,
            group: 0,
            lanes: (simd.lanes * simd.parts) as u8,
        };
        let pieces = append(&mut self.pieces, self.vectors[tiling.vectors..].iter().map(piece));
        let term_bytes = pieces.len() * simd.width();
        let places = (0..).step_by(term_bytes).zip(&mut self.terms[terms]);
        let moves =
            append(&mut self.moves, places.map(|(to, term)| Move { from: std::mem::replace(&mut term.a, to), to }));
        let (bytes, method) =
            (term_bytes * moves.len(), run.map_or(micro::Method::Gather, |_| micro::Method::AlongDepth));
        tiling.packing = Some(DirectPacking { method, pieces, rows, moves, run: run.unwrap_or(1) });
        bytes
    }
}

/// The loops in a mask.
fn along(dims: &[Dim], mask: u32) -> impl Iterator<Item = &Dim> + Clone {
    dims.iter().enumerate().filter(move |(at, _)| mask >> at & 1 == 1).map(|(_, dim)| dim)
}
