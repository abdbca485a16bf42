//! Passes over whole arrays, outside a run. They go piece by piece, so that they can be interrupted.

use std::cmp::Reverse;
use std::ops::Range;

use ndarray::{ArrayBase, ArrayD, ArrayViewD, RawData, Slice};

use crate::cancel::unless_interrupted;
use crate::platform::{PIECE, memory};
use crate::{Count, Error, Result};

/// A range along each axis of a shape.
pub(crate) struct Piece(Vec<Range<usize>>);

impl Piece {
    /// Its part of a view that has the shape, or that has length 1 along some axes.
    pub fn of<S: RawData>(&self, mut view: ArrayBase<S, ndarray::IxDyn>) -> ArrayBase<S, ndarray::IxDyn> {
        view.slice_each_axis_inplace(|axis| {
            Slice::from(if axis.len == 1 { 0..1 } else { self.0[axis.axis.0].clone() })
        });
        view
    }

    fn split(&mut self, visit: &mut dyn FnMut(&Piece)) -> Result<()> {
        let is_large = self.0.iter().map(Range::len).fold(1, usize::saturating_mul) > PIECE;
        let Some(axis) = self.0.iter().position(|range| is_large && range.len() > 1) else {
            return unless_interrupted().map(|()| visit(self));
        };
        let whole = self.0[axis].clone();
        let middle = whole.start.midpoint(whole.end);
        for half in [whole.start..middle, middle..whole.end] {
            self.0[axis] = half;
            self.split(visit)?;
        }
        self.0[axis] = whole;
        Ok(())
    }
}

/// Calls `visit` with pieces that cover a shape, in row-major order.
pub(crate) fn each_piece(shape: &[usize], visit: &mut dyn FnMut(&Piece)) -> Result<()> {
    Piece(shape.iter().map(|&len| 0..len).collect()).split(visit)
}

/// Calls `visit` with the elements in row-major order, some at a time.
pub(crate) fn each_run<T>(array: &ArrayViewD<T>, mut visit: impl FnMut(&[T])) -> Result<()> {
    if let Some(elements) = array.as_slice() {
        return elements.chunks(PIECE).try_for_each(|run| unless_interrupted().map(|()| visit(run)));
    }
    each_piece(array.shape(), &mut |piece| {
        piece.of(array.view()).iter().for_each(|element| visit(std::slice::from_ref(element)))
    })
}

/// An empty vector with room for a copy of so many elements.
pub(crate) fn room_for<T: 'static>(len: usize) -> Result<Vec<T>> {
    let bytes = || Count::from(len) * Count::from(size_of::<T>());
    memory::reserve(len).ok_or_else(|| Error::OutOfMemory { bytes: bytes(), sliced_seconds: None })
}

/// A new array of what `change` makes of each element. Its axes lie in the same order in memory.
pub(crate) fn mapped<T, U: 'static>(array: ArrayViewD<T>, mut change: impl FnMut(&T) -> U) -> Result<ArrayD<U>> {
    let mut order: Vec<usize> = (0..array.ndim()).collect();
    order.sort_by_key(|&axis| Reverse(array.strides()[axis].unsigned_abs()));
    let mut back = vec![0; order.len()];
    order.iter().enumerate().for_each(|(place, &axis)| back[axis] = place);
    let (mut elements, array) = (room_for(array.len())?, array.permuted_axes(order));
    each_run(&array, |run| elements.extend(run.iter().map(&mut change)))?;
    Ok(ArrayD::from_shape_vec(array.shape(), elements).expect("it has as many elements").permuted_axes(back))
}
