//! The lane kernel: a small matrix product in every lane, vectors of `a` times vectors of `b`.
//! With one row, column and term it is an elementwise product, and without `b` a copy or a sum.

use super::store::{Beta, Scale, Store, StorePartial, combine};
use super::vector::{Vector, read};
use crate::kernel::address::{A, B, C, Inputs, Line, Pointers, TermOffsets, advance, line_starts};
use crate::kernel::arithmetic::Arithmetic;
use crate::kernel::prefetch::Prefetch;
use crate::kernel::simd::Simd;

/// What the stream kernel multiplies `a` by.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Factor {
    /// Vectors of `b`.
    Vectors,
    Nothing,
    /// One element of `b` for each run and term.
    Elements,
}

// A constant parameter cannot be an enum.
const BY_VECTORS: usize = Factor::Vectors as usize;
const BY_NOTHING: usize = Factor::Nothing as usize;
const BY_ELEMENTS: usize = Factor::Elements as usize;

/// The vectors of a run that are computed side by side, which hides the latency of a multiply-add.
const TOGETHER: usize = 4;

/// A block of tiles of one size, for every vector.
pub(crate) struct LaneCall<'a, 'f> {
    pub at: Pointers,
    pub vectors: &'a [Vector],
    /// The rows, tile after tile.
    pub rows: &'a [Line],
    /// The columns, tile after tile.
    pub columns: &'a [Line],
    pub depth: &'a [TermOffsets],
    pub conjugate: Inputs<bool>,
    pub store: Store<'a>,
    pub prefetch: &'a Prefetch<'f>,
}

/// What a sum starts from.
#[inline(always)]
unsafe fn start<V: Simd, S: Arithmetic>(unary: bool) -> V {
    if unary { S::identity() } else { S::zero() }
}

#[inline(always)]
unsafe fn tile<V: Simd, S: Arithmetic, const G: usize, const M: usize, const N: usize, const UNARY: bool>(
    a: [*const u8; M],
    b: [*const u8; N],
    depth: &[TermOffsets],
    lanes: usize,
    conjugators: Inputs<V>,
) -> [[V; M]; N] {
    let mut sums = [[start::<V, S>(UNARY); M]; N];
    for &TermOffsets { a: in_a, b: in_b } in depth {
        let mut rows = [V::zero(); M];
        for i in 0..M {
            rows[i] = read::<V, G>(a[i].wrapping_offset(in_a), lanes, conjugators.a);
        }
        if const { UNARY } {
            sums[0][0] = S::add(sums[0][0], rows[0]);
            continue;
        }
        for j in 0..N {
            let factor = read::<V, G>(b[j].wrapping_offset(in_b), lanes, conjugators.b);
            for i in 0..M {
                sums[j][i] = S::mul_add::<V, G>(rows[i], factor, sums[j][i]);
            }
        }
    }
    sums
}

/// Computes every tile of `M` rows by `N` columns.
#[inline(always)]
pub(in crate::kernel) unsafe fn run<
    V: Simd,
    S: Arithmetic,
    const G: usize,
    const M: usize,
    const N: usize,
    const UNARY: bool,
