//! The strong search. It simplifies the network, and races trees of several kinds under simulated annealing over
//! rotations (Kalachev, Panteleev and Yung, 2021).

mod cooling;
mod pace;
mod race;
mod slices;
mod tree;
mod windows;

use std::time::Instant;

use cooling::{Candidate, Heat};
use pace::{ROTATION, Slot};
use race::Race;
use rand::RngExt;
use windows::cool;

use super::control::Meter;
use super::forest::{Forest, Graph};
use super::greedy::greedy;
use super::objective::{Objective, Score, log_add};
use super::{Budget, Control, Ending, Minimize, Optimizer, Rng, controls, starts, subset};
use crate::error::require;
use crate::threads::{check_threads, num_threads};
use crate::{Network, Plan, Result};

/// The seconds of counted work that the default budget allows at most.
const DEFAULT_SECONDS: f64 = 10.0;
/// The same for a network that is annealed in windows.
const DEFAULT_SECONDS_IN_WINDOWS: f64 = 0.4;
/// The share of a budget for the last pass, over the network as it was before simplifying.
const POLISH: f64 = 0.02;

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

    fn to_plan(&self, network: &Network, graph: &Graph, best: &Candidate) -> Result<Plan> {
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
        let graph = Graph::new(network);
        let mut search =
            Search { control: &self.control, objective: self.objective(), threads, rng: self.control.rng(), meter };

        let start = self.start.as_ref().map(|plan| {
            let mut start = Candidate::of(Forest::replay(&graph, &plan.pairs()), &search.objective);
            let is_sliced =
                |&label: &usize| search.objective.limit.is_some() && plan.sliced().contains(&graph.labels[label]);
            start.sliced = (0..graph.labels.len()).filter(is_sliced).collect();
            start
        });
        let (best, ending) = search.run(&graph, start);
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
pub(super) fn quick<'a>(graph: &'a Graph, control: &Control, meter: &Meter) -> Forest<'a> {
    let evaluations = (graph.sets.len() as u64).saturating_pow(3).saturating_mul(30).min(5_000_000);
    let control = Control { budget: Some(Budget::evaluations(evaluations)), observer: None, ..control.clone() };
    let mut search = Search {
        control: &control,
        objective: Objective::default(),
        threads: 1,
        rng: control.rng(),
        meter: control.meter(Budget::UNLIMITED),
    };
    search.meter.deadline = meter.deadline;
    let best = search.race(graph, Candidate::of(greedy(graph, None), &Objective::default()), None);
    Forest::replay(graph, &best.pairs)
}

struct Search<'a> {
    control: &'a Control,
    objective: Objective,
    threads: usize,
    rng: Rng,
    meter: Meter<'a>,
}

