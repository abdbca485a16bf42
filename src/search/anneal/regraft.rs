//! Pruning a subtree and grafting it on elsewhere, a move known from phylogenetics.
//!
//! Rotations can carry a tensor from deep in one branch to another only by a long random walk. Here one search prices
//! every place on the way to the tensors that it shares a label with, and it goes straight to the best.
//!
//! The tree is taken as unrooted: an edge is a tensor, and a step joins three edges. A label of the *graft* crosses an
//! edge if another of its holders lies on the side away from the graft. So when the graft passes an edge, that loses
//! the labels with holders *ahead*, and gains those with holders *behind*. Nothing off the way changes.

use multiversion::multiversion;
use rand::Rng as _;

use super::pace::ROTATION;
use super::tree::{RotatingTree, Rotation, Rule, TABLES};
use crate::platform::ones;
use crate::search::Rng;

/// The most labels of a graft. One with more is part of the stem, whose order rotations change well enough.
const MOST_GRAFT_LABELS: u32 = 24;
/// A way is given up once the steps on it would cost this many times as much. It seldom gets better further on.
const WORST_WAY: f64 = 1.1;
/// The temperature, as a share of that of rotations. A way has many steps, so the same factor would be a far larger rise.
const COOLER: f64 = 0.1;
/// The nanoseconds of counted work to pick a graft, to start its search, and for each step that the search passes.
const PICK_WORK: f64 = 35.0;
const SEARCH_WORK: f64 = 70.0;
const VISIT_WORK: f64 = 25.0;
/// No node, or no visit.
const NONE: u32 = u32::MAX;

/// The labels of a graft, packed into one word.
struct Packing {
    parts: Vec<Part>,
    /// The weight of the label at each bit.
    weights: [i64; 64],
}

/// The graft's labels in one word of a node's bits, and how far they are rotated to find free places.
#[derive(Clone, Copy)]
struct Part {
    word: usize,
    bits: u64,
    turn: u32,
}

impl Packing {
    /// Packs the labels of `graft` that are not sliced. Returns whether they fit.
    #[inline(always)]
    fn pack(&mut self, tree: &RotatingTree, graft: usize) -> bool {
        self.parts.clear();
        let mut taken = 0u64;
        for word in ones(tree.nodes[graft].mask) {
            let bits = tree.bits[graft * tree.words + word] & tree.whole[word];
            if taken.count_ones() + bits.count_ones() > MOST_GRAFT_LABELS {
                return false;
            }
            let Some(turn) = (0..64).find(|&turn| bits.rotate_left(turn) & taken == 0) else { return false };
            taken |= bits.rotate_left(turn);
            self.parts.push(Part { word, bits, turn });
            for bit in ones(bits).filter(|_| tree.uniform.is_none()) {
                self.weights[(bit + turn as usize) % 64] = tree.weights[64 * word + bit];
            }
        }
        true
    }

    /// The graft's labels that each of two nodes has.
    #[inline(always)]
    fn shared(&self, tree: &RotatingTree, nodes: [usize; 2]) -> [u64; 2] {
        let mut shared = [0; 2];
        for part in &self.parts {
            for (shared, node) in shared.iter_mut().zip(nodes) {
                *shared |= (tree.bits[node * tree.words + part.word] & part.bits).rotate_left(part.turn);
            }
        }
        shared
    }

    #[inline(always)]
    fn weigh(&self, tree: &RotatingTree, labels: u64) -> i64 {
        match tree.uniform {
            Some(weight) => weight * i64::from(labels.count_ones()),
            None => ones(labels).map(|bit| self.weights[bit]).sum(),
        }
    }
}

/// The graft on its way, about to pass a step.
#[derive(Clone, Copy)]
struct Visit {
    step: u32,
    /// The edge that it is on, named by its lower node; and the visit that led there.
    edge: u32,
    previous: u32,
    /// The weight of its labels with holders ahead, and the labels with holders behind.
    ahead: i64,
    behind: u64,
    /// What the steps behind it cost without the move, and with it.
    before: f64,
    after: f64,
    /// The doublings past the limit that the move adds to their results, in fixed point.
    excess: i64,
}

/// A place for the graft: an edge, and the visit that leads to it.
#[derive(Clone, Copy)]
struct Place {
    visit: u32,
    edge: u32,
}