>(
    call: &LaneCall,
    store_partial: StorePartial,
) {
    let (plain, add) = (call.store.is_plain(), matches!(call.store.scale.beta, Beta::One));
    let conjugators = Inputs { a: V::conjugator(call.conjugate.a), b: V::conjugator(call.conjugate.b) };
    let (all_rows, all_columns, depth) = (call.rows.as_chunks::<M>().0, call.columns.as_chunks::<N>().0, call.depth);
    for columns in all_columns {
        for rows in all_rows {
            for vectors in call.vectors.chunks(call.prefetch.interval) {
                call.prefetch.advance();
                for vector in vectors {
                    let (at, lanes) = (call.at.offset(vector.at).0, vector.lanes as usize);
                    let a = line_starts(at[A], rows);
                    let b = line_starts(at[B], columns);
                    let sums = if const { V::CHEAP_MASKS } || lanes < V::LANES {
                        tile::<V, S, G, M, N, UNARY>(a, b, depth, lanes, conjugators)
                    } else {
                        tile::<V, S, G, M, N, UNARY>(a, b, depth, V::LANES, conjugators)
                    };
                    if plain && (const { V::CHEAP_MASKS } || lanes == V::LANES) {
                        for j in 0..N {
                            for i in 0..M {
                                let to = at[C].wrapping_offset(rows[i].output + columns[j].output);
                                if const { V::CHEAP_MASKS } {
                                    let sum =
                                        if add { S::add(sums[j][i], V::load_first(to, lanes)) } else { sums[j][i] };
                                    sum.store_first(to, lanes);
                                } else {
                                    (if add { S::add(sums[j][i], V::load(to)) } else { sums[j][i] }).store(to);
                                }
                            }
                        }
                    } else if const { !V::CHEAP_MASKS } && plain {
                        let (spilled, mut starts) = (sums, [(at[C], lanes); M]);
                        for i in 0..M {
                            starts[i].0 = at[C].wrapping_offset(rows[i].output);
                        }
                        store_partial(spilled.as_ptr().cast(), &starts, columns, add);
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
unsafe fn stretch<V: Simd, S: Arithmetic, const G: usize, const U: usize, const BY: usize>(
    at: [*mut u8; 3],
    depth: &[TermOffsets],
    lanes: usize,
    conjugators: Inputs<V>,
    scale: Scale,
) {
    let mut sums = [start::<V, S>(BY == BY_NOTHING); U];
    for &TermOffsets { a: in_a, b: in_b } in depth {
        for u in 0..U {
            let a = read::<V, G>(at[A].wrapping_offset(in_a).wrapping_add(u * size_of::<V>()), lanes, conjugators.a);
            let b = at[B].wrapping_offset(in_b);
            let factor = match BY {
                BY_VECTORS => read::<V, G>(b.wrapping_add(u * size_of::<V>()), lanes, conjugators.b),
                BY_ELEMENTS if G == 2 => V::splat_element::<G>(b).mul(conjugators.b),
                BY_ELEMENTS => V::splat_element::<G>(b),
                _ => V::zero(),
            };
            sums[u] = if BY == BY_NOTHING { S::add(sums[u], a) } else { S::mul_add::<V, G>(a, factor, sums[u]) };
        }
    }
    for u in 0..U {
        combine::<V, S, G>(sums[u], at[C].wrapping_add(u * size_of::<V>()), lanes, scale);
    }
}

/// The kernel for one row and one column. Here a [`Vector`] may be a run of many registers, and `c` is not scattered.
#[inline(always)]
pub(in crate::kernel) unsafe fn stream<V: Simd, S: Arithmetic, const G: usize, const BY: usize>(call: &LaneCall) {
    let conjugators = Inputs { a: V::conjugator(call.conjugate.a), b: V::conjugator(call.conjugate.b) };
    let (start, depth, scale) = (call.at, call.depth, call.store.scale);
    let step =
        [size_of::<V>() as isize, if BY == BY_VECTORS { size_of::<V>() as isize } else { 0 }, size_of::<V>() as isize];
    let overwrites = scale.overwrites();
    for runs in call.vectors.chunks(call.prefetch.interval) {
        call.prefetch.advance();
        for run in runs {
            let (mut at, mut left) = (start.offset(run.at), run.lanes as usize);
            while const { !S::IS_LONG } && left >= TOGETHER * V::LANES {
                match depth {
                    &[term] if const { S::IS_FLOAT_SUM } && overwrites => {
                        stretch::<V, S, G, TOGETHER, BY>(at.0, &[term], V::LANES, conjugators, Scale::OVERWRITE)
                    }
                    _ => stretch::<V, S, G, TOGETHER, BY>(at.0, depth, V::LANES, conjugators, scale),
                }
                (at, left) = (at.offset(advance([0; 3], TOGETHER, step)), left - TOGETHER * V::LANES);
            }
            while const { S::IS_FLOAT_SUM } && left >= V::LANES {
                stretch::<V, S, G, 1, BY>(at.0, depth, V::LANES, conjugators, scale);
                (at, left) = (at.offset(step), left - V::LANES);
            }
            while left > 0 {
                stretch::<V, S, G, 1, BY>(at.0, depth, left.min(V::LANES), conjugators, scale);
                (at, left) = (at.offset(step), left.saturating_sub(V::LANES));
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
    rows: &[Line],
    columns: &[Line],
) {
    for column in columns {
        for row in rows {
            let c = call.at.0[C].wrapping_offset(row.output + column.output);
            (call.store.finish)(values, std::slice::from_ref(vector), c, &call.store);
            values = values.add(width);
        }
    }
}
