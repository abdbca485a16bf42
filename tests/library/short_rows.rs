//! Short rows under a long label, with every layout and ability.

use einloom::{InstructionSet, Network, Options, Semiring, Settings};
use ndarray::{Array2, ArrayD, Axis};
use num_complex::{Complex32, Complex64};
use rand::RngExt;
use rand::seq::IndexedRandom;

use crate::reference::{Number, assert_same, naive, rng, strided};
use crate::semirings::{assert_near, by_loops, draw};

const EQUATIONS: [&str; 14] = [
    "ni,ni->n",
    "ni->n",
    "ni->i",
    "ni,ni->i",
    "ni,n->ni",
    "ni,nj->nij",
    "nij,nj->ni",
    "nii->n",
    "ij,nj->ni",
    "n,ni->i",
    "nij->jni",
    "bni,bi->bn",
    "ni,ij,nj->n",
    "nij,njk,nlk->nil",
];

/// The long label has a few hundred values, and the others from 1 to 4.
fn network(seed: u64) -> Network {
    let (rng, equation) = (&mut rng(seed), EQUATIONS[seed as usize % EQUATIONS.len()]);
    let (long, short) = (rng.random_range(300..900), [(); 26].map(|()| *[1, 2, 2, 3, 3, 4].choose(rng).unwrap()));
    let size = |label: u8| if label == b'n' { long } else { short[usize::from(label - b'a')] };
    let terms = equation.split("->").next().unwrap().split(',');
    Network::parse(equation, &Vec::from_iter(terms.map(|term| Vec::from_iter(term.bytes().map(size))))).unwrap()
}

fn check<T: Number>() {
    for seed in 0..84 {
        let (rng, network) = (&mut rng(seed), network(seed));
        let shapes = network.shapes();
        let stored: Vec<ArrayD<T>> = shapes.iter().map(|shape| strided(shape, true, rng)).collect();
        let views =
            Vec::from_iter(stored.iter().zip(&shapes).map(|(array, shape)| array.broadcast(&shape[..]).unwrap()));
        let conjugate: Vec<usize> = (0..views.len()).filter(|_| rng.random()).collect();
        let (wanted, whole) = (naive(&network, &views, &conjugate), network.plan().unwrap());
        let plan =
            if seed % 3 == 0 { whole.with_blocks(network.inputs().concat()[0], 2).unwrap_or(whole) } else { whole };
        for set in InstructionSet::available() {
            let settings = Settings::default().instruction_set(set).threads(rng.random_range(1..=3));
            let settings = if seed % 5 == 0 { settings.memory_limit(400 << 10) } else { settings };
            let mut contraction = plan.compile_with::<T>(&settings).unwrap().conjugate(&conjugate).unwrap();
            assert_same(&contraction.run(&views).unwrap(), &wanted, (seed, &settings));

            let mut out = strided::<T>(wanted.shape(), false, rng);
            let [alpha, beta] = [(); 2].map(|()| [T::zero(), T::one(), T::draw(rng)][rng.random_range(0..3)]);
            let sum = wanted.mapv(|value| value * alpha.wide()) + out.mapv(|old| old.wide() * beta.wide());
            contraction.accumulate(alpha, &views, beta, &mut out).unwrap();
            assert_same(&out, &sum, (seed, &settings));
        }
    }
}

#[test]
fn every_layout_and_type_matches_nested_loops_in_slices_and_under_limits() {
    check::<f32>();
    check::<f64>();
    check::<Complex32>();
    check::<Complex64>();
    check::<i32>();
}

#[test]
fn every_semiring_matches_nested_loops() {
    for (seed, &semiring) in (0..70).zip(Semiring::ALL[1..].iter().cycle()) {
        let network = network(seed);
        let operands = draw(semiring, &network, 1.0, &mut rng(seed));
        // A limit keeps log-sum-exp on its own kernels.
        let options = Options::default().semiring(semiring).memory_limit(1 << 30);
        let found = options.contract(&network.equation(), &operands).unwrap();
        assert_near(&found, &by_loops(semiring, &network, &operands), 1e-10, (seed, semiring));
    }
}

#[test]
fn a_long_single_precision_sum_of_short_rows_stays_accurate() {
    let stored = Array2::from_elem((1 << 22, 4), 0.1f32);
    let (rows, wanted) = (stored.slice(ndarray::s![.., ..3]), f64::from(0.1f32) * f64::from(3 << 22));
    let found = f64::from(einloom::contract("ni->", &[rows]).unwrap().sum());
    assert!((found / wanted - 1.0).abs() < 5e-6, "{found} for {wanted}");
}

#[test]
fn a_number_that_is_not_finite_stays_in_its_own_row() {
    for rows in [1000, 1024, 100_003] {
        let mut points = Array2::from_shape_fn((rows, 3), |(row, axis)| (row % 5 + axis) as f32);
        (points[[rows - 1, 2]], points[[7, 0]]) = (f32::INFINITY, f32::NAN);
        let squares = einloom::contract("ni,ni->n", &[&points, &points]).unwrap();
        let bits = |sums: &ArrayD<f32>| sums.mapv(|sum| (!sum.is_nan()).then(|| sum.to_bits()));
        assert_eq!(bits(&squares), bits(&(&points * &points).sum_axis(Axis(1)).into_dyn()));
        let sums = einloom::contract("ni->i", &[&points]).unwrap();
        assert_eq!(bits(&sums), bits(&points.sum_axis(Axis(0)).into_dyn()));
    }
}
