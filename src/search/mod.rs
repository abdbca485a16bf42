//! The search for a good order. An [`Optimizer`] sees shapes, never data.
//!
//! | optimizer | for |
//! |---|---|
//! | [`Auto`] | the default: as much search as the contraction repays |
//! | [`Anneal`] | the cheapest order of a large network, for a given time, with slicing if needed |
//! | [`Greedy`] | an order at once |
//! | [`Exhaustive`] | a proven optimum, up to a few dozen operands |
//! | [`Lookahead`], [`Genetic`], [`DualAnnealing`], [`Sequence`] | the bond-sequence methods of Schindler and Jermyn |
//!
//! ```
//! use einloom::search::{Anneal, Budget, Greedy};
//!
//! let network = einloom::generate::lattice(&[8, 8], 4)?;
//! let quick = network.optimize(&Greedy::default())?;
//! let good = network.optimize(&Anneal::default().seed(1).budget(Budget::evaluations(1_000_000)))?;
//! assert!(good.multiplications() < quick.multiplications());
//! # Ok::<(), einloom::Error>(())
//! ```

mod anneal;
mod auto;
mod constants;
mod control;
mod duration;
mod exhaustive;
pub(crate) mod first_release;
mod forest;
mod greedy;
mod objective;
mod optimizer;
mod partial;
mod reach;
mod sequence;
pub(crate) mod slicing;
mod starts;
mod subset;
mod tactics;

pub use anneal::Anneal;
pub(crate) use anneal::rotate;
pub use auto::Auto;
pub(crate) use constants::plan_with_constants;
pub use control::{Budget, Progress};
pub(crate) use control::{Control, controls};
pub use exhaustive::Exhaustive;
pub use greedy::Greedy;
pub use objective::Minimize;
pub use optimizer::Optimizer;
pub(crate) use partial::PartialPlan;
pub use sequence::{DualAnnealing, Genetic, Lookahead, Sequence};
pub(crate) use starts::FirstOrder;
pub(crate) use subset::best_pairs;

pub use crate::plan::{Ending, SearchReport};

pub(crate) type Rng = rand::rngs::Xoshiro256PlusPlus;
