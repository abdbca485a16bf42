//! A part of a plan as a plan of its own.

use rustc_hash::FxHashMap;

use super::{Cut, Plan};
use crate::Result;
use crate::platform::Arrange;

impl Plan {
    /// The axes for a tensor that is kept in an array: those that its reader sums innermost, and its batch outermost.
    pub(crate) fn kept_axes(&self, tensor: usize, reader: Option<usize>) -> Vec<usize> {
        let Some(reader) = reader else { return self.network.output().to_vec() };
        let has = |tensor: usize, label: usize| self.labels_of(tensor).binary_search(&label).is_ok();
        let mut axes = self.labels_of(tensor).to_vec();
        axes.arrange_by_key(|&label| (!has(reader, label), !self.children(reader).all(|child| has(child, label))));
        axes
    }

    /// The steps that make `top`, whose axes are `output`, with their slices. The tensors in `given` are operands, with
    /// those axes. Also returns the tensor that each operand is.
    pub(crate) fn part(
        &self,
        top: usize,
        output: &[usize],
        given: &FxHashMap<usize, Vec<usize>>,
    ) -> Result<(Plan, Vec<usize>)> {
        let (mut leaves, mut steps, mut stack) = (Vec::new(), Vec::new(), vec![top]);
        while let Some(tensor) = stack.pop() {
            if tensor < self.operands() || given.contains_key(&tensor) {
                leaves.push(tensor);
            } else {
                steps.push(tensor);
                stack.extend(self.children(tensor));
            }
        }
        leaves.sort_unstable();
        steps.sort_unstable();
        let axes = |tensor: &usize| &given.get(tensor).unwrap_or_else(|| &self.network.inputs()[*tensor])[..];
        let (network, labels) = self.network.part(leaves.iter().map(axes), output);

        let (mut numbers, mut pairs): (FxHashMap<usize, usize>, _) =
            (leaves.iter().copied().zip(0..).collect(), Vec::new());
        for tensor in steps {
            let inputs: Vec<usize> = self.children(tensor).map(|child| numbers[&child]).collect();
            pairs.extend(<[usize; 2]>::try_from(&inputs[..]));
            numbers.insert(tensor, if inputs.len() == 1 { inputs[0] } else { leaves.len() + pairs.len() - 1 });
        }
        let cuts = self.cuts().into_iter().filter_map(|cut| Some(Cut { label: *labels.get(&cut.label)?, ..cut }));
        Ok((Plan::from_pairs(&network, &pairs)?.with_cuts(&cuts.collect::<Vec<_>>())?, leaves))
    }
}
