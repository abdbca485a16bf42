//! Counts the solutions of a Boolean formula, with and without simplifying.
//!
//! The formula says that two numbers of 12 bits have a given sum, so the count is known. A variable is a label, and a
//! gate is a tensor that is 1 where its output is right.

use einloom::Network;
use ndarray::{ArrayD, array};

const BITS: usize = 12;
const SUM: usize = 3000;

/// Over two inputs and the output.
fn gate(function: fn(usize, usize) -> usize) -> ArrayD<i64> {
    ArrayD::from_shape_fn(vec![2; 3], |at| i64::from(function(at[0], at[1]) == at[2]))
}

fn is(bit: usize) -> ArrayD<i64> {
    array![i64::from(bit == 0), i64::from(bit == 1)].into_dyn()
}

fn main() -> einloom::Result<()> {
    let carry = |place: usize| format!("carry{place}");
    let mut clauses = vec![(vec![carry(0)], is(0)), (vec![carry(BITS)], is(SUM >> BITS))];
    for place in 0..BITS {
        let [a, b, odd, both, passed, sum] =
            ["a", "b", "odd", "both", "passed", "sum"].map(|name| format!("{name}{place}"));
        clauses.extend([
            (vec![a.clone(), b.clone(), odd.clone()], gate(|a, b| a ^ b)),
            (vec![a, b, both.clone()], gate(|a, b| a & b)),
            (vec![odd.clone(), carry(place), sum.clone()], gate(|a, b| a ^ b)),
            (vec![odd, carry(place), passed.clone()], gate(|a, b| a & b)),
            (vec![both, passed, carry(place + 1)], gate(|a, b| a | b)),
            (vec![sum], is(SUM >> place & 1)),
        ]);
    }
    let (labels, operands): (Vec<_>, Vec<_>) = clauses.into_iter().unzip();
    let network = Network::from_labels(&labels, &[], &operands.iter().map(ArrayD::shape).collect::<Vec<_>>())?;

    let plain = network.plan()?;
    let count = plain.compile()?.run(&operands)?.sum();
    println!("{count} solutions, by {} multiplications\n", plain.multiplications());

    let simplified = network.simplify(&operands)?;
    let plan = simplified.network().plan()?;
    let again = plan.compile()?.run(simplified.operands())?.sum();
    println!("{again} solutions, by this plan:\n{plan}");
    assert_eq!([count, again], [SUM as i64 + 1; 2]);
    Ok(())
}
