//! Costs, paths, generators and the saved form.

use einloom::search::Greedy;
use einloom::{Network, Plan, generate};

use crate::reference::{self, rng};

#[test]
fn costs_match_a_worked_example() {
    let network = Network::parse("ijkl,i,jmn->klmn", &[&[2, 3, 4, 5][..], &[2], &[3, 6, 7]]).unwrap();
    let figures = |plan: Plan| {
        [plan.multiplications(), plan.largest_intermediate(), plan.peak_elements()].map(|count| count.to_u64().unwrap())
    };
    assert_eq!(figures(network.plan().unwrap()), [120 + 2520, 840, 60]);
    assert_eq!(figures(Plan::from_path(&network, &[[1, 2], [0, 1]]).unwrap()), [252 + 5040, 840, 252]);
    assert_eq!(
        figures(network.plan().unwrap().with_sliced(&network.labels(&["m"]).unwrap()).unwrap()),
        [6 * (120 + 420), 140, 60]
    );
    assert!(network.plan().unwrap().to_string().contains("2,640"));
}

#[test]
fn lone_labels_are_summed_first_and_stretched_axes_are_not_charged() {
    let plan = Network::parse("nlp,nlq->l", &[[100; 3]; 2]).unwrap().plan().unwrap();
    assert_eq!((plan.multiplications().to_u64(), &plan.path()[..2]), (Some(10_000), &[vec![0], vec![0]][..]));
    let plan = Network::parse("ijk,bj,bk->bi", &[&[32, 32, 32][..], &[10_000, 32], &[1, 32]]).unwrap().plan().unwrap();
    assert_eq!(plan.multiplications().to_u64(), Some(32 * 32 * 32 + 10_000 * 32 * 32));
}

#[test]
fn a_path_reads_back_as_the_same_plan() {
    for seed in 0..100 {
        let network = reference::network(30, 1 << 30, &mut rng(seed));
        let plan = network.optimize(&Greedy::default()).unwrap();
        assert_eq!(Plan::from_path(&network, &plan.path()).unwrap(), plan);
    }
}

#[test]
fn a_cost_can_pass_the_largest_float() {
    let network = Network::from_labels(
        &(0..200).map(|label| [label]).collect::<Vec<_>>(),
        &Vec::from_iter(0..200),
        &[[1024]; 200],
    )
    .unwrap();
    assert!((network.plan().unwrap().multiplications().log2() - 2000.0).abs() < 1e-6);
}

/// The test thread's stack is small, so any recursion over the tree would overflow it.
#[test]
fn a_deep_tree_is_planned_printed_run_and_dropped() {
    let network = generate::chain(&[2; 30_001]).unwrap();
    let left_to_right: Vec<[usize; 2]> =
        (1..30_000).map(|next| [if next == 1 { 0 } else { 29_998 + next }, next]).collect();
    let shear = vec![ndarray::array![[1.0, 1.0], [0.0, 1.0]]; 30_000];
    for plan in [network.plan().unwrap(), Plan::from_pairs(&network, &left_to_right).unwrap()] {
        assert_eq!(plan.clone().to_string().lines().count(), 30_003);
        assert_eq!(plan.compile::<f64>().unwrap().run(&shear).unwrap()[[0, 1]], 30_000.0);
    }
}

#[test]
fn a_label_on_thousands_of_operands_is_planned_well() {
    let inputs: Vec<[usize; 2]> = (0..20_000).map(|operand| [0, 1 + operand / 2]).collect();
    let plan = Network::from_labels(&inputs, &[0], &vec![[5, 3]; 20_000]).unwrap().plan().unwrap();
    assert_eq!(plan.multiplications().to_u64(), Some(10_000 * 15 + 9_999 * 5));
}

#[test]
fn generators_make_the_graphs_that_they_name() {
    let ranks = |network: &Network| network.inputs().iter().map(Vec::len).collect::<Vec<_>>();
    assert_eq!(ranks(&generate::lattice(&[3, 3], 2).unwrap()), [2, 3, 2, 3, 4, 3, 2, 3, 2]);
    assert_eq!(ranks(&generate::regular(50, 3, 2, 1).unwrap()), [3; 50]);
    assert_ne!(generate::regular(50, 3, 2, 1), generate::regular(50, 3, 2, 2));
    assert_eq!(ranks(&generate::erdos_renyi(9, 1.0, 2, 0).unwrap()), [8; 9]);
    assert!((3800..4120).contains(&generate::erdos_renyi(100, 0.8, 2, 0).unwrap().sizes().len()));
    assert_eq!(generate::chain(&[2, 3, 4]).unwrap().shapes(), [[2, 3], [3, 4]]);
    assert_eq!(ranks(&generate::matrix_product_states(3, 5, 2).unwrap()), [2, 2, 3, 3, 2, 2]);
    assert!(generate::regular(5, 3, 2, 0).is_err() && generate::erdos_renyi(5, f64::NAN, 2, 0).is_err());
}

