//! Operands that are stored in other types than the result, and narrow types that run on wider kernels.

use std::any::type_name;
use std::fmt::Debug;

use einloom::{ArrayLike, Cancel, Checkpoint, Element, Error, Monitor, Network, Options, Settings, Truth, cast};
use ndarray::{Array1, Array2, ArrayD, array};
use num_complex::{Complex32, Complex64};
use rand::RngExt;
use rand::seq::IndexedRandom;

use crate::gradients::{by_loops, letters, sliced_at_random};
use crate::reference::{self, Rng, expected, rng};

/// A type that stands for whole numbers: as their low bits, as the nearest float, or as whether they are other than zero.
trait Whole: Copy + Debug + PartialEq + Send + Sync + 'static {
    fn of(number: i64) -> Self;
}

macro_rules! wholes {
    ($($($type:ty),*: $of:expr;)*) => {$($(
        impl Whole for $type {
            fn of(number: i64) -> Self {
                $of(number)
            }
        }
    )*)*};
}
wholes! {
    i8, u8, i16, u16, i32, u32, i64, u64, f32, f64: |number| number as Self;
    bool: |number| number != 0;
    Truth: |number| Self::from(number != 0);
    Complex32, Complex64: |number| Self::new(number as _, 0.0);
}
#[cfg(feature = "half")]
wholes! { half::f16, half::bf16: |number| Self::from_f64(number as f64); }

/// An operand, and the numbers that it stands for.
type Drawn<T> = (Box<dyn ArrayLike<T>>, ArrayD<f64>);
type Draw<T> = fn(&[usize], &mut Rng) -> Option<Drawn<T>>;

/// `None` if the cast is refused.
fn draw<T: Element + Whole, S: Whole>(shape: &[usize], rng: &mut Rng) -> Option<Drawn<T>> {
    let is_truth = S::of(1) == S::of(2) || T::of(1) == T::of(2);
    let is_signed = !type_name::<S>().starts_with('u');
    let numbers = reference::strided::<f64>(shape, false, rng).mapv_into(|number| match (is_truth, is_signed) {
        (true, _) => f64::from(number == 2.0),
        (false, true) => number,
        (false, false) => number.abs(),
    });
    Some((Box::new(cast::<T, S>(numbers.map(|&number| S::of(number as i64))).ok()?), numbers))
}

fn draws<T: Element + Whole>() -> Vec<Draw<T>> {
    macro_rules! each {
        ($($type:ty),*) => { vec![$(draw::<T, $type> as Draw<T>),*] };
    }
    let all = each!(bool, Truth, i8, u8, i16, u16, i32, u32, i64, u64, f32, f64, Complex32, Complex64);
    #[cfg(feature = "half")]
    let all = [all, each!(half::f16, half::bf16)].concat();
    all.into_iter().filter(|draw| draw(&[], &mut rng(0)).is_some()).collect()
}

fn agrees_with_loops<T: Element + Whole>() {
    let draws = draws::<T>();
    for seed in 0..60 {
        let rng = &mut rng(seed);
        let network = reference::network(3, 60_000, rng);
        let (drawn, numbers): (Vec<_>, Vec<_>) =
            network.shapes().iter().map(|shape| draws.choose(rng).unwrap()(shape, rng).unwrap()).unzip();
        let operands: Vec<&dyn ArrayLike<T>> = drawn.iter().map(|operand| &**operand).collect();
        let (case, narrow) = ((type_name::<T>(), seed, &network), |sum: Complex64| T::of(sum.re as i64));
        let value = expected(&network, &numbers).mapv(narrow);
        for _ in 0..2 {
            assert_eq!(Options::default().contract(&letters(&network), &operands).unwrap(), value, "{case:?}");
        }

        let plan =
            if seed % 2 == 1 { sliced_at_random(&network.plan().unwrap(), rng) } else { network.plan().unwrap() };
        let settings = Settings::default().threads(1 + seed as usize % 3);
        let settings = if seed % 4 < 2 { settings.memory_limit(1 << 20) } else { settings };
        assert_eq!(plan.compile_with(&settings).unwrap().run(&operands).unwrap(), value, "{case:?}");

        let (cotangent, weights) = draws.choose(rng).unwrap()(&network.output_shape(), rng).unwrap();
        let found = plan.compile_gradients(&[0], &settings).unwrap().run(&operands, &[&*cotangent]).unwrap();
        assert_eq!(found.values[0], value, "{case:?}");
        assert_eq!(found.gradients[0], by_loops(&network, &numbers, &[], &weights, 0).mapv(narrow), "{case:?}");
    }
}

#[test]
fn floats_are_read_from_any_type() {
    agrees_with_loops::<f32>();
    agrees_with_loops::<f64>();
    agrees_with_loops::<Complex32>();
    agrees_with_loops::<Complex64>();
}

#[test]
fn integers_wrap_and_truth_values_are_an_or_of_ands() {
    agrees_with_loops::<Truth>();
    agrees_with_loops::<i8>();
    agrees_with_loops::<u16>();
    agrees_with_loops::<i32>();
    agrees_with_loops::<u64>();
}

#[test]
#[cfg(feature = "half")]
fn short_floats_are_rounded_once() {
    agrees_with_loops::<half::f16>();
    agrees_with_loops::<half::bf16>();
}

