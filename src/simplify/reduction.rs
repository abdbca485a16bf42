//! The network while it is being simplified.

use std::collections::{BTreeSet, VecDeque};

use rustc_hash::FxHashMap;

use super::convert::Form;
use super::scalar::WideScalar;
use super::tensor::Tensor;
use super::trace::{Event, Labelled, Trace};
use super::tracked::Selection;
use super::value::{Precision, Scalars, Value};
use crate::Network;
use crate::platform::Arrange;

/// What handling a tensor costs besides its elements, counted in elements.
pub(super) const TENSOR_WORK: usize = 200;

/// What multiplies a smaller network.
#[derive(Default)]
pub(crate) struct Aside {
    /// Of two.
    pub power: i64,
    pub factors: Vec<f64>,
}

/// A trace while it is being written.
pub(super) struct Tracing {
    pub trace: Trace,
    /// That of its arrays.
    pub form: Form,
    /// The rules stop once it has more bytes.
    pub most_bytes: u64,
    /// Whether there was no memory for some event.
    pub has_gap: bool,
}

/// What is left of a network. Every open label is on one of the tensors.
pub(super) struct Remainder<V> {
    /// The last ones are those that are tracked, in the order of their selections.
    pub tensors: Vec<Tensor<V>>,
    pub selections: Vec<Selection>,
    pub aside: Aside,
    pub trace: Trace,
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
    /// The tensors whose gradients are wanted.
    tracked: FxHashMap<usize, Selection>,
    /// Whether those are wanted only where the tensors are not zero.
    pub is_on_support: bool,
    pub tracing: Option<Tracing>,
}

impl<V: Value> Reduction<V> {
    /// It has no tensors yet.
    pub fn new(network: &Network, precision: Precision, budget: usize) -> Self {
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
            tracked: FxHashMap::default(),
            is_on_support: false,
            tracing: None,
        };
        network.output().iter().for_each(|&label| reduction.open[label] = true);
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

    pub fn is_tracked(&self, id: usize) -> bool {
        self.tracked.contains_key(&id)
    }

    /// Whether the rules may drop elements where a tracked tensor is zero. They must leave some.
    pub fn has_telling_zeros(&self, id: usize) -> bool {
        self.is_on_support && self.tensor(id).zeros < self.tensor(id).len()
    }

    pub fn add(&mut self, tensor: Tensor<V>) {
        self.add_as(tensor, None);
    }

    /// With a selection, the tensor is tracked.
    pub fn add_as(&mut self, tensor: Tensor<V>, selection: Option<Selection>) {
        self.spend(tensor.len());
        if let Some(selection) = selection {
            self.tracked.insert(self.tensors.len(), selection);
        } else if tensor.axes.is_empty() || tensor.zeros == tensor.len() {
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

    fn record(&mut self, event: impl FnOnce(Form) -> Option<Event>) {
        let Some(Tracing { trace, form, most_bytes, has_gap }) = &mut self.tracing else { return };
        *has_gap |= event(*form).map(|event| trace.push(event)).is_none();
        if *has_gap || trace.bytes() > *most_bytes {
            self.budget = 0;
        }
    }

    /// Replaces the label `old` in every tensor, as [`Tensor::substitute`] does.
    pub fn substitute(&mut self, old: usize, new: usize, values: &[usize]) {
        self.sizes[old] = 1;
        self.sizes[new] = values.len();
        for id in self.holders[old].clone() {
            let (tensor, mut selection) = (self.take(id).substitute(old, new, values), self.tracked.remove(&id));
            selection.iter_mut().for_each(|own| own.positions = own.positions.substitute(old, new, values));
            self.add_as(tensor, selection);
        }
        self.record(|_| Some(Event::Substituted { old, new, values: values.to_vec() }));
    }

    /// Replaces the tensors that have a label by the sum of their product over it.
    pub fn sum(&mut self, label: usize, sum: Tensor<V>) {
        let mut factors: Vec<Tensor<V>> = self.holders[label].clone().into_iter().map(|id| self.take(id)).collect();
        let precision = self.precision;
        self.sizes[label] = 1;
        self.add(sum);
        self.record(|form| {
            if factors.len() > 2 {
                factors = vec![Tensor::contract(&factors.iter().collect::<Vec<_>>(), None, precision)?];
            }
            let labelled =
                |tensor: Tensor<V>| Some(Labelled { labels: tensor.labels().collect(), array: form.array(tensor)? });
            let mut factors = factors.into_iter().map(labelled).collect::<Option<Vec<_>>>()?;
            Some(Event::Summed { label, first: factors.pop()?, second: factors.pop() })
        });
    }

    /// `None` if tensors cannot hold the value.
    pub fn finish(mut self) -> Option<Remainder<V>> {
        let (is_zero, mut tensors, mut tracked) = (self.scalar.is_zero(), Vec::new(), Vec::new());
        for (id, tensor) in self.tensors.drain(..).enumerate().filter_map(|(id, tensor)| Some((id, tensor?))) {
            match self.tracked.remove(&id) {
                Some(selection) => tracked.push((tensor, selection)),
                None => tensors.extend((!is_zero).then_some(tensor)),
            }
        }
        let is_solved = is_zero || (tensors.is_empty() && tracked.is_empty());
        let unheld: Vec<usize> =
            (0..self.sizes.len()).filter(|&label| is_zero || self.holders[label].is_empty()).collect();
        for label in unheld {
            match (self.open[label], self.sizes[label]) {
                (true, size) => tensors.push(Tensor::new([(label, size)].into_iter(), vec![V::ONE; size])),
                (false, 1) => {}
                (false, size) => {
                    self.multiply(V::count(size));
                    self.record(|_| Some(Event::Freed { label, size }));
                }
            }
        }
        if self.precision.scalars == Scalars::PowerAside {
            self.aside.power = self.scalar.take_power();
        }
        let number = |value: V| Tensor::new([].into_iter(), vec![value]);
        // A large logarithm would cost a tensor its digits.
        if is_solved || V::IS_LOGARITHM {
            let value = self.scalar.value();
            value.magnitude().is_finite().then(|| tensors.push(number(value)))?;
        } else {
            tensors.extend(tensors.is_empty().then(|| number(V::ONE)));
            tensors = self.scalar.spread(tensors, self.precision)?;
        }
        tracked.arrange_by_key(|(_, selection)| selection.number);
        let (tracked, selections): (Vec<_>, _) = tracked.into_iter().unzip();
        tensors.extend(tracked);
        let trace = self.tracing.map_or(Some(Trace::default()), |own| (!own.has_gap).then_some(own.trace))?;
        Some(Remainder { tensors, selections, aside: self.aside, trace })
    }
}
