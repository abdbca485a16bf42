//! One lane of a register.

use num_traits::{AsPrimitive, Float};

/// `f32` or `f64`, whose bits can also stand for an integer.
pub(crate) trait Lane: Float + AsPrimitive<f64> {
    const FRACTION_BITS: u32;
    /// What is added to the exponent in the bits.
    const BIAS: i32;

    fn add_integers(self, other: Self) -> Self;
    fn mul_integers(self, other: Self) -> Self;
    /// The power of two whose biased exponent is in the lowest bits.
    fn low_bits_as_exponent(self) -> Self;
}

macro_rules! lanes {
    ($($real:ty),*) => {$(
        impl Lane for $real {
            const FRACTION_BITS: u32 = <$real>::MANTISSA_DIGITS - 1;
            const BIAS: i32 = <$real>::MAX_EXP - 1;

            #[inline(always)]
            fn add_integers(self, other: Self) -> Self {
                Self::from_bits(self.to_bits().wrapping_add(other.to_bits()))
            }
            #[inline(always)]
            fn mul_integers(self, other: Self) -> Self {
                Self::from_bits(self.to_bits().wrapping_mul(other.to_bits()))
            }
            #[inline(always)]
            fn low_bits_as_exponent(self) -> Self {
                Self::from_bits(self.to_bits() << Self::FRACTION_BITS)
            }
        }
    )*};
}
lanes!(f32, f64);