impl<'a> Search<'a> {
    /// What is left of the budget, for each of some threads.
    fn slot(&self, threads: usize) -> Slot<'a> {
        let evaluations = self.meter.evaluations_left();
        let work = self.meter.work_left().min(if evaluations == u64::MAX {
            f64::INFINITY
        } else {
            evaluations as f64 * ROTATION
        });
        let times = self.meter.deadline.map(|deadline| [Instant::now().min(deadline), deadline]);
        Slot { work: work / threads as f64, times, cancel: self.control.cancel.as_ref() }
    }

    fn spend(&mut self, work: f64) {
        self.meter.spend((work / ROTATION) as u64, work);
    }

    /// The same tree with its score, sliced if there is a limit.
    fn settle(&mut self, graph: &Graph, candidate: Candidate) -> Candidate {
        let none = self.slot(1).part(0.0, 0.0);
        match self.objective.limit {
            Some(_) => cool(graph, &candidate, &self.objective, Heat::COLD, none, &mut self.rng).0,
            None => candidate,
        }
    }

    fn better(&self, a: Candidate, b: Candidate) -> Candidate {
        if self.objective.rank(b.score) < self.objective.rank(a.score) { b } else { a }
    }

    fn run(&mut self, graph: &Graph, start: Option<Candidate>) -> (Candidate, Ending) {
        let first = greedy(graph, None);
        self.spend(first.work());
        let first = self.settle(graph, Candidate::of(first, &self.objective));
        let start = start.map(|start| self.settle(graph, start));
        let best = start.clone().map_or(first.clone(), |start| self.better(start, first));
        self.meter.improve(best.score.cost);

        let exact_work = 2.0 * subset::splits(graph.sets.len()) as f64;
        if graph.sets.len() <= 10 || exact_work <= self.slot(1).length() {
            let free = Objective { limit: None, ..self.objective };
            let exact = subset::solve(graph, &free).map(|pairs| Candidate::of(Forest::replay(graph, &pairs), &free));
            if let Some(exact) =
                exact.filter(|exact| self.objective.limit.is_none_or(|limit| exact.score.width <= limit))
            {
                self.spend(exact_work);
                self.meter.improve(exact.score.cost);
                return (exact, Ending::Optimal);
            }
        }
        let best = self.race(graph, best, start);
        self.meter.is_over();
        (best, Ending::OutOfBudget)
    }

    /// Spends the budget on races over the simplified network. A `start` is annealed as it is, since it may not agree
    /// with the simplification.
    fn race(&mut self, graph: &Graph, mut best: Candidate, start: Option<Candidate>) -> Candidate {
        let least = 1500.0 * graph.pins() as f64;
        if self.slot(1).length() < least || self.meter.is_cancelled() {
            return self.polish(graph, best, Heat::HOT, 1.0);
        } else if let Some(start) = start {
            let polished = self.polish(graph, start, Heat::HOT, 0.25);
            best = self.better(best, polished);
        }
        let negligible = (best.score.cost / 2.0).min(best.score.cost - 14.0 - (graph.sets.len() as f64).log2());
        let simplified = starts::simplify(graph, negligible.min(self.objective.limit.unwrap_or(f64::INFINITY)));
        let (living, fixed) = (simplified.living(), simplified.score(&self.objective));
        let rest = simplified.rest(&living);
        let whole = |score: Score| Score { cost: log_add(score.cost, fixed.cost), width: score.width.max(fixed.width) };
        self.spend(simplified.work());

        let race = Race { graph: &rest, objective: self.objective, threads: self.threads };
        let mut leader = self.settle(&rest, Candidate::of(greedy(&rest, None), &self.objective));
        let mut length = 4.0 * least;
        // A budget that shrinks with the best cost is spent in ever longer races, and any other in one.
        loop {
            let slot = self.slot(self.threads);
            let is_last = !self.meter.shrinks() || 2.0 * length >= slot.length();
            let slot = slot.part(0.0, if is_last { 1.0 - POLISH } else { length / slot.length() });
            leader = race.run(&leader, slot, &mut self.rng, &mut |work, leader| {
                self.meter.spend((work / ROTATION) as u64, work);
                self.meter.improve(whole(leader.score).cost);
            });
            length *= 4.0;
            if is_last || self.meter.is_over() {
                break;
            }
        }

        let mut forest = simplified;
        forest.graft(living, &leader.pairs);
        let is_sliced = |label: &usize| leader.sliced.iter().any(|&sliced| rest.labels[sliced] == graph.labels[*label]);
        let sliced = (0..graph.labels.len()).filter(is_sliced).collect();
        let leader = Candidate { pairs: forest.pairs, sliced, score: whole(leader.score) };
        let best = self.better(best, leader);
        self.polish(graph, best, Heat::COLD, 1.0)
    }

    /// Anneals one tree on one thread, for a share of what is left.
    fn polish(&mut self, graph: &Graph, start: Candidate, heat: Heat, share: f64) -> Candidate {
        let slot = self.slot(1).part(0.0, share);
        if slot.length() < 100.0 * graph.pins() as f64 || self.meter.is_cancelled() {
            return start;
        }
        let (cooled, work) = cool(graph, &start, &self.objective, heat, slot, &mut self.rng);
        self.spend(work);
        self.meter.improve(cooled.score.cost);
        self.better(start, cooled)
    }
}
