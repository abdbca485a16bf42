//! The sums and products that a contraction can be made of.

use std::fmt;
use std::marker::PhantomData;
use std::ops::{Add, Div, Mul, Sub};

use num_traits::{Float, One, Zero};

/// What stands for the sum and the product. All but the first need `f32` or `f64`.
///
/// Their operands must not hold NaN. Their zero times anything is their zero, so under max-plus `-inf + inf` is `-inf`,
/// and so is an empty sum. With the feature `more-kernels` they run on the SIMD kernels.
///
/// ```
/// use einloom::{Options, Semiring};
///
/// let distances = ndarray::array![[0.0, 5.0, 1.0], [5.0, 0.0, 2.0], [1.0, 2.0, 0.0]];
/// let in_two_steps = Options::default().semiring(Semiring::MinPlus).contract("ij,jk->ik", &[&distances; 2])?;
/// assert_eq!(in_two_steps[[0, 1]], 3.0);
/// # Ok::<(), einloom::Error>(())
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Semiring {
    /// The usual arithmetic.
    #[default]
    SumProduct,
    /// The largest sum.
    MaxPlus,
    /// The smallest sum.
    MinPlus,
    /// The largest product, of numbers that are not negative.
    MaxProduct,
    /// The usual arithmetic on numbers that are held as their natural logarithms.
    LogSumExp,
    /// "Or" and "and", on numbers that are 0 or 1.
    Boolean,
}

impl Semiring {
    /// All of them.
    pub const ALL: &[Semiring] =
        &[Self::SumProduct, Self::MaxPlus, Self::MinPlus, Self::MaxProduct, Self::LogSumExp, Self::Boolean];

    /// Its name, such as `max-plus`.
    pub fn name(self) -> &'static str {
        ["sum-product", "max-plus", "min-plus", "max-product", "log-sum-exp", "boolean"][self as usize]
    }

    /// The value of an empty sum.
    pub(crate) fn zero(self) -> f64 {
        match self {
            Self::MaxPlus | Self::LogSumExp => f64::NEG_INFINITY,
            Self::MinPlus => f64::INFINITY,
            Self::SumProduct | Self::MaxProduct | Self::Boolean => 0.0,
        }
    }

    #[inline(always)]
    pub(crate) fn add<R: Float>(self, a: R, b: R) -> R {
        match self {
            Self::SumProduct => a + b,
            Self::MinPlus => a.min(b),
            // The difference of two infinities is NaN, which `max` passes over.
            Self::LogSumExp => a.max(b) + (-(a - b).abs()).max(R::neg_infinity()).exp().ln_1p(),
            Self::MaxPlus | Self::MaxProduct | Self::Boolean => a.max(b),
        }
    }

    #[inline(always)]
    pub(crate) fn multiply<R: Float>(self, a: R, b: R) -> R {
        match self {
            Self::SumProduct => a * b,
            Self::MinPlus => (a + b).min(R::infinity()),
            Self::MaxPlus | Self::LogSumExp => (a + b).max(R::neg_infinity()),
            Self::MaxProduct | Self::Boolean => (a * b).max(R::zero()),
        }
    }
}

impl fmt::Display for Semiring {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

/// A semiring of your own, for [`contract_in`](crate::contract_in). It runs on scalar loops.
///
/// Both operations must be associative and commutative, and the product must distribute over the sum.
///
/// ```
/// /// The widest path: a path is as wide as its narrowest part.
/// struct Bottleneck;
///
/// impl einloom::CustomSemiring for Bottleneck {
///     type Value = u8;
///
///     fn zero() -> u8 {
///         0
///     }
///     fn one() -> u8 {
///         u8::MAX
///     }
///     fn add(a: u8, b: u8) -> u8 {
///         a.max(b)
///     }
///     fn multiply(a: u8, b: u8) -> u8 {
///         a.min(b)
///     }
/// }
///
/// let (first, second) = (ndarray::array![9, 4, 6], ndarray::array![2, 8, 5]);
/// assert_eq!(einloom::contract_in::<Bottleneck>("i,i->", &[&first, &second])?.sum(), 5);
/// # Ok::<(), einloom::Error>(())
/// ```
pub trait CustomSemiring: 'static {
    /// The operands' element type.
    type Value: Copy + PartialEq + Send + Sync + 'static;

    /// What adding leaves as it is.
    fn zero() -> Self::Value;
    /// What multiplying leaves as it is.
    fn one() -> Self::Value;
    /// The sum.
    fn add(a: Self::Value, b: Self::Value) -> Self::Value;
    /// The product.
    fn multiply(a: Self::Value, b: Self::Value) -> Self::Value;
}

/// A built-in semiring by its number, since a constant parameter cannot be an enum.
pub(super) struct BuiltIn<R, const NUMBER: usize>(PhantomData<R>);

impl<R: Float + Send + Sync + 'static, const NUMBER: usize> CustomSemiring for BuiltIn<R, NUMBER> {
    type Value = R;

    fn zero() -> R {
        R::from(Semiring::ALL[NUMBER].zero()).unwrap_or_else(R::zero)
    }
    fn one() -> R {
        if Semiring::ALL[NUMBER].zero() == 0.0 { R::one() } else { R::zero() }
    }
    #[inline(always)]
    fn add(a: R, b: R) -> R {
        Semiring::ALL[NUMBER].add(a, b)
    }
    #[inline(always)]
    fn multiply(a: R, b: R) -> R {
        Semiring::ALL[NUMBER].multiply(a, b)
    }
}

/// A semiring's value as an element type.
#[repr(transparent)]
pub(crate) struct In<S: CustomSemiring>(pub S::Value);

impl<S: CustomSemiring> Clone for In<S> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<S: CustomSemiring> Copy for In<S> {}

macro_rules! operators {
    ($($trait:ident $method:ident $body:expr;)*) => {$(
        impl<S: CustomSemiring> $trait for In<S> {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                In($body(self.0, other.0))
            }
        }
    )*};
}

// ndarray's scalars must have the last two.
operators! {
    Add add S::add;
    Mul mul S::multiply;
    Sub sub |_, _| unreachable!("no contraction subtracts");
    Div div |_, _| unreachable!("no contraction divides");
}

impl<S: CustomSemiring> Zero for In<S> {
    fn zero() -> Self {
        In(S::zero())
    }
    fn is_zero(&self) -> bool {
        self.0 == S::zero()
    }
}

impl<S: CustomSemiring> One for In<S> {
    fn one() -> Self {
        In(S::one())
    }
}
