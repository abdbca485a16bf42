//! A contraction tree that can be rotated and rescored in near-constant time.
//!
//! A rotation turns `((a, b), c)` into `((a, c), b)`. All four new figures follow from the old ones and the labels
//! that `a` and `c` share. Each node has a bit for each label, and a mask of its words that are not zero; labels are
//! numbered along the tree, so most nodes have one or two such words.
//!
//! Sizes and costs are logarithms to base 2 in fixed point, so they add without drift.

use std::sync::LazyLock;

use multiversion::multiversion;
use rand::Rng as _;

use crate::platform::ones;
use crate::search::Rng;
use crate::search::forest::{Forest, Hypergraph, Pairs};

/// The most labels, since a node's mask has 64 bits.
pub(super) const MOST_LABELS: usize = 64 * 64;
/// A logarithm of 1.
pub(super) const ONE: f64 = (1u64 << 32) as f64;
const TABLE: usize = 1024;

pub(super) struct MathTables {
    /// `2^(i / TABLE)`
    powers: [f32; TABLE],
    /// The quantiles of `-log2(u)` for a uniform `u`.
    slack: [f32; TABLE],
}

pub(super) static TABLES: LazyLock<MathTables> = LazyLock::new(|| MathTables {
    powers: std::array::from_fn(|at| (at as f32 / TABLE as f32).exp2()),
    slack: std::array::from_fn(|at| -((at as f32 + 0.5) / TABLE as f32).log2()),
});

impl MathTables {
    /// The doublings of cost that a move may add at a temperature of 1, drawn by the low bits of a random number.
    #[inline(always)]
    pub fn slack(&self, random: u64) -> f64 {
        f64::from(self.slack[random as usize % TABLE])
    }

    /// Two to a fixed-point power, within 0.1%. It stops growing near the largest float.
    #[inline(always)]
    pub fn exp2(&self, log: i64) -> f64 {
        let whole = f64::from_bits(((log >> 32).clamp(-1000, 990) as u64).wrapping_add(1023) << 52);
        whole * f64::from(self.powers[(log >> 22) as usize % TABLE])
    }
}

#[derive(Clone, Copy, Default)]
pub(super) struct TreeNode {
    pub children: [u32; 2],
    pub mask: u64,
    pub size: i64,
    /// The multiplications of its step.
    pub cost: i64,
}

/// Turns `((kept, raised), lowered)` into `((kept, lowered), raised)`. The two steps keep their numbers.
#[derive(Clone, Copy)]
pub(super) struct Rotation {
    pub top: usize,
    pub inner: usize,
    pub kept: usize,
    pub raised: usize,
    pub lowered: usize,
}

/// The cost and size of the inner step after a rotation, and the cost of the top one.
#[derive(Clone, Copy)]
struct Outcome {
    cost: i64,
    size: i64,
    top_cost: i64,
}

/// What a move is judged by.
#[derive(Clone, Copy)]
pub(super) struct Rule {
    /// A rise in cost by a factor of `2^temperature` is accepted half of the time.
    pub temperature: f64,
    /// What is added to the cost of the two steps before their rise is measured. With none, every part of the tree
    /// anneals alike. With the whole tree's cost, cheap steps are free to make way for the costly ones.
    pub floor: f64,
    /// The multiplications that an element of an intermediate is worth.
    pub traffic: f64,
    pub limit: i64,
    /// What each doubling of an intermediate past `limit` counts, in doublings of the cost.
    pub penalty: f64,
}

#[derive(Clone)]
pub(super) struct RotatingTree {
    pub leaves: usize,
    pub nodes: Vec<TreeNode>,
    pub words: usize,
    pub bits: Vec<u64>,
    /// For each bit, its label in the graph and the label's weight.
    pub labels: Vec<usize>,
    pub weights: Vec<i64>,
    /// The weight of every label, if they are all the same.
    pub uniform: Option<i64>,
    /// The labels that are not sliced.
    pub whole: Vec<u64>,
}

