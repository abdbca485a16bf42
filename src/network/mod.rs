//! The structure of a contraction: labels as small integers, their sizes, the operands and the output.

mod count;
pub mod generate;

use std::fmt;
use std::sync::Arc;

pub use count::Count;
use rustc_hash::FxHashMap;

use crate::array::{Operands, views};
use crate::error::require_conjugation;
use crate::{Error, Result};

/// The most operands that a network may have.
pub(crate) const MAX_OPERANDS: usize = 1 << 20;
/// The most axes that the operands of a network may have together, which bounds its labels too.
pub(crate) const MAX_AXES: usize = 1 << 22;

/// What is to be contracted, without any array data.
///
/// Labels are numbered from 0 in order of first appearance. An axis of length 1 that stretches to match a longer one
/// has a label of its own, of size 1, so every axis is exactly as long as its label says. Cloning is cheap.
///
/// ```
/// let network = einloom::Network::parse("ij,jk->ik", &[[2, 3], [3, 4]])?;
/// assert_eq!(network.inputs(), [[0, 1], [1, 2]]);
/// assert_eq!(network.sizes(), [2, 3, 4]);
/// assert_eq!(network.output_shape(), [2, 4]);
/// # Ok::<(), einloom::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Network {
    parts: Arc<NetworkData>,
    origin: Option<Arc<Origin>>,
}

/// Networks are equal however they were made.
impl PartialEq for Network {
    fn eq(&self, other: &Network) -> bool {
        self.parts == other.parts
    }
}

impl Eq for Network {}

/// What a network was simplified from.
#[derive(Debug)]
pub(crate) struct Origin {
    pub operands: usize,
    pub labels: usize,
    /// Those of its first order, before any search.
    pub multiplications: Count,
}

#[derive(Debug, PartialEq, Eq)]
struct NetworkData {
    inputs: Vec<Vec<usize>>,
    output: Vec<usize>,
    sizes: Vec<usize>,
    names: Vec<String>,
    /// What stands between the labels of a term.
    separator: &'static str,
}

impl Network {
    /// The caller guarantees that every label is on an operand, and that names and output labels are distinct.
    pub(crate) fn new(inputs: Vec<Vec<usize>>, output: Vec<usize>, sizes: Vec<usize>, names: Vec<String>) -> Self {
        let separator = if names.iter().all(|name| name.chars().count() == 1) { "" } else { " " };
        Network { parts: Arc::new(NetworkData { inputs, output, sizes, names, separator }), origin: None }
    }

    pub(crate) fn with_origin(self, origin: Origin) -> Network {
        Network { origin: Some(Arc::new(origin)), ..self }
    }

    pub(crate) fn origin(&self) -> Option<&Origin> {
        self.origin.as_deref()
    }

    pub(crate) fn check_size(operands: usize, axes: usize) -> Result<()> {
        crate::error::require(operands > 0, "network", "it has no operands")?;
        match (operands > MAX_OPERANDS, axes > MAX_AXES) {
            (true, _) => Err(Error::TooMany { what: "operands", limit: MAX_OPERANDS }),
            (_, true) => Err(Error::TooMany { what: "axes over all operands", limit: MAX_AXES }),
            _ => Ok(()),
        }
    }

    /// For each operand, the label of each of its axes.
    pub fn inputs(&self) -> &[Vec<usize>] {
        &self.parts.inputs
    }

    /// The label of each axis of the result.
    pub fn output(&self) -> &[usize] {
        &self.parts.output
    }

    /// The size of each label.
    pub fn sizes(&self) -> &[usize] {
        &self.parts.sizes
    }

    /// The name of each label. The axes under an ellipsis are `...1`, `...2` and so on, from the last one backwards.
    pub fn names(&self) -> &[String] {
        &self.parts.names
    }

    /// The labels with these names.
    pub fn labels(&self, names: &[impl AsRef<str>]) -> Result<Vec<usize>> {
        let known: FxHashMap<&str, usize> = self.names().iter().map(String::as_str).zip(0..).collect();
        let find = |name: &str| known.get(name).copied().ok_or_else(|| Error::label(name, "is not in the network"));
        names.iter().map(|name| find(name.as_ref())).collect()
    }

    /// For the label of each axis that stretches, the label that it stretches to. Only their names tell, since nothing
    /// else is saved: `j@2` stands for `j` on operand 2.
    pub(crate) fn stretched(&self) -> FxHashMap<usize, usize> {
        let base = |(operand, label): (usize, usize)| {
            let (base, place) =
                self.names()[label].trim_end_matches('\'').rsplit_once('@').filter(|_| self.sizes()[label] == 1)?;
            (place.parse() == Ok(operand)).then_some((label, base))
        };
        let axes = self
            .inputs()
            .iter()
            .enumerate()
            .flat_map(|(operand, labels)| labels.iter().map(move |&label| (operand, label)));
        let bases: Vec<(usize, &str)> = axes.filter_map(base).collect();
        let known: FxHashMap<&str, usize> =
            self.names().iter().map(String::as_str).zip(0..).filter(|_| !bases.is_empty()).collect();
        bases
            .into_iter()
            .filter_map(|(label, base)| Some((label, *known.get(base).filter(|&&to| self.sizes()[to] != 1)?)))
            .collect()
    }

