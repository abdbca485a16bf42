//! The strong search. It simplifies the network, and races trees of several kinds under simulated annealing over
//! rotations (Kalachev, Panteleev and Yung, 2021) and moves of whole subtrees.

mod cooling;
mod pace;
mod race;
mod regraft;
mod slices;
mod stages;
mod tree;
mod windows;

use cooling::Candidate;
use rand::RngExt;
use stages::Annealing;

use super::control::Meter;
use super::forest::{Forest, Hypergraph};
use super::objective::Objective;
use super::{Budget, Control, FirstOrder, Minimize, Optimizer, Rng, controls};
use crate::error::require;
use crate::threads::{check_threads, num_threads};
use crate::{Network, Plan, Result};

/// The seconds of counted work that the default budget allows at most.
const DEFAULT_SECONDS: f64 = 10.0;
/// The same for a network that is annealed in windows.
const DEFAULT_SECONDS_IN_WINDOWS: f64 = 0.4;

/// The strongest search, with nothing to tune. Give it a [`Budget`]: the longer, the better the order.
///
/// One evaluation is one tried rotation of a tree, or as much other work. The default budget is
/// [`Budget::time_remaining`], for at most about ten seconds of counted work. Up to 14 operands it returns the optimum
/// at once, if the budget allows that and nothing must be sliced.
///
/// ```
/// use einloom::search::{Anneal, Budget};
///
/// let network = einloom::generate::regular(60, 3, 2, 7)?;
/// let anneal = Anneal::default().budget(Budget::evaluations(500_000)).max_intermediate(256);
/// let plan = network.optimize(&anneal)?;
/// assert!(plan.largest_intermediate().to_u64() <= Some(256));
/// let again = network.optimize(&anneal.seed(2).start_from(plan.clone()))?;
/// assert!(again.multiplications() <= plan.multiplications());
/// # Ok::<(), einloom::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct Anneal {
    control: Control,
    minimize: Minimize,
    traffic: f64,
    max_intermediate: Option<u64>,
    threads: Option<usize>,
    start: Option<Plan>,
    /// The first order of the network that it will be given, if that has been found already.
    pub(super) first: Option<FirstOrder>,
}

controls!(Anneal);

impl Anneal {
    /// An element of an intermediate is worth `traffic` multiplications.
    pub(crate) fn with(control: Control, traffic: f64) -> Anneal {
        Anneal { control, traffic, ..Anneal::default() }
    }

    /// What to minimize. The default is multiplications.
    pub fn minimize(self, minimize: Minimize) -> Self {
        Anneal { minimize, ..self }
    }

    /// Slices labels, chosen together with the order, so that no step's result has more than this many elements.
    /// It then minimizes the multiplications of all slices.
    pub fn max_intermediate(self, elements: u64) -> Self {
        Anneal { max_intermediate: Some(elements), ..self }
    }

    /// The threads to use from the current rayon pool. The default is all of them.
    pub fn threads(self, threads: usize) -> Self {
        Anneal { threads: Some(threads), ..self }
    }

    /// Enters a plan of the same network in the race. The result is never worse than it.
    pub fn start_from(self, plan: Plan) -> Self {
        Anneal { start: Some(plan), ..self }
    }

    fn objective(&self) -> Objective {
        let limit = self.max_intermediate.map(|elements| (elements as f64).log2());
        Objective {
            minimize: if limit.is_some() { Minimize::Multiplications } else { self.minimize },
            traffic: self.traffic,
            limit,
            ..Objective::default()
        }
    }

    pub(crate) fn has_budget(&self) -> bool {
        self.control.budget.is_some()
    }

    pub(crate) fn most_elements(&self) -> Option<u64> {
        self.max_intermediate
    }

    /// The plan, sliced to meet [`Anneal::max_intermediate`].
    pub(crate) fn fitted(&self, plan: Plan) -> Result<Plan> {
        self.max_intermediate.map_or(Ok(plan.clone()), |elements| plan.slice_to(elements))
    }

