//! The scalar kernel: any element type, any strides.

use std::ops::Range;

use ndarray::LinalgScalar;
use num_complex::Complex;

use super::store::Beta;
use super::sums::{SumBlock, SumCall};
use crate::kernel::address::{A, B, C, Offsets, Pointers, TermOffsets, all_moved, moved_by_each};
use crate::kernel::conjugation::conjugate;
use crate::kernel::element::{Element, Float};

/// The sums that are computed side by side, which hides the latency of addition.
const TOGETHER: usize = 4;
/// In a sum by halves, so few terms are added in turn. Even a type with eight digits counts them without loss.
const IN_TURN: usize = 8;

/// The type in which elements of type `T` are multiplied and summed.
pub(in crate::kernel) trait Sum<T>: LinalgScalar {
    fn widen(element: T) -> Self;
    fn narrow(self) -> T;
}

impl<T: LinalgScalar> Sum<T> for T {
    fn widen(element: T) -> T {
        element
    }
    fn narrow(self) -> T {
        self
    }
}

impl Sum<f32> for f64 {
    fn widen(element: f32) -> f64 {
        element.into()
    }
    fn narrow(self) -> f32 {
        self as f32
    }
}

impl Sum<Complex<f32>> for Complex<f64> {
    fn widen(element: Complex<f32>) -> Self {
        Complex::new(element.re.into(), element.im.into())
    }
    fn narrow(self) -> Complex<f32> {
        Complex::new(self.re as f32, self.im as f32)
    }
}

/// The kernel for a float type. Single precision is summed in double.
pub(in crate::kernel) const fn of_float(float: Float) -> unsafe fn(&SumCall) {
    match float {
        Float::F32 => run::<f32, f64>,
        Float::F64 => run::<f64, f64>,
        Float::C64 => complex::<Complex<f32>>,
        Float::C128 => complex::<Complex<f64>>,
    }
}

/// The kernel for a real type whose sums are exact, or have digits to spare.
pub(in crate::kernel) unsafe fn run<T: LinalgScalar, S: Sum<T>>(call: &SumCall) {
    each_output::<T, S, false>(call, |_, value| value)
}

/// The kernel for a type that may have few digits. It sums by halves, so the error grows only with the logarithm of
/// the terms.
#[inline]
pub(in crate::kernel) unsafe fn run_by_halves<T: Element>(call: &SumCall) {
    each_output::<T, T, true>(call, |side, value| if call.conjugate[side] { conjugate(value) } else { value })
}

unsafe fn complex<T: LinalgScalar>(call: &SumCall)
where
    Complex<f64>: Sum<T>,
{
    let signs = call.conjugate.map(|conjugate| if conjugate { -1.0 } else { 1.0 });
    each_output::<T, Complex<f64>, false>(call, |side, value| Complex::new(value.re, value.im * signs[side]))
}

#[inline(always)]
unsafe fn each_output<T: LinalgScalar, S: Sum<T>, const BY_HALVES: bool>(
    call: &SumCall,
    conjugate: impl Fn(usize, S) -> S,
) {
    let term = |at: &Pointers, terms: TermOffsets| {
        let read = |side: usize| conjugate(side, S::widen(*at.0[side].wrapping_offset(terms[side]).cast()));
        if call.unary { read(A) } else { read(A) * read(B) }
    };
    let (groups, rest) = call.outputs.as_chunks::<TOGETHER>();
    for outputs in groups {
        sum::<T, S, TOGETHER, BY_HALVES>(call, outputs, &term);
    }
    for &output in rest {
        sum::<T, S, 1, BY_HALVES>(call, &[output], &term);
    }
}

#[inline(always)]
fn added<S: LinalgScalar, const N: usize>(mut a: [S; N], b: [S; N]) -> [S; N] {
    for i in 0..N {
        a[i] = a[i] + b[i];
    }
    a
}

/// Adds up a range by halving it until `part` is given at most `most` of it. `None` if some part is.
#[inline]
fn by_halves<S: LinalgScalar, const N: usize>(
    range: Range<usize>,
    most: usize,
    part: &impl Fn(Range<usize>) -> Option<[S; N]>,
) -> Option<[S; N]> {
    if range.len() <= most {
        return part(range);
    }
    let middle = range.start + range.len().next_power_of_two() / 2;
    Some(added(by_halves(range.start..middle, most, part)?, by_halves(middle..range.end, most, part)?))
}

#[inline(always)]
unsafe fn in_turn<S: LinalgScalar, const N: usize>(
    from: &[Pointers; N],
    terms: &[TermOffsets],
    term: &impl Fn(&Pointers, TermOffsets) -> S,
) -> [S; N] {
    let mut sums = [S::zero(); N];
    for i in 0..N {
        sums[i] = term(&from[i], terms[0]);
    }
    for &offsets in &terms[1..] {
        for i in 0..N {
            sums[i] = sums[i] + term(&from[i], offsets);
        }
    }
    sums
}

#[inline(always)]
unsafe fn sum<T: LinalgScalar, S: Sum<T>, const N: usize, const BY_HALVES: bool>(
    call: &SumCall,
    outputs: &[Offsets; N],
    term: &impl Fn(&Pointers, TermOffsets) -> S,
) {
    let at = moved_by_each(call.at, outputs);
    let mut totals = [S::zero(); N];
    if const { BY_HALVES } && (call.blocks > 1 || call.first.runs.len() > IN_TURN) {
        let block = |block: Range<usize>| {
            let SumBlock { start, runs: terms, .. } = call.block(block.start)?;
            let from = all_moved(at, start);
            by_halves(0..terms.len(), IN_TURN, &|some| Some(in_turn(&from, &terms[some], term)))
        };
        let Some(sums) = by_halves(0..call.blocks, 1, &block) else { return };
        totals = sums;
    } else {
        for block in 0..call.blocks {
            let Some(SumBlock { start, runs: terms, .. }) = call.block(block) else { return };
            let sums = in_turn(&all_moved(at, start), terms, term);
            totals = if block == 0 { sums } else { added(totals, sums) };
        }
    }
    for i in 0..N {
        let (c, mut total) = (at[i].0[C].cast::<T>(), totals[i]);
        if let Some(alpha) = call.scale.alpha {
            total = S::widen(*alpha.cast()) * total;
        }
        match call.scale.beta {
            Beta::Zero => {}
            Beta::One => total = total + S::widen(*c),
            Beta::Value(beta) => total = total + S::widen(*beta.cast()) * S::widen(*c),
        }
        c.write(total.narrow());
    }
}
