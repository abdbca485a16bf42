//! One run of annealing: a tree is heated, and cooled over a slot of the budget.

use super::pace::{ROTATION, Slot};
use super::tree::{MOST_LABELS, ONE, Rule, Tree, to_pairs};
use crate::kernel::knob;
use crate::search::forest::{Forest, Graph, Pairs};
use crate::search::objective::{Objective, Score};
use crate::search::{Minimize, Rng};

/// The rotations between two looks at the budget.
const STRIDE: usize = 2048;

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

fn k(name: &'static str, default: f64) -> f64 {
    knob(name, (default * 1e6) as usize) as f64 / 1e6
}

/// The best tree that a run meets.
struct Best {
    children: Vec<[u32; 2]>,
    sliced: Vec<usize>,
    score: Option<Score>,
}

impl Best {
    /// Returns the cost of one slice.
    fn offer(&mut self, tree: &Tree, rule: &Rule, objective: &Objective) -> f64 {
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
/// Under a limit, the tree is sliced to meet it.
pub(super) fn cool(graph: &Graph, start: &Candidate, objective: &Objective, heat: Heat, slot: Slot, rng: &mut Rng) -> (Candidate, f64) {
    if graph.weights.len() > MOST_LABELS {
        return super::windows::cool(graph, start, objective, heat, slot, rng);
    } else if graph.sets.len() < 2 {
        return (start.clone(), 0.0);
    }
    let mut tree = Tree::new(graph, &start.pairs);
    let limit = objective.limit.map_or(i64::MAX, |limit| (limit * ONE) as i64 + 1);
    let mut rule = Rule { temperature: 0.0, floor: 0.0, traffic: objective.traffic, limit, penalty: 0.0 };
    let sliced: Vec<usize> = (0..tree.labels.len()).filter(|&bit| start.sliced.contains(&tree.labels[bit])).collect();
    sliced.into_iter().for_each(|bit| tree.toggle(bit));
    let mut best = Best { children: Vec::new(), sliced: Vec::new(), score: None };
    let settle = |tree: &Tree, rule: &Rule, best: &mut Best, rng: &mut Rng| {
        let mut tree = tree.clone();
        tree.enforce(rule, rng);
        best.offer(&tree, rule, objective);
    };
    if objective.limit.is_some() {
        settle(&tree, &rule, &mut best, rng);
    }
    let mut total = best.offer(&tree, &rule, objective);

    let sweep_work = ROTATION * tree.steps().len() as f64;
    let (mut spent, first) = (30.0 * graph.pins() as f64, slot.used(0.0));
    let (end, shape) = (k("END", 0.1), k("SHAPE", 1.0));
    let (p0, p1, g0, ts) = (k("P0", 0.01), k("P1", 0.5), k("G", 3.0), k("TS", 0.3));
    let mut sweeps = 0;
    let (all, mut costly): (Vec<u32>, _) = ((tree.leaves as u32..tree.nodes.len() as u32).collect(), Vec::new());
    let (hot, hotn) = (k("HOT", 0.5), knob("HOTN", 4));
    while let used = slot.used(spent) && used < 1.0 {
        let progress = ((used - first) / (1.0 - first)).max(0.0);
        // The last part is a quench, in which every step counts.
        let (cooled, quench) = ((progress / 0.95).min(1.0).powf(shape), ((progress - 0.95) / 0.05).max(0.0));
        rule.temperature = heat.temperature * (1.0 - cooled * (1.0 - end)) * (1.0 - quench);
        let penalty = p0 * (p1 / p0).powf(progress);
        for _ in 0..STRIDE.div_ceil(tree.steps().len()) {
            rule.floor = heat.floor * total * (-40.0 * quench).exp2();
            if objective.limit.is_some() {
                rule.penalty = penalty * g0;
            } else if let Some(score) = best.score.filter(|_| objective.minimize == Minimize::Size) {
                (rule.limit, rule.penalty) = (((score.width - if progress < 0.8 { 1.0 } else { 0.0 }) * ONE) as i64, 4.0 * penalty);
            }
            tree.sweep(&all, &rule, rng);
            tree.costly((total.log2() * hot * ONE) as i64, &mut costly);
            for _ in 0..hotn {
                tree.sweep(&costly, &rule, rng);
                spent += ROTATION * costly.len() as f64;
            }
            sweeps += 1;
            if objective.limit.is_some() && sweeps % knob("EVERY", 3) == 0 {
                spent += sweep_work * tree.reslice(&rule, penalty, ts * (1.0 - progress), rng) as f64;
            }
            total = best.offer(&tree, &rule, objective);
            spent += sweep_work;
        }
    }
    if objective.limit.is_some() {
        settle(&tree, &rule, &mut best, rng);
    }
    let score = best.score.expect("a tree that meets the limit was offered");
    (Candidate { pairs: to_pairs(&best.children), sliced: best.sliced, score }, spent)
}
