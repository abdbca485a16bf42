//! Stripped exponents and exact integers.

use einloom::{Cancel, Checkpoint, Error, Expression, Monitor, Network, Options, Settings, Stripped, Term, generate};
use ndarray::{Array2, ArrayD, arr0, array};
use num_complex::{Complex32, Complex64};
use rand::RngExt;

use crate::gradients::{by_loops, letters, sliced_at_random};
use crate::reference::{self, Number, assert_same, expected, rng};

/// `2^power`, by repeated multiplication.
pub fn two_to<T: Number>(power: i32) -> T {
    let two = T::new(2, 0);
    (0..power.abs()).fold(T::one(), |product, _| if power < 0 { product / two } else { product * two })
}

/// The result over `2^power`.
pub fn restored<T: Number>(stripped: &Stripped<T>, power: i32) -> ArrayD<T> {
    let largest = stripped.mantissa.fold(0.0f64, |most, x| most.max(x.wide().re.abs()).max(x.wide().im.abs()));
    assert!((0.5..1.0).contains(&largest) || (largest == 0.0 && stripped.exponent == 0), "{largest}");
    let factor = if largest == 0.0 { T::one() } else { two_to(stripped.exponent as i32 - power) };
    stripped.mantissa.mapv(|x| x * factor)
}

/// Each operand is small whole numbers times a power of two up to `most`, so nothing rounds.
fn is_exact<T: Number>(seed: u64, most: i32) {
    let rng = &mut rng(seed);
    let network = reference::network(7, 4000, rng);
    let (plain, powers): (Vec<ArrayD<T>>, Vec<i32>) = network
        .shapes()
        .iter()
        .map(|shape| {
            (
                reference::strided(shape, false, rng),
                rng.random_range(most / 2..=most) * if seed % 4 < 2 { 1 } else { -1 },
            )
        })
        .unzip();
    let scaled: Vec<ArrayD<T>> = plain
        .iter()
        .zip(&powers)
        .map(|(array, &power)| {
            let factor = two_to::<T>(power);
            array.mapv(|x| x * factor)
        })
        .collect();
    let (plan, power, value) = (network.plan().unwrap(), powers.iter().sum(), expected(&network, &plain));
    let plan = if seed % 2 == 1 { sliced_at_random(&plan, rng) } else { plan };
    let settings = Settings::default().threads(1 + seed as usize % 3);
    assert_same(
        &restored(&plan.compile_with(&settings).unwrap().run_stripped(&scaled).unwrap(), power),
        &value,
        (seed, &network),
    );
    let simplified = Options::default().simplify(true).contract_stripped(&letters(&network), &scaled).unwrap();
    assert!(
        restored(&simplified, power).iter().zip(&value).all(|(found, value)| (found.wide() - value).norm() < 1e-2),
        "{seed}"
    );

    let cotangent = reference::array::<T>(&network.output_shape(), rng);
    let found = plan
        .compile_gradients(&Vec::from_iter(0..plain.len()), &settings)
        .unwrap()
        .run_stripped(&scaled, &[&cotangent])
        .unwrap();
    assert_same(&restored(&found.values[0], power), &value, seed);
    for (by, gradient) in found.gradients.iter().enumerate() {
        assert_same(
            &restored(gradient, power - powers[by]),
            &by_loops(&network, &plain, &[], &cotangent, by),
            (seed, by),
        );
    }
}

#[test]
fn a_stripped_exponent_adds_no_rounding_for_any_float() {
    for seed in 0..80 {
        is_exact::<f64>(seed, 1000);
        is_exact::<f32>(seed + 1000, 120);
        is_exact::<Complex32>(seed + 2000, 30);
        is_exact::<Complex64>(seed + 3000, 400);
    }
}

/// The plan that takes the operands from left to right.
pub fn in_turn(network: &Network) -> einloom::Plan {
    let count = network.inputs().len();
    let path: Vec<[usize; 2]> = (1..count).map(|done| [0, if done == 1 { 1 } else { count - done }]).collect();
    einloom::Plan::from_path(network, &path).unwrap()
}

