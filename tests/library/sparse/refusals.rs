//! Broken operands, results that cannot fit, and abilities that sparse operands lack.

use einloom::{Checkpoint, Error, Monitor, Network, Options, Order, Semiring, SparseLike, SparseView, contract_sparse};
use ndarray::{Array1, Array2, array, aview1};

use super::{Stored, graph};
use crate::reference::rng;

#[test]
fn a_broken_structure_is_named_whichever_step_would_read_it() {
    let values = || aview1(&[1.0, 2.0, 3.0]);
    let broken = [
        (SparseView::csr([2, 2], &[0, 3], &[0, 1, 0], values()), "has 2 pointers for an axis of length 2"),
        (SparseView::csr([2, 2], &[0u32; 0], &[0, 1, 0], values()), "has 0 pointers"),
        (SparseView::csr([2, 2], &[1, 2, 3], &[0, 1, 0], values()), "has pointers from 1 to 3"),
        (SparseView::csc([2, 2], &[0, 2, 4], &[0, 1, 0], values()), "from 0 to its 3 entries"),
        (SparseView::csr([2, 2], &[0, 7, 3], &[0, 1, 0], values()), "fall from 7 to 3 at position 2"),
        (SparseView::csr([2, 2], &[0, -1, 3], &[0, 1, 0], values()), "fall from 0 to -1 at position 1"),
        (SparseView::csr([2, 2], &[0, 1, 3], &[0, 1], values()), "has 3 values but 2 indices along axis 1"),
        (
            SparseView::csr([2, 2], &[0, 1, 3], &[0, 2, 0], values()),
            "the index 2 in entry 1, outside its axis 1 of length 2",
        ),
        (SparseView::csc([2, 2], &[0, 1, 3], &[0, 0, -1], values()), "the index -1 in entry 2, outside its axis 0"),
        (SparseView::csr([2, 2], &[0, 1, 3], &[0, 1i64 << 32, 0], values()), "the index 4294967296"),
        (SparseView::coo(&[2, 2], &[&[0, 1, 0]], values()), "has 2 axes but 1 lists of indices"),
        (SparseView::coo(&[2, 2], &[&[0, 1, u64::MAX], &[0, 1, 0]], values()), "the index 18446744073709551615"),
        (SparseView::coo(&[2, 2], &[&[0], &[0]], array![[1.0]]), "has values with 2 axes"),
    ];
    let (good, empty) = (
        SparseView::coo(&[2, 2], &[&[0], &[1]], aview1(&[1.0])),
        SparseView::coo::<u32>(&[2, 2], &[&[], &[]], aview1(&[])),
    );
    let others: [&dyn SparseLike<f64>; 3] = [&good, &empty, &array![[1.0, 2.0], [3.0, 4.0]]];
    for (operand, flaw) in &broken {
        for (other, equation) in others
            .into_iter()
            .flat_map(|other| ["ij,jk->ik", "ij,jk->", "ij,ij->ij", "ij,kk->i"].map(|own| (other, own)))
        {
            let (options, operands) = (Options::default(), [other, operand]);
            let outcomes = [
                options.contract_sparse(equation, &operands).map(drop),
                options.clone().semiring(Semiring::MinPlus).contract_sparse(equation, &operands).map(drop),
                options.plan_sparse(equation, &operands).map(drop),
                options.gradients_sparse(equation, &operands, &[0, 1], None).map(drop),
            ];
            for message in outcomes.map(|outcome| outcome.unwrap_err().to_string()) {
                assert!(message.contains("operand 1 has") && message.contains(flaw), "{equation}: {message}");
            }
        }
    }
}

