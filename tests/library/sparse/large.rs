//! Operands with enough entries for many tasks, beside plain loops over their entries.

use std::collections::{BTreeMap, HashMap};

use einloom::{Error, Options, Semiring, Settings, SparseLike, contract_sparse, interruptible};
use ndarray::{Array1, Array2, ArrayD};
use rand::RngExt;

use super::{Stored, entries_of, graph, sparse};
use crate::reference::{array, rng};

const SIDE: usize = 9000;
type Entries = Vec<(Vec<usize>, f64)>;

fn on_threads(threads: usize) -> Options {
    Options::default().settings(Settings::default().threads(threads))
}

fn summed(entries: impl Iterator<Item = (Vec<usize>, f64)>) -> BTreeMap<Vec<usize>, f64> {
    let mut sums = BTreeMap::new();
    entries.for_each(|(place, value)| *sums.entry(place).or_default() += value);
    sums
}

fn rows_of(entries: &Entries) -> HashMap<usize, Vec<(usize, f64)>> {
    let mut rows: HashMap<usize, Vec<_>> = HashMap::new();
    entries.iter().for_each(|(place, value)| rows.entry(place[0]).or_default().push((place[1], *value)));
    rows
}

/// The first row and the first column have most of the entries.
fn arrow(side: usize, repeats: usize) -> Entries {
    let places = (0..side * repeats).flat_map(|at| [vec![0, at % side], vec![at % side, 0]]);
    places.chain((0..side).map(|at| vec![at, at])).zip([1.0, 2.0, 3.0].into_iter().cycle()).collect()
}

#[test]
fn a_matrix_times_dense_rows_is_right_however_the_entries_are_shared() {
    let rng = &mut rng(0);
    for (entries, width) in
        [(graph(SIDE, 8, 3, rng), 37), (graph(SIDE, 2, 1, rng), 64), (arrow(SIDE, 9), 1), (arrow(SIDE, 3), 5)]
    {
        let factor: Array2<f64> = array(&[SIDE, width], rng).into_dimensionality().unwrap();
        let mut expected = Array2::zeros((SIDE, width));
        entries.iter().for_each(|(place, value)| expected.row_mut(place[0]).scaled_add(*value, &factor.row(place[1])));
        for (compressed, threads) in
            [None, Some(0), Some(1)].into_iter().flat_map(|axis| [1, 2, 5].map(|threads| (axis, threads)))
        {
            let matrix = Stored::new(&[SIDE; 2], entries.clone(), compressed, threads == 2);
            let run = |equation: &str, operands: &[&dyn SparseLike<f64>]| {
                on_threads(threads).contract_sparse(equation, operands).unwrap().into_dense().unwrap()
            };
            assert_eq!(run("ij,jr->ir", &[&matrix.view(), &factor]), expected.view().into_dyn());
            assert_eq!(run("rj,ij->ri", &[&factor.t(), &matrix.view()]), expected.t().into_dyn());
            assert_eq!(run("ir,ij,jr->", &[&factor, &matrix.view(), &factor]).sum(), (&expected * &factor).sum());
        }
    }
}

#[test]
fn products_and_masked_products_are_right_on_any_threads() {
    let rng = &mut rng(1);
    let [a, b, c] = [2, 1, 3].map(|skew| graph(SIDE, 4, skew, rng));
    let (rows, mask) = (rows_of(&b), summed(c.iter().cloned()));
    let paths = || {
        let onwards = |(place, value): &(Vec<usize>, f64)| {
            let row = rows.get(&place[1]).into_iter().flatten();
            row.map(|(column, other)| (vec![place[0], place[1], *column], value * other)).collect::<Vec<_>>()
        };
        a.iter().flat_map(onwards)
    };
    let ends = |(place, value): (Vec<usize>, f64)| (vec![place[0], place[2]], value);
    let closed =
        || paths().filter_map(|(place, value)| Some((place.clone(), value * mask.get(&vec![place[0], place[2]])?)));
    let both = a.iter().filter_map(|(place, value)| Some((place.clone(), value * mask.get(place)?)));
    let expected = [summed(paths().map(ends)), summed(closed().map(ends)), summed(closed()), summed(both)];
    assert!(expected.iter().all(|entries| entries.len() > 3));
    for threads in [1, 2, 3] {
        let [a, b, c] = [&a, &b, &c].map(|entries| Stored::in_any_format(&[SIDE; 2], entries.clone(), rng));
        let (a, b, c) = (&a.view(), &b.view(), &c.view());
        let cases: [(&str, &[&dyn SparseLike<f64>]); 4] = [
            ("ij,jk->ik", &[a, b]),
            ("ij,jk,ik->ik", &[a, b, c]),
            ("ij,jk,ik->ijk", &[a, b, c]),
            ("ij,ij->ij", &[a, c]),
        ];
        for ((equation, operands), expected) in cases.into_iter().zip(&expected) {
            assert!(
                entries_of(&sparse(on_threads(threads).contract_sparse(equation, operands).unwrap())) == *expected,
                "{equation}"
            );
        }
    }
}

