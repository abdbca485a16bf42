//! Counts a graph's triangles, and fits a sparse tensor by a sum of a few outer products (a CP decomposition).

use einloom::{SparseView, contract_sparse};
use ndarray::{Array1, Array2, ArrayD, Axis};

/// In the graph, each of these vertices on a ring is joined to the next few, and to one hub.
const VERTICES: u32 = 50_000;
const REACH: u32 = 3;

const SIDE: usize = 3000;
const RANK: usize = 4;
/// Each vector of the tensor's outer products has so many elements that are not zero.
const SUPPORT: usize = 25;
const ROUNDS: usize = 30;

fn count_triangles() -> einloom::Result<()> {
    let ring = (0..VERTICES).flat_map(|from| (1..=REACH).map(move |step| (from, (from + step) % VERTICES)));
    let edges = ring.chain((0..VERTICES).map(|from| (from, VERTICES)));
    // With each edge from its lower end only, each triangle is counted once.
    let (lower, higher): (Vec<u32>, Vec<u32>) = edges.map(|(a, b)| (a.min(b), a.max(b))).unzip();
    let ones = Array1::<u64>::ones(lower.len());
    let graph = SparseView::coo(&[VERTICES as usize + 1; 2], &[&lower, &higher], &ones);

    println!("{}", einloom::Options::default().plan_sparse("ij,jk,ik->", &[&graph, &graph, &graph])?);
    let triangles = contract_sparse("ij,jk,ik->", &[&graph, &graph, &graph])?.into_dense()?.sum();
    println!("{triangles} triangles\n");
    // Two of the next vertices make one, and so do the hub and one of them.
    assert_eq!(triangles, u64::from(VERTICES * (REACH * (REACH - 1) / 2 + REACH)));
    Ok(())
}

/// A number from 0 to 1 that looks random.
fn noise(seed: usize) -> f64 {
    ((seed as f64 * 12.9898).sin() * 43758.5453).fract().abs()
}

fn matrix(array: ArrayD<f64>) -> Array2<f64> {
    array.into_dimensionality().expect("the equation has two output labels")
}

/// Alternating least squares, a column at a time (HALS). The dense tensor would take 216 GB.
fn decompose() -> einloom::Result<()> {
    let (mut indices, mut values) = ([Vec::new(), Vec::new(), Vec::new()], Vec::new());
    for (term, entry) in (0..RANK).flat_map(|term| (0..SUPPORT.pow(3)).map(move |entry| (term, entry))) {
        let seeds = [0, 1, 2].map(|axis| 1 + (3 * term + axis) * SUPPORT + entry / SUPPORT.pow(axis as u32) % SUPPORT);
        indices.iter_mut().zip(seeds).for_each(|(list, seed)| list.push((noise(seed) * SIDE as f64) as u32));
        values.push(seeds.map(|seed| 0.5 + noise(SIDE + seed)).iter().product::<f64>());
    }
    let tensor = SparseView::coo(&[SIDE; 3], &[&indices[0], &indices[1], &indices[2]], Array1::from(values));
    let norm = contract_sparse("ijk,ijk->", &[&tensor, &tensor])?.into_dense()?.sum();

    // Each outer product starts as one of the entries.
    let mut factors = [0, 1, 2].map(|_| Array2::<f64>::zeros((SIDE, RANK)));
    for (factor, list) in factors.iter_mut().zip(&indices) {
        (0..RANK).for_each(|term| factor[[list[term * list.len() / RANK] as usize, term]] = 1.0);
    }
    let mut error = 1.0;
    for round in 1..=ROUNDS {
        for (axis, equation) in ["ijk,jr,kr->ir", "ijk,kr,ir->jr", "ijk,ir,jr->kr"].into_iter().enumerate() {
            let (next, last) = (&factors[(axis + 1) % 3], &factors[(axis + 2) % 3]);
            let target = matrix(contract_sparse(equation, &[&tensor, next, last])?.into_dense()?);
            let gram = matrix(einloom::contract("ir,is,jr,js->rs", &[next, next, last, last])?);
            for term in 0..RANK {
                let residual = &target.column(term) - &factors[axis].dot(&gram.column(term));
                factors[axis].index_axis_mut(Axis(1), term).scaled_add(1.0 / gram[[term, term]], &residual);
            }
        }
        let [a, b, c] = &factors;
        let overlap = contract_sparse("ijk,ir,jr,kr->", &[&tensor, a, b, c])?.into_dense()?.sum();
        let own = einloom::contract("ir,is,jr,js,kr,ks->", &[a, a, b, b, c, c])?.sum();
        error = ((norm - 2.0 * overlap + own).abs() / norm).sqrt();
        if round % 10 == 0 {
            println!("round {round}: relative error {error:.1e}");
        }
    }
    assert!(error < 1e-6);
    Ok(())
}

fn main() -> einloom::Result<()> {
    count_triangles()?;
    decompose()
}
