//! Which labels of a plan are sliced, and into which blocks.

use super::tree::Tree;
use super::{Plan, StepInputs};
use crate::{Count, Error, Network, Result};

/// The most labels whose last block may be shorter than their others. Each doubles the compiled steps.
const MAX_RAGGED: usize = 4;

/// A sliced label, and how many of its values go into one slice.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Cut {
    pub label: usize,
    pub length: usize,
}

impl Plan {
    /// The same order with exactly these labels sliced: it runs once for each assignment of values to them.
    pub fn with_sliced(&self, labels: &[usize]) -> Result<Plan> {
        self.with_cuts(&labels.iter().map(|&label| Cut { label, length: 1 }).collect::<Vec<_>>())
    }

    /// The same with one label sliced into blocks of `length` neighbouring values, of which the last may be shorter.
    /// The other labels stay as they are.
    ///
    /// ```
    /// let network = einloom::Network::parse("i,i,i->", &[[1000]; 3])?;
    /// let plan = network.plan()?.with_blocks(0, 300)?;
    /// assert_eq!((plan.slices().to_u64(), plan.block_length(0)), (Some(4), Some(300)));
    /// assert_eq!(plan.multiplications(), network.plan()?.multiplications());
    /// # Ok::<(), einloom::Error>(())
    /// ```
    pub fn with_blocks(&self, label: usize, length: usize) -> Result<Plan> {
        let mut cuts = self.cuts();
        match cuts.iter_mut().find(|cut| cut.label == label) {
            Some(cut) => cut.length = length,
            None => cuts.push(Cut { label, length }),
        }
        self.with_cuts(&cuts)
    }

    /// The same order with exactly these cuts. From slice to slice, the first label changes fastest.
    pub(crate) fn with_cuts(&self, cuts: &[Cut]) -> Result<Plan> {
        let mut sizes = self.network.sizes().to_vec();
        let mut seen = vec![false; sizes.len()];
        for &Cut { label, length } in cuts {
            let refuse = |reason| Err(Error::label(&self.network.names()[label], reason));
            match seen.get_mut(label) {
                None => return Err(Error::label(label, "is not in the network")),
                Some(true) => return refuse("is sliced twice"),
                Some(_) if length == 0 => return refuse("cannot be sliced into blocks of length 0"),
                Some(seen) => (*seen, sizes[label]) = (true, length.min(sizes[label].max(1))),
            }
        }
        let plan = Plan { sliced: cuts.iter().map(|cut| cut.label).collect(), sizes: sizes.into(), ..self.clone() };
        if plan.ragged().count() > MAX_RAGGED {
            return Err(Error::TooMany { what: "labels that end in a shorter block", limit: MAX_RAGGED });
        }
        Ok(plan)
    }

    /// The same order and blocks for a network with the same operands, whose sizes may differ.
    pub(crate) fn for_network(&self, network: &Network) -> Result<Plan> {
        if self.network == *network {
            return Ok(self.clone());
        }
        crate::error::require(self.network.inputs() == network.inputs(), "plan", "the plan is for another equation")?;
        Plan::from_path(network, &self.path())?.with_cuts(&self.cuts())
    }

    /// The same plan with no sums but those that its path lists, which is how the first release read a path.
    pub(crate) fn without_implied_sums(&self) -> Result<Plan> {
        let steps: Vec<StepInputs> = self.tree.listed_inputs().collect();
        Plan::from_tree(&self.network, Tree::literal(&self.network, steps)?).with_cuts(&self.cuts())
    }

    pub(crate) fn cuts(&self) -> Vec<Cut> {
        self.sliced.iter().map(|&label| Cut { label, length: self.sizes[label] }).collect()
    }

    /// The sliced labels.
    pub fn sliced(&self) -> &[usize] {
        &self.sliced
    }

    /// How many values of a sliced label go into one slice. `None` if the label is not sliced.
    pub fn block_length(&self, label: usize) -> Option<usize> {
        self.sliced.contains(&label).then(|| self.sizes[label])
    }

    /// The number of slices: 1 if no label is sliced.
    pub fn slices(&self) -> Count {
        self.sliced.iter().map(|&label| Count::from(self.blocks(label))).product()
    }

    /// The blocks of a label: 1 if it is not sliced, and 0 if it is empty.
    pub(crate) fn blocks(&self, label: usize) -> usize {
        self.network.sizes()[label].div_ceil(self.sizes[label].max(1))
    }

    /// Whether some label is sliced more than one value at a time.
    pub(crate) fn has_blocks(&self) -> bool {
        self.sliced.iter().any(|&label| self.sizes[label] > 1)
    }

    /// The sliced labels whose last block is shorter than their others.
    pub(crate) fn ragged(&self) -> impl Iterator<Item = usize> {
        self.sliced.iter().copied().filter(|&label| !self.network.sizes()[label].is_multiple_of(self.sizes[label]))
    }

    /// Whether the slices of a label are added up, rather than placed side by side in the result.
    pub(crate) fn is_summed(&self, label: usize) -> bool {
        self.labels_of(self.root()).binary_search(&label).is_err()
    }
}
