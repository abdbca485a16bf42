//! The sum and the product that the SIMD microkernels are generic over.

#[cfg(feature = "more-kernels")]
mod logarithms;
#[cfg(feature = "more-kernels")]
mod others;
mod usual;

#[cfg(feature = "more-kernels")]
pub(super) use logarithms::LogSumExp;
#[cfg(feature = "more-kernels")]
pub(super) use others::{MaxPlus, MaxProduct, MinPlus, Wrapping};
pub(super) use usual::{Arithmetic, SumProduct};
