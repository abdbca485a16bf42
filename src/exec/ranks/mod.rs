//! Slices spread over MPI ranks.

mod messages;
mod rounds;

pub use messages::agree_on_ranks;
