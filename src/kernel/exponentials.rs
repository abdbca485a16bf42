//! The exponentials of many numbers that are not positive, in a loop that is vectorized.

use std::f64::consts::LOG2_E;

use multiversion::multiversion;

use super::magnitudes::two_to;
use super::simd::Lane;

/// The logarithm of 2 in two parts. The first has so few digits that its product with any exponent is exact.
const LN_2_PARTS: [f64; 2] = [0.693_147_180_369_123_8, 1.908_214_929_270_587_7e-10];
/// Below this, an exponential is not a normal number.
const LEAST: f64 = -708.39;
/// The coefficients of Taylor's series, as many as reach full precision within half the logarithm of 2.
const SERIES: [f64; 14] = {
    let (mut all, mut power) = ([1.0; 14], 1);
    while power < all.len() {
        all[power] = all[power - 1] / power as f64;
        power += 1;
    }
    all
};

/// An exponential that is not a normal number becomes zero, and so does that of NaN.
#[multiversion(targets("x86_64+avx2"))]
pub(crate) fn exponentiate(numbers: &mut [f64]) {
    // Adding this rounds to a whole number, and leaves that, with the bias, in the lowest bits.
    let shift = two_to(f64::FRACTION_BITS as i32) + f64::from(f64::BIAS);
    for number in numbers {
        let shifted = *number * LOG2_E + shift;
        let rest = *number - (shifted - shift) * LN_2_PARTS[0] - (shifted - shift) * LN_2_PARTS[1];
        // The even and the odd terms are summed side by side.
        let half = |first: usize| {
            (1..SERIES.len() / 2).rev().fold(0.0, |sum, pair| (sum + SERIES[2 * pair + first]) * (rest * rest))
        };
        let series = 1.0 + (rest + (half(0) + rest * half(1)));
        *number = if *number >= LEAST { series * shifted.low_bits_as_exponent() } else { 0.0 };
    }
}

#[test]
fn it_agrees_with_the_standard_exponential() {
    let logarithms: Vec<f64> = (0..100_000).map(|at| LEAST * (f64::from(at) / 99_999.0).powi(3)).collect();
    let mut powers = logarithms.clone();
    exponentiate(&mut powers);
    for (logarithm, power) in logarithms.into_iter().zip(powers) {
        assert!((power / logarithm.exp() - 1.0).abs() <= 2.0 * f64::EPSILON, "{logarithm}");
    }
    let mut edges = [0.0, -709.0, -1e300, f64::NEG_INFINITY, f64::NAN];
    exponentiate(&mut edges);
    assert_eq!(edges, [1.0, 0.0, 0.0, 0.0, 0.0]);
}
