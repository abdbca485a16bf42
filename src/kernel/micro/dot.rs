//! The dot kernel: vectors along the sum, where `a` and `b` are both contiguous.

use num_traits::{AsPrimitive, NumCast};

use super::store::combine;
use super::sums::{SumBlock, SumCall};
use super::vector::{complex_sums, read};
use crate::kernel::address::{A, B, C, Inputs, Offsets, Pointers, TermOffsets, all_moved, moved_by_each};
use crate::kernel::arithmetic::Arithmetic;
use crate::kernel::simd::{MAX_LANES, Simd};

/// The sums that are computed side by side, which hides the latency of a multiply-add. A lone sum takes as many registers.
pub(crate) const DOTS_TOGETHER: usize = 4;

/// The sum of all elements, as the first element.
#[inline(always)]
unsafe fn sum_of_elements<V: Simd, S: Arithmetic, const G: usize>(mut sums: V) -> V {
    for block in [8, 4, 2, 1] {
        if block >= G && block < V::LANES {
            sums = S::add(sums, sums.exchange(sums, block).1);
        }
    }
    sums
}

/// One block of `N` sums, each in `U` registers, and left in the first element of its register.
#[inline(always)]
unsafe fn block<V: Simd, S: Arithmetic, const G: usize, const N: usize, const U: usize, const UNARY: bool>(
    from: [Pointers; N],
    terms: &[TermOffsets],
    run: usize,
    conjugators: Inputs<V>,
) -> [V; N] {
    // Of complex products, `sums` has those of like parts, and `crossed` those of unlike parts.
    let (mut sums, mut crossed) = ([[S::zero::<V>(); U]; N], [[V::zero(); U]; N]);
    for &TermOffsets { a: in_a, b: in_b } in terms {
        macro_rules! add {
            ($u:expr, $done:expr, $lanes:expr) => {
                for i in 0..N {
                    let skip = ($done * size_of::<V::Real>()) as isize;
                    let a = read::<V, G>(from[i].0[A].wrapping_offset(in_a + skip), $lanes, conjugators.a);
                    let a = S::padded(a, $lanes);
                    sums[i][$u] = if const { UNARY } {
                        S::add(sums[i][$u], a)
                    } else {
                        let b = read::<V, G>(from[i].0[B].wrapping_offset(in_b + skip), $lanes, conjugators.b);
                        if const { G == 2 } {
                            crossed[i][$u] = a.mul_add(b.swap_pairs(), crossed[i][$u]);
                        }
                        S::mul_add::<V, 1>(a, b, sums[i][$u])
                    };
                }
            };
        }
        let (mut done, total) = (0, run * G);
        while done + U * V::LANES <= total {
            for u in 0..U {
                add!(u, done + u * V::LANES, V::LANES);
            }
            done += U * V::LANES;
        }
        while done < total {
            add!(0, done, V::LANES.min(total - done));
            done += V::LANES;
        }
    }
    let mut totals = [V::zero(); N];
    for i in 0..N {
        for u in 0..if G == 2 && !UNARY { U } else { 0 } {
            sums[i][u] = complex_sums(sums[i][u], crossed[i][u], Inputs::default());
        }
        for u in 1..U {
            sums[i][0] = S::add(sums[i][0], sums[i][u]);
        }
        totals[i] = sum_of_elements::<V, S, G>(sums[i][0]);
    }
    totals
}

/// `N` whole sums. Their blocks are added up in double precision, where they round.
#[inline(always)]
unsafe fn sums<V: Simd, S: Arithmetic, const G: usize, const N: usize, const U: usize>(
    call: &SumCall,
    outputs: &[Offsets; N],
) {
    let conjugators = Inputs { a: V::conjugator(call.conjugate.a), b: V::conjugator(call.conjugate.b) };
    let at = moved_by_each(call.at, outputs);
    let (mut results, mut totals) = ([V::zero(); N], [[0.0f64; G]; N]);
    let mut lanes = [num_traits::zero::<V::Real>(); MAX_LANES];
    for index in 0..call.blocks {
        let Some(SumBlock { start, runs: terms, run_length: run }) = call.block(index) else { return };
        let from = all_moved(at, start);
        let earlier = results;
        results = match call.unary {
            true => block::<V, S, G, N, U, true>(from, terms, run, conjugators),
            false => block::<V, S, G, N, U, false>(from, terms, run, conjugators),
        };
        if const { !S::IS_FLOAT_SUM } && index > 0 {
            for i in 0..N {
                results[i] = S::add(earlier[i], results[i]);
            }
        } else if const { S::IS_FLOAT_SUM } && call.blocks > 1 {
            for i in 0..N {
                results[i].store(lanes.as_mut_ptr().cast());
                for part in 0..G {
                    totals[i][part] += lanes[part].as_();
                    lanes[part] = NumCast::from(totals[i][part]).unwrap_or(lanes[part]);
                }
                results[i] = V::load(lanes.as_ptr().cast());
            }
        }
    }
    for i in 0..N {
        combine::<V, S, G>(results[i], at[i].0[C], G, call.scale);
    }
}

#[inline(always)]
pub(in crate::kernel) unsafe fn run<V: Simd, S: Arithmetic, const G: usize>(call: &SumCall) {
    if const { S::IS_LONG } {
        for &output in call.outputs {
            sums::<V, S, G, 1, 1>(call, &[output]);
        }
        return;
    }
    let (groups, rest) = call.outputs.as_chunks::<DOTS_TOGETHER>();
    for outputs in groups {
        sums::<V, S, G, DOTS_TOGETHER, 1>(call, outputs);
    }
    for &output in rest {
        sums::<V, S, G, 1, DOTS_TOGETHER>(call, &[output]);
    }
}
