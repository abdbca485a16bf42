//! A tree as a list of steps, and as the table that a user sees.

use std::fmt;

use super::cost::Outcome;
use super::tree::{Forest, Method};
use crate::platform::Arrange;
use crate::{Count, Network, Plan};

/// Tensors are numbered: those that are given from 0, and then the result of each step in turn.
#[derive(Clone, Debug)]
pub(super) struct Step {
    pub method: Method,
    pub inputs: Vec<usize>,
    /// Those of its result, in the order that suits the step which reads that.
    pub labels: Vec<usize>,
    pub outcome: Outcome,
    /// The numbers that its result is estimated to store.
    pub stored: f64,
}

/// The steps of a tree whose result has the labels `output`. If it `merges`, neighbouring dense steps become one, for which the
/// dense engine finds an order of its own.
pub(super) fn steps(forest: &Forest, root: usize, output: &[usize], merges: bool) -> Vec<Step> {
    /// A step whose inputs are still being made.
    struct Open {
        step: Step,
        /// The node of its first input.
        base: usize,
        /// The nodes of the other inputs that have not been begun, the last first.
        waiting: Vec<usize>,
    }
    let open = |node: usize, labels: Vec<usize>| {
        let (own, mut waiting) = (&forest.nodes[node], Vec::new());
        let (method, mut outcome, mut inputs) = (own.method?, own.outcome.clone(), own.inputs.clone());
        while let Some(input) = inputs.pop() {
            let part = &forest.nodes[input];
            if merges && method == Method::Dense && part.method == Some(method) {
                outcome.multiplications += part.outcome.multiplications;
                outcome.time += part.outcome.time;
                inputs.extend(&part.inputs);
            } else {
                waiting.push(input);
            }
        }
        let step = Step { method, inputs: Vec::new(), labels, stored: forest.model.stored(&outcome.result), outcome };
        Some(Open { step, base: own.inputs[0], waiting })
    };

    let (mut steps, mut stack) = (Vec::new(), Vec::from_iter(open(root, output.to_vec())));
    while let Some(reader) = stack.last_mut() {
        let Some(node) = reader.waiting.pop() else {
            steps.extend(stack.pop().map(|done| done.step));
            stack
                .last_mut()
                .into_iter()
                .for_each(|reader| reader.step.inputs.push(forest.given.len() + steps.len() - 1));
            continue;
        };
        // First the label that the step's own entries are sorted by, and last those that its reader takes rows along.
        let sorted_by = forest.nodes[node].inputs.first().and_then(|&base| forest.tensor(base).compressed);
        let is_picked = |label: usize| forest.tensor(reader.base).find(label).is_some_and(|own| own.overlap.is_some());
        let mut labels: Vec<usize> = forest.tensor(node).labels.iter().map(|own| own.label).collect();
        labels.arrange_by_key(|&label| (Some(label) != sorted_by, !is_picked(label)));
        match open(node, labels) {
            Some(input) => stack.push(input),
            None => reader.step.inputs.push(node),
        }
    }
    steps
}

/// The pairs of [`Plan::from_pairs`] for some steps, each of which comes with the number of its result. `given` are the numbers of
/// the tensors that they start from.
pub(super) fn pairs<'a>(given: &[usize], steps: impl Iterator<Item = (usize, &'a Step)>) -> Vec<[usize; 2]> {
    let mut numbers: rustc_hash::FxHashMap<usize, usize> = given.iter().copied().zip(0..).collect();
    let mut pairs = Vec::new();
    for (result, step) in steps {
        let mut inputs: Vec<usize> = step.inputs.iter().map(|input| numbers[input]).collect();
        // An intersection stands for the product of its sides, which its base then masks.
        inputs.rotate_left(usize::from(step.method == Method::Intersection));
        let join = |first: usize, second: usize| {
            pairs.push([first.min(second), first.max(second)]);
            given.len() + pairs.len() - 1
        };
        numbers.extend(inputs.into_iter().reduce(join).map(|number| (result, number)));
    }
    pairs
}

/// The steps that a contraction with sparse operands starts on, from [`Options::plan_sparse`](crate::Options::plan_sparse).
///
/// It prints as a table, with each step's estimated multiplications and entries. A run plans again wherever a tensor turns
/// out to have far more or fewer entries.
///
/// ```
/// use einloom::{Options, SparseView};
///
/// let (rows, columns): (Vec<u32>, Vec<u32>) = (0..5000).map(|i| (i, 7 * i % 5000)).unzip();
/// let (values, factor) = (ndarray::Array1::<f64>::ones(5000), ndarray::Array2::<f64>::ones((5000, 10)));
/// let mask = SparseView::coo(&[5000, 5000], &[&rows, &columns], &values);
/// let plan = Options::default().plan_sparse("ir,jr,ij->ij", &[&factor, &factor, &mask])?;
/// assert_eq!(plan.multiplications().to_u64(), Some(2 * 5000 * 10));
/// println!("{plan}");
/// # Ok::<(), einloom::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct SparsePlan {
    pub(super) network: Network,
    pub(super) steps: Vec<Step>,
    pub(super) pairs: Vec<[usize; 2]>,
}

impl SparsePlan {
    /// The order, in [NumPy's form](Plan::from_path). A step on more than two tensors is several pairs there.
    pub fn path(&self) -> Vec<Vec<usize>> {
        Plan::from_pairs(&self.network, &self.pairs).expect("the pairs contract the network").path()
    }

    /// The estimated multiplications of all steps. A step on one tensor counts one for each number that it reads.
    pub fn multiplications(&self) -> Count {
        rounded(self.steps.iter().map(|step| step.outcome.multiplications).sum())
    }

    /// The most numbers that the result of any step is estimated to store.
    pub fn largest_intermediate(&self) -> Count {
        rounded(self.steps.iter().map(|step| step.stored).fold(0.0, f64::max))
    }
}

fn rounded(estimate: f64) -> Count {
    Count::from_f64(estimate.round())
}

impl fmt::Display for SparsePlan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (network, operands) = (&self.network, self.network.inputs().len());
        let labels =
            |tensor: usize| network.inputs().get(tensor).unwrap_or_else(|| &self.steps[tensor - operands].labels);
        writeln!(f, "  step  tensors          method        multiplications          numbers  result  equation")?;
        for (at, step) in self.steps.iter().enumerate() {
            let inputs: Vec<String> = step.inputs.iter().map(usize::to_string).collect();
            let tensors = format!("{} -> {}", inputs.join(","), operands + at);
            let method = match step.method {
                Method::Dense => "dense",
                Method::Entries => "entries",
                Method::Product => "product",
                Method::Intersection | Method::Elementwise(_) => "intersection",
            };
            let (multiplications, stored) = (rounded(step.outcome.multiplications), rounded(step.stored));
            let form = if step.outcome.result.entries.is_some() { "sparse" } else { "dense" };
            let terms: Vec<String> = step.inputs.iter().map(|&input| network.term(labels(input))).collect();
            let equation = format!("{}->{}", terms.join(","), network.term(&step.labels));
            writeln!(
                f,
                "{at:>6}  {tensors:<16} {method:<13} {multiplications:>15}  {stored:>15}  {form:<6}  {equation}"
            )?;
        }
        write!(f, "estimated multiplications  {}", self.multiplications())
    }
}
