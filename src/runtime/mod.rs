//! Runs checked programs on arrays: their stages, slices, sums and rescaling. `sketch/` is the short path for small calls.
//!
//! A [`Program`] lists built steps with the places of their tensors. A `machine` runs one on addresses, and a [`Series`]
//! is the safe way in: it binds arrays to the programs that run on them in turn.

#[cfg(feature = "blocks")]
pub(crate) mod blocks;
mod machine;
mod program;
mod rescaling;
mod running;
mod series;
mod single;
pub(crate) mod sketch;
mod slices;
mod transfers;
mod windows;

pub(crate) use machine::{Clock, Part};
pub(crate) use program::{Instruction, Lasting, Place, Program, Stage, TaskList};
pub(crate) use rescaling::{Bounds, Rescaling, RescalingState};
pub(crate) use running::{Run, Running, Sums};
pub(crate) use series::{Coefficient, Series, Signature};
#[cfg(feature = "mpi")]
pub(crate) use slices::add_exactly;
pub(crate) use slices::{Carry, PLAIN_SUMS, Settling, SlicedLabel, SlicedWrite, Slicing};
pub(crate) use windows::{Window, Windows};
