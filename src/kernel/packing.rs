//! Lays a block's rows along vectors, and plans how packing gets them there.

use rustc_hash::FxHashMap;

use super::dims::{self, C, Dim, Offsets};
use super::micro::pack::{Method, Piece};
use super::micro::{PackCall, Vector};
use super::table::Tuned;
use super::work::{RATES, Term, Work};

/// How a block's rows are cut into vectors: the first `loops` loops form a *unit*, and each unit starts a new vector.
/// Short units waste lanes; long ones make vectors that are not contiguous in memory.
#[derive(Clone, Copy, Debug)]
pub(super) struct Unit {
    pub loops: usize,
    pub rows: usize,
    pub vectors: usize,
}

impl Unit {
    pub fn new(rows: &[Dim], loops: usize, lanes: usize) -> Unit {
        let rows = dims::count(&rows[..loops]);
        Unit { loops, rows, vectors: rows.div_ceil(lanes) }
    }

    /// The units worth trying: each longer one only if the last wastes lanes or is a single vector.
    pub fn choices(rows: &[Dim], lanes: usize) -> impl Iterator<Item = Unit> {
        let all = (rows.len().min(1)..=rows.len()).map(move |loops| Unit::new(rows, loops, lanes));
        all.filter(move |unit| 4 * unit.rows > lanes || unit.loops == rows.len())
    }

    /// Whether every vector is contiguous in one tensor.
    pub fn is_contiguous(&self, rows: &[Dim], side: usize, tuned: &Tuned) -> bool {
        dims::run(&rows[..self.loops], side, tuned.size) == self.rows
    }

    /// The work of writing one vector to `c`.
    pub fn store_work(&self, rows: &[Dim], tuned: &Tuned) -> Work {
        let mut work = Work::default();
        work[Term::Stores] = if tuned.cheap_masks || self.rows.is_multiple_of(tuned.lanes) { 1.0 } else { 2.0 };
        if !self.is_contiguous(rows, C, tuned) {
            // Elements far apart are each in a cache line of their own.
            let is_far = rows[..self.loops].first().is_some_and(|dim| dim.stride[C] >= 256);
            work[Term::Scatters] = 2.0 + self.rows as f64 / self.vectors as f64 * if is_far { 2.5 } else { 1.0 };
        }
        work
    }

    /// The cheapest way to pack from one tensor, and its work for each vector and term.
    pub fn pack_work(&self, rows: &[Dim], depth: &[&[Dim]], side: usize, tuned: &Tuned) -> (Method, Work) {
        let filled = self.rows as f64 / self.vectors as f64;
        let run = dims::run(&rows[..self.loops], side, tuned.size);
        let copies = match run == self.rows || run.is_multiple_of(tuned.lanes) {
            true => 1.0,
            false => (1.0 + filled / run as f64) * if tuned.cheap_masks { 1.0 } else { 2.0 },
        };
        let shuffles = |stretch: usize| {
            let square = tuned.lanes * (tuned.lanes.ilog2() as usize + 1) + 4;
            (square * stretch.div_ceil(tuned.lanes)) as f64 / stretch as f64
        };
        let ways = [
            (Method::Copy, Term::Copies, copies),
            (Method::AlongDepth, Term::Shuffles, shuffles(dims::stretch(depth, side, tuned.size))),
            (Method::AcrossPieces, Term::Shuffles, shuffles(dims::stretch(&[&rows[self.loops..]], side, tuned.size))),
            (Method::Gather, Term::Gathers, filled + 2.0),
        ];
        let seconds = |&(_, term, amount): &(Method, Term, f64)| RATES[term as usize] * amount;
        let (method, term, amount) =
            ways.into_iter().fold(ways[0], |a, b| if seconds(&b) < seconds(&a) { b } else { a });
        let mut work = Work::default();
        work[term] = amount;
        (method, work)
    }
}

/// The rows of one variant of a block.
pub(super) struct Rows {
    pub offsets: Vec<Offsets>,
    pub vectors: Vec<Vector>,
}

