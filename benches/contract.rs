//! einloom beside ndarray_einsum_beta, one call at a time, and its macro beside `contract`: `cargo bench`.

use std::hint::black_box;
use std::time::Duration;

use einloom::timing::{median_seconds, random_operands};
use einloom::{Network, Result, contract, einsum};
use ndarray::{Array1, Array2};

const CASES: [(&str, &[&[usize]]); 8] = [
    ("ij,jk->ik", &[&[4, 4], &[4, 4]]),
    ("ijkl,i,jmn->klmn", &[&[4, 4, 4, 4], &[4], &[4, 4, 4]]),
    ("ijkl,i,jmn->klmn", &[&[24, 24, 24, 24], &[24], &[24, 24, 24]]),
    ("ij,jk->ik", &[&[512, 512], &[512, 512]]),
    ("bij,bjk->bik", &[&[20_000, 3, 3], &[20_000, 3, 3]]),
    ("dbea,ec->abcd", &[&[50, 13, 50, 50], &[50, 13]]),
    ("ij,ij->i", &[&[20_000, 50], &[20_000, 50]]),
    ("abcd->dbca", &[&[37, 37, 37, 37]]),
];

fn microseconds(call: &mut dyn FnMut() -> Result<()>) -> Result<f64> {
    median_seconds(Duration::from_millis(400), call).map(|seconds| seconds * 1e6)
}

fn main() -> Result<()> {
    println!(
        "{:<20} {:>15} {:>12} {:>12} {:>12}",
        "equation", "multiplications", "beta, µs", "contract, µs", "compiled, µs"
    );
    for (equation, shapes) in CASES {
        let network = Network::parse(equation, shapes)?;
        let (plan, operands) = (network.plan()?, random_operands::<f64>(&network, 0)?);
        let convert =
            |array: &ndarray::ArrayD<f64>| ndarray15::Array::from_iter(array.iter().copied()).into_shape(array.shape());
        let old: Vec<_> = operands.iter().flat_map(convert).collect();
        let old: Vec<&dyn ndarray_einsum_beta::ArrayLike<f64>> = old.iter().map(|array| array as _).collect();
        let mut contraction = plan.compile::<f64>()?;
        let mut out = contraction.zeros()?;

        let beta = microseconds(&mut || {
            black_box(ndarray_einsum_beta::einsum(equation, &old)).expect("the equation is valid");
            Ok(())
        })?;
        let one_call = microseconds(&mut || black_box(contract(equation, &operands)).map(drop))?;
        let compiled = microseconds(&mut || contraction.run_into(&operands, black_box(&mut out)))?;
        println!("{equation:<20} {:>15} {beta:>12.2} {one_call:>12.2} {compiled:>12.2}", plan.multiplications());
    }
    macro_beside_contract()
}

/// The smallest calls, where any cost of the macro's own would show.
fn macro_beside_contract() -> Result<()> {
    let (a, x) = (Array2::from_elem((4, 4), 0.5), Array1::from_elem(4, 2.0));
    let (dynamic_a, dynamic_x) = (a.view().into_dyn(), x.view().into_dyn());
    macro_rules! compare {
        ($equation:literal, [$($typed:expr),*], $dynamic:expr) => {
            let typed = microseconds(&mut || black_box(einsum!($equation, $(black_box(&$typed)),*)).map(drop))?;
            let plain = microseconds(&mut || black_box(contract($equation, black_box(&$dynamic))).map(drop))?;
            println!("{:<20} {plain:>12.3} {typed:>12.3}", $equation);
        };
    }
    println!("\n{:<20} {:>12} {:>12}", "equation", "contract, µs", "einsum!, µs");
    compare!("ij,jk->ik", [a, a], [&a, &a]);
    compare!("ij,j->i", [a, x], [&dynamic_a, &dynamic_x]);
    compare!("i,ij,j->", [x, a, x], [&dynamic_x, &dynamic_a, &dynamic_x]);
    Ok(())
}
