//! A gradient as a contraction of the other operands and the cotangent, in which something else takes the operand's place.
//!
//! For a dense operand that is only what makes its shape: ones for a label that nothing else has, and a sparse identity for one
//! that it has twice. For a sparse operand it is the operand's pattern with one more label, which numbers the entries. So only
//! the derivatives by those are computed.

use super::order::Guide;
use super::run::{Found, SparseCall};
use crate::array::Array;
use crate::array::sparse::{Coordinates, RawSparse, Structure};
use crate::{Network, Result};

/// An operand of ones.
struct Ones<'a> {
    shape: Vec<usize>,
    /// `None` if it is dense.
    coordinates: Option<Vec<Coordinates<'a>>>,
    values: Array,
}

/// The gradient by the operand at a position. For a sparse one it has an element for each entry.
///
/// The call's operands must have been checked. Its last one is the cotangent, if it has one more than its network.
pub(crate) fn gradient(call: &SparseCall, position: usize) -> Result<Array> {
    let (network, operand) = (&call.network, &call.operands[position]);
    let mut inputs = network.inputs().to_vec();
    inputs.extend((call.operands.len() > inputs.len()).then(|| network.output().to_vec()));
    let (own, mut sizes, mut names) = (inputs.remove(position), network.sizes().to_vec(), network.names().to_vec());
    let mut new_label = |size: usize| {
        names.push(format!("#{}", sizes.len()));
        sizes.push(size);
        sizes.len() - 1
    };
    let (mut output, mut stand_ins) = (Vec::new(), Vec::new());
    if let Some(structure) = &operand.structure {
        let len = operand.values.shape()[0];
        output.push(new_label(len));
        inputs.push([&own[..], &output].concat());
        let coordinates = structure.coordinates.iter().map(Coordinates::borrowed).chain([Coordinates::Counted]);
        let (shape, values) = ([structure.shape, &[len]].concat(), Array::ones(call.element, &[len])?);
        stand_ins.push(Ones { shape, coordinates: Some(coordinates.collect()), values });
    } else {
        for &label in &own {
            let (size, repeats) = (network.sizes()[label], output.contains(&label));
            output.push(if repeats { new_label(size) } else { label });
            if repeats || !inputs.iter().flatten().any(|&other| other == label) {
                let labels = if repeats { vec![label, output[output.len() - 1]] } else { vec![label] };
                let (coordinates, values) =
                    (repeats.then(|| vec![Coordinates::Counted; 2]), Array::ones(call.element, &[size])?);
                stand_ins.push(Ones { shape: vec![size; labels.len()], coordinates, values });
                inputs.push(labels);
            }
        }
        if inputs.is_empty() {
            return Ok(Array::ones(call.element, &[])?);
        }
    }

    let others = call.operands.iter().enumerate().filter(|(at, _)| *at != position).map(|(_, other)| other.borrowed());
    let stand_ins = stand_ins.iter().map(|Ones { shape, coordinates, values }| {
        let structure = coordinates.clone().map(|coordinates| Structure { shape, coordinates });
        RawSparse { structure, values: values.view() }
    });
    let operands: Vec<RawSparse> = others.chain(stand_ins).collect();
    let network = Network::new(inputs, output, sizes, names);
    let call =
        SparseCall { network, operands: &operands, is_result_sparse: false, guide: Guide::Estimates, ..call.clone() };
    match call.run()? {
        Found::Dense(gradient) => Ok(gradient),
        Found::Sparse(..) => unreachable!("a dense result was asked for"),
    }
}
