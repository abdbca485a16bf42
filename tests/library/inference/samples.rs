use std::fmt::Debug;

use einloom::{Error, Options, Samples, Semiring, Settings, cast};
use ndarray::{ArrayD, IxDyn, array};

use super::{Model, in_turn, place};
use crate::reference::rng;

const SIZE: usize = 20_000;
/// Cells in which fewer samples are expected are pooled, as Pearson's test needs.
const FEWEST_EXPECTED: f64 = 10.0;
/// The standard deviations by which a statistic may lie above its mean. The order, and so the samples, may depend on the
/// machine, and chance passes this once in 10^9 tests.
const DEVIATIONS: f64 = 6.0;

/// Pearson's chi-squared test, in Wilson and Hilferty's normal form.
#[track_caller]
pub fn assert_fit(counts: &ArrayD<f64>, expected: &ArrayD<f64>, case: impl Debug) {
    let (mut statistic, mut cells, mut pooled) = (0.0, 1.0, [0.0; 2]);
    for (&count, &expected) in counts.iter().zip(expected) {
        assert!(expected > 0.0 || count == 0.0, "{case:?}: a term of weight zero was drawn");
        pooled = [pooled[0] + count, pooled[1] + expected];
        if pooled[1] >= FEWEST_EXPECTED {
            (statistic, cells, pooled) =
                (statistic + (pooled[0] - pooled[1]).powi(2) / pooled[1], cells + 1.0, [0.0; 2]);
        }
    }
    statistic += (pooled[0] - pooled[1]).powi(2) / FEWEST_EXPECTED;
    let variance: f64 = 2.0 / (9.0 * cells);
    let deviations = ((statistic / cells).cbrt() - 1.0 + variance) / variance.sqrt();
    assert!(deviations < DEVIATIONS, "{case:?}: chi-squared is {statistic} for {cells} cells");
}

/// Tests the samples against the joint distribution of all labels.
#[track_caller]
fn assert_follow(samples: einloom::Result<Samples>, model: &Model, case: impl Debug) {
    let terms = model.terms();
    let most = terms.fold(f64::NEG_INFINITY, |most, &term| most.max(term));
    if most == f64::NEG_INFINITY {
        return assert!(samples.unwrap_err().to_string().contains("the total weight is zero"), "{case:?}");
    }
    let (weights, mut counts) = (terms.mapv(|term| (term - most).exp()), ArrayD::zeros(terms.shape()));
    let indices = samples.unwrap_or_else(|error| panic!("{case:?}: {error}")).into_indices();
    indices.columns().into_iter().for_each(|sample| counts[IxDyn(&sample.to_vec())] += 1.0);
    assert_fit(&counts, &(&weights * (indices.ncols() as f64 / weights.sum())), case);
}

#[test]
fn the_test_itself_tells_a_near_model_apart() {
    let (model, mut other) = (Model::grid(2, 2, 3, &[]), Model::grid(2, 2, 3, &[]));
    other.logarithms[0] *= 0.6;
    let samples = einloom::sample(&model.equation(), &model.mapped(f64::exp), SIZE, 0);
    assert!(std::panic::catch_unwind(|| assert_follow(samples, &other, "meant to fail")).is_err());
}

#[test]
fn samples_follow_their_model_as_weights_and_logarithms_simplified_and_under_limits() {
    for seed in 0..320 {
        let model = Model::random(2000, 2.0, &mut rng(seed));
        let equation = model.equation();
        let options = Options::default().semiring([Semiring::SumProduct, Semiring::LogSumExp][seed as usize / 4 % 2]);
        let operands = if seed / 4 % 2 == 0 { model.mapped(f64::exp) } else { model.logarithms.clone() };
        let singles: Vec<_> = operands.iter().map(|table| table.mapv(|number| number as f32)).collect();
        let samples = in_turn(seed, options, |options| match seed / 8 % 2 {
            0 => options.sample(&equation, &operands, SIZE, seed),
            _ => options.sample(&equation, &singles, SIZE, seed),
        });
        assert_follow(samples, &model, seed);
    }
}

#[test]
fn few_samples_at_a_time_follow_it_too() {
    let network = einloom::Network::parse("ab,bc->", &[[3, 700], [700, 2]]).unwrap();
    let mut model = Model::on(network, 1.0, &mut rng(1));
    model
        .logarithms
        .iter_mut()
        .for_each(|table| table.iter_mut().zip(0..).for_each(|(x, at)| *x = f64::from(at).sin()));
    let (weights, mut counts) = (model.mapped(f64::exp), ArrayD::zeros(model.network.sizes()));
    for seed in 0..SIZE as u64 / 2 {
        let samples = einloom::sample("ab,bc->", &weights, 2, seed).unwrap();
        samples.indices().columns().into_iter().for_each(|sample| counts[IxDyn(&sample.to_vec())] += 1.0);
    }
    let terms = model.terms().mapv(f64::exp);
    assert_fit(&counts, &(&terms * (SIZE as f64 / terms.sum())), "pairs");
}

