//! Graphs to programs: each step's route, the intermediates' layouts, one arena, threads and slices.
//!
//! `schedule` says which steps run together, `layout` how each intermediate lies in memory, `arena` where, `routing` on
//! which route, and `lower` puts these together into a program.
//! `fitting` slices a plan until it fits a memory limit, and `limit` finds the best
//! program within that. `groups` makes the programs of several terms. `types` says what each tensor is stored in, and
//! `windows`, `cutting` and `streaming` are for arrays that are read or written a block at a time.

mod arena;
mod concurrent;
mod costly;
mod cutting;
mod fitting;
mod groups;
mod layout;
mod limit;
mod lower;
mod routing;
mod schedule;
mod settings;
mod slices;
mod streaming;
mod target;
mod types;
mod windows;
mod within;

pub(crate) use costly::seconds;
#[cfg(feature = "mpi")]
pub(crate) use groups::work;
pub(crate) use groups::{Group, Grouping, Slices, bytes_together};
pub(crate) use limit::{check_memory, check_result};
pub(crate) use lower::{Draft, StepWork, estimate};
pub use settings::Settings;
pub(crate) use streaming::order_for_streams;
pub(crate) use target::Target;
pub(crate) use within::search_within;
