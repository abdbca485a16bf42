//! The outer-product kernel: vectors of `a` times broadcast numbers of `b`.
//!
//! A complex column counts as two real ones, its real and its imaginary parts. Their sums are joined at the end, so `a`
//! is read as it lies, and conjugating costs nothing.

use num_traits::One;

use super::store::{Beta, Store, StorePartial};
use super::vector::Vector;
use crate::kernel::address::{A, B, C, Inputs, Line, Offsets, Pointers, TermOffsets, line_starts};
use crate::kernel::arithmetic::Arithmetic;
use crate::kernel::prefetch::{Prefetch, UNROLLED, request};
use crate::kernel::simd::{Simd, unroll};
use crate::platform::LINE;

/// The terms of a packed panel of `b` start at multiples of this many bytes.
pub(crate) const PANEL_ALIGN: usize = 16;
/// How many terms ahead packed `a` is requested from the second-level cache, which covers its latency.
pub(crate) const TERMS_AHEAD: usize = 8;
/// From this many sums, a tile computes for long enough that requesting its next rows pays.
const SUMS_THAT_PREFETCH: usize = 12;

/// The offsets of some neighbouring terms, from the first of them.
pub(crate) type Pattern = [TermOffsets; UNROLLED];

/// The patterns that the best tiles are unrolled for, which saves a sixth of their instructions: `a` is packed, and `b`
/// is `PACKED` too or else contiguous along the sum.
const fn pattern<V: Simd, const G: usize, const MV: usize, const NR: usize, const PACKED: bool>() -> Pattern {
    let (a, size) = ((MV * size_of::<V>()) as isize, G * size_of::<V::Real>());
    let b = if PACKED { (NR * size).next_multiple_of(PANEL_ALIGN) } else { size } as isize;
    [
        TermOffsets { a: 0, b: 0 },
        TermOffsets { a, b },
        TermOffsets { a: 2 * a, b: 2 * b },
        TermOffsets { a: 3 * a, b: 3 * b },
    ]
}

/// The sums of a tile: for each column and each of its parts, the vectors of rows.
pub(super) type TileSums<V, const G: usize, const MV: usize, const NR: usize> = [[[V; MV]; G]; NR];

/// A tile, as seen from the one whose sum begins.
#[derive(Clone, Copy)]
pub(crate) enum WhichTile {
    This,
    Next,
}

/// A block of tiles of one size.
pub(crate) struct TileCall<'a, 'f> {
    pub at: Pointers,
    /// The whole block is computed at each of these offsets.
    pub batch: &'a [Offsets],
    /// The rows, tile after tile. A tile's vectors are neighbours in `a`, where only its last may be partial.
    pub vectors: &'a [Vector],
    /// The columns, tile after tile.
    pub columns: &'a [Line],
    pub depth: &'a [TermOffsets],
    /// The pattern of the terms, if it is the same throughout.
    pub pattern: Option<Pattern>,
    pub conjugate: Inputs<bool>,
    pub store: Store<'a>,
    pub prefetch: &'a Prefetch<'f>,
    /// Which tile of `c` to request from memory before a sum begins.
    pub fetches_output: Option<WhichTile>,
    /// Whether `a` is packed, so that its vectors are whole, and `b`, so that its columns ascend an element at a time
    /// within a panel.
    pub is_packed: Inputs<bool>,
    /// How far ahead in `a` to request lines for the first-level cache.
    pub ahead: isize,
}

/// Where a tile reads: its first vector of `a`, and each of its columns of `b`.
#[derive(Clone, Copy)]
pub(super) struct Sources<const NR: usize> {
    pub a: *const u8,
    pub b: [*const u8; NR],
}

/// Adds one term. With `PARTIAL` the last vector has `last_lanes` lanes. With `ADJACENT` the columns are neighbours in
/// a packed panel.
#[inline(always)]
pub(super) unsafe fn add_term<
    V: Simd,
    S: Arithmetic,
    const G: usize,
    const MV: usize,
    const NR: usize,
    const PARTIAL: bool,
    const ADJACENT: bool,
