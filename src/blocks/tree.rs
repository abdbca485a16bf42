//! The steps of an order, and the labels of their results.

use super::network::BlockNetwork;

/// The operands are numbered from 0, and each step's result takes the next number.
#[derive(Clone)]
pub(super) struct TreeStep {
    pub a: usize,
    /// `None` in a step on one tensor.
    pub b: Option<usize>,
    /// Those of its result.
    pub labels: Vec<usize>,
}

impl TreeStep {
    pub fn inputs(&self) -> impl Iterator<Item = usize> + use<> {
        std::iter::once(self.a).chain(self.b)
    }
}

/// The steps for some pairs, in the form that [`Plan::from_pairs`](crate::Plan::from_pairs) takes. Labels that only one
/// operand has are summed first, in steps of their own. The last step has the result's labels, in their order.
pub(super) fn steps(blocks: &BlockNetwork, pairs: &[[usize; 2]]) -> Vec<TreeStep> {
    let (output, operands) = (blocks.network.output(), blocks.listings.len());
    let mut uses = vec![0usize; blocks.sections.len()];
    blocks.listings.iter().flat_map(|listing| &listing.labels).chain(output).for_each(|&label| uses[label] += 1);
    let (mut steps, mut numbers) = (Vec::with_capacity(operands), Vec::with_capacity(2 * operands));
    for (operand, listing) in blocks.listings.iter().enumerate() {
        numbers.push(operand);
        if pairs.is_empty() || listing.labels.iter().any(|&label| uses[label] == 1) {
            let labels = listing.labels.iter().copied().filter(|&label| uses[label] > 1).collect();
            numbers[operand] = operands + steps.len();
            steps.push(TreeStep { a: operand, b: None, labels });
        }
    }
    for pair in pairs {
        let [a, b] = pair.map(|tensor| numbers[tensor]);
        let labels_of = |tensor: usize| match tensor.checked_sub(operands) {
            Some(step) => &steps[step].labels,
            None => &blocks.listings[tensor].labels,
        };
        let mut labels = labels_of(a).clone();
        for &label in labels_of(b) {
            if labels_of(a).contains(&label) { uses[label] -= 1 } else { labels.push(label) }
        }
        labels.retain(|&label| uses[label] > 1);
        numbers.push(operands + steps.len());
        steps.push(TreeStep { a, b: Some(b), labels });
    }
    steps.last_mut().into_iter().for_each(|last| last.labels = output.to_vec());
    steps
}
