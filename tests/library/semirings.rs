//! Whole contractions in the semirings, and best assignments.

use einloom::{CustomSemiring, Expression, InstructionSet, Network, Options, Semiring, Settings, Term, generate};
use ndarray::{ArrayD, IxDyn, array};
use rand::RngExt;

use crate::gradients::{letters, sliced_at_random};
use crate::reference::{self, Rng, rng};

fn factors<'a>(
    network: &'a Network,
    operands: &'a [ArrayD<f64>],
    values: &'a [usize],
) -> impl Iterator<Item = f64> + 'a {
    operands
        .iter()
        .zip(network.inputs())
        .map(|(array, labels)| array[IxDyn(&labels.iter().map(|&label| values[label]).collect::<Vec<_>>())])
}

/// Gathers every term of each element, and then joins them.
pub fn by_loops(semiring: Semiring, network: &Network, operands: &[ArrayD<f64>]) -> ArrayD<f64> {
    let mut terms = ArrayD::from_elem(network.output_shape(), Vec::new());
    for values in ndarray::indices(network.sizes()) {
        let values = ndarray::Dimension::slice(&values);
        let factors = factors(network, operands, values);
        let term = if matches!(semiring, Semiring::MaxProduct | Semiring::Boolean) {
            factors.product()
        } else {
            factors.sum()
        };
        terms[IxDyn(&network.output().iter().map(|&label| values[label]).collect::<Vec<_>>())].push(term);
    }
    terms.map(|terms: &Vec<f64>| match (semiring, terms.iter().copied().fold(f64::NEG_INFINITY, f64::max)) {
        (Semiring::MinPlus, _) => terms.iter().copied().fold(f64::INFINITY, f64::min),
        (Semiring::LogSumExp, most) if most.is_finite() => {
            most + terms.iter().map(|term| (term - most).exp()).sum::<f64>().ln()
        }
        (_, most) => most,
    })
}

/// Few values, so that there are ties. `spread` scales logarithms.
pub fn draw(semiring: Semiring, network: &Network, spread: f64, rng: &mut Rng) -> Vec<ArrayD<f64>> {
    let element = |x: f64| match semiring {
        Semiring::Boolean => f64::from(x > -2.0),
        Semiring::MaxProduct => x + 2.0,
        Semiring::MinPlus if x == 2.0 => f64::INFINITY,
        _ if x == 2.0 => f64::NEG_INFINITY,
        _ => (x - 3.0) * spread,
    };
    network.shapes().iter().map(|shape| reference::strided::<f64>(shape, false, rng).mapv_into(element)).collect()
}

#[track_caller]
pub fn assert_near(found: &ArrayD<f64>, expected: &ArrayD<f64>, tolerance: f64, case: impl std::fmt::Debug) {
    let is_near = |(found, expected): (&f64, &f64)| {
        found == expected || (found - expected).abs() < tolerance * (1.0 + expected.abs())
    };
    assert!(
        found.shape() == expected.shape() && found.iter().zip(expected).all(is_near),
        "{case:?}: {found} for {expected}"
    );
}

#[test]
fn every_semiring_agrees_with_loops_in_one_call_in_slices_and_in_terms() {
    let sets: Vec<InstructionSet> = InstructionSet::available().collect();
    for (seed, &semiring) in (0..300).zip(Semiring::ALL[1..].iter().cycle()) {
        let rng = &mut rng(seed);
        let network = reference::network(6, 5000, rng);
        // The widest spread loses numbers on the usual kernels.
        let operands = draw(semiring, &network, [1.0, 30.0, 900.0][seed as usize % 3], rng);
        let (expected, options) = (by_loops(semiring, &network, &operands), Options::default().semiring(semiring));
        assert_near(&options.contract(&letters(&network), &operands).unwrap(), &expected, 1e-12, (seed, semiring));
        let singles: Vec<_> = operands.iter().map(|array| array.mapv(|x| x as f32)).collect();
        assert_near(
            &options.contract(&letters(&network), &singles).unwrap().mapv(f64::from),
            &expected,
            1e-4,
            (seed, semiring),
        );

        let settings =
            Settings::default().semiring(semiring).instruction_set(sets[seed as usize % sets.len()]).threads(2);
        let (plan, mut out) =
            (sliced_at_random(&network.plan().unwrap(), rng), reference::strided(&network.output_shape(), false, rng));
        let mut contraction = plan.compile_with(&settings).unwrap();
        assert_near(&contraction.run(&operands).unwrap(), &expected, 1e-12, (seed, semiring));
        contraction.run_into(&operands, &mut out).unwrap();
        assert_near(&out, &expected, 1e-12, (seed, semiring));
        let mut expression =
            plan.expression().constant(0, &operands[0]).compile_with(&settings.memory_limit(1 << 20)).unwrap();
        assert_near(&expression.run(&operands[1..]).unwrap()[0], &expected, 1e-12, (seed, semiring));
    }
}

