//! The dot kernel: vectors along the sum, where `a` and `b` are both contiguous.

use num_traits::{AsPrimitive, NumCast};

use super::lanes::read;
use super::store::combine;
use super::{Pointers, SumCall};
use crate::kernel::dims::{A, B, C, Offsets};
use crate::kernel::simd::{MAX_LANES, Simd};

/// The sums that are computed side by side.
pub(in crate::kernel) const TOGETHER: usize = 4;

/// One block of `N` sums, each in `U` registers, and left in the first element of its register.
#[inline(always)]
unsafe fn block<V: Simd, const G: usize, const N: usize, const U: usize, const UNARY: bool>(
    from: [Pointers; N],
    terms: &[[isize; 2]],
    run: usize,
    conjugators: [V; 2],
) -> [V; N] {
    let mut sums = [[V::zero(); U]; N];
    for &[in_a, in_b] in terms {
        macro_rules! add {
            ($u:expr, $done:expr, $lanes:expr) => {
                for i in 0..N {
                    let skip = ($done * size_of::<V::Real>()) as isize;
                    let a = read::<V, G>(from[i].0[A].wrapping_offset(in_a + skip), $lanes, conjugators[A]);
                    sums[i][$u] = if UNARY {
                        sums[i][$u].add(a)
                    } else {
                        let b = read::<V, G>(from[i].0[B].wrapping_offset(in_b + skip), $lanes, conjugators[B]);
                        a.mul_add_elements::<G>(b, sums[i][$u])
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
        for u in 1..U {
            sums[i][0] = sums[i][0].add(sums[i][u]);
        }
        totals[i] = sums[i][0].sum_elements::<G>();
    }
    totals
}

/// `N` whole sums. Their blocks are added up in double precision.
#[inline(always)]
unsafe fn sums<V: Simd, const G: usize, const N: usize, const U: usize>(call: &SumCall, outputs: &[Offsets; N]) {
    let conjugators = [V::conjugator(call.conjugate[A]), V::conjugator(call.conjugate[B])];
    let at = outputs.map(|output| call.at.offset(output));
    let (mut results, mut totals) = ([V::zero(); N], [[0.0f64; G]; N]);
    let mut lanes = [num_traits::zero::<V::Real>(); MAX_LANES];
    for index in 0..call.depth.blocks() {
        let (start, terms, run) = call.depth.block(index);
        let from = at.map(|at| at.offset(start));
        results = match call.unary {
            true => block::<V, G, N, U, true>(from, terms, run, conjugators),
            false => block::<V, G, N, U, false>(from, terms, run, conjugators),
        };
        if call.depth.blocks() > 1 {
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
        combine::<V, G>(results[i], at[i].0[C], G, call.scale);
    }
}

#[inline(always)]
pub(in crate::kernel) unsafe fn run<V: Simd, const G: usize>(call: &SumCall) {
    let (groups, rest) = call.outputs.as_chunks::<TOGETHER>();
    for outputs in groups {
        sums::<V, G, TOGETHER, 1>(call, outputs);
    }
    for &output in rest {
        sums::<V, G, 1, 4>(call, &[output]);
    }
}