#[test]
fn a_tensor_is_summed_along_each_axis_though_its_dense_size_overflows() {
    let (rng, long) = (&mut rng(2), usize::MAX / 2);
    let mut entry = |_| {
        let [i, j, k] = [300, 40, 200].map(|len| rng.random_range(0..len));
        (vec![long / 300 * i, j, long / 200 * k], f64::from(rng.random_range(1..9)))
    };
    let entries: Entries = (0..70_000).map(&mut entry).collect();
    let (tensor, vector) =
        (Stored::new(&[long, 40, long], entries.clone(), None, false), Array1::range(1.0, 41.0, 1.0));
    let expected = summed(entries.iter().map(|(place, value)| (vec![place[2], place[0]], value * vector[place[1]])));
    for threads in [1, 3] {
        let found = on_threads(threads).contract_sparse("ijk,j->ki", &[&tensor.view(), &vector]).unwrap();
        assert!(entries_of(&sparse(found.clone())) == expected);
        let norm = contract_sparse("ki,ki->", &[&found, &found]).unwrap().into_dense().unwrap();
        assert_eq!(norm.sum(), expected.values().map(|value| value * value).sum::<f64>());
    }
}

#[test]
fn every_run_gives_the_same_bits() {
    let rng = &mut rng(3);
    let entries: Entries = graph(SIDE, 8, 3, rng).into_iter().map(|(place, _)| (place, rng.random())).collect();
    let (matrix, factor) =
        (Stored::new(&[SIDE; 2], entries, Some(0), true), Array2::from_shape_simple_fn((SIDE, 6), || rng.random()));
    let (matrix, vector) = (&matrix.view(), &factor.column(0));
    let cases: [(&str, &[&dyn SparseLike<f64>]); 4] = [
        ("ij,jr->ir", &[matrix, &factor]),
        ("ij,i->j", &[matrix, vector]),
        ("ij,i,j->", &[matrix, vector, vector]),
        ("ij,jk,ik->i", &[matrix; 3].map(|own| own as _)),
    ];
    for (equation, operands) in cases {
        let run =
            || on_threads(3).contract_sparse(equation, operands).unwrap().into_dense().unwrap().mapv(f64::to_bits);
        let first: ArrayD<u64> = run();
        assert!((0..5).all(|_| run() == first), "{equation}");
    }
}

/// All paths through the hub would be 10^10.
#[test]
fn the_triangles_of_a_star_cost_no_more_than_its_edges() {
    let side = 100_000;
    let star =
        Stored::new(&[side; 2], arrow(side, 1).into_iter().map(|(place, _)| (place, 1u64)).collect(), Some(0), true);
    let star = &star.view();
    let plan = Options::default().plan_sparse("ij,jk,ik->", &[star, star, star]).unwrap();
    assert!(plan.largest_intermediate().to_f64() <= 3.0 * side as f64, "{plan}");
    // The corner holds 3. Every other vertex has its loop, and makes six walks with the hub, of which three pass the corner.
    let walks = contract_sparse("ij,jk,ik->", &[star, star, star]).unwrap().into_dense().unwrap();
    assert_eq!(walks.sum(), 27 + (side as u64 - 1) * (1 + 3 + 3 * 3));
}

#[test]
fn min_plus_gives_shortest_paths_and_a_stored_zero_is_an_edge() {
    let (side, rng) = (300, &mut rng(4));
    let edges = summed(graph(side, 2, 1, rng).into_iter().filter(|(place, _)| place[0] != place[1]));
    let mut expected = Array2::from_shape_fn((side, side), |(i, j)| if i == j { 0.0 } else { f64::INFINITY });
    edges.iter().for_each(|(place, &length)| expected[[place[0], place[1]]] = length);
    for (via, i, j) in (0..side).flat_map(|via| (0..side * side).map(move |at| (via, at / side, at % side))) {
        expected[[i, j]] = expected[[i, j]].min(expected[[i, via]] + expected[[via, j]]);
    }
    let stored =
        Stored::new(&[side; 2], edges.into_iter().chain((0..side).map(|at| (vec![at; 2], 0.0))).collect(), None, true);
    let options = Options::default().semiring(Semiring::MinPlus);
    let mut distances = options.contract_sparse("ij->ij", &[&stored.view()]).unwrap();
    for _ in 0..9 {
        distances = options.contract_sparse("ij,jk->ik", &[&distances, &distances]).unwrap();
    }
    let dense = options.sparse_output(false).contract_sparse("ij->ij", &[&distances]).unwrap();
    assert_eq!(dense.into_dense().unwrap(), expected.into_dyn());
}

/// Each would take minutes.
#[test]
#[cfg(target_pointer_width = "64")]
fn each_kind_of_step_can_be_interrupted() {
    let (side, rng) = (40_000, &mut rng(5));
    // Each is a few thousand copies of one small matrix, so that nothing large is made of them.
    let mut copies = |rows: usize, columns: usize| {
        let entries =
            (0..1_000_000).map(|_| (vec![rng.random_range(0..rows) * 999, rng.random_range(0..columns) * 999], 1.0));
        Stored::new(&[1 << 40; 2], entries.collect(), None, true)
    };
    let (left, right, square) = (copies(50_000, 4), copies(4, 4), copies(3, 3));
    let (matrix, numbers) = (Stored::new(&[side; 2], graph(side, 9, 1, rng), Some(0), true), vec![1.0; 1 << 21]);
    let wide = crate::interrupts::window(&numbers, &[side, 1 << 20]);
    let cases: [(&str, &[&dyn SparseLike<f64>]); 3] = [
        ("ij,jk->ik", &[&left.view(), &right.view()]),
        ("ij,jk,ik->", &[&square.view(), &square.view(), &square.view()]),
        ("ij,ir,jr->ij", &[&matrix.view(), &wide, &wide]),
    ];
    for ((equation, operands), threads) in cases.into_iter().flat_map(|case| [(case, 1), (case, 2)]) {
        let stopped = interruptible(|| true, || on_threads(threads).contract_sparse(equation, operands).map(drop));
        assert_eq!(stopped, Err(Error::Interrupted), "{equation}");
    }
}
