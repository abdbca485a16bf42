//! The gradients under log-sum-exp. That by an element is the share of the sum that its terms have.
//!
//! It is the element's power, times the usual gradient by that, over the sum. Where powers would lose a number, the same
//! is done in logarithms, on the semiring's own kernels.

use super::asked::{Asked, array_of, numbers_mut, numbers_of};
use crate::array::{Array, Operands, View, Visit, views};
use crate::exec::{Monitoring, Scaled, ShiftedTerm, admit, powers_of};
use crate::front::cache::Cache;
use crate::front::choices::Choices;
use crate::front::order::Order;
use crate::front::planned::{Call, NewResults};
use crate::front::request::{Exponents, Wanted};
use crate::kernel::{ElementType, Float, Unbounded};
use crate::runtime::Run;
use crate::{Result, Semiring};

/// The numbers that are held for each element of the value: itself, its factor, and that as a cotangent.
const HELD_FOR_VALUE: f64 = 3.0;

/// What a run on the call's network gives.
#[derive(Clone, Copy)]
enum Part<'a> {
    Value,
    /// The value too if there is no cotangent, which stands for a one.
    Gradients(Option<&'a Array>),
}

/// Runs the call's network on other operands. Powers are run with their exponents stripped, or given up.
fn run(asked: &Asked, choices: &Choices, operands: &dyn Operands, part: Part) -> Result<NewResults> {
    let mut call: Call =
        asked.call.instead(asked.network.clone(), Choices { order: Order::RowMajor, ..choices.clone() });
    let are_powers = choices.settings.semiring == Semiring::SumProduct;
    call.request.element = operands.view(0).element();
    call.request.exponents = if are_powers { Exponents::StrippedOrGivenUp } else { Exponents::Kept };
    call.request.gradients = None;
    if let Part::Gradients(cotangent) = part {
        let wanted = Wanted { is_on_support: true, ..Wanted::new(asked.wrt, cotangent.is_none()) };
        (call.request.gradients, call.cotangent) = (Some(Box::new(wanted)), cotangent.map(Array::view));
    }
    Cache::with(|cache| Monitoring::with_current(|monitor| call.run(cache, Run::new(operands), monitor)))
}

/// Replaces each number of a row-major gradient by a function of it and of its operand's element.
fn combine(gradient: &mut Array, operand: View, new: impl Fn(f64, f64) -> f64) -> Result<()> {
    let (mut numbers, mut done) = (numbers_mut(gradient), 0);
    Ok(operand.each_piece(Visit::RowMajor, &mut |piece| {
        piece.reals().into_iter().for_each(|elements| numbers.part(done, piece.len()).combine(elements, &new));
        done += piece.len();
    })?)
}

/// On the usual kernels. `None` if that would lose a number.
fn by_powers(asked: &Asked, operands: &[View]) -> Result<Option<(Array, Vec<Array>)>> {
    let (term, element) = ([ShiftedTerm::of(&asked.network)], operands[0].element());
    let choices = &asked.call.request.choices.in_semiring(Semiring::SumProduct);
    let Some(powers) = powers_of(&term, operands, choices.settings.context(element)?.threads)? else { return Ok(None) };
    let is_single = asked.cotangent.len() == 1;
    let first = if is_single { Part::Gradients(None) } else { Part::Value };
    let Some(mut gradients) = run(asked, choices, &powers, first)? else { return Ok(None) };
    let value = gradients.remove(0);
    // Each element's cotangent over its sum.
    let sums = numbers_of(value.mantissa.view())?;
    let factors = asked.cotangent.iter().zip(&sums).map(|(weight, &sum)| if sum == 0.0 { 0.0 } else { weight / sum });
    let (least, most) = match element.float() {
        Some(Float::F32) => (f32::MIN_POSITIVE.into(), f32::MAX.into()),
        _ => (f64::MIN_POSITIVE, f64::MAX),
    };
    if factors.clone().any(|factor| factor != 0.0 && !(least..=most).contains(&factor.abs())) {
        return Ok(None);
    }
    let factor = if is_single { factors.clone().sum() } else { 1.0 };
    if !is_single {
        let cotangent = array_of(element, value.mantissa.view().shape(), factors)?;
        let Some(found) = run(asked, choices, &powers, Part::Gradients(Some(&cotangent)))? else { return Ok(None) };
        gradients = found;
    }

    let share = |(Scaled { mut mantissa, exponent }, &operand): (Scaled, &usize)| {
        let (factor, powers) = (Unbounded::new(factor, exponent - value.exponent), powers.view(operand));
        // Both numbers are at most 1, so with the factor first no product underflows before the last does.
        match factor.over_two_to(0) {
            factor if factor.is_finite() => combine(&mut mantissa, powers, |own, power| own * factor * power)?,
            _ => combine(&mut mantissa, powers, |own, power| {
                (Unbounded::new(own, 0) * factor * Unbounded::new(power, 0)).over_two_to(0)
            })?,
        }
        asked.narrowed(mantissa)
    };
    let gradients = gradients.into_iter().zip(asked.wrt).map(share).collect::<Result<_>>()?;
    Ok(Some((asked.narrowed(term[0].shift_back(&powers, value)?)?, gradients)))
}

