//! The cost of a sequence, without allocating. All costs are logarithms to base 2.

use crate::network::uses;
use crate::platform::Arrange;
use crate::search::objective::log_add;
use crate::{Error, Network, Result};

/// The most operands times labels, since each operand has a bit for each label.
const MOST_BITS: usize = 1 << 30;

/// The group that `member` has been merged into.
pub(super) fn find(groups: &mut [usize], mut member: usize) -> usize {
    while groups[member] != member {
        groups[member] = groups[groups[member]];
        member = groups[member];
    }
    member
}

/// The tensors that are left after some steps. Each is known by one of its operands.
#[derive(Clone)]
pub(super) struct State {
    groups: Vec<usize>,
    sizes: Vec<f64>,
    /// A bit for each label of each tensor.
    bits: Vec<u64>,
}

impl State {
    pub fn copy_from(&mut self, other: &State) {
        self.groups.copy_from_slice(&other.groups);
        self.sizes.copy_from_slice(&other.sizes);
        self.bits.copy_from_slice(&other.bits);
    }
}

/// What is fixed about a network.
pub(super) struct Merger {
    start: State,
    words: usize,
    weights: Vec<f64>,
    holders: Vec<Vec<usize>>,
    bonds: Vec<usize>,
}

impl Merger {
    pub fn new(network: &Network) -> Result<Merger> {
        let (sets, labels) = (network.label_sets(), network.sizes().len());
        if sets.len().saturating_mul(labels) > MOST_BITS {
            return Err(Error::TooMany { what: "operands times labels for a sequence method", limit: MOST_BITS });
        }
        let uses = uses(&sets, network.output(), labels);
        let weights: Vec<f64> = network.sizes().iter().map(|&size| (size.max(1) as f64).log2()).collect();
        let (words, mut holders) = (labels.div_ceil(64), vec![Vec::new(); labels]);
        let (mut sizes, mut bits) = (vec![0.0; sets.len()], vec![0; sets.len() * words]);
        for (operand, set) in sets.iter().enumerate() {
            for &label in set.iter().filter(|&&label| uses[label] > 1) {
                holders[label].push(operand);
                sizes[operand] += weights[label];
                bits[operand * words + label / 64] |= 1 << (label % 64);
            }
        }
        let bonds = (0..labels).filter(|&label| holders[label].len() == uses[label]).collect();
        let start = State { groups: (0..sets.len()).collect(), sizes, bits };
        Ok(Merger { start, words, weights, holders, bonds })
    }

    /// The labels that a sequence orders, ascending.
    pub fn bonds(&self) -> &[usize] {
        &self.bonds
    }

    pub fn holders(&self, label: usize) -> &[usize] {
        &self.holders[label]
    }

    pub fn start(&self) -> State {
        self.start.clone()
    }

    /// The nanoseconds of one step.
    pub fn step_work(&self) -> f64 {
        25.0 + 2.0 * self.words as f64
    }

    fn weigh(&self, word: usize, mut bits: u64) -> f64 {
        let mut weight = 0.0;
        while bits != 0 {
            weight += self.weights[64 * word + bits.trailing_zeros() as usize];
            bits &= bits - 1;
        }
        weight
    }

    /// Takes a step, and returns its cost.
    pub fn sum(&self, state: &mut State, label: usize) -> f64 {
        let into = find(&mut state.groups, self.holders[label][0]);
        for &operand in &self.holders[label][1..] {
            let from = find(&mut state.groups, operand);
            if from != into {
                state.groups[from] = into;
                state.sizes[into] += state.sizes[from];
                for word in 0..self.words {
                    let (theirs, own) =
                        (state.bits[from * self.words + word], &mut state.bits[into * self.words + word]);
                    state.sizes[into] -= self.weigh(word, theirs & *own);
                    *own |= theirs;
                }
            }
        }
        state.bits[into * self.words + label / 64] &= !(1 << (label % 64));
        let cost = state.sizes[into];
        state.sizes[into] -= self.weights[label];
        cost
    }

    /// The cost of a step, without taking it. `spare` is overwritten.
    pub fn peek(&self, state: &mut State, label: usize, spare: &mut State) -> f64 {
        let [a, b] = self.holders[label][..] else {
            spare.copy_from(state);
            return self.sum(spare, label);
        };
        let [a, b] = [a, b].map(|operand| find(&mut state.groups, operand));
        if a == b {
            return state.sizes[a];
        }
        let shared =
            |word: usize| self.weigh(word, state.bits[a * self.words + word] & state.bits[b * self.words + word]);
        state.sizes[a] + state.sizes[b] - (0..self.words).map(shared).sum::<f64>()
    }

    /// The cost of a whole sequence. `state` is overwritten.
    pub fn cost(&self, state: &mut State, sequence: &[usize]) -> f64 {
        state.copy_from(&self.start);
        // The total is `sum * 2^scale`, which cannot overflow.
        let (mut sum, mut scale) = (0.0, 0.0);
        for &label in sequence {
            let cost = self.sum(state, label);
            if cost > scale + 512.0 {
                (sum, scale) = (sum * (scale - cost).exp2(), cost);
            }
            sum += (cost - scale).exp2();
        }
        log_add(sum.log2() + scale, self.join_parts(state))
    }

    /// The cost of multiplying the tensors that are left, the smallest first. They may share output labels.
    fn join_parts(&self, state: &mut State) -> f64 {
        let State { groups, sizes, bits } = state;
        let mut count = 0;
        for at in 0..groups.len() {
            if groups[at] == at {
                (groups[count], count) = (at, count + 1);
            }
        }
        let left = &mut groups[..count];
        left.arrange_by(|&a, &b| sizes[a].total_cmp(&sizes[b]).then(a.cmp(&b)));
        let (into, mut total) = (left[0], f64::NEG_INFINITY);
        for &from in &left[1..] {
            for word in 0..self.words {
                sizes[into] += self.weigh(word, bits[from * self.words + word] & !bits[into * self.words + word]);
                bits[into * self.words + word] |= bits[from * self.words + word];
            }
            total = log_add(total, sizes[into]);
        }
        total
    }
}