#[test]
fn samples_are_right_past_the_range_of_floats() {
    for seed in 0..120 {
        let mut model = Model::random(600, 2.0, &mut rng(seed));
        let equation = model.equation();
        // Four more operands on one label cancel each other, so no one exponent suits what is made of either alone.
        let Some(&len) = model.network.sizes().first() else { continue };
        let (inputs, label) =
            (equation.split_once("->").unwrap().0, equation.chars().find(|c| c.is_alphabetic()).unwrap());
        let equation = format!("{label},{label},{inputs},{label},{label}->");
        let is_single = seed / 4 % 2 == 1;
        let (offset, slope) = (
            [-1.0, 1.0][seed as usize / 8 % 2] * if is_single { 60.0 } else { 680.0 },
            [0.0, 1.0][seed as usize / 16 % 2],
        );
        let tilt =
            |sign: f64| ArrayD::from_shape_fn(vec![len], |at| (sign * slope * offset * (at[0] % 2) as f64).exp());
        let weights = [vec![tilt(1.0); 2], model.mapped(|own| (own + offset).exp()), vec![tilt(-1.0); 2]].concat();
        let singles: Vec<_> = weights.iter().map(|table| table.mapv(|number| number as f32)).collect();
        let samples = in_turn(seed, Options::default(), |options| match is_single {
            true => options.sample(&equation, &singles, SIZE, seed),
            false => options.sample(&equation, &weights, SIZE, seed),
        });
        assert_follow(samples, &model, seed);

        model
            .logarithms
            .iter_mut()
            .for_each(|table| table.mapv_inplace(|own| 1e4 + own * [1.0, 900.0][seed as usize / 4 % 2]));
        let in_logarithms = Options::default().semiring(Semiring::LogSumExp);
        let samples = in_turn(seed, in_logarithms, |own| own.sample(&model.equation(), &model.logarithms, SIZE, seed));
        assert_follow(samples, &model, seed);
    }
}

/// The limits cut the first into parts, and the second along its labels.
#[test]
fn samples_of_long_and_of_wide_grids_have_their_marginals_under_limits() {
    for (model, limit) in [(Model::grid(8, 30, 3, &[]), 3 << 20), (Model::grid(7, 7, 4, &[]), 500 << 10)] {
        let (equation, weights) = (model.equation(), model.mapped(|own| (own - 1.5).exp()));
        let all: Vec<usize> = (0..weights.len()).collect();
        let (sum, gradients) = Options::default().gradients(&equation, &weights, &all, None).unwrap();
        for options in [Options::default(), Options::default().memory_limit(limit)] {
            let samples = options.sample(&equation, &weights, 4000, 5).unwrap();
            for ((labels, table), gradient) in model.network.inputs().iter().zip(&weights).zip(&gradients) {
                let mut counts = ArrayD::zeros(table.shape());
                samples.indices().columns().into_iter().for_each(|own| counts[place(labels, &own.to_vec())] += 1.0);
                assert_fit(&counts, &(table * gradient * (4000.0 / sum.sum())), labels);
            }
        }
    }
}

#[test]
fn a_seed_gives_the_same_samples_on_any_threads_and_along_a_sliced_plan() {
    let model = Model::grid(4, 5, 6, &[3]);
    let (plan, weights) = (model.network.plan().unwrap(), model.mapped(f64::exp));
    let draw =
        |plan: &einloom::Plan, seed, threads| plan.sample(&weights, 3000, seed, &Settings::default().threads(threads));
    assert_eq!(draw(&plan, 7, 1), draw(&plan.with_sliced(&[6]).unwrap(), 7, 3));
    assert_ne!(draw(&plan, 7, 1), draw(&plan, 8, 1));
}

#[test]
fn weights_of_another_type_are_read_as_they_are_stored() {
    let mut model = Model::grid(2, 3, 3, &[]);
    let counts = model.mapped(|own| own.exp() as u8);
    model.logarithms = counts.iter().map(|table| table.mapv(|count| f64::from(count).ln())).collect();
    let weights: Vec<_> = counts.iter().map(|table| cast::<f32, _>(table).unwrap()).collect();
    assert_follow(einloom::sample(&model.equation(), &weights, SIZE, 0), &model, "u8");
}

#[test]
fn what_has_no_samples_is_refused_by_name() {
    let draw = |weights: [f64; 2]| einloom::sample("i,i->", &[array![1.0, 0.0], weights.into_iter().collect()], 1, 0);
    let under = |semiring, number: f64| Options::default().semiring(semiring).sample("i->", &[array![number]], 1, 0);
    let outcomes = [
        (draw([1.0, -1.0]), "operand 1 holds a negative weight"),
        (draw([1.0, f64::NAN]), "operand 1 holds a weight that is NaN or infinite"),
        (draw([f64::INFINITY, 1.0]), "operand 1 holds a weight that is NaN or infinite"),
        (draw([0.0, 1.0]), "the total weight is zero"),
        (under(Semiring::LogSumExp, f64::NEG_INFINITY), "the total weight is zero"),
        (under(Semiring::LogSumExp, f64::INFINITY), "the total weight is infinite"),
        (under(Semiring::LogSumExp, f64::NAN), "operand 0 holds NaN"),
        (under(Semiring::MaxPlus, 1.0), "max-plus has no samples"),
        (einloom::sample("i->", &[ArrayD::<f64>::zeros(vec![0])], 1, 0), "a label has size 0"),
    ];
    for (outcome, expected) in outcomes {
        assert!(outcome.as_ref().is_err_and(|error| error.to_string().contains(expected)), "{outcome:?}");
    }
    let coin = [array![1.0, 1.0]];
    assert!(matches!(
        einloom::sample("i->", &coin, usize::MAX, 0),
        Err(Error::ResultTooLarge { .. } | Error::OutOfMemory { .. })
    ));
    assert_eq!(einloom::sample("i->", &coin, 0, 0).unwrap().indices().shape(), [1, 0]);
}

/// The limit has no room for a table, so each sample reads every weight. That would take minutes.
#[test]
fn a_walk_stops() {
    let ones = [ndarray::Array1::from_elem(1 << 22, 1.0)];
    let draw = || Options::default().memory_limit(32 << 10).sample("i->", &ones, 1 << 20, 0);
    // The first questions may come before the walk has begun.
    let mut questions = 0..10;
    assert_eq!(einloom::interruptible(|| questions.next().is_none(), draw), Err(Error::Interrupted));
}
