//! Trees of steps, and the ways to join two of them.
//!
//! A join may take the last step of a subtree back, and do its work as a part of a new one. That is how a step comes to have
//! more than two inputs, and how a product that a later tensor masks is never made.

use super::cost::{ELEMENT, Model, Outcome, SORTING};
use super::estimate::Estimate;
use crate::route::sparse::MOST_FACTORS;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Method {
    /// The dense engine.
    Dense,
    /// A pass over the entries of the first input, with the others as dense factors.
    Entries,
    Product,
    /// The first of three inputs is the base.
    Intersection,
    /// An intersection of two inputs, row by row along this label.
    Elementwise(usize),
}

pub(super) struct Node {
    /// `None` for a tensor that is given. Those are the first nodes.
    pub method: Option<Method>,
    pub inputs: Vec<usize>,
    pub outcome: Outcome,
    /// The given tensors in its subtree.
    leaves: usize,
    /// The time of the whole subtree.
    pub total: f64,
}

/// The cheapest nodes that contract some tensors: into a dense one, and into a sparse one if any does.
#[derive(Clone, Copy)]
pub(super) struct Forms {
    pub dense: usize,
    pub sparse: Option<usize>,
}

/// The same while they are searched for.
#[derive(Default)]
struct Best {
    dense: Option<Node>,
    sparse: Option<Node>,
}

/// What the whole tree must give.
#[derive(Clone, Copy)]
pub(super) struct Goal {
    pub is_sparse: bool,
    /// The label that a sparse result is compressed along.
    pub compressed: Option<usize>,
}

/// All trees that a search has built.
pub(super) struct Forest<'a> {
    pub model: Model<'a>,
    pub nodes: Vec<Node>,
    /// The forms of each given tensor, without the labels that only it has.
    pub given: Vec<Forms>,
    goal: Goal,
    leaves: usize,
}

impl<'a> Forest<'a> {
    /// Each tensor comes with whether it has a label twice.
    pub fn new(model: Model<'a>, tensors: Vec<(Estimate, bool)>, goal: Goal) -> Self {
        let repeats: Vec<bool> = tensors.iter().map(|(_, repeats)| *repeats).collect();
        let leaf = |(result, _)| {
            let outcome = Outcome { result, multiplications: 0.0, time: 0.0 };
            Node { method: None, inputs: Vec::new(), outcome, leaves: 1, total: 0.0 }
        };
        let nodes: Vec<Node> = tensors.into_iter().map(leaf).collect();
        let mut forest = Forest { model, leaves: nodes.len(), nodes, given: Vec::new(), goal };
        forest.given = repeats.into_iter().enumerate().map(|(node, repeats)| forest.summed(node, repeats)).collect();
        forest
    }

    pub fn tensor(&self, node: usize) -> &Estimate {
        &self.nodes[node].outcome.result
    }

    fn tensors(&self, nodes: &[usize]) -> Vec<&Estimate> {
        nodes.iter().map(|&node| self.tensor(node)).collect()
    }

    /// The cheaper of the forms, and its time. For the whole tree that includes giving what is wanted.
    pub fn cheapest(&self, forms: Forms) -> (usize, f64) {
        let is_whole = self.nodes[forms.dense].leaves == self.leaves;
        let (dense, sparse) = (forms.dense, forms.sparse.filter(|_| self.goal.is_sparse || !is_whole));
        let time = |node: usize| self.nodes[node].total;
        let cheapest = sparse.filter(|&sparse| time(sparse) <= time(dense)).unwrap_or(dense);
        (cheapest, time(cheapest))
    }

    /// Whether any step of a tree multiplies sparse tensors.
    pub fn multiplies_sparse(&self, root: usize) -> bool {
        let mut waiting = vec![root];
        while let Some(node) = waiting.pop().map(|node| &self.nodes[node]) {
            if !matches!(node.method, None | Some(Method::Dense | Method::Entries)) {
                return true;
            }
            waiting.extend(&node.inputs);
        }
        false
    }

    /// The cheaper node of each form.
    pub fn either(&self, first: Forms, second: Forms) -> Forms {
        let cheaper = |a: usize, b: usize| if self.nodes[b].total < self.nodes[a].total { b } else { a };
        let sparse = first.sparse.into_iter().chain(second.sparse).reduce(cheaper);
        Forms { dense: cheaper(first.dense, second.dense), sparse }
    }

    fn node(&self, method: Method, inputs: &[usize], outcome: Outcome) -> Node {
        let (model, result) = (&self.model, &outcome.result);
        let leaves = inputs.iter().map(|&input| self.nodes[input].leaves).sum();
        let kept = |input: &Node| input.total + input.method.map_or(0.0, |_| model.keeping(&input.outcome.result));
        let mut total = outcome.time + inputs.iter().map(|&input| kept(&self.nodes[input])).sum::<f64>();
        if leaves == self.leaves && self.goal.is_sparse {
            total += match (result.entries, self.goal.compressed) {
                (None, _) => model.stored(result) * (ELEMENT + SORTING) + model.keeping(result),
                (_, rows) => model.as_matrix(result, |label| Some(label) == rows),
            };
        }
        Node { method: Some(method), inputs: inputs.to_vec(), outcome, leaves, total }
    }

