//! The network while it is being simplified.

use std::collections::{BTreeSet, VecDeque};

use super::scalar::WideScalar;
use super::tensor::Tensor;
use super::value::{Precision, Scalars, Value};
use crate::Network;

/// What handling a tensor costs besides its elements, counted in elements.
pub(super) const TENSOR_WORK: usize = 200;

/// What multiplies a smaller network.
#[derive(Default)]
pub(crate) struct Aside {
    /// Of two.
    pub power: i64,
    pub factors: Vec<f64>,
}

/// Its value is `scalar` times the contraction of the tensors. A label that no tensor has any more is still summed over,
/// unless its size has been set to 1.
pub(super) struct Reduction<V> {
    tensors: Vec<Option<Tensor<V>>>,
    /// For each label: the tensors that have it, its size, and whether it is in the result.
    pub holders: Vec<BTreeSet<usize>>,
    pub sizes: Vec<usize>,
    pub open: Vec<bool>,
    pub scalar: WideScalar<V>,
    aside: Aside,
    pub precision: Precision,
    /// The tensors that the rules have not seen yet, and the labels whose tensors have changed.
    pub unseen: VecDeque<usize>,
    pub changed: BTreeSet<usize>,
    /// The elements that the rules may still read or write. That is what keeps the time near-linear.
    pub budget: usize,
}

impl<V: Value> Reduction<V> {
    pub fn new(network: &Network, tensors: Vec<Tensor<V>>, precision: Precision, budget: usize) -> Self {
        let labels = network.sizes().len();
        let mut reduction = Reduction {
            tensors: Vec::new(),
            holders: vec![BTreeSet::new(); labels],
            sizes: network.sizes().to_vec(),
            open: vec![false; labels],
            scalar: WideScalar::ONE,
            aside: Aside::default(),
            precision,
            unseen: VecDeque::new(),
            changed: BTreeSet::new(),
            budget,
        };
        network.output().iter().for_each(|&label| reduction.open[label] = true);
        tensors.into_iter().for_each(|tensor| reduction.add(tensor));
        reduction
    }

    pub fn spend(&mut self, elements: usize) {
        self.budget = self.budget.saturating_sub(elements + TENSOR_WORK);
    }

    fn multiply(&mut self, scalar: V) {
        match scalar.as_real().filter(|&factor| factor != 0.0 && self.precision.scalars == Scalars::WholeAside) {
            Some(factor) => self.aside.factors.extend((factor != 1.0).then_some(factor)),
            None => self.scalar.multiply(scalar),
        }
    }

    pub fn has(&self, id: usize) -> bool {
        self.tensors[id].is_some()
    }

    pub fn tensor(&self, id: usize) -> &Tensor<V> {
        self.tensors[id].as_ref().expect("only tensors that are there are looked at")
    }

    pub fn add(&mut self, tensor: Tensor<V>) {
        self.spend(tensor.len());
        if tensor.axes.is_empty() || tensor.zeros == tensor.len() {
            return self.multiply(tensor.values[0]);
        }
        for label in tensor.labels() {
            self.holders[label].insert(self.tensors.len());
            self.changed.insert(label);
        }
        self.unseen.push_back(self.tensors.len());
        self.tensors.push(Some(tensor));
    }

    pub fn take(&mut self, id: usize) -> Tensor<V> {
        let tensor = self.tensors[id].take().expect("a tensor is taken once");
        for label in tensor.labels() {
            self.holders[label].remove(&id);
            self.changed.insert(label);
        }
        tensor
    }

    /// Replaces the label `old` in every tensor, as [`Tensor::substitute`] does.
    pub fn substitute(&mut self, old: usize, new: usize, values: &[usize]) {
        self.sizes[old] = 1;
        self.sizes[new] = values.len();
        for id in self.holders[old].clone() {
            let tensor = self.take(id).substitute(old, new, values);
            self.add(tensor);
        }
    }

    /// Tensors whose contraction, times what is set aside, is the value, with every open label on one of them. `None` if they cannot hold it.
    pub fn finish(mut self) -> Option<(Vec<Tensor<V>>, Aside)> {
        let is_zero = self.scalar.is_zero();
        let mut tensors: Vec<Tensor<V>> = self.tensors.drain(..).flatten().filter(|_| !is_zero).collect();
        let is_solved = tensors.is_empty();
        let unheld: Vec<usize> =
            (0..self.sizes.len()).filter(|&label| is_zero || self.holders[label].is_empty()).collect();
        for label in unheld {
            match (self.open[label], self.sizes[label]) {
                (true, size) => tensors.push(Tensor::new([(label, size)].into_iter(), vec![V::ONE; size])),
                (false, size) => self.multiply(V::count(size)),
            }
        }
        if self.precision.scalars == Scalars::PowerAside {
            self.aside.power = self.scalar.take_power();
        }
        if !is_solved {
            return Some((self.scalar.spread(tensors, self.precision)?, self.aside));
        }
        let value = self.scalar.value();
        value.magnitude().is_finite().then(|| tensors.push(Tensor::new([].into_iter(), vec![value])))?;
        Some((tensors, self.aside))
    }
}