    /// The shape of each operand.
    pub fn shapes(&self) -> Vec<Vec<usize>> {
        self.inputs().iter().map(|labels| self.shape(labels)).collect()
    }

    /// The shape of the result.
    pub fn output_shape(&self) -> Vec<usize> {
        self.shape(self.output())
    }

    pub(crate) fn shape(&self, labels: &[usize]) -> Vec<usize> {
        labels.iter().map(|&label| self.sizes()[label]).collect()
    }

    /// The same operands and names, with another output and other sizes.
    pub(crate) fn with(&self, output: Vec<usize>, sizes: Vec<usize>) -> Network {
        Network::new(self.inputs().to_vec(), output, sizes, self.names().to_vec())
    }

    /// Refuses operands of other shapes than its own, and conjugates that cannot be taken.
    pub(crate) fn check_operands(&self, operands: &dyn Operands) -> Result<()> {
        views(operands).try_for_each(|view| require_conjugation(view.element(), view.reading().is_conjugated))?;
        self.check_shapes(&views(operands).map(|view| view.shape()).collect::<Vec<_>>())
    }

    /// Refuses other shapes than its operands' own.
    pub(crate) fn check_shapes(&self, shapes: &[&[usize]]) -> Result<()> {
        if shapes.len() != self.inputs().len() {
            return Err(Error::OperandCount { expected: self.inputs().len(), found: shapes.len() });
        }
        match shapes.iter().zip(self.shapes()).enumerate().find(|(_, (found, expected))| *found != expected) {
            Some((at, (found, expected))) => {
                Err(Error::ShapeMismatch { operand: Some(at), expected, found: found.to_vec() })
            }
            None => Ok(()),
        }
    }

    /// A network over some of the labels, which keep their names, and each one's number in it.
    pub(crate) fn part<'a>(
        &self,
        terms: impl Iterator<Item = &'a [usize]>,
        output: &[usize],
    ) -> (Network, FxHashMap<usize, usize>) {
        let (mut numbers, mut sizes, mut names) = (FxHashMap::default(), Vec::new(), Vec::new());
        let mut number = |&label: &usize| {
            *numbers.entry(label).or_insert_with(|| {
                sizes.push(self.sizes()[label]);
                names.push(self.names()[label].clone());
                sizes.len() - 1
            })
        };
        let inputs = terms.map(|term| term.iter().map(&mut number).collect()).collect();
        let output = output.iter().map(number).collect();
        (Network::new(inputs, output, sizes, names), numbers)
    }

    /// Each operand's labels, ascending and without repeats.
    pub(crate) fn label_sets(&self) -> Vec<Vec<usize>> {
        let set = |labels: &Vec<usize>| {
            let mut labels = labels.clone();
            labels.sort_unstable();
            labels.dedup();
            labels
        };
        self.inputs().iter().map(set).collect()
    }

    /// Labels as one term of an equation: `ijk`, or `a1 a2` if any name in the network is longer than a character.
    pub(crate) fn term(&self, labels: &[usize]) -> String {
        let names: Vec<&str> = labels.iter().map(|&label| self.names()[label].as_str()).collect();
        names.join(self.parts.separator)
    }
}

/// For each of `labels` labels, how many of the `sets` have it, plus one if the `output` does.
pub(crate) fn uses(sets: &[Vec<usize>], output: &[usize], labels: usize) -> Vec<usize> {
    let mut uses = vec![0; labels];
    sets.iter().flatten().chain(output).for_each(|&label| uses[label] += 1);
    uses
}

/// The union of two ascending lists, each item with whether both lists have it.
pub(crate) fn union<'a>(mut a: &'a [usize], mut b: &'a [usize]) -> impl Iterator<Item = (usize, bool)> + 'a {
    std::iter::from_fn(move || {
        let next = *a.first().into_iter().chain(b.first()).min()?;
        let (in_a, in_b) = (a.first() == Some(&next), b.first() == Some(&next));
        (a, b) = (&a[usize::from(in_a)..], &b[usize::from(in_b)..]);
        Some((next, in_a && in_b))
    })
}

/// The labels left when two tensors are contracted, with `uses` brought up to date.
pub(crate) fn contract_labels(a: &[usize], b: &[usize], uses: &mut [usize]) -> Vec<usize> {
    let keep = |(label, shared): (usize, bool)| {
        uses[label] -= usize::from(shared);
        (uses[label] > 1).then_some(label)
    };
    let mut kept = Vec::with_capacity(a.len() + b.len());
    kept.extend(union(a, b).filter_map(keep));
    kept
}

impl fmt::Display for Network {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let terms: Vec<String> = self.inputs().iter().map(|labels| self.term(labels)).collect();
        write!(f, "{}->{}", terms.join(","), self.term(self.output()))
    }
}
