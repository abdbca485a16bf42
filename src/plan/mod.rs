//! The contraction tree in a flat arena, with its sliced labels and its cost.

#[cfg(feature = "serde")]
mod file;
mod part;
mod path;
#[cfg(feature = "pictures")]
mod pictures;
mod report;
mod slices;
mod stages;
mod step;
mod table;
mod tree;

use std::sync::Arc;

#[cfg(feature = "serde")]
pub use file::NetworkFile;
pub(crate) use path::StepInputs;
pub use report::{Ending, SearchReport};
pub(crate) use slices::Cut;
pub use stages::Stage;
pub use step::Step;
use tree::Tree;

use crate::{Count, Error, Network, Result};

/// An order in which to contract a [`Network`], and the labels to slice.
///
/// Tensors are numbered: the operands from 0, then the result of each step in turn. Printing a plan gives a table of
/// its steps. Cloning is cheap.
///
/// ```
/// use einloom::{Network, Plan};
///
/// let network = Network::parse("ij,jk,kl->il", &[[2, 30], [30, 40], [40, 5]])?;
/// let plan = Plan::from_path(&network, &[[0, 1], [0, 1]])?;
/// assert_eq!(plan.multiplications().to_u64(), Some(2 * 30 * 40 + 2 * 40 * 5));
/// assert_eq!(plan.largest_intermediate().to_u64(), Some(2 * 40));
/// println!("{plan}");
/// # Ok::<(), einloom::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Plan {
    network: Network,
    tree: Arc<Tree>,
    sliced: Vec<usize>,
    /// Each label's size within one slice: for a sliced label, the length of its blocks.
    sizes: Arc<[usize]>,
    report: Option<SearchReport>,
}

impl Plan {
    /// The plan that follows a path in NumPy's form: each step removes the tensors at its positions from the list of
    /// operands and appends their contraction. A step on three or more tensors is taken pairwise, from left to right.
    ///
    /// As in NumPy and cotengra, a step first sums the labels that only one of its operands has. That stays a part of
    /// the step, so [`Plan::path`] gives the same path back.
    pub fn from_path(network: &Network, path: &[impl AsRef<[usize]>]) -> Result<Plan> {
        let path: Vec<&[usize]> = path.iter().map(AsRef::as_ref).collect();
        Plan::from_steps(network, &path::read(network.inputs().len(), &path)?)
    }

    /// The plan that contracts these pairs of tensors in turn, which is the natural form for an
    /// [`Optimizer`](crate::search::Optimizer) to build. The operands are numbered from 0, and each pair's result takes
    /// the next number. Steps are added that first sum the labels that only one operand has.
    pub fn from_pairs(network: &Network, pairs: &[[usize; 2]]) -> Result<Plan> {
        let operands = network.inputs().len();
        if pairs.len() + 1 != operands {
            let reason = format!("{operands} operands need {} pairs, not {}", operands - 1, pairs.len());
            return Err(Error::Path { step: pairs.len().min(operands - 1), reason });
        }
        let (mut steps, mut numbers) = (Vec::new(), Vec::new());
        for (operand, is_summed) in tree::has_lone_label(network).into_iter().enumerate() {
            numbers.push(Some(if is_summed { operands + steps.len() } else { operand }));
            steps.extend(is_summed.then_some((operand, None)));
        }
        for (step, pair) in pairs.iter().enumerate() {
            let [left, right] = pair.map(|tensor| {
                let missing = || Error::Path { step, reason: format!("tensor {tensor} is used up or not yet made") };
                numbers.get_mut(tensor).and_then(Option::take).ok_or_else(missing)
            });
            numbers.push(Some(operands + steps.len()));
            steps.push((left?, Some(right?)));
        }
        Plan::from_steps(network, &steps)
    }

    fn from_steps(network: &Network, steps: &[StepInputs]) -> Result<Plan> {
        Ok(Plan::from_tree(network, Tree::new(network, steps)?))
    }

    fn from_tree(network: &Network, tree: Tree) -> Plan {
        let (tree, sizes) = (Arc::new(tree), network.sizes().into());
        Plan { network: network.clone(), tree, sliced: Vec::new(), sizes, report: None }
    }

