//! The types that can be contracted.

use std::any::{Any, TypeId};

use ndarray::LinalgScalar;
use num_complex::Complex;

/// An element type: any thread-safe [`LinalgScalar`].
///
/// `f32`, `f64` and their complex forms run on the SIMD kernels, and all others on a portable route.
/// Primitive integers wrap on overflow, in debug builds too.
pub trait Element: LinalgScalar + Send + Sync {}

impl<T: LinalgScalar + Send + Sync> Element for T {}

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

/// The complex conjugate of a complex float. Anything else is its own.
pub(crate) fn conjugate<T: Element>(mut value: T) -> T {
    let any: &mut dyn Any = &mut value;
    any.downcast_mut::<Complex<f32>>().into_iter().for_each(|z| z.im = -z.im);
    any.downcast_mut::<Complex<f64>>().into_iter().for_each(|z| z.im = -z.im);
    value
}
