//! The packing kernel: copies a block of an operand into a buffer in which its rows lie along vectors.
//! This is where permuting happens, so no whole tensor is ever transposed.

use crate::kernel::simd::{MAX_LANES, Simd, transpose, unroll};

/// How the elements of a vector are collected.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Method {
    /// Each piece is contiguous in the source.
    Copy,
    /// The source is contiguous along the depth: transpose squares of rows by terms.
    AlongDepth,
    /// The source is contiguous from one piece to the next: transpose squares of rows by pieces.
    AcrossPieces,
    /// One element at a time.
    Gather,
}

/// Consecutive rows that go to one vector of the buffer.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Piece {
    /// The first row's offsets in the source and the buffer.
    pub from: isize,
    pub to: isize,
    /// The number of the first row.
    pub row: u32,
    pub rows: u8,
    /// For `AcrossPieces`, in the first piece of a group: how many pieces the group has.
    pub group: u8,
    /// The real numbers that it may write: where there is room, a piece that starts a vector writes all of it.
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

#[inline(always)]
unsafe fn copy<V: Simd, const G: usize>(call: &PackCall) {
    for terms in call.depth.chunks(COPIED_TOGETHER) {
        for piece in call.pieces {
            let (from, to, lanes) =
                (call.from.wrapping_offset(piece.from), call.to.offset(piece.to), piece.rows as usize * G);
            if lanes == V::LANES {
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

/// Reads `count` neighbours from each row of a piece, and returns a vector of rows for each neighbour.
#[inline(always)]
unsafe fn square<V: Simd, const G: usize>(call: &PackCall, piece: &Piece, skip: isize, count: usize) -> [V; MAX_LANES] {
    let (mut square, from) = ([V::zero(); MAX_LANES], call.from.wrapping_offset(skip));
    let rows = call.rows.as_ptr().add(piece.row as usize);
    if piece.rows as usize * G == V::LANES && count * G == V::LANES {
        unroll!(i < V::LANES / G => { square[i] = V::load(from.wrapping_offset(*rows.add(i))) });
    } else {
        unroll!(i < V::LANES / G => {
            if i < piece.rows as usize {
                square[i] = V::load_first(from.wrapping_offset(*rows.add(i)), count * G);
            }
        });
    }
    transpose::<V, G>(&mut square);
    square
}

#[inline(always)]
unsafe fn along_depth<V: Simd, const G: usize>(call: &PackCall) {
    for piece in call.pieces {
        let to = call.to.offset(piece.to);
        for run in call.depth.chunks(call.run) {
            for terms in run.chunks(V::LANES / G) {
                let square = square::<V, G>(call, piece, terms[0].from, terms.len());
                unroll!(i < V::LANES / G => {
                    if let Some(term) = terms.get(i) {
                        square[i].store_first(to.offset(term.to), piece.lanes.into());
                    }
                });
            }
        }
    }
}

#[inline(always)]
unsafe fn across_pieces<V: Simd, const G: usize>(call: &PackCall) {
    let mut pieces = call.pieces;
    while let Some(first) = pieces.first() {
        let group;
        (group, pieces) = pieces.split_at(first.group as usize);
        for term in call.depth {
            let (square, to) = (square::<V, G>(call, first, term.from, group.len()), call.to.offset(term.to));
            unroll!(i < V::LANES / G => {
                if let Some(piece) = group.get(i) {
                    square[i].store_first(to.offset(piece.to), piece.lanes.into());
                }
            });
        }
    }
}

#[inline(always)]
unsafe fn gather<V: Simd, const G: usize>(call: &PackCall) {
    for piece in call.pieces {
        let rows = &call.rows[piece.row as usize..][..piece.rows as usize];
        for term in call.depth {
            let (from, to) =
                (call.from.wrapping_offset(term.from), call.to.offset(piece.to + term.to).cast::<[V::Real; G]>());
            for (lane, &row) in rows.iter().enumerate() {
                to.add(lane).write(*from.wrapping_offset(row).cast());
            }
            for padding in rows.len()..piece.lanes as usize / G {
                to.add(padding).write([num_traits::zero(); G]);
            }
        }
    }
}
