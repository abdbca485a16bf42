//! Choosing the sliced labels while a tree anneals.
//!
//! The limit is soft: each doubling of an intermediate past it adds a penalty, which grows as the tree cools. Between
//! sweeps one label is made whole again, and labels are sliced for as long as that lowers cost and penalty together.

use rand::RngExt;

use super::tree::{ONE, RotatingTree, Rule, TABLES};
use crate::platform::ones;
use crate::search::Rng;

impl RotatingTree {
    fn has(&self, node: usize, bit: usize) -> bool {
        self.bits[node * self.words + bit / 64] >> (bit % 64) & 1 == 1
    }

    /// The bits of the sliced labels.
    pub fn sliced(&self) -> impl Iterator<Item = usize> {
        self.whole.iter().enumerate().flat_map(|(word, whole)| ones(!whole).map(move |bit| 64 * word + bit))
    }

    /// The logarithm of the number of slices.
    pub fn slices(&self) -> f64 {
        self.sliced().map(|bit| self.weights[bit]).sum::<i64>() as f64 / ONE
    }

    /// Slices a label, or makes it whole again.
    pub fn toggle(&mut self, bit: usize) {
        self.whole[bit / 64] ^= 1 << (bit % 64);
        let change = if self.whole[bit / 64] >> (bit % 64) & 1 == 1 { self.weights[bit] } else { -self.weights[bit] };
        for at in 0..self.nodes.len() {
            let [a, b] = self.nodes[at].children.map(|child| self.has(child as usize, bit));
            self.nodes[at].size += change * i64::from(self.has(at, bit));
            self.nodes[at].cost += change * i64::from((a | b) & (at >= self.leaves));
        }
    }

    /// The logarithm of the cost of all slices, plus the penalty.
    fn energy(&self, rule: &Rule, penalty: f64) -> f64 {
        let excess: i64 = self.steps().iter().map(|node| (node.size - rule.limit).max(0)).sum();
        self.measure(rule.traffic).0.log2() + self.slices() + penalty * excess as f64 / ONE
    }

    /// The label whose slicing lowers the energy most, after some noise, with that change.
    fn best_slice(&self, rule: &Rule, penalty: f64, noise: f64, rng: &mut Rng) -> Option<(usize, f64)> {
        let (tables, total) = (&*TABLES, self.measure(0.0).0);
        let (mut reliefs, mut shares) = (vec![0; self.weights.len()], vec![0.0; self.weights.len()]);
        let mut candidates = vec![0; self.words];
        for (at, node) in self.nodes.iter().enumerate().skip(self.leaves).filter(|(_, node)| node.size > rule.limit) {
            for word in ones(node.mask) {
                let bits = self.bits[at * self.words + word] & self.whole[word];
                candidates[word] |= bits;
                ones(bits)
                    .map(|bit| 64 * word + bit)
                    .for_each(|bit| reliefs[bit] += self.weights[bit].min(node.size - rule.limit));
            }
        }
        for node in self.steps() {
            let (share, [a, b]) = (tables.exp2(node.cost) / total, node.children.map(|child| child as usize));
            for word in ones(self.nodes[a].mask | self.nodes[b].mask).take_while(|_| share > 1e-4) {
                let bits = (self.bits[a * self.words + word] | self.bits[b * self.words + word]) & candidates[word];
                ones(bits).for_each(|bit| shares[64 * word + bit] += share);
            }
        }
        let change = |bit: usize| {
            let overhead = shares[bit] + (1.0 - shares[bit]) * tables.exp2(self.weights[bit]);
            (bit, overhead.log2() - penalty * reliefs[bit] as f64 / ONE + noise * (rng.random::<f64>() - 0.5))
        };
        (0..reliefs.len()).filter(|&bit| reliefs[bit] > 0).map(change).min_by(|a, b| a.1.total_cmp(&b.1))
    }

    /// Tries another set of sliced labels. Returns the passes that it made over the tree.
    pub fn reslice(&mut self, rule: &Rule, penalty: f64, temperature: f64, rng: &mut Rng) -> usize {
        let (before, sliced) = (self.energy(rule, penalty), self.sliced().count());
        let mut toggled: Vec<usize> = self.sliced().nth(rng.random_range(0..=sliced)).into_iter().collect();
        toggled.iter().for_each(|&bit| self.toggle(bit));
        while let Some((bit, _)) = self.best_slice(rule, penalty, 4.0 * temperature, rng).filter(|best| best.1 < 0.0) {
            self.toggle(bit);
            toggled.push(bit);
        }
        if self.energy(rule, penalty) > before - temperature * rng.random::<f64>().log2() {
            toggled.iter().for_each(|&bit| self.toggle(bit));
        }
        1 + toggled.len()
    }

    /// Slices until the limit is met, and then makes whole every label that can be.
    pub fn enforce(&mut self, rule: &Rule, rng: &mut Rng) {
        while let Some((bit, _)) = self.best_slice(rule, 0.25, 0.0, rng) {
            self.toggle(bit);
        }
        for bit in self.sliced().collect::<Vec<_>>() {
            let fits = |at: usize| !self.has(at, bit) || self.nodes[at].size + self.weights[bit] <= rule.limit;
            if (self.leaves..self.nodes.len()).all(fits) {
                self.toggle(bit);
            }
        }
    }
}
