//! The lane kernel: a small matrix product in every lane, vectors of `a` times vectors of `b`.
//! With one row, column and term it is an elementwise product, and without `b` a copy or a sum.

use super::store::combine;
use super::{Beta, Pointers, Scale, Store, Vector};
use crate::kernel::dims::{A, B, C};
use crate::kernel::fetch::Fetch;
use crate::kernel::simd::Simd;

/// What the stream kernel multiplies `a` by: vectors of `b`, nothing, or one element of `b` for each run and term.
pub(in crate::kernel) const BY_VECTORS: usize = 0;
pub(in crate::kernel) const BY_NOTHING: usize = 1;
pub(in crate::kernel) const BY_ELEMENTS: usize = 2;

/// A block of tiles of one size, for every vector.
pub(in crate::kernel) struct LaneCall<'a, 'f> {
    pub at: Pointers,
    pub vectors: &'a [Vector],
    /// Each row's offsets in `a` and `c`, tile after tile.
    pub rows: &'a [[isize; 2]],
    /// Each column's offsets in `b` and `c`, tile after tile.
    pub columns: &'a [[isize; 2]],
    /// The offsets in `a` and `b` of each term of the sum.
    pub depth: &'a [[isize; 2]],
    pub conjugate: [bool; 2],
    pub store: Store<'a>,
    pub fetch: &'a Fetch<'f>,
}

/// Reads `lanes` lanes, conjugated if `conjugator` says so.
#[inline(always)]
pub(super) unsafe fn read<V: Simd, const G: usize>(from: *const u8, lanes: usize, conjugator: V) -> V {
    let value = if V::CHEAP_MASKS || lanes < V::LANES { V::load_first(from, lanes) } else { V::load(from) };
    if G == 2 { value.mul(conjugator) } else { value }
}

/// What a sum starts from. Adding to -0.0 changes nothing, not even the sign of a zero, so a copy is exact.
#[inline(always)]
unsafe fn start<V: Simd>(unary: bool) -> V {
    if unary { V::splat(num_traits::Float::neg_zero()) } else { V::zero() }
}

#[inline(always)]
unsafe fn tile<V: Simd, const G: usize, const M: usize, const N: usize, const UNARY: bool>(
    a: [*mut u8; M],
    b: [*mut u8; N],
    depth: &[[isize; 2]],
    lanes: usize,
    conjugators: [V; 2],
) -> [[V; M]; N] {
    let mut sums = [[start::<V>(UNARY); M]; N];
    for &[in_a, in_b] in depth {
        let mut rows = [V::zero(); M];
        for i in 0..M {
            rows[i] = read::<V, G>(a[i].wrapping_offset(in_a), lanes, conjugators[A]);
        }
        if UNARY {
            sums[0][0] = sums[0][0].add(rows[0]);
            continue;
        }
        for j in 0..N {
            let factor = read::<V, G>(b[j].wrapping_offset(in_b), lanes, conjugators[B]);
            for i in 0..M {
                sums[j][i] = rows[i].mul_add_elements::<G>(factor, sums[j][i]);
            }
        }
    }
    sums
}

/// Computes every tile of `M` rows by `N` columns.
#[inline(always)]
pub(in crate::kernel) unsafe fn run<V: Simd, const G: usize, const M: usize, const N: usize, const UNARY: bool>(
    call: &LaneCall,
) {
    let (plain, add) = (call.store.is_plain(), call.store.scale.beta == Beta::One);
    let conjugators = [V::conjugator(call.conjugate[A]), V::conjugator(call.conjugate[B])];
    let (all_rows, all_columns, depth) = (call.rows.as_chunks::<M>().0, call.columns.as_chunks::<N>().0, call.depth);
    for columns in all_columns {
        for rows in all_rows {
            for vectors in call.vectors.chunks(call.fetch.interval) {
                call.fetch.advance();
                for vector in vectors {
                    let (at, lanes) = (call.at.offset(vector.at).0, vector.lanes as usize);
                    let a = rows.map(|row| at[A].wrapping_offset(row[0]));
                    let b = columns.map(|column| at[B].wrapping_offset(column[0]));
                    let sums = if V::CHEAP_MASKS || lanes < V::LANES {
                        tile::<V, G, M, N, UNARY>(a, b, depth, lanes, conjugators)
                    } else {
                        tile::<V, G, M, N, UNARY>(a, b, depth, V::LANES, conjugators)
                    };
                    if plain && (V::CHEAP_MASKS || lanes == V::LANES) {
                        let lanes = if V::CHEAP_MASKS { lanes } else { V::LANES };
                        for j in 0..N {
                            for i in 0..M {
                                let to = at[C].wrapping_offset(rows[i][1] + columns[j][1]);
                                let sum = if add { sums[j][i].add(V::load_first(to, lanes)) } else { sums[j][i] };
                                sum.store_first(to, lanes);
                            }
                        }
                    } else {
                        let spilled = sums;
                        finish(call, spilled.as_ptr().cast(), size_of::<V>(), vector, rows, columns);
                    }
                }
            }
        }
    }
}

