//! What is built from runs of the engine: results with an exponent, exact integers, and best assignments.

mod assignment;
#[cfg(feature = "exact")]
mod exact;
mod exponents;
mod unbounded;

pub use assignment::Assignment;
pub(crate) use assignment::best_assignment;
#[cfg(feature = "exact")]
pub use exact::Integer;
#[cfg(feature = "exact")]
pub(crate) use exact::{Whole, check_exact_result, exact};
pub use exponents::Stripped;
pub(crate) use exponents::run_stripped;
