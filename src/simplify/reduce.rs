//! Applies the rules to operands of any type.

use num_complex::Complex64;

use super::reduction::{Aside, Reduction, TENSOR_WORK};
use super::tensor::Tensor;
use super::value::{Precision, Scalars, Value};
use super::{convert, rules};
use crate::array::{Array, Operands, views};
use crate::cancel::unless_interrupted;
use crate::kernel::{Family, Float};
use crate::platform::{is_interrupted, memory};
use crate::{Network, Result};

/// The most work for each element of the operands and for each operand's own handling, counted in elements.
const MOST_WORK: usize = 1000;
/// The most bytes that the rules hold for each element: a complex value and its position, before and after a change.
pub(super) const BYTES_PER_ELEMENT: u64 = 48;

/// A smaller network with its operands, and what multiplies it.
pub(crate) struct Reduced {
    pub network: Network,
    pub arrays: Vec<Array>,
    pub aside: Aside,
}

/// The smaller network, for a budget of so many elements read or written. `None` where it must stay as it is.
pub(super) fn reduce(
    network: &Network,
    operands: &dyn Operands,
    budget: usize,
    scalars: Scalars,
) -> Result<Option<Reduced>> {
    let stored = views(operands).map(|view| view.stored_shape().iter().product());
    let (elements, element) =
        (stored.chain(network.output_shape()).fold(0, usize::saturating_add), operands.view(0).element());
    if network.sizes().contains(&0) || memory::is_too_large((elements as u64).saturating_mul(BYTES_PER_ELEMENT)) {
        return Ok(None);
    }
    let budget = budget.min(elements.saturating_add(TENSOR_WORK * operands.count()).saturating_mul(MOST_WORK));
    let precision = if element.real().float() == Some(Float::F32) { Precision::SINGLE } else { Precision::DOUBLE };
    let reduce_as = match element.family {
        Family::Float(float) if float.is_complex() => reduce_as::<Complex64>,
        Family::Float(_) => reduce_as::<f64>,
        Family::Integer { .. } if element.size <= size_of::<i64>() => reduce_as::<i64>,
        _ => return Ok(None),
    };
    let found = reduce_as(network, operands, precision.with(scalars), budget);
    unless_interrupted().map(|()| found)
}

fn reduce_as<V: Value>(
    network: &Network,
    operands: &dyn Operands,
    precision: Precision,
    budget: usize,
) -> Option<Reduced> {
    let tensors = views(operands).zip(network.inputs()).map(|(operand, labels)| convert::to_tensor(operand, labels));
    let mut reduction = Reduction::new(network, tensors.collect::<Option<Vec<Tensor<V>>>>()?, precision, budget);
    rules::apply(&mut reduction);
    let (tensors, aside) = (!is_interrupted()).then(|| reduction.finish())??;
    let arrays =
        tensors.iter().map(|tensor| convert::to_array(tensor, operands.view(0).element())).collect::<Option<_>>()?;
    Some(Reduced {
        network: convert::to_network(network, tensors.iter().map(|tensor| &tensor.axes[..])),
        arrays,
        aside,
    })
}
