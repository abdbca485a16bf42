//! A truth value as an element type.

use std::ops::{Add, Div, Mul, Sub};

use num_traits::{One, Zero};

/// A `bool` that can be contracted: its sum is "or", and its product is "and". It is one byte, of which any but 0 is true.
///
/// [`cast`](crate::cast) reads an array of `bool` as these, and an array of numbers too.
///
/// ```
/// use einloom::{Truth, cast};
///
/// let (edges, weights) = (ndarray::array![[false, true], [false, false]], ndarray::array![0.0, 2.5]);
/// let reaches = einloom::contract("ij,j->i", &[cast::<Truth, _>(&edges)?, cast(&weights)?])?;
/// assert_eq!(reaches.mapv(bool::from), ndarray::array![true, false].into_dyn());
/// # Ok::<(), einloom::Error>(())
/// ```
#[derive(Clone, Copy, Debug, Default)]
#[repr(transparent)]
pub struct Truth(u8);

// SAFETY: it is one byte, and every value of that has a meaning.
unsafe impl bytemuck::Zeroable for Truth {}
// SAFETY: as above.
unsafe impl bytemuck::Pod for Truth {}

impl From<bool> for Truth {
    #[inline]
    fn from(truth: bool) -> Truth {
        Truth(truth.into())
    }
}

impl From<Truth> for bool {
    #[inline]
    fn from(truth: Truth) -> bool {
        truth.0 != 0
    }
}

impl PartialEq for Truth {
    #[inline]
    fn eq(&self, other: &Truth) -> bool {
        bool::from(*self) == bool::from(*other)
    }
}

impl Eq for Truth {}

macro_rules! logic {
    ($($trait:ident $method:ident $operator:tt),*) => {$(
        impl $trait for Truth {
            type Output = Truth;

            #[inline]
            #[allow(clippy::suspicious_arithmetic_impl)]
            fn $method(self, other: Truth) -> Truth {
                (bool::from(self) $operator bool::from(other)).into()
            }
        }
    )*};
}
// No contraction subtracts or divides, but ndarray's scalars must have both.
logic!(Add add |, Mul mul &, Sub sub ^, Div div &);

impl Zero for Truth {
    #[inline]
    fn zero() -> Truth {
        false.into()
    }

    #[inline]
    fn is_zero(&self) -> bool {
        self.0 == 0
    }
}

impl One for Truth {
    #[inline]
    fn one() -> Truth {
        true.into()
    }
}
