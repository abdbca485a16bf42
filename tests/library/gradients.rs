//! Gradients, against nested loops and against finite differences.

use einloom::{Count, Error, Expression, Network, Options, Plan, Settings, Term, generate};
use ndarray::{ArrayD, IxDyn, arr0};
use num_complex::{Complex32, Complex64};
use rand::RngExt;

use crate::reference::{self, Number, Rng, assert_same, naive, rng};

/// The gradient by one operand, by adding each term of the whole sum to the element that it lacks.
pub fn by_loops<T: Number>(
    network: &Network,
    operands: &[ArrayD<T>],
    conjugate: &[usize],
    cotangent: &ArrayD<T>,
    by: usize,
) -> ArrayD<Complex64> {
    let mut gradient = ArrayD::zeros(operands[by].shape());
    for values in ndarray::indices(network.sizes()) {
        let index = |labels: &[usize]| IxDyn(&labels.iter().map(|&label| values[label]).collect::<Vec<_>>());
        let conjugated = |at: usize, z: Complex64| if conjugate.contains(&at) { z.conj() } else { z };
        let factor = |at: usize| conjugated(at, operands[at][index(&network.inputs()[at])].wide());
        let others: Complex64 = (0..operands.len()).filter(|&at| at != by).map(factor).product();
        gradient[index(&network.inputs()[by])] += conjugated(by, cotangent[index(network.output())].wide() * others);
    }
    gradient
}

/// With a few labels sliced, some into uneven blocks.
pub fn sliced_at_random(plan: &Plan, rng: &mut Rng) -> Plan {
    let sizes = plan.network().sizes();
    let cut = |plan: Plan, _| {
        let label = rng.random_range(0..sizes.len());
        plan.with_blocks(label, rng.random_range(1..=sizes[label].min(3))).unwrap()
    };
    (0..sizes.len().min(3)).fold(plan.clone(), cut)
}

fn agrees_with_loops<T: Number>(seed: u64, may_conjugate: bool) {
    let rng = &mut rng(seed);
    let network = reference::network(6, 6000, rng);
    let plan =
        if seed.is_multiple_of(3) { sliced_at_random(&network.plan().unwrap(), rng) } else { network.plan().unwrap() };
    let operands: Vec<ArrayD<T>> = network.shapes().iter().map(|shape| reference::strided(shape, false, rng)).collect();
    let cotangent = reference::strided::<T>(&network.output_shape(), false, rng);
    let all: Vec<usize> = (0..operands.len()).collect();
    let [wrt, conjugate] = [0.7, f64::from(may_conjugate) / 2.0]
        .map(|share| all.iter().rev().copied().filter(|_| rng.random_bool(share)).collect::<Vec<_>>());
    let builder = Expression::builder(&network.shapes()).result([Term::planned(&plan, &all).conjugate(&conjugate)]);
    let mut gradients =
        builder.compile_with(&Settings::default().threads(1 + seed as usize % 3)).unwrap().gradients(&wrt).unwrap();

    let mut found = gradients.run(&operands, &[&cotangent]).unwrap();
    if seed % 2 == 1 {
        found.values[0] = reference::strided(&network.output_shape(), false, rng);
        found.gradients = wrt.iter().map(|&by| reference::strided(operands[by].shape(), false, rng)).collect();
        gradients.run_into(&operands, &[&cotangent], &mut found.values, &mut found.gradients).unwrap();
    }
    let views: Vec<_> = operands.iter().map(|operand| operand.view()).collect();
    assert_same(&found.values[0], &naive(&network, &views, &conjugate), (seed, &network));
    assert_eq!(found.gradients.len(), wrt.len());
    for (&by, gradient) in wrt.iter().zip(&found.gradients) {
        assert_same(gradient, &by_loops(&network, &operands, &conjugate, &cotangent, by), (seed, by, &network));
    }
}

#[test]
fn gradients_agree_with_loops_for_every_type_stride_and_slicing() {
    for seed in 0..150 {
        agrees_with_loops::<f64>(seed, true);
        agrees_with_loops::<Complex32>(seed + 1000, true);
        agrees_with_loops::<i32>(seed + 2000, false);
        agrees_with_loops::<f32>(seed + 3000, false);
        agrees_with_loops::<Complex64>(seed + 4000, true);
    }
}

