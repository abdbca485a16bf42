//! The one-call functions, and the cache of compiled plans behind them.

mod cache;
mod calls;
mod destination;
mod gradients;
mod options;
mod order;
mod request;
mod run;
mod small;

pub use cache::{clear_cache, set_cache_limit};
pub use calls::{contract, contract_labels, einsum, gradients, ncon, ncon_strict, tensordot, try_tensordot};
pub use options::Options;
pub use order::Order;