#[test]
fn one_bad_index_among_many_is_found_on_any_thread() {
    let (side, factor) = (9000, Array2::<f64>::ones((9000, 40)));
    for (entry, compressed) in [(0, None), (40_000, Some(0)), (71_999, None)] {
        let mut entries = graph(side, 8, 1, &mut rng(0));
        entries[entry].0[1] = 1 << 30;
        let matrix = Stored::new(&[side; 2], entries, compressed, true);
        for equation in ["ij,jr->ir", "ij,ir->jr"] {
            let message = contract_sparse(equation, &[&matrix.view(), &factor]).unwrap_err().to_string();
            assert!(message.contains("the index 1073741824"), "{message}");
        }
    }
}

#[test]
fn a_negative_index_is_refused_on_an_axis_longer_than_its_bits() {
    let vector = SparseView::coo(&[usize::MAX], &[&[-2i32]], aview1(&[1.0]));
    assert!(contract_sparse("i->", &[&vector]).unwrap_err().to_string().contains("the index -2"));
}

#[test]
fn what_cannot_fit_is_refused_before_it_is_made() {
    let (len, long) = (200_000, usize::MAX / 2);
    let (indices, ones) = (Vec::from_iter(0..len as u32), Array1::<f64>::ones(len));
    let vector: &dyn SparseLike<f64> = &SparseView::coo(&[long], &[&indices], &ones);
    let dense = Options::default().sparse_output(false).contract_sparse("i->i", &[vector]);
    assert!(matches!(dense, Err(Error::ResultTooLarge { .. })));
    let limited = Options::default().memory_limit(32 << 20).contract_sparse("i,j,k->ijk", &[vector; 3]).unwrap_err();
    assert!(matches!(limited, Error::SparseMemory { limit: Some(_), .. }), "{limited}");
    assert!(limited.to_string().ends_with("more than the memory limit of 33554432 bytes"));
}

#[test]
fn abilities_that_sparse_operands_lack_are_refused_by_name() {
    let matrix = SparseView::coo(&[2, 2], &[&[0, 1], &[1, 1]], aview1(&[1.0, f64::NAN]));
    let (operands, usual): ([&dyn SparseLike<f64>; 2], _) = ([&matrix; 2].map(|own| own as _), Options::default());
    let refusal =
        |options: Options, equation: &str| options.contract_sparse(equation, &operands).unwrap_err().to_string();
    let sliced = Network::parse("ij,jk", &[[2, 2]; 2]).unwrap().plan().unwrap().with_sliced(&[1]).unwrap();
    assert!(refusal(usual.clone().plan(&sliced), "ij,jk").contains("cannot be sliced"));
    assert!(refusal(usual.clone().simplify(true), "ij,jk").contains("cannot be simplified"));
    assert!(refusal(usual.clone().order(Order::ColumnMajor), "ij,jk").contains("row-major"));
    assert!(refusal(usual.clone().sparse_output(true), "ij,ij").contains("without axes"));
    assert!(refusal(usual.clone().semiring(Semiring::MaxPlus), "ij,jk").contains("operand 0 holds NaN"));

    let folder = tempfile::tempdir().unwrap();
    let monitor = Monitor::<f64>::default().checkpoint(Checkpoint::new(folder.path().join("saved")));
    let monitored = monitor.watch(|| contract_sparse("ij,jk", &operands)).unwrap_err();
    assert!(monitored.to_string().contains("neither checkpoints nor ranks"));
    let wide = SparseView::coo(&[1], &[&[0]], aview1(&[1i128]));
    assert!(contract_sparse("i->", &[&wide]).unwrap_err().to_string().contains("up to 64 bits"));

    let gradients = |options: Options, wrt: &[usize], cotangent: Option<&dyn SparseLike<f64>>| {
        options.gradients_sparse("ij,jk", &operands, wrt, cotangent).unwrap_err().to_string()
    };
    assert!(gradients(usual.clone().semiring(Semiring::LogSumExp), &[0], None).contains("no gradients among sparse"));
    assert!(gradients(usual.clone(), &[2], None).contains("no operand 2"));
    assert!(
        gradients(usual.clone(), &[0], Some(&array![1.0])).contains("has shape [1] but the result has shape [2, 2]")
    );
}
