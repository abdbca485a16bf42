//! One step as strided loops, the *routes* by which it can be computed, and the choice among them.
//!
//! A route is a folder. Its `estimate` is safe arithmetic: it cuts a [`Problem`] into blocks and counts their [`Work`].
//! Its `run` builds the offset tables for those blocks and calls the microkernels. `Blueprint` in `choice.rs` joins the
//! two, and [`ROUTES`] lists them all.
//!
//! `program/` is the checked entry point, which runs a list of built steps on arrays, and `sketch/` does the
//! same for a whole small call. The other files are the parts that routes share.

#[cfg(feature = "blas")]
mod blas;
mod blocks;
mod choice;
mod depth;
mod direct;
mod growth;
mod lanes;
mod list;
mod loops;
mod name;
mod operation;
mod packing;
mod permutation;
mod problem;
pub(crate) mod program;
pub(crate) mod sketch;
mod split;
mod staged;
mod streams;
mod sums;
#[cfg(test)]
mod testing;
#[cfg(test)]
mod tests;
#[cfg(test)]
mod tests_of_arithmetics;
mod three_products;
mod tiles;
mod unbounded;
pub(crate) mod work;

pub(crate) use choice::{Choice, Context};
pub(crate) use list::ROUTES;
pub(crate) use loops::Dim;
pub use name::Route;
pub(crate) use problem::Problem;
pub(crate) use work::Work;
