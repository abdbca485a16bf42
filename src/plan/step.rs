//! The steps of a plan as users see them, and their cost.

use super::Plan;
use crate::Count;
use crate::network::union;

/// One step of a [`Plan`]. Its counts are for one slice.
#[derive(Clone, Copy, Debug)]
pub struct Step<'a> {
    plan: &'a Plan,
    index: usize,
}

impl Plan {
    /// The steps, in the path's order.
    pub fn steps(&self) -> impl ExactSizeIterator<Item = Step<'_>> + DoubleEndedIterator {
        self.tree.listed.iter().map(|&index| Step { plan: self, index })
    }

    /// The steps that run: those of the path, and the sums that they imply.
    pub(crate) fn all_steps(&self) -> impl ExactSizeIterator<Item = Step<'_>> + DoubleEndedIterator {
        (0..self.tree.steps.len()).map(|index| Step { plan: self, index })
    }

    /// The multiplications of all steps over all slices.
    pub fn multiplications(&self) -> Count {
        if self.has_blocks() {
            return self.steps().map(|step| step.total_multiplications()).sum();
        }
        self.steps().map(|step| step.multiplications()).sum::<Count>() * self.slices()
    }

    /// The elements of the largest tensor that a step makes in one slice, the last step included.
    pub fn largest_intermediate(&self) -> Count {
        self.all_steps().map(|step| step.elements()).fold(Count::default(), Count::max)
    }
}

impl<'a> Step<'a> {
    /// The crate's own number for the tensor that the step makes.
    pub(crate) fn tensor(&self) -> usize {
        self.plan.operands() + self.index
    }

    /// The numbers of the one or two tensors that the step reads.
    pub fn inputs(&self) -> Vec<usize> {
        self.plan.children(self.tensor()).map(|child| self.plan.tree.listed_number(child)).collect()
    }

    /// The number of the tensor that the step makes.
    pub fn result(&self) -> usize {
        self.plan.tree.listed_number(self.tensor())
    }

    /// The labels of the step's result, ascending.
    pub fn labels(&self) -> &'a [usize] {
        self.plan.labels_of(self.tensor())
    }

    /// The labels on its two tensors, ascending; `None` for a step on one.
    pub(crate) fn multiplied_labels(&self) -> Option<impl Iterator<Item = usize> + use<'a>> {
        let (left, right) = self.plan.tree.steps[self.index];
        Some(union(self.plan.labels_of(left), self.plan.labels_of(right?)).map(|(label, _)| label))
    }

    /// The product of the sizes of all labels on the step's two tensors, but for those that are summed first because
    /// only one operand has them. Zero for a step on one tensor.
    pub fn multiplications(&self) -> Count {
        let size = |label: usize| Count::from(self.plan.sizes[label]);
        self.multiplied_labels().map_or_else(Count::default, |labels| labels.map(size).product())
    }

    /// The same over all slices. It is repeated for each block of a sliced label that it lacks.
    pub(crate) fn total_multiplications(&self) -> Count {
        let Some(labels) = self.multiplied_labels().map(Vec::from_iter) else { return Count::default() };
        let lacked = self.plan.sliced.iter().filter(|label| labels.binary_search(label).is_err());
        let sizes = labels.iter().map(|&label| self.plan.network.sizes()[label]);
        sizes.chain(lacked.map(|&label| self.plan.blocks(label))).map(Count::from).product()
    }

    /// The elements of the step's result.
    pub fn elements(&self) -> Count {
        self.plan.elements_of(self.tensor())
    }

    /// The step as an equation, such as `ij,jk->ik`.
    pub fn equation(&self) -> String {
        let network = &self.plan.network;
        let term = |tensor: usize| match network.inputs().get(self.plan.tree.before_implied_sum(tensor)) {
            Some(labels) => network.term(labels),
            None if tensor == self.plan.root() => network.term(network.output()),
            None => network.term(self.plan.labels_of(tensor)),
        };
        let inputs: Vec<String> = self.plan.children(self.tensor()).map(term).collect();
        format!("{}->{}", inputs.join(","), term(self.tensor()))
    }
}
