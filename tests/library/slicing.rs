//! Slices, memory limits and checkpoints.

use std::time::Duration;

use einloom::search::{Anneal, Budget, Greedy};
use einloom::timing::random_operands;
use einloom::{Cancel, Checkpoint, Contraction, Error, Monitor, Network, Settings, generate};
use ndarray::ArrayD;
use num_complex::Complex64;
use rand::RngExt;

use crate::reference::{self, assert_same, expected, operands, rng};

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
fn a_memory_limit_is_met_or_refused_with_the_smallest_that_can_be() {
    let network = generate::lattice(&[4, 4], 12).unwrap();
    let (plan, operands) = (network.plan().unwrap(), random_operands::<f64>(&network, 0).unwrap());
    let compile = |limit: u64| plan.compile_with::<f64>(&Settings::default().threads(2).memory_limit(limit));
    let (mut whole, mut sliced) = (compile(u64::MAX).unwrap(), compile(300_000).unwrap());
    assert!(whole.slices() == 1 && sliced.slices() > 1 && sliced.working_memory() <= 300_000);
    assert!((sliced.run(&operands).unwrap().sum() / whole.run(&operands).unwrap().sum() - 1.0).abs() < 1e-9);
    let Err(Error::MemoryLimit { smallest, .. }) = compile(100) else { panic!("100 bytes were enough") };
    assert!(compile(smallest).is_ok() && compile(smallest - 1).is_err());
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

fn sliced_lattice(sliced: &[usize]) -> (Contraction<f32>, Vec<ArrayD<f32>>) {
    let network = generate::lattice(&[3, 3], 3).unwrap();
    let plan = network.optimize(&Greedy::default()).unwrap().with_sliced(sliced).unwrap();
    (plan.compile().unwrap(), random_operands(&network, 0).unwrap())
}

#[test]
fn a_cancelled_run_resumes_to_the_same_bits() {
    let ((mut contraction, operands), folder) = (sliced_lattice(&[1, 4, 7]), tempfile::tempdir().unwrap());
    let monitor =
        || Monitor::default().checkpoint(Checkpoint::new(folder.path().join("saved")).interval(Duration::MAX));
    let cancel = Cancel::default();
    let stopping = monitor().cancel(cancel.clone()).progress(|done, _| {
        if done == 10 {
            cancel.cancel()
        }
    });
    assert!(matches!(
        contraction.run_monitored(&operands, stopping),
        Err(Error::Cancelled { done: 10, total: 27, .. })
    ));
    let mut seen = Vec::new();
    let resumed = contraction.run_monitored(&operands, monitor().progress(|done, _| seen.push(done))).unwrap();
    assert_eq!((resumed, seen), (contraction.run(&operands).unwrap(), (10..=27).collect()));
}

#[test]
fn a_foreign_or_damaged_checkpoint_is_refused_and_left_alone() {
    let ((mut contraction, mut operands), folder) = (sliced_lattice(&[1, 4]), tempfile::tempdir().unwrap());
    let file = folder.path().join("saved");
    let run = |contraction: &mut Contraction<f32>, operands: &[ArrayD<f32>]| {
        contraction
            .run_monitored(operands, Monitor::default().checkpoint(Checkpoint::new(&file)))
            .map_err(|error| error.to_string())
    };
    run(&mut contraction, &operands).unwrap();
    let good = std::fs::read(&file).unwrap();
    let flipped = (0..good.len()).map(|at| [&good[..at], &[good[at] ^ 1], &good[at + 1..]].concat());
    for bad in flipped.chain((0..good.len()).map(|len| good[..len].to_vec())).chain([[&good[..], &[0]].concat()]) {
        std::fs::write(&file, &bad).unwrap();
        assert!(run(&mut contraction, &operands).is_err());
        assert_eq!(std::fs::read(&file).unwrap(), bad);
    }
    std::fs::write(&file, &good).unwrap();
    assert!(run(&mut sliced_lattice(&[4, 1]).0, &operands).unwrap_err().contains("another plan"));
    operands[8][[0, 0]] += 1.0;
    assert!(run(&mut contraction, &operands).unwrap_err().contains("other operands"));
    assert_eq!(std::fs::read(&file).unwrap(), good);
}
