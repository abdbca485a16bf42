//! What is built from runs of the engine: results with an exponent, exact integers, best assignments and samples.

mod assignment;
#[cfg(feature = "exact")]
mod exact;
mod exponents;
mod samples;
mod unbounded;
mod walking;
#[cfg(feature = "exact")]
mod whole;

pub use assignment::Assignment;
pub(crate) use assignment::{Optima, best_assignment};
pub use exponents::Stripped;
pub(crate) use exponents::run_stripped;
pub use samples::Samples;
pub(crate) use samples::sample;
pub(crate) use walking::{admit_for_walk, job_for_walk, walk_back};
#[cfg(feature = "exact")]
pub use whole::Integer;
#[cfg(feature = "exact")]
pub(crate) use {
    exact::{check_exact_result, exact},
    whole::{Form, Whole},
};
