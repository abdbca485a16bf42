//! One run of annealing: a tree is heated, and cooled over a slot of the budget.

use super::pace::{ROTATION, Slot};
use super::regraft::Grafter;
use super::tree::{ONE, RotatingTree, Rule, to_pairs};
use crate::search::forest::{Forest, Hypergraph, Pairs};
use crate::search::objective::{Objective, Score};
use crate::search::tactics::Tactics;
use crate::search::{Minimize, Rng};

/// The last temperature before the quench, as a share of the first; and the quench's share of the run.
const COOLEST: f64 = 0.08;
const QUENCH: f64 = 0.05;
/// After each sweep over all steps come this many over those that cost at least the square root of the total.
const COSTLY_SWEEPS: usize = 8;
/// The work of moving subtrees after those sweeps, as a multiple of theirs. From 0.6 to 6 all do about as well.
const REGRAFTING: f64 = 1.5;
/// What a doubling of one intermediate past the limit counts in the choice of slices, at the start and at the end.
/// In a rotation it counts three times that.
const PENALTIES: [f64; 2] = [0.01, 0.5];
/// The first temperature of the choice of slices, and the turns between two such choices.
const SLICING_TEMPERATURE: f64 = 0.3;
const SLICING_TURNS: usize = 2;

/// A tree with its sliced labels.
#[derive(Clone)]
pub(super) struct Candidate {
    pub pairs: Pairs,
    pub sliced: Vec<usize>,
    pub score: Score,
}

impl Candidate {
    pub fn of(forest: Forest, objective: &Objective) -> Candidate {
        Candidate { score: forest.score(objective), pairs: forest.pairs, sliced: Vec::new() }
    }
}

/// How hot a run starts, and how it judges rotations.
#[derive(Clone, Copy, Debug)]
pub(super) struct Heat {
    pub temperature: f64,
    /// [`Rule::floor`], as a share of the tree's cost.
    pub floor: f64,
}

impl Heat {
    /// Reshapes a tree, but keeps its outline.
    pub const HOT: Heat = Heat { temperature: 0.38, floor: 0.0 };
    /// Lets the cheap steps make way for the costly ones.
    pub const FINE: Heat = Heat { temperature: 0.05, floor: 0.01 };
    /// Improves every step a little.
    pub const COLD: Heat = Heat { temperature: 0.02, floor: 0.0 };
}

/// The best tree that a run meets.
struct Best {
    children: Vec<[u32; 2]>,
    sliced: Vec<usize>,
    score: Option<Score>,
}

impl Best {
    /// Returns the cost of one slice.
    fn offer(&mut self, tree: &RotatingTree, rule: &Rule, objective: &Objective) -> f64 {
        let (total, width) = tree.measure(objective.traffic);
        let slices = if objective.limit.is_some() { tree.slices() } else { 0.0 };
        let score = Score { cost: total.log2() + slices, width: width as f64 / ONE };
        let fits = objective.limit.is_none() || width <= rule.limit;
        if fits && self.score.is_none_or(|best| objective.rank(score) < objective.rank(best)) {
            self.children.clear();
            self.children.extend(tree.steps().iter().map(|node| node.children));
            self.sliced.clear();
            self.sliced.extend(tree.sliced().map(|bit| tree.labels[bit]));
            self.score = Some(score);
        }
        total
    }
}

/// The best tree met, which is no worse than `start`, and the nanoseconds of counted work.
/// Under a limit, the tree is sliced to meet it. The labels must fit one set of bits.
pub(super) fn cool_whole(
    graph: &Hypergraph,
    start: &Candidate,
    objective: &Objective,
    tactics: Tactics,
    heat: Heat,
    slot: Slot,
    rng: &mut Rng,
) -> (Candidate, f64) {
    if graph.sets.len() < 2 {
        return (start.clone(), 0.0);
    }
    let mut tree = RotatingTree::new(graph, &start.pairs);
    let limit = objective.limit.map_or(i64::MAX, |limit| (limit * ONE) as i64 + 1);
    let mut rule = Rule { temperature: 0.0, floor: 0.0, traffic: objective.traffic, limit, penalty: 0.0 };
    let sliced: Vec<usize> = (0..tree.labels.len()).filter(|&bit| start.sliced.contains(&tree.labels[bit])).collect();
    sliced.into_iter().for_each(|bit| tree.toggle(bit));
    let mut best = Best { children: Vec::new(), sliced: Vec::new(), score: None };
    let settle = |tree: &RotatingTree, rule: &Rule, best: &mut Best, rng: &mut Rng| {
        let mut tree = tree.clone();
        tree.enforce(rule, rng);
        best.offer(&tree, rule, objective);
    };
    if objective.limit.is_some() {
        settle(&tree, &rule, &mut best, rng);
    }
    let mut total = best.offer(&tree, &rule, objective);

    let (all, mut costly): (Vec<u32>, _) = ((tree.leaves as u32..tree.nodes.len() as u32).collect(), Vec::new());
    let (mut spent, first) = (30.0 * graph.pins() as f64, slot.used(0.0));
    let mut grafter = Grafter::new();
    for turn in 1usize.. {
        let used = slot.used(spent);
        if used >= 1.0 {
            break;
        }
        let progress = ((used - first) / (1.0 - first)).max(0.0);
        let (cooled, quenched) = ((progress / (1.0 - QUENCH)).min(1.0), ((progress - 1.0) / QUENCH + 1.0).max(0.0));
        rule.temperature = heat.temperature * (1.0 - cooled * (1.0 - COOLEST)) * (1.0 - quenched);
        rule.floor = heat.floor * total * (-40.0 * quenched).exp2();
        let penalty = PENALTIES[0] * (PENALTIES[1] / PENALTIES[0]).powf(progress);
        if objective.limit.is_some() {
            rule.penalty = 3.0 * penalty;
        } else if let Some(best) = best.score.filter(|_| objective.minimize == Minimize::Size) {
            // It aims for half the best width, and at the end for the best width.
            (rule.limit, rule.penalty) = (((best.width - f64::from(progress < 0.8)) * ONE) as i64, 4.0 * penalty);
        }

        tree.sweep(&all, &rule, rng);
        tree.costly((total.log2() / 2.0 * ONE) as i64, &mut costly);
        let repeats = if 2 * costly.len() <= all.len() { COSTLY_SWEEPS } else { 1 };
        (0..repeats).for_each(|_| tree.sweep(&costly, &rule, rng));
        let rotating = ROTATION * (all.len() + repeats * costly.len()) as f64;
        spent += rotating;
        if tactics.regrafts {
            spent += grafter.sweep(&mut tree, &rule, REGRAFTING * rotating, rng);
        }
        if objective.limit.is_some() && turn % SLICING_TURNS == 0 {
            let passes = tree.reslice(&rule, penalty, SLICING_TEMPERATURE * (1.0 - progress), rng);
            spent += ROTATION * (passes * all.len()) as f64;
        }
        total = best.offer(&tree, &rule, objective);
    }
    if objective.limit.is_some() {
        settle(&tree, &rule, &mut best, rng);
    }
    let score = best.score.expect("a tree that meets the limit was offered");
    (Candidate { pairs: to_pairs(&best.children), sliced: best.sliced, score }, spent)
}
