//! Stripped runs whose tensors hold numbers too far apart for one exponent.

use einloom::{Cancel, Checkpoint, Error, Expression, Monitor, Network, Options, Settings, Stripped, Term};
use ndarray::{Array1, Array2, ArrayD, array};
use num_complex::{Complex32, Complex64};
use rand::RngExt;

use crate::gradients::{by_loops, sliced_at_random};
use crate::range::{in_turn, restored, two_to};
use crate::reference::{self, Number, Rng, assert_same, expected, rng};

/// The logarithm of each element.
fn log10<T: Number>(stripped: &Stripped<T>) -> Vec<f64> {
    stripped.mantissa.iter().map(|x| x.wide().norm().log10() + stripped.exponent10()).collect()
}

#[track_caller]
fn assert_near(found: &[f64], wanted: &[f64], tolerance: f64) {
    let is_near = found.len() == wanted.len() && found.iter().zip(wanted).all(|(a, b)| (a - b).abs() < tolerance);
    assert!(is_near, "{found:?} is not {wanted:?}");
}

/// Observations that first speak for one class, and then for the other.
fn evidence<T: Copy>([likely, unlikely]: [T; 2], counts: [usize; 2]) -> (String, Vec<Array1<T>>) {
    let operands = [vec![array![likely, unlikely]; counts[0]], vec![array![unlikely, likely]; counts[1]]].concat();
    (vec!["i"; operands.len()].join(","), operands)
}

#[test]
fn naive_bayes_hears_the_late_evidence() {
    let posterior = |[first, second]: [f64; 2]| {
        let (likely, unlikely) = (0.99f64.log10(), -2.0);
        [first * likely + second * unlikely, first * unlikely + second * likely]
    };
    for options in [false, true].map(|simplify| Options::default().simplify(simplify)) {
        let (inputs, operands) = evidence([0.99, 0.01], [320, 325]);
        let found = options.contract_stripped(&format!("{inputs}->i"), &operands).unwrap();
        assert_near(&log10(&found), &posterior([320.0, 325.0]), 1e-9);

        let (inputs, operands) = evidence([0.99f32, 0.01], [50, 52]);
        let found = options.contract_stripped(&format!("{inputs}->i"), &operands).unwrap();
        assert_near(&log10(&found), &posterior([50.0, 52.0]), 1e-4);

        let (inputs, operands) = evidence([0.9, 0.1], [700, 700]);
        let found = options.contract_stripped(&format!("{inputs}->"), &operands).unwrap();
        assert_near(&log10(&found), &[2f64.log10() + 700.0 * 0.09f64.log10()], 1e-9);
    }
    let (inputs, operands) = evidence([0.99f32, 0.01], [50, 52]);
    let (_, marginals) = Options::default().gradients_stripped(&format!("{inputs}->"), &operands, &[0], None).unwrap();
    assert_near(&log10(&marginals[0]), &posterior([49.0, 52.0]), 1e-4);
}

#[test]
fn no_sequence_in_a_batch_of_likelihoods_vanishes() {
    let (rng, steps) = (&mut rng(0), 40);
    let transition = array![[0.7f32, 0.3], [0.4, 0.6]];
    // One sequence is unlikely early, and the other late.
    let mut emission = |step: usize| {
        let scale = |sequence: usize| if (sequence == 0) == (step < steps / 2) { 1e-4 } else { 1.0 };
        Array2::from_shape_fn((2, 2), |(sequence, _)| rng.random_range(0.5..1.0f32) * scale(sequence))
    };
    let (mut inputs, mut operands, mut forward) = (Vec::new(), Vec::new(), Array2::<f64>::ones((2, 2)));
    for step in 1..=steps {
        let emission = emission(step - 1);
        forward = (forward * emission.mapv(f64::from)).dot(&transition.mapv(f64::from));
        inputs.extend([vec![0, step], vec![step, step + 1]]);
        operands.extend([emission, transition.clone()]);
    }
    let network = Network::from_labels(&inputs, &[0], &vec![[2, 2]; inputs.len()]).unwrap();
    let found = in_turn(&network).compile().unwrap().run_stripped(&operands).unwrap();
    assert_near(&log10(&found), &forward.sum_axis(ndarray::Axis(1)).mapv(f64::log10).to_vec(), 1e-5);
}

/// How many vectors spread a label's values apart, and how many bring them together again.
const SPREADING: usize = 4;