fn chain_equation(matrices: usize) -> String {
    let name = |at: usize| char::from_u32(0x4e00 + at as u32).unwrap();
    (0..matrices).map(|at| format!("{}{}", name(at), name(at + 1))).collect::<Vec<_>>().join(",")
}

#[test]
fn large_matrices_and_small_scalars_cancel() {
    let operands = [vec![ArrayD::<f32>::ones(vec![2, 2]); 160], vec![arr0(0.5).into_dyn(); 160]].concat();
    for simplify in [false, true] {
        let found = Options::default()
            .simplify(simplify)
            .contract_stripped(&(chain_equation(160) + &",".repeat(160)), &operands)
            .unwrap();
        assert_eq!((found.mantissa, found.exponent), (ArrayD::from_elem(vec![2, 2], 0.5), 0));
    }
}

#[test]
fn small_elements_and_what_cancelling_leaves_are_kept() {
    let log2_of_product = |operands: &[ArrayD<f64>]| {
        let network = Network::parse(&chain_equation(operands.len()), &vec![[2, 2]; operands.len()]).unwrap();
        let found = in_turn(&network).compile().unwrap().run_stripped(operands).unwrap();
        found.mantissa.abs().sum().log2() + found.exponent as f64
    };
    let diagonal = |first: f64, second: f64| Array2::from_diag(&array![first, second]).into_dyn();
    let tiny = 2f64.powi(-600);
    assert_eq!(
        log2_of_product(&[diagonal(1.0, tiny), diagonal(1.0, tiny), diagonal(1.0, tiny), diagonal(0.0, 1.0)]),
        -1800.0
    );
    // Each product is 2^-30 times the last, although every element is near 1.
    let near = array![[1.0, 1.0], [-1.0 + 2f64.powi(-30), -1.0 + 2f64.powi(-30)]].into_dyn();
    assert!((log2_of_product(&vec![near; 101]) - (2.0 - 3000.0)).abs() < 1e-3);
}

#[test]
fn slices_and_terms_of_any_sizes_add_up() {
    let sizes = ArrayD::from_shape_fn(vec![40], |at| 2f64.powi(at[0] as i32 * 37 % 40 * 20) * f64::from(at[0] != 13));
    let plan = Network::parse("i,i,i->", &[[40]; 3]).unwrap().plan().unwrap().with_sliced(&[0]).unwrap();
    let found = plan.compile().unwrap().run_stripped(&[&sizes; 3]).unwrap();
    let largest = (0..40).filter(|&at| at != 13).map(|at| at * 37 % 40 * 60).max().unwrap();
    assert_eq!((found.mantissa.sum(), found.exponent), (0.5, largest + 1));

    let terms = [Term::new(",->", &[0, 0]).times(3.0), Term::new(",,->", &[0, 0, 1]).times(2f64.powi(900))];
    let mut sum =
        Expression::builder(&[[0; 0]; 2]).result(terms).constant(1, &arr0(2f64.powi(-900))).compile().unwrap();
    let found = sum.run_stripped(&[arr0(2f64.powi(1000))]).unwrap().remove(0);
    assert_eq!((found.mantissa.sum(), found.exponent), (0.5, 2003));
    assert_eq!(sum.run(&[arr0(2.0)]).unwrap()[0].sum(), 16.0);
}

