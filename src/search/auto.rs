//! The default search.

use super::forest::{Forest, Hypergraph};
use super::objective::Objective;
use super::{Anneal, Budget, Control, Ending, FirstOrder, Minimize, Optimizer, controls, subset};
use crate::{Network, Plan, Result};

/// Up to this many operands the optimum is always worth its time.
const ALWAYS_EXACT: usize = 10;

/// Searches for as long as the contraction repays, and gives the same plan every time.
///
/// Up to 10 operands it finds the optimum, outer products included. Beyond that it starts from a greedy or an
/// elimination order and improves it with [`Anneal`] on one thread, by default under [`Budget::time_remaining`] and for
/// at most about ten seconds of counted work. Up to 14 operands it finds the optimum if the budget allows.
///
/// ```
/// use einloom::search::{Auto, Ending, Minimize};
///
/// let network = einloom::generate::lattice(&[3, 3], 4)?;
/// let plan = network.optimize(&Auto::default().minimize(Minimize::Size))?;
/// assert_eq!(plan.largest_intermediate().to_u64(), Some(256));
/// assert_eq!(plan.report().map(|report| report.ending()), Some(Ending::Optimal));
/// # Ok::<(), einloom::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct Auto {
    control: Control,
    minimize: Minimize,
    first: Option<FirstOrder>,
}

controls!(Auto);

impl Auto {
    /// What to minimize. The default is multiplications.
    pub fn minimize(self, minimize: Minimize) -> Self {
        Auto { minimize, ..self }
    }
}

impl Network {
    /// The plan that [`Auto`] finds, which is as cheap as the one that [`contract`](crate::contract) runs without
    /// simplifying.
    pub fn plan(&self) -> Result<Plan> {
        self.plan_after(None)
    }

    /// The same plan, without finding this network's first order again.
    pub(crate) fn plan_after(&self, first: Option<FirstOrder>) -> Result<Plan> {
        self.optimize(&Auto { first, ..Auto::default() })
    }
}

impl Optimizer for Auto {
    fn optimize(&self, network: &Network) -> Result<Plan> {
        let objective = Objective { minimize: self.minimize, ..Objective::default() };
        let operands = network.inputs().len();
        if operands <= ALWAYS_EXACT {
            let graph = Hypergraph::new(network);
            if let Some(pairs) = subset::solve(&graph, &objective) {
                let mut meter = self.control.meter(Budget::UNLIMITED);
                meter.spend(subset::splits(operands), 0.0);
                if self.control.observer.is_some() {
                    meter.improve(Forest::replay(&graph, &pairs).score(&objective).cost);
                }
                return Ok(meter.finish(Plan::from_pairs(network, &pairs)?, Ending::Optimal, None));
            }
        }
        let mut anneal = Anneal::with(self.control.clone(), 0.0).minimize(self.minimize).threads(1);
        anneal.first = self.first.clone();
        anneal.optimize(network)
    }
}
