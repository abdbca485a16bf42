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
mod control;
mod exhaustive;
mod forest;
mod greedy;
mod objective;
mod sequence;
pub(crate) mod slicing;
mod starts;
mod subset;

pub use anneal::Anneal;
pub(crate) use anneal::rotate;
pub use auto::Auto;
pub use control::{Budget, Progress};
pub(crate) use control::{Control, controls};
pub use exhaustive::Exhaustive;
pub use greedy::Greedy;
pub use objective::Minimize;
pub use sequence::{DualAnnealing, Genetic, Lookahead, Sequence};

pub use crate::plan::{Ending, SearchReport};
use crate::{Network, Plan, Result};

pub(crate) type Rng = rand::rngs::Xoshiro256PlusPlus;

/// A way to find an order.
///
/// ```
/// use einloom::search::Optimizer;
/// use einloom::{Network, Plan, Result};
///
/// struct LeftToRight;
///
/// impl Optimizer for LeftToRight {
///     fn optimize(&self, network: &Network) -> Result<Plan> {
///         let operands = network.inputs().len();
///         let so_far = |next: usize| if next == 1 { 0 } else { operands + next - 2 };
///         let pairs: Vec<[usize; 2]> = (1..operands).map(|next| [so_far(next), next]).collect();
///         Plan::from_pairs(network, &pairs)
///     }
/// }
///
/// let plan = einloom::generate::chain(&[2, 3, 4, 5])?.optimize(&LeftToRight)?;
/// assert_eq!(plan.multiplications().to_u64(), Some(2 * 3 * 4 + 2 * 4 * 5));
/// # Ok::<(), einloom::Error>(())
/// ```
pub trait Optimizer {
    /// A plan for the network.
    fn optimize(&self, network: &Network) -> Result<Plan>;
}

impl Network {
    /// The plan that an optimizer finds.
    pub fn optimize(&self, optimizer: &(impl Optimizer + ?Sized)) -> Result<Plan> {
        optimizer.optimize(self)
    }

    /// The plan that [`Auto`] finds, which is the one that [`contract`](crate::contract) runs.
    pub fn plan(&self) -> Result<Plan> {
        self.optimize(&Auto::default())
    }
}
