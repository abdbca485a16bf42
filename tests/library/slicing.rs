//! Slices and blocks.

use einloom::search::{Anneal, Budget};
use einloom::{Network, Plan, Settings, generate};
use ndarray::{Array1, Array2};
use num_complex::{Complex32, Complex64};
use rand::RngExt;
use rand::seq::SliceRandom;

use crate::reference::{self, Number, assert_same, expected, naive, operands, rng};

/// Some labels in blocks of random lengths, in a random order.
fn in_random_blocks(mut plan: Plan, rng: &mut reference::Rng) -> Plan {
    let mut labels: Vec<usize> = (0..plan.network().sizes().len()).filter(|_| rng.random()).collect();
    labels.shuffle(rng);
    for label in labels {
        let length = rng.random_range(1..=plan.network().sizes()[label].div_ceil(2)).min(rng.random_range(1..=9));
        plan = plan.with_blocks(label, length).unwrap_or(plan);
    }
    plan
}

#[test]
fn any_labels_can_be_cut_into_blocks() {
    fn check<T: Number>(seed: u64, is_float: bool) {
        let rng = &mut rng(seed);
        let network = reference::network(5, 20_000, rng);
        let plan = in_random_blocks(network.plan().unwrap(), rng);
        let operands: Vec<_> =
            network.shapes().iter().map(|shape| reference::strided::<T>(shape, false, rng)).collect();
        let conjugate = &[0][..usize::from(is_float)];
        let wanted = naive(&network, &operands.iter().map(|operand| operand.view()).collect::<Vec<_>>(), conjugate);
        let mut contraction = plan.compile_with::<T>(&Settings::default().threads(rng.random_range(1..=3))).unwrap();
        if is_float {
            contraction = contraction.conjugate(conjugate).unwrap();
        }
        assert_same(&contraction.run(&operands).unwrap(), &wanted, seed);
        assert_same(&contraction.run_monitored(&operands, Default::default()).unwrap(), &wanted, seed);

        let mut out = reference::strided::<T>(wanted.shape(), false, rng);
        let scaled = wanted.mapv(|value| 2.0 * value) - out.mapv(T::wide);
        contraction.accumulate(T::new(2, 0), &operands, T::new(-1, 0), &mut out).unwrap();
        assert_same(&out, &scaled, seed);
        let (cut, slices) = (rng.random_range(0..=contraction.slices()), contraction.slices());
        contraction.add_slices(cut..slices, &operands, &mut out).unwrap();
        contraction.add_slices(0..cut, &operands, &mut out).unwrap();
        assert_same(&out, &(scaled + wanted), seed);
    }
    for seed in 0..120 {
        check::<f32>(seed, true);
        check::<f64>(seed + 1000, true);
        check::<Complex32>(seed + 2000, true);
        check::<Complex64>(seed + 3000, true);
        check::<i32>(seed + 4000, false);
    }
}

#[test]
fn blocks_are_counted_as_they_run() {
    let network = Network::parse("ab,bc,cd->ad", &[[10, 7], [7, 5], [5, 3]]).unwrap();
    let plan =
        Plan::from_path(&network, &[[0, 1], [0, 1]]).unwrap().with_blocks(0, 4).unwrap().with_blocks(1, 3).unwrap();
    assert_eq!((plan.slices().to_u64(), plan.multiplications().to_u64()), (Some(9), Some(350 + 3 * 150)));
    let profile = plan.compile::<f64>().unwrap().profile(&operands::<f64>(&network, &mut rng(0))).unwrap();
    assert!(profile.steps().iter().all(|step| step.executed == step.planned));
    assert!(plan.to_string().contains("a in 3 blocks of up to 4"));
    assert!(plan.with_blocks(0, 0).unwrap_err().to_string().contains("length 0"));
}

