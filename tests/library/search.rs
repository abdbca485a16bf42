//! The optimizers, against brute force and against each other.

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex};

use einloom::search::*;
use einloom::{Cancel, Network, Plan, generate};
use rand::seq::SliceRandom;

use crate::reference::{self, assert_same, expected, operands, rng};

type Labels = BTreeSet<usize>;

fn size(network: &Network, labels: &Labels) -> f64 {
    labels.iter().map(|&label| network.sizes()[label] as f64).product()
}

/// The operands' labels, without those that are summed within one.
fn label_sets(network: &Network) -> Vec<Labels> {
    let matters = |label: &usize| {
        network.output().contains(label) || network.inputs().iter().filter(|term| term.contains(label)).count() > 1
    };
    network.inputs().iter().map(|term| term.iter().copied().filter(matters).collect()).collect()
}

/// The least cost and the least width over every order.
fn brute_force(network: &Network, tensors: &[Labels], outer_products: bool) -> [f64; 2] {
    let pairs: Vec<_> = (0..tensors.len()).flat_map(|a| (0..a).map(move |b| (a, b))).collect();
    let linked = |&&(a, b): &&(usize, usize)| size(network, &(&tensors[a] & &tensors[b])) > 1.0;
    let any_pair = outer_products || !pairs.iter().any(|pair| linked(&pair));
    let cost = |&(a, b): &(usize, usize)| {
        let mut rest = tensors.to_vec();
        let union = &rest.remove(a) | &rest.remove(b);
        let kept = union
            .iter()
            .copied()
            .filter(|label| network.output().contains(label) || rest.iter().any(|other| other.contains(label)));
        rest.push(kept.collect());
        let [cost, width] = brute_force(network, &rest, outer_products);
        [cost + size(network, &union), width.max(size(network, &rest[rest.len() - 1]))]
    };
    let options = pairs.iter().filter(|pair| any_pair || linked(pair)).map(cost);
    options.reduce(|a, b| [a[0].min(b[0]), a[1].min(b[1])]).unwrap_or([0.0; 2])
}

fn cost(network: &Network, optimizer: &dyn Optimizer) -> f64 {
    network.optimize(optimizer).unwrap().multiplications().to_f64()
}

fn ending(plan: &Plan) -> Ending {
    plan.report().unwrap().ending()
}

#[test]
fn the_exact_searches_equal_brute_force() {
    for seed in 0..300 {
        let network = reference::network(6, 1 << (usize::BITS * 9 / 16), &mut rng(seed));
        let [least, narrowest] = brute_force(&network, &label_sets(&network), true);
        assert_eq!(cost(&network, &Auto::default()), least, "{network}");
        assert_eq!(cost(&network, &Exhaustive::default().outer_products(true)), least, "{network}");
        let connected = brute_force(&network, &label_sets(&network), false)[0];
        assert!((least..=connected).contains(&cost(&network, &Exhaustive::default())), "{network}");
        let narrow = network.optimize(&Auto::default().minimize(Minimize::Size)).unwrap();
        let pairwise = narrow.steps().filter(|step| step.inputs().len() == 2);
        assert_eq!(pairwise.map(|step| step.elements().to_f64()).fold(0.0, f64::max), narrowest, "{network}");
    }
}

#[test]
fn exhaustive_proves_the_lattice_optima_and_says_when_it_cannot() {
    for (side, bond, optimum) in [
        (4, 2, 580.0),
        (5, 2, 1988.0),
        (4, 10, 6_440_100.0),
        (5, 10, 348_440_100.0),
        (6, 10, 2_852_440_100.0),
        (4, 1, 15.0),
    ] {
        let plan = generate::lattice(&[side, side], bond).unwrap().optimize(&Exhaustive::default()).unwrap();
        assert_eq!((plan.multiplications().to_f64(), ending(&plan)), (optimum, Ending::Optimal));
    }
    let large = generate::lattice(&[7, 7], 2).unwrap();
    assert_eq!(
        ending(&large.optimize(&Exhaustive::default().budget(Budget::evaluations(1000))).unwrap()),
        Ending::OutOfBudget
    );
    assert_eq!(ending(&large.optimize(&Exhaustive::default().memory_limit(1 << 16)).unwrap()), Ending::OutOfMemory);
}

