//! How a new result lies in memory.

use crate::Network;
use crate::array::{Layout, Operands};
use crate::platform::Arrange;

/// With more labels than NumPy's iterator can have, the summed ones are left out, which keeps the sort quick.
const MOST_SORTED: usize = 64;

/// The order of a new result's axes in memory, for [`Options::order`](crate::Options::order).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Order {
    /// The last axis is innermost.
    #[default]
    RowMajor,
    /// The first axis is innermost.
    ColumnMajor,
    /// As near to the order in the operands as can be. It is NumPy's `order="K"`.
    LikeOperands,
}

impl Order {
    pub(super) fn layout(self, network: &Network, operands: &dyn Operands) -> Layout {
        Layout::dense(network.output_shape(), self.axes(network, operands))
    }

    /// The result's axes, the innermost first.
    pub(super) fn axes(self, network: &Network, operands: &dyn Operands) -> Vec<usize> {
        let rank = network.output().len();
        match self {
            Order::LikeOperands if rank > 1 => like_operands(network, operands),
            Order::ColumnMajor => (0..rank).collect(),
            _ => (0..rank).rev().collect(),
        }
    }
}

/// The result's axes, the innermost first, as NumPy's iterator sorts them: by insertion, from row-major order. A label
/// passes another only if every operand that has both agrees. The summed labels take part, in the order of their names.
fn like_operands(network: &Network, operands: &dyn Operands) -> Vec<usize> {
    // For each label, the operands that step along it, ascending, with their strides.
    let mut strides = vec![Vec::<(usize, isize)>::new(); network.sizes().len()];
    for (operand, labels) in network.inputs().iter().enumerate() {
        let (shape, own) = (operands.view(operand).shape(), operands.view(operand).strides());
        for ((&label, &stride), _) in labels.iter().zip(own).zip(shape).filter(|&(_, &len)| len > 1) {
            match strides[label].last_mut() {
                Some((last, diagonal)) if *last == operand => *diagonal += stride,
                _ => strides[label].push((operand, stride)),
            }
        }
    }
    let is_inside = |label: usize, other: usize| {
        let in_other =
            |operand| strides[other].binary_search_by_key(&operand, |pair| pair.0).ok().map(|at| strides[other][at].1);
        let both = strides[label].iter().filter_map(|&(operand, own)| Some((own, in_other(operand)?)));
        both.filter(|&(own, other)| own != 0 && other != 0)
            .map(|(own, other)| own.abs() < other.abs())
            .reduce(|a, b| a && b)
    };

    let output = network.output();
    let takes_part = |label: &usize| network.sizes().len() <= MOST_SORTED && !output.contains(label);
    let mut summed: Vec<usize> = (0..network.sizes().len()).filter(takes_part).collect();
    summed.arrange_by_key(|&label| &network.names()[label]);
    let mut sorted: Vec<usize> = Vec::new();
    for &label in output.iter().chain(&summed).rev() {
        let verdicts = sorted.iter().enumerate().rev().filter_map(|(at, &other)| Some((at, is_inside(label, other)?)));
        let place = verdicts.take_while(|&(_, passes)| passes).last().map_or(sorted.len(), |(at, _)| at);
        sorted.insert(place, label);
    }
    sorted.iter().filter_map(|label| output.iter().position(|other| other == label)).collect()
}