/// Makes such moves, and keeps their buffers.
pub(super) struct Grafter {
    /// The step that reads each node.
    parents: Vec<u32>,
    packing: Packing,
    visits: Vec<Visit>,
    way: Vec<Place>,
}

impl Grafter {
    pub fn new() -> Grafter {
        let packing = Packing { parts: Vec::new(), weights: [0; 64] };
        Grafter { parents: Vec::new(), packing, visits: Vec::new(), way: Vec::new() }
    }

    /// Tries to move random subtrees, for about so many nanoseconds of counted work. Returns the work.
    pub fn sweep(&mut self, tree: &mut RotatingTree, rule: &Rule, work: f64, rng: &mut Rng) -> f64 {
        self.parents.resize(tree.nodes.len(), NONE);
        for (step, node) in (tree.leaves as u32..).zip(tree.steps()) {
            node.children.iter().for_each(|&child| self.parents[child as usize] = step);
        }
        sweep(self, tree, rule, work, rng)
    }

    #[inline(always)]
    fn sibling(&self, tree: &RotatingTree, node: usize) -> usize {
        let [a, b] = tree.nodes[self.parents[node] as usize].children;
        (a ^ b) as usize ^ node
    }

    /// The place that gains most, where a rise in cost by `slack` doublings counts as none.
    #[inline(always)]
    fn search(&mut self, tree: &RotatingTree, graft: usize, rule: &Rule, slack: f64) -> Option<Place> {
        let (tables, parent, sibling) = (&*TABLES, self.parents[graft], self.sibling(tree, graft) as u32);
        let packing = &self.packing;
        let [below, above] = packing.shared(tree, [sibling as usize, parent as usize]);
        let before = tables.exp2(tree.nodes[parent as usize].cost) + rule.floor;
        let is_step = |node: u32| (tree.leaves..tree.nodes.len()).contains(&(node as usize));
        self.visits.clear();
        for (step, edge, ahead, behind) in
            [(sibling, sibling, below, above), (self.parents[parent as usize], parent, above, below)]
        {
            if is_step(step) {
                let ahead = packing.weigh(tree, ahead);
                self.visits.push(Visit {
                    step,
                    edge,
                    previous: NONE,
                    ahead,
                    behind,
                    before,
                    after: rule.floor,
                    excess: 0,
                });
            }
        }

        let (size, tolerated) = (tree.nodes[graft].size, slack.exp2());
        let (mut best, mut least, mut next) = (None, 0.0, 0);
        while let Some(&visit) = self.visits.get(next) {
            let node = &tree.nodes[visit.step as usize];
            // The step's two other edges. A step names the edge above itself.
            let edges = node.children.map(|child| if child == visit.edge { visit.step } else { child });
            let shared = packing.shared(tree, edges.map(|edge| edge as usize));
            let (mut before, entered) = (visit.before + tables.exp2(node.cost), tree.nodes[visit.edge as usize].size);
            if rule.traffic > 0.0 {
                before += rule.traffic * tables.exp2(entered);
            }
            for side in ones(u64::from(shared[0] != 0) | u64::from(shared[1] != 0) << 1) {
                let (edge, behind) = (edges[side], visit.behind | shared[1 - side]);
                let (ahead, gained) = (packing.weigh(tree, shared[side]), packing.weigh(tree, behind));
                let others = tree.nodes[edge as usize].size - ahead;
                let mut after = visit.after + tables.exp2(node.cost - visit.ahead + gained);
                if rule.traffic > 0.0 {
                    after += rule.traffic * tables.exp2(others + gained);
                }
                let (mut excess, mut allowed) = (visit.excess, before * tolerated);
                if rule.penalty > 0.0 {
                    excess += (others + gained).max(rule.limit) - entered.max(rule.limit);
                    allowed *= tables.exp2(-(rule.penalty * excess as f64) as i64);
                }
                // On this edge the graft needs a step of its own.
                let loss = after + tables.exp2(others + size) - allowed;
                if loss < least {
                    (best, least) = (Some(Place { visit: next as u32, edge }), loss);
                }
                let step = if edge == visit.step { self.parents[edge as usize] } else { edge };
                if is_step(step) && after < WORST_WAY * before {
                    self.visits.push(Visit { step, edge, previous: next as u32, ahead, behind, before, after, excess });
                }
            }
            next += 1;
        }
        best
    }

