//! What a semiring takes, and what it can do.

use crate::array::{Array, Operands, View, views};
use crate::kernel::Reals;
use crate::{Error, Result, Semiring};

/// Refuses an ability unless the arithmetic is the usual one.
pub(crate) fn require_sum_product(semiring: Semiring, ability: &str) -> Result<()> {
    match semiring {
        Semiring::SumProduct => Ok(()),
        _ => Err(Error::parameter("semiring", format!("{semiring} has no {ability}"))),
    }
}

/// Refuses an operand with a number that is not one of the semiring's, since the kernels would pass over it.
pub(crate) fn admit(semiring: Semiring, operands: &dyn Operands) -> Result<()> {
    views(operands).enumerate().try_for_each(|(position, operand)| admit_one(semiring, position, operand))
}

/// What the numbers hold that the semiring does not have, if anything.
fn stranger(semiring: Semiring, numbers: Reals) -> Option<&'static str> {
    match semiring {
        Semiring::MaxProduct => (!numbers.all(|number| number >= 0.0)).then_some("a negative number or NaN"),
        Semiring::Boolean => {
            (!numbers.all(|number| (number == 0.0) | (number == 1.0))).then_some("a number other than 0 and 1")
        }
        _ => (!numbers.all(|number| !number.is_nan())).then_some("NaN"),
    }
}

/// Refuses the operand at a position if it holds a number that the semiring does not take.
pub(super) fn admit_one(semiring: Semiring, position: usize, operand: View) -> Result<()> {
    if semiring == Semiring::SumProduct || operand.element().float().is_none() {
        return Ok(());
    }
    let mut found = None;
    operand.scan(&mut |numbers| found = found.or_else(|| stranger(semiring, numbers)))?;
    let refuse = |found| {
        Error::parameter("operand", format!("operand {position} holds {found}, which {semiring} does not have"))
    };
    found.map(refuse).map_or(Ok(()), Err)
}

/// Refuses a term's coefficient that is not one of the semiring's numbers.
pub(crate) fn admit_coefficient(semiring: Semiring, coefficient: &Array) -> Result<()> {
    let numbers = coefficient.elements().reals().filter(|_| semiring != Semiring::SumProduct);
    let refuse = |found| Error::parameter("coefficient", format!("it is {found}, which {semiring} does not have"));
    numbers.and_then(|numbers| stranger(semiring, numbers)).map(refuse).map_or(Ok(()), Err)
}
