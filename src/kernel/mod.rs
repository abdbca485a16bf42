//! Registers, and the microkernels over them. Nothing here knows of blocking, threads or costs.
//!
//! - `simd/` is one register on each instruction set, and the tiles that suit its number of registers.
//! - `micro/` holds the microkernels, which are generic over the register and the [`arithmetic`], and states their contract.
//! - `conversion/` takes rows of numbers from one [`Stored`] type to another.
//! - `sparse/` has the loops of steps on sparse tensors.
//! - [`Kernels`] is those for one element type on one instruction set, as function pointers. Everything above it works
//!   in bytes and is not generic, so it is compiled once, inside this crate.

// Registers are indexed by constants so that they stay in registers.
#![allow(clippy::needless_range_loop)]

mod address;
mod arithmetic;
mod bits;
mod conjugation;
mod conversion;
mod element;
mod element_type;
mod exponentials;
mod magnitudes;
pub(crate) mod micro;
mod planes;
mod prefetch;
mod select;
mod semiring;
mod simd;
#[cfg(feature = "sparse")]
pub(crate) mod sparse;
mod stored;
mod table;
mod truth;
mod unbounded;

pub(crate) use address::{A, B, C, Inputs, Line, Offsets, Pointers, TermOffsets, advance};
pub(crate) use bits::{BIT_COLUMNS, BitColumns, Bits, PackedBits};
pub(crate) use conjugation::{Conjugation, conjugate};
pub(crate) use conversion::{Conversion, Storing};
pub(crate) use element::Float;
pub use element::{Element, RealFloat};
pub(crate) use element_type::{ElementType, Elementwise, Family, Row};
pub(crate) use exponentials::exponentiate;
pub(crate) use magnitudes::{Magnitudes, Reals, RealsMut, power_above, two_to};
pub(crate) use planes::{PLANES, PlaneKernels, PlaneStretch};
pub(crate) use prefetch::{Footprint, Prefetch};
pub(crate) use select::Kernels;
pub(crate) use semiring::In;
pub use semiring::{CustomSemiring, Semiring};
#[cfg(feature = "sparse")]
pub(crate) use sparse::SparseKernels;
pub(crate) use stored::Stored;
pub(crate) use table::SimdKernels;
pub use truth::Truth;
pub(crate) use unbounded::Unbounded;