/// Added plainly, such a sum is off by about 1e-4.
#[test]
fn many_slices_add_up_as_accurately_as_none() {
    let rng = &mut rng(1);
    let tall = Array2::from_shape_simple_fn((1 << 19, 3), || rng.random::<f32>());
    let wanted = tall.mapv(f64::from).t().dot(&tall.mapv(f64::from));
    let plan = Network::parse("ni,nj->ij", &[tall.shape(); 2]).unwrap().plan().unwrap();
    for sliced in [&[0][..], &[0, 1], &[1, 0]] {
        let mut contraction = plan.with_sliced(sliced).unwrap().compile::<f32>().unwrap();
        let (mut halves, slices) = (contraction.zeros().unwrap(), contraction.slices());
        contraction.add_slices(0..slices / 2 + 5, &[&tall, &tall], &mut halves).unwrap();
        contraction.add_slices(slices / 2 + 5..slices, &[&tall, &tall], &mut halves).unwrap();
        for found in [contraction.run(&[&tall, &tall]).unwrap(), halves] {
            let error = found.iter().zip(&wanted).map(|(&a, b)| (f64::from(a) / b - 1.0).abs()).fold(0.0, f64::max);
            assert!(error < 2e-7, "{sliced:?}: {error}");
        }
    }
}

#[test]
fn an_infinity_survives_a_long_sum_of_slices() {
    let mut x = Array1::from_elem(100, 2.0);
    x[3] = f64::INFINITY;
    let plan = Network::parse("i,i->", &[[100]; 2]).unwrap().plan().unwrap().with_sliced(&[0]).unwrap();
    assert_eq!(plan.compile::<f64>().unwrap().run(&[&x, &x]).unwrap().sum(), f64::INFINITY);
}

#[test]
fn any_labels_can_be_sliced_and_ranges_add_up() {
    for seed in 0..200 {
        let rng = &mut rng(seed);
        let network = reference::network(7, 5000, rng);
        let sliced: Vec<usize> = (0..network.sizes().len()).filter(|_| rng.random_ratio(1, 3)).collect();
        let mut contraction = network.plan().unwrap().with_sliced(&sliced).unwrap().compile::<Complex64>().unwrap();
        let operands: Vec<_> =
            network.shapes().iter().map(|shape| reference::strided::<Complex64>(shape, false, rng)).collect();
        let wanted = expected(&network, &operands);
        assert_same(&contraction.run(&operands).unwrap(), &wanted, seed);

        let (mut out, slices) = (contraction.zeros().unwrap(), contraction.slices());
        let cut = rng.random_range(0..=slices);
        contraction.add_slices(cut..slices, &operands, &mut out).unwrap();
        contraction.add_slices(0..cut, &operands, &mut out).unwrap();
        assert_same(&out, &wanted, seed);
        assert!(contraction.add_slices(0..slices + 1, &operands, &mut out).is_err());
    }
}

#[test]
fn a_subtree_that_no_slice_changes_is_computed_once() {
    let network = Network::parse("ab,bc,cd->ad", &[[3, 20], [20, 4], [4, 50]]).unwrap();
    let mut contraction =
        network.plan().unwrap().with_sliced(&network.labels(&["d"]).unwrap()).unwrap().compile::<f64>().unwrap();
    let profile = contraction.profile(&operands::<f64>(&network, &mut rng(0))).unwrap();
    assert_eq!(
        [profile.steps()[0].planned, profile.steps()[0].executed].map(|count| count.to_u64()),
        [Some(50 * 240), Some(240)]
    );
}

#[test]
fn choosing_slices_with_the_order_beats_slicing_afterwards() {
    let network = generate::regular(100, 3, 2, 1).unwrap();
    let anneal = Anneal::default().threads(1).budget(Budget::evaluations(4_000_000));
    let (after, together) = (
        network.optimize(&anneal).unwrap().slice_to(256).unwrap(),
        network.optimize(&anneal.max_intermediate(256)).unwrap(),
    );
    assert!([&after, &together].iter().all(|plan| plan.largest_intermediate().to_u64() <= Some(256)));
    assert!(together.multiplications() < after.multiplications());
}
