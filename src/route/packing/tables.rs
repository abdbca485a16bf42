//! The tables that the packing kernel follows.

use rustc_hash::FxHashMap;

use crate::kernel::micro::{Method, Move, PackCall, Piece, Vector};
use crate::kernel::{A, B, C, Offsets, SimdKernels};
use crate::platform::Arrange;
use crate::platform::memory::ALIGN;
use crate::route::loops::{self, Dim};

/// A stride that is a multiple of this would send every step of a loop to the same few cache sets.
const ALIASING_STRIDE: usize = 1024;

/// A stride in a buffer, padded if need be.
pub(crate) fn unaliased(stride: usize) -> usize {
    stride + if stride.is_multiple_of(ALIASING_STRIDE) { ALIGN } else { 0 }
}

/// The rows of one variant of a block.
pub(crate) struct Rows {
    pub offsets: Vec<Offsets>,
    pub vectors: Vec<Vector>,
}

impl Rows {
    /// Starts a new vector after every `unit` rows.
    pub fn new(rows: &[Dim], unit: usize, simd: &SimdKernels) -> Rows {
        let offsets = loops::offsets(rows);
        let mut vectors = Vec::new();
        for start in (0..offsets.len()).step_by(unit) {
            let end = offsets.len().min(start + unit);
            vectors.extend((start..end).step_by(simd.lanes).map(|row| Vector {
                at: offsets[row],
                lanes: (simd.lanes.min(end - row) * simd.parts) as u32,
                row: row as u32,
            }));
        }
        Rows { offsets, vectors }
    }

    /// Moves each partial vector back until it is whole, where there are rows enough before it in its `unit`.
    pub fn overlapping(mut self, unit: usize, simd: &SimdKernels) -> Rows {
        for vector in self.vectors.iter_mut().filter(|_| unit >= simd.lanes) {
            let row = vector.row as usize + vector.lanes as usize / simd.parts - simd.lanes;
            *vector = Vector { at: self.offsets[row], lanes: (simd.lanes * simd.parts) as u32, row: row as u32 };
        }
        self
    }

    /// The table for [`Store::scatter`](crate::kernel::micro::Store::scatter).
    pub fn scatter(&self, simd: &SimdKernels) -> Vec<isize> {
        let contiguous = |vector: &Vector| {
            let rows = &self.offsets[vector.row as usize..][..vector.lanes as usize / simd.parts];
            rows.windows(2).all(|pair| pair[1][C] - pair[0][C] == simd.size as isize)
        };
        if self.vectors.iter().all(contiguous) { Vec::new() } else { self.offsets.iter().map(|at| at[C]).collect() }
    }
}

/// Where the rows of a block come from and go to.
pub(crate) struct PackRows {
    method: Method,
    pieces: Vec<Piece>,
    rows: Vec<isize>,
}

impl PackRows {
    /// Packs vector `i` from tensor `side` to offset `place(i)` of the buffer. Contiguity is read from the offsets
    /// themselves, so any method is correct for any block.
    pub fn new(
        block: &Rows,
        side: usize,
        method: Method,
        simd: &SimdKernels,
        place: impl Fn(usize) -> isize,
    ) -> PackRows {
        let rows: Vec<isize> = block.offsets.iter().map(|at| at[side]).collect();
        let piece = |(index, vector): (usize, &Vector)| {
            let own = &rows[vector.row as usize..][..vector.lanes as usize / simd.parts];
            Piece {
                from: own[0],
                to: place(index),
                row: vector.row,
                rows: own.len() as u8,
                group: (method == Method::Copy && own.windows(2).all(|pair| pair[1] - pair[0] == simd.size as isize))
                    .into(),
                lanes: (simd.lanes * simd.parts) as u8,
            }
        };
        let mut pieces: Vec<Piece> = block.vectors.iter().enumerate().map(piece).collect();
        if method == Method::AcrossPieces {
            pieces = group_neighbours(pieces, &rows, simd);
        }
        let is_copied = method == Method::Copy && pieces.iter().all(|piece| piece.group > 0);
        PackRows { method, pieces, rows: if is_copied { Vec::new() } else { rows } }
    }

    /// The same for panels of `panel` bytes whose terms are `step` bytes apart, which need not be whole vectors.
    pub fn within(mut self, step: usize, panel: usize, simd: &SimdKernels) -> PackRows {
        for piece in &mut self.pieces {
            let room = (step - piece.to as usize % panel) / simd.size * simd.parts;
            piece.lanes = room.min(piece.lanes.into()) as u8;
        }
        self
    }

    /// The same for a buffer that has no room for padding.
    pub fn unpadded(mut self, simd: &SimdKernels) -> PackRows {
        self.pieces.iter_mut().for_each(|piece| piece.lanes = piece.rows * simd.parts as u8);
        self
    }

    pub fn table_bytes(&self) -> usize {
        size_of_val(&self.pieces[..]) + size_of_val(&self.rows[..])
    }

