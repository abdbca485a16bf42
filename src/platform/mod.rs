//! What this machine is: its instruction sets, caches, memory and threads. Nothing here knows of tensors.

mod bits;
mod caches;
pub(crate) mod interrupt;
mod isa;
mod made_up;
pub(crate) mod memory;
#[cfg(feature = "mpi")]
pub(crate) mod mpi_thread;
pub(crate) mod pool;
mod sorting;
pub(crate) mod spares;
mod system;
mod team;

pub(crate) use bits::ones;
pub(crate) use caches::{Caches, LINE, PAGE};
pub(crate) use interrupt::{Checks, PIECE, in_pieces, is_interrupted};
pub use isa::InstructionSet;
pub(crate) use isa::processor;
pub(crate) use pool::Threads;
pub(crate) use sorting::Arrange;
#[cfg(test)]
pub(crate) use system::Level;
#[cfg(feature = "blocks")]
pub(crate) use team::LINGER;
pub(crate) use team::{Tasks, Team, share};
