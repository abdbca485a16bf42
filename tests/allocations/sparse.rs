//! The memory of contractions with sparse operands: under a limit, and as their entries grow.

use einloom::{Error, Options, Semiring, Settings, SparseLike, SparseOrDense, SparseView};
use ndarray::{Array1, Array2};

use crate::CACHES;

const DEGREE: usize = 6;
const RANK: usize = 8;
/// Each equation with the kind of each operand: a matrix by rows or by columns, a tensor, a dense factor or a vector.
const CASES: [(&str, &str); 9] = [
    ("ij,j->i", "rv"),
    ("ij,jr->ir", "cf"),
    ("ir,ij,js->rs", "frf"),
    ("ij,jk,kl->il", "rcr"),
    ("ij,jk,ik->", "rrc"),
    ("ij,ir,jr->ij", "rff"),
    ("ij,ij->ij", "rc"),
    ("ijk,jr,kr->ir", "tff"),
    ("ijk,j->ki", "tv"),
];

/// The most bytes that a call on operands with so many rows holds beyond its result, and its estimated multiplications.
fn measure((equation, kinds): (&str, &str), side: usize, options: Options) -> einloom::Result<(u64, f64)> {
    let scattered = |factor: u64| -> Vec<u32> {
        (0..(side * DEGREE) as u64).map(|at| ((at * at + 1).wrapping_mul(factor) >> 33) as u32 % side as u32).collect()
    };
    let [i, j, k] = [0x9e37_79b9_7f4a_7c15, 0xc2b2_ae3d_27d4_eb4f, 0x1656_67b1_9e37_79f9].map(scattered);
    let pointers: Vec<u64> = (0..=side as u64).map(|row| row * DEGREE as u64).collect();
    let values = Array1::linspace(1.0, 2.0, side * DEGREE);
    let (factor, vector) = (Array2::from_elem((side, RANK), 0.5), Array1::from_elem(side, 0.5));
    let (rows, columns) =
        (SparseView::csr([side; 2], &pointers, &j, &values), SparseView::csc([side; 2], &pointers, &k, &values));
    let tensor = SparseView::coo(&[side; 3], &[&i, &j, &k], &values);
    let all: [&dyn SparseLike<f64>; 5] = [&rows, &columns, &tensor, &factor, &vector];
    let operands: Vec<_> = kinds.chars().map(|kind| all["rctfv".find(kind).unwrap()]).collect();

    einloom::clear_cache();
    let (options, mut result) = (options.settings(Settings::default().threads(1)), None);
    let counted = allocation_counter::measure(|| result = Some(options.contract_sparse(equation, &operands)));
    let bytes = match result.unwrap()? {
        SparseOrDense::Dense(array) => 8 * array.len(),
        SparseOrDense::Sparse(array) => (8 + 4 * array.indices.len()) * array.values.len() + 4 * (side + 1),
    };
    Ok((counted.bytes_max - bytes as u64, options.plan_sparse(equation, &operands)?.multiplications().to_f64()))
}

#[test]
fn a_limit_holds_or_is_refused() {
    let _caches = CACHES.lock();
    for (case, semiring) in CASES.into_iter().flat_map(|case| [(case, Semiring::SumProduct), (case, Semiring::MinPlus)])
    {
        let holds = |limit: u64| match measure(case, 10_000, Options::default().semiring(semiring).memory_limit(limit))
        {
            Ok((taken, _)) => {
                assert!(taken <= limit, "{case:?} in {semiring} took {taken} bytes of {limit}");
                true
            }
            Err(Error::SparseMemory { bytes, .. }) => {
                assert!(bytes.to_f64() > limit as f64);
                false
            }
            Err(error) => panic!("{case:?}: {error}"),
        };
        let outcomes: Vec<bool> = (17..=25).map(|bits| holds(1 << bits)).collect();
        assert!(outcomes[8], "{case:?} in {semiring}");
    }
}

#[test]
fn compressed_matrices_are_read_in_place() {
    let _caches = CACHES.lock();
    for case in &CASES[..2] {
        assert!(measure(*case, 100_000, Options::default()).unwrap().0 < 1 << 18, "{case:?}");
    }
}

#[test]
fn work_and_memory_grow_in_proportion_to_the_entries() {
    let _caches = CACHES.lock();
    for case in CASES {
        let [small, large] = [6000, 60_000].map(|side| measure(case, side, Options::default()).unwrap());
        assert!(large.0 <= 11 * small.0 && large.1 <= 15.0 * small.1, "{case:?}: {small:?}, {large:?}");
    }
}