    pub(crate) fn with_report(self, report: SearchReport) -> Plan {
        Plan { report: Some(report), ..self }
    }

    /// The network that the plan contracts.
    pub fn network(&self) -> &Network {
        &self.network
    }

    /// The order in NumPy's form. A step that sums labels of one operand is `[i]`.
    pub fn path(&self) -> Vec<Vec<usize>> {
        path::write(self.operands(), self.tree.listed_inputs())
    }

    /// The position in the path of the step that makes `tensor`, or that implies it.
    pub(crate) fn position_of(&self, tensor: usize) -> usize {
        self.tree.listed.partition_point(|&index| index < tensor - self.operands())
    }

    /// The most elements that the intermediates of one slice hold at one time, without the operands and the result.
    ///
    /// The executor runs the tree depth first, and of two subtrees first the one that keeps this figure lower.
    pub fn peak_elements(&self) -> Count {
        self.peaks()[self.root()]
    }

    /// How the search that made this plan went, if one of this crate's optimizers made it.
    pub fn report(&self) -> Option<&SearchReport> {
        self.report.as_ref()
    }

    /// Whether the two differ at most in their slices.
    pub(crate) fn has_order_of(&self, other: &Plan) -> bool {
        self.network == other.network && self.tree == other.tree
    }

    pub(crate) fn operands(&self) -> usize {
        self.network.inputs().len()
    }

    /// The tensor that is the result.
    pub(crate) fn root(&self) -> usize {
        self.tree.labels.len() - 1
    }

    /// What the step that makes `tensor` reads; `None` for an operand.
    pub(crate) fn inputs_of(&self, tensor: usize) -> Option<StepInputs> {
        tensor.checked_sub(self.operands()).map(|step| self.tree.steps[step])
    }

    /// The tensors that the step that makes `tensor` reads.
    pub(crate) fn children(&self, tensor: usize) -> impl DoubleEndedIterator<Item = usize> + use<> {
        self.inputs_of(tensor).into_iter().flat_map(|(left, right)| std::iter::once(left).chain(right))
    }

    pub(crate) fn labels_of(&self, tensor: usize) -> &[usize] {
        &self.tree.labels[tensor]
    }

    /// Each label's size within one slice.
    pub(crate) fn sizes(&self) -> &[usize] {
        &self.sizes
    }

    pub(crate) fn elements_of(&self, tensor: usize) -> Count {
        self.labels_of(tensor).iter().map(|&label| Count::from(self.sizes[label])).product()
    }

    /// The elements of working memory that `tensor` takes.
    pub(crate) fn stored(&self, tensor: usize) -> Count {
        if (self.operands()..self.root()).contains(&tensor) { self.elements_of(tensor) } else { Count::default() }
    }

    /// For each tensor, the most elements held while its subtree runs in the best depth-first order.
    pub(crate) fn peaks(&self) -> Vec<Count> {
        let mut peaks = vec![Count::default(); self.operands()];
        for (tensor, &(left, right)) in (self.operands()..).zip(&self.tree.steps) {
            let [a, b] =
                [Some(left), right].map(|child| child.map_or_else(Default::default, |c| (peaks[c], self.stored(c))));
            let (left_first, right_first) = (a.0.max(a.1 + b.0), b.0.max(b.1 + a.0));
            let below = if left_first < right_first { left_first } else { right_first };
            peaks.push(below.max(a.1 + b.1 + self.stored(tensor)));
        }
        peaks
    }

    /// The order in the form that [`Plan::from_pairs`] takes.
    pub(crate) fn pairs(&self) -> Vec<[usize; 2]> {
        let (mut numbers, mut pairs): (Vec<usize>, _) = ((0..self.operands()).collect(), Vec::new());
        for &(left, right) in &self.tree.steps {
            numbers.push(right.map_or(numbers[left], |right| {
                pairs.push([numbers[left], numbers[right]]);
                self.operands() + pairs.len() - 1
            }));
        }
        pairs
    }
}

/// Plans are equal if their networks, paths and slices are, however they were found.
impl PartialEq for Plan {
    fn eq(&self, other: &Plan) -> bool {
        self.has_order_of(other) && self.sliced == other.sliced && self.sizes == other.sizes
    }
}
