//! The tile kernel for a sum that runs through several arrays, each with its own strides.
//!
//! A block of a block-sparse result is a sum of small matrix products. Its tiles stay in registers from one product to
//! the next, and need no tables of rows or terms, which would take longer to list than a small product does.

use super::tile::{Sources, TERMS_AHEAD, TileSums, add_term, join, signs};
use crate::kernel::address::{Inputs, TermOffsets};
use crate::kernel::arithmetic::SumProduct;
use crate::kernel::simd::Simd;

/// The vectors in the highest tile.
pub(crate) const MOST_VECTORS: usize = 3;
/// In a sum too short to look ahead in, the rows so many bytes further on are requested instead.
const ROWS_AHEAD: isize = 512;

/// `kernels[c - 1][v - 1]` computes tiles of `v` vectors by `c` columns.
pub(crate) type SegmentKernels = &'static [[unsafe fn(&SegmentCall); MOST_VECTORS]];

/// The offsets of a matrix's columns: from a table, or if that is null, evenly spaced.
#[derive(Clone, Copy)]
pub(crate) struct Columns {
    pub stride: isize,
    pub table: *const isize,
}

impl Columns {
    #[inline(always)]
    unsafe fn starts<const NR: usize>(self, matrix: *const u8, first: usize) -> [*const u8; NR] {
        let mut starts = [matrix; NR];
        if self.table.is_null() {
            for j in 0..NR {
                starts[j] = matrix.wrapping_offset((first + j) as isize * self.stride);
            }
        } else {
            for j in 0..NR {
                starts[j] = matrix.wrapping_offset(*self.table.add(first + j));
            }
        }
        starts
    }
}

/// Evenly spaced terms of a sum.
#[derive(Clone, Copy)]
pub(crate) struct Segment {
    /// The first term's first row. The rows are neighbours.
    pub a: *const u8,
    /// The distance from a vector of `a` to the next, which is more than a register if `a` is packed.
    pub vector_stride: isize,
    /// If `a` is packed, the terms there before the first one. It then lies tile after tile and in each tile term after
    /// term, so that its stride along the sum is the tile's height.
    pub packed_from: Option<u16>,
    pub b: *const u8,
    pub columns: Columns,
    pub term_stride: TermOffsets,
    /// At least one.
    pub terms: u32,
}

/// Some tiles of one size.
pub(crate) struct SegmentCall<'a> {
    pub segments: &'a [Segment],
    /// The first row. The rows are neighbours.
    pub c: *mut u8,
    pub columns: Columns,
    pub first_vector: usize,
    pub tiles_down: usize,
    /// The real numbers in the last vector of the lowest tiles.
    pub last_lanes: usize,
    pub first_column: usize,
    pub tiles_across: usize,
    pub conjugate: Inputs<bool>,
    /// Whether the sums are added to `c`, rather than stored.
    pub adds: bool,
}

/// The sums of the tile that starts at this vector and this column.
#[inline(always)]
unsafe fn sums<V: Simd, const G: usize, const MV: usize, const NR: usize, const PARTIAL: bool>(
    segments: &[Segment],
    vector: usize,
    column: usize,
    last_lanes: usize,
) -> TileSums<V, G, MV, NR> {
    let mut sums = [[[V::zero(); MV]; G]; NR];
    for segment in segments {
        let (mut a, mut stride) =
            (segment.a.wrapping_offset(vector as isize * segment.vector_stride), segment.term_stride);
        if let Some(first) = segment.packed_from {
            stride.a = (MV * size_of::<V>()) as isize;
            a = a.wrapping_offset(first as isize * stride.a);
        }
        let sources = Sources { a, b: segment.columns.starts::<NR>(segment.b, column) };
        let ahead = if segment.terms as usize > TERMS_AHEAD { TERMS_AHEAD as isize * stride.a } else { ROWS_AHEAD };
        let (mut term, mut left) = (TermOffsets { a: 0, b: 0 }, segment.terms);
        loop {
            add_term::<V, SumProduct, G, MV, NR, PARTIAL, false>(&mut sums, &sources, term, last_lanes, ahead);
            (term, left) =
                (TermOffsets { a: term.a.wrapping_add(stride.a), b: term.b.wrapping_add(stride.b) }, left - 1);
            if left == 0 {
                break;
            }
        }
    }
    sums
}

/// Computes and writes one tile.
#[inline(always)]
unsafe fn tile<V: Simd, const G: usize, const MV: usize, const NR: usize, const PARTIAL: bool>(
    call: &SegmentCall,
    vector: usize,
    column: usize,
    last_lanes: usize,
) {
    let parts = sums::<V, G, MV, NR, PARTIAL>(call.segments, vector, column, last_lanes);
    let signs = if const { G == 2 } { signs::<V>(call.conjugate) } else { [V::zero(); 2] };
    let mut sums = join::<V, G, MV, NR>(parts, signs);
    let c = call.columns.starts::<NR>(call.c.wrapping_add(vector * size_of::<V>()), column);
    if call.adds {
        for j in 0..NR {
            for i in 0..MV {
                let from = c[j].wrapping_add(i * size_of::<V>());
                let old = if PARTIAL && i == MV - 1 { V::load_first(from, last_lanes) } else { V::load(from) };
                sums[j][i] = sums[j][i].add(old);
            }
        }
    }
    for j in 0..NR {
        for i in 0..MV {
            let to = c[j].cast_mut().wrapping_add(i * size_of::<V>());
            if PARTIAL && i == MV - 1 { sums[j][i].store_first(to, last_lanes) } else { sums[j][i].store(to) }
        }
    }
}

/// Computes every tile of `MV` vectors by `NR` columns.
#[inline(always)]
pub(in crate::kernel) unsafe fn run<V: Simd, const G: usize, const MV: usize, const NR: usize>(call: &SegmentCall) {
    for across in 0..call.tiles_across {
        let column = call.first_column + across * NR;
        for down in 0..call.tiles_down {
            let vector = call.first_vector + down * MV;
            let last_lanes = if down + 1 == call.tiles_down { call.last_lanes } else { V::LANES };
            if const { V::CHEAP_MASKS } || last_lanes < V::LANES {
                tile::<V, G, MV, NR, true>(call, vector, column, last_lanes)
            } else {
                tile::<V, G, MV, NR, false>(call, vector, column, last_lanes)
            }
        }
    }
}
