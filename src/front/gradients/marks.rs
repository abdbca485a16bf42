//! The gradients under max-plus and min-plus. Each element of the value adds its cotangent where its best assignment
//! reads the operands.

use super::asked::{Asked, array_of, numbers_mut};
use crate::Result;
use crate::array::Array;
use crate::cancel::unless_interrupted;
use crate::front::walks::way_back;
use crate::inference::{Optima, best_assignment};
use crate::kernel::ElementType;
use crate::route::walk::Walkers;

pub(super) fn marks(asked: &Asked) -> Result<(Array, Vec<Array>)> {
    let Asked { call, network, operands, cotangent, .. } = asked;
    let largest = asked.shapes().map(|shape| shape.iter().product::<usize>()).max().unwrap_or(0);
    // Counts past 2^24 would stall in single precision.
    let is_widened = asked.element != ElementType::of::<f64>() && cotangent.len() > 1;
    let sums_bytes = if is_widened { largest as f64 * size_of::<f64>() as f64 } else { 0.0 };
    let bytes = Walkers::bytes_of(network.sizes().len(), cotangent.len()) + sums_bytes;
    let Optima { values, walkers, .. } = asked.beside(bytes, |choices| {
        best_assignment(network, *operands, &choices.settings, &mut way_back(&choices, call.search, *operands))
    })?;

    let (optima, zero) =
        (values.elements().reals().expect("a semiring has only floats"), call.request.choices.settings.semiring.zero());
    let gradient = |&operand: &usize| {
        unless_interrupted()?;
        let (labels, shape) = (&network.inputs()[operand], operands.view(operand).shape());
        let columns: Vec<&[usize]> = labels.iter().map(|&label| walkers.column(label)).collect();
        let mut sums =
            array_of(if is_widened { ElementType::of::<f64>() } else { asked.element }, shape, [].into_iter())?;
        let mut numbers = numbers_mut(&mut sums);
        for (walker, weight) in cotangent.iter().enumerate().filter(|&(walker, _)| optima.get(walker) != zero) {
            let position = columns.iter().zip(shape).fold(0, |position, (column, len)| position * len + column[walker]);
            numbers.set(position, numbers.shared().get(position) + weight);
        }
        asked.narrowed(sums)
    };
    let gradients = asked.wrt.iter().map(gradient).collect::<Result<_>>()?;
    Ok((values, gradients))
}
