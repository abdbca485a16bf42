//! The trait that every search implements.

use crate::{Network, Plan, Result};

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
}
