//! The types that the rules compute in under the semirings. Min-plus is max-plus on the negated numbers.

use super::value::Value;
use crate::array::{Elements, ElementsMut};
use crate::kernel::{ElementType, Semiring, Truth, two_to};

/// No sum of logarithms up to this overflows, even in single precision.
const LARGEST_LOGARITHM: f64 = two_to(100);
/// A logarithm is split only into parts of at most so many times its size. Larger ones would cancel, and lose its digits.
const MOST_CANCELLED: f64 = 16.0;

/// A number under max-plus, or if it `IS_SUMMED`, under log-sum-exp.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Logarithm<const IS_SUMMED: bool>(f64);

impl<const IS_SUMMED: bool> Logarithm<IS_SUMMED> {
    /// What its errors are measured by. Under log-sum-exp they are relative errors of the number that it stands for.
    fn scale(self) -> f64 {
        self.0.abs().max(if IS_SUMMED { 1.0 } else { 0.0 })
    }
}

impl<const IS_SUMMED: bool> Value for Logarithm<IS_SUMMED> {
    const ZERO: Self = Logarithm(f64::NEG_INFINITY);
    const ONE: Self = Logarithm(0.0);
    const IS_LOGARITHM: bool = true;

    fn extend(values: &mut Vec<Self>, elements: Elements, _: ElementType) {
        elements.reals().into_iter().for_each(|numbers| numbers.for_each(|number| values.push(Logarithm(number))));
    }
    fn store(values: &[Self], elements: ElementsMut, _: ElementType) {
        elements.reals().into_iter().for_each(|mut numbers| numbers.assign(values.iter().map(|value| value.0)));
    }
    fn count(count: usize) -> Self {
        if IS_SUMMED { Logarithm((count as f64).ln()) } else { Self::ONE }
    }
    fn plus(self, other: Self) -> Self {
        Logarithm(if IS_SUMMED { Semiring::LogSumExp } else { Semiring::MaxPlus }.add(self.0, other.0))
    }
    fn times(self, other: Self) -> Self {
        Logarithm(self.0 + other.0)
    }
    fn is_unit(self) -> bool {
        self != Self::ZERO
    }
    fn over(self, unit: Self) -> Self {
        Logarithm(self.0 - unit.0)
    }
    fn magnitude(self) -> f64 {
        f64::from(self != Self::ZERO)
    }
    fn is_tame(self) -> bool {
        self.0 <= LARGEST_LOGARITHM
    }
    fn rank(self) -> f64 {
        self.0
    }
    fn is_near(self, other: Self, tolerance: f64) -> bool {
        self == other || (self.0 - other.0).abs() <= tolerance * self.scale().min(other.scale())
    }
    fn is_product(self, first: Self, second: Self, tolerance: f64) -> bool {
        self.is_near(first.times(second), tolerance) && first.0.abs() <= MOST_CANCELLED * self.scale()
    }
    fn scaled(self, _: i32) -> Self {
        self
    }
}

/// A number under max-product, or a truth value as 0 or 1.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Weight(f64);

impl Value for Weight {
    const ZERO: Self = Weight(0.0);
    const ONE: Self = Weight(1.0);

    fn extend(values: &mut Vec<Self>, elements: Elements, _: ElementType) {
        elements.reals().into_iter().for_each(|numbers| numbers.for_each(|number| values.push(Weight(number))));
        values.extend(elements.numbers::<Truth>().into_iter().flatten().map(|&truth| Weight(bool::from(truth).into())));
    }
    fn store(values: &[Self], elements: ElementsMut, element: ElementType) {
        if element.float().is_some() {
            return elements.reals().into_iter().for_each(|mut own| own.assign(values.iter().map(|value| value.0)));
        }
        let truths = elements.numbers::<Truth>().into_iter().flatten();
        truths.zip(values).for_each(|(truth, &value)| *truth = (value != Self::ZERO).into());
    }
    fn count(_: usize) -> Self {
        Self::ONE
    }
    fn plus(self, other: Self) -> Self {
        Weight(self.0.max(other.0))
    }
    fn times(self, other: Self) -> Self {
        Weight(self.0 * other.0)
    }
    fn is_unit(self) -> bool {
        self.0.is_unit()
    }
    fn over(self, unit: Self) -> Self {
        Weight(self.0 / unit.0)
    }
    fn magnitude(self) -> f64 {
        self.0.magnitude()
    }
    fn is_near(self, other: Self, tolerance: f64) -> bool {
        self.0.is_near(other.0, tolerance)
    }
    fn scaled(self, power: i32) -> Self {
        Weight(self.0.scaled(power))
    }
}
