//! `run --semiring` and `run --strip-exponent`.

use crate::workspace::{Workspace, doubles, npy};

#[test]
fn a_semiring_takes_integers_as_floats_and_boolean_gives_bools() {
    let space = Workspace::new();
    space.write("a.npy", npy("|i1", &[2, 2], &[3, 0, 1, 7]));
    space.write("x.npy", doubles(&[2], &[0.0, 0.5]));
    assert_eq!(space.json("run ij,jk->ik a.npy a.npy -o out.npy --semiring min-plus")["dtype"], "<f8");
    assert_eq!(space.array::<f64>("out.npy").1, [1.0, 3.0, 4.0, 1.0]);
    space.succeed("run ij,jk,k->i a.npy a.npy x.npy -o out.npy --semiring min-plus --simplify");
    assert_eq!(space.array::<f64>("out.npy").1, [1.0, 1.5]);
    space.succeed("run ij,j->i a.npy x.npy -o out.npy --semiring boolean");
    assert_eq!(space.array::<bool>("out.npy"), ("|b1".into(), vec![false, true]));
    space.fail("run i-> x.npy -o out.npy --semiring tropical", 2, "max-plus");
    space.fail("run i-> x.npy -o out.npy --semiring max-plus --strip-exponent", 2, "an exponent to strip");
}

#[test]
fn an_overflow_is_warned_of_and_a_stripped_exponent_mends_it() {
    let space = Workspace::new();
    space.write("x.npy", doubles(&[3], &[1e200, 0.0, 2e200]));
    let job = "run i,i,i-> x.npy x.npy x.npy -o out.npy";
    assert!(String::from_utf8_lossy(&space.succeed(job).stderr).contains("--strip-exponent"));
    for options in
        ["", " --simplify", " --max-intermediate 1 --checkpoint saved", " --max-intermediate 1 --checkpoint saved"]
    {
        let exponent = space.json(&format!("{job} --strip-exponent{options}"))["exponent"].as_f64().unwrap();
        assert!((space.array::<f64>("out.npy").1[0].log10() + exponent - 600.0 - 9f64.log10()).abs() < 1e-10);
    }
}

#[test]
fn integers_that_a_semiring_may_round_are_warned_of() {
    let space = Workspace::new();
    for (largest, is_warned) in [(1i64 << 52, true), (1 << 51, false)] {
        space.write("x.npy", npy("<i8", &[2], &[1, largest + 1].map(i64::to_le_bytes).concat()));
        let output = space.succeed("run i,i-> x.npy x.npy -o out.npy --semiring max-plus");
        assert_eq!(String::from_utf8_lossy(&output.stderr).contains("may round"), is_warned);
    }
}