#[test]
fn gradients_agree_with_finite_differences() {
    const STEP: f64 = 1e-6;
    for seed in 0..100 {
        let rng = &mut rng(seed);
        let network = reference::network(7, 20_000, rng);
        // Axes of length 1 stretch.
        let mut draw = |shape: &[usize]| reference::strided::<f64>(shape, true, rng).mapv(|x| x + rng.random::<f64>());
        let (operands, equation): (Vec<_>, _) =
            (network.shapes().iter().map(|shape| draw(shape)).collect(), letters(&network));
        let Ok(value) = einloom::contract(&equation, &operands) else { continue };
        let (cotangent, all) = (value.mapv(|_| rng.random::<f64>()), Vec::from_iter(0..operands.len()));
        let (same, gradients) = einloom::gradients(&equation, &operands, &all, Some(&cotangent)).unwrap();
        assert!((&same - &value).iter().all(|error| error.abs() < 1e-7), "{equation}");
        assert_eq!(Options::default().backward(&equation, &operands, &all, Some(&cotangent)).unwrap().len(), all.len());
        for (by, gradient) in gradients.iter().enumerate() {
            let direction = operands[by].mapv(|_| rng.random::<f64>() - 0.5);
            let loss = |step: f64| {
                let mut moved = operands.clone();
                moved[by].scaled_add(step, &direction);
                (einloom::contract(&equation, &moved).unwrap() * &cotangent).sum()
            };
            let (difference, slope) = ((loss(STEP) - loss(-STEP)) / (2.0 * STEP), (gradient * &direction).sum());
            assert!((difference - slope).abs() < 1e-5 * (1.0 + loss(0.0).abs() + slope.abs()), "{equation} by {by}");
        }
    }
}

pub fn letters(network: &Network) -> String {
    let term =
        |labels: &[usize]| labels.iter().filter_map(|&label| char::from_u32(0x4E00 + label as u32)).collect::<String>();
    format!(
        "{}->{}",
        network.inputs().iter().map(|labels| term(labels)).collect::<Vec<_>>().join(","),
        term(network.output())
    )
}

#[test]
fn all_gradients_take_three_contractions_and_fewer_take_less() {
    let plan = generate::lattice(&[6, 6], 4).unwrap().plan().unwrap();
    let cost = |wrt: &[usize]| {
        let gradients = plan.compile_gradients::<f64>(wrt, &Settings::default()).unwrap();
        gradients.multiplications().to_f64() / plan.multiplications().to_f64()
    };
    assert_eq!((cost(&[]), cost(&Vec::from_iter(0..36))), (1.0, 3.0));
    assert!(cost(&[7]) > 1.0 && cost(&[7]) <= 2.0);
}

/// Returns the multiplications, as a multiple of those without a limit.
fn within(network: &Network, plan: &Plan, limit: u64) -> f64 {
    let (operands, all) =
        (einloom::timing::random_operands::<f64>(network, 1).unwrap(), Vec::from_iter(0..network.inputs().len()));
    let cotangent = reference::array::<f64>(&network.output_shape(), &mut rng(0)) + 0.25;
    let mut free = plan.compile_gradients::<f64>(&all, &Settings::default()).unwrap();
    let mut limited = plan.compile_gradients::<f64>(&all, &Settings::default().memory_limit(limit)).unwrap();
    assert!(limited.working_memory() <= limit && free.working_memory() > limit, "{}", free.working_memory());
    let [expected, found] = [&mut free, &mut limited].map(|gradients| gradients.run(&operands, &[&cotangent]).unwrap());
    for (expected, found) in
        expected.values.iter().chain(&expected.gradients).zip(found.values.iter().chain(&found.gradients))
    {
        assert!((expected - found).abs().sum() <= 1e-10 * expected.abs().sum());
    }
    limited.multiplications().to_f64() / free.multiplications().to_f64()
}

#[test]
fn under_a_limit_a_lattice_is_sliced_and_a_chain_is_made_twice() {
    let lattice = generate::lattice(&[4, 4], 9).unwrap();
    assert!(within(&lattice, &lattice.plan().unwrap(), 700 << 10) < 10.0);
    let batch = Network::parse("bi,ij,bjk,kl->bl", &[&[5003, 40][..], &[40, 30], &[5003, 30, 20], &[20, 10]]).unwrap();
    assert!(within(&batch, &batch.plan().unwrap(), 300 << 10) < 1.01);
    let chain = generate::chain(&[150; 65]).unwrap();
    let in_turn: Vec<[usize; 2]> = (1..64).map(|next| [if next == 1 { 0 } else { 62 + next }, next]).collect();
    assert!(within(&chain, &Plan::from_pairs(&chain, &in_turn).unwrap(), 6 << 20) < 1.34);
}

#[test]
fn an_empty_label_gives_zeros() {
    let operands = [ArrayD::<f64>::zeros(vec![2, 0]), ArrayD::from_elem(vec![2, 3], 2.0)];
    let (value, gradients) = einloom::gradients("ij,ik->k", &operands, &[0, 1], None).unwrap();
    assert_eq!(
        [value, gradients[0].clone(), gradients[1].clone()],
        [vec![3], vec![2, 0], vec![2, 3]].map(ArrayD::<f64>::zeros)
    );
}