/// On the semiring's own kernels, which have no negative numbers: so once for each sign that the cotangent has.
fn by_logarithms(asked: &Asked, operands: &dyn Operands, choices: &Choices) -> Result<(Array, Vec<Array>)> {
    let run = |part: Part| run(asked, choices, operands, part).map(|found| found.expect("only powers are given up"));
    let value = run(Part::Value)?.remove(0).mantissa;
    let (sums, shape) = (numbers_of(value.view())?, value.view().shape());
    let of_sign = |sign: f64| {
        let weights = asked.cotangent.iter().map(|weight| (sign * weight).max(0.0));
        let logarithm =
            |(weight, sum): (f64, &f64)| if sum.is_finite() { weight.ln() - sum } else { f64::NEG_INFINITY };
        let cotangent = array_of(value.view().element(), shape, weights.clone().zip(&sums).map(logarithm))?;
        // Among huge logarithms, rounding alone could pass what all shares add up to.
        let most: f64 = weights.sum();
        let share = |(Scaled { mut mantissa, .. }, &operand): (Scaled, &usize)| {
            let share = |own, element| sign * Semiring::LogSumExp.multiply::<f64>(own, element).exp().min(most);
            combine(&mut mantissa, operands.view(operand), share).map(|()| mantissa)
        };
        run(Part::Gradients(Some(&cotangent)))?.into_iter().zip(asked.wrt).map(share).collect::<Result<Vec<_>>>()
    };
    let [has_positive, has_negative] = signs(asked);
    let mut gradients = of_sign(if has_negative { -1.0 } else { 1.0 })?;
    if has_positive && has_negative {
        for (sum, more) in gradients.iter_mut().zip(of_sign(1.0)?) {
            sum.elements_mut().add(Semiring::SumProduct, more.elements());
        }
    }
    Ok((asked.narrowed(value)?, gradients.into_iter().map(|own| asked.narrowed(own)).collect::<Result<_>>()?))
}

/// Whether the cotangent has a positive number, and whether a negative one.
fn signs(asked: &Asked) -> [bool; 2] {
    [1.0, -1.0].map(|sign| asked.cotangent.iter().any(|weight| sign * weight > 0.0))
}

pub(super) fn marginals(asked: &Asked) -> Result<(Array, Vec<Array>)> {
    admit(Semiring::LogSumExp, asked.operands)?;
    let (mut operands, choices): (Vec<View>, _) = (views(asked.operands).collect(), &asked.call.request.choices);
    // As in the usual arithmetic, a cotangent that has overflowed shows in the gradients.
    if asked.cotangent.iter().any(|weight| !weight.is_finite()) {
        let value = run(asked, choices, &operands, Part::Value)?.expect("only powers are given up").remove(0).mantissa;
        let unknown = |shape| array_of(asked.element, shape, std::iter::repeat(f64::NAN));
        return Ok((value, asked.shapes().map(unknown).collect::<Result<_>>()?));
    }
    // A limit has no room for the powers, nor for gradients in double precision.
    if choices.settings.memory_limit.is_none() {
        if let Some(found) = by_powers(asked, &operands)? {
            return Ok(found);
        } else if asked.element != ElementType::of::<f64>() && operands.iter().all(|view| !view.reading().is_streamed) {
            operands.iter_mut().for_each(|view| *view = view.in_double_precision());
            if let Some(found) = by_powers(asked, &operands)? {
                return Ok(found);
            }
        }
    }
    let second_sign = if signs(asked) == [true; 2] { asked.bytes() } else { 0.0 };
    let bytes = second_sign + HELD_FOR_VALUE * size_of_val(&asked.cotangent[..]) as f64;
    asked.beside(bytes, |choices| by_logarithms(asked, &operands, &choices))
}
