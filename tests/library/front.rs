//! The one-call functions and the meaning of equations.

use einloom::{Network, Options, Order, contract, contract_labels, einsum, ncon, tensordot};
use ndarray::{Array, ArrayD, Axis, arr0, array};
use rayon::prelude::*;

use crate::reference::{self, assert_same, expected, operands, rng};

#[test]
fn equations_mean_what_they_do_in_numpy() {
    let a = array![[1, 2], [3, 4]].into_dyn();
    let cases = [
        ("ii", arr0(5).into_dyn()),
        ("ii->i", array![1, 4].into_dyn()),
        ("ba", array![[1, 3], [2, 4]].into_dyn()),
        ("aB", array![[1, 3], [2, 4]].into_dyn()),
        (" i ... -> ... ", array![4, 6].into_dyn()),
        ("i...->i", array![3, 7].into_dyn()),
        ("α→->→α", array![[1, 3], [2, 4]].into_dyn()),
    ];
    for (equation, wanted) in cases {
        assert_eq!(contract(equation, &[&a]).unwrap(), wanted, "{equation}");
    }
    let column = array![[10], [100]].into_dyn();
    assert_eq!(contract("ij,jk->ik", &[&column, &a]).unwrap(), array![[40, 60], [400, 600]].into_dyn());
    assert_eq!(
        einsum("...,...", &[&column, &array![1, 2, 3]]).unwrap(),
        array![[10, 20, 30], [100, 200, 300]].into_dyn()
    );
    assert_eq!(contract(",->", &[arr0(6), arr0(7)]).unwrap(), arr0(42).into_dyn());
    let empty = [ArrayD::<f64>::zeros(vec![2, 0]), ArrayD::zeros(vec![0, 3])];
    assert_eq!(contract("ij,jk->ik", &empty).unwrap(), ArrayD::<f64>::zeros(vec![2, 3]));
    assert_eq!(contract("ij,jk->jk", &empty).unwrap().shape(), [0, 3]);
}

#[test]
fn there_is_no_ceiling_of_64_operands_or_axes() {
    let letters: Vec<char> = ('一'..).take(101).collect();
    let terms: Vec<String> = letters.windows(2).map(String::from_iter).collect();
    let fibonacci = contract(&terms[..80].join(","), &vec![array![[1i64, 1], [1, 0]]; 80]).unwrap();
    assert_eq!(fibonacci[[0, 1]], 23_416_728_348_467_685);
    let tall = Array::from_shape_vec([vec![1; 100], vec![3]].concat(), vec![1.0, 2.0, 4.0]).unwrap();
    assert_eq!(contract(&format!("{}->", String::from_iter(&letters)), &[tall]).unwrap().sum(), 7.0);
}

fn to_old(array: &ArrayD<f64>) -> ndarray15::ArrayD<f64> {
    ndarray15::ArrayD::from_shape_vec(array.shape(), array.iter().copied().collect()).unwrap()
}

#[test]
fn einsum_and_tensordot_agree_with_ndarray_einsum_beta() {
    let cases: [(&str, &[&[usize]]); 5] = [
        ("ijkl,i,jmn->klmn", &[&[2, 3, 4, 5], &[2], &[3, 6, 7]]),
        ("bij,bjk->bki", &[&[3, 17, 9], &[3, 9, 21]]),
        ("iij,jk,k->i", &[&[4, 4, 5], &[5, 6], &[6]]),
        ("ab,cb,db", &[&[3, 8], &[4, 8], &[5, 8]]),
        ("ij,kl->lijk", &[&[3, 8], &[4, 9]]),
    ];
    for (equation, shapes) in cases {
        let new = operands::<f64>(&Network::parse(equation, shapes).unwrap(), &mut rng(3));
        let old: Vec<_> = new.iter().map(to_old).collect();
        let old: Vec<&dyn ndarray_einsum_beta::ArrayLike<f64>> = old.iter().map(|array| array as _).collect();
        let new: Vec<&dyn einloom::ArrayLike<f64>> = new.iter().map(|array| array as _).collect();
        assert_eq!(
            to_old(&einsum(equation, &new).unwrap()),
            ndarray_einsum_beta::einsum(equation, &old).unwrap(),
            "{equation}"
        );
    }
    let [a, b] = [[3, 4, 5], [4, 6, 3]].map(|shape| reference::array::<f64>(&shape, &mut rng(4)));
    let old_axes = [[1, 0], [0, 2]].map(|axes| axes.map(ndarray15::Axis));
    let wanted = ndarray_einsum_beta::tensordot(&to_old(&a), &to_old(&b), &old_axes[0], &old_axes[1]);
    assert_eq!(to_old(&tensordot(&a, &b, &[Axis(1), Axis(0)], &[Axis(0), Axis(2)])), wanted);
}

#[test]
fn label_lists_and_ncon_need_no_string() {
    let (a, b) = (array![[1, 2, 3], [4, 5, 6]], array![[1, 0], [2, 1], [0, 3]]);
    let named = contract_labels(&[["row", "inner"], ["inner", "column"]], &["column", "row"], &[&a, &b]).unwrap();
    assert_eq!(named, a.dot(&b).t().into_dyn());
    assert_eq!(ncon(&[[-1, 7], [7, -2]], &[&a, &b]).unwrap(), a.dot(&b).into_dyn());
}

