//! What is built from runs of the engine: results with an exponent, exact integers, and best assignments.

mod assignment;
#[cfg(feature = "exact")]
mod exact;
mod exponents;
mod unbounded;
#[cfg(feature = "exact")]
mod whole;

pub use assignment::Assignment;
pub(crate) use assignment::best_assignment;
pub use exponents::Stripped;
pub(crate) use exponents::run_stripped;
#[cfg(feature = "exact")]
pub use whole::Integer;
#[cfg(feature = "exact")]
pub(crate) use {
    exact::{check_exact_result, exact},
    whole::{Form, Whole},
};
