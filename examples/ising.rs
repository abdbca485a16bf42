//! The partition function of the Ising model on an 8 x 250 torus, which is near 10^766, checked against Kaufman's exact
//! formula (1949).
//!
//! Each spin is a label, and each pair of neighbours a 2 x 2 operand, so a label is on four operands.

use std::f64::consts::{LN_2, PI};

use einloom::Network;
use ndarray::array;

const WIDTH: usize = 8;
const LENGTH: usize = 250;
const COUPLING: f64 = 0.4;

/// Of the partition function.
fn exact_logarithm() -> f64 {
    let double = 2.0 * COUPLING;
    let gamma = |mode: usize| match mode {
        0 => double + COUPLING.tanh().ln(),
        _ => (double.cosh() / double.tanh() - (PI * mode as f64 / WIDTH as f64).cos()).acosh(),
    };
    // A product of 2 cosh(x), or of 2 sinh(x), as its sign and its logarithm.
    let product = |first: usize, sign: f64| {
        let arguments = (0..WIDTH).map(|at| LENGTH as f64 / 2.0 * gamma(2 * at + first));
        arguments.fold((1.0, 0.0), |(all, logarithm), x| {
            (if x < 0.0 { all * sign } else { all }, logarithm + x.abs() + (sign * (-2.0 * x.abs()).exp()).ln_1p())
        })
    };
    let parts = [product(1, 1.0), product(1, -1.0), product(0, 1.0), product(0, -1.0)];
    let sum: f64 = parts.iter().map(|(sign, logarithm)| sign * (logarithm - parts[0].1).exp()).sum();
    (WIDTH * LENGTH) as f64 / 2.0 * (2.0 * double.sinh()).ln() + parts[0].1 + sum.ln() - LN_2
}

fn main() -> einloom::Result<()> {
    let spin = |row: usize, column: usize| row % LENGTH * WIDTH + column % WIDTH;
    let sites = (0..LENGTH).flat_map(|row| (0..WIDTH).map(move |column| (row, column)));
    let pairs: Vec<[usize; 2]> =
        sites.flat_map(|(r, c)| [[spin(r, c), spin(r, c + 1)], [spin(r, c), spin(r + 1, c)]]).collect();
    let weights = array![[COUPLING, -COUPLING], [-COUPLING, COUPLING]].exp();

    let network = Network::from_labels(&pairs, &[], &vec![[2, 2]; pairs.len()])?;
    let partition = network.plan()?.compile()?.run_stripped(&vec![&weights; pairs.len()])?;
    let logarithm = partition.mantissa.sum().ln() + partition.exponent_ln();
    println!("ln Z by contraction  {logarithm:.9}\nln Z by the formula  {:.9}", exact_logarithm());
    assert!((logarithm - exact_logarithm()).abs() < 1e-9);
    Ok(())
}
