//! The checked entry point: built steps with the places of their tensors, and the [`Machine`] that runs them on arrays.

mod array;
mod core;
mod listing;
mod machine;
mod operand;
mod results;
mod scan;
mod series;
mod slices;
mod upkeep;

pub(crate) use self::core::{Clock, Part};
pub use array::ArrayLike;
pub(crate) use array::{Layout, Reading, Sealed, erased};
pub(crate) use listing::{Instruction, Place, Program, Stage, TaskList};
pub(crate) use machine::{Factors, Halt, Machine};
pub use operand::{Conj, Real, conj, real};
pub(crate) use operand::{Listed, in_semiring};
pub(crate) use results::{Both, Results};
#[cfg(feature = "more-kernels")]
pub(crate) use scan::view_as;
pub(crate) use scan::{as_dense, scan};
pub(crate) use series::{Given, Member, Series, Source};
#[cfg(feature = "mpi")]
pub(crate) use slices::add_exactly;
pub(crate) use slices::{Carry, PLAIN_SUMS, Settling, SlicedLabel, SlicedWrite, Slicing};
pub(crate) use upkeep::{Bounds, Upkeep, UpkeepState};