>(
    sums: &mut TileSums<V, G, MV, NR>,
    Sources { a, b }: &Sources<NR>,
    term: TermOffsets,
    last_lanes: usize,
    ahead: isize,
) {
    let mut rows = [V::zero(); MV];
    for i in 0..MV {
        let from = a.wrapping_offset(term.a).wrapping_add(i * size_of::<V>());
        rows[i] = if const { PARTIAL } && i == MV - 1 { V::load_first(from, last_lanes) } else { V::load(from) };
    }
    // The best tiles read `a` from the second-level cache, and the narrowest from memory.
    if const { MV * NR * G >= SUMS_THAT_PREFETCH || (NR * G <= 2 && MV >= 2) } {
        for line in 0..const { (MV * size_of::<V>()).div_ceil(LINE) } {
            request::<1>(a.wrapping_offset(term.a + ahead).wrapping_add(LINE * line));
        }
    }
    for j in 0..NR {
        for part in 0..G {
            let factor = if const { ADJACENT && V::MULTIPLIES_BY_LANE && (NR * G).is_multiple_of(V::LANES) } {
                // The compiler loads each register of factors once for all its lanes.
                let (register, lane) = ((j * G + part) / V::LANES, (j * G + part) % V::LANES);
                V::load(b[0].wrapping_offset(term.b).wrapping_add(register * size_of::<V>())).splat_lane(lane)
            } else {
                V::splat(*b[j].wrapping_offset(term.b).cast::<V::Real>().add(part))
            };
            for i in 0..MV {
                sums[j][part][i] = S::mul_add::<V, 1>(rows[i], factor, sums[j][part][i]);
            }
        }
    }
}

/// Adds whole groups of terms that follow a [`pattern`], and returns the terms that are left.
#[inline(always)]
unsafe fn add_unrolled<
    'a,
    V: Simd,
    S: Arithmetic,
    const G: usize,
    const MV: usize,
    const NR: usize,
    const PACKED: bool,
>(
    sums: &mut TileSums<V, G, MV, NR>,
    sources: &Sources<NR>,
    depth: &'a [TermOffsets],
) -> &'a [TermOffsets] {
    let ((groups, rest), pattern) = (depth.as_chunks::<UNROLLED>(), const { pattern::<V, G, MV, NR, PACKED>() });
    for &[first, ..] in groups {
        // Packed columns are neighbours, so one pointer serves them all.
        let mut sources = *sources;
        for j in 1..if PACKED { NR } else { 0 } {
            sources.b[j] = sources.b[0].wrapping_add(j * G * size_of::<V::Real>());
        }
        unroll!(at < UNROLLED => {
            let term = TermOffsets { a: first.a + pattern[at % UNROLLED].a, b: first.b + pattern[at % UNROLLED].b };
            let ahead = TERMS_AHEAD as isize * pattern[1].a;
            add_term::<V, S, G, MV, NR, false, PACKED>(sums, &sources, term, V::LANES, ahead);
        });
    }
    rest
}

/// Each column's sums as whole elements: those with its real part, plus `i` times those with its imaginary part.
#[inline(always)]
pub(super) unsafe fn join<V: Simd, const G: usize, const MV: usize, const NR: usize>(
    parts: TileSums<V, G, MV, NR>,
    [of_real, of_imaginary]: [V; 2],
) -> [[V; MV]; NR] {
    let mut sums = [[V::zero(); MV]; NR];
    for j in 0..NR {
        for i in 0..MV {
            let (real, imaginary) = (parts[j][0][i], parts[j][G - 1][i]);
            sums[j][i] =
                if const { G == 1 } { real } else { imaginary.swap_pairs().mul_add(of_imaginary, real.mul(of_real)) };
        }
    }
    sums
}

/// Asks for every line of a tile of `c`, which a long sum leaves time for.
#[inline(never)]
unsafe fn request_tile(c: *mut u8, vectors: &[Vector], columns: &[Line], width: usize) {
    for column in columns {
        let column = c.wrapping_offset(column.output);
        vectors.iter().for_each(|vector| request::<2>(column.wrapping_offset(vector.at[C])));
        request::<2>(column.wrapping_offset(vectors[vectors.len() - 1].at[C]).wrapping_add(width - 1));
    }
}

/// Scales and stores a tile whose registers lie column by column at `values`, each column in so many bytes.
#[inline(never)]
unsafe fn finish(
    values: *const u8,
    column_bytes: usize,
    vectors: &[Vector],
    columns: &[Line],
    c: *mut u8,
    store: &Store,
) {
    for (at, column) in columns.iter().enumerate() {
        (store.finish)(values.add(at * column_bytes), vectors, c.wrapping_offset(column.output), store);
    }
}

/// Asks for the lines at the ends of a tile's columns. A short column starts in a line that the tile above has touched.
#[inline(always)]
unsafe fn request_ends<V, const MV: usize, const NR: usize>(c: *mut u8, vectors: &[Vector; MV], columns: &[Line; NR]) {
    for column in columns {
        let column = c.wrapping_offset(column.output);
        request::<1>(column.wrapping_offset(vectors[MV - 1].at[C]).wrapping_add(size_of::<V>() - 1));
        if MV * size_of::<V>() > LINE {
            request::<1>(column.wrapping_offset(vectors[0].at[C]));
        }
    }
}

/// The best tiles keep their sums in three quarters of the registers.
const fn is_best<V: Simd>(vectors: usize, real_columns: usize) -> bool {
    4 * vectors * real_columns == 3 * V::REGISTERS && vectors >= 2 && vectors <= 4
}

