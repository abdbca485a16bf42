//! Predicted and measured time.
//!
//! ```
//! use einloom::timing::{TimeModel, random_operands};
//! use einloom::{Network, Settings};
//!
//! let network = Network::parse("ij,jk,kl->il", &[[90, 80], [80, 70], [70, 60]])?;
//! let plan = network.plan()?;
//! let seconds = TimeModel::default().predict::<f64>(&plan, &Settings::default())?;
//! let profile = plan.compile::<f64>()?.profile(&random_operands::<f64>(&network, 0)?)?;
//! assert_eq!(profile.predicted_seconds(), seconds);
//! println!("{profile}");
//! # Ok::<(), einloom::Error>(())
//! ```

#[cfg(feature = "blocks")]
mod blocks;
mod calibrate;
mod fastest;
#[cfg(feature = "serde")]
mod file;
mod model;
mod operands;
mod profile;
mod profiling;
mod validate;

pub use fastest::Fastest;
pub use model::TimeModel;
pub use operands::{Float, median_seconds, random_operands};
pub use profile::{Profile, StepProfile};
pub use validate::{Tracking, Trial, Validation, Validator};