impl Rows {
    /// Starts a new vector after every `unit` rows.
    pub fn new(rows: &[Dim], unit: usize, tuned: &Tuned) -> Rows {
        let offsets = dims::offsets(rows);
        let mut vectors = Vec::new();
        for start in (0..offsets.len()).step_by(unit) {
            let end = offsets.len().min(start + unit);
            vectors.extend((start..end).step_by(tuned.lanes).map(|row| Vector {
                at: offsets[row],
                lanes: (tuned.lanes.min(end - row) * tuned.parts) as u32,
                row: row as u32,
            }));
        }
        Rows { offsets, vectors }
    }

    /// The table for [`Store::scatter`](super::micro::Store::scatter).
    pub fn scatter(&self, tuned: &Tuned) -> Vec<isize> {
        let contiguous = |vector: &Vector| {
            let rows = &self.offsets[vector.row as usize..][..vector.lanes as usize / tuned.parts];
            rows.windows(2).all(|pair| pair[1][C] - pair[0][C] == tuned.size as isize)
        };
        if self.vectors.iter().all(contiguous) { Vec::new() } else { self.offsets.iter().map(|at| at[C]).collect() }
    }
}

/// Where the rows of a block come from and go to.
pub(super) struct PackRows {
    method: Method,
    pieces: Vec<Piece>,
    rows: Vec<isize>,
}

impl PackRows {
    /// Packs vector `i` from tensor `side` to offset `place(i)` of the buffer. Contiguity is read from the offsets
    /// themselves, so any method is correct for any block.
    pub fn new(block: &Rows, side: usize, method: Method, tuned: &Tuned, place: impl Fn(usize) -> isize) -> PackRows {
        let rows: Vec<isize> = block.offsets.iter().map(|at| at[side]).collect();
        let (size, mut pieces) = (tuned.size as isize, Vec::new());
        for (index, vector) in block.vectors.iter().enumerate() {
            let own = &rows[vector.row as usize..][..vector.lanes as usize / tuned.parts];
            let mut lane = 0;
            for run in own.chunk_by(|a, b| method != Method::Copy || b - a == size) {
                let (to, row) = (place(index) + lane as isize * size, vector.row + lane as u32);
                pieces.push(Piece {
                    from: run[0],
                    to,
                    row,
                    rows: run.len() as u8,
                    group: 1,
                    lanes: (if lane == 0 { tuned.lanes } else { run.len() } * tuned.parts) as u8,
                });
                lane += run.len();
            }
        }
        if method == Method::AcrossPieces {
            pieces = group_neighbours(pieces, &rows, tuned);
        }
        PackRows { method, pieces, rows: if method == Method::Copy { Vec::new() } else { rows } }
    }

    /// The same for panels of `panel` bytes whose terms are `step` bytes apart, which need not be whole vectors.
    pub fn within(mut self, step: usize, panel: usize, tuned: &Tuned) -> PackRows {
        for piece in &mut self.pieces {
            let room = (step - piece.to as usize % panel) / tuned.size * tuned.parts;
            piece.lanes = room.min(piece.lanes.into()) as u8;
        }
        self
    }

    pub fn table_bytes(&self) -> usize {
        size_of_val(&self.pieces[..]) + size_of_val(&self.rows[..])
    }

    /// # Safety
    /// The block must be readable at `from`, and the buffer at `to` as large as the tables were built for.
    #[inline]
    pub unsafe fn pack(&self, depth: &PackDepth, from: *const u8, to: *mut u8, tuned: &Tuned) {
        let (method, pieces, rows) = (self.method, &self.pieces[..], &self.rows[..]);
        (tuned.pack)(&PackCall { from, to, method, pieces, rows, depth: &depth.terms, run: depth.run })
    }
}