    fn push(&mut self, node: Node) -> usize {
        self.nodes.push(node);
        self.nodes.len() - 1
    }

    fn offer(&self, best: &mut Best, method: Method, inputs: &[usize], outcome: Outcome) {
        let node = self.node(method, inputs, outcome);
        let place = if node.outcome.result.entries.is_some() { &mut best.sparse } else { &mut best.dense };
        if place.as_ref().is_none_or(|old| node.total < old.total) {
            *place = Some(node);
        }
    }

    fn offer_entries(&self, best: &mut Best, inputs: &[usize]) {
        let (dense, sparse) = self.model.entries(&self.tensors(inputs));
        [dense].into_iter().chain(sparse).for_each(|outcome| self.offer(best, Method::Entries, inputs, outcome));
    }

    /// Adds the best nodes, of which the dense one may also be the sparse one made dense.
    fn finish(&mut self, mut best: Best) -> Forms {
        let sparse = best.sparse.take().map(|node| self.push(node));
        if let Some(sparse) = sparse {
            self.offer(&mut best, Method::Entries, &[sparse], self.model.entries(&[self.tensor(sparse)]).0);
        }
        Forms { dense: self.push(best.dense.expect("every tensor can be dense")), sparse }
    }

    /// The forms of a node's tensor once it has lost the labels that nothing else has.
    fn summed(&mut self, node: usize, repeats: bool) -> Forms {
        let (tensor, mut best) = (self.tensor(node), Best::default());
        let is_done = !repeats && tensor.labels.iter().all(|own| self.model.is_kept(own));
        match (tensor.entries, is_done) {
            (None, true) => return Forms { dense: node, sparse: None },
            (None, false) => self.offer(&mut best, Method::Dense, &[node], self.model.dense(&[tensor])),
            (Some(_), true) => self.offer(&mut best, Method::Entries, &[node], self.model.entries(&[tensor]).0),
            (Some(_), false) => self.offer_entries(&mut best, &[node]),
        }
        let forms = self.finish(best);
        Forms { sparse: forms.sparse.or(is_done.then_some(node)), ..forms }
    }

    /// A node's inputs, if it has this method.
    fn inputs_of(&self, node: usize, method: Method) -> Option<&[usize]> {
        (self.nodes[node].method == Some(method)).then(|| &self.nodes[node].inputs[..])
    }

    /// Offers the passes over the entries of `base`, or of what it was made from, with `factor`, or what that was made from.
    fn offer_passes(&self, best: &mut Best, base: Forms, factor: usize) {
        let [sparse, dense] = [base.sparse, Some(base.dense)].map(|node| self.inputs_of(node?, Method::Entries));
        let mut starts: Vec<&[usize]> =
            [base.sparse.as_ref().map(std::slice::from_ref), dense, sparse].into_iter().flatten().collect();
        starts.dedup();
        let parts = self.inputs_of(factor, Method::Dense).filter(|parts| parts.len() > 1);
        for start in starts {
            for factors in [&[factor][..]].into_iter().chain(parts) {
                if start.len() + factors.len() <= 1 + MOST_FACTORS {
                    self.offer_entries(best, &[start, factors].concat());
                }
            }
        }
    }

    /// The intersections that contract two sparse tensors, if the first is a product, or both have the same labels.
    fn intersections(&self, first: usize, second: usize) -> Vec<Node> {
        let intersect = |method: Method, inputs: &[usize], base: &Estimate| {
            let sides = [self.tensor(inputs[inputs.len() - 2]), self.tensor(inputs[inputs.len() - 1])];
            Some(self.node(method, inputs, self.model.intersection(base, sides)?))
        };
        let threes = self
            .inputs_of(first, Method::Product)
            .into_iter()
            .flat_map(|pair| [[second, pair[0], pair[1]], [pair[0], pair[1], second], [pair[1], pair[0], second]]);
        let masked = threes.filter_map(|inputs| intersect(Method::Intersection, &inputs, self.tensor(inputs[0])));
        let tensor = self.tensor(first);
        let label = tensor.compressed.or(tensor.labels.first().map(|own| own.label));
        let elementwise = label
            .filter(|&label| self.tensor(second).has(label))
            .and_then(|label| intersect(Method::Elementwise(label), &[first, second], &self.model.every_index(label)));
        masked.chain(elementwise).collect()
    }

    /// The cheapest ways to contract the results of two trees.
    pub fn join(&mut self, first: Forms, second: Forms) -> Forms {
        let (mut best, both, mut intersections) = (Best::default(), [first.dense, second.dense], Vec::new());
        self.offer(&mut best, Method::Dense, &both, self.model.dense(&self.tensors(&both)));
        for (one, other) in [(first, second), (second, first)] {
            self.offer_passes(&mut best, one, other.dense);
            if let Some((left, right)) = one.sparse.zip(other.sparse) {
                let product = self.model.product(self.tensor(left), self.tensor(right));
                self.offer(&mut best, Method::Product, &[left, right], product);
                intersections.extend(self.intersections(left, right));
            }
        }
        let forms = self.finish(best);
        match intersections.into_iter().min_by(|a, b| a.total.total_cmp(&b.total)) {
            None => forms,
            Some(intersection) => {
                let node = self.push(intersection);
                let summed = self.summed(node, false);
                self.either(forms, summed)
            }
        }
    }
}
