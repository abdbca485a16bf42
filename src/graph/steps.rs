//! The graph itself: its tensors, the steps that make them, and where results are written.

use std::sync::Arc;

use crate::network::union;
use crate::plan::Cut;
use crate::{Count, Network, Plan};

/// A tensor as one step sees it.
#[derive(Clone, Debug)]
pub(crate) struct Read {
    pub tensor: usize,
    pub conjugate: bool,
    /// Where the tensor was made for another term, whose labels are other ones.
    pub renaming: Option<Box<Renaming>>,
}

#[derive(Clone, Debug)]
pub(crate) struct Renaming {
    /// The reader's labels, ascending.
    pub labels: Vec<usize>,
    /// For each of them, its place among the tensor's own.
    pub places: Vec<usize>,
}

/// An array that is given, with a label for each axis. One array can be several leaves.
#[derive(Debug)]
pub(crate) struct Leaf {
    pub tensor: usize,
    pub array: usize,
    pub axes: Vec<usize>,
}

/// A step's result that goes to one of the caller's arrays. No step reads it.
#[derive(Debug)]
pub(crate) struct Write {
    pub tensor: usize,
    pub result: usize,
    /// The label of each of the array's axes. One that repeats writes only a diagonal.
    pub axes: Vec<usize>,
    /// The number of the term, whose coefficient multiplies it.
    pub term: usize,
    /// Whether that coefficient is conjugated.
    pub conjugate: bool,
}

#[derive(Debug, Default)]
pub(super) struct Node {
    /// Ascending.
    pub labels: Vec<usize>,
    /// None for a leaf, and otherwise one or two. A label that they lack is broadcast.
    pub reads: Vec<Read>,
    pub leaf: Option<usize>,
    pub write: Option<usize>,
    /// For a gradient, the tensor that it is the gradient by.
    pub twin: Option<usize>,
    pub readers: usize,
}

/// What does not depend on the slices. A tensor comes after those that it is made from.
#[derive(Debug, Default)]
pub(super) struct Nodes {
    pub nodes: Vec<Node>,
    pub leaves: Vec<Leaf>,
    /// Those to one result must run in this order.
    pub writes: Vec<Write>,
    pub sizes: Vec<usize>,
    /// Each term's network, with the number here of its first label.
    pub networks: Vec<(usize, Network)>,
}

/// Steps, and the labels to slice. Cloning is cheap.
#[derive(Clone, Debug, Default)]
pub(crate) struct Graph {
    nodes: Arc<Nodes>,
    sliced: Vec<usize>,
    /// Each label's size within one slice.
    sizes: Arc<[usize]>,
}

impl Graph {
    pub(super) fn of_nodes(nodes: Nodes) -> Graph {
        Graph { sizes: nodes.sizes[..].into(), sliced: Vec::new(), nodes: Arc::new(nodes) }
    }

    /// The same steps in the slices of `plan`. They must be those of a single term with its order, and none be shared.
    pub fn sliced_like(&self, plan: &Plan) -> Graph {
        let mut sizes = self.nodes.sizes.clone();
        plan.cuts().iter().for_each(|&Cut { label, length }| sizes[label] = length);
        Graph { nodes: self.nodes.clone(), sliced: plan.sliced().to_vec(), sizes: sizes.into() }
    }

    /// The graph as it is within the slices where some labels are in their last block: bit `i` of `variant` says whether
    /// the `i`th of those with a shorter one is. Only its sizes have a meaning.
    pub fn variant(&self, variant: usize) -> Graph {
        let mut sizes = self.sizes.to_vec();
        for (_, label) in self.ragged().enumerate().filter(|(bit, _)| variant >> bit & 1 == 1) {
            sizes[label] = self.nodes.sizes[label] % self.sizes[label];
        }
        Graph { sizes: sizes.into(), ..self.clone() }
    }

    pub fn variants(&self) -> usize {
        1 << self.ragged().count()
    }

    fn ragged(&self) -> impl Iterator<Item = usize> {
        self.sliced.iter().copied().filter(|&label| !self.nodes.sizes[label].is_multiple_of(self.sizes[label]))
    }

    /// The first changes fastest.
    pub fn sliced(&self) -> &[usize] {
        &self.sliced
    }

    pub fn blocks(&self, label: usize) -> usize {
        self.nodes.sizes[label].div_ceil(self.sizes[label].max(1))
    }

    pub fn slices(&self) -> Count {
        self.sliced.iter().map(|&label| Count::from(self.blocks(label))).product()
    }

    /// Each label's size within one slice.
    pub fn sizes(&self) -> &[usize] {
        &self.sizes
    }

    pub fn whole_sizes(&self) -> &[usize] {
        &self.nodes.sizes
    }

    pub fn tensors(&self) -> usize {
        self.nodes.nodes.len()
    }

    /// The tensors that steps make.
    pub fn steps(&self) -> impl DoubleEndedIterator<Item = usize> {
        (0..self.tensors()).filter(|&tensor| self.leaf(tensor).is_none())
    }

    pub fn leaves(&self) -> &[Leaf] {
        &self.nodes.leaves
    }