    fn to_plan(&self, network: &Network, graph: &Hypergraph, best: &Candidate) -> Result<Plan> {
        let sliced: Vec<usize> = best.sliced.iter().map(|&label| graph.labels[label]).collect();
        let plan = self.fitted(Plan::from_pairs(network, &best.pairs)?.with_sliced(&sliced)?)?;
        let Some(start) = self.start.clone().map(|start| self.fitted(start)).transpose()? else { return Ok(plan) };
        let by_size = self.objective().minimize == Minimize::Size;
        let rank = |plan: &Plan| (by_size.then(|| plan.largest_intermediate()), plan.multiplications());
        Ok(if self.traffic == 0.0 && rank(&start) <= rank(&plan) { start } else { plan })
    }
}

impl Optimizer for Anneal {
    fn optimize(&self, network: &Network) -> Result<Plan> {
        let threads = self.threads.unwrap_or_else(num_threads);
        check_threads(threads)?;
        require(
            self.max_intermediate != Some(0),
            "largest intermediate",
            "the smallest limit that can be met is 1 element",
        )?;
        require(
            self.start.as_ref().is_none_or(|plan| plan.network() == network),
            "start",
            "it is for another network",
        )?;
        let seconds =
            if network.sizes().len() > tree::MOST_LABELS { DEFAULT_SECONDS_IN_WINDOWS } else { DEFAULT_SECONDS };
        let meter = self.control.meter(Budget::time_remaining_within(seconds));
        let (graph, operands) =
            (Hypergraph::new(network), network.origin().map_or(network.inputs().len(), |origin| origin.operands));
        let mut search = Annealing {
            control: &self.control,
            objective: self.objective(),
            operands,
            threads,
            rng: self.control.rng(),
            meter,
        };

        let start = self.start.as_ref().map(|plan| {
            let mut start = Candidate::of(Forest::replay(&graph, &plan.pairs()), &search.objective);
            let is_sliced =
                |&label: &usize| search.objective.limit.is_some() && plan.sliced().contains(&graph.labels[label]);
            start.sliced = (0..graph.labels.len()).filter(is_sliced).collect();
            start
        });
        let first = self.first.as_ref().map_or_else(|| search.first_tree(&graph), |first| first.replay(&graph));
        let (best, ending) = search.run(&graph, first, start);
        Ok(search.meter.finish(self.to_plan(network, &graph, &best)?, ending, None))
    }
}

/// The plan after some rotations at random places, whatever they cost.
pub(crate) fn rotate(plan: &Plan, rotations: usize, rng: &mut Rng) -> Result<Plan> {
    let mut steps: Vec<[u32; 2]> = plan.pairs().iter().map(|pair| pair.map(|child| child as u32)).collect();
    if steps.len() < 2 {
        return Ok(plan.clone());
    }
    let mut done = 0;
    while done < rotations {
        let (top, side, moved) = (rng.random_range(0..steps.len()), rng.random_range(0..2), rng.random_range(0..2));
        if let Some(inner) = (steps[top][side] as usize).checked_sub(plan.operands()) {
            (steps[inner][moved], steps[top][1 - side]) = (steps[top][1 - side], steps[inner][moved]);
            done += 1;
        }
    }
    Plan::from_pairs(plan.network(), &tree::to_pairs(&steps))
}

/// A good tree for a few milliseconds of work, within the deadline of `meter`.
pub(super) fn quick<'a>(graph: &'a Hypergraph, control: &Control, meter: &Meter) -> Forest<'a> {
    let evaluations = (graph.sets.len() as u64).saturating_pow(3).saturating_mul(30).min(5_000_000);
    let control = Control { budget: Some(Budget::evaluations(evaluations)), observer: None, ..control.clone() };
    let mut search = Annealing {
        control: &control,
        objective: Objective::default(),
        threads: 1,
        operands: graph.sets.len(),
        rng: control.rng(),
        meter: control.meter(Budget::UNLIMITED),
    };
    search.meter.deadline = meter.deadline;
    let first = Candidate::of(search.first_tree(graph), &Objective::default());
    let best = search.race(graph, first, None);
    Forest::replay(graph, &best.pairs)
}
