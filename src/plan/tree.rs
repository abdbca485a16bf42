//! The steps of a plan, and the labels of every tensor.
//!
//! A step of a path *implies* a sum if one of its operands has a label that nothing else has. The tree has a step of
//! its own for that sum, just before the one that implies it. So inside the crate a tensor can have a higher number
//! than the one that users see, which counts only the steps that the path lists.

use super::path::StepInputs;
use crate::network::{contract_labels, uses};
use crate::{Error, Network, Result};

/// The most labels that the intermediates of a plan may have together. Only a hopeless order comes near it.
const MAX_TREE_LABELS: usize = 1 << 25;

#[derive(Debug, PartialEq)]
pub(super) struct Tree {
    pub steps: Vec<StepInputs>,
    /// Each tensor's labels, ascending.
    pub labels: Vec<Vec<usize>>,
    /// The steps that the path lists, ascending.
    pub listed: Vec<usize>,
}

/// For each operand, whether it has a label to sum that is nowhere else.
pub(super) fn has_lone_label(network: &Network) -> Vec<bool> {
    let sets = network.label_sets();
    let uses = uses(&sets, network.output(), network.sizes().len());
    sets.iter().map(|labels| labels.iter().any(|&label| uses[label] == 1 && network.sizes()[label] != 1)).collect()
}

impl Tree {
    /// The steps of a valid path, and the sums that they imply.
    pub fn new(network: &Network, path: &[StepInputs]) -> Result<Tree> {
        let (operands, has_lone_label) = (network.inputs().len(), has_lone_label(network));
        let (mut steps, mut listed) = (Vec::new(), Vec::<usize>::new());
        for &(left, right) in path {
            let is_pair = right.is_some();
            let mut read = |tensor: usize| match tensor.checked_sub(operands) {
                Some(position) => operands + listed[position],
                None if is_pair && has_lone_label[tensor] => {
                    steps.push((tensor, None));
                    operands + steps.len() - 1
                }
                None => tensor,
            };
            let inputs = (read(left), right.map(read));
            listed.push(steps.len());
            steps.push(inputs);
        }
        let tree = Tree::literal(network, steps)?;
        Ok(if path.is_empty() { tree } else { Tree { listed, ..tree } })
    }

    /// Exactly these steps, or with none, one step on the only operand.
    pub fn literal(network: &Network, mut steps: Vec<StepInputs>) -> Result<Tree> {
        if steps.is_empty() {
            steps.push((0, None));
        }
        let mut labels = network.label_sets();
        let mut uses = uses(&labels, network.output(), network.sizes().len());
        let mut total = 0;
        for &(left, right) in &steps {
            let kept = contract_labels(&labels[left], right.map_or(&[], |right| &labels[right]), &mut uses);
            total += kept.len();
            if total > MAX_TREE_LABELS {
                return Err(Error::TooMany { what: "labels over all intermediates", limit: MAX_TREE_LABELS });
            }
            labels.push(kept);
        }
        Ok(Tree { listed: (0..steps.len()).collect(), steps, labels })
    }

    fn operands(&self) -> usize {
        self.labels.len() - self.steps.len()
    }

    /// The tensor itself, or for the result of an implied sum, the operand that was summed.
    pub fn before_implied_sum(&self, tensor: usize) -> usize {
        match tensor.checked_sub(self.operands()) {
            Some(index) if self.listed.binary_search(&index).is_err() => self.steps[index].0,
            _ => tensor,
        }
    }

    /// The number that users know a tensor by.
    pub fn listed_number(&self, tensor: usize) -> usize {
        let (tensor, operands) = (self.before_implied_sum(tensor), self.operands());
        tensor.checked_sub(operands).map_or(tensor, |index| operands + self.listed.partition_point(|&at| at < index))
    }

    /// The steps of the path, in the numbers that users know.
    pub fn listed_inputs(&self) -> impl ExactSizeIterator<Item = StepInputs> {
        let inputs = self.listed.iter().map(|&index| self.steps[index]);
        inputs.map(|(left, right)| (self.listed_number(left), right.map(|right| self.listed_number(right))))
    }
}
