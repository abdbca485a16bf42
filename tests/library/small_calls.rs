//! Calls that are small enough to be run without a plan, and the cache that keeps them.

use einloom::search::Greedy;
use einloom::{Network, Options, Order, contract};
use ndarray::{ArrayD, ArrayViewD, Axis};
use num_complex::{Complex32, Complex64};
use rand::RngExt;

use crate::reference::{self, Number, assert_same, naive, rng};

/// With a letter for each label.
fn equation(network: &Network) -> String {
    let term = |labels: &[usize]| String::from_iter(labels.iter().map(|&label| char::from(b'a' + label as u8)));
    format!(
        "{}->{}",
        Vec::from_iter(network.inputs().iter().map(|labels| term(labels))).join(","),
        term(network.output())
    )
}

fn check_random<T: Number>() {
    for seed in 0..600 {
        let rng = &mut rng(seed);
        let network = reference::network(6, if seed % 20 == 0 { 300_000 } else { 4000 }, rng);
        let (equation, shapes) = (equation(&network), network.shapes());
        let stored: Vec<ArrayD<T>> = shapes.iter().map(|shape| reference::strided(shape, true, rng)).collect();
        let views: Vec<ArrayViewD<T>> =
            stored.iter().zip(&shapes).map(|(array, shape)| array.broadcast(&shape[..]).unwrap()).collect();
        let wanted = naive(&network, &views, &[]);
        // The third call finds what the second has kept.
        for order in [Order::RowMajor, Order::ColumnMajor, Order::LikeOperands].into_iter().flat_map(|order| [order; 3])
        {
            assert_same(
                &Options::default().order(order).contract(&equation, &views).unwrap(),
                &wanted,
                (seed, &equation),
            );
        }
        let plan = Network::parse(&equation, &shapes).unwrap().optimize(&Greedy::default()).unwrap();
        for options in [Options::default().path(&plan.path()), Options::default().plan(&plan)] {
            (0..3).for_each(|_| assert_same(&options.contract(&equation, &views).unwrap(), &wanted, (seed, &equation)));
        }
        let mut out = reference::strided::<T>(&network.output_shape(), false, rng);
        Options::default().contract_into(&equation, &views, &mut out).unwrap();
        assert_same(&out, &wanted, (seed, &equation));
    }
}

#[test]
fn any_layout_and_type_matches_nested_loops() {
    check_random::<f32>();
    check_random::<f64>();
    check_random::<Complex32>();
    check_random::<Complex64>();
    check_random::<i32>();
}

#[test]
fn the_bits_depend_on_neither_the_cache_nor_the_threads() {
    let rng = &mut rng(1);
    let pools = [1, 2, 5].map(|threads| rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap());
    for equation in ["ij,jk->ik", "ji,jk->ki", "ij,kj->ik", "bij,bjk->bik", "ij,jk,kl->il", "bij,bij->bi"] {
        for _ in 0..8 {
            let sizes = [(); 26].map(|()| rng.random_range(20..70));
            let size = |label: u8| if label == b'b' { 7 } else { sizes[usize::from(label - b'a')] };
            let terms = equation.split_once("->").unwrap().0.split(',');
            let shapes: Vec<Vec<usize>> = terms.map(|term| term.bytes().map(size).collect()).collect();
            let operands: Vec<ArrayD<f64>> =
                shapes.iter().map(|shape| ArrayD::from_shape_simple_fn(&shape[..], || rng.random())).collect();
            let first = contract(equation, &operands).unwrap();
            let planned =
                Network::parse(equation, &shapes).unwrap().plan().unwrap().compile().unwrap().run(&operands).unwrap();
            assert!(first.iter().zip(&planned).all(|(a, b)| (a / b - 1.0).abs() < 1e-13), "{equation} {shapes:?}");
            for pool in pools.iter().chain(&pools).chain(&pools) {
                assert_eq!(pool.install(|| contract(equation, &operands)).unwrap(), first, "{equation} {shapes:?}");
            }
        }
    }
}

#[test]
fn a_parsed_equation_still_checks_each_call_s_shapes() {
    let ones = |shape: &[usize]| ArrayD::<f64>::from_elem(shape, 2.0);
    assert_eq!(contract("ii,ij->j", &[ones(&[3, 3]), ones(&[1, 2])]).unwrap(), ndarray::array![12.0, 12.0].into_dyn());
    for [left, right] in [[&[3, 1][..], &[3, 2]], [&[3, 3], &[4, 2]], [&[3, 3], &[3]], [&[3, 3], &[0, 2]]] {
        assert!(contract("ii,ij->j", &[ones(left), ones(right)]).is_err(), "{left:?} {right:?}");
    }
    assert!(Options::default().contract_into("ii,ij->j", &[ones(&[3, 3]), ones(&[3, 2])], &mut ones(&[3])).is_err());
    assert!(einloom::try_tensordot(&ones(&[3, 1]), &ones(&[3, 2]), &[Axis(1)], &[Axis(0)]).is_err());
    assert_eq!(contract("ii,ij->j", &[ones(&[0, 0]), ones(&[0, 2])]).unwrap(), ArrayD::<f64>::zeros(&[2][..]));
}

#[test]
fn a_small_call_follows_the_path_that_it_is_given() {
    // Only one of the two orders overflows.
    let operands = [1e200f64, 1e200, 1e-200].map(|number| ndarray::array![number, number]);
    for (path, is_finite) in [([[0, 1], [0, 1]], false), ([[1, 2], [0, 1]], true)] {
        let plan = einloom::Plan::from_path(&Network::parse("i,i,i->", &[[2]; 3]).unwrap(), &path).unwrap();
        for options in [Options::default().path(&path), Options::default().plan(&plan)] {
            (0..3)
                .for_each(|_| assert_eq!(options.contract("i,i,i->", &operands).unwrap().sum().is_finite(), is_finite));
            assert!(options.contract("i,i->", &operands[..2]).is_err());
        }
    }
}
