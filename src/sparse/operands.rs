//! Checks the operands' structures, and makes tensors of them.

use crate::array::sparse::{Axis, Coordinates, Indices, MOST_ENTRIES, Pattern, RawSparse, Structure};
use crate::route::sparse::{Dense, ENTRY, Sparse, Stop, Tensor};
use crate::{Count, Error, Result};

fn refusal(position: usize, flaw: String) -> Error {
    Error::parameter("sparse operand", format!("operand {position} {flaw}"))
}

/// What is wrong with the pointers of an axis of this size, for so many entries.
fn flaw_of_pointers(pointers: &Indices, size: usize, len: usize) -> Option<String> {
    if pointers.len().checked_sub(1) != Some(size) {
        return Some(format!("has {} pointers for an axis of length {size}, which needs one more", pointers.len()));
    }
    let (first, last) = (pointers.written(0), pointers.written(size));
    if (first, last) != (0, len as i128) {
        return Some(format!("has pointers from {first} to {last}, which must go from 0 to its {len} entries"));
    }
    let decreases = |&at: &usize| pointers.written(at) < pointers.written(at - 1);
    let at = (!pointers.ascend(0..size + 1)).then(|| (1..=size).find(decreases))??;
    Some(format!(
        "has pointers that fall from {} to {} at position {at}",
        pointers.written(at - 1),
        pointers.written(at)
    ))
}

/// What is wrong with a structure for values of this shape. It does not look at the indices.
fn flaw_of_structure(structure: &Structure, values: &[usize]) -> Option<String> {
    let (rank, lists) = (structure.shape.len(), structure.coordinates.len());
    let &[len] = values else { return Some(format!("has values with {} axes, which must have one", values.len())) };
    if lists != rank {
        return Some(format!("has {rank} axes but {lists} lists of indices"));
    }
    let flaw = |(axis, coordinates): (usize, &Coordinates)| match coordinates {
        Coordinates::Compressed(pointers) => flaw_of_pointers(pointers, structure.shape[axis], len),
        Coordinates::Listed(indices) if indices.len() != len => {
            Some(format!("has {len} values but {} indices along axis {axis}", indices.len()))
        }
        _ => None,
    };
    structure.coordinates.iter().enumerate().find_map(flaw)
}

/// Refuses operands whose lists do not fit each other or their shapes.
pub(super) fn check_structures(operands: &[RawSparse]) -> Result<()> {
    for (position, RawSparse { structure, values }) in operands.iter().enumerate() {
        if let Some(structure) = structure {
            flaw_of_structure(structure, values.shape()).map_or(Ok(()), |flaw| Err(refusal(position, flaw)))?;
            if values.shape()[0] > MOST_ENTRIES {
                return Err(error(Stop::TooManyEntries, operands));
            }
        }
    }
    Ok(())
}

/// An operand whose structure has been checked, with these labels.
pub(super) fn tensor<'a>(operand: &'a RawSparse, labels: &[usize]) -> Tensor<'a> {
    let Some(Structure { shape, coordinates }) = &operand.structure else {
        return Tensor::Dense(Dense::borrowing(labels.to_vec(), operand.values));
    };
    let axis = |at: usize| Axis { label: labels[at], size: shape[at], coordinates: coordinates[at].borrowed() };
    let pattern =
        Pattern { len: operand.values.shape()[0], axes: (0..shape.len()).map(axis).collect(), is_checked: false };
    Tensor::Sparse(Sparse { pattern, values: Dense::borrowing(vec![ENTRY], operand.values), is_merged: false })
}

/// The first index of an operand that is outside its axis.
fn flaw_of_indices(Structure { shape, coordinates }: &Structure) -> Option<String> {
    coordinates.iter().zip(*shape).enumerate().find_map(|(axis, (coordinates, &size))| {
        let Coordinates::Listed(indices) = coordinates else { return None };
        let entry = (0..indices.len()).find(|&entry| !(0..size as i128).contains(&indices.written(entry)))?;
        Some(format!(
            "has the index {} in entry {entry}, outside its axis {axis} of length {size}",
            indices.written(entry)
        ))
    })
}

/// The error for a step on these operands that has stopped.
pub(super) fn error(stop: Stop, operands: &[RawSparse]) -> Error {
    match stop {
        Stop::Halt(halt) => halt.into(),
        Stop::OutOfMemory { bytes, limit } => Error::SparseMemory { bytes: Count::from_f64(bytes), limit },
        Stop::TooManyEntries => Error::TooMany { what: "entries in a sparse tensor", limit: MOST_ENTRIES },
        Stop::BadIndex => {
            let flaw = |(position, operand): (usize, &RawSparse)| {
                Some(refusal(position, flaw_of_indices(operand.structure.as_ref()?)?))
            };
            let changed = || Error::parameter("sparse operand", "its indices changed during the call");
            operands.iter().enumerate().find_map(flaw).unwrap_or_else(changed)
        }
    }
}
