//! The types that can be contracted.

use std::any::{Any, TypeId};

use ndarray::LinalgScalar;
use num_complex::Complex;

#[cfg(feature = "mpi")]
use super::semiring::Semiring;

/// An element type: any thread-safe [`LinalgScalar`].
///
/// `f32`, `f64` and their complex forms run on the SIMD kernels, as do integers of 32 and 64 bits with the feature
/// `more-kernels`. All others run on a portable route.
/// Primitive integers wrap on overflow, in debug builds too.
pub trait Element: LinalgScalar + Send + Sync {}

impl<T: LinalgScalar + Send + Sync> Element for T {}

/// `f32` or `f64`.
pub trait RealFloat: Element + num_traits::Float + sealed::Sealed {}

mod sealed {
    pub trait Sealed {}
}

impl sealed::Sealed for f32 {}
impl sealed::Sealed for f64 {}
impl RealFloat for f32 {}
impl RealFloat for f64 {}

/// The four element types that have SIMD kernels.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Float {
    F32,
    F64,
    C64,
    C128,
}

impl Float {
    pub(crate) fn of<T: 'static>() -> Option<Float> {
        let ids =
            [TypeId::of::<f32>(), TypeId::of::<f64>(), TypeId::of::<Complex<f32>>(), TypeId::of::<Complex<f64>>()];
        ids.iter()
            .position(|&id| id == TypeId::of::<T>())
            .map(|at| [Float::F32, Float::F64, Float::C64, Float::C128][at])
    }

    /// The type of its parts.
    pub(crate) fn real(self) -> Float {
        if matches!(self, Float::F32 | Float::C64) { Float::F32 } else { Float::F64 }
    }

    pub(crate) fn is_complex(self) -> bool {
        self != self.real()
    }

    /// Bytes in an element.
    pub(crate) fn size(self) -> usize {
        [4, 8, 8, 16][self as usize]
    }
}

/// Whether a float is exactly one. Multiplying by a complex one is not harmless: it turns an infinity into NaN.
pub(crate) fn is_one<T: Element>(value: &T) -> bool {
    Float::of::<T>().is_some() && (*value - T::one()).is_zero()
}

/// Defines an operation on elements that wraps for primitive integers.
macro_rules! wrapping_operation {
    ($name:ident, $wrapping:ident, $operator:tt) => {
        wrapping_operation!($name, $wrapping, $operator, i8 u8 i16 u16 i32 u32 i64 u64 i128 u128 isize usize);
    };
    ($name:ident, $wrapping:ident, $operator:tt, $($integer:ty)*) => {
        pub(crate) fn $name<T: Element>(a: T, b: T) -> T {
            $(if let [Some(a), Some(b)] = [&a, &b].map(|value| (value as &dyn Any).downcast_ref::<$integer>())
                && let Some(&result) = (&a.$wrapping(*b) as &dyn Any).downcast_ref::<T>()
            {
                return result;
            })*
            a $operator b
        }
    };
}
wrapping_operation!(times, wrapping_mul, *);
wrapping_operation!(plus, wrapping_add, +);

/// `None` unless `T` is `f32` or `f64`.
pub(crate) fn from_f64<T: Element>(value: f64) -> Option<T> {
    [&value as &dyn Any, &(value as f32)].into_iter().find_map(|any| any.downcast_ref().copied())
}

/// NaN unless `T` is `f32` or `f64`.
#[cfg(any(feature = "more-kernels", feature = "mpi"))]
#[inline]
pub(crate) fn to_f64<T: Element>(value: T) -> f64 {
    let any: &dyn Any = &value;
    any.downcast_ref().copied().or(any.downcast_ref::<f32>().map(|&single| single.into())).unwrap_or(f64::NAN)
}

/// The sum in a semiring that has such elements.
#[cfg(feature = "mpi")]
pub(crate) fn plus_in<T: Element>(semiring: Semiring, a: T, b: T) -> T {
    match semiring {
        Semiring::SumProduct => plus(a, b),
        _ => from_f64(semiring.add(to_f64(a), to_f64(b))).unwrap_or(a),
    }
}
