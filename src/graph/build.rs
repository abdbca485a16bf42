//! Adds steps to a graph, and finds those that it has already, whatever their labels are called.

use rustc_hash::FxHashMap;

use super::steps::{Graph, Leaf, Node, Nodes, Read, Renaming, Write};
use crate::Network;
use crate::platform::Arrange;

/// A tensor as one term sees it.
#[derive(Clone)]
pub(super) struct Seen {
    pub tensor: usize,
    pub conjugate: bool,
    /// The term's name for each of the tensor's own labels. `None` if they are the same.
    names: Option<Vec<usize>>,
}

/// A tensor that was made before, and for each of its labels, where it came from.
struct Known {
    tensor: usize,
    origins: Vec<usize>,
}

/// What a leaf or a step is, apart from the names of its labels.
#[derive(PartialEq, Eq, Hash)]
enum Shape {
    /// For each axis, the first with the same label.
    Leaf { array: usize, firsts: Vec<usize> },
    /// For each label of the inputs in turn, the first place that has it, and whether the result keeps it.
    Step { inputs: Vec<(usize, bool)>, labels: Vec<(usize, bool)> },
}

pub(super) struct Builder {
    nodes: Nodes,
    /// `None` where nothing is shared.
    known: Option<FxHashMap<Shape, Known>>,
    /// The writes so far, each with what it writes.
    wanted: Vec<(Seen, Write)>,
}

pub(super) fn set_of(labels: &[usize]) -> Vec<usize> {
    let mut set = labels.to_vec();
    set.sort_unstable();
    set.dedup();
    set
}

fn first_place(labels: &[usize], label: usize) -> usize {
    labels.iter().position(|&other| other == label).expect("a tensor's labels come from its inputs")
}

impl Builder {
    pub fn new(shares: bool) -> Builder {
        Builder { nodes: Nodes::default(), known: shares.then(FxHashMap::default), wanted: Vec::new() }
    }

    /// Makes room for a network's labels, and returns the number of its first.
    pub fn begin(&mut self, network: &Network) -> usize {
        let start = self.nodes.sizes.len();
        self.nodes.sizes.extend(network.sizes());
        self.nodes.networks.push((start, network.clone()));
        start
    }

    /// The term's name for each of the tensor's own labels.
    pub fn names<'a>(&'a self, seen: &'a Seen) -> &'a [usize] {
        seen.names.as_ref().unwrap_or(&self.nodes.nodes[seen.tensor].labels)
    }

    pub fn tensors(&self) -> usize {
        self.nodes.nodes.len()
    }

    /// The multiplications of the steps from this tensor on.
    pub fn multiplications_since(&self, first: usize) -> f64 {
        let pairs = self.nodes.nodes[first..].iter().filter(|node| node.reads.len() == 2);
        let labels =
            |read: &Read| read.renaming.as_ref().map_or(&self.nodes.nodes[read.tensor].labels, |r| &r.labels).clone();
        let loops = pairs.map(|node| set_of(&node.reads.iter().flat_map(labels).collect::<Vec<_>>()));
        loops.map(|loops| loops.iter().map(|&label| self.nodes.sizes[label] as f64).product::<f64>()).sum()
    }

    /// Takes back the tensors from this one on. None of them may be written.
    pub fn undo_since(&mut self, first: usize) {
        self.nodes.nodes.truncate(first);
        self.nodes.leaves.retain(|leaf| leaf.tensor < first);
        self.known.iter_mut().for_each(|known| known.retain(|_, known| known.tensor < first));
    }

    /// `source` holds the labels that those of the tensor come from.
    fn find(&self, shape: &Shape, source: &[usize]) -> Option<Seen> {
        let Known { tensor, origins } = self.known.as_ref()?.get(shape)?;
        let names: Vec<usize> = origins.iter().map(|&origin| source[origin]).collect();
        let names = Some(names).filter(|names| *names != self.nodes.nodes[*tensor].labels);
        Some(Seen { tensor: *tensor, conjugate: false, names })
    }

    fn add(&mut self, node: Node, described: Option<(Shape, &[usize])>) -> Seen {
        let tensor = self.nodes.nodes.len();
        if let Some((known, (shape, source))) = self.known.as_mut().zip(described) {
            known.insert(
                shape,
                Known { tensor, origins: node.labels.iter().map(|&own| first_place(source, own)).collect() },
            );
        }
        self.nodes.nodes.push(node);
        Seen { tensor, conjugate: false, names: None }
    }

    pub fn leaf(&mut self, array: usize, conjugate: bool, axes: Vec<usize>) -> Seen {
        let firsts = || axes.iter().map(|&label| first_place(&axes, label)).collect();
        let shape = self.known.is_some().then(|| Shape::Leaf { array, firsts: firsts() });
        let seen = shape.as_ref().and_then(|shape| self.find(shape, &axes)).unwrap_or_else(|| {
            let node = Node { labels: set_of(&axes), leaf: Some(self.nodes.leaves.len()), ..Node::default() };
            let seen = self.add(node, shape.map(|shape| (shape, &axes[..])));
            self.nodes.leaves.push(Leaf { tensor: seen.tensor, array, axes });
            seen
        });
        Seen { conjugate, ..seen }
    }

