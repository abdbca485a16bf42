//! The outer-product kernel: vectors of `a` times broadcast numbers of `b`.
//!
//! A complex column counts as two real ones, its real and its imaginary parts. Their sums are joined at the end, so `a`
//! is read as it lies, and conjugating costs nothing.

use num_traits::One;

use super::{Beta, Pointers, Store, Vector};
use crate::kernel::dims::{A, B, C, Offsets};
use crate::kernel::fetch::Fetch;
use crate::kernel::simd::{Simd, prefetch, unroll};

/// The offsets in `a` and `b` of four terms.
pub(in crate::kernel) type Pattern = [[isize; 2]; 4];

/// The patterns that the best tiles are unrolled for, which saves a sixth of their instructions: `a` is packed, and `b`
/// is `PACKED` too or else contiguous along the sum.
const fn pattern<V: Simd, const G: usize, const MV: usize, const NR: usize, const PACKED: bool>() -> Pattern {
    let (a, size) = ((MV * size_of::<V>()) as isize, G * size_of::<V::Real>());
    let b = if PACKED { (NR * size).next_multiple_of(16) } else { size } as isize;
    [[0, 0], [a, b], [2 * a, 2 * b], [3 * a, 3 * b]]
}

/// The sums of a tile: for each column and each of its parts, the vectors of rows.
type Sums<V, const G: usize, const MV: usize, const NR: usize> = [[[V; MV]; G]; NR];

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
    pub conjugate: [bool; 2],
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
unsafe fn add_term<V: Simd, const G: usize, const MV: usize, const NR: usize, const PARTIAL: bool>(
    sums: &mut Sums<V, G, MV, NR>,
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
    // The best tiles read `a` from the second-level cache, and the narrowest from memory.
    if MV * NR * G >= 12 || (NR * G <= 2 && MV >= 2) {
        for line in 0..(MV * size_of::<V>()).div_ceil(64) {
            prefetch::<1>(a.wrapping_offset(in_a + ahead).wrapping_add(64 * line));
        }
    }
    for j in 0..NR {
        for part in 0..G {
            let factor = V::splat(*b[j].wrapping_offset(in_b).cast::<V::Real>().add(part));
            for i in 0..MV {
                sums[j][part][i] = rows[i].mul_add(factor, sums[j][part][i]);
            }
        }
    }
}

/// Adds whole groups of four terms that follow a [`pattern`], and returns the terms that are left.
#[inline(always)]
unsafe fn add_fours<'a, V: Simd, const G: usize, const MV: usize, const NR: usize, const PACKED: bool>(
    sums: &mut Sums<V, G, MV, NR>,
    (a, b): (*const u8, &[*const u8; NR]),
    depth: &'a [[isize; 2]],
) -> &'a [[isize; 2]] {
    let ((fours, rest), pattern) = (depth.as_chunks::<4>(), const { pattern::<V, G, MV, NR, PACKED>() });
    for &[[in_a, in_b], ..] in fours {
        // Packed columns are neighbours, so one pointer serves them all.
        let mut b = *b;
        for j in 1..if PACKED { NR } else { 0 } {
            b[j] = b[0].wrapping_add(j * G * size_of::<V::Real>());
        }
        unroll!(at < 4 => {
            let term = [in_a + pattern[at % 4][0], in_b + pattern[at % 4][1]];
            add_term::<V, G, MV, NR, false>(sums, (a, &b), term, V::LANES, 8 * pattern[1][0]);
        });
    }
    rest
}

/// Each column's sums as whole elements: those with its real part, plus `i` times those with its imaginary part.
#[inline(always)]
unsafe fn join<V: Simd, const G: usize, const MV: usize, const NR: usize>(
    parts: Sums<V, G, MV, NR>,
    [of_real, of_imaginary]: [V; 2],
) -> [[V; MV]; NR] {
    let mut sums = [[V::zero(); MV]; NR];
    for j in 0..NR {
        for i in 0..MV {
            let (real, imaginary) = (parts[j][0][i], parts[j][G - 1][i]);
            sums[j][i] = if G == 1 { real } else { imaginary.swap_pairs().mul_add(of_imaginary, real.mul(of_real)) };
        }
    }
    sums
}

