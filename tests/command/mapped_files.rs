//! `.npy` files that are large enough to be mapped.

use crate::workspace::{Workspace, doubles, npy, npy_with_header};

const ROWS: usize = 1100;
const COLUMNS: usize = 1000;

fn number(row: usize, column: usize) -> i8 {
    if row % 3 == 1 { 0 } else { ((row * 7 + column * 3) % 11) as i8 - 5 }
}

/// With the numbers at a multiple of 64 bytes, as NumPy writes them, or one byte further.
fn matrix(descr: &str, fortran: bool, is_aligned: bool, bytes: fn(i8) -> Vec<u8>) -> Vec<u8> {
    let order = if fortran { "True" } else { "False" };
    let header = format!("{{'descr': '{descr}', 'fortran_order': {order}, 'shape': ({ROWS}, {COLUMNS})}}");
    let at = |at| if fortran { number(at % ROWS, at / ROWS) } else { number(at / COLUMNS, at % COLUMNS) };
    let width = 117 + usize::from(!is_aligned);
    npy_with_header(&format!("{header:width$}"), &(0..ROWS * COLUMNS).map(at).flat_map(bytes).collect::<Vec<_>>())
}

#[test]
fn any_type_order_and_alignment_gives_the_same_sums_under_a_limit() {
    let (space, weights) = (Workspace::new(), Vec::from_iter((0..COLUMNS).map(|at| (at % 9) as f64)));
    space.write("x.npy", doubles(&[COLUMNS], &weights));
    let sum = |row| weights.iter().enumerate().map(|(at, weight)| weight * f64::from(number(row, at))).sum::<f64>();
    let sums: Vec<f64> = (0..ROWS).map(sum).collect();
    for file in [
        matrix("<f8", false, true, |number| f64::from(number).to_le_bytes().into()),
        matrix("<f8", true, false, |number| f64::from(number).to_le_bytes().into()),
        matrix("<f4", true, true, |number| f32::from(number).to_le_bytes().into()),
        matrix(">i2", false, true, |number| i16::from(number).to_be_bytes().into()),
        matrix("|i1", false, true, |number| number.to_le_bytes().into()),
    ] {
        space.write("a.npy", file);
        for options in ["", " --memory-limit 1MiB", " --memory-limit 1MiB --simplify"] {
            space.succeed(&format!("run ij,j->i a.npy x.npy -o out.npy{options}"));
            assert_eq!(space.array::<f64>("out.npy").1, sums, "{options}");
        }
        space.succeed("run ij,j->i a.npy x.npy -o out.npy --semiring boolean --memory-limit 1MiB");
        assert_eq!(space.array::<bool>("out.npy").1, Vec::from_iter((0..ROWS).map(|row| row % 3 != 1)));
    }
}

#[test]
fn truth_values_are_counted_and_the_result_may_replace_its_operand() {
    let space = Workspace::new();
    space.write("a.npy", matrix("|b1", false, true, |number| number.to_le_bytes().into()));
    space.succeed("run ij->i a.npy -o a.npy --memory-limit 1MiB");
    let count = |row| (0..COLUMNS).filter(|&column| number(row, column) != 0).count() as i64;
    assert_eq!(space.array::<i64>("a.npy").1, Vec::from_iter((0..ROWS).map(count)));
}

#[test]
fn a_file_that_is_too_short_is_refused() {
    let space = Workspace::new();
    space.write("a.npy", npy("<f8", &[ROWS, COLUMNS], &vec![1; 8 * ROWS * COLUMNS - 1]));
    space.fail("run ij->i a.npy -o out.npy", 1, "a.npy");
    assert!(!space.path("out.npy").exists());
}