    pub fn writes(&self) -> &[Write] {
        &self.nodes.writes
    }

    pub fn leaf(&self, tensor: usize) -> Option<usize> {
        self.nodes.nodes[tensor].leaf
    }

    pub fn write(&self, tensor: usize) -> Option<usize> {
        self.nodes.nodes[tensor].write
    }

    /// Whether it takes working memory.
    pub fn is_intermediate(&self, tensor: usize) -> bool {
        self.leaf(tensor).is_none() && self.write(tensor).is_none()
    }

    pub fn twin(&self, tensor: usize) -> Option<usize> {
        self.nodes.nodes[tensor].twin
    }

    /// How many times steps read it.
    pub fn readers(&self, tensor: usize) -> usize {
        self.nodes.nodes[tensor].readers
    }

    pub fn is_tree(&self) -> bool {
        self.writes().len() == 1 && self.steps().all(|tensor| self.readers(tensor) <= 1)
    }

    /// What the step that makes `tensor` reads.
    pub fn reads(&self, tensor: usize) -> &[Read] {
        &self.nodes.nodes[tensor].reads
    }

    pub fn children(&self, tensor: usize) -> impl DoubleEndedIterator<Item = usize> + Clone {
        self.reads(tensor).iter().map(|read| read.tensor)
    }

    /// Ascending.
    pub fn labels_of(&self, tensor: usize) -> &[usize] {
        &self.nodes.nodes[tensor].labels
    }

    pub fn has_label(&self, tensor: usize, label: usize) -> bool {
        self.labels_of(tensor).binary_search(&label).is_ok()
    }

    /// The tensor's labels by the reader's names, ascending.
    pub fn labels_read<'a>(&'a self, read: &'a Read) -> &'a [usize] {
        read.renaming.as_ref().map_or_else(|| self.labels_of(read.tensor), |renaming| &renaming.labels)
    }

    /// Where one of the reader's labels stands among the tensor's own.
    pub fn place_read(&self, read: &Read, label: usize) -> Option<usize> {
        let at = self.labels_read(read).binary_search(&label).ok()?;
        Some(read.renaming.as_ref().map_or(at, |renaming| renaming.places[at]))
    }

    /// The labels that the step that makes `tensor` loops over.
    pub fn loops(&self, tensor: usize) -> impl Iterator<Item = usize> {
        let [left, right] =
            [0, 1].map(|side| self.reads(tensor).get(side).map_or(&[][..], |read| self.labels_read(read)));
        // Only a step on one tensor broadcasts.
        let other = if self.reads(tensor).len() == 1 { self.labels_of(tensor) } else { right };
        union(left, other).map(|(label, _)| label)
    }

    /// The labels with several values that the step that makes `tensor` sums.
    pub fn summed(&self, tensor: usize) -> impl Iterator<Item = usize> {
        self.loops(tensor).filter(move |&label| !self.has_label(tensor, label) && self.sizes[label] > 1)
    }

    /// The intermediates that are read by steps which sum, ascending.
    pub fn summed_inputs(&self) -> Vec<usize> {
        let sums = self.steps().filter(|&tensor| self.summed(tensor).next().is_some());
        let mut inputs: Vec<usize> = sums.flat_map(|tensor| self.children(tensor)).collect();
        inputs.retain(|&tensor| self.is_intermediate(tensor));
        inputs.sort_unstable();
        inputs
    }

    pub fn elements_of(&self, tensor: usize) -> Count {
        self.labels_of(tensor).iter().map(|&label| Count::from(self.sizes[label])).product()
    }

    /// Those of the step that makes `tensor`, over all slices. It is repeated for each block of a label that it lacks.
    pub fn multiplications_of(&self, tensor: usize) -> Count {
        if self.reads(tensor).len() < 2 {
            return Count::default();
        }
        let lacked = self.sliced.iter().filter(|&&label| self.loops(tensor).all(|own| own != label));
        let sizes = self.loops(tensor).map(|label| self.nodes.sizes[label]);
        sizes.chain(lacked.map(|&label| self.blocks(label))).map(Count::from).product()
    }

    pub fn multiplications(&self) -> Count {
        self.steps().map(|tensor| self.multiplications_of(tensor)).sum()
    }

    /// The step that makes `tensor`, in the names of the first term that needs it.
    pub fn equation(&self, tensor: usize) -> String {
        let term = |labels: &[usize]| {
            let Some(&first) = labels.first() else { return String::new() };
            let networks = &self.nodes.networks;
            let (start, network) = &networks[networks.partition_point(|(start, _)| *start <= first) - 1];
            network.term(&labels.iter().map(|label| label - start).collect::<Vec<_>>())
        };
        let input = |read: &Read| match self.leaf(read.tensor).filter(|_| read.renaming.is_none()) {
            Some(leaf) => term(&self.leaves()[leaf].axes),
            None => term(self.labels_read(read)),
        };
        let output = self.write(tensor).map_or(self.labels_of(tensor), |write| &self.writes()[write].axes);
        format!("{}->{}", self.reads(tensor).iter().map(input).collect::<Vec<_>>().join(","), term(output))
    }
}
