//! The race between trees: many starts are annealed briefly, and the time goes to those that are winning.

use rand::{RngExt, SeedableRng};

use super::cooling::{Candidate, Heat};
use super::pace::{ROTATION, Slot};
use super::windows::cool;
use crate::platform::{Arrange, pool};
use crate::search::Rng;
use crate::search::forest::Hypergraph;
use crate::search::objective::Objective;
use crate::search::starts::{KINDS, recut, start};
use crate::search::tactics::Tactics;

/// The share of a race that goes to fresh trees, the sweeps that each gets, and the most that are made.
const RECRUITING: f64 = 0.2;
const FIRST_SWEEPS: f64 = 500.0;
const MOST_RECRUITS: usize = 400;
/// The most trees of one kind in the field, so that a kind that starts well cannot crowd out one that ends well.
const PER_KIND: usize = 4;
/// A tree of at least so many tensors is re-cut before it is annealed, for up to this share of its turn, if that is
/// long enough for so many sweeps. They must mend what the new cut has torn.
const FEWEST_RECUT: usize = 300;
const RECUTTING: f64 = 0.25;
const RECUT_SWEEPS: f64 = 200.0;
/// The rounds: the share of the race at which each ends, the trees that are left in it, and how they are annealed.
const ROUNDS: [(f64, usize, Heat); 5] =
    [(0.32, 8, Heat::HOT), (0.44, 4, Heat::HOT), (0.62, 2, Heat::HOT), (0.94, 1, Heat::HOT), (1.0, 1, Heat::FINE)];

pub(super) struct Race<'a> {
    pub graph: &'a Hypergraph,
    pub objective: Objective,
    pub threads: usize,
    pub tactics: Tactics,
}

/// Told the work spent since the last call, and the best tree so far.
pub(super) type Reporter<'a> = dyn FnMut(f64, &Candidate) + 'a;

impl Race<'_> {
    fn cool(&self, start: &Candidate, heat: Heat, slot: Slot, rng: &mut Rng) -> (Candidate, f64) {
        cool(self.graph, start, &self.objective, self.tactics, heat, slot, rng)
    }

    /// Runs a job on each thread, each with its own generator, and ranks what they return.
    fn on_threads(
        &self,
        rng: &mut Rng,
        job: impl Fn(usize, &mut Rng) -> (Vec<Candidate>, f64) + Sync,
    ) -> (Vec<Candidate>, f64) {
        let seeds: Vec<u64> = (0..self.threads).map(|_| rng.random()).collect();
        let results = pool::map(self.threads, |thread| job(thread, &mut Rng::seed_from_u64(seeds[thread])));
        let work = results.iter().map(|result| result.1).sum();
        let mut all: Vec<Candidate> = results.into_iter().flat_map(|result| result.0).collect();
        all.arrange_by(|a, b| self.objective.rank(a.score).total_cmp(&self.objective.rank(b.score)));
        (all, work)
    }

    /// Fresh trees, each annealed briefly. Every kind gets two turns, and then the kinds of the best trees get most.
    fn recruit(&self, first: usize, slot: Slot, rng: &mut Rng) -> (Vec<Candidate>, f64) {
        let (mut found, mut spent): (Vec<(usize, Candidate)>, _) = (Vec::new(), 0.0);
        let quench = (FIRST_SWEEPS * ROTATION * self.graph.sets.len() as f64).min(slot.length() / 12.0);
        for turn in (first..).take(MOST_RECRUITS) {
            if slot.used(spent) >= 1.0 {
                break;
            }
            let follows = turn >= first + 2 * KINDS && !found.is_empty() && rng.random_ratio(3, 4);
            let kind = if follows { found[rng.random_range(0..found.len().min(3))].0 } else { turn % KINDS };
            let Some(forest) = start(self.graph, kind, self.tactics, rng, slot.length() / 6.0) else {
                spent += slot.length() / 24.0;
                continue;
            };
            spent += forest.work();
            let fresh = Candidate::of(forest, &self.objective);
            // A brief anneal does not halve the logarithm of a cost.
            if found.first().is_some_and(|best| fresh.score.cost > 2.0 * best.1.score.cost) {
                continue;
            }
            let (cooled, work) = self.cool(&fresh, Heat::HOT, slot.next(quench.min(slot.work - spent)), rng);
            spent += work;
            let place =
                found.partition_point(|other| self.objective.rank(other.1.score) <= self.objective.rank(cooled.score));
            found.insert(place, (kind, cooled));
            let of_kind: Vec<usize> = (0..found.len()).filter(|&at| found[at].0 == kind).collect();
            if let Some(&worst) = of_kind.get(PER_KIND) {
                found.remove(worst);
            }
        }
        (found.into_iter().map(|(_, candidate)| candidate).collect(), spent)
    }

    fn may_recut(&self, slot: Slot) -> bool {
        let tensors = self.graph.sets.len();
        let is_ample = slot.length() >= RECUT_SWEEPS * ROTATION * tensors as f64;
        self.tactics.recuts && self.objective.limit.is_none() && tensors >= FEWEST_RECUT && is_ample
    }

    /// Anneals a tree, from a narrower waist if it has one. Returns the better of the two, and the work.
    fn recut_and_cool(&self, start: &Candidate, heat: Heat, slot: Slot, rng: &mut Rng) -> (Candidate, f64) {
        let (narrower, spent) = recut(self.graph, &start.pairs, rng, RECUTTING * slot.length());
        let narrower = narrower.map(|forest| Candidate::of(forest, &self.objective));
        let from = narrower.as_ref().unwrap_or(start);
        let (cooled, work) = self.cool(from, heat, slot.next(slot.work - spent), rng);
        let is_better = self.objective.rank(cooled.score) <= self.objective.rank(start.score);
        (if is_better { cooled } else { start.clone() }, spent + work)
    }

    /// The best tree, which is no worse than `best`.
    pub fn run(&self, best: &Candidate, slot: Slot, rng: &mut Rng, report: &mut Reporter) -> Candidate {
        let (mut field, work) = self.on_threads(rng, |thread, rng| {
            let (mut found, work) = self.recruit(thread, slot.part(0.0, RECRUITING), rng);
            found.extend((thread == 0).then(|| best.clone()));
            (found, work)
        });
        report(work, &field[0]);
        let mut start = RECRUITING;
        for (end, survivors, heat) in ROUNDS {
            let (own, survivors) = (slot.part(std::mem::replace(&mut start, end), end), field.len().min(survivors));
            let each = survivors.div_ceil(self.threads);
            let work;
            (field, work) = self.on_threads(rng, |thread, rng| {
                let mut spent = 0.0;
                let run = |turn: usize| {
                    let (start, part) = (&field[(turn * self.threads + thread) % survivors], 1.0 / each as f64);
                    let slot = own.part(turn as f64 * part, (turn + 1) as f64 * part);
                    if slot.used(0.0) >= 1.0 {
                        return start.clone();
                    }
                    // The winner's last rounds are too precious for a gamble.
                    let (cooled, work) = match survivors > 1 && self.may_recut(slot) {
                        true => self.recut_and_cool(start, heat, slot, rng),
                        false => self.cool(start, heat, slot, rng),
                    };
                    spent += work;
                    cooled
                };
                ((0..each).map(run).collect(), spent)
            });
            report(work, &field[0]);
        }
        field.swap_remove(0)
    }
}
