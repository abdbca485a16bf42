//! Floats with the digits of `f64` and an exponent that never overflows or underflows.
//!
//! The exponent moves in large strides, so most sums and products are one operation on `f64` and a comparison. These
//! are Fukushima's "X-numbers" (Journal of Geodesy 86, 2012).

use std::ops::{Add, Div, Mul, Neg, Rem, Sub};

use num_traits::{Num, One, Zero};

use super::magnitudes::{power_above, two_to};

/// The power of two that one step of [`Unbounded::scale`] stands for. A product of two fractions, and a fraction moved
/// by one step, are still normal numbers.
const STRIDE: i64 = 512;
/// A fraction's magnitude is at least `LEAST`, and below `ABOVE_MOST`.
const LEAST: f64 = two_to(-(STRIDE as i32) / 2);
const ABOVE_MOST: f64 = two_to(STRIDE as i32 / 2);
/// Zero has the lowest scale, and what is not finite the highest, so a sum needs no case for them.
const ZERO_SCALE: i64 = -(1 << 52);
const NOT_FINITE_SCALE: i64 = 1 << 52;

/// `fraction * 2^(STRIDE * scale)`. Checkpoints hold its name and its layout, so both must stay.
#[derive(Clone, Copy, Debug, PartialEq)]
#[repr(C)]
pub(crate) struct Unbounded {
    fraction: f64,
    scale: i64,
}

// SAFETY: it is two plain numbers without padding, and no operation relies on their values for safety.
unsafe impl bytemuck::Zeroable for Unbounded {}
// SAFETY: as above.
unsafe impl bytemuck::Pod for Unbounded {}

impl Unbounded {
    /// `value * 2^power`, exactly.
    #[inline]
    pub fn new(value: f64, power: i64) -> Unbounded {
        let Unbounded { fraction, scale } = Unbounded::normalized(value, power.div_euclid(STRIDE));
        Unbounded::normalized(fraction * two_to(power.rem_euclid(STRIDE) as i32), scale)
    }

    #[inline(always)]
    fn normalized(fraction: f64, scale: i64) -> Unbounded {
        if (LEAST..ABOVE_MOST).contains(&fraction.abs()) {
            Unbounded { fraction, scale }
        } else if fraction == 0.0 {
            Unbounded { fraction, scale: ZERO_SCALE }
        } else {
            Unbounded::rescaled(fraction, scale)
        }
    }

    #[cold]
    fn rescaled(fraction: f64, scale: i64) -> Unbounded {
        if !fraction.is_finite() {
            return Unbounded { fraction, scale: NOT_FINITE_SCALE };
        }
        let steps = if fraction.abs() < LEAST { -1 } else { 1 };
        Unbounded::normalized(fraction * two_to((-steps * STRIDE) as i32), scale.wrapping_add(steps))
    }

    #[inline]
    pub fn is_finite(self) -> bool {
        self.scale != NOT_FINITE_SCALE
    }

    /// The least power of two above its magnitude. `None` if it is zero or not finite.
    #[inline]
    pub fn power_above(self) -> Option<i64> {
        let has_power = self.is_finite() && !self.is_zero();
        has_power.then(|| self.scale.wrapping_mul(STRIDE).wrapping_add(power_above(self.fraction.abs()).into()))
    }

    /// The `f64` nearest to this number over `2^power`.
    #[inline]
    pub fn over_two_to(self, power: i64) -> f64 {
        // No one float spans the range from the least float to the largest, so there are two factors.
        let most = 2 * i64::from(f64::MAX_EXP - 2);
        let shift = self.scale.saturating_mul(STRIDE).saturating_sub(power).clamp(-most, most) as i32;
        self.fraction * two_to(shift / 2) * two_to(shift - shift / 2)
    }
}

impl Add for Unbounded {
    type Output = Unbounded;

    #[inline(always)]
    fn add(self, other: Unbounded) -> Unbounded {
        if self.scale == other.scale {
            return Unbounded::normalized(self.fraction + other.fraction, self.scale);
        }
        let (high, low) = if self.scale > other.scale { (self, other) } else { (other, self) };
        match high.scale.wrapping_sub(low.scale) {
            1 => Unbounded::normalized(high.fraction + low.fraction * two_to(-STRIDE as i32), high.scale),
            // The smaller is far below the last digit of the larger.
            _ => high,
        }
    }
}

impl Mul for Unbounded {
    type Output = Unbounded;

    #[inline(always)]
    fn mul(self, other: Unbounded) -> Unbounded {
        Unbounded::normalized(self.fraction * other.fraction, self.scale.wrapping_add(other.scale))
    }
}

impl Neg for Unbounded {
    type Output = Unbounded;

    #[inline(always)]
    fn neg(self) -> Unbounded {
        Unbounded { fraction: -self.fraction, ..self }
    }
}

impl Sub for Unbounded {
    type Output = Unbounded;

    #[inline(always)]
    fn sub(self, other: Unbounded) -> Unbounded {
        self + -other
    }
}

impl Zero for Unbounded {
    #[inline(always)]
    fn zero() -> Unbounded {
        Unbounded { fraction: 0.0, scale: ZERO_SCALE }
    }

    #[inline(always)]
    fn is_zero(&self) -> bool {
        self.fraction == 0.0
    }
}

impl One for Unbounded {
    fn one() -> Unbounded {
        Unbounded { fraction: 1.0, scale: 0 }
    }
}

// The parts of a `Complex` must have the last three, although no contraction uses them.
impl Div for Unbounded {
    type Output = Unbounded;

    fn div(self, _: Unbounded) -> Unbounded {
        unreachable!("no contraction divides")
    }
}

impl Rem for Unbounded {
    type Output = Unbounded;

    fn rem(self, _: Unbounded) -> Unbounded {
        unreachable!("no contraction divides")
    }
}

impl Num for Unbounded {
    type FromStrRadixErr = <f64 as Num>::FromStrRadixErr;

    fn from_str_radix(text: &str, radix: u32) -> Result<Unbounded, Self::FromStrRadixErr> {
        f64::from_str_radix(text, radix).map(|value| Unbounded::new(value, 0))
    }
}

#[test]
fn it_rounds_as_f64_does_at_any_exponent() {
    use rand::{RngExt, SeedableRng};

    let mut rng = rand::rngs::Xoshiro256PlusPlus::seed_from_u64(0);
    for _ in 0..100_000 {
        let gap = [3, 60, 490][rng.random_range(0..3)];
        let [a, b] = [(); 2].map(|()| rng.random_range(-1.0..1.0) * two_to(rng.random_range(-gap..gap)));
        let [power, other] = [(); 2].map(|()| rng.random_range(-1_000_000..1_000_000));
        assert_eq!((Unbounded::new(a, power) + Unbounded::new(b, power)).over_two_to(power), a + b);
        assert_eq!((Unbounded::new(a, power) - Unbounded::new(b, power)).over_two_to(power), a - b);
        assert_eq!((Unbounded::new(a, power) * Unbounded::new(b, other)).over_two_to(power + other), a * b);
    }
    let edges = [0.0, 5e-324, -1.5, f64::MAX, f64::INFINITY, f64::NEG_INFINITY, f64::NAN];
    for (a, b) in edges.into_iter().flat_map(|a| edges.map(|b| (a, b))) {
        let (x, y) = (Unbounded::new(a, 0), Unbounded::new(b, 0));
        for (found, wanted) in [((x + y).over_two_to(0), a + b), ((x * y).over_two_to(0), a * b)] {
            assert!(found == wanted || (found.is_nan() && wanted.is_nan()), "{a} and {b}: {found}");
        }
    }
}
