//! The checked entry point: built steps with the places of their tensors, and the [`Machine`] that runs them on arrays.

mod array;
mod listing;
mod machine;
mod slices;

pub use array::ArrayLike;
pub(crate) use array::{Layout, Sealed};
pub(crate) use listing::{Instruction, Place, Program, Stage, TaskList};
pub(crate) use machine::{Clock, Factors, Halt, Machine, Part};
#[cfg(feature = "mpi")]
pub(crate) use slices::add_exactly;
pub(crate) use slices::{Carry, PLAIN_SUMS, SlicedLabel, Slicing};
