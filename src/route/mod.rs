//! One step as strided loops, the *routes* by which it can be computed, and the choice among them.
//!
//! A route is a folder. Its `estimate` is safe arithmetic: it cuts a [`Problem`] into blocks and counts their [`Work`].
//! Its `run` builds the offset tables for those blocks and calls the microkernels. `Blueprint` in `choice.rs` joins the
//! two, and [`ROUTES`] lists them all.
//!
//! The files beside the folders are the parts that routes share.

mod bits;
#[cfg(feature = "blas")]
mod blas;
mod blocks;
mod choice;
mod converted;
mod depth;
pub(crate) mod direct;
mod growth;
mod lanes;
mod list;
pub(crate) mod loops;
mod name;
mod operation;
mod packing;
mod permutation;
mod problem;
#[cfg(feature = "blocks")]
pub(crate) mod products;
mod short;
#[cfg(feature = "sparse")]
pub(crate) mod sparse;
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
pub(crate) mod walk;
pub(crate) mod work;

pub(crate) use choice::{Choice, Context, WORTH_SHARING};
pub(crate) use list::ROUTES;
pub(crate) use loops::Dim;
pub use name::Route;
pub(crate) use operation::{Op, Scratch};
pub(crate) use problem::{Problem, Storage};
pub(crate) use work::Work;
