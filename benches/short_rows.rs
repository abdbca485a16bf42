//! Batches of small matrices beside hand-written loops over fixed-size arrays, on one thread: `cargo bench`.

use std::hint::black_box;
use std::time::Duration;

use einloom::timing::{median_seconds, random_operands};
use einloom::{Network, Result, Settings};
use ndarray::ArrayD;

/// The first batch stays in the last cache of most processors, and the second does not.
const BATCHES: [usize; 2] = [10_000, 1_000_000];
/// The two take turns, and the best round of each counts.
const ROUNDS: usize = 5;
const ROUND: Duration = Duration::from_millis(30);

type Matrix<const N: usize> = [[f64; N]; N];

#[inline(always)]
fn times_vector<const N: usize>(a: &Matrix<N>, x: &[f64; N], out: &mut [f64; N]) {
    for (row, out) in a.iter().zip(out) {
        *out = row.iter().zip(x).map(|(a, x)| a * x).sum();
    }
}

#[inline(always)]
fn product<const N: usize>(a: &Matrix<N>, b: &Matrix<N>, out: &mut Matrix<N>) {
    for (row, out) in a.iter().zip(out) {
        let mut sums = [0.0; N];
        for (a, b) in row.iter().zip(b) {
            sums.iter_mut().zip(b).for_each(|(sum, b)| *sum += a * b);
        }
        *out = sums;
    }
}

fn vectors<const N: usize>(array: &ArrayD<f64>) -> &[[f64; N]] {
    array.as_slice().expect("the operands are row-major").as_chunks().0
}

fn matrices<const N: usize>(array: &ArrayD<f64>) -> &[Matrix<N>] {
    vectors(array).as_chunks().0
}

/// Times one equation, and checks it against the loop.
fn compare(equation: &str, shapes: &[&[usize]], by_hand: impl Fn(&[ArrayD<f64>], &mut [f64])) -> Result<()> {
    let network = Network::parse(equation, shapes)?;
    let operands = random_operands::<f64>(&network, 0)?;
    let mut contraction = network.plan()?.compile_with::<f64>(&Settings::default().threads(1))?;
    let mut out = contraction.zeros()?;
    let mut wanted = vec![0.0; out.len()];
    let (mut ours, mut theirs) = (f64::INFINITY, f64::INFINITY);
    for _ in 0..ROUNDS {
        ours = ours.min(median_seconds(ROUND, || contraction.run_into(&operands, black_box(&mut out)))?);
        theirs = theirs.min(median_seconds(ROUND, || {
            by_hand(black_box(&operands), black_box(&mut wanted));
            Ok(())
        })?);
    }
    assert!(out.iter().zip(&wanted).all(|(found, wanted)| (found - wanted).abs() < 1e-12), "{equation} is wrong");
    let (batch, side) = (shapes[0][0], shapes[0][1]);
    let [ours, theirs] = [ours, theirs].map(|seconds| seconds * 1e9 / batch as f64);
    println!("{equation:<20} {batch:>9} {side:>4} {ours:>12.2} {theirs:>12.2} {:>6.2}", ours / theirs);
    Ok(())
}

fn side<const N: usize>(batch: usize) -> Result<()> {
    let (matrix, vector): (&[usize], &[usize]) = (&[batch, N, N], &[batch, N]);
    compare("eij,ej->ei", &[matrix, vector], |operands, out| {
        let inputs = matrices::<N>(&operands[0]).iter().zip(vectors(&operands[1]));
        out.as_chunks_mut().0.iter_mut().zip(inputs).for_each(|(out, (a, x))| times_vector(a, x, out));
    })?;
    compare("eij,ejk->eik", &[matrix; 2], |operands, out| {
        let inputs = matrices::<N>(&operands[0]).iter().zip(matrices(&operands[1]));
        out.as_chunks_mut().0.as_chunks_mut().0.iter_mut().zip(inputs).for_each(|(out, (a, b))| product(a, b, out));
    })?;
    compare("eij,ejk,elk->eil", &[matrix; 3], |operands, out| {
        let inputs = matrices::<N>(&operands[0]).iter().zip(matrices(&operands[1])).zip(matrices(&operands[2]));
        for (out, ((a, b), c)) in out.as_chunks_mut().0.as_chunks_mut().0.iter_mut().zip(inputs) {
            let mut first = [[0.0; N]; N];
            product(a, b, &mut first);
            first.iter().zip::<&mut Matrix<N>>(out).for_each(|(row, out)| times_vector(c, row, out));
        }
    })
}

fn main() -> Result<()> {
    println!(
        "{:<20} {:>9} {:>4} {:>12} {:>12} {:>6}",
        "equation", "batch", "side", "einloom, ns", "by hand, ns", "ratio"
    );
    for batch in BATCHES {
        [side::<2>, side::<3>, side::<4>, side::<5>, side::<6>].iter().try_for_each(|side| side(batch))?;
    }
    Ok(())
}
