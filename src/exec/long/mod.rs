//! Long runs, which go slice by slice: under a monitor, with a checkpoint, or spread over MPI ranks.

mod checkpoint;
mod monitor;
mod monitoring;
mod parts;
#[cfg(feature = "mpi")]
mod ranks;
mod second_release;
mod watch;

pub use checkpoint::Checkpoint;
pub use monitor::Monitor;
pub(crate) use monitoring::Monitoring;
pub(super) use parts::{deliver, run_programs};
#[cfg(feature = "mpi")]
pub use ranks::agree_on_ranks;
