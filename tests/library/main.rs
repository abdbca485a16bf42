//! The library, through its public API.

mod abilities;
#[cfg(feature = "blocks")]
mod blocks;
mod checkpoints;
mod elements;
mod errors;
mod expressions;
mod first_release;
mod front;
mod gradients;
mod inference;
#[cfg(target_pointer_width = "64")]
mod interrupts;
mod limits;
mod macros;
mod mixed;
mod numerics;
mod options;
mod plans;
mod range;
#[cfg(feature = "mpi")]
mod ranks;
mod reference;
mod refusals;
mod routes;
mod search;
mod semirings;
mod short_rows;
mod simplify;
mod slicing;
mod small_calls;
#[cfg(feature = "sparse")]
mod sparse;
mod stored_types;
mod streams;
mod symmetry;
mod three_products;
mod timing;
mod unbounded;
