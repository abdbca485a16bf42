//! Bad input gets an error that names its cause.

use einloom::{Error, Network, Plan, Settings, contract, try_tensordot};
use ndarray::{Array2, ArrayD, Axis, arr0};

#[test]
fn a_bad_equation_is_named_with_its_place() {
    let cases: [(&str, &[&[usize]], &str); 11] = [
        (
            "ij,jk->ik",
            &[&[2, 3], &[4, 5]],
            "label 'j' has size 3 in operand 0 (axis 1) but size 4 in operand 1 (axis 0)",
        ),
        ("ii", &[&[1, 3]], "label 'i' has size 1 in operand 0 (axis 0) but size 3 in operand 0 (axis 1)"),
        ("ij,jk", &[&[2, 3]], "expected 2 operand(s) but got 1"),
        ("ijk", &[&[2, 3]], "operand 0 has 2 axes but 3 labels"),
        ("ij->z", &[&[2, 3]], "label 'z' is in the output but on no operand"),
        ("ij->ii", &[&[2, 3]], "label 'i' is in the output twice"),
        ("é..j", &[&[2, 3]], "position 1"),
        ("ij-", &[&[2, 3]], "position 2"),
        ("ij->i,j", &[&[2, 3]], "position 5"),
        ("...i...", &[&[2, 3]], "second ellipsis"),
        ("i->i->i", &[&[2]], "second '->'"),
    ];
    for (equation, shapes, wanted) in cases {
        let message = Network::parse(equation, shapes).unwrap_err().to_string();
        assert!(message.contains(wanted), "{equation}: {message}");
    }
    assert!(Network::from_ncon(&[[1, -1]], &[[2, 2]]).unwrap_err().to_string().contains("label '1' is positive"));
    let a = Array2::<f64>::zeros((2, 3));
    assert!(try_tensordot(&a, &a, &[Axis(2)], &[Axis(0)]).unwrap_err().to_string().contains("no axis 2"));
    assert!(matches!(try_tensordot(&a, &a, &[Axis(1)], &[Axis(0)]), Err(Error::SizeMismatch { .. })));
}

#[test]
fn a_bad_path_is_named_with_its_step() {
    let network = einloom::generate::chain(&[2, 3, 4, 5]).unwrap();
    let cases: [(&[&[usize]], &str); 5] = [
        (&[&[0, 3]], "step 0: position 3"),
        (&[&[0, 1], &[1, 1]], "step 1: position 1 is named twice"),
        (&[&[0, 1]], "2 tensors left"),
        (&[&[]], "no position"),
        (&[&[0, 1], &[0, 1], &[0, usize::MAX]], "step 2"),
    ];
    for (path, wanted) in cases {
        let message = Plan::from_path(&network, path).unwrap_err().to_string();
        assert!(message.contains(wanted), "{message}");
    }
    assert!(Plan::from_pairs(&network, &[[0, 1], [0, 2]]).is_err());
}

#[test]
fn arrays_of_the_wrong_shape_are_refused_and_the_output_is_kept() {
    let mut contraction =
        Network::parse("ij,jk->ik", &[[2, 3], [3, 4]]).unwrap().plan().unwrap().compile::<f64>().unwrap();
    let [a, b, mut out] = [(2, 3), (3, 4), (4, 2)].map(|shape| Array2::from_elem(shape, 7.0));
    assert_eq!(
        contraction.run(&[&a, &a]).unwrap_err().to_string(),
        "operand 1 has shape [2, 3] but the plan is for shape [3, 4]"
    );
    assert!(matches!(contraction.run(&[&a]), Err(Error::OperandCount { .. })));
    assert!(
        contraction.run_into(&[&a, &b], &mut out).unwrap_err().to_string().starts_with("the output has shape [4, 2]")
    );
    assert!(out.iter().all(|&value| value == 7.0));
    assert!(contraction.plan().compile_with::<f64>(&Settings::default().threads(0)).is_err());
    assert!(contraction.conjugate(&[2]).is_err());
}

#[test]
fn what_is_too_large_is_an_error_and_no_abort() {
    let one = arr0(1.0);
    let immense = 1 << (usize::BITS * 5 / 8);
    for len in [100_000, immense] {
        let long = one.broadcast(len).unwrap();
        assert!(matches!(contract("i,j,k->ijk", &[long; 3]), Err(Error::ResultTooLarge { .. })));
    }
    let (long, empty) = (one.broadcast(vec![immense]).unwrap(), ArrayD::zeros(vec![0]));
    assert!(contract("i,j,k->ijk", &[long.view(), long.view(), empty.view()]).is_err());
    let plan =
        einloom::generate::lattice(&[12, 12], 10).unwrap().optimize(&einloom::search::Greedy::default()).unwrap();
    assert!(plan.compile::<f64>().unwrap_err().to_string().contains("--memory-limit"));
    assert!(matches!(einloom::generate::lattice(&[immense, immense], 2), Err(Error::TooMany { .. })));
}

/// CI runs this on a 32-bit target, where each of these passes the range of an offset.
#[test]
fn no_size_wraps_around() {
    let one = arr0(1u8);
    let long = one.broadcast(1 << (usize::BITS / 2)).unwrap();
    assert!(matches!(contract("i,j->ij", &[long; 2]), Err(Error::ResultTooLarge { .. })));
    let side = 1 << (usize::BITS / 2 - 1);
    assert!(matches!(contract("i,j->ij", &[arr0(1.0).broadcast(side).unwrap(); 2]), Err(Error::ResultTooLarge { .. })));
    let network = Network::parse("i,j,i,j->", &[long.shape(); 4]).unwrap();
    // With 32 bits the work is short enough to be sliced unasked.
    match Plan::from_path(&network, &[[0, 1], [0, 2], [0, 1]]).unwrap().compile::<u8>() {
        Ok(contraction) => assert!(usize::BITS == 32 && contraction.slices() > 1),
        Err(error) => assert!(matches!(error, Error::OutOfMemory { .. }), "{error}"),
    }
}

/// Found by fuzzing: the labels are small and the operand is empty, but no array can have its shape.
#[test]
fn an_empty_operand_with_an_immense_diagonal_is_an_error() {
    let network = Network::parse(&format!("j{}", "i".repeat(36)), &[[&[0][..], &[8; 36]].concat()]).unwrap();
    assert_eq!(network.plan().unwrap().compile::<f32>().unwrap().slices(), 0);
    assert!(einloom::timing::random_operands::<f32>(&network, 0).unwrap_err().to_string().contains("cannot allocate"));
}
