//! Integer operands of any size, as the floats that an exact contraction runs on.

use std::ops::Range;

use num_bigint::BigInt;
use num_traits::{Signed, ToPrimitive};

use crate::array::{Derived, ElementsMut, Halt, Layout, each_element_in};
use crate::kernel::ElementType;
use crate::{ArrayLike, Result};

/// Whole numbers below this power of two are exact in `f64`, with room to reduce them.
pub(super) const WHOLE_BITS: i32 = 52;

/// An integer type: a primitive one, or `num_bigint`'s.
pub trait Integer: Clone + Into<BigInt> + ToPrimitive {}

impl<I: Clone + Into<BigInt> + ToPrimitive> Integer for I {}

/// What stands for each number in a run.
#[derive(Clone, Copy)]
pub(crate) enum Form {
    /// In these two, a number that is not [small](Whole::is_small) becomes zero.
    Itself,
    Absolute,
    /// The number modulo a prime, within half the prime of zero.
    Modulo(i64),
}

/// Overwrites floats with the numbers of a block, in row-major order and in some form.
type Fill<'a> = Box<dyn Fn(&[Range<usize>], Form, &mut [f64]) -> std::result::Result<(), Halt> + 'a>;

pub(crate) struct Whole<'a> {
    layout: Layout,
    fill: Fill<'a>,
    /// Whether every number is exact as a float.
    pub is_small: bool,
    pub has_negative: bool,
    /// The logarithm of a bound on its magnitudes.
    pub bits: f64,
}

fn small(number: &impl ToPrimitive) -> Option<i64> {
    number.to_i64().filter(|number| number.unsigned_abs() >> WHOLE_BITS == 0)
}

/// What is left of a number that has been divided by a prime, within half the prime of zero.
fn centred(rest: i64, prime: i64) -> i64 {
    (rest + prime + prime / 2) % prime - prime / 2
}

impl<'a> Whole<'a> {
    pub fn all<I: Integer + 'a>(operands: &'a [impl ArrayLike<I>]) -> Result<Vec<Self>> {
        operands.iter().map(|operand| Whole::new(operand, |number: &I| number.clone().into())).collect()
    }

    /// `large` is asked only for numbers that are not small.
    pub fn new<N: ToPrimitive + 'a>(operand: &'a impl ArrayLike<N>, large: fn(&N) -> BigInt) -> Result<Self> {
        let layout = operand.raw_parts().layout();
        let stored = layout
            .shape
            .iter()
            .zip(&layout.strides)
            .map(|(&len, &stride)| 0..if stride == 0 { len.min(1) } else { len });
        let (mut most, mut large_bits, mut has_negative) = (1, 0, false);
        each_element_in(operand, &stored.collect::<Vec<_>>(), |number| match small(number) {
            Some(number) => (most, has_negative) = (number.abs().max(most), has_negative | (number < 0)),
            None => {
                let number = large(number);
                (large_bits, has_negative) = (number.bits().max(large_bits), has_negative | number.is_negative());
            }
        })?;
        let fill = move |block: &[Range<usize>], form: Form, floats: &mut [f64]| {
            let mut floats = floats.iter_mut();
            each_element_in(operand, block, |number| {
                let new = match (small(number), form) {
                    (Some(own), Form::Modulo(prime)) if 2 * own.abs() >= prime => centred(own % prime, prime),
                    (None, Form::Modulo(prime)) => centred((large(number) % prime).to_i64().unwrap_or(0), prime),
                    (own, Form::Absolute) => own.unwrap_or(0).abs(),
                    (own, _) => own.unwrap_or(0),
                };
                floats.next().into_iter().for_each(|float| *float = new as f64);
            })
        };
        let bits = (most as f64).log2().max(large_bits as f64);
        Ok(Whole { layout, fill: Box::new(fill), is_small: large_bits == 0, has_negative, bits })
    }

    /// Each operand's floats in some form. They are copies unless memory `is_limited`.
    pub fn floats<'b>(operands: &'b [Whole], form: Form, is_limited: bool) -> Result<Vec<Derived<'b>>> {
        let floats = |operand: &'b Whole| {
            let fill = move |block: &[Range<usize>], new: ElementsMut| {
                (operand.fill)(block, form, new.numbers().unwrap_or_default())
            };
            Ok(Derived::new(&operand.layout, ElementType::of::<f64>(), is_limited, fill)?)
        };
        operands.iter().map(floats).collect()
    }
}