impl RotatingTree {
    /// The graph has at most [`MOST_LABELS`] labels and at least two tensors.
    pub fn new(graph: &Hypergraph, pairs: &[[usize; 2]]) -> RotatingTree {
        let (forest, leaves) = (Forest::replay(graph, pairs), graph.sets.len());
        let (mut bit_of, mut labels) = (vec![usize::MAX; graph.weights.len()], Vec::new());
        let mut stack = vec![forest.sets.len() - 1];
        while let Some(tensor) = stack.pop() {
            stack.extend(tensor.checked_sub(leaves).into_iter().flat_map(|step| pairs[step]));
            for &label in forest.sets[tensor].iter().filter(|_| tensor < leaves) {
                if bit_of[label] == usize::MAX {
                    bit_of[label] = labels.len();
                    labels.push(label);
                }
            }
        }
        let weights: Vec<i64> = labels.iter().map(|&label| (graph.weights[label] * ONE) as i64).collect();
        let uniform = weights.first().copied().filter(|first| weights.iter().all(|weight| weight == first));
        let words = labels.len().div_ceil(64).max(1);
        let (mut nodes, mut bits) = (vec![TreeNode::default(); forest.sets.len()], vec![0; forest.sets.len() * words]);
        for (at, set) in forest.sets.iter().enumerate() {
            for bit in set.iter().map(|&label| bit_of[label]) {
                bits[at * words + bit / 64] |= 1 << (bit % 64);
                nodes[at].mask |= 1 << (bit / 64);
                nodes[at].size += weights[bit];
            }
            if let Some(&[a, b]) = at.checked_sub(leaves).map(|step| &pairs[step]) {
                let union = crate::network::union(&forest.sets[a], &forest.sets[b]);
                nodes[at].cost = union.map(|(label, _)| weights[bit_of[label]]).sum();
                nodes[at].children = [a as u32, b as u32];
            }
        }
        RotatingTree { leaves, nodes, words, bits, labels, weights, uniform, whole: vec![!0; words] }
    }

    pub fn steps(&self) -> &[TreeNode] {
        &self.nodes[self.leaves..]
    }

    /// The cost of one slice, and the size of the largest intermediate.
    pub fn measure(&self, traffic: f64) -> (f64, i64) {
        let tables = &*TABLES;
        let cost = |node: &TreeNode| {
            tables.exp2(node.cost) + if traffic > 0.0 { traffic * tables.exp2(node.size) } else { 0.0 }
        };
        self.steps().iter().fold((0.0, 0), |(total, width), node| (total + cost(node), width.max(node.size)))
    }

    /// Lists the steps that cost at least this.
    pub fn costly(&self, least: i64, steps: &mut Vec<u32>) {
        steps.clear();
        steps.extend((self.leaves..self.nodes.len()).filter(|&at| self.nodes[at].cost >= least).map(|at| at as u32));
    }

    /// Tries one random rotation under each of these steps.
    pub fn sweep(&mut self, steps: &[u32], rule: &Rule, rng: &mut Rng) {
        sweep(self, steps, rule, rng)
    }

    #[inline(always)]
    fn weigh(&self, word: usize, bits: u64) -> i64 {
        match self.uniform {
            Some(weight) => weight * i64::from(bits.count_ones()),
            None => ones(bits).map(|bit| self.weights[64 * word + bit]).sum(),
        }
    }

    /// The first word of the bits of `kept`, `raised`, `lowered` and `top`.
    #[inline(always)]
    fn rows(&self, rotation: Rotation) -> [usize; 4] {
        [rotation.kept, rotation.raised, rotation.lowered, rotation.top].map(|node| node * self.words)
    }

    #[inline(always)]
    fn outcome(&self, rotation: Rotation) -> Outcome {
        let [top, inner, kept, lowered] =
            [rotation.top, rotation.inner, rotation.kept, rotation.lowered].map(|node| &self.nodes[node]);
        let (rows, mut shared, mut summed) = (self.rows(rotation), 0, 0);
        for word in ones(kept.mask & lowered.mask) {
            let [kept, raised, lowered, top] = rows.map(|row| self.bits[row + word]);
            let both = kept & lowered & self.whole[word];
            shared += self.weigh(word, both);
            summed += self.weigh(word, both & !(raised | top));
        }
        let cost = kept.size + lowered.size - shared;
        Outcome { cost, size: cost - summed, top_cost: top.cost + inner.cost - inner.size - summed }
    }

