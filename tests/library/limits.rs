//! Memory limits.

use einloom::search::Anneal;
use einloom::timing::random_operands;
use einloom::{Error, InstructionSet, Network, Plan, Settings, generate};
use ndarray::{Array1, Array2};
use num_complex::{Complex32, Complex64};
use rand::RngExt;

use crate::reference::{self, Number, assert_same, expected, operands, rng};

const MIB: u64 = 1 << 20;

fn limit(bytes: u64) -> Settings {
    Settings::default().memory_limit(bytes)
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
fn random_networks_are_right_under_tight_limits() {
    fn check<T: Number>(seed: u64) -> bool {
        let rng = &mut rng(seed);
        let network = reference::network(5, 400_000, rng);
        let pairs: Vec<_> = (1..network.inputs().len()).map(|_| [0, 1]).collect();
        let plan = Plan::from_path(&network, &pairs).unwrap();
        let Err(Error::MemoryLimit { smallest, .. }) = plan.fit::<T>(&limit(0)) else { panic!("no memory was enough") };
        let bytes = smallest + rng.random_range(0..=smallest);
        let mut contraction = plan.compile_with::<T>(&limit(bytes).threads(rng.random_range(1..=4))).unwrap();
        let operands = operands::<T>(&network, rng);
        assert_same(&contraction.run(&operands).unwrap(), &expected(&network, &operands), seed);
        assert!(contraction.working_memory() <= bytes, "{seed}");
        assert_eq!(&contraction.plan().fit::<T>(&limit(bytes)).unwrap(), contraction.plan(), "{seed}");
        contraction.slices() > 1
    }
    let checks = [check::<f32>, check::<f64>, check::<Complex32>, check::<Complex64>, check::<i32>];
    assert!((0..150).filter(|&seed| checks[seed % 5](seed as u64)).count() > 15);
}

#[test]
fn a_long_label_is_cut_into_few_blocks_and_summed_accurately() {
    let ones = Array1::from_elem(20_000_000, 1f32);
    let plan = Network::parse("i,i,i->", &[ones.shape(); 3]).unwrap().plan().unwrap();
    let mut contraction = plan.compile_with::<f32>(&limit(8 * MIB)).unwrap();
    assert!((10..=12).contains(&contraction.slices()), "{}", contraction.plan());
    assert_eq!(contraction.run(&[&ones; 3]).unwrap().sum(), 2e7);

    let rng = &mut rng(0);
    let tall = Array2::from_shape_simple_fn((2_000_000, 8), || rng.random::<f32>());
    let (weights, wide) = (tall.column(0), tall.mapv(f64::from));
    let wanted = (&wide * &wide.column(0).insert_axis(ndarray::Axis(1))).t().dot(&wide);
    let plan = Network::parse("ni,n,nj->ij", &[tall.shape(), weights.shape(), tall.shape()]).unwrap().plan().unwrap();
    let operands = [tall.view().into_dyn(), weights.into_dyn(), tall.view().into_dyn()];
    let found = plan.compile_with::<f32>(&limit(4 * MIB)).unwrap().run(&operands).unwrap();
    assert!(found.iter().zip(&wanted).all(|(&a, b)| (f64::from(a) / b - 1.0).abs() < 1e-6));
}

#[test]
fn what_fits_tile_by_tile_or_in_another_order_is_not_sliced() {
    let forms = Network::parse("ni,ij,nj->n", &[[1_000_000, 16], [16, 16], [1_000_000, 16]]).unwrap();
    let chain = Network::parse("ij,jk,kl->il", &[[1000, 1000]; 3]).unwrap();
    for (network, bytes) in [(&forms, 400_000), (&forms, 48 * MIB), (&chain, 4 * MIB)] {
        let plan = network.optimize_within::<f32>(&Anneal::default(), &limit(bytes)).unwrap();
        assert_eq!(plan, network.plan().unwrap());
        assert!(plan.compile_with::<f32>(&limit(bytes)).unwrap().working_memory() <= bytes);
    }
}

#[test]
fn slices_are_the_same_on_any_threads_and_processor() {
    let network = generate::lattice(&[5, 5], 8).unwrap();
    let (plan, operands) = (network.plan().unwrap(), random_operands::<f64>(&network, 0).unwrap());
    let wanted = plan.compile::<f64>().unwrap().run(&operands).unwrap().sum();
    for bytes in [2 * MIB, MIB / 2] {
        let nodes = InstructionSet::available().flat_map(|set| [1, 2, 32].map(|threads| (set, threads)));
        let compile = |(set, threads)| plan.compile_with::<f64>(&limit(bytes).instruction_set(set).threads(threads));
        let mut nodes: Vec<_> = nodes.map(|node| compile(node).unwrap()).collect();
        assert!(nodes.iter().all(|node| node.plan() == nodes[0].plan() && node.working_memory() <= bytes));
        let (mut out, slices, count) = (nodes[0].zeros().unwrap(), nodes[0].slices(), nodes.len() as u64);
        for (at, node) in (0..).zip(&mut nodes) {
            node.add_slices(slices * at / count..slices * (at + 1) / count, &operands, &mut out).unwrap();
        }
        assert!((out.sum() / wanted - 1.0).abs() < 1e-9 && (slices > 1 || bytes > MIB));
    }
}

#[test]
fn working_memory_and_the_result_must_fit_the_machine_together() {
    let Some(usable) = einloom::usable_memory().filter(|_| usize::BITS == 64) else { return };
    // The result and the intermediate each take 65% of the machine. No band helps, since they share no label.
    let side = (0.65 * usable as f64 / 8.0).sqrt() as usize;
    let network = Network::parse("a,b,ab,c,d->cd", &[&[side][..], &[side], &[side, side], &[side], &[side]]).unwrap();
    let plan = Plan::from_path(&network, &[[0, 1], [0, 3], [0, 2], [0, 1]]).unwrap();
    assert!(matches!(plan.compile::<f64>(), Err(Error::OutOfMemory { .. })));
    assert!(plan.compile_with::<f64>(&limit(64 * MIB)).is_ok());
}

#[test]
fn contract_refuses_what_would_take_hours_in_slices_and_says_how_long() {
    let network = generate::lattice(&[3, 3], 1000).unwrap();
    let value = ndarray::arr0(0.5);
    let operands: Vec<_> = network.shapes().into_iter().map(|shape| value.broadcast(shape).unwrap()).collect();
    let equation = "ab,acd,ce,bfg,dfhi,ehj,gk,ikl,jl->";
    let error = einloom::Options::default().simplify(false).contract(equation, &operands).unwrap_err();
    assert!(matches!(error, Error::OutOfMemory { sliced_seconds: Some(3600.0..), .. }), "{error}");
    assert!(error.to_string().contains("hours"));
}
