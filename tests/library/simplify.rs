//! Simplifying, against nested loops.

use einloom::{Error, Network, Options, Order, Settings, contract, contract_labels};
use ndarray::{Array, Array1, Array2, ArrayD, Dimension, IxDyn, array};
use num_complex::{Complex32, Complex64};
use rand::RngExt;
use rand::seq::{IndexedRandom, SliceRandom};

use crate::reference::{self, Number, Rng, expected, rng};

/// Sparse, a permutation on two axes, constant along one, a product, or none of these.
fn structured<T: Number>(shape: &[usize], rng: &mut Rng) -> ArrayD<T> {
    let [dense, other] = [(); 2].map(|()| reference::strided::<T>(shape, false, rng));
    if shape.is_empty() {
        return dense;
    }
    let (kind, [a, b]) = (rng.random_range(0..6), [(); 2].map(|()| rng.random_range(0..shape.len())));
    let mut image: Vec<usize> = (0..shape[a]).map(|value| value % shape[b]).collect();
    image.shuffle(rng);
    let with_zeros = |index: &IxDyn, is_zeroed: &dyn Fn(usize) -> bool| {
        IxDyn(&Vec::from_iter((0..shape.len()).map(|axis| if is_zeroed(axis) { 0 } else { index[axis] })))
    };
    ArrayD::from_shape_fn(shape, |index| match kind {
        0 if rng.random_bool(0.4) => T::zero(),
        1 | 2 if a != b && index[b] != image[index[a]] => T::zero(),
        1 => T::one(),
        3 => dense[with_zeros(&index, &|axis| axis == a)],
        4 => dense[with_zeros(&index, &|axis| axis <= a)] * other[with_zeros(&index, &|axis| axis > a)],
        _ => dense[index],
    })
}

/// More operands, on fewer labels each, than the other tests' networks have.
fn sparse_network(rng: &mut Rng) -> Network {
    let sizes: Vec<usize> = (0..rng.random_range(2..9)).map(|_| *[1, 2, 2, 2, 3, 3, 4].choose(rng).unwrap()).collect();
    let term = |rng: &mut Rng| Vec::from_iter((0..rng.random_range(1..5)).map(|_| rng.random_range(0..sizes.len())));
    let inputs: Vec<Vec<usize>> = (0..rng.random_range(1..7)).map(|_| term(rng)).collect();
    let is_open = |label: &usize| inputs.iter().flatten().any(|other| other == label) && rng.random_bool(0.2);
    let output: Vec<usize> = (0..sizes.len()).rev().filter(is_open).collect();
    let shapes: Vec<Vec<usize>> = inputs.iter().map(|term| term.iter().map(|&label| sizes[label]).collect()).collect();
    Network::from_labels(&inputs, &output, &shapes).unwrap()
}

fn check_random<T: Number>(tolerance: f64) {
    let (mut before, mut after, mut not_zero) = (0, 0, 0);
    for seed in 0..1500 {
        let rng = &mut rng(seed);
        let network = if seed % 5 == 0 { reference::network(4, 3000, rng) } else { sparse_network(rng) };
        let operands: Vec<ArrayD<T>> = network.shapes().iter().map(|shape| structured(shape, rng)).collect();
        let (wanted, simplified) = (expected(&network, &operands), network.simplify(&operands).unwrap());
        let (mut plan, labels) = (simplified.network().plan().unwrap(), simplified.network().sizes().len());
        if labels > 0 && seed % 3 == 0 {
            plan = plan.with_sliced(&[rng.random_range(0..labels)]).unwrap();
        }
        let settings = Settings::default().threads(1 + seed as usize % 3);
        let settings = if seed % 7 == 0 { settings.memory_limit(1 << 20) } else { settings };
        let found = plan.compile_with::<T>(&settings).unwrap().run(simplified.operands()).unwrap();
        let scale = wanted.iter().fold(100.0, |scale, value| value.norm().max(scale));
        assert_eq!(found.shape(), wanted.shape(), "{seed}: {network}");
        let is_near = |(found, wanted): (&T, &Complex64)| (found.wide() - wanted).norm() <= tolerance * scale;
        assert!(found.iter().zip(&wanted).all(is_near), "{seed}: {network}: {found:?} is not {wanted}");
        if wanted.iter().any(|value| value.norm() > 0.0) {
            (before, after, not_zero) = (before + network.sizes().len(), after + labels, not_zero + 1);
        }
    }
    assert!(not_zero > 500 && 2 * after < before, "{not_zero} networks went from {before} labels to {after}");
}

#[test]
fn structured_operands_give_the_same_result_in_every_type() {
    check_random::<f32>(1e-4);
    check_random::<f64>(1e-13);
    check_random::<Complex32>(1e-4);
    check_random::<Complex64>(1e-13);
    check_random::<i32>(0.0);
}

fn simplified(equation: &str, operands: &[ArrayD<f64>]) -> f64 {
    Options::default().simplify(true).contract(equation, operands).unwrap().sum()
}