#[cfg(feature = "serde")]
#[test]
fn plans_save_and_load() {
    for seed in 0..50 {
        let network = reference::network(8, 1 << 20, &mut rng(seed));
        let plan = network.plan().unwrap().slice_to(64).unwrap();
        assert_eq!(serde_json::from_str::<Plan>(&serde_json::to_string(&plan).unwrap()).unwrap(), plan);
    }
}

#[test]
fn short_labels_do_not_run_together_beside_long_ones() {
    let network = Network::from_labels(&[&[1, 2][..], &[12]], &[1, 2, 12], &[&[3, 3][..], &[3]]).unwrap();
    assert_eq!(network.to_string(), "1 2,12->1 2 12");
}

#[test]
fn a_path_implies_that_lone_labels_are_summed_first() {
    let network = Network::parse("ax,by,bc->ac", &[[30, 20], [10, 40], [10, 3]]).unwrap();
    let plan = Plan::from_path(&network, &[[0, 1], [0, 1]]).unwrap();
    assert_eq!((plan.path(), plan.multiplications().to_u64()), (vec![vec![0, 1]; 2], Some(300 + 900)));
    let steps: Vec<_> = plan.steps().map(|step| (step.inputs(), step.result(), step.equation())).collect();
    assert_eq!(steps, [(vec![0, 1], 3, "ax,by->ab".into()), (vec![2, 3], 4, "bc,ab->ac".into())]);
    let operands = reference::operands::<f64>(&network, &mut rng(0));
    let mut contraction = plan.compile::<f64>().unwrap();
    reference::assert_same(&contraction.run(&operands).unwrap(), &reference::expected(&network, &operands), "");
    let executed: Vec<_> =
        contraction.profile(&operands).unwrap().steps().iter().map(|step| step.executed.to_u64()).collect();
    assert_eq!(executed, [Some(300), Some(900)]);
}

#[cfg(feature = "serde")]
#[test]
fn only_a_plan_with_blocks_needs_version_2() {
    let plan = generate::chain(&[20, 30, 40]).unwrap().plan().unwrap().with_sliced(&[2]).unwrap();
    for (plan, version) in [(plan.with_blocks(0, 7).unwrap(), 2), (plan, 1)] {
        let saved = serde_json::to_value(&plan).unwrap();
        assert_eq!(
            (&saved["version"], serde_json::from_value::<Plan>(saved.clone()).unwrap()),
            (&version.into(), plan)
        );
    }
}

#[cfg(feature = "serde")]
#[test]
fn a_newer_file_is_refused_by_its_version_wherever_that_stands() {
    let text = r#"{"inputs": {"a": [1]}, "path": [[0.5, []]], "size_dict": [3], "alone": 7, "tree": 1, "version": 9}"#;
    assert!(serde_json::from_str::<Plan>(text).unwrap_err().to_string().contains("version 9"));
    assert!(serde_json::from_str::<einloom::timing::TimeModel>(text).unwrap_err().to_string().contains("version 9"));
}

#[cfg(feature = "serde")]
#[test]
fn binary_formats_give_back_what_they_were_given() {
    fn check<T: serde::Serialize + serde::de::DeserializeOwned + PartialEq + std::fmt::Debug>(value: T) {
        // What follows a value must not be taken for part of it.
        let pair = (value, 7u8);
        let bytes = postcard::to_allocvec(&pair).unwrap();
        assert_eq!(postcard::from_bytes::<(T, u8)>(&bytes).unwrap(), pair);
        assert!((0..bytes.len()).all(|len| postcard::from_bytes::<(T, u8)>(&bytes[..len]).is_err()));
        assert_eq!(bincode::deserialize::<(T, u8)>(&bincode::serialize(&pair).unwrap()).unwrap(), pair);
        for bytes in [rmp_serde::to_vec(&pair), rmp_serde::to_vec_named(&pair)] {
            assert_eq!(rmp_serde::from_slice::<(T, u8)>(&bytes.unwrap()).unwrap(), pair);
        }
    }
    let plan = generate::chain(&[20, 30, 40, 50]).unwrap().plan().unwrap();
    check(plan.network().clone());
    check(plan.with_sliced(&[2]).unwrap());
    check(plan.with_blocks(0, 7).unwrap());
    check(plan);
    check(einloom::timing::TimeModel::default());
    check(serde_json::from_str::<einloom::timing::TimeModel>(include_str!("../fixtures/calibration_v1.json")).unwrap());
    assert!(postcard::from_bytes::<Plan>(&[9, 0, 0, 0]).is_err());
}
