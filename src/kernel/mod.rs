//! Strided loops, packing, SIMD microkernels and BLAS calls. All of the crate's `unsafe` code is here.
//!
//! From the top down:
//! - [`Machine`] is the checked entry point. It runs a [`Program`] of operations on arrays.
//! - [`Problem`] is one step as loops with strides. [`Choice`] estimates the [`Work`] of each route, and builds the
//!   cheapest into an [`Op`].
//! - `route/` cuts the loops into blocks and builds their offset tables.
//! - `micro/` holds the microkernels, and states their contract.
//! - `simd/` is one register on each instruction set.

// Nearly every line of a kernel is a raw access under the one contract in `micro`; a block for each would bury them.
#![allow(unsafe_op_in_unsafe_fn)]
// Registers are indexed by constants so that they stay in registers.
#![allow(clippy::needless_range_loop)]

mod array;
#[cfg(target_os = "linux")]
mod cgroup;
mod choice;
mod dims;
mod fetch;
mod isa;
mod machine;
pub(crate) mod memory;
mod micro;
#[cfg(feature = "mpi")]
pub(crate) mod mpi_thread;
mod op;
mod packing;
mod problem;
mod program;
mod route;
mod simd;
mod slices;
mod table;
mod team;
pub(crate) mod work;

pub use array::ArrayLike;
pub(crate) use array::Layout;
pub(crate) use choice::{Choice, Context};
pub(crate) use dims::Dim;
pub use isa::InstructionSet;
pub(crate) use isa::processor;
pub(crate) use machine::{Clock, Factors, Machine, Part};
#[cfg(test)]
pub(crate) use op::Arrangement;
pub use op::Route;
pub(crate) use problem::Problem;
pub(crate) use program::{Instruction, Place, Program, Stage};
#[cfg(feature = "mpi")]
pub(crate) use slices::add_exactly;
pub(crate) use slices::{Carry, PLAIN_SUMS, SlicedLabel, Slicing};
pub use table::Element;
pub(crate) use table::{Float, Kernels, is_one, plus, times};
pub(crate) use work::Work;
