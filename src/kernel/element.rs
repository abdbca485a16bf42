//! The types that can be contracted.

use ndarray::LinalgScalar;

/// An element type: any thread-safe [`LinalgScalar`].
///
/// `f32`, `f64`, their complex forms and [`Truth`](crate::Truth) run on the SIMD kernels. So do integers of up to 64 bits
/// with the feature `more-kernels`, and with the feature `half` that crate's `f16` and `bf16`, which are summed in `f32`
/// and rounded once. All others run on a portable route. Primitive integers wrap on overflow, in debug builds too.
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
