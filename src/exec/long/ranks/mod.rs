//! Slices spread over MPI ranks.

pub(super) mod messages;
pub(super) mod rounds;

pub use messages::agree_on_ranks;
