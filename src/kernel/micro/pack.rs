//! The packing kernel: copies a block of an operand into a buffer in which its rows lie along vectors.
//! This is where permuting happens, so no whole tensor is ever transposed.

use crate::kernel::simd::{MAX_LANES, Simd, transpose, unroll};

/// How the elements of a vector are collected.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Method {
    /// Pieces are contiguous in the source. Those that are not are gathered.
    Copy,
    /// The source is contiguous along the depth: transpose squares of rows by terms.
    AlongDepth,
    /// The source is contiguous from one piece to the next: transpose squares of rows by pieces.
    AcrossPieces,
    /// One element at a time.
    Gather,
}

/// The rows that go to one vector of the buffer.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Piece {
    /// The first row's offsets in the source and the buffer.
    pub from: isize,
    pub to: isize,
    /// The number of the first row.
    pub row: u32,
    pub rows: u8,
    /// For `AcrossPieces`, in the first piece of a group: how many pieces the group has. For `Copy`, whether the
    /// piece is contiguous.
    pub group: u8,
    /// The real numbers that it may write: a whole vector, where there is room.
    pub lanes: u8,
}

/// The offsets of one term in the source and in the buffer.
#[derive(Clone, Copy)]
pub(crate) struct Move {
    pub from: isize,
    pub to: isize,
}

/// The terms that are copied for a piece at a time. They share the work of reading the piece, and keep as many streams
/// of the source going.
const COPIED_TOGETHER: usize = 4;

pub(crate) struct PackCall<'a> {
    pub from: *const u8,
    pub to: *mut u8,
    pub method: Method,
    pub pieces: &'a [Piece],
    /// Each row's offset in the source.
    pub rows: &'a [isize],
    pub depth: &'a [Move],
    /// The terms come in runs of this many that are contiguous in the source.
    pub run: usize,
}

#[inline(always)]
pub(in crate::kernel) unsafe fn run<V: Simd, const G: usize>(call: &PackCall) {
    match call.method {
        Method::Copy => copy::<V, G>(call),
        Method::AlongDepth => along_depth::<V, G>(call),
        Method::AcrossPieces => across_pieces::<V, G>(call),
        Method::Gather => gather::<V, G>(call),
    }
}

/// Where each lane of a piece is read. Lanes beyond its last row repeat that row, so that no load needs a mask.
#[inline(always)]
unsafe fn sources<V: Simd, const G: usize>(call: &PackCall, piece: &Piece) -> [*const u8; MAX_LANES] {
    let (mut sources, rows) = ([call.from; MAX_LANES], call.rows.as_ptr().add(piece.row as usize));
    unroll!(i < V::LANES / G => { sources[i] = call.from.wrapping_offset(*rows.add(i.min(piece.rows as usize - 1))) });
    sources
}

#[inline(always)]
unsafe fn copy<V: Simd, const G: usize>(call: &PackCall) {
    for terms in call.depth.chunks(COPIED_TOGETHER) {
        for piece in call.pieces {
            let (from, to, lanes) =
                (call.from.wrapping_offset(piece.from), call.to.offset(piece.to), piece.rows as usize * G);
            if piece.group == 0 {
                gather_piece::<V, G>(call, piece, terms);
            } else if lanes == V::LANES {
                for term in terms {
                    V::load(from.wrapping_offset(term.from)).store(to.offset(term.to));
                }
            } else {
                for term in terms {
                    let value = V::load_first(from.wrapping_offset(term.from), lanes);
                    value.store_first(to.offset(term.to), piece.lanes.into());
                }
            }
        }
    }
}

/// Reads `count` neighbours from each source, and returns a vector of rows for each neighbour.
#[inline(always)]
unsafe fn square<V: Simd, const G: usize>(
    sources: &[*const u8; MAX_LANES],
    skip: isize,
    count: usize,
) -> [V; MAX_LANES] {
    let mut square = [V::zero(); MAX_LANES];
    unroll!(i < V::LANES / G => {
        let from = sources[i].wrapping_offset(skip);
        square[i] = if count * G == V::LANES { V::load(from) } else { V::load_first(from, count * G) };
    });
    transpose::<V, G>(&mut square);
    square
}

#[inline(always)]
unsafe fn along_depth<V: Simd, const G: usize>(call: &PackCall) {
    for piece in call.pieces {
        let (sources, to, side) = (sources::<V, G>(call, piece), call.to.offset(piece.to), V::LANES / G);
        macro_rules! transpose_runs {
            ($count:expr, $lanes:expr) => {
                for run in call.depth.chunks_exact(call.run) {
                    let mut start = 0;
                    while start < call.run {
                        // The last square overlaps the one before it.
                        let terms = run.as_ptr().add(start.min(call.run - $count));
                        let square = square::<V, G>(&sources, (*terms).from, $count);
                        unroll!(i < V::LANES / G => {
                            if i < $count {
                                square[i].store_first(to.offset((*terms.add(i)).to), $lanes);
                            }
                        });
                        start += side;
                    }
                }
            };
        }
        if call.run >= side && piece.lanes as usize == V::LANES {
            transpose_runs!(side, V::LANES)
        } else {
            transpose_runs!(call.run.min(side), piece.lanes.into())
        }
    }
}

#[inline(always)]
unsafe fn across_pieces<V: Simd, const G: usize>(call: &PackCall) {
    let mut pieces = call.pieces;
    while let Some(first) = pieces.first() {
        let group;
        (group, pieces) = pieces.split_at(first.group as usize);
        let sources = sources::<V, G>(call, first);
        if group.len() * G == V::LANES && group.iter().all(|piece| piece.lanes as usize == V::LANES) {
            for term in call.depth {
                let (square, to) = (square::<V, G>(&sources, term.from, V::LANES / G), call.to.offset(term.to));
                unroll!(i < V::LANES / G => { square[i].store(to.offset(group.get_unchecked(i).to)) });
            }
            continue;
        }
        for term in call.depth {
            let (square, to) = (square::<V, G>(&sources, term.from, group.len()), call.to.offset(term.to));
            unroll!(i < V::LANES / G => {
                if let Some(piece) = group.get(i) {
                    square[i].store_first(to.offset(piece.to), piece.lanes.into());
                }
            });
        }
    }
}

#[inline(always)]
unsafe fn gather_piece<V: Simd, const G: usize>(call: &PackCall, piece: &Piece, terms: &[Move]) {
    let (sources, to) = (sources::<V, G>(call, piece), call.to.offset(piece.to));
    if piece.lanes as usize == V::LANES {
        for term in terms {
            V::gather::<G>(&sources, term.from).store(to.offset(term.to));
        }
    } else {
        for term in terms {
            V::gather::<G>(&sources, term.from).store_first(to.offset(term.to), piece.lanes.into());
        }
    }
}

#[inline(always)]
unsafe fn gather<V: Simd, const G: usize>(call: &PackCall) {
    for piece in call.pieces {
        gather_piece::<V, G>(call, piece, call.depth);
    }
}
