//! The types that the rules compute in under the usual arithmetic, and how far they may trust them.

use std::ops::Range;

use num_complex::Complex64;

use crate::array::{Elements, ElementsMut, Plain};
use crate::kernel::{ElementType, Family, two_to};

/// Numbers count as equal within this many units in the last place.
const ULPS: f64 = 4.0;
/// The powers of two that are kept free at both ends of a type's range, for the scalar that is multiplied in at the end.
const MARGIN: i32 = 4;

/// What the operands' own type can hold.
#[derive(Clone, Copy)]
pub(super) struct Precision {
    /// The relative difference up to which numbers are equal.
    pub tolerance: f64,
    /// The powers of two that a value which is not zero must stay between.
    pub lowest: i32,
    pub highest: i32,
    pub scalars: Scalars,
}

/// What becomes of the scalars that fall out.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Scalars {
    /// They are multiplied into the tensors that are left.
    Spread,
    /// The same, but their power of two is set aside.
    PowerAside,
    /// The numbers are whole and stay exact, and the scalars are set aside one by one.
    WholeAside,
}

impl Precision {
    pub const SINGLE: Precision = Precision {
        tolerance: ULPS * f32::EPSILON as f64,
        lowest: f32::MIN_EXP + MARGIN,
        highest: f32::MAX_EXP - MARGIN,
        scalars: Scalars::Spread,
    };
    pub const DOUBLE: Precision = Precision {
        tolerance: ULPS * f64::EPSILON,
        lowest: f64::MIN_EXP + MARGIN,
        highest: f64::MAX_EXP - MARGIN,
        scalars: Scalars::Spread,
    };

    pub fn with(self, scalars: Scalars) -> Precision {
        match scalars {
            Scalars::WholeAside => {
                Precision { tolerance: 0.0, highest: f64::MANTISSA_DIGITS as i32 - 1, scalars, ..self }
            }
            _ => Precision { scalars, ..self },
        }
    }
}

pub(super) trait Value: Copy + PartialEq + 'static {
    const ZERO: Self;
    const ONE: Self;
    /// Whether its product is a sum, so that powers of two mean nothing to it.
    const IS_LOGARITHM: bool = false;

    /// Appends elements of one of the types that this one stands for.
    fn extend(values: &mut Vec<Self>, elements: Elements, element: ElementType);
    /// Overwrites as many elements of such a type.
    fn store(values: &[Self], elements: ElementsMut, element: ElementType);
    /// `None` unless it is a real float.
    fn as_real(self) -> Option<f64> {
        None
    }
    fn count(count: usize) -> Self;
    fn plus(self, other: Self) -> Self;
    fn times(self, other: Self) -> Self;
    /// Whether [`Value::over`] can divide by it.
    fn is_unit(self) -> bool;
    fn over(self, unit: Self) -> Self;
    /// Within a factor of two of its absolute value, and infinite for NaN. Integers wrap, so theirs is 0 or 1.
    fn magnitude(self) -> f64;
    /// Whether the rules can start from it.
    fn is_tame(self) -> bool {
        self.magnitude().is_finite()
    }
    /// Of several values, that with the highest is the best to divide by.
    fn rank(self) -> f64 {
        self.magnitude()
    }
    fn is_near(self, other: Self, tolerance: f64) -> bool;
    /// Whether the product of two others can stand for it.
    fn is_product(self, first: Self, second: Self, tolerance: f64) -> bool {
        self.is_near(first.times(second), tolerance)
    }
    /// Times `2^power`.
    fn scaled(self, power: i32) -> Self;
}

/// The power of two at or below a magnitude that is not zero.
pub(super) fn exponent(magnitude: f64) -> i32 {
    magnitude.log2().floor() as i32
}

impl Value for f64 {
    const ZERO: f64 = 0.0;
    const ONE: f64 = 1.0;

