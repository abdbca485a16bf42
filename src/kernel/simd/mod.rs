//! One vector register of real numbers, on each instruction set.
//!
//! This layer is the crate's own because the kernels need partial loads and stores and in-register transposes for all
//! four element types, written once; the portable SIMD crates offer those only per instruction set.
//!
//! A complex number is two neighbouring lanes. Generic code takes `const G: usize`, the lanes in one element.
//!
//! # Safety
//! Every `unsafe fn` in this folder has the contract of [`Simd`]: its instruction set, and valid memory for the lanes it names.

#[cfg(target_arch = "x86_64")]
pub(super) mod avx2;
#[cfg(target_arch = "x86_64")]
pub(super) mod avx512;
mod lane;
#[cfg(target_arch = "aarch64")]
pub(super) mod neon;
pub(super) mod portable;
mod register;
#[cfg(target_arch = "x86_64")]
mod x86;

pub(crate) use lane::Lane;
pub(super) use register::{MAX_LANES, Simd, transpose, transpose_squares, unroll};