/// In each case the result is nothing but the small difference from a zero, a diagonal, a constant or a product.
#[test]
fn a_near_miss_is_not_taken_for_structure() {
    let small = 16.0 * f64::EPSILON;
    let cases = [
        (array![[1.0, 2.0], [1e-200, 0.0]], [0.0, 1e200], [1.0, 1.0], 1.0),
        (array![[1.0, 1e-200], [0.0, 2.0]], [1e200, 0.0], [0.0, 1.0], 1.0),
        (array![[1.0, 1.0 + small], [3.0, 3.0]], [1.0, 1.0], [-1.0, 1.0], small),
        (array![[1.0 + small, 2.0], [2.0, 4.0]], [2.0, -1.0], [2.0, -1.0], 4.0 * small),
    ];
    for (matrix, left, right, wanted) in cases {
        let operands =
            [matrix.into_dyn(), Array1::from(left.to_vec()).into_dyn(), Array1::from(right.to_vec()).into_dyn()];
        let found = simplified("ij,i,j", &operands);
        assert!((found / wanted - 1.0).abs() < 0.3, "{found} is not {wanted}");
    }
    let step = array![Complex64::new(1.0, 0.0), Complex64::new(1.0, 1e-30)];
    assert_eq!(Options::default().simplify(true).contract("i->", &[step]).unwrap().sum().im, 1e-30);
}

#[test]
fn a_zero_hides_no_nan_or_infinity() {
    for odd in [f64::NAN, f64::INFINITY] {
        let operands =
            [array![1.0, 0.0].into_dyn(), array![[1.0, 2.0], [odd, 3.0]].into_dyn(), array![1.0, 1.0].into_dyn()];
        assert!(simplified("i,ij,j", &operands).is_nan());
    }
}

#[test]
fn scalars_that_fall_out_do_not_overflow() {
    let rng = &mut rng(1);
    let core = [(); 4].map(|()| Array::from_shape_simple_fn([9; 3], || rng.random::<f64>()).into_dyn());
    let plain = contract("abc,ade,bdf,cef", &core).unwrap().sum();
    for scale in [1e150, 1e-150] {
        let mut operands = vec![array![scale, scale].into_dyn(); 4];
        operands.extend(core.iter().map(|tensor| tensor / scale));
        let found = simplified("w,x,y,z,abc,ade,bdf,cef->", &operands);
        assert!((found / (16.0 * plain) - 1.0).abs() < 1e-12, "{found} at {scale}");
    }
    let singles = [1e30f32, 1e30, 1e-25, 1e-25].map(|value| array![value, 0.0]);
    let found = Options::default().simplify(true).contract("i,j,i,j", &singles).unwrap().sum();
    assert!((found / 1e10 - 1.0).abs() < 1e-6);
}

#[test]
fn narrow_integers_wrap_and_other_types_stay_as_they_are() {
    let operands = [array![[200u8, 0], [0, 255]], array![[7, 7], [9, 9]], array![[3, 6], [5, 10]]];
    let [with, without] =
        [true, false].map(|simplify| Options::default().simplify(simplify).contract("ij,jk,kl->", &operands));
    assert_eq!((with.unwrap().sum(), without.unwrap().sum()), (((200 * 7 + 255 * 9) * 24 % 256) as u8, 104));
    let (wide, network) = ([Array2::<i128>::eye(2), Array2::eye(2)], Network::parse("ij,jk", &[[2, 2]; 2]).unwrap());
    assert_eq!(network.simplify(&wide).unwrap().network(), &network);
    assert!(matches!(network.simplify(&wide[..1]), Err(Error::OperandCount { .. })));
    assert!(matches!(network.simplify(&[Array2::<f64>::eye(2), Array2::eye(3)]), Err(Error::ShapeMismatch { .. })));
}

/// Every pair of 60 labels shares an operand, so no order could contract it.
#[test]
fn contract_simplifies_unasked_and_looks_at_each_call_s_own_numbers() {
    let inputs: Vec<[usize; 2]> = (0..60).flat_map(|a| (0..a).map(move |b| [a, b])).collect();
    let (ones, same) = (Array2::<f64>::ones((2, 2)), Array2::eye(2));
    for linked in [0, 1, 3, 0] {
        let operands: Vec<_> = (0..inputs.len()).map(|at| if at < linked { &same } else { &ones }).collect();
        let count = contract_labels(&inputs, &[], &operands).unwrap().sum();
        assert_eq!(count, 2f64.powi(60 - linked.min(2) as i32));
    }
}

#[test]
fn the_result_keeps_its_layout_and_the_plan_says_what_was_saved() {
    let rng = &mut rng(2);
    let operands = [reference::array::<f64>(&[5, 4], rng).reversed_axes(), Array2::eye(5).reversed_axes().into_dyn()];
    for order in [Order::RowMajor, Order::ColumnMajor, Order::LikeOperands] {
        let options = [true, false].map(|simplify| Options::default().order(order).simplify(simplify));
        let [with, without] = options.clone().map(|options| options.contract("ij,jk->ik", &operands).unwrap());
        assert_eq!((&with, with.strides()), (&without, without.strides()));
        let mut out = ArrayD::zeros(with.raw_dim().slice());
        options[0].contract_into("ij,jk->ik", &operands, &mut out).unwrap();
        assert_eq!(out, operands[0]);
    }
    let simplified = Network::parse("ij,jk->ik", &[[4, 5], [5, 5]]).unwrap().simplify(&operands).unwrap();
    let table = simplified.network().plan().unwrap().to_string();
    assert!(table.contains("from 2 operands to 1") && table.contains("from 100 multiplications"), "{table}");
}
