//! The partition function of the Ising model on a 12 x 12 torus, checked against Kaufman's exact formula (1949).
//!
//! Each spin is a label, and each pair of neighbours a 2 x 2 operand, so a label is on four operands.

use std::f64::consts::PI;

use ndarray::array;

const SIDE: usize = 12;
const COUPLING: f64 = 0.4;

fn exact() -> f64 {
    let (side, double) = (SIDE as f64, 2.0 * COUPLING);
    let gamma = |mode: usize| match mode {
        0 => double + COUPLING.tanh().ln(),
        _ => (double.cosh() / double.tanh() - (PI * mode as f64 / side).cos()).acosh(),
    };
    let product = |first: usize, of: fn(f64) -> f64| {
        (0..SIDE).map(|at| 2.0 * of(side / 2.0 * gamma(2 * at + first))).product::<f64>()
    };
    let parts = product(1, f64::cosh) + product(1, f64::sinh) + product(0, f64::cosh) + product(0, f64::sinh);
    0.5 * (2.0 * double.sinh()).powf(side * side / 2.0) * parts
}

fn main() -> einloom::Result<()> {
    let spin = |row: usize, column: usize| row % SIDE * SIDE + column % SIDE;
    let sites = (0..SIDE).flat_map(|row| (0..SIDE).map(move |column| (row, column)));
    let pairs: Vec<[usize; 2]> =
        sites.flat_map(|(r, c)| [[spin(r, c), spin(r, c + 1)], [spin(r, c), spin(r + 1, c)]]).collect();
    let weights = array![[COUPLING, -COUPLING], [-COUPLING, COUPLING]].exp();

    let partition = einloom::contract_labels(&pairs, &[], &vec![&weights; pairs.len()])?.sum();
    println!("ln Z by contraction  {:.12}\nln Z by the formula  {:.12}", partition.ln(), exact().ln());
    assert!((partition / exact() - 1.0).abs() < 1e-10);
    Ok(())
}