/// The same contraction, between vectors of powers of two up to `2^most` on one label, and their inverses.
fn spread<T: Number>(
    network: &Network,
    operands: &[ArrayD<T>],
    label: usize,
    most: i32,
    rng: &mut Rng,
) -> (Network, Vec<ArrayD<T>>) {
    let powers: Vec<i32> = (0..network.sizes()[label]).map(|_| rng.random_range(-most..=most)).collect();
    let vectors =
        |sign: i32| vec![Array1::from_iter(powers.iter().map(|power| two_to(sign * power))).into_dyn(); SPREADING];
    let operands = [&vectors(1), operands, &vectors(-1)].concat();
    let labels = vec![vec![label]; SPREADING];
    let shapes: Vec<&[usize]> = operands.iter().map(|operand| operand.shape()).collect();
    let network = Network::from_labels(&[&labels, network.inputs(), &labels].concat(), network.output(), &shapes);
    (network.unwrap(), operands)
}

fn is_exact<T: Number>(seed: u64, most: i32) {
    let rng = &mut rng(seed);
    let plain = reference::network(4, 6000, rng);
    let given: Vec<ArrayD<T>> = plain.shapes().iter().map(|shape| reference::strided(shape, false, rng)).collect();
    let (network, operands) = spread(&plain, &given, rng.random_range(0..plain.sizes().len()), most, rng);
    let plan = if seed % 2 == 1 { sliced_at_random(&in_turn(&network), rng) } else { in_turn(&network) };
    let settings = Settings::default().threads(1 + seed as usize % 3);
    let mut contraction = plan.compile_with(&settings).unwrap().conjugate(&[SPREADING]).unwrap();
    let views: Vec<_> = given.iter().map(|operand| operand.view()).collect();
    let found = contraction.run_stripped(&operands).unwrap();
    assert_same(&restored(&found, 0), &reference::naive(&plain, &views, &[0]), seed);

    let (cotangent, wrt) = (reference::array::<T>(&plain.output_shape(), rng), SPREADING..SPREADING + given.len());
    let mut gradients = plan.compile_gradients(&Vec::from_iter(wrt), &settings).unwrap();
    let found = gradients.run_stripped(&operands, &[&cotangent]).unwrap();
    assert_same(&restored(&found.values[0], 0), &expected(&plain, &given), seed);
    for (by, gradient) in found.gradients.iter().enumerate() {
        assert_same(&restored(gradient, 0), &by_loops(&plain, &given, &[], &cotangent, by), (seed, by));
    }
}

#[test]
fn signed_and_complex_results_and_their_gradients_lose_nothing() {
    for seed in 0..30 {
        is_exact::<f64>(seed, 1000);
        is_exact::<f32>(seed + 1000, 120);
        is_exact::<Complex32>(seed + 2000, 60);
        is_exact::<Complex64>(seed + 3000, 500);
    }
}

#[test]
fn large_products_lose_nothing_with_or_without_a_limit() {
    fn check<T: Number>(most: i32) {
        let (rng, plain) = (&mut rng(0), Network::parse("ik,kj->ij", &[[270, 300], [300, 37]]).unwrap());
        let given = reference::operands::<T>(&plain, rng);
        let wanted = expected(&plain, &given);
        for (label, limit) in (0..3).flat_map(|label| [(label, None), (label, Some(400 << 10))]) {
            let (network, operands) = spread(&plain, &given, label, most, rng);
            let settings = limit.into_iter().fold(Settings::default().threads(2), Settings::memory_limit);
            let found = in_turn(&network).compile_with(&settings).unwrap().run_stripped(&operands).unwrap();
            assert_same(&restored(&found, 0), &wanted, (label, limit));
        }
    }
    check::<f64>(900);
    check::<Complex32>(60);
}

#[test]
fn what_is_left_when_large_slices_cancel_is_kept() {
    let (small, large) = (2f64.powi(-1000), 2f64.powi(1000));
    let (x, y) = (array![[large, small], [large, 0.0]], array![[large, small], [-large, 0.0]]);
    let plan = Network::parse("ij,ij->j", &[[2, 2]; 2]).unwrap().plan().unwrap();
    for sliced in [&[][..], &[0], &[1], &[0, 1]] {
        let found = plan.with_sliced(sliced).unwrap().compile().unwrap().run_stripped(&[&x, &y]).unwrap();
        assert_eq!((found.mantissa, found.exponent), (array![0.0, 0.5].into_dyn(), -1999), "{sliced:?}");
    }
}

