//! The outer-product kernel: vectors of `a` times broadcast numbers of `b`.
//!
//! It is real. Complex products run on it too, after packing has written each row of `a` twice, the second time
//! multiplied by `i`, to meet the real and imaginary parts of `b` (Van Zee's 1m method, 2020).

use super::{Beta, Pointers, Store, Vector};
use crate::kernel::dims::{A, B, C, Offsets};
use crate::kernel::fetch::Fetch;
use crate::kernel::simd::{Simd, prefetch, prefetch_near, unroll};

/// The offsets in `a` and `b` of four terms.
pub(in crate::kernel) type Pattern = [[isize; 2]; 4];

/// The patterns that the best tiles are unrolled for, which saves a sixth of their instructions: `a` is packed, and `b`
/// is contiguous along the sum, packed real, or packed complex.
const fn pattern<V: Simd, const MV: usize, const NR: usize>(kind: usize) -> Pattern {
    let (a, real) = ((MV * size_of::<V>()) as isize, size_of::<V::Real>());
    let (b, part) = ((kind * NR * real).next_multiple_of(16) as isize, real as isize);
    let in_b = [[0, part, 2 * part, 3 * part], [0, b, 2 * b, 3 * b], [0, part, b, b + part]][kind];
    [[0, 0], [a, in_b[1]], [2 * a, in_b[2]], [3 * a, in_b[3]]]
}

/// A block of tiles of one size.
pub(in crate::kernel) struct TileCall<'a, 'f> {
    pub at: Pointers,
    /// The whole block is computed at each of these offsets.
    pub batch: &'a [Offsets],
    /// The rows, tile after tile. A tile's vectors are neighbours in `a`, where only its last may be partial.
    pub vectors: &'a [Vector],
    /// Each column's offsets in `b` and `c`, tile after tile.
    pub columns: &'a [[isize; 2]],
    /// The offsets in `a` and `b` of each term of the sum.
    pub depth: &'a [[isize; 2]],
    /// The offsets within every four terms, from the first of them, if they are the same throughout.
    pub pattern: Option<Pattern>,
    pub store: Store<'a>,
    pub fetch: &'a Fetch<'f>,
    /// Whether to request each tile of `c` from memory before its sum begins.
    pub fetch_tiles: bool,
    /// Whether `b` is packed, so that its columns ascend an element at a time within a panel.
    pub is_packed: bool,
    /// How far ahead in `a` to request lines for the first-level cache.
    pub ahead: isize,
}

#[inline(always)]
unsafe fn add_term<V: Simd, const MV: usize, const NR: usize, const PARTIAL: bool>(
    sums: &mut [[V; MV]; NR],
    (a, b): (*const u8, &[*const u8; NR]),
    [in_a, in_b]: [isize; 2],
    last_lanes: usize,
    ahead: isize,
) {
    let mut rows = [V::zero(); MV];
    for i in 0..MV {
        let from = a.wrapping_offset(in_a).wrapping_add(i * size_of::<V>());
        rows[i] = if PARTIAL && i == MV - 1 { V::load_first(from, last_lanes) } else { V::load(from) };
    }
    if MV * NR >= 12 {
        for line in 0..(MV * size_of::<V>()).div_ceil(64) {
            prefetch_near(a.wrapping_offset(in_a + ahead).wrapping_add(64 * line));
        }
    }
    for j in 0..NR {
        let factor = V::splat(*b[j].wrapping_offset(in_b).cast());
        for i in 0..MV {
            sums[j][i] = rows[i].mul_add(factor, sums[j][i]);
        }
    }
}

/// Adds whole groups of four terms that follow a [`pattern`], and returns the terms that are left.
#[inline(always)]
unsafe fn add_fours<'a, V: Simd, const MV: usize, const NR: usize, const KIND: usize>(
    sums: &mut [[V; MV]; NR],
    (a, b): (*const u8, &[*const u8; NR]),
    depth: &'a [[isize; 2]],
) -> &'a [[isize; 2]] {
    let ((fours, rest), pattern) = (depth.as_chunks::<4>(), const { pattern::<V, MV, NR>(KIND) });
    for &[[in_a, in_b], ..] in fours {
        // Packed columns are neighbours, so one pointer serves them all.
        let mut b = *b;
        for j in 1..if KIND == 0 { 0 } else { NR } {
            b[j] = b[0].wrapping_add(j * KIND * size_of::<V::Real>());
        }
        unroll!(at < 4 => {
            let term = [in_a + pattern[at % 4][0], in_b + pattern[at % 4][1]];
            add_term::<V, MV, NR, false>(sums, (a, &b), term, V::LANES, 8 * pattern[1][0]);
        });
    }
    rest
}

