//! The order, and whether a result is sparse.

use einloom::{Options, SparseLike, SparseOrDense, SparseView, contract_sparse};
use ndarray::{Array1, Array2, ArrayD};

use super::{Operand, Stored, graph, sparse, with_views};
use crate::reference::rng;

fn matrix(side: usize, degree: usize, skew: i32, seed: u64) -> Stored<f64> {
    Stored::new(&[side; 2], graph(side, degree, skew, &mut rng(seed)), Some(0), true)
}

#[test]
fn whether_a_result_is_sparse_follows_from_the_equation_and_the_kinds_of_operand() {
    let cases = [
        ("ij,j->i", "sd", false),
        ("ij,j->i", "ss", true),
        ("ij,jr->ir", "sd", false),
        ("ij,jk->ik", "ss", true),
        ("ij,j,jk->ik", "sds", true),
        ("ij,jk,kl->il", "sds", false),
        ("ij,ir,jr->ij", "sdd", true),
        ("ijk,k->ij", "sd", true),
        ("ijk,kr->ijr", "sd", false),
        ("i,ij->ij", "sd", true),
        ("ij,ij->", "ss", false),
        ("ij,jk->ik", "dd", false),
    ];
    for ((equation, kinds, is_sparse), (side, entries)) in
        cases.into_iter().flat_map(|case| [(1, 1), (3, 0), (3, 99)].map(|size| (case, size)))
    {
        let operand = |(term, kind): (&str, char)| {
            let place = |at: usize| (0..term.len()).map(|axis| at / 3usize.pow(axis as u32) % side).collect();
            match (kind, vec![side; term.len()]) {
                ('s', shape) => {
                    Operand::Sparse(Stored::new(&shape, (0..entries).map(|at| (place(at), 2.0)).collect(), None, true))
                }
                (_, shape) => Operand::Dense(ArrayD::from_elem(shape, 3.0)),
            }
        };
        let operands: Vec<_> = equation.split([',', '-']).zip(kinds.chars()).map(operand).collect();
        let result = with_views(&operands, |operands| contract_sparse(equation, operands)).unwrap();
        assert_eq!(matches!(result, SparseOrDense::Sparse(_)), is_sparse, "{equation} on {kinds}");
    }
}

#[test]
fn a_masked_product_is_never_made_even_along_a_path_that_starts_with_it() {
    let (mask, factor) = (matrix(20_000, 5, 1, 0), Array2::<f64>::ones((20_000, 8)));
    let mask = &mask.view();
    let cases: [(&str, [&dyn SparseLike<f64>; 3]); 2] =
        [("ir,jr,ij->ij", [&factor, &factor, mask]), ("ij,jk,ik->", [mask; 3].map(|own| own as _))];
    for (equation, operands) in cases {
        for options in [Options::default(), Options::default().path(&[[0, 1], [0, 1]])] {
            let plan = options.plan_sparse(equation, &operands).unwrap();
            assert!(plan.largest_intermediate().to_f64() <= 1e5 && plan.multiplications().to_f64() <= 16e5, "{plan}");
        }
    }
}

#[test]
fn a_product_through_hubs_is_put_off() {
    // Both have their hubs along one label only.
    let side = 20_000;
    let with_hubs = |axis: usize, seed: u64| {
        let mut entries = graph(side, 4, 1, &mut rng(seed));
        entries.iter_mut().step_by(20).for_each(|(place, _)| place[axis] %= 2);
        Stored::new(&[side; 2], entries, Some(0), true)
    };
    let (before, after, even) = (with_hubs(1, 1), with_hubs(0, 2), matrix(side, 6, 1, 3));
    let narrow = Stored::new(
        &[side, side],
        graph(side, 6, 1, &mut rng(4))
            .into_iter()
            .map(|(place, value)| (vec![place[0], place[1] % 3], value))
            .collect(),
        Some(0),
        true,
    );
    let product = Options::default().plan_sparse("ij,jk->ik", &[&before.view(), &after.view()]).unwrap();
    // Each hub has 2,000 entries on both sides.
    assert!((4e6..16e6).contains(&product.multiplications().to_f64()), "{product}");
    let plain = Options::default().plan_sparse("ij,jk->ik", &[&even.view(), &even.view()]).unwrap();
    assert!((6e5..1.1e6).contains(&plain.multiplications().to_f64()), "{plain}");
    let chain =
        Options::default().plan_sparse("ij,jk,kl->il", &[&before.view(), &after.view(), &narrow.view()]).unwrap();
    assert_eq!(chain.path(), [[1, 2], [0, 1]], "{chain}");
}

#[test]
fn a_product_that_fills_up_becomes_dense_and_dense_parts_run_as_one_step() {
    let (full, dense) = (matrix(400, 30, 1, 0), Array2::<f64>::ones((400, 400)));
    let full = &full.view();
    let plan = Options::default().plan_sparse("ij,jk,kl,lm->im", &[full, full, full, full]).unwrap().to_string();
    assert!(!plan.lines().rev().nth(1).unwrap().contains("product") && plan.contains("dense"), "{plan}");
    let (thin, vector) = (matrix(400, 2, 1, 1), Array1::<f64>::ones(400));
    let plan =
        Options::default().plan_sparse("ij,jk,kl,lm,m->i", &[&thin.view(), &dense, &dense, &dense, &vector]).unwrap();
    assert_eq!(plan.to_string().lines().count(), 4, "{plan}");
    assert_eq!(plan.multiplications().to_u64(), Some(3 * 400 * 400 + 800));
}

/// By the estimates alone its powers would fill all 4 * 10^10 places.
#[test]
fn a_band_stays_sparse_because_the_run_plans_again() {
    let side = 30_000;
    let entries = (0..side).flat_map(|row| (0..9).map(move |step| (vec![row, (row + step) % side], 1i64)));
    let band = Stored::new(&[side; 2], entries.collect(), Some(0), true);
    let band: &dyn SparseLike<i64> = &band.view();
    let power = sparse(
        Options::default().memory_limit(200 << 20).contract_sparse("ab,bc,cd,de,ef,fg->ag", &[band; 6]).unwrap(),
    );
    assert_eq!((power.values.len(), power.values.sum()), (side * 49, side as i64 * 9i64.pow(6)));
}

#[test]
fn a_long_chain_is_planned_and_run_in_turn() {
    let (count, side) = (2000, 300);
    let (rows, columns): (Vec<u32>, Vec<u32>) = (0..side).map(|row| (row, (row + 1) % side)).unzip();
    let (ones, start) = (Array1::ones(side as usize), Array1::from_iter(0..side as i64));
    let shift = SparseView::coo(&[side as usize; 2], &[&rows, &columns], &ones);
    let terms: Vec<Vec<usize>> = (0..count).map(|at| vec![at, at + 1]).chain([vec![count]]).collect();
    let operands: Vec<&dyn SparseLike<i64>> = (0..count).map(|_| &shift as _).chain([&start as _]).collect();
    let found = contract_sparse(&einloom::equation_from_labels(&terms, &[0]).unwrap(), &operands).unwrap();
    assert_eq!(found.into_dense().unwrap(), start.mapv(|at| (at + count as i64) % side as i64).into_dyn());
}
