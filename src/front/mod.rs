//! The one-call functions, and the cache of compiled plans behind them.

mod cache;
mod calls;
mod destination;
#[cfg(feature = "exact")]
mod exact;
mod gradients;
mod inference;
#[cfg(feature = "more-kernels")]
mod logarithms;
mod macros;
mod options;
mod order;
mod request;
mod run;
mod small;
pub mod typed;

pub use cache::{clear_cache, recycle, set_cache_limit};
pub use calls::{contract, contract_labels, einsum, gradients, ncon, ncon_strict, tensordot, try_tensordot};
#[cfg(feature = "exact")]
pub use exact::contract_exact;
pub use inference::{best_assignment, contract_booleans, contract_in, has_overflowed};
pub use options::Options;
pub use order::Order;