    /// Moves the graft to a place of the last search, by a rotation for each step on the way. Returns how many.
    #[inline(always)]
    fn carry(&mut self, tree: &mut RotatingTree, graft: usize, mut place: Place) -> usize {
        self.way.clear();
        while let Some(visit) = self.visits.get(place.visit as usize) {
            self.way.push(place);
            place = Place { visit: visit.previous, edge: visit.edge };
        }
        for at in (0..self.way.len()).rev() {
            let (step, edge) = (self.visits[self.way[at].visit as usize].step as usize, self.way[at].edge as usize);
            let (parent, sibling) = (self.parents[graft] as usize, self.sibling(tree, graft));
            let (top, inner, kept) = match (step == sibling, step == edge) {
                // Down into its sibling, up past its parent's parent, or across to that one's other child.
                (true, _) => (parent, step, edge),
                (false, true) => (step, parent, sibling),
                (false, false) => (step, parent, graft),
            };
            let (raised, lowered) = (self.sibling(tree, kept), self.sibling(tree, inner));
            tree.rotate(Rotation { top, inner, kept, raised, lowered });
            (self.parents[raised], self.parents[lowered]) = (top as u32, inner as u32);
        }
        self.way.len()
    }
}

#[multiversion(targets("x86_64+popcnt+bmi1+bmi2+avx2"))]
fn sweep(grafter: &mut Grafter, tree: &mut RotatingTree, rule: &Rule, work: f64, rng: &mut Rng) -> f64 {
    let mut spent = 0.0;
    while spent < work {
        let random = rng.next_u64();
        let graft = (((random >> 32) * (tree.nodes.len() as u64 - 1)) >> 32) as usize;
        spent += PICK_WORK;
        if grafter.packing.pack(tree, graft) {
            let place = grafter.search(tree, graft, rule, COOLER * rule.temperature * TABLES.slack(random));
            let rotations = place.map_or(0, |place| grafter.carry(tree, graft, place));
            spent += SEARCH_WORK + VISIT_WORK * grafter.visits.len() as f64 + ROTATION * rotations as f64;
        }
    }
    spent
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;

    use super::*;
    use crate::search::anneal::tree::{ONE, to_pairs};
    use crate::search::forest::{Forest, Hypergraph};
    use crate::search::greedy::greedy;
    use crate::search::objective::Objective;

    /// Labels of several sizes, each on up to four tensors, and some of them open.
    fn random_graph(rng: &mut Rng, is_uniform: bool) -> Hypergraph {
        let (tensors, labels) = (60, 150);
        let mut below = |bound: usize| rng.next_u64() as usize % bound;
        let mut inputs = vec![Vec::new(); tensors];
        for label in 0..labels {
            (0..2 + below(3)).for_each(|_| inputs[(label * tensors / labels + below(7)) % tensors].push(label));
        }
        let sizes = (0..labels).map(|_| if is_uniform { 2 } else { 2 + below(3) }).collect();
        let names = (0..labels).map(|label| label.to_string()).collect();
        Hypergraph::new(&crate::Network::new(inputs, vec![3, 70, 140], sizes, names))
    }

    #[test]
    fn cold_moves_lower_the_cost_and_keep_the_figures_true() {
        let rng = &mut Rng::seed_from_u64(1);
        for (is_uniform, traffic) in [(true, 0.0), (false, 0.0), (true, 8.0), (false, 8.0)] {
            let graph = random_graph(rng, is_uniform);
            let objective = Objective { traffic, ..Objective::default() };
            let mut tree = RotatingTree::new(&graph, &greedy(&graph, None).pairs);
            let rule = Rule { temperature: 0.0, floor: 0.0, traffic, limit: i64::MAX, penalty: 0.0 };
            let mut grafter = Grafter::new();
            let mut costs = Vec::new();
            for _ in 0..500 {
                let children: Vec<_> = tree.steps().iter().map(|step| step.children).collect();
                let replayed = Forest::replay(&graph, &to_pairs(&children)).score(&objective);
                let (total, width) = tree.measure(traffic);
                assert!((total.log2() - replayed.cost).abs() < 2e-3);
                assert!((width as f64 / ONE - replayed.width).abs() < 1e-6);
                costs.push(replayed.cost);
                grafter.sweep(&mut tree, &rule, 1.0, rng);
            }
            assert!(costs.windows(2).all(|pair| pair[1] < pair[0] + 2e-3), "{costs:?}");
            assert!(costs[costs.len() - 1] < costs[0] - 0.25, "{costs:?}");
        }
    }
}
