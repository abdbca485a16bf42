//! Split sums, staged blocks and shared panels are really chosen, which no public call shows, and are right.

use std::collections::HashSet;

use num_complex::Complex32;
use rand::RngExt;

use crate::kernel::{Arrangement, Program, Stage};
use crate::reference::{self, Number, assert_same, naive, operands, rng};
use crate::{Contraction, InstructionSet, Network, Settings};

fn compile<T: Number>(network: &Network, settings: &Settings) -> (Contraction<T>, Option<Arrangement>) {
    let contraction = network.plan().unwrap().compile_with::<T>(settings).unwrap();
    let mut instructions = contraction.program().into_iter().flat_map(Program::stages).flat_map(Stage::instructions);
    let arrangement = instructions.find_map(|(instruction, _)| instruction.op.arrangement());
    drop(instructions);
    (contraction, arrangement)
}

/// Overwriting and accumulating, with the first operand conjugated, against nested loops.
fn check<T: Number>(network: &Network, contraction: Contraction<T>) {
    let (operands, mut contraction) = (operands::<T>(network, &mut rng(0)), contraction.conjugate(&[0]).unwrap());
    let wanted = naive(network, &operands.iter().map(|operand| operand.view()).collect::<Vec<_>>(), &[0]);
    let mut out = contraction.run(&operands).unwrap();
    assert_same(&out, &wanted, network);
    contraction.accumulate(T::new(3, 0), &operands, T::new(-1, 0), &mut out).unwrap();
    assert_same(&out, &wanted.mapv(|value| 2.0 * value), network);
}

#[test]
fn long_sums_are_split_into_one_or_several_parts_for_each_thread() {
    for (terms, threads, parts) in [(20_011, 2, 2), (20_011, 3, 3), (600_011, 2, 8)] {
        let network = Network::parse("ki,kj->ij", &[[terms, 3], [terms, 2]]).unwrap();
        let (contraction, arrangement) = compile::<Complex32>(&network, &Settings::default().threads(threads));
        assert_eq!(arrangement, Some(Arrangement::Split { parts }));
        check(&network, contraction);
    }
}

#[test]
fn each_tensor_of_a_step_can_be_staged() {
    fn staged<T: Number>(seed: u64) -> Option<[bool; 3]> {
        let rng = &mut rng(seed);
        let (network, sets) = (reference::network(2, 1_000_000, rng), InstructionSet::available().collect::<Vec<_>>());
        let set = sets[rng.random_range(0..sets.len())];
        let settings = Settings::default().instruction_set(set).threads(rng.random_range(1..=3));
        let (contraction, Some(Arrangement::Staged(tensors))) = compile::<T>(&network, &settings) else { return None };
        check(&network, contraction);
        Some(tensors)
    }
    let found = (0..).flat_map(|seed| [staged::<f64>(seed), staged::<Complex32>(!seed)]).take(6000).flatten();
    let ways: HashSet<[bool; 3]> = found.take(60).collect();
    assert!((0..3).all(|side| ways.iter().any(|way| way[side])) && ways.len() > 3, "only {ways:?} were taken");
}

#[test]
fn threads_share_one_panel_of_a_large_product_or_several_where_memory_is_short() {
    let network = Network::parse("ik,kj->ij", &[[601, 400], [400, 923]]).unwrap();
    let operands = operands::<f64>(&network, &mut rng(0));
    let [a, b] = [0, 1].map(|at| operands[at].view().into_dimensionality::<ndarray::Ix2>().unwrap());
    let (product, mut panels) = (a.dot(&b).into_dyn(), HashSet::new());
    for (set, limit) in InstructionSet::available().flat_map(|set| [(set, 1 << 30), (set, 3 << 19)]) {
        let settings = Settings::default().instruction_set(set).threads(2).memory_limit(limit);
        if let (mut contraction, Some(Arrangement::Shared { panels: count })) = compile::<f64>(&network, &settings) {
            assert_eq!(contraction.run(&operands).unwrap(), product, "{settings:?}");
            panels.insert(count.min(2));
        }
    }
    assert_eq!(panels, HashSet::from([1, 2]));
}