/// Computes every tile of `MV` vectors by `NR` columns.
#[inline(always)]
pub(in crate::kernel) unsafe fn run<V: Simd, const G: usize, const MV: usize, const NR: usize>(call: &TileCall) {
    let (plain, add) = (call.store.is_plain(), call.store.scale.beta == Beta::One);
    let is_best = const { MV * NR * G * 8 == 3 * size_of::<V>() && MV >= 2 && MV <= 4 };
    let along_sum = is_best && call.pattern == Some(pattern::<V, G, MV, NR, false>());
    let packed = is_best && call.is_packed && call.pattern == Some(pattern::<V, G, MV, NR, true>());
    let one = V::Real::one();
    let [sign_a, sign_b] = call.conjugate.map(|conjugate| if conjugate { -one } else { one });
    let signs = [V::pairs(one, sign_a), V::pairs(-sign_a * sign_b, sign_b)];
    for &entry in call.batch {
        let at = call.at.offset(entry).0;
        for columns in call.columns.as_chunks::<NR>().0 {
            let b = columns.map(|column| at[B].wrapping_offset(column[0]).cast_const());
            let packed = packed && columns[NR - 1][0] - columns[0][0] == ((NR - 1) * G * size_of::<V::Real>()) as isize;
            for vectors in call.vectors.as_chunks::<MV>().0 {
                let (a, last_lanes) = (at[A].wrapping_offset(vectors[0].at[A]), vectors[MV - 1].lanes as usize);
                if call.fetch_tiles {
                    for column in columns {
                        vectors
                            .iter()
                            .for_each(|vector| prefetch::<2>(at[C].wrapping_offset(vector.at[C] + column[1])));
                        prefetch::<2>(
                            at[C].wrapping_offset(vectors[MV - 1].at[C] + column[1] + size_of::<V>() as isize - 1),
                        );
                    }
                }
                let mut parts = [[[V::zero(); MV]; G]; NR];
                for mut depth in call.depth.chunks(call.fetch.interval) {
                    call.fetch.advance();
                    if along_sum && last_lanes == V::LANES {
                        depth = add_fours::<V, G, MV, NR, false>(&mut parts, (a, &b), depth);
                    } else if packed && last_lanes == V::LANES {
                        depth = add_fours::<V, G, MV, NR, true>(&mut parts, (a, &b), depth);
                    }
                    if V::CHEAP_MASKS || last_lanes < V::LANES {
                        for &term in depth {
                            add_term::<V, G, MV, NR, true>(&mut parts, (a, &b), term, last_lanes, call.ahead);
                        }
                    } else {
                        for &term in depth {
                            add_term::<V, G, MV, NR, false>(&mut parts, (a, &b), term, last_lanes, call.ahead);
                        }
                    }
                }
                let mut sums = join::<V, G, MV, NR>(parts, signs);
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
                if !V::CHEAP_MASKS && rows.iter().any(|row| row.1 < V::LANES) {
                    let spilled = sums;
                    store_partial(spilled.as_flattened(), &rows, columns, add);
                    continue;
                }
                if add {
                    for j in 0..NR {
                        for i in 0..MV {
                            let old = rows[i].0.wrapping_offset(columns[j][1]);
                            sums[j][i] = sums[j][i].add(if V::CHEAP_MASKS {
                                V::load_first(old, rows[i].1)
                            } else {
                                V::load(old)
                            });
                        }
                    }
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
unsafe fn store_partial<V: Simd>(sums: &[V], rows: &[(*mut u8, usize)], columns: &[[isize; 2]], add: bool) {
    for (i, &(c, lanes)) in rows.iter().enumerate() {
        for (j, column) in columns.iter().enumerate() {
            let (sum, to) = (sums[j * rows.len() + i], c.wrapping_offset(column[1]));
            let sum = if add { sum.add(V::load_first(to, lanes)) } else { sum };
            sum.store_first(to, lanes);
        }
    }
}