    fn extend(values: &mut Vec<f64>, elements: Elements, _: ElementType) {
        elements.reals().into_iter().for_each(|numbers| numbers.for_each(|number| values.push(number)));
    }
    fn store(values: &[f64], elements: ElementsMut, _: ElementType) {
        elements.reals().into_iter().for_each(|mut numbers| numbers.assign(values.iter().copied()));
    }
    fn as_real(self) -> Option<f64> {
        Some(self)
    }
    fn count(count: usize) -> f64 {
        count as f64
    }
    fn plus(self, other: f64) -> f64 {
        self + other
    }
    fn times(self, other: f64) -> f64 {
        self * other
    }
    fn is_unit(self) -> bool {
        self != 0.0
    }
    fn over(self, unit: f64) -> f64 {
        self / unit
    }
    fn magnitude(self) -> f64 {
        if self.is_nan() { f64::INFINITY } else { self.abs() }
    }
    fn is_near(self, other: f64, tolerance: f64) -> bool {
        (self - other).abs() <= tolerance * self.abs().min(other.abs())
    }
    fn scaled(self, power: i32) -> f64 {
        // No one float spans the range from the least float to the largest.
        let power = power.clamp(-3000, 3000);
        self * two_to(power / 3) * two_to((power - power / 3) / 2) * two_to(power - power / 3 - (power - power / 3) / 2)
    }
}

impl Value for Complex64 {
    const ZERO: Self = Complex64::new(0.0, 0.0);
    const ONE: Self = Complex64::new(1.0, 0.0);

    fn extend(values: &mut Vec<Self>, elements: Elements, _: ElementType) {
        let Some(parts) = elements.reals() else { return };
        values.extend((0..elements.len()).map(|at| Complex64::new(parts.get(2 * at), parts.get(2 * at + 1))));
    }
    fn store(values: &[Self], elements: ElementsMut, element: ElementType) {
        f64::store(bytemuck::cast_slice(values), elements, element);
    }
    fn count(count: usize) -> Self {
        Complex64::from(count as f64)
    }
    fn plus(self, other: Self) -> Self {
        self + other
    }
    fn times(self, other: Self) -> Self {
        self * other
    }
    fn is_unit(self) -> bool {
        self.magnitude() != 0.0
    }
    fn over(self, unit: Self) -> Self {
        // Division squares the divisor, which must not overflow.
        let power = -exponent(unit.magnitude());
        self.scaled(power) / unit.scaled(power)
    }
    fn magnitude(self) -> f64 {
        self.re.magnitude().max(self.im.magnitude())
    }
    /// A tiny part beside a large one can be all that matters, as in a complex-step derivative. So the parts must also
    /// agree one by one, to half their digits.
    fn is_near(self, other: Self, tolerance: f64) -> bool {
        (self - other).magnitude() <= tolerance * self.magnitude().min(other.magnitude())
            && self.re.is_near(other.re, tolerance.sqrt())
            && self.im.is_near(other.im, tolerance.sqrt())
    }
    fn scaled(self, power: i32) -> Self {
        Complex64::new(self.re.scaled(power), self.im.scaled(power))
    }
}

/// Where so many of the least significant bytes are in a word.
fn low_bytes(size: usize) -> Range<usize> {
    if cfg!(target_endian = "little") { 0..size } else { size_of::<i64>() - size..size_of::<i64>() }
}

/// Integers of up to 64 bits. They wrap, so the low bits of a result are those that a narrower type would have.
impl Value for i64 {
    const ZERO: i64 = 0;
    const ONE: i64 = 1;

    fn extend(values: &mut Vec<i64>, elements: Elements, element: ElementType) {
        let Some(plain) = Plain::built_in(element) else { return };
        let (is_signed, unused_bits) = (element.family == Family::Integer { is_signed: true }, 64 - 8 * plain.size);
        values.extend(elements.bytes(plain).chunks_exact(plain.size).map(|bytes| {
            let mut word = [0; 8];
            word[low_bytes(plain.size)].copy_from_slice(bytes);
            if is_signed { i64::from_ne_bytes(word) << unused_bits >> unused_bits } else { i64::from_ne_bytes(word) }
        }));
    }
    fn store(values: &[i64], mut elements: ElementsMut, element: ElementType) {
        let Some(plain) = Plain::built_in(element) else { return };
        for (bytes, value) in elements.bytes(plain).chunks_exact_mut(plain.size).zip(values) {
            bytes.copy_from_slice(&value.to_ne_bytes()[low_bytes(plain.size)]);
        }
    }
    fn count(count: usize) -> i64 {
        count as i64
    }
    fn plus(self, other: i64) -> i64 {
        self.wrapping_add(other)
    }
    fn times(self, other: i64) -> i64 {
        self.wrapping_mul(other)
    }
    fn is_unit(self) -> bool {
        self == 1 || self == -1
    }
    fn over(self, unit: i64) -> i64 {
        self.wrapping_mul(unit)
    }
    fn magnitude(self) -> f64 {
        f64::from(self != 0)
    }
    fn is_near(self, other: i64, _: f64) -> bool {
        self == other
    }
    fn scaled(self, _: i32) -> i64 {
        self
    }
}
