//! Counts that outgrow every primitive type.

use std::fmt;
use std::iter::{Product, Sum};
use std::ops::{Add, Mul};

/// A number of multiplications, elements or bytes, of any magnitude.
///
/// It is exact up to 2^53 and keeps 53 significant bits beyond. Bad orders cost more than an `f64` can hold.
///
/// ```
/// use einloom::Count;
///
/// let huge: Count = std::iter::repeat_n(Count::from(2), 2000).product();
/// assert_eq!(huge.log2(), 2000.0);
/// assert_eq!(huge.to_string(), "1.148e602");
/// assert_eq!((Count::from(1000) * Count::from(1234)).to_string(), "1,234,000");
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, PartialOrd)]
pub struct Count {
    // The number is `value * RADIX^scale`, with `value < RADIX`, and `value >= 1` where `scale > 0`.
    // That form is unique, so the derived comparisons are right.
    scale: u32,
    value: f64,
}

const RADIX_BITS: u32 = 256;
const RADIX: f64 = f64::from_bits((1023 + RADIX_BITS as u64) << 52);
const EXACT: f64 = (1u64 << 53) as f64;

impl Count {
    fn new(scale: u32, value: f64) -> Self {
        match value {
            0.0 => Count::default(),
            RADIX.. => Count { scale: scale + 1, value: value / RADIX },
            _ => Count { scale, value },
        }
    }

    /// A count that may not fit in a `usize`. It must be below 2^256.
    pub(crate) fn from_f64(count: f64) -> Count {
        Count::new(0, count.round())
    }

    /// The whole number nearest to `2^log2`.
    pub(crate) fn from_log2(log2: f64) -> Count {
        let scale = (log2 / f64::from(RADIX_BITS)).max(0.0) as u32;
        let value = (log2 - f64::from(scale) * f64::from(RADIX_BITS)).exp2();
        Count::new(scale, if scale == 0 { value.round() } else { value })
    }

    /// The logarithm to base 2; minus infinity for zero.
    pub fn log2(self) -> f64 {
        self.value.log2() + f64::from(self.scale) * f64::from(RADIX_BITS)
    }

    /// The logarithm to base 10; minus infinity for zero.
    pub fn log10(self) -> f64 {
        self.value.log10() + f64::from(self.scale) * RADIX.log10()
    }

    /// The nearest `f64`; infinite from 2^1024.
    pub fn to_f64(self) -> f64 {
        (0..self.scale.min(4)).fold(self.value, |value, _| value * RADIX)
    }

    /// The exact value, if it is below 2^53.
    pub fn to_u64(self) -> Option<u64> {
        (self.scale == 0 && self.value < EXACT).then_some(self.value as u64)
    }

    /// The count written as an amount of memory, such as `1.5 MiB`.
    pub fn bytes(self) -> String {
        let power = (self.log2() / 10.0).max(0.0) as usize;
        match ["B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB"].get(power) {
            Some(unit) if power > 0 => format!("{:.1} {unit}", self.value / 1024f64.powi(power as i32)),
            _ => format!("{self} B"),
        }
    }

    pub(crate) fn max(self, other: Count) -> Count {
        if other > self { other } else { self }
    }
}

impl From<usize> for Count {
    fn from(value: usize) -> Self {
        Count::new(0, value as f64)
    }
}

impl Add for Count {
    type Output = Count;

    fn add(self, other: Count) -> Count {
        let (large, small) = if self < other { (other, self) } else { (self, other) };
        match large.scale - small.scale {
            0 => Count::new(large.scale, large.value + small.value),
            1 => Count::new(large.scale, large.value + small.value / RADIX),
            _ => large,
        }
    }
}

impl Mul for Count {
    type Output = Count;

    fn mul(self, other: Count) -> Count {
        Count::new(self.scale.saturating_add(other.scale), self.value * other.value)
    }
}

impl Sum for Count {
    fn sum<I: Iterator<Item = Count>>(counts: I) -> Count {
        counts.fold(Count::default(), Add::add)
    }
}

impl Product for Count {
    fn product<I: Iterator<Item = Count>>(counts: I) -> Count {
        counts.fold(Count::from(1), Mul::mul)
    }
}

impl fmt::Display for Count {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut text = String::new();
        if let Some(exact) = self.to_u64().filter(|&exact| exact < 10u64.pow(12)) {
            let digits = exact.to_string();
            for (at, digit) in digits.chars().enumerate() {
                if at > 0 && (digits.len() - at) % 3 == 0 {
                    text.push(',');
                }
                text.push(digit);
            }
        } else {
            // The nudge keeps 9.9996e12 from printing as 10.000e12.
            let exponent = (self.log10() + 2.2e-5).floor();
            text = format!("{:.3}e{exponent}", 10f64.powf(self.log10() - exponent));
        }
        f.pad(&text)
    }
}