#[test]
fn a_profile_has_every_step_both_ways() {
    let network = generate::chain(&[30, 40, 50, 60]).unwrap();
    let mut gradients = network.plan().unwrap().compile_gradients::<f32>(&[0, 1, 2], &Settings::default()).unwrap();
    let (operands, cotangent) = (reference::operands(&network, &mut rng(0)), reference::array(&[30, 60], &mut rng(1)));
    let profile = gradients.profile(&operands, &[cotangent], &Default::default()).unwrap();
    assert_eq!(profile.steps().len(), 6);
    assert!(profile.steps().iter().all(|step| step.executed == step.planned && step.predicted_seconds > 0.0));
}

#[test]
fn mistakes_are_named() {
    let (a, plan) =
        (ArrayD::<f64>::ones(vec![2, 2]), Network::parse("ij,jk->ik", &[[2, 2]; 2]).unwrap().plan().unwrap());
    let message = |wrt: &[usize], cotangent: &ArrayD<f64>| {
        einloom::gradients("ij,jk->ik", &[&a, &a], wrt, Some(cotangent)).unwrap_err().to_string()
    };
    assert_eq!(message(&[2], &a), "invalid operand for a gradient: there is no operand 2 among 2");
    assert_eq!(message(&[1, 1], &a), "invalid operand for a gradient: operand 1 is named twice");
    assert_eq!(
        message(&[0], &arr0(1.0).into_dyn()),
        "invalid cotangent: it has shape [] but its value has shape [2, 2]"
    );
    let expression = plan.expression().constant(0, &a).compile().unwrap();
    assert_eq!(
        expression.gradients(&[0]).unwrap_err().to_string(),
        "invalid operand for a gradient: operand 0 is a constant"
    );
    let mut gradients = expression.gradients(&[1]).unwrap();
    assert!(matches!(gradients.run(&[&a, &a], &[&a]), Err(Error::OperandCount { expected: 1, found: 2, .. })));
    let wrong = gradients.run_into(&[&a], &[&a], &mut [a.clone()], &mut [ArrayD::zeros(vec![3])]);
    assert!(matches!(wrong, Err(Error::ShapeMismatch { operand: None, .. })));
    let tight = plan.compile_gradients::<f64>(&[0], &Settings::default().memory_limit(10));
    assert!(matches!(tight, Err(Error::MemoryLimit { limit: 10, .. })));
}

#[test]
fn gradients_go_into_given_arrays() {
    for seed in 0..60 {
        let rng = &mut rng(seed);
        let network = reference::network(6, 6000, rng);
        let mut draw = |shape: &[usize]| reference::strided::<Complex64>(shape, false, rng);
        let operands: Vec<_> = network.shapes().iter().map(|shape| draw(shape)).collect();
        let (cotangent, wrt) = (draw(&network.output_shape()), Vec::from_iter((0..operands.len()).rev().step_by(2)));
        let mut out: Vec<_> = wrt.iter().map(|&by| draw(operands[by].shape())).collect();
        let options = Options::default().plan(&sliced_at_random(&network.plan().unwrap(), rng));
        let options = if seed % 2 == 0 { options.memory_limit(1 << 24) } else { options };
        let run = |out: &mut [_]| options.backward_into(&network.equation(), &operands, &wrt, Some(&cotangent), out);
        run(&mut out).unwrap();
        for (&by, gradient) in wrt.iter().zip(&out) {
            assert_same(gradient, &by_loops(&network, &operands, &[], &cotangent, by), (seed, by, &network));
        }
        assert!(run(&mut out[1..]).is_err());
        out[0] = ArrayD::zeros(vec![1; 9]);
        assert!(matches!(run(&mut out), Err(Error::ShapeMismatch { .. })));
    }
}

#[test]
fn stages_give_the_plans_result_and_keep_what_they_may() {
    let (rng, network) = (&mut rng(0), Network::parse("ab,bc,cd,de,ef->fa", &[[300, 300]; 5]).unwrap());
    let operands: Vec<ArrayD<i32>> = (0..5).map(|_| reference::strided(&[300, 300], false, rng)).collect();
    let plan = Plan::from_path(&network, &[[0, 1], [0, 1], [1, 2], [0, 1]]).unwrap();
    let (network, whole) = (plan.network(), plan.compile().unwrap().run(&operands).unwrap());
    let sliced = plan.with_blocks(network.labels(&["c"]).unwrap()[0], 100).unwrap();
    for (plan, kept_elements, count) in
        [(&plan, u64::MAX, 4), (&plan, 90_000, 2), (&plan, 89_999, 1), (&sliced, u64::MAX, 1)]
    {
        let (stages, mut arrays) = (plan.stages(kept_elements).unwrap(), operands.clone());
        for stage in &stages {
            let inputs: Vec<_> = stage.inputs.iter().map(|&at| &arrays[at]).collect();
            arrays.push(stage.plan.compile().unwrap().run(&inputs).unwrap());
        }
        assert_eq!((stages.len(), arrays.last()), (count, Some(&whole)));
        assert_eq!(stages.iter().map(|stage| stage.plan.multiplications()).sum::<Count>(), plan.multiplications());
    }
}