    /// # Safety
    /// The block must be readable at `from`, and the buffer at `to` as large as the tables were built for.
    #[inline]
    pub unsafe fn pack(&self, depth: &PackDepth, from: *const u8, to: *mut u8, simd: &SimdKernels) {
        let (method, pieces, rows) = (self.method, &self.pieces[..], &self.rows[..]);
        (simd.pack)(&PackCall { from, to, method, pieces, rows, depth: &depth.terms, run: depth.run })
    }
}

/// Orders pieces in groups, in which every row of a piece is followed in the source by the same row of the next.
fn group_neighbours(mut pieces: Vec<Piece>, rows: &[isize], simd: &SimdKernels) -> Vec<Piece> {
    pieces.arrange_by_key(|piece| piece.from);
    // Pieces of overlapping vectors or of a stretched axis can start at one place. Then only one of them joins a group.
    let starting_at: FxHashMap<isize, usize> = pieces.iter().map(|piece| piece.from).zip(0..).collect();
    let own = |piece: &Piece| &rows[piece.row as usize..][..piece.rows as usize];
    let (mut grouped, mut taken) = (Vec::new(), vec![false; pieces.len()]);
    for (index, first) in pieces.iter().enumerate() {
        let start = grouped.len();
        let mut next = Some(index);
        while let Some(index) = next.filter(|&index| !taken[index] && grouped.len() - start < simd.lanes) {
            let shift = ((grouped.len() - start) * simd.size) as isize;
            if !own(first).iter().map(|row| row + shift).eq(own(&pieces[index]).iter().copied()) {
                break;
            }
            grouped.push(pieces[index]);
            grouped[start].group = (grouped.len() - start) as u8;
            taken[index] = true;
            next = starting_at.get(&(first.from + shift + simd.size as isize)).copied();
        }
    }
    grouped
}

/// Some loops, and the bytes from one of their iterations to the next in a buffer.
pub(crate) struct Strided<'a> {
    pub dims: &'a [Dim],
    pub step: usize,
}

/// Where the terms of a block come from and go to, in the source's order.
pub(crate) struct PackDepth {
    terms: Vec<Move>,
    run: usize,
}

impl PackDepth {
    /// The terms are those of all the groups of loops together.
    pub fn new(groups: &[Strided], side: usize, size: usize) -> PackDepth {
        // Here the source stands for `a`, and the buffer for `b`.
        let mut moves = Vec::new();
        for &Strided { dims, mut step } in groups {
            for dim in dims {
                moves.push(Dim { len: dim.len, stride: [dim.stride[side], step as isize, 0] });
                step *= dim.len;
            }
        }
        let moves = loops::sorted(&moves, A);
        let terms = loops::offsets(&moves).iter().map(|at| Move { from: at[A], to: at[B] }).collect();
        PackDepth { terms, run: loops::run(&moves, A, size) }
    }

    pub fn table_bytes(&self) -> usize {
        size_of_val(&self.terms[..])
    }
}

/// CI also runs this under valgrind, which reports a comparison with a byte that was never written.
#[test]
fn every_method_pads_partial_vectors() {
    use crate::kernel::Kernels;
    use crate::platform::memory::Buffer;

    const TERMS: usize = 5;
    let methods = [Method::Copy, Method::AlongDepth, Method::AcrossPieces, Method::Gather];
    for (kernels, method) in Kernels::all::<f32>().flat_map(|kernels| methods.map(|method| (kernels, method))) {
        let simd = kernels.simd.unwrap();
        for (rows, is_poisoned) in (1..2 * simd.lanes).flat_map(|rows| [(rows, false), (rows, true)]) {
            let source: Vec<f32> = (1..=rows * TERMS).map(|value| value as f32).collect();
            let block = Rows::new(&[Dim { len: rows, stride: [4 * TERMS as isize, 0, 4] }], rows, simd);
            let depth =
                PackDepth::new(&[Strided { dims: &[Dim { len: TERMS, stride: [4, 0, 0] }], step: simd.width() }], A, 4);
            let len = block.vectors.len() * TERMS * simd.lanes;
            let buffer = Buffer::new(4 * len).unwrap();
            let pack = PackRows::new(&block, A, method, simd, |vector| (vector * TERMS * simd.width()) as isize);
            // SAFETY: the tables are for this source and a buffer of `len` elements.
            let packed = unsafe {
                buffer.start().write_bytes(0xff, if is_poisoned { 4 * len } else { 0 });
                pack.pack(&depth, source.as_ptr().cast(), buffer.start(), simd);
                std::slice::from_raw_parts(buffer.start().cast::<f32>(), len)
            };
            for (at, &found) in packed.iter().enumerate() {
                let (row, term) = (at / (TERMS * simd.lanes) * simd.lanes + at % simd.lanes, at / simd.lanes % TERMS);
                let is_right = found == source[row.min(rows - 1) * TERMS + term] || (row >= rows && found == 0.0);
                assert!(is_right, "{method:?}, {rows} rows, {} lanes", simd.lanes);
            }
        }
    }
}
