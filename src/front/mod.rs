//! `contract` and its siblings, their options, and the cache behind them.
//!
//! Each call becomes a `request`. A `small` one is sketched, and any other goes through the one pipeline in `planned`.
//! `walks` takes that to assignments and samples, and `gradients` to those of the semirings.

#[cfg(feature = "blocks")]
mod blocks;
mod cache;
mod calls;
mod casting;
mod choices;
#[cfg(feature = "exact")]
mod exact;
mod gradients;
mod inference;
mod macros;
mod options;
mod order;
mod planned;
mod request;
mod run;
mod small;
#[cfg(feature = "sparse")]
mod sparse;
pub mod typed;
mod walks;

#[cfg(feature = "blocks")]
pub use blocks::contract_blocks;
pub use cache::{clear_cache, recycle, set_cache_limit, with_shared_cache};
pub use calls::{contract, contract_labels, einsum, gradients, ncon, ncon_strict, tensordot, try_tensordot};
pub use casting::cast;
#[cfg(feature = "exact")]
pub use exact::contract_exact;
pub use inference::{best_assignment, contract_booleans, contract_in, has_overflowed, sample};
pub use options::Options;
pub use order::Order;
#[cfg(feature = "sparse")]
pub use sparse::contract_sparse;