#[test]
fn a_stripped_run_keeps_to_a_limit_and_resumes_from_a_checkpoint() {
    let network = generate::lattice(&[4, 4], 9).unwrap();
    let plain = einloom::timing::random_operands::<f32>(&network, 3).unwrap();
    let (operands, plan) =
        (plain.iter().map(|array| array * 2f32.powi(40)).collect::<Vec<_>>(), network.plan().unwrap());
    let mut contraction = plan.compile_with::<f32>(&Settings::default().memory_limit(150 << 10)).unwrap();
    let whole = contraction.run_stripped(&operands).unwrap();
    assert!(contraction.working_memory() <= 150 << 10 && contraction.slices() > 4);
    assert!((restored(&whole, 640).sum() / plan.compile().unwrap().run(&plain).unwrap().sum() - 1.0).abs() < 1e-2);

    let (folder, cancel) = (tempfile::tempdir().unwrap(), Cancel::default());
    let monitor = || Monitor::default().checkpoint(Checkpoint::new(folder.path().join("run")));
    let stopping = monitor().cancel(cancel.clone()).progress(|done, _| {
        if done == 3 {
            cancel.cancel()
        }
    });
    assert!(matches!(contraction.run_stripped_monitored(&operands, stopping), Err(Error::Cancelled { done: 3, .. })));
    assert!(contraction.clone().run_monitored(&operands, monitor()).unwrap_err().to_string().contains("exponent"));
    assert_eq!(contraction.clone().run_stripped_monitored(&operands, monitor()).unwrap(), whole);
}

#[test]
fn only_floats_in_the_usual_arithmetic_have_an_exponent() {
    let error = Options::default().contract_stripped("i->", &[array![1, 2]]).unwrap_err();
    assert_eq!(error.to_string(), "invalid element type: only floats have an exponent to strip");
    let error =
        Options::default().semiring(einloom::Semiring::MaxPlus).contract_stripped("i->", &[array![1.0]]).unwrap_err();
    assert_eq!(error.to_string(), "invalid semiring: max-plus has no exponent to strip");
    let found = Options::default()
        .contract_stripped("i,i->i", &[array![f64::INFINITY, 1e300, f64::NAN], array![1.0, 1e300, 1.0]])
        .unwrap();
    assert!(
        found.mantissa[0].is_infinite()
            && found.mantissa[1].is_finite()
            && found.mantissa[2].is_nan()
            && found.exponent == 1994
    );
}

#[cfg(feature = "exact")]
#[test]
fn exact_integers_agree_with_loops_on_big_ones() {
    use einloom::num_bigint::BigInt;
    use ndarray::IxDyn;

    for seed in 0..150u64 {
        let rng = &mut rng(seed);
        let (network, bits) = (reference::network(7, 1500, rng), [1, 2, 12, 40, 51, 53, 100][seed as usize % 7]);
        let mut draw = || BigInt::from(rng.random::<i128>() >> (127 - bits)).pow(1 + u32::from(seed % 3 == 0));
        let operands: Vec<ArrayD<BigInt>> =
            network.shapes().iter().map(|shape| ArrayD::from_shape_simple_fn(&shape[..], &mut draw)).collect();
        let mut wanted = ArrayD::from_elem(network.output_shape(), BigInt::ZERO);
        for values in ndarray::indices(network.sizes()) {
            let index = |labels: &[usize]| IxDyn(&labels.iter().map(|&label| values[label]).collect::<Vec<_>>());
            wanted[index(network.output())] +=
                operands.iter().zip(network.inputs()).map(|(array, labels)| &array[index(labels)]).product::<BigInt>();
        }
        assert_eq!(
            Options::default().simplify(seed % 2 == 0).contract_exact(&letters(&network), &operands).unwrap(),
            wanted,
            "{seed}"
        );
        let settings = Settings::default().threads(2).memory_limit(1 << 20);
        assert_eq!(
            sliced_at_random(&network.plan().unwrap(), rng).contract_exact(&operands, &settings).unwrap(),
            wanted,
            "{seed}"
        );
    }
    let fibonacci = (0..1000).fold((BigInt::ZERO, BigInt::from(1)), |(a, b), _| (b.clone(), a + b)).0;
    for options in [false, true].map(|simplify| Options::default().simplify(simplify)) {
        assert_eq!(
            options.contract_exact(&chain_equation(1000), &vec![array![[1u8, 1], [1, 0]]; 1000]).unwrap()[[0, 1]],
            fibonacci
        );
    }
}