/// Orders pieces in groups, in which every row of a piece is followed in the source by the same row of the next.
fn group_neighbours(mut pieces: Vec<Piece>, rows: &[isize], tuned: &Tuned) -> Vec<Piece> {
    pieces.sort_by_key(|piece| piece.from);
    let starting_at: FxHashMap<isize, usize> = pieces.iter().map(|piece| piece.from).zip(0..).collect();
    let own = |piece: &Piece| &rows[piece.row as usize..][..piece.rows as usize];
    let (mut grouped, mut taken) = (Vec::new(), vec![false; pieces.len()]);
    for (index, first) in pieces.iter().enumerate() {
        let start = grouped.len();
        let mut next = Some(index);
        while let Some(index) = next.filter(|&index| !taken[index] && grouped.len() - start < tuned.lanes) {
            let shift = ((grouped.len() - start) * tuned.size) as isize;
            if !own(first).iter().map(|row| row + shift).eq(own(&pieces[index]).iter().copied()) {
                break;
            }
            grouped.push(pieces[index]);
            grouped[start].group = (grouped.len() - start) as u8;
            taken[index] = true;
            next = starting_at.get(&(first.from + shift + tuned.size as isize)).copied();
        }
    }
    grouped
}

/// Where the terms of a block come from and go to, in the source's order.
pub(super) struct PackDepth {
    terms: Vec<[isize; 2]>,
    run: usize,
}

impl PackDepth {
    /// The terms are those of all the groups of loops, each group with the bytes between its terms in the buffer.
    pub fn new(groups: &[(&[Dim], usize)], side: usize, size: usize) -> PackDepth {
        let mut loops = Vec::new();
        for &(group, mut step) in groups {
            for dim in group {
                loops.push(Dim { len: dim.len, stride: [dim.stride[side], step as isize, 0] });
                step *= dim.len;
            }
        }
        let loops = dims::sorted(&loops, 0);
        PackDepth {
            terms: dims::offsets(&loops).iter().map(|at| [at[0], at[1]]).collect(),
            run: dims::run(&loops, 0, size),
        }
    }

    pub fn table_bytes(&self) -> usize {
        size_of_val(&self.terms[..])
    }
}

/// CI also runs this under valgrind, which reports a comparison with a byte that was never written.
#[test]
fn every_method_pads_partial_vectors_with_zeros() {
    use super::dims::A;
    use super::memory::Buffer;
    use super::{InstructionSet, Kernels};

    const TERMS: usize = 5;
    let methods = [Method::Copy, Method::AlongDepth, Method::AcrossPieces, Method::Gather];
    for (set, method) in InstructionSet::available().flat_map(|set| methods.map(|method| (set, method))) {
        let tuned = Kernels::new::<f32>(set).unwrap().tuned.unwrap();
        for (rows, is_poisoned) in (1..2 * tuned.lanes).flat_map(|rows| [(rows, false), (rows, true)]) {
            let source: Vec<f32> = (1..=rows * TERMS).map(|value| value as f32).collect();
            let block = Rows::new(&[Dim { len: rows, stride: [4 * TERMS as isize, 0, 4] }], rows, tuned);
            let depth = PackDepth::new(&[(&[Dim { len: TERMS, stride: [4, 0, 0] }], tuned.width())], A, 4);
            let len = block.vectors.len() * TERMS * tuned.lanes;
            let buffer = Buffer::new(4 * len).unwrap();
            let pack = PackRows::new(&block, A, method, tuned, |vector| (vector * TERMS * tuned.width()) as isize);
            // SAFETY: the tables are for this source and a buffer of `len` elements.
            let packed = unsafe {
                buffer.start().write_bytes(0xff, if is_poisoned { 4 * len } else { 0 });
                pack.pack(&depth, source.as_ptr().cast(), buffer.start(), tuned);
                std::slice::from_raw_parts(buffer.start().cast::<f32>(), len)
            };
            for (at, &found) in packed.iter().enumerate() {
                let (row, term) =
                    (at / (TERMS * tuned.lanes) * tuned.lanes + at % tuned.lanes, at / tuned.lanes % TERMS);
                let wanted = if row < rows { source[row * TERMS + term] } else { 0.0 };
                assert_eq!(found, wanted, "{set}, {method:?}, {rows} rows");
            }
        }
    }
}
