//! The contraction tree in a flat arena, with its sliced labels and its cost.

#[cfg(feature = "serde")]
mod file;
mod path;
mod report;
mod table;

use std::sync::Arc;

pub(crate) use path::Inputs;
pub use report::{Ending, SearchReport};

use crate::network::{contract_labels, union, uses};
use crate::{Count, Error, Network, Result};

/// The most labels that the intermediates of a plan may have together. Only a hopeless order comes near it.
const MAX_TREE_LABELS: usize = 1 << 25;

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
    /// Each label's size within one slice.
    sizes: Arc<[usize]>,
    report: Option<SearchReport>,
}

#[derive(Debug, PartialEq)]
struct Tree {
    steps: Vec<Inputs>,
    /// Each tensor's labels, ascending.
    labels: Vec<Vec<usize>>,
}

/// One step of a [`Plan`]. Its counts are for one slice.
#[derive(Clone, Copy, Debug)]
pub struct Step<'a> {
    plan: &'a Plan,
    index: usize,
}

impl Plan {
    /// The plan that follows a path in NumPy's form: each step removes the tensors at its positions from the list of
    /// operands and appends their contraction. A step on three or more tensors is taken pairwise, from left to right.
    pub fn from_path(network: &Network, path: &[impl AsRef<[usize]>]) -> Result<Plan> {
        let path: Vec<&[usize]> = path.iter().map(AsRef::as_ref).collect();
        Plan::from_steps(network, path::read(network.inputs().len(), &path)?)
    }

    /// The plan that contracts these pairs of tensors in turn, which is the natural form for an
    /// [`Optimizer`](crate::search::Optimizer) to build. The operands are numbered from 0, and each pair's result takes
    /// the next number. Steps are added that first sum the labels that only one operand has.
    pub fn from_pairs(network: &Network, pairs: &[[usize; 2]]) -> Result<Plan> {
        let sets = network.label_sets();
        if pairs.len() + 1 != sets.len() {
            let reason = format!("{} operands need {} pairs, not {}", sets.len(), sets.len() - 1, pairs.len());
            return Err(Error::Path { step: pairs.len().min(sets.len() - 1), reason });
        }
        let uses = uses(&sets, network.output(), network.sizes().len());
        let (mut steps, mut numbers) = (Vec::new(), Vec::new());
        for (operand, labels) in sets.iter().enumerate() {
            numbers.push(Some(operand));
            if labels.iter().any(|&label| uses[label] == 1 && network.sizes()[label] != 1) {
                numbers[operand] = Some(sets.len() + steps.len());
                steps.push((operand, None));
            }
        }
        for (step, pair) in pairs.iter().enumerate() {
            let [left, right] = pair.map(|tensor| {
                let missing = || Error::Path { step, reason: format!("tensor {tensor} is used up or not yet made") };
                numbers.get_mut(tensor).and_then(Option::take).ok_or_else(missing)
            });
            numbers.push(Some(sets.len() + steps.len()));
            steps.push((left?, Some(right?)));
        }
        Plan::from_steps(network, steps)
    }

    fn from_steps(network: &Network, mut steps: Vec<Inputs>) -> Result<Plan> {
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
        let tree = Arc::new(Tree { steps, labels });
        Ok(Plan { network: network.clone(), tree, sliced: Vec::new(), sizes: network.sizes().into(), report: None })
    }

    /// The same order with exactly these labels sliced: it runs once for each assignment of values to them.
    pub fn with_sliced(&self, labels: &[usize]) -> Result<Plan> {
        let mut sizes = self.network.sizes().to_vec();
        let mut seen = vec![false; sizes.len()];
        for &label in labels {
            match seen.get_mut(label) {
                None => return Err(Error::label(label, "is not in the network")),
                Some(true) => return Err(Error::label(&self.network.names()[label], "is sliced twice")),
                Some(seen) => (*seen, sizes[label]) = (true, 1),
            }
        }
        Ok(Plan { sliced: labels.to_vec(), sizes: sizes.into(), ..self.clone() })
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
        path::write(self.operands(), self.tree.steps.iter().copied())
    }

    /// The steps, in the path's order.
    pub fn steps(&self) -> impl ExactSizeIterator<Item = Step<'_>> + DoubleEndedIterator {
        (0..self.tree.steps.len()).map(|index| Step { plan: self, index })
    }

    /// The sliced labels.
    pub fn sliced(&self) -> &[usize] {
        &self.sliced
    }

    /// The number of slices: 1 if no label is sliced.
    pub fn slices(&self) -> Count {
        self.sliced.iter().map(|&label| Count::from(self.network.sizes()[label])).product()
    }

    /// The multiplications of all steps over all slices.
    pub fn multiplications(&self) -> Count {
        self.steps().map(|step| step.multiplications()).sum::<Count>() * self.slices()
    }

    /// The elements of the largest tensor that a step makes in one slice, the last step included.
    pub fn largest_intermediate(&self) -> Count {
        self.steps().map(|step| step.elements()).fold(Count::default(), Count::max)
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

    pub(crate) fn operands(&self) -> usize {
        self.network.inputs().len()
    }

    /// The tensor that is the result.
    pub(crate) fn root(&self) -> usize {
        self.tree.labels.len() - 1
    }

    /// What the step that makes `tensor` reads; `None` for an operand.
    pub(crate) fn inputs_of(&self, tensor: usize) -> Option<Inputs> {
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

/// Plans are equal if their networks, paths and sliced labels are, however they were found.
impl PartialEq for Plan {
    fn eq(&self, other: &Plan) -> bool {
        self.network == other.network && self.tree == other.tree && self.sliced == other.sliced
    }
}

impl<'a> Step<'a> {
    /// The numbers of the one or two tensors that the step reads.
    pub fn inputs(&self) -> Vec<usize> {
        self.plan.children(self.result()).collect()
    }

    /// The number of the tensor that the step makes.
    pub fn result(&self) -> usize {
        self.plan.operands() + self.index
    }

    /// The labels of the step's result, ascending.
    pub fn labels(&self) -> &'a [usize] {
        self.plan.labels_of(self.result())
    }

    /// The product of the sizes of all labels on the step's two tensors; zero for a step on one tensor.
    pub fn multiplications(&self) -> Count {
        let (left, Some(right)) = self.plan.tree.steps[self.index] else { return Count::default() };
        let labels = union(self.plan.labels_of(left), self.plan.labels_of(right));
        labels.map(|(label, _)| Count::from(self.plan.sizes[label])).product()
    }

    /// The elements of the step's result.
    pub fn elements(&self) -> Count {
        self.plan.elements_of(self.result())
    }

    /// The step as an equation, such as `ij,jk->ik`.
    pub fn equation(&self) -> String {
        let network = &self.plan.network;
        let term = |tensor: usize| match network.inputs().get(tensor) {
            Some(labels) => network.term(labels),
            None if tensor == self.plan.root() => network.term(network.output()),
            None => network.term(self.plan.labels_of(tensor)),
        };
        let inputs: Vec<String> = self.plan.children(self.result()).map(term).collect();
        format!("{}->{}", inputs.join(","), term(self.result()))
    }
}
