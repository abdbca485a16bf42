//! The stages of one search: a first tree, brief passes over it, races over the simplified network, and last passes
//! over the whole.

use std::time::Instant;

use super::cooling::{Candidate, Heat};
use super::pace::{ROTATION, Slot};
use super::race::Race;
use super::windows::cool;
use crate::search::control::Meter;
use crate::search::forest::{Forest, Hypergraph};
use crate::search::greedy::greedy;
use crate::search::objective::{Objective, Score, log_add};
use crate::search::{Control, Ending, Minimize, Rng, duration, starts, subset};

/// The share of a budget for the last pass, over the network as it was before simplifying.
const POLISH: f64 = 0.02;
/// The fewest nanoseconds for each label of each tensor that make a pass worth starting.
const LEAST_POLISH: f64 = 100.0;
/// The nanoseconds for each label of each tensor that the shortest race takes; and how much longer the first of a series is.
const LEAST_RACE: f64 = 1500.0;
const FIRST_RACE: f64 = 4.0;
/// The same for the first brief pass over the first tree. Each further one is twice as long, and follows a pass that
/// gained at least so many doublings.
const FIRST_PASS: f64 = 400.0;
const MOST_PASSES: i32 = 5;
const LEAST_PASS_GAIN: f64 = 0.1;
/// After those, a race seldom gains more than this share of the run, so it must not take longer.
const RACE_GAIN: f64 = 0.2;
/// The share of the whole call's predicted time that a search may take. If it gains nothing, that is all that is lost.
const SEARCH_SHARE: f64 = 0.4;
/// The nanoseconds that a call takes for each operand whatever the order: to read it, order it and compile its step.
const OPERAND_WORK: f64 = 15e3;
/// However long those take, a search is no longer than so many runs of the best tree.
const LONGEST_SEARCH: f64 = 4.0;
/// Once this share of that is spent, a race that gains fewer doublings than `LEAST_GAIN` is the last. Two such
/// races in a row need only its square, and so on.
const STALE_SHARE: f64 = 0.25;
const LEAST_GAIN: f64 = 0.1;
/// The work for finding a faster tree of nearly equal count, as a share of the work so far.
const HASTENING: f64 = 0.1;
/// The multiplications that it charges for an element of an intermediate: about what that takes, and then less.
const TRAFFIC: [f64; 2] = [16.0, 3.0];
/// It takes a tree with up to so many times the multiplications, if that has at most this share of the predicted time.
const NEARLY_EQUAL: f64 = 1.25;
const FASTER: f64 = 0.95;

pub(super) struct Annealing<'a> {
    pub control: &'a Control,
    pub objective: Objective,
    pub threads: usize,
    /// Those of the call, before any simplifying.
    pub operands: usize,
    pub rng: Rng,
    pub meter: Meter<'a>,
}

impl<'a> Annealing<'a> {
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
    fn settle(&mut self, graph: &Hypergraph, candidate: Candidate) -> Candidate {
        let none = self.slot(1).part(0.0, 0.0);
        match self.objective.limit {
            Some(_) => {
                cool(graph, &candidate, &self.objective, self.control.tactics, Heat::COLD, none, &mut self.rng).0
            }
            None => candidate,
        }
    }

    fn better(&self, a: Candidate, b: Candidate) -> Candidate {
        if self.objective.rank(b.score) < self.objective.rank(a.score) { b } else { a }
    }

