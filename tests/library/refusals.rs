//! What cannot be done is refused before any work. The operands are views that no pass could get through.

use einloom::{Error, Options, generate};
use ndarray::arr0;

#[cfg(target_pointer_width = "64")]
#[test]
fn a_result_that_is_too_large_is_refused_before_the_operands_are_read() {
    use einloom::{Network, Semiring, Settings};

    let data = vec![0.5f64; 1 << 21];
    let operands =
        [crate::interrupts::window(&data, &[1 << 20, 1 << 20]), crate::interrupts::window(&data, &[1 << 20; 2])];
    let plan = Network::parse("ik,kj->ij", &[[1 << 20; 2]; 2]).unwrap().plan().unwrap();
    let in_logarithms = Settings::default().semiring(Semiring::LogSumExp);
    let errors = [
        Options::default().semiring(Semiring::LogSumExp).contract("ik,kj->ij", &operands).err(),
        Options::default().contract_stripped("ik,kj->ij", &operands).err(),
        plan.compile_with(&in_logarithms).and_then(|mut own| own.run(&operands)).err(),
        plan.compile().and_then(|mut own| own.run_stripped(&operands)).err(),
    ];
    for error in errors {
        assert!(matches!(error, Some(Error::ResultTooLarge { .. })), "{error:?}");
    }
}

#[cfg(feature = "exact")]
#[test]
fn an_exact_result_is_refused_by_the_size_of_its_digits() {
    // The result has 25 million numbers of 500 kB each.
    let large = arr0(einloom::num_bigint::BigInt::from(1) << 4_000_000).into_dyn();
    let small = ndarray::Array1::from_iter((0..5000).map(Into::into)).into_dyn();
    let error = einloom::contract_exact("i,j,->ij", &[&small, &small, &large]).unwrap_err();
    assert!(matches!(error, Error::ResultTooLarge { .. }), "{error}");
}

#[test]
fn a_network_far_beyond_reach_is_refused_with_what_to_try() {
    let network = generate::lattice(&[30, 30], 100).unwrap();
    let one = arr0(1.0);
    let operands: Vec<_> = network.shapes().into_iter().map(|shape| one.broadcast(shape).unwrap()).collect();
    for options in [Options::default(), Options::default().memory_limit(1 << 30)] {
        let error = options.simplify(false).contract(&crate::gradients::letters(&network), &operands).unwrap_err();
        assert!(matches!(error, Error::OutOfMemory { .. }), "{error}");
        assert!(error.to_string().contains("far beyond reach") && error.to_string().contains("Try"), "{error}");
    }
    // Its labels together have 2^2000 values, but no step has more than eight.
    assert_eq!(generate::chain(&[2; 2000]).unwrap().check_reach(), Ok(()));
}