    #[inline(always)]
    fn apply(&mut self, rotation: Rotation, Outcome { cost, size, top_cost }: Outcome) {
        let Rotation { top, inner, kept, raised, lowered } = rotation;
        let (rows, mut mask) = (self.rows(rotation), 0);
        for word in ones(self.nodes[kept].mask | self.nodes[lowered].mask | self.nodes[inner].mask) {
            let [kept, raised, lowered, top] = rows.map(|row| self.bits[row + word]);
            let bits = (kept | lowered) & (raised | top);
            self.bits[inner * self.words + word] = bits;
            mask |= u64::from(bits != 0) << word;
        }
        self.nodes[inner] = TreeNode { children: [kept as u32, lowered as u32], mask, size, cost };
        (self.nodes[top].children, self.nodes[top].cost) = ([inner as u32, raised as u32], top_cost);
    }

    /// Makes a rotation, whatever it costs.
    #[inline(always)]
    pub fn rotate(&mut self, rotation: Rotation) {
        self.apply(rotation, self.outcome(rotation));
    }

    /// Makes a random rotation under a step, if the rule accepts it.
    #[inline(always)]
    fn try_rotation(&mut self, top: usize, rule: &Rule, tables: &MathTables, random: u64) {
        let children = self.nodes[top].children.map(|child| child as usize);
        let side = (random & 1) as usize ^ usize::from(children[(random & 1) as usize] < self.leaves);
        let (inner, lowered) = (children[side], children[1 - side]);
        if inner < self.leaves {
            return;
        }
        let (old, inner_side) = (self.nodes[inner], (random >> 1 & 1) as usize);
        let (kept, raised) = (old.children[inner_side] as usize, old.children[1 - inner_side] as usize);
        let rotation = Rotation { top, inner, kept, raised, lowered };
        let new = self.outcome(rotation);

        let mut before = tables.exp2(old.cost) + tables.exp2(self.nodes[top].cost) + rule.floor;
        let mut after = tables.exp2(new.cost) + tables.exp2(new.top_cost) + rule.floor;
        if rule.traffic > 0.0 {
            before += rule.traffic * tables.exp2(old.size);
            after += rule.traffic * tables.exp2(new.size);
        }
        let mut slack = rule.temperature * ONE * tables.slack(random >> 2);
        if rule.penalty > 0.0 {
            slack -= rule.penalty * (new.size.max(rule.limit) - old.size.max(rule.limit)) as f64;
        }
        // For a small slack the table is too coarse, and a straight line is close.
        let allowed = if slack.abs() < ONE / 8.0 {
            1.0 + slack * (std::f64::consts::LN_2 / ONE)
        } else {
            tables.exp2(slack as i64)
        };
        if after > before * allowed {
            return;
        }
        self.apply(rotation, new);
    }
}

#[multiversion(targets("x86_64+popcnt+bmi1+bmi2+avx2"))]
fn sweep(tree: &mut RotatingTree, steps: &[u32], rule: &Rule, rng: &mut Rng) {
    let (tables, mut own) = (&*TABLES, rng.clone());
    for &top in steps {
        tree.try_rotation(top as usize, rule, tables, own.next_u64());
    }
    *rng = own;
}

/// The tree whose steps have these children, in any order with the root last.
pub(super) fn to_pairs(children: &[[u32; 2]]) -> Pairs {
    let leaves = children.len() + 1;
    let (mut order, mut stack) = (Vec::new(), vec![children.len() - 1]);
    while let Some(step) = stack.pop() {
        order.push(step);
        stack.extend(children[step].iter().filter_map(|&child| (child as usize).checked_sub(leaves)));
    }
    let mut numbers: Vec<usize> = (0..leaves + children.len()).collect();
    order.iter().rev().zip(leaves..).for_each(|(&step, number)| numbers[leaves + step] = number);
    order.iter().rev().map(|&step| children[step].map(|child| numbers[child as usize])).collect()
}
