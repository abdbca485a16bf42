//! Complex products from three real ones: their error, and the other abilities beside them.

use einloom::timing::random_operands;
use einloom::{Network, Options, Settings, contract};
use ndarray::{Array2, ArrayD, Ix2};
use num_complex::{Complex32, Complex64};
use rand::RngExt;

use crate::reference::rng;

const EQUATION: &str = "ij,jk->ik";
const TERMS: usize = 384;

/// Higham's bounds, with the exact product taken in double precision.
#[test]
fn small_imaginary_parts_lose_digits_but_keep_the_stated_bound() {
    let rng = &mut rng(0);
    let mut draw = || Complex32::new(rng.random_range(0.5..1.0), rng.random_range(0.5e-4..1e-4));
    let operands = [(); 2].map(|_| Array2::from_shape_simple_fn((TERMS, TERMS), &mut draw));
    let [a, b] = operands.each_ref().map(|operand| operand.mapv(|z| Complex64::new(z.re.into(), z.im.into())));
    let (exact, sizes) = (a.dot(&b), a.mapv(|z| z.l1_norm()).dot(&b.mapv(|z| z.l1_norm())));
    let bound = (TERMS + 4) as f64 * f64::from(f32::EPSILON);

    let worst_imaginary = |found: ArrayD<Complex32>| {
        let mut worst: f64 = 0.0;
        for ((found, exact), size) in found.iter().zip(&exact).zip(&sizes) {
            let (real, imaginary) = ((f64::from(found.re) - exact.re).abs(), (f64::from(found.im) - exact.im).abs());
            assert!(real.max(imaginary) <= bound * size);
            worst = worst.max(imaginary / exact.im);
        }
        worst
    };
    let options = Options::default().three_products(true);
    assert!(worst_imaginary(options.contract(EQUATION, &operands).unwrap()) > bound);
    assert!(worst_imaginary(contract(EQUATION, &operands).unwrap()) <= bound);
}

#[test]
fn they_work_with_slices_limits_threads_stripping_and_gradients() {
    let network = Network::parse("sij,sjk->ik", &[[2, 300, TERMS], [2, TERMS, 290]]).unwrap();
    let operands = random_operands::<Complex64>(&network, 0).unwrap();
    let matrix = |operand: usize, slice: usize| operands[operand].slice(ndarray::s![slice, .., ..]);
    let wanted: Array2<Complex64> = matrix(0, 0).dot(&matrix(1, 0)) + matrix(0, 1).dot(&matrix(1, 1));
    let assert_close = |found: &ArrayD<Complex64>, wanted: &Array2<Complex64>| {
        let found = found.view().into_dimensionality::<Ix2>().unwrap();
        let largest = |array: &Array2<Complex64>| array.fold(0.0, |most, z| z.l1_norm().max(most));
        assert!(largest(&(&found - wanted)) < 1e-13 * largest(wanted));
    };
    let plan = network.plan().unwrap();
    for (threads, sliced, limit) in [(1, &[][..], u64::MAX), (2, &[0], u64::MAX), (3, &[], 1 << 20)] {
        let (plan, settings) = (plan.clone().with_sliced(sliced).unwrap(), Settings::default().threads(threads));
        let settings = settings.memory_limit(limit);
        let mut contraction = plan.compile_with::<Complex64>(&settings.clone().three_products(true)).unwrap();
        let found = contraction.run(&operands).unwrap();
        assert_close(&found, &wanted);
        assert!(contraction.working_memory() <= limit);
        assert!(limit < u64::MAX || found != plan.compile_with(&settings).unwrap().run(&operands).unwrap());
    }

    let options = Options::default().three_products(true);
    let huge = Vec::from_iter(operands.iter().map(|operand| operand * 2f64.powi(900)));
    let stripped = options.contract_stripped("sij,sjk->ik", &huge).unwrap();
    assert_close(&(stripped.mantissa * 2f64.powi((stripped.exponent - 1800) as i32)), &wanted);
    let (_, gradients) = options.gradients(EQUATION, &[matrix(0, 0), matrix(1, 0)], &[0], Some(&wanted)).unwrap();
    assert_close(&gradients[0], &wanted.dot(&matrix(1, 0).t()));
}
