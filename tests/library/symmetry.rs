//! Steps whose two operands are one array.

use einloom::{InstructionSet, Network, Options, Semiring, Settings, conj};
use ndarray::{Array2, ArrayD};
use num_complex::{Complex32, Complex64};
use rand::RngExt;

use crate::reference::{Number, assert_same, naive, rng, strided};
use crate::semirings::{assert_near, by_loops, draw};

fn check<T: Number>() {
    let cases: [(&str, &[usize]); 6] = [
        ("ik,jk->ij", &[131, 270]),
        ("ki,kj->ji", &[300, 97]),
        ("bik,bjk->ibj", &[2, 67, 260]),
        ("akb,ckd->acbd", &[9, 257, 11]),
        ("ikl,jkl->ij", &[50, 40, 41]),
        // The operands have the same lengths, but the result is not symmetric.
        ("ik,kj->ij", &[130, 130]),
    ];
    for (seed, (equation, shape)) in cases.into_iter().enumerate() {
        let (rng, network) = (&mut rng(seed as u64), Network::parse(equation, &[shape; 2]).unwrap());
        let (array, other) = (strided::<T>(shape, false, rng), strided::<T>(shape, false, rng));
        let conjugate = [&[][..], &[0], &[1], &[0, 1]][rng.random_range(0..4)];
        let [twice, different] =
            [&array, &other].map(|second| naive(&network, &[array.view(), second.view()], conjugate));
        for (set, threads) in InstructionSet::available().flat_map(|set| [(set, 1), (set, 3)]) {
            let settings = Settings::default().instruction_set(set).threads(threads);
            let settings = if rng.random_ratio(1, 3) { settings.memory_limit(600 << 10) } else { settings };
            let case = (equation, conjugate, &settings);
            let mut contraction =
                network.plan().unwrap().compile_with::<T>(&settings).unwrap().conjugate(conjugate).unwrap();
            assert_same(&contraction.run(&[&array, &array]).unwrap(), &twice, case);
            assert_same(&contraction.run(&[&array, &other]).unwrap(), &different, case);
            for beta in [T::zero(), T::new(2, 0)] {
                let (alpha, mut out) = (T::new(1, 2), strided::<T>(twice.shape(), false, rng));
                let sum = twice.mapv(|value| value * alpha.wide()) + out.mapv(|old| old.wide() * beta.wide());
                contraction.accumulate(alpha, &[&array, &array], beta, &mut out).unwrap();
                assert_same(&out, &sum, case);
            }
        }
    }
}

#[test]
fn one_array_twice_matches_nested_loops() {
    check::<f32>();
    check::<f64>();
    check::<Complex32>();
    check::<Complex64>();
    check::<i32>();
}

#[test]
fn one_array_twice_is_right_in_the_semirings() {
    let network = Network::parse("ik,jk->ij", &[[50, 130]; 2]).unwrap();
    for &semiring in &Semiring::ALL[1..] {
        let operands = draw(semiring, &network, 1.0, &mut rng(0));
        let found = Options::default().semiring(semiring).contract("ik,jk->ij", &[&operands[0]; 2]).unwrap();
        assert_near(&found, &by_loops(semiring, &network, &vec![operands[0].clone(); 2]), 1e-10, semiring);
    }
}

#[test]
fn the_result_is_exactly_symmetric_or_hermitian_at_any_size() {
    let rng = &mut rng(0);
    for (rows, terms) in [(3, 3), (3, 5000), (7, 33), (30, 2), (45, 300), (201, 20), (333, 700), (60, 20_000)] {
        let mut number = || rng.random_range(-1.0..1.0);
        let complex = Array2::from_shape_simple_fn((rows, terms), || Complex64::new(number(), number()));
        let columns = complex.t().as_standard_layout().into_owned();
        for (equation, complex) in [("ik,jk->ij", &complex), ("ki,kj->ij", &columns)] {
            let real = complex.mapv(|z| z.re as f32);
            let symmetric: ArrayD<f32> = einloom::contract(equation, &[&real, &real]).unwrap();
            assert!(symmetric == symmetric.t(), "{equation} at {rows} by {terms}");
            let hermitian = einloom::einsum(equation, &[complex, &conj(complex)]).unwrap();
            assert!(hermitian == hermitian.t().mapv(|z| z.conj()), "{equation} at {rows} by {terms}");
        }
    }
}
