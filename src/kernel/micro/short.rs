//! The kernel for short rows under one long loop. It takes that loop's *entries* a group at a time: it
//! [spreads](super::spread) the group over the lanes of a small buffer, computes there, and moves the results out.

use super::spread::{Group, Spread, slot_vectors};
use super::store::{Beta, Finish, Scale, Store};
use super::vector::{Vector, complex_sums};
use crate::kernel::address::{A, B, C, Inputs, Offsets, Pointers, TermOffsets};
use crate::kernel::arithmetic::Arithmetic;
use crate::kernel::simd::Simd;

/// Some neighbouring entries.
pub(crate) struct ShortCall<'a> {
    pub at: Pointers,
    pub entries: usize,
    pub spreads: &'a [Spread; 3],
    pub buffer: *mut u8,
    /// The slots of each element of an entry's result, and from there those of its terms.
    pub outputs: &'a [Offsets],
    pub depth: &'a [TermOffsets],
    pub unary: bool,
    pub conjugate: Inputs<bool>,
    pub scale: Scale,
    pub finish: Finish,
    /// Whether the results of all groups are added up in the buffer and left there. Then `scale` is not used.
    pub is_summed: bool,
}

/// See [`move_group`](super::spread::move_group).
pub(in crate::kernel) type MoveGroup = unsafe fn(Group, &Spread);

/// `N` vectors of one element's sums, given the places in the slots from which their terms are counted.
#[inline(always)]
unsafe fn sums<V: Simd, S: Arithmetic, const G: usize, const N: usize>(
    (a, b): (*const u8, *const u8),
    depth: &[TermOffsets],
    unary: bool,
    conjugate: Inputs<bool>,
) -> [V; N] {
    let load = |slot: *const u8, term: isize, vector: usize| V::load(slot.offset(term).add(vector * size_of::<V>()));
    if unary {
        let mut sums = [S::identity::<V>(); N];
        for term in depth {
            for at in 0..N {
                sums[at] = S::add(sums[at], load(a, term.a, at));
            }
        }
        for at in 0..if G == 2 { N } else { 0 } {
            sums[at] = sums[at].mul(V::conjugator(conjugate.a));
        }
        return sums;
    }
    // Of complex numbers, `sums` has the products of like parts, and `crossed` those of unlike parts.
    let (mut sums, mut crossed) = ([S::zero::<V>(); N], [V::zero(); N]);
    for term in depth {
        for at in 0..N {
            let (a, b) = (load(a, term.a, at), load(b, term.b, at));
            sums[at] = S::mul_add::<V, 1>(a, b, sums[at]);
            if const { G == 2 } {
                crossed[at] = a.mul_add(b.swap_pairs(), crossed[at]);
            }
        }
    }
    for at in 0..if G == 2 { N } else { 0 } {
        sums[at] = complex_sums(sums[at], crossed[at], conjugate);
    }
    sums
}

/// Fills the slots of `c` from those of the inputs, `N` vectors at a time.
#[inline(always)]
unsafe fn compute<V: Simd, S: Arithmetic, const G: usize, const N: usize>(call: &ShortCall, scale: Scale) {
    let &ShortCall { buffer, outputs, depth, unary, conjugate, .. } = call;
    for first in (0..slot_vectors(size_of::<V>())).step_by(N) {
        let buffer = buffer.add(first * size_of::<V>());
        for &[a, b, c] in outputs {
            let mut sums = sums::<V, S, G, N>((buffer.offset(a), buffer.offset(b)), depth, unary, conjugate);
            let to = |at: usize| buffer.offset(c).add(at * size_of::<V>());
            if scale.alpha.is_some() || matches!(scale.beta, Beta::Value(_)) {
                let spilled = sums;
                (call.finish)(
                    spilled.as_ptr().cast(),
                    &const { whole_vectors::<V, N>() },
                    to(0),
                    &Store { scale, scatter: &[], finish: call.finish },
                );
                continue;
            }
            for at in 0..if scale.beta == Beta::One { N } else { 0 } {
                sums[at] = S::add(sums[at], V::load(to(at)));
            }
            for at in 0..N {
                sums[at].store(to(at));
            }
        }
    }
}

/// `N` neighbouring vectors of `c`.
const fn whole_vectors<V: Simd, const N: usize>() -> [Vector; N] {
    let (mut vectors, mut at) = ([Vector { at: [0; 3], lanes: V::LANES as u32, row: 0 }; N], 0);
    while at < N {
        vectors[at].at[C] = (at * size_of::<V>()) as isize;
        at += 1;
    }
    vectors
}

#[inline(always)]
pub(in crate::kernel) unsafe fn run<V: Simd, S: Arithmetic, const G: usize>(
    call: &ShortCall,
    to_buffer: MoveGroup,
    from_buffer: MoveGroup,
) {
    let (&ShortCall { mut at, spreads, buffer, .. }, whole) = (call, slot_vectors(size_of::<V>()) * V::LANES / G);
    for first in (0..call.entries).step_by(whole) {
        let group = |side: usize| Group { tensor: at.0[side], buffer, entries: whole.min(call.entries - first) };
        let scale = if call.is_summed { Scale::OVERWRITE.for_block(first) } else { call.scale };
        for side in [A, B] {
            if spreads[side].stride != 0 || first == 0 {
                to_buffer(group(side), &spreads[side]);
            }
        }
        if scale.beta != Beta::Zero && !call.is_summed {
            to_buffer(group(C), &spreads[C]);
        }
        // A complex sum takes two registers.
        if const { S::IS_LONG } {
            compute::<V, S, G, 1>(call, scale);
        } else if const { G == 1 && slot_vectors(size_of::<V>()) == 8 } {
            compute::<V, S, G, 8>(call, scale);
        } else {
            compute::<V, S, G, 4>(call, scale);
        }
        if !call.is_summed {
            from_buffer(group(C), &spreads[C]);
        }
        let step = |side: usize| spreads[side].stride.wrapping_mul(whole as isize);
        at = at.offset([step(A), step(B), step(C)]);
    }
}