#[test]
fn a_sequence_costs_what_the_paper_says() {
    for seed in 0..30 {
        let network = generate::regular(12, 4, 3, seed).unwrap();
        let mut sequence: Vec<usize> = (0..24).collect();
        sequence.shuffle(&mut rng(seed));
        let (mut tensors, mut total) = (label_sets(&network), 0.0);
        for label in &sequence {
            let mut merged: Labels = tensors.extract_if(.., |tensor| tensor.contains(label)).flatten().collect();
            total += size(&network, &merged);
            merged.remove(label);
            tensors.push(merged);
        }
        let plan = network.optimize(&Sequence::new(sequence)).unwrap();
        assert!((plan.report().unwrap().sequence_cost().unwrap().to_f64() / total - 1.0).abs() < 1e-12);
        assert!(plan.multiplications().to_f64() <= total);
    }
    // A hyperedge merges three operands, and the two parts are multiplied last.
    let network = Network::parse("ax,a,a,by,b->xy", &[&[2, 5][..], &[2], &[2], &[3, 7], &[3]]).unwrap();
    let plan = network.optimize(&Sequence::new(network.labels(&["b", "a"]).unwrap())).unwrap();
    assert_eq!(plan.report().unwrap().sequence_cost().unwrap().to_u64(), Some(21 + 10 + 35));
    for names in [&["a"][..], &["a", "a", "b"], &["a", "b", "x"]] {
        assert!(network.optimize(&Sequence::new(network.labels(names).unwrap())).is_err());
    }
}

fn budgeted(seed: u64, budget: Budget, cancel: &Cancel) -> [Box<dyn Optimizer>; 4] {
    [
        Box::new(Lookahead::default().seed(seed).budget(budget).cancel(cancel.clone())),
        Box::new(Genetic::default().seed(seed).budget(budget).cancel(cancel.clone())),
        Box::new(DualAnnealing::default().seed(seed).budget(budget).cancel(cancel.clone())),
        Box::new(Anneal::default().seed(seed).budget(budget).cancel(cancel.clone()).threads(2)),
    ]
}

#[test]
fn every_method_gives_the_same_numbers() {
    for seed in 0..60 {
        let network = reference::network(18, 20_000, &mut rng(seed));
        let operands = operands::<f64>(&network, &mut rng(seed));
        let others: [Box<dyn Optimizer>; 5] = [
            Box::new(Greedy::default()),
            Box::new(Exhaustive::default()),
            Box::new(Lookahead::default().steps(3)),
            Box::new(Sequence::row_by_row(&network).unwrap()),
            Box::new(Anneal::default().max_intermediate(8).budget(Budget::evaluations(30_000))),
        ];
        let wanted = expected(&network, &operands);
        for optimizer in budgeted(seed, Budget::evaluations(seed * 300), &Cancel::default()).into_iter().chain(others) {
            assert_same(
                &network.optimize(&*optimizer).unwrap().compile::<f64>().unwrap().run(&operands).unwrap(),
                &wanted,
                seed,
            );
        }
    }
}

#[test]
fn searches_repeat_follow_their_seed_and_stop_when_told() {
    let (network, idle, set) = (generate::regular(40, 3, 3, 0).unwrap(), Cancel::default(), Cancel::default());
    set.cancel();
    for budget in [Budget::evaluations(60_000), Budget::time_remaining()] {
        let plans = |seed| budgeted(seed, budget, &idle).map(|optimizer| network.optimize(&*optimizer).unwrap());
        let (first, other) = (plans(1), plans(2));
        assert_eq!(first, plans(1));
        assert!(first.iter().zip(&other).take(3).all(|(a, b)| a != b));
        assert!(
            first
                .iter()
                .all(|plan| plan.report().unwrap().evaluations() <= 66_000 || budget == Budget::time_remaining())
        );
    }
    for optimizer in budgeted(0, Budget::evaluations(u64::MAX), &set) {
        assert_eq!(ending(&network.optimize(&*optimizer).unwrap()), Ending::Cancelled);
    }
}