/// `U` neighbouring vectors of a run, with one row and one column.
#[inline(always)]
unsafe fn stretch<V: Simd, const G: usize, const U: usize, const BY: usize>(
    at: [*mut u8; 3],
    depth: &[[isize; 2]],
    lanes: usize,
    conjugators: [V; 2],
    scale: Scale,
) {
    let mut sums = [start::<V>(BY == BY_NOTHING); U];
    for &[in_a, in_b] in depth {
        for u in 0..U {
            let a = read::<V, G>(at[A].wrapping_offset(in_a).wrapping_add(u * size_of::<V>()), lanes, conjugators[A]);
            let b = at[B].wrapping_offset(in_b);
            let factor = match BY {
                BY_VECTORS => read::<V, G>(b.wrapping_add(u * size_of::<V>()), lanes, conjugators[B]),
                BY_ELEMENTS if G == 2 => V::splat_element::<G>(b).mul(conjugators[B]),
                BY_ELEMENTS => V::splat_element::<G>(b),
                _ => V::zero(),
            };
            sums[u] = if BY == BY_NOTHING { sums[u].add(a) } else { a.mul_add_elements::<G>(factor, sums[u]) };
        }
    }
    for u in 0..U {
        combine::<V, G>(sums[u], at[C].wrapping_add(u * size_of::<V>()), lanes, scale);
    }
}

/// The kernel for one row and one column. Here a [`Vector`] may be a run of many registers, and `c` is not scattered.
#[inline(always)]
pub(in crate::kernel) unsafe fn stream<V: Simd, const G: usize, const BY: usize>(call: &LaneCall) {
    let conjugators = [V::conjugator(call.conjugate[A]), V::conjugator(call.conjugate[B])];
    let (start, depth, scale) = (call.at, call.depth, call.store.scale);
    let step = [A, B, C].map(|side| if side == B && BY != BY_VECTORS { 0 } else { size_of::<V>() as isize });
    let overwrites = scale.alpha.is_none() && scale.beta == Beta::Zero;
    for runs in call.vectors.chunks(call.fetch.interval) {
        call.fetch.advance();
        for run in runs {
            let (mut at, mut left) = (start.offset(run.at), run.lanes as usize);
            while left >= 4 * V::LANES {
                match depth {
                    &[term] if overwrites => {
                        stretch::<V, G, 4, BY>(at.0, &[term], V::LANES, conjugators, Scale::OVERWRITE)
                    }
                    _ => stretch::<V, G, 4, BY>(at.0, depth, V::LANES, conjugators, scale),
                }
                (at, left) = (at.offset(step.map(|step| 4 * step)), left - 4 * V::LANES);
            }
            while left >= V::LANES {
                stretch::<V, G, 1, BY>(at.0, depth, V::LANES, conjugators, scale);
                (at, left) = (at.offset(step), left - V::LANES);
            }
            if left > 0 {
                stretch::<V, G, 1, BY>(at.0, depth, left, conjugators, scale);
            }
        }
    }
}

#[inline(never)]
unsafe fn finish(
    call: &LaneCall,
    mut values: *const u8,
    width: usize,
    vector: &Vector,
    rows: &[[isize; 2]],
    columns: &[[isize; 2]],
) {
    for column in columns {
        for row in rows {
            let c = call.at.0[C].wrapping_offset(row[1] + column[1]);
            (call.store.finish)(values, std::slice::from_ref(vector), c, &call.store);
            values = values.add(width);
        }
    }
}
