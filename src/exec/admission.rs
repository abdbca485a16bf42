//! What a run is refused for: its arguments, the numbers that a semiring lacks, and what it cannot do.

use crate::array::{Array, Operands, Results, View, views};
use crate::error::marked;
use crate::kernel::Reals;
use crate::{Error, Result, Semiring};

/// What errors call a position in `wrt`.
pub(super) const WRT: &str = "operand for a gradient";

/// Refuses positions for gradients that are not among so many operands, or that repeat.
pub(crate) fn check_wrt(wrt: &[usize], operands: usize) -> Result<()> {
    let mut is_unseen = marked(wrt, operands, WRT)?;
    match wrt.iter().find(|&&operand| !std::mem::take(&mut is_unseen[operand])) {
        Some(operand) => Err(Error::parameter(WRT, format!("operand {operand} is named twice"))),
        None => Ok(()),
    }
}

/// Refuses a cotangent that does not have its value's shape.
pub(crate) fn check_cotangent(found: &[usize], expected: &[usize]) -> Result<()> {
    match found == expected {
        true => Ok(()),
        false => {
            Err(Error::parameter("cotangent", format!("it has shape {found:?} but its value has shape {expected:?}")))
        }
    }
}

/// Refuses the caller's arrays for results unless they have these shapes.
pub(crate) fn check_destinations<'a>(
    results: &mut (dyn Results + '_),
    shapes: impl ExactSizeIterator<Item = &'a [usize]>,
) -> Result<()> {
    if results.count() != shapes.len() {
        let reason = format!("expected {} array(s) but got {}", shapes.len(), results.count());
        return Err(Error::parameter("results", reason));
    }
    for (at, expected) in shapes.enumerate() {
        let result = results.view_mut(at);
        if result.shared().shape() != expected {
            let (expected, found) = (expected.to_vec(), result.shared().shape().to_vec());
            return Err(Error::ShapeMismatch { operand: None, expected, found });
        }
    }
    Ok(())
}

/// Refuses an ability unless the arithmetic is the usual one.
pub(crate) fn require_sum_product(semiring: Semiring, ability: &str) -> Result<()> {
    match semiring {
        Semiring::SumProduct => Ok(()),
        _ => Err(Error::parameter("semiring", format!("{semiring} has no {ability}"))),
    }
}

/// Refuses an operand with a number that is not one of the semiring's, since the kernels would pass over it.
pub(crate) fn admit(semiring: Semiring, operands: &dyn Operands) -> Result<()> {
    admit_as(semiring, operands, &|position| position)
}

/// The same, where an error names the operand at a position by another `number`.
pub(super) fn admit_as(semiring: Semiring, operands: &dyn Operands, number: &dyn Fn(usize) -> usize) -> Result<()> {
    if semiring == Semiring::SumProduct {
        return Ok(());
    }
    match first_stranger(operands, &|numbers| stranger(semiring, numbers))? {
        Some((position, found)) => {
            let reason = format!("operand {} holds {found}, which {semiring} does not have", number(position));
            Err(Error::parameter("operand", reason))
        }
        None => Ok(()),
    }
}

/// Refuses an operand with a number that nothing can be as likely as.
pub(crate) fn admit_weights(operands: &dyn Operands) -> Result<()> {
    let stranger = |numbers: Reals| match numbers.all(|number| (0.0..f64::INFINITY).contains(&number)) {
        true => None,
        false if numbers.are_finite() => Some("a negative weight"),
        false => Some("a weight that is NaN or infinite"),
    };
    match first_stranger(operands, &stranger)? {
        Some((position, found)) => Err(Error::parameter("operand", format!("operand {position} holds {found}"))),
        None => Ok(()),
    }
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

/// The position of the first operand of floats in which `stranger` finds something, and what that is.
fn first_stranger(
    operands: &dyn Operands,
    stranger: &dyn Fn(Reals) -> Option<&'static str>,
) -> Result<Option<(usize, &'static str)>> {
    // A chain's matrix is read once. Knowing every operand again would take an allocation in each run.
    let mut largest: Option<View> = None;
    for (position, operand) in views(operands).enumerate() {
        if operand.element().float().is_none() || largest.is_some_and(|own| own.identity() == operand.identity()) {
            continue;
        }
        largest = largest.filter(|own| own.count() > operand.count()).or(Some(operand));
        let mut found = None;
        operand.scan(&mut |numbers| found = found.or_else(|| stranger(numbers)))?;
        if let Some(found) = found {
            return Ok(Some((position, found)));
        }
    }
    Ok(None)
}

/// Refuses a term's coefficient that is not one of the semiring's numbers.
pub(crate) fn admit_coefficient(semiring: Semiring, coefficient: &Array) -> Result<()> {
    let numbers = coefficient.elements().reals().filter(|_| semiring != Semiring::SumProduct);
    let refuse = |found| Error::parameter("coefficient", format!("it is {found}, which {semiring} does not have"));
    numbers.and_then(|numbers| stranger(semiring, numbers)).map(refuse).map_or(Ok(()), Err)
}