    pub fn first_tree<'g>(&self, graph: &'g Hypergraph) -> Forest<'g> {
        if self.control.tactics.compares_first_trees {
            starts::first_tree(graph, &self.objective)
        } else {
            greedy(graph, None)
        }
    }

    /// Whether it is to end when that is soonest for the search and the run together.
    fn is_thrifty(&self) -> bool {
        self.meter.shrinks() && self.control.tactics.is_thrifty
    }

    /// The predicted nanoseconds of a tree's run.
    fn run_time(&self, graph: &Hypergraph, tree: &Candidate) -> f64 {
        let forest = Forest::replay(graph, &tree.pairs);
        // The tree's own cost lacks what slices repeat.
        let repeats = (tree.score.cost - forest.score(&self.objective).cost).exp2();
        duration::of_forest(&forest) * repeats
    }

    /// Tells the meter how much search a tree repays. It must be the best so far, or the costly part of that.
    fn appraise(&mut self, graph: &Hypergraph, best: &Candidate) {
        if self.is_thrifty() {
            let run = self.run_time(graph, best);
            self.meter.allow((SEARCH_SHARE * (run + OPERAND_WORK * self.operands as f64)).min(LONGEST_SEARCH * run));
        }
    }

    /// `first` must be the graph's first tree.
    pub fn run(&mut self, graph: &Hypergraph, first: Forest, start: Option<Candidate>) -> (Candidate, Ending) {
        self.spend(first.work());
        let first = self.settle(graph, Candidate::of(first, &self.objective));
        let start = start.map(|start| self.settle(graph, start));
        let best = start.clone().map_or(first.clone(), |start| self.better(start, first));
        self.meter.improve(best.score.cost);
        self.appraise(graph, &best);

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
        let best =
            if self.is_thrifty() { self.improve_thriftily(graph, best, start) } else { self.race(graph, best, start) };
        let best = self.hasten(graph, best);
        self.meter.is_over();
        (best, Ending::OutOfBudget)
    }

    /// Anneals the tree at hand in brief passes while they gain, and races only if its run is still long. The passes
    /// often shorten the run so much that a race would take longer than all that is left to save.
    fn improve_thriftily(&mut self, graph: &Hypergraph, mut best: Candidate, start: Option<Candidate>) -> Candidate {
        let pins = graph.pins() as f64;
        for pass in 0..MOST_PASSES {
            let (before, length) = (self.objective.rank(best.score), FIRST_PASS * pins * 2f64.powi(pass));
            let share = length / self.slot(1).length();
            best = self.polish(graph, best, Heat::HOT, share.min(1.0));
            if share >= 1.0 {
                return best;
            }
            self.appraise(graph, &best);
            if before - self.objective.rank(best.score) < LEAST_PASS_GAIN {
                break;
            }
        }
        let repays_race = RACE_GAIN * self.run_time(graph, &best) >= FIRST_RACE * LEAST_RACE * pins;
        if repays_race { self.race(graph, best, start) } else { best }
    }

    /// Spends the budget on races over the simplified network. A `start` is annealed as it is, since it may not agree
    /// with the simplification.
    pub fn race(&mut self, graph: &Hypergraph, mut best: Candidate, start: Option<Candidate>) -> Candidate {
        let least = LEAST_RACE * graph.pins() as f64;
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

        let race =
            Race { graph: &rest, objective: self.objective, threads: self.threads, tactics: self.control.tactics };
        let mut leader = self.settle(&rest, Candidate::of(self.first_tree(&rest), &self.objective));
        let (mut length, mut stale_races) = (FIRST_RACE * least, 0);
        // A budget that shrinks with the best cost is spent in ever longer races, and any other in one.
        loop {
            let slot = self.slot(self.threads);
            let is_last = !self.meter.shrinks() || 2.0 * length >= slot.length();
            let slot = slot.part(0.0, if is_last { 1.0 - POLISH } else { length / slot.length() });
            let before = leader.score.cost;
            leader = race.run(&leader, slot, &mut self.rng, &mut |work, leader| {
                self.meter.spend((work / ROTATION) as u64, work);
                self.meter.improve(whole(leader.score).cost);
            });
            length *= 4.0;
            if whole(leader.score).cost <= best.score.cost {
                self.appraise(&rest, &leader);
            }
            stale_races = if before - leader.score.cost < LEAST_GAIN { stale_races + 1 } else { 0 };
            let is_stale = stale_races > 0 && self.meter.work > STALE_SHARE.powi(stale_races) * self.meter.allowance();
            if is_last || self.meter.is_over() || (is_stale && self.is_thrifty()) {
                break;
            }
        }

        let mut forest = simplified;
        forest.graft(living, &leader.pairs);
        let is_sliced = |label: &usize| leader.sliced.iter().any(|&sliced| rest.labels[sliced] == graph.labels[*label]);
        let sliced = (0..graph.labels.len()).filter(is_sliced).collect();
        let leader = Candidate { pairs: forest.pairs, sliced, score: whole(leader.score) };
        let best = self.better(best, leader);
        let share = if self.is_thrifty() { (POLISH * self.meter.work / self.slot(1).length()).min(1.0) } else { 1.0 };
        self.polish(graph, best, Heat::COLD, share)
    }

    /// A tree of nearly the same count that moves less through memory, if a little more work finds one.
    fn hasten(&mut self, graph: &Hypergraph, best: Candidate) -> Candidate {
        let Objective { minimize, traffic, limit, .. } = self.objective;
        let work =
            (HASTENING * self.meter.work).min(self.meter.evaluations_left() as f64 * ROTATION / TRAFFIC.len() as f64);
        let applies = self.is_thrifty() && minimize == Minimize::Multiplications && traffic == 0.0 && limit.is_none();
        if !applies || work < LEAST_POLISH * graph.pins() as f64 {
            return best;
        }
        let old = Forest::replay(graph, &best.pairs);
        for traffic in TRAFFIC {
            let (objective, slot) = (Objective { traffic, ..self.objective }, self.slot(1).next(work));
            let start = Candidate::of(old.clone(), &objective);
            let (cooled, spent) =
                cool(graph, &start, &objective, self.control.tactics, Heat::FINE, slot, &mut self.rng);
            self.spend(spent);
            let new = Forest::replay(graph, &cooled.pairs);
            let (is_faster, new) =
                (duration::of_forest(&new) < FASTER * duration::of_forest(&old), Candidate::of(new, &self.objective));
            if !is_faster {
                break;
            } else if new.score.cost <= best.score.cost + NEARLY_EQUAL.log2() {
                self.meter.improve(new.score.cost);
                return new;
            }
        }
        best
    }

    /// Anneals one tree on one thread, for a share of what is left.
    fn polish(&mut self, graph: &Hypergraph, start: Candidate, heat: Heat, share: f64) -> Candidate {
        let slot = self.slot(1).part(0.0, share);
        if slot.length() < LEAST_POLISH * graph.pins() as f64 || self.meter.is_cancelled() {
            return start;
        }
        let (cooled, work) = cool(graph, &start, &self.objective, self.control.tactics, heat, slot, &mut self.rng);
        self.spend(work);
        self.meter.improve(cooled.score.cost);
        self.better(start, cooled)
    }
}
