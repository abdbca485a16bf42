//! NaN, infinity, rounding, overflow and repeatability.

use einloom::timing::random_operands;
use einloom::{InstructionSet, Network, Route, Settings, contract};
use ndarray::{Array1, Array2, array};
use rand::RngExt;

use crate::reference::{expected, operands, rng};

fn every_way() -> impl Iterator<Item = Settings> {
    let routes = [Route::Tiles, Route::Lanes, Route::Dots, Route::Scalar];
    InstructionSet::available()
        .flat_map(move |set| routes.map(|route| Settings::default().instruction_set(set).route(route)))
}

#[test]
fn nan_and_infinity_reach_exactly_the_elements_that_they_should() {
    let network = Network::parse("bij,bkj->bik", &[[5, 13, 9], [5, 11, 9]]).unwrap();
    let mut operands = operands::<f64>(&network, &mut rng(0));
    operands[0][[1, 2, 3]] = f64::NAN;
    operands[1][[4, 10, 8]] = f64::INFINITY;
    let product =
        |(b, i, k): (usize, usize, usize)| (0..9).map(|j| operands[0][[b, i, j]] * operands[1][[b, k, j]]).sum::<f64>();
    let wanted = ndarray::Array3::from_shape_fn((5, 13, 11), product);
    for settings in every_way() {
        let found = network.plan().unwrap().compile_with::<f64>(&settings).unwrap().run(&operands).unwrap();
        assert!(found.iter().zip(&wanted).all(|(a, b)| a == b || (a.is_nan() && b.is_nan())), "{settings:?}");
    }
}

#[test]
fn an_output_that_held_nan_is_overwritten_when_beta_is_zero() {
    let network = Network::parse("bij,bkj->bik", &[[5, 13, 9], [5, 11, 9]]).unwrap();
    let operands = operands::<f32>(&network, &mut rng(0));
    let wanted = expected(&network, &operands).mapv(|value| 2.0 * value);
    for (settings, sliced) in every_way().flat_map(|settings| [(settings.clone(), &[][..]), (settings, &[2][..])]) {
        let mut contraction =
            network.plan().unwrap().with_sliced(sliced).unwrap().compile_with::<f32>(&settings).unwrap();
        let mut out = contraction.zeros().unwrap() + f32::NAN;
        contraction.accumulate(2.0, &operands, 0.0, &mut out).unwrap();
        crate::reference::assert_same(&out, &wanted, &settings);
    }
}

/// NumPy's einsum errs by about 1e-3 on the first two sums, and its BLAS by about 1e-6 on the last.
#[test]
fn long_single_precision_sums_stay_accurate() {
    let rng = &mut rng(1);
    let tall = Array2::from_shape_simple_fn((1 << 20, 16), || rng.random::<f32>());
    let wide = tall.mapv(f64::from);
    for (equation, count, tolerance) in
        [("ij->", 1, 2e-7), ("ij,ij->", 2, 2e-7), ("ij->j", 1, 1e-5), ("ij,ik->jk", 2, 5e-6)]
    {
        let (found, wanted) =
            (contract(equation, &vec![&tall; count]).unwrap(), contract(equation, &vec![&wide; count]).unwrap());
        let error = found.iter().zip(&wanted).map(|(&a, b)| (f64::from(a) / b - 1.0).abs()).fold(0.0, f64::max);
        assert!(error < tolerance, "{equation}: {error}");
    }
    assert!((contract("ij->", &[&wide]).unwrap().sum() / wide.sum() - 1.0).abs() < 1e-10);
    assert_eq!(contract("i->", &[Array1::from_elem(1 << 16, f32::MAX)]).unwrap().sum(), f32::INFINITY);
}

#[test]
fn integers_wrap() {
    assert_eq!(contract("i,i", &[array![100i8, -128], array![3, -1]]).unwrap().sum(), (300 + 128) as i8);
    let mut contraction =
        Network::parse("i,i", &[[2], [2]]).unwrap().plan().unwrap().with_sliced(&[0]).unwrap().compile().unwrap();
    let mut out = ndarray::arr0(u64::MAX);
    contraction.accumulate(u64::MAX, &[array![1, 2], array![3, 4]], 2, &mut out).unwrap();
    assert_eq!(out.sum(), -13i64 as u64);
}

#[test]
fn the_same_settings_give_the_same_bits() {
    let network = Network::parse("ab,bc,cd,ad->", &[[90, 700], [700, 110], [110, 130], [90, 130]]).unwrap();
    let operands = random_operands::<f32>(&network, 2).unwrap();
    let run = || {
        network.plan().unwrap().compile_with::<f32>(&Settings::default().threads(3)).unwrap().run(&operands).unwrap()
    };
    let first = run();
    assert!((0..30).all(|_| run() == first));
}
