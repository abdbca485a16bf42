//! One amplitude of the quantum Fourier transform on 18 qubits, checked against its closed form.
//!
//! A wire gets a new label after each Hadamard gate. Controlled phases are diagonal, so they need no new labels.

use std::f64::consts::{FRAC_1_SQRT_2, TAU};

use ndarray::{ArrayD, array};
use num_complex::Complex64;

const QUBITS: usize = 18;
const INPUT: u64 = 123_456;
const OUTPUT: u64 = 98_765;

fn main() -> einloom::Result<()> {
    let real = |array: ArrayD<f64>| array.mapv(Complex64::from);
    let basis = |bit: u64| real(array![(1 - bit % 2) as f64, (bit % 2) as f64].into_dyn());
    let (before, after) = (|qubit: usize| qubit, |qubit: usize| QUBITS + qubit);
    let mut gates = Vec::new();
    for qubit in 0..QUBITS {
        // Qubit 0 is the input's highest bit, and the output's lowest.
        gates.push((vec![before(qubit)], basis(INPUT >> (QUBITS - 1 - qubit))));
        gates.push((
            vec![before(qubit), after(qubit)],
            real(array![[1.0, 1.0], [1.0, -1.0]].into_dyn() * FRAC_1_SQRT_2),
        ));
        for control in qubit + 1..QUBITS {
            let angles = array![[0.0, 0.0], [0.0, TAU / f64::from(2 << (control - qubit))]];
            gates.push((vec![before(control), after(qubit)], angles.mapv(Complex64::cis).into_dyn()));
        }
        gates.push((vec![after(qubit)], basis(OUTPUT >> qubit)));
    }
    let (labels, operands): (Vec<_>, Vec<_>) = gates.into_iter().unzip();

    let amplitude = einloom::contract_labels(&labels, &[], &operands)?.sum();
    let states = f64::from(1 << QUBITS);
    let exact = Complex64::cis(TAU * (INPUT * OUTPUT % (1 << QUBITS)) as f64 / states) / states.sqrt();
    println!("by contraction  {amplitude:.12}\nby the formula  {exact:.12}");
    assert!((amplitude - exact).norm() < 1e-12);
    Ok(())
}