/// The factors by which [`join`] makes complex sums.
#[inline(always)]
pub(super) unsafe fn signs<V: Simd>(conjugate: Inputs<bool>) -> [V; 2] {
    let one = V::Real::one();
    let (sign_a, sign_b) = (if conjugate.a { -one } else { one }, if conjugate.b { -one } else { one });
    [V::pairs(one, sign_a), V::pairs(-sign_a * sign_b, sign_b)]
}

/// Computes every tile of `MV` vectors by `NR` columns.
#[inline(always)]
pub(in crate::kernel) unsafe fn run<V: Simd, S: Arithmetic, const G: usize, const MV: usize, const NR: usize>(
    call: &TileCall,
    store_partial: StorePartial,
) {
    let (plain, add) = (call.store.is_plain(), matches!(call.store.scale.beta, Beta::One));
    let (mut along_sum, mut packed) = (false, false);
    if const { is_best::<V>(MV, NR * G) } {
        along_sum = call.pattern == Some(const { pattern::<V, G, MV, NR, false>() });
        packed = call.is_packed.b && call.pattern == Some(const { pattern::<V, G, MV, NR, true>() });
    }
    let signs = if const { G == 2 } { signs::<V>(call.conjugate) } else { [V::zero(); 2] };
    let (all_columns, all_vectors) = (call.columns.as_chunks::<NR>().0, call.vectors.as_chunks::<MV>().0);
    for &entry in call.batch {
        let at = call.at.offset(entry).0;
        for number in 0..all_columns.len() {
            let columns = &all_columns[number];
            let b = line_starts(at[B], columns);
            let packed =
                packed && columns[NR - 1].input - columns[0].input == ((NR - 1) * G * size_of::<V::Real>()) as isize;
            for down in 0..all_vectors.len() {
                let vectors = &all_vectors[down];
                let sources = &Sources { a: at[A].wrapping_offset(vectors[0].at[A]), b };
                let last_lanes = if call.is_packed.a { V::LANES } else { vectors[MV - 1].lanes as usize };
                match call.fetches_output {
                    None => {}
                    Some(WhichTile::This) => request_tile(at[C], vectors, columns, size_of::<V>()),
                    Some(WhichTile::Next) => {
                        let (below, beside) =
                            if down + 1 < all_vectors.len() { (down + 1, number) } else { (0, number + 1) };
                        request_ends::<V, MV, NR>(
                            at[C],
                            &all_vectors[below],
                            all_columns.get(beside).unwrap_or(columns),
                        );
                    }
                }
                let mut parts = [[[S::zero::<V>(); MV]; G]; NR];
                for mut depth in call.depth.chunks(call.prefetch.interval) {
                    call.prefetch.advance();
                    if const { is_best::<V>(MV, NR * G) } && last_lanes == V::LANES {
                        if along_sum {
                            depth = add_unrolled::<V, S, G, MV, NR, false>(&mut parts, sources, depth);
                        } else if packed {
                            depth = add_unrolled::<V, S, G, MV, NR, true>(&mut parts, sources, depth);
                        }
                    }
                    if const { V::CHEAP_MASKS } || last_lanes < V::LANES {
                        for &term in depth {
                            add_term::<V, S, G, MV, NR, true, false>(&mut parts, sources, term, last_lanes, call.ahead);
                        }
                    } else {
                        for &term in depth {
                            add_term::<V, S, G, MV, NR, false, false>(
                                &mut parts, sources, term, last_lanes, call.ahead,
                            );
                        }
                    }
                }
                let mut sums = join::<V, G, MV, NR>(parts, signs);
                if !plain {
                    let spilled = sums;
                    finish(spilled.as_ptr().cast(), MV * size_of::<V>(), vectors, columns, at[C], &call.store);
                    continue;
                }
                let (mut rows, mut is_partial) = ([(at[C], 0); MV], false);
                for i in 0..MV {
                    rows[i] = (at[C].wrapping_offset(vectors[i].at[C]), vectors[i].lanes as usize);
                    is_partial |= rows[i].1 < V::LANES;
                }
                if const { !V::CHEAP_MASKS } && is_partial {
                    let (spilled, rows) = (sums, rows);
                    store_partial(spilled.as_ptr().cast(), &rows, columns, add);
                    continue;
                }
                if add {
                    for j in 0..NR {
                        for i in 0..MV {
                            let old = rows[i].0.wrapping_offset(columns[j].output);
                            sums[j][i] = S::add(
                                sums[j][i],
                                if const { V::CHEAP_MASKS } { V::load_first(old, rows[i].1) } else { V::load(old) },
                            );
                        }
                    }
                }
                for j in 0..NR {
                    let column = columns[j].output;
                    for i in 0..MV {
                        let to = rows[i].0.wrapping_offset(column);
                        if const { V::CHEAP_MASKS } {
                            sums[j][i].store_first(to, rows[i].1)
                        } else {
                            sums[j][i].store(to)
                        }
                    }
                }
            }
        }
    }
}