#[test]
fn a_subnormal_coefficient_counts() {
    let term = Term::new("i,i->", &[0, 0]).times(1e-310);
    let mut square = Expression::builder(&[[2]]).result([term]).compile().unwrap();
    let found = square.run_stripped(&[array![1e200, 1e200]]).unwrap();
    assert_near(&log10(&found[0]), &[2e90f64.log10()], 1e-12);
}

/// Sliced along `k`, so what only has `i` is done once, before the slices.
fn loses_in_its_setup() -> (einloom::Plan, Vec<ArrayD<f64>>) {
    let (up, down) = (array![2f64.powi(900), 2f64.powi(-900)], array![2f64.powi(-900), 2f64.powi(900)]);
    let mut operands = [&up, &up, &down, &down].map(|vector| vector.clone().into_dyn()).to_vec();
    operands.push(Array2::from_shape_fn((2, 8), |(i, k)| (1 + i * k) as f64).into_dyn());
    let shapes: Vec<&[usize]> = operands.iter().map(|operand| operand.shape()).collect();
    (in_turn(&Network::parse("i,i,i,i,ik->", &shapes).unwrap()).with_sliced(&[1]).unwrap(), operands)
}

#[test]
fn such_a_run_is_cancelled_and_resumed() {
    let (plan, operands) = loses_in_its_setup();
    let (folder, cancel) = (tempfile::tempdir().unwrap(), Cancel::default());
    let (file, mut contraction) = (folder.path().join("run"), plan.compile().unwrap());
    let monitor = || Monitor::default().checkpoint(Checkpoint::new(&file));
    let stopping = monitor().cancel(cancel.clone()).progress(|done, _| {
        if done == 3 {
            cancel.cancel()
        }
    });
    assert!(matches!(contraction.run_stripped_monitored(&operands, stopping), Err(Error::Cancelled { done: 3, .. })));
    assert_eq!(Checkpoint::<f64>::new(&file).plan(&plan).unwrap(), Some(plan.clone()));

    let fixture = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/checkpoint_v2_unbounded");
    for saved in [std::fs::read(&file).unwrap(), std::fs::read(fixture).unwrap()] {
        std::fs::write(&file, saved).unwrap();
        let mut seen = Vec::new();
        let found = contraction.run_stripped_monitored(&operands, monitor().progress(|done, _| seen.push(done)));
        assert_eq!((restored(&found.unwrap(), 0).sum(), seen[0]), (44.0, 3));
    }
}

#[test]
fn plain_runs_after_a_stripped_one_take_the_same_program() {
    let network = Network::parse("ij,jk,kl->il", &[[300, 8], [8, 400], [400, 9]]).unwrap();
    let operands = reference::operands::<f64>(&network, &mut rng(0));
    for limit in [None, Some(300 << 10)] {
        let settings = limit.into_iter().fold(Settings::default(), Settings::memory_limit);
        let mut contraction = in_turn(&network).compile_with(&settings).unwrap();
        let plain = contraction.run(&operands).unwrap();
        // Without a limit, the memory also counts the stripped program, which is kept.
        let program =
            |own: &einloom::Contraction<f64>| (own.routes(), own.slices(), limit.map(|_| own.working_memory()));
        let before = program(&contraction);
        assert_eq!(restored(&contraction.run_stripped(&operands).unwrap(), 0), plain);
        assert_eq!(contraction.run(&operands).unwrap(), plain);
        assert_eq!(program(&contraction), before);
    }
}

#[cfg(feature = "exact")]
#[test]
fn an_exact_count_survives_a_bound_that_is_given_up_before_its_slices() {
    let (inputs, mut operands) = (vec!["i"; 60].join(","), vec![array![1i64 << 50, 1].into_dyn(); 60]);
    operands.push(array![[0, 0, 0], [1, 2, 4]].into_dyn());
    let shapes: Vec<&[usize]> = operands.iter().map(|operand| operand.shape()).collect();
    let plan = in_turn(&Network::parse(&format!("{inputs},ik->"), &shapes).unwrap()).with_sliced(&[1]).unwrap();
    assert_eq!(plan.contract_exact(&operands, &Settings::default()).unwrap()[[]], 7.into());
}