#[test]
fn the_cache_tells_shapes_strides_and_types_apart() {
    let rng = &mut rng(5);
    for round in 0..120 {
        let shapes = [[3, 2 + round % 20], [2 + round % 20, 3]];
        let network = Network::parse("ij,jk->ik", &shapes).unwrap();
        let doubles = shapes.map(|shape| reference::strided::<f64>(&shape, false, rng));
        assert_same(&contract("ij,jk->ik", &doubles).unwrap(), &expected(&network, &doubles), round);
        let singles = operands::<f32>(&network, rng);
        assert_same(&contract("ij,jk->ik", &singles).unwrap(), &expected(&network, &singles), round);
    }
}

#[test]
fn calls_from_many_threads_and_inside_a_pool_are_right() {
    let network = Network::parse("ij,jk,kl->il", &[[70, 60], [60, 50], [50, 4]]).unwrap();
    let operands = operands::<f64>(&network, &mut rng(6));
    let wanted = expected(&network, &operands);
    let call = |turn: usize| assert_same(&contract("ij,jk,kl->il", &operands).unwrap(), &wanted, turn);
    std::thread::scope(|scope| {
        for threads in 1..=4 {
            let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
            scope.spawn(move || pool.install(|| (0..200).into_par_iter().for_each(call)));
            scope.spawn(move || (0..200).for_each(call));
        }
    });
}

#[test]
fn white_space_is_a_label_only_where_the_ranks_say_so() {
    let a = array![[1, 2], [3, 4]];
    let square = a.dot(&a).into_dyn();
    let generated: Vec<char> = ('\u{c0}'..='\u{3000}').filter(|letter| letter.is_whitespace()).collect();
    assert_eq!(generated.len(), 17);
    for space in generated {
        for equation in ["i_,_k->ik", "_j, jk -> _k", "i_,_k", "...i_,_k", "i\u{a0}_,_k", "i_j,_jk_->_ik", "...j_,jk"] {
            assert_eq!(contract(&equation.replace('_', &space.to_string()), &[&a, &a]).unwrap(), square, "{equation}");
        }
    }
    assert_eq!(
        contract("i\u{1680}\u{202f},\u{1680}k,\u{202f}kl", &[&a, &a, &a]).unwrap(),
        a.dot(&a).dot(&a).into_dyn()
    );
}

#[test]
fn only_strict_ncon_refuses_a_stretched_bond() {
    let (column, wide) = (array![[1], [2]], Array::from_elem((5, 1), 3));
    assert_eq!(ncon(&[[-1, 1], [1, -2]], &[&column, &wide]).unwrap(), array![[15], [30]].into_dyn());
    let error = einloom::ncon_strict(&[[-1, 1], [1, -2]], &[&column, &wide]).unwrap_err();
    assert!(matches!(error, einloom::Error::SizeMismatch { sizes: [1, 5], .. }));
    assert_eq!(
        einloom::ncon_strict(&[[-1, 1], [-2, 1]], &[&column, &column]).unwrap(),
        column.dot(&column.t()).into_dyn()
    );
}

#[test]
fn options_choose_the_result_s_layout_or_write_into_one() {
    for seed in 0..60 {
        let rng = &mut rng(seed);
        let network = reference::network(4, 100_000, rng);
        let letter = |&label: &usize| char::from(b'a' + label as u8);
        let term = |labels: &[usize]| labels.iter().map(letter).collect::<String>();
        let inputs: Vec<String> = network.inputs().iter().map(|labels| term(labels)).collect();
        let equation = format!("{}->{}", inputs.join(","), term(network.output()));
        let operands: Vec<_> =
            network.shapes().iter().map(|shape| reference::strided::<f64>(shape, false, rng)).collect();
        let wanted = expected(&network, &operands);
        for options in [Options::default(), Options::default().memory_limit(200_000)] {
            let [rows, columns, like] = [Order::RowMajor, Order::ColumnMajor, Order::LikeOperands]
                .map(|order| options.clone().order(order).contract(&equation, &operands).unwrap());
            assert!(
                rows.is_standard_layout() && columns.t().is_standard_layout() && like.as_slice_memory_order().is_some()
            );
            let mut out = reference::strided::<f64>(wanted.shape(), false, rng);
            options.contract_into(&equation, &operands, &mut out).unwrap();
            [rows, columns, like, out].iter().for_each(|found| assert_same(found, &wanted, seed));
        }
    }
    let a = Array::from_elem((3, 4), 1);
    let like = Options::default().order(Order::LikeOperands);
    assert_eq!(like.contract("ij,ij->ji", &[&a, &a]).unwrap().strides(), [1, 4]);
    assert!(
        like.contract_into("ij->ji", &[&a], &mut a.clone()).unwrap_err().to_string().contains("the output has shape")
    );
}
