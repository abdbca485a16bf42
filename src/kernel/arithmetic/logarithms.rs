//! Log-sum-exp without branches: `max(a, b) + ln(1 + exp(-|a - b|))`.

use std::f64::consts::{LN_2, LOG2_E};

use num_traits::{Float, zero};

use super::usual::Arithmetic;
use crate::kernel::simd::{Lane, Simd};

/// The terms of each series that reach the precision of `f32` and of `f64`.
const EXP_TERMS: [usize; 2] = [8, 14];
const ATANH_TERMS: [usize; 2] = [7, 16];

/// # Safety
/// The processor must have the instruction set of `V`.
#[inline(always)]
unsafe fn constant<V: Simd>(value: f64) -> V {
    V::splat(num_traits::cast(value).unwrap_or_else(zero))
}

/// By Horner's rule.
///
/// # Safety
/// The processor must have the instruction set of `V`.
#[inline(always)]
unsafe fn series<V: Simd>(x: V, coefficients: &[f64], terms: [usize; 2]) -> V {
    let (mut sum, terms) = (V::zero(), terms[usize::from(size_of::<V::Real>() == 8)]);
    for &coefficient in coefficients[..terms].iter().rev() {
        sum = sum.mul_add(x, constant(coefficient));
    }
    sum
}

/// Those of `2^x`.
const EXP: [f64; EXP_TERMS[1]] = {
    let (mut all, mut power) = ([1.0; EXP_TERMS[1]], 1);
    while power < all.len() {
        all[power] = all[power - 1] * LN_2 / power as f64;
        power += 1;
    }
    all
};

/// Those of `2 atanh(x) / x`, in `x^2`.
const ATANH: [f64; ATANH_TERMS[1]] = {
    let (mut all, mut power) = ([2.0; ATANH_TERMS[1]], 1);
    while power < all.len() {
        all[power] = 2.0 / (2 * power + 1) as f64;
        power += 1;
    }
    all
};

pub(in crate::kernel) struct LogSumExp;

impl Arithmetic for LogSumExp {
    const IS_LONG: bool = true;

    #[inline(always)]
    unsafe fn zero<V: Simd>() -> V {
        V::splat(Float::neg_infinity())
    }

    #[inline(always)]
    unsafe fn add<V: Simd>(sum: V, term: V) -> V {
        let (high, low, minus) = (term.max(sum), term.min(sum), constant::<V>(-1.0));
        // At the floor, which is also where the difference of two infinities goes, the power's bits are those of zero.
        let floor = constant::<V>(-f64::from(V::Real::BIAS));
        let log2 = high.mul_add(minus, low).mul(constant(LOG2_E)).max(floor);
        // Adding this rounds to a whole number, and leaves that, with the bias, in the lowest bits.
        let shift = (1u64 << V::Real::FRACTION_BITS) as f64 + f64::from(V::Real::BIAS);
        let shifted = log2.add(constant(shift));
        let fraction = shifted.add(constant(-shift)).mul_add(minus, log2);
        let ratio =
            series(fraction, &EXP, EXP_TERMS).mul(shifted.lanewise(shifted, |lane, _| lane.low_bits_as_exponent()));
        // ln(1 + r) = 2 atanh(r / (2 + r))
        let x = ratio.lanewise(ratio.add(constant(2.0)), |a, b| a / b);
        x.mul_add(series(x.mul(x), &ATANH, ATANH_TERMS), high)
    }

    #[inline(always)]
    unsafe fn mul_add<V: Simd, const G: usize>(a: V, b: V, sum: V) -> V {
        Self::add(sum, a.add(b).max(Self::zero()))
    }
}
