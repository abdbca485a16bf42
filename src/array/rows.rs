//! Passes over two arrays of one shape, row by row, outside a run. They allocate nothing, and can be interrupted.

use super::halt::{Halt, unless_halted};
use crate::platform::PIECE;

/// The axes that are longer than 1. With more, an array could not count its elements.
const MOST_AXES: usize = usize::BITS as usize;

/// The order in which elements are visited.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Visit {
    RowMajor,
    /// As they lie in the first array's memory. What both arrays only broadcast is visited once.
    AsStored,
}

/// Evenly spaced elements of each of the two arrays. Offsets and strides are in elements.
#[derive(Clone, Copy, Default)]
pub(crate) struct RowPair {
    pub offsets: [isize; 2],
    pub strides: [isize; 2],
    pub len: usize,
}

impl RowPair {
    fn moved(offsets: [isize; 2], steps: isize, strides: [isize; 2]) -> [isize; 2] {
        [0, 1].map(|array| offsets[array] + steps * strides[array])
    }

    /// Each element's offsets in two arrays that run forwards.
    pub fn positions(self) -> impl Iterator<Item = [usize; 2]> {
        (0..self.len as isize).map(move |at| RowPair::moved(self.offsets, at, self.strides).map(isize::unsigned_abs))
    }
}

/// Calls `visit` with rows of at most [`PIECE`] elements that cover the shape.
pub(crate) fn each_row(
    shape: &[usize],
    strides: [&[isize]; 2],
    order: Visit,
    visit: &mut dyn FnMut(RowPair),
) -> Result<(), Halt> {
    if shape.contains(&0) {
        return Ok(());
    }
    // The axes, the innermost first.
    let (mut axes, mut rank, mut offsets) = ([RowPair::default(); MOST_AXES], 0, [0; 2]);
    for (axis, &len) in shape.iter().enumerate().rev().filter(|(_, len)| **len > 1) {
        let (mut strides, mut place) = (strides.map(|strides| strides[axis]), rank);
        if order == Visit::AsStored {
            if strides == [0, 0] {
                continue;
            } else if strides[0] < 0 {
                (offsets, strides) =
                    (RowPair::moved(offsets, len as isize - 1, strides), strides.map(|stride| -stride));
            }
            place = axes[..rank].partition_point(|inner| inner.strides[0] <= strides[0]);
        }
        axes.copy_within(place..rank, place + 1);
        (axes[place], rank) = (RowPair { offsets: [0; 2], strides, len }, rank + 1);
    }
    let mut row = if rank > 0 { axes[0] } else { RowPair { offsets, strides: [1; 2], len: 1 } };
    let mut outer = &axes[rank.min(1)..rank];
    while let Some((next, rest)) = outer.split_first()
        && next.strides == row.strides.map(|stride| stride.wrapping_mul(row.len as isize))
    {
        (row.len, outer) = (row.len * next.len, rest);
    }

    let (mut indices, mut unchecked) = ([0; MOST_AXES], 0);
    loop {
        for first in (0..row.len).step_by(PIECE) {
            let len = PIECE.min(row.len - first);
            visit(RowPair { offsets: RowPair::moved(offsets, first as isize, row.strides), len, ..row });
            unchecked += len;
            if unchecked >= PIECE {
                unchecked = unless_halted().map(|()| 0)?;
            }
        }
        let Some(moving) = outer.iter().zip(&indices).position(|(axis, index)| index + 1 < axis.len) else {
            return unless_halted();
        };
        for (axis, index) in outer[..moving].iter().zip(&mut indices) {
            offsets = RowPair::moved(offsets, -(std::mem::take(index) as isize), axis.strides);
        }
        (offsets, indices[moving]) = (RowPair::moved(offsets, 1, outer[moving].strides), indices[moving] + 1);
    }
}