    fn read(&self, seen: &Seen) -> Read {
        let renaming = seen.names.as_ref().map(|names| {
            let mut places: Vec<usize> = (0..names.len()).collect();
            places.arrange_by_key(|&place| names[place]);
            Box::new(Renaming { labels: places.iter().map(|&place| names[place]).collect(), places })
        });
        Read { tensor: seen.tensor, conjugate: seen.conjugate, renaming }
    }

    /// The step's shape with its inputs in this order, and their labels in turn.
    fn describe<'a>(&self, inputs: impl Iterator<Item = &'a Seen> + Clone, kept: &[usize]) -> (Shape, Vec<usize>) {
        let source: Vec<usize> = inputs.clone().flat_map(|seen| self.names(seen).iter().copied()).collect();
        let labels = source.iter().map(|&label| (first_place(&source, label), kept.binary_search(&label).is_ok()));
        let inputs = inputs.map(|seen| (seen.tensor, seen.conjugate)).collect();
        (Shape::Step { inputs, labels: labels.collect() }, source)
    }

    /// The result of this step, if the graph has it already. `kept` is ascending.
    pub fn existing(&self, inputs: &[&Seen], kept: &[usize]) -> Option<Seen> {
        self.known.as_ref()?;
        let find = |(shape, source): (Shape, Vec<usize>)| self.find(&shape, &source);
        find(self.describe(inputs.iter().copied(), kept))
            .or_else(|| find(self.describe(inputs.iter().rev().copied(), kept)))
    }

    /// The result of a step that keeps these labels, which are ascending and among those of its inputs.
    pub fn step(&mut self, inputs: &[&Seen], kept: Vec<usize>, twin: Option<&Seen>) -> Seen {
        self.existing(inputs, &kept).unwrap_or_else(|| {
            let described = self.known.is_some().then(|| self.describe(inputs.iter().copied(), &kept));
            let reads = inputs.iter().map(|seen| self.read(seen)).collect();
            let twin = twin.filter(|twin| self.nodes.nodes[twin.tensor].labels == kept).map(|twin| twin.tensor);
            let node = Node { labels: kept, reads, twin, ..Node::default() };
            match described {
                Some((shape, source)) => self.add(node, Some((shape, &source))),
                None => self.add(node, None),
            }
        })
    }

    /// `write.tensor` is filled in later.
    pub fn write(&mut self, seen: Seen, write: Write) {
        self.wanted.push((seen, write));
    }

    /// For each tensor, how often the writes need it, directly or through steps.
    fn uses(&self) -> Vec<usize> {
        let mut uses = vec![0; self.tensors()];
        self.wanted.iter().for_each(|(seen, _)| uses[seen.tensor] += 1);
        for (tensor, node) in self.nodes.nodes.iter().enumerate().rev() {
            if uses[tensor] > 0 {
                node.reads.iter().for_each(|read| uses[read.tensor] += 1);
            }
        }
        uses
    }

    /// The graph of the steps that the writes need. With `in_place`, a step writes its array itself if nothing else needs
    /// its result. Any other write is a step of its own, which copies.
    pub fn finish(mut self, in_place: bool) -> Graph {
        let mut uses = self.uses();
        for (seen, mut write) in std::mem::take(&mut self.wanted) {
            let (labels, names, node) = (set_of(&write.axes), self.names(&seen), &self.nodes.nodes[seen.tensor]);
            if in_place && uses[seen.tensor] == 1 && node.leaf.is_none() && names.len() == labels.len() {
                write.axes = write.axes.iter().map(|&label| node.labels[first_place(names, label)]).collect();
                write.tensor = seen.tensor;
            } else {
                let copy = Node { labels, reads: vec![self.read(&seen)], ..Node::default() };
                write.tensor = self.add(copy, None).tensor;
                uses.push(1);
            }
            let node = &mut self.nodes.nodes[write.tensor];
            node.reads.iter_mut().for_each(|read| read.conjugate ^= write.conjugate);
            node.write = Some(self.nodes.writes.len());
            self.nodes.writes.push(write);
        }
        Graph::of_nodes(pruned(self.nodes, &uses))
    }
}

/// Without the tensors that have no use, and with their readers counted.
fn pruned(old: Nodes, uses: &[usize]) -> Nodes {
    let mut new = Nodes { nodes: Vec::with_capacity(uses.len()), leaves: Vec::new(), ..old };
    let (mut numbers, mut leaves) = (vec![None; uses.len()], old.leaves.into_iter());
    for (tensor, mut node) in old.nodes.into_iter().enumerate() {
        let (leaf, number) = (node.leaf.and_then(|_| leaves.next()), new.nodes.len());
        if uses[tensor] == 0 {
            continue;
        }
        numbers[tensor] = Some(number);
        for read in &mut node.reads {
            read.tensor = numbers[read.tensor].expect("what a useful step reads is useful");
            new.nodes[read.tensor].readers += 1;
        }
        node.twin = node.twin.and_then(|twin| numbers[twin]);
        node.leaf = leaf.is_some().then_some(new.leaves.len());
        new.leaves.extend(leaf.map(|leaf| Leaf { tensor: number, ..leaf }));
        node.write.into_iter().for_each(|write| new.writes[write].tensor = number);
        new.nodes.push(node);
    }
    new
}