#[test]
fn a_cast_keeps_the_extremes_or_is_refused() {
    fn read<T: Element, S: Copy + Send + Sync + 'static>(numbers: &[S]) -> Vec<T> {
        // Long enough for whole registers and a rest.
        let array = Array1::from_iter(numbers.iter().copied().cycle().take(37 * numbers.len()));
        let found = einloom::contract("i->i", &[cast::<T, S>(&array).unwrap()]).unwrap();
        found.iter().copied().skip(17 * numbers.len()).take(numbers.len()).collect()
    }
    assert_eq!(read::<f64, u64>(&[u64::MAX, 1 << 63]), [2f64.powi(64), 2f64.powi(63)]);
    assert_eq!(read::<f64, u32>(&[u32::MAX]), [4294967295.0]);
    assert_eq!(read::<f32, i64>(&[i64::MIN, (1 << 60) + (1 << 36) + 1]), [-9.223372e18, 1.1529216e18]);
    assert_eq!(read::<i64, u8>(&[255]), [255]);
    assert_eq!(read::<u64, i8>(&[-128]), [u64::MAX - 127]);
    assert_eq!(read::<Truth, f64>(&[-0.0, 5e-324, f64::NAN]), [false, true, true].map(Truth::from));
    assert_eq!(read::<Truth, i64>(&[1 << 40, 0]), [true, false].map(Truth::from));
    assert_eq!(read::<Truth, Complex64>(&[Complex64::I]), [Truth::from(true)]);

    let error = cast::<f32, f64>(array![1.0]).unwrap_err();
    assert_eq!(error.to_string(), "invalid cast: this operand of f64 cannot be read as one of f32");
    assert!(cast::<f64, _>(array![Complex32::I]).is_err() && cast::<i8, i16>(array![1]).is_err());
    assert!(cast::<f64, f32>(cast::<f32, u8>(array![1]).unwrap()).is_err());
}

#[test]
fn large_products_of_truth_values_agree_with_counts() {
    let rng = &mut rng(5);
    for (equation, shapes) in [
        ("ij,jk->ik", [&[523, 301][..], &[301, 1037]]),
        ("ji,kj->ki", [&[600, 71], &[67, 600]]),
        ("bimj,jbnkm->bnik", [&[3, 41, 5, 19], &[19, 3, 2, 77, 5]]),
    ] {
        // Any byte but 0 is true.
        let bytes = shapes.map(|shape| {
            ArrayD::from_shape_simple_fn(shape, || if rng.random_bool(0.05) { rng.random_range(1..=255u8) } else { 0 })
        });
        let counts = einloom::contract(equation, &bytes.each_ref().map(|bytes| bytes.mapv(f64::from))).unwrap();
        let (operands, value) = (bytes.map(|bytes| bytes.mapv(bytemuck::cast)), counts.mapv(|n| Truth::from(n > 0.0)));
        for settings in [Settings::default().threads(1), Settings::default().threads(3).memory_limit(1 << 20)] {
            let options = Options::default().settings(settings);
            assert_eq!(options.contract::<Truth>(equation, &operands).unwrap(), value, "{equation}");
            for (alpha, beta) in [(true, true), (true, false), (false, true)] {
                let (alpha, beta) = (Truth::from(alpha), Truth::from(beta));
                let old = value.map(|_| Truth::from(rng.random_bool(0.3)));
                let mut out = old.clone();
                options.accumulate(alpha, equation, &operands, beta, &mut out).unwrap();
                assert_eq!(out, value.mapv(|sum| sum * alpha) + old.mapv(|old| old * beta), "{equation}");
            }
        }
    }
}

#[test]
fn a_run_on_cast_operands_resumes_from_a_checkpoint() {
    let rng = &mut rng(3);
    let (bytes, floats) = (Array2::from_shape_simple_fn((90, 700), || rng.random()), reference::array(&[700, 20], rng));
    let plan = Network::parse("ij,jk->ik", &[bytes.shape(), floats.shape()]).unwrap().plan().unwrap();
    let mut contraction = plan.with_blocks(1, 7).unwrap().compile::<f64>().unwrap();
    let operands: [&dyn ArrayLike<f64>; 2] = [&cast::<f64, u8>(&bytes).unwrap(), &cast::<f64, f32>(&floats).unwrap()];

    let (folder, cancel) = (tempfile::tempdir().unwrap(), Cancel::default());
    let monitor = || Monitor::default().checkpoint(Checkpoint::new(folder.path().join("run")));
    let stopping = monitor().cancel(cancel.clone()).progress(|done, _| {
        if done == 3 {
            cancel.cancel()
        }
    });
    assert!(matches!(contraction.run_monitored(&operands, stopping), Err(Error::Cancelled { done: 3, .. })));
    let mut other = bytes.clone();
    other[[0, 0]] ^= 1;
    let changed = contraction.run_monitored(&[&cast::<f64, u8>(&other).unwrap(), operands[1]], monitor());
    assert!(matches!(changed, Err(Error::Checkpoint { .. })), "{changed:?}");
    let value = expected(plan.network(), &[bytes.mapv(f64::from).into_dyn(), floats.mapv(f64::from)]);
    reference::assert_same(&contraction.run_monitored(&operands, monitor()).unwrap(), &value, "resumed");
}
