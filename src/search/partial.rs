//! An order whose first steps are fixed, and whose rest is left to a search.

use crate::network::{contract_labels, union, uses};
use crate::{Network, Plan, Result};

/// Tensors are numbered as in [`Plan::from_pairs`].
#[derive(Clone)]
pub(crate) struct PartialPlan<'a> {
    network: &'a Network,
    /// The labels of each tensor that no step has read yet.
    sets: Vec<Option<Vec<usize>>>,
    uses: Vec<usize>,
    pub is_constant: Vec<bool>,
    pairs: Vec<[usize; 2]>,
}

impl<'a> PartialPlan<'a> {
    /// `is_constant` has an entry for each operand.
    pub fn new(network: &'a Network, is_constant: Vec<bool>) -> Self {
        let sets = network.label_sets();
        let uses = uses(&sets, network.output(), network.sizes().len());
        PartialPlan { network, sets: sets.into_iter().map(Some).collect(), uses, is_constant, pairs: Vec::new() }
    }

    pub fn living(&self) -> Vec<usize> {
        (0..self.sets.len()).filter(|&tensor| self.is_living(tensor)).collect()
    }

    pub fn is_living(&self, tensor: usize) -> bool {
        self.sets[tensor].is_some()
    }

    pub fn labels_of(&self, tensor: usize) -> &[usize] {
        self.sets[tensor].as_deref().unwrap_or_default()
    }

    /// The labels that contracting two tensors would leave.
    pub fn kept(&self, a: usize, b: usize) -> Vec<usize> {
        let all = union(self.labels_of(a), self.labels_of(b));
        all.filter(|&(label, is_shared)| self.uses[label] > 1 + usize::from(is_shared))
            .map(|(label, _)| label)
            .collect()
    }

    /// Returns the result's number.
    pub fn contract(&mut self, a: usize, b: usize) -> usize {
        let [left, right] = [a, b].map(|tensor| self.sets[tensor].take().unwrap_or_default());
        self.sets.push(Some(contract_labels(&left, &right, &mut self.uses)));
        self.is_constant.push(self.is_constant[a] && self.is_constant[b]);
        self.pairs.push([a, b]);
        self.sets.len() - 1
    }

    /// The whole plan. `search` is given the network of the tensors that are left, and which of them are constant.
    pub fn finish(mut self, search: &dyn Fn(&Network, &[bool]) -> Result<Plan>) -> Result<Plan> {
        let mut tensors = self.living();
        let terms = tensors.iter().map(|&tensor| self.labels_of(tensor));
        let (rest, _) = self.network.part(terms, self.network.output());
        let is_constant: Vec<bool> = tensors.iter().map(|&tensor| self.is_constant[tensor]).collect();
        for [a, b] in search(&rest, &is_constant)?.pairs() {
            tensors.push(self.contract(tensors[a], tensors[b]));
        }
        Plan::from_pairs(self.network, &self.pairs)
    }
}