#[test]
fn an_observer_sees_each_improvement() {
    let history = Arc::new(Mutex::new(Vec::new()));
    let shared = Arc::clone(&history);
    let genetic = Genetic::default().observer(move |progress| shared.lock().unwrap().push(*progress));
    let plan = generate::lattice(&[4, 4], 3).unwrap().optimize(&genetic).unwrap();
    let history = history.lock().unwrap();
    assert!(
        history.len() > 5
            && history.windows(2).all(|pair| pair[0].cost >= pair[1].cost && pair[0].evaluations < pair[1].evaluations)
    );
    assert_eq!(Some(history[history.len() - 1].cost), plan.report().unwrap().sequence_cost());
}

#[test]
fn annealing_finds_known_optima_and_never_spoils_a_start() {
    let network = generate::lattice(&[6, 6], 10).unwrap();
    let best = network.optimize(&Anneal::default().threads(1).budget(Budget::evaluations(5_000_000))).unwrap();
    assert_eq!(best.multiplications().to_u64(), Some(2_852_440_100));
    for evaluations in [0, 3000, 100_000] {
        assert_eq!(
            network
                .optimize(&Anneal::default().start_from(best.clone()).budget(Budget::evaluations(evaluations)))
                .unwrap()
                .multiplications(),
            best.multiplications()
        );
    }
    assert!(generate::chain(&[2, 3, 4]).unwrap().optimize(&Anneal::default().start_from(best)).is_err());
    let narrow = Anneal::default().minimize(Minimize::Size).budget(Budget::evaluations(2_000_000));
    assert_eq!(
        generate::lattice(&[8, 8], 2).unwrap().optimize(&narrow).unwrap().largest_intermediate().to_u64(),
        Some(256)
    );
}

#[test]
fn auto_searches_as_long_as_the_contraction_repays() {
    let evaluations = |bond| generate::lattice(&[6, 6], bond).unwrap().plan().unwrap().report().unwrap().evaluations();
    assert!(evaluations(2) < 10_000 && evaluations(10) > 100_000);
    // It would repay ten seconds, but nothing more is gained after the first few races.
    let costly = generate::lattice(&[6, 6], 20).unwrap();
    assert!(
        evaluations(20) < 100_000_000
            && cost(&costly, &Auto::default()) < 1.001 * cost(&costly, &Exhaustive::default())
    );
}

#[test]
fn a_network_with_thousands_of_labels_is_annealed_in_windows() {
    let network = generate::lattice(&[4, 700], 3).unwrap();
    assert!(
        cost(&network, &Anneal::default().budget(Budget::evaluations(20_000_000)))
            < 0.9 * cost(&network, &Greedy::default())
    );
}

#[test]
fn a_label_on_many_operands_gets_a_good_first_tree() {
    // Two layers of 20 binary variables, each joined to all of the other layer.
    let inputs: Vec<[usize; 2]> = (0..20).flat_map(|a| (20..40).map(move |b| [a, b])).collect();
    let layers = Network::from_labels(&inputs, &[], &vec![[2, 2]; inputs.len()]).unwrap();
    assert!(layers.plan().unwrap().multiplications().to_f64() < 7e7);

    // A hidden Markov chain, which from left to right takes a product and a sum for each step.
    let mut inputs: Vec<Vec<usize>> = (0..20).map(|step| vec![step, step + 1]).collect();
    inputs.extend((0..=20).map(|step| vec![step]));
    let shapes: Vec<Vec<usize>> = inputs.iter().map(|term| vec![64; term.len()]).collect();
    let chain = Network::from_labels(&inputs, &[], &shapes).unwrap();
    assert!(chain.plan().unwrap().multiplications().to_u64() <= Some(20 * (64 * 64 + 64)));
}