#[test]
fn an_empty_sum_is_the_semirings_zero_and_a_coefficient_its_product() {
    let empty = [ArrayD::<f32>::zeros(vec![2, 0])];
    let sums = Semiring::ALL
        .iter()
        .map(|&semiring| Options::default().semiring(semiring).contract("ij->i", &empty).unwrap()[1]);
    assert_eq!(sums.collect::<Vec<_>>(), [0.0, f32::NEG_INFINITY, f32::INFINITY, 0.0, f32::NEG_INFINITY, 0.0]);
    let terms = [Term::new("i->i", &[0]).times(1.0), Term::new("i->i", &[1])];
    let mut larger = Expression::builder(&[[2], [2]])
        .result(terms)
        .compile_with(&Settings::default().semiring(Semiring::MaxPlus))
        .unwrap();
    assert_eq!(larger.run(&[array![-5.0, -9.0], array![-6.0, -7.0]]).unwrap()[0], array![-4.0, -7.0].into_dyn());
}

#[test]
fn what_a_semiring_lacks_is_refused_by_name() {
    let (x, of) = ([array![0.5, -1.0]], |semiring| Options::default().semiring(semiring));
    let messages = [
        of(Semiring::Boolean).gradients("i->", &x, &[0], None).map(drop),
        of(Semiring::Boolean).contract("i->", &x).map(drop),
        of(Semiring::MaxProduct).contract("i->", &x).map(drop),
        of(Semiring::LogSumExp).contract("i->", &[array![f64::NAN]]).map(drop),
        of(Semiring::MinPlus).contract("i->", &[array![1]]).map(drop),
        of(Semiring::MaxPlus).gradients_stripped("i->", &x, &[0], None).map(drop),
        of(Semiring::LogSumExp).best_assignment("i->", &x).map(drop),
    ];
    let expected = [
        "invalid semiring: boolean has no gradients",
        "invalid operand: operand 0 holds a number other than 0 and 1, which boolean does not have",
        "invalid operand: operand 0 holds a negative number or NaN, which max-product does not have",
        "invalid operand: operand 0 holds NaN, which log-sum-exp does not have",
        "invalid element type: the min-plus semiring needs f32 or f64",
        "invalid semiring: max-plus has no exponent to strip",
        "invalid semiring: log-sum-exp has no best assignment",
    ];
    assert_eq!(messages.map(|outcome| outcome.unwrap_err().to_string()), expected);
}

#[test]
fn a_best_assignment_attains_the_optimum_among_ties() {
    for (seed, semiring) in
        (0..240).zip([Semiring::MaxPlus, Semiring::MinPlus, Semiring::MaxProduct].into_iter().cycle())
    {
        let rng = &mut rng(seed);
        let open = reference::network(8, 20_000, rng);
        let network = Network::from_labels(open.inputs(), &[], &open.shapes()).unwrap();
        let operands = draw(semiring, &network, 1.0, rng);
        let best = Options::default().semiring(semiring).best_assignment(&letters(&network), &operands).unwrap();
        let factors = factors(&network, &operands, best.indices());
        let attained: f64 = if semiring == Semiring::MaxProduct { factors.product() } else { factors.sum() };
        assert_eq!([best.value(), attained], [by_loops(semiring, &network, &operands).sum(); 2], "{seed}");
    }
}

