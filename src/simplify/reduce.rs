//! Applies the rules to operands of any type.

use num_complex::Complex64;

use super::convert::{Form, to_network};
use super::reduction::{Aside, Reduction, Remainder, TENSOR_WORK, Tracing};
use super::rules;
use super::semirings::{Logarithm, Weight};
use super::trace::Trace;
use super::tracked::Selection;
use super::value::{Precision, Scalars, Value};
use crate::array::{Array, Operands, views};
use crate::cancel::unless_interrupted;
use crate::kernel::{ElementType, Family, Float, Stored};
use crate::platform::{is_interrupted, memory};
use crate::{Network, Result, Semiring};

/// The most work for each element of the operands and for each operand's own handling, counted in elements.
const MOST_WORK: usize = 1000;
/// The most bytes that the rules hold for each element: a complex value and its position, before and after a change.
pub(super) const BYTES_PER_ELEMENT: u64 = 48;

/// What the smaller network must keep of the original.
#[derive(Clone, Copy)]
pub(crate) enum Purpose<'a> {
    Value,
    /// Also the gradients by the operands at these positions. If it `is_on_support`, a gradient may be wrong where its
    /// operand is zero.
    Gradients {
        wrt: &'a [usize],
        is_on_support: bool,
    },
    /// Also the way back to the index of every label, in about so many bytes at most.
    Indices {
        most_bytes: u64,
    },
}

/// What the rules are applied for. The operands' numbers must be those of the semiring.
#[derive(Clone, Copy)]
pub(crate) struct Goal<'a> {
    pub semiring: Semiring,
    pub scalars: Scalars,
    pub purpose: Purpose<'a>,
}

impl Goal<'_> {
    /// A value in the usual arithmetic.
    pub fn value(scalars: Scalars) -> Self {
        Goal { semiring: Semiring::SumProduct, scalars, purpose: Purpose::Value }
    }

    /// For each of so many operands, its place among those whose gradients are wanted.
    pub(super) fn tracked(&self, operands: usize) -> Vec<Option<usize>> {
        let mut places = vec![None; operands];
        if let Purpose::Gradients { wrt, .. } = self.purpose {
            wrt.iter().enumerate().for_each(|(place, &operand)| places[operand] = Some(place));
        }
        places
    }

    pub(super) fn is_on_support(&self) -> bool {
        matches!(self.purpose, Purpose::Gradients { is_on_support: true, .. })
    }
}

/// A smaller network with its operands, and what multiplies it.
pub(crate) struct Reduced {
    pub network: Network,
    pub arrays: Vec<Array>,
    pub aside: Aside,
    /// For each of its labels, the number that it has in the original.
    pub labels: Vec<usize>,
    /// For gradients: what its last operands are of those that are wanted, in their order.
    pub selections: Vec<Selection>,
    pub trace: Trace,
}

impl Reduced {
    /// The bytes that it holds, and that the gradients by its selections take.
    pub fn bytes(&self) -> u64 {
        let arrays = self.arrays.iter().chain(&self.arrays[self.arrays.len() - self.selections.len()..]);
        arrays.map(Array::bytes).chain(self.selections.iter().map(Selection::bytes)).sum::<u64>() + self.trace.bytes()
    }
}

/// The smaller network, for a budget of so many elements read or written. `None` where it must stay as it is.
pub(super) fn reduce(network: &Network, operands: &dyn Operands, budget: usize, goal: Goal) -> Result<Option<Reduced>> {
    // A gradient differs along an axis that its operand only broadcasts.
    let shapes: Vec<Vec<usize>> = (views(operands).zip(goal.tracked(operands.count())))
        .map(|(view, tracked)| if tracked.is_some() { view.shape().to_vec() } else { view.stored_shape() })
        .collect();
    let stored = shapes.iter().map(|shape| shape.iter().product());
    let (elements, element) =
        (stored.chain(network.output_shape()).fold(0, usize::saturating_add), operands.view(0).element());
    if network.sizes().contains(&0) || memory::is_too_large((elements as u64).saturating_mul(BYTES_PER_ELEMENT)) {
        return Ok(None);
    }
    let budget = budget.min(elements.saturating_add(TENSOR_WORK * operands.count()).saturating_mul(MOST_WORK));
    let is_truth = element.stored() == Some(Stored::Truth);
    let reduce_as = match (goal.semiring, element.family) {
        (Semiring::SumProduct | Semiring::Boolean, _) if is_truth => reduce_as::<Weight>,
        (Semiring::SumProduct, Family::Integer { .. }) if element.size <= size_of::<i64>() => reduce_as::<i64>,
        (Semiring::SumProduct, Family::Float(Float::C64 | Float::C128)) => reduce_as::<Complex64>,
        (semiring, Family::Float(Float::F32 | Float::F64)) => match semiring {
            Semiring::SumProduct => reduce_as::<f64>,
            Semiring::MaxPlus | Semiring::MinPlus => reduce_as::<Logarithm<false>>,
            Semiring::LogSumExp => reduce_as::<Logarithm<true>>,
            Semiring::MaxProduct | Semiring::Boolean => reduce_as::<Weight>,
        },
        _ => return Ok(None),
    };
    let found = reduce_as(network, operands, &shapes, goal, budget);
    unless_interrupted().map(|()| found)
}

fn reduce_as<V: Value>(
    network: &Network,
    operands: &dyn Operands,
    shapes: &[Vec<usize>],
    goal: Goal,
    budget: usize,
) -> Option<Reduced> {
    let form = Form { element: operands.view(0).element(), semiring: goal.semiring };
    let precision = if form.element.real().float() == Some(Float::F32) { Precision::SINGLE } else { Precision::DOUBLE };
    let mut reduction = Reduction::<V>::new(network, precision.with(goal.scalars), budget);
    reduction.is_on_support = goal.is_on_support();
    if let Purpose::Indices { most_bytes } = goal.purpose {
        let form = Form { element: ElementType::of::<f64>(), ..form };
        reduction.tracing = Some(Tracing { trace: Trace::default(), form, most_bytes, has_gap: false });
    }
    for (at, tracked) in goal.tracked(operands.count()).into_iter().enumerate() {
        let (shape, labels) = (&shapes[at], &network.inputs()[at]);
        let tensor = form.tensor(operands.view(at), shape, labels)?;
        reduction.add_as(tensor, tracked.map(|number| Selection::whole::<V>(number, shape, labels, form)));
    }
    rules::apply(&mut reduction);
    let Remainder { tensors, selections, aside, trace } = (!is_interrupted()).then(|| reduction.finish())??;
    let (network, labels) = to_network(network, tensors.iter().map(|tensor| &tensor.axes[..]));
    let arrays = tensors.into_iter().map(|tensor| form.array(tensor)).collect::<Option<_>>()?;
    Some(Reduced { network, arrays, aside, labels, selections, trace })
}