/// Computes every tile of `MV` vectors by `NR` columns.
#[inline(always)]
pub(in crate::kernel) unsafe fn run<V: Simd, const MV: usize, const NR: usize>(call: &TileCall) {
    let (plain, add) = (call.store.is_plain(), call.store.scale.beta == Beta::One);
    let kind = (0..3).find(|&kind| call.pattern == Some(pattern::<V, MV, NR>(kind)));
    for &entry in call.batch {
        let at = call.at.offset(entry).0;
        for columns in call.columns.as_chunks::<NR>().0 {
            let b = columns.map(|column| at[B].wrapping_offset(column[0]).cast_const());
            for vectors in call.vectors.as_chunks::<MV>().0 {
                let (a, last_lanes) = (at[A].wrapping_offset(vectors[0].at[A]), vectors[MV - 1].lanes as usize);
                if call.fetch_tiles {
                    for column in columns {
                        vectors.iter().for_each(|vector| prefetch(at[C].wrapping_offset(vector.at[C] + column[1])));
                        prefetch(
                            at[C].wrapping_offset(vectors[MV - 1].at[C] + column[1] + size_of::<V>() as isize - 1),
                        );
                    }
                }
                let mut sums = [[V::zero(); MV]; NR];
                let adjacent = |kind: usize| {
                    columns[NR - 1][0] - columns[0][0] == ((NR - 1) * kind * size_of::<V::Real>()) as isize
                };
                let kind =
                    kind.filter(|&kind| last_lanes == V::LANES && (kind == 0 || (adjacent(kind) && call.is_packed)));
                for depth in call.depth.chunks(call.fetch.interval) {
                    call.fetch.advance();
                    let depth = match kind {
                        _ if const { MV * NR * 8 != 3 * size_of::<V>() || MV < 2 || MV > 4 } => depth,
                        Some(0) => add_fours::<V, MV, NR, 0>(&mut sums, (a, &b), depth),
                        Some(1) => add_fours::<V, MV, NR, 1>(&mut sums, (a, &b), depth),
                        Some(_) => add_fours::<V, MV, NR, 2>(&mut sums, (a, &b), depth),
                        None => depth,
                    };
                    if V::CHEAP_MASKS || last_lanes < V::LANES {
                        for &term in depth {
                            add_term::<V, MV, NR, true>(&mut sums, (a, &b), term, last_lanes, call.ahead);
                        }
                    } else {
                        for &term in depth {
                            add_term::<V, MV, NR, false>(&mut sums, (a, &b), term, last_lanes, call.ahead);
                        }
                    }
                }
                if !plain {
                    let spilled = sums;
                    for (values, column) in spilled.iter().zip(columns) {
                        (call.store.finish)(
                            values.as_ptr().cast(),
                            vectors,
                            at[C].wrapping_offset(column[1]),
                            &call.store,
                        );
                    }
                    continue;
                }
                let rows = vectors.map(|vector| (at[C].wrapping_offset(vector.at[C]), vector.lanes as usize));
                if add {
                    for j in 0..NR {
                        for i in 0..MV {
                            sums[j][i] =
                                sums[j][i].add(V::load_first(rows[i].0.wrapping_offset(columns[j][1]), rows[i].1));
                        }
                    }
                }
                if !V::CHEAP_MASKS && rows.iter().any(|row| row.1 < V::LANES) {
                    let spilled = sums;
                    store_partial(spilled.as_flattened(), &rows, columns);
                    continue;
                }
                for j in 0..NR {
                    let column = columns[j][1];
                    for i in 0..MV {
                        sums[j][i].store_first(
                            rows[i].0.wrapping_offset(column),
                            if V::CHEAP_MASKS { rows[i].1 } else { V::LANES },
                        );
                    }
                }
            }
        }
    }
}

/// Stores a tile row by row, so that the branches of a partial store repeat.
#[inline(always)]
unsafe fn store_partial<V: Simd>(sums: &[V], rows: &[(*mut u8, usize)], columns: &[[isize; 2]]) {
    for (i, &(c, lanes)) in rows.iter().enumerate() {
        for (j, column) in columns.iter().enumerate() {
            sums[j * rows.len() + i].store_first(c.wrapping_offset(column[1]), lanes);
        }
    }
}