#[test]
fn a_best_assignment_meets_a_limit_below_its_largest_tensor() {
    let (network, rng) = (generate::lattice(&[5, 5], 6).unwrap(), &mut rng(0));
    let operands: Vec<ArrayD<f64>> = network
        .shapes()
        .iter()
        .map(|shape| ArrayD::from_shape_simple_fn(&shape[..], || rng.random_range(0..50).into()))
        .collect();
    let plan = network.plan().unwrap();
    let [free, limited] = [Settings::default(), Settings::default().memory_limit(300 << 10)]
        .map(|settings| plan.best_assignment(&operands, &settings).unwrap());
    assert!(plan.peak_elements().to_f64() * 8.0 > f64::from(300 << 10));
    assert_eq!([limited.value(), factors(&network, &operands, limited.indices()).sum()], [free.value(); 2]);
}

/// The lowest cost, and the number of ways to it.
struct Counting;

impl CustomSemiring for Counting {
    type Value = (u32, u64);

    fn zero() -> (u32, u64) {
        (u32::MAX, 0)
    }
    fn one() -> (u32, u64) {
        (0, 1)
    }
    fn add(a: (u32, u64), b: (u32, u64)) -> (u32, u64) {
        if a.0 == b.0 { (a.0, a.1 + b.1) } else { a.min(b) }
    }
    fn multiply(a: (u32, u64), b: (u32, u64)) -> (u32, u64) {
        (a.0.saturating_add(b.0), a.1 * b.1)
    }
}

#[test]
fn a_semiring_of_ones_own_counts_the_colourings_of_a_cycle() {
    let edge = ndarray::Array2::from_shape_fn((3, 3), |(a, b)| (u32::from(a == b), 1));
    let found = Options::default()
        .memory_limit(1 << 20)
        .contract_in::<Counting>("ab,bc,cd,de,ef,fg,ga->", &[&edge; 7])
        .unwrap();
    assert_eq!(found[[]], (0, (1 << 7) - 2));
    assert_eq!(
        einloom::contract_in::<Counting>("ab->", &[edge.slice(ndarray::s![..0, ..])]).unwrap()[[]],
        Counting::zero()
    );
}

#[test]
fn log_sum_exp_of_shifts_that_overflow_keeps_its_zero() {
    let operands = [1e308, 1e308, f64::NEG_INFINITY].map(|value| ArrayD::from_elem(vec![40, 40], value));
    let options = Options::default().semiring(Semiring::LogSumExp);
    for equation in ["ij,jk,kl->il", "ij,jk,ki->"] {
        assert!(options.contract(equation, &operands).unwrap().iter().all(|&x| x == f64::NEG_INFINITY), "{equation}");
    }
}

#[test]
fn a_coefficient_must_be_one_of_the_semirings_numbers() {
    let run = |semiring: Semiring, coefficient: f64| {
        let builder = Expression::builder(&[[2]]).result([Term::new("i->", &[0]).times(coefficient)]);
        let mut expression = builder.compile_with(&Settings::default().semiring(semiring))?;
        expression.run(&[array![0.0, 1.0]]).map(|results| results[0].sum())
    };
    let strangers = [
        (Semiring::MaxPlus, f64::NAN),
        (Semiring::MinPlus, f64::NAN),
        (Semiring::LogSumExp, f64::NAN),
        (Semiring::MaxProduct, -1.0),
        (Semiring::Boolean, 2.0),
    ];
    for (semiring, coefficient) in strangers {
        assert!(run(semiring, coefficient).unwrap_err().to_string().starts_with("invalid coefficient"), "{semiring}");
    }
    assert_eq!([run(Semiring::MaxPlus, -3.0), run(Semiring::MaxProduct, 3.0)], [Ok(-2.0), Ok(3.0)]);
    // The empty sum times anything is the empty sum.
    let builder = Expression::builder(&[[2]]).result([Term::new("i->i", &[0]).times(f64::INFINITY)]);
    for semiring in [Semiring::MaxPlus, Semiring::LogSumExp] {
        let mut expression = builder.compile_with(&Settings::default().semiring(semiring)).unwrap();
        let found = expression.run(&[array![f64::NEG_INFINITY, 1.0]]).unwrap();
        assert_eq!(found[0], array![f64::NEG_INFINITY, f64::INFINITY].into_dyn(), "{semiring}");
    }
}
