//! Operands as ndarray's arrays again, for the few calls whose elements are not what the kernels compute in.

use ndarray::{ArrayD, ArrayViewD, Axis, CowArray, IxDyn, ShapeBuilder};

use super::halt::{Halt, unless_halted};
use super::layout::Layout;
use super::operand::{ArrayLike, RawParts};
use super::owned::Array;
use super::view::View;
use crate::kernel::{CustomSemiring, ElementType, In, conjugate};
use crate::platform::{Checks, memory};

/// The operand as a view that converts its numbers or reads its stream, with the type `T`. `None` if it needs neither.
fn converting<T>(operand: &impl ArrayLike<T>) -> Option<(View<'_>, ElementType)> {
    let RawParts { start, shape, strides, reading, element } = operand.raw_parts();
    element.map(|element| (View { start: start.cast(), shape, strides, reading, element }.computed(), element))
}

/// What the operand stores, which must be elements in memory.
fn stored_view<T>(operand: &impl ArrayLike<T>) -> ArrayViewD<'_, T> {
    let RawParts { start, shape, strides, reading, .. } = operand.raw_parts();
    assert!(reading.stored.is_none() && !reading.is_streamed);
    let backwards = (0..shape.len()).filter(|&axis| strides[axis] < 0 && !shape.contains(&0));
    let lowest: isize = backwards.clone().map(|axis| (shape[axis] as isize - 1) * strides[axis]).sum();
    let forwards: Vec<usize> =
        strides.iter().map(|stride| stride.unsigned_abs() * usize::from(!shape.contains(&0))).collect();
    // SAFETY: these are the operand's own elements, from the lowest address on, and the view borrows the operand.
    let mut view = unsafe { ArrayViewD::from_shape_ptr(IxDyn(shape).strides(IxDyn(&forwards)), start.offset(lowest)) };
    backwards.for_each(|axis| view.invert_axis(Axis(axis)));
    view
}

/// The operand's elements, which takes a copy unless they are stored as they are.
pub(crate) fn to_ndarray<T: Copy + 'static>(operand: &impl ArrayLike<T>) -> Result<CowArray<'_, T, IxDyn>, Halt> {
    Ok(match converting(operand) {
        Some((view, element)) => {
            Array::copy_as(view, &Layout::row_major(view.shape.to_vec()))?.rounded_to(element)?.into_ndarray().into()
        }
        None if operand.raw_parts().reading.is_conjugated => {
            mapped(stored_view(operand), |&element| conjugate(element))?.into()
        }
        None => stored_view(operand).into(),
    })
}

/// Calls `visit` with each element of a block in row-major order. They must be neither conjugated nor short floats.
#[cfg(feature = "exact")]
pub(crate) fn each_element_in<T>(
    operand: &impl ArrayLike<T>,
    block: &[std::ops::Range<usize>],
    mut visit: impl FnMut(&T),
) -> Result<(), Halt> {
    if let Some((view, element)) = converting(operand) {
        assert!(view.element == element);
        return view.each_piece_in(block, super::rows::Visit::RowMajor, &mut |piece| {
            // SAFETY: the piece has the operand's element type.
            unsafe { piece.as_slice::<T>() }.iter().for_each(&mut visit)
        });
    }
    let (mut view, mut checks) = (stored_view(operand), Checks::default());
    view.slice_each_axis_inplace(|axis| block[axis.axis.index()].clone().into());
    view.iter().take_while(|_| checks.go_on()).for_each(visit);
    unless_halted()
}

/// The values as elements of a semiring.
pub(crate) fn in_semiring<'a, S: CustomSemiring>(values: &'a CowArray<S::Value, IxDyn>) -> ArrayViewD<'a, In<S>> {
    // SAFETY: the one is a transparent wrapper of the other, and the view borrows the array.
    unsafe { values.raw_view().cast::<In<S>>().deref_into_view() }
}

/// A new row-major array of what `change` makes of each element.
pub(crate) fn mapped<T, U>(array: ArrayViewD<T>, mut change: impl FnMut(&T) -> U) -> Result<ArrayD<U>, Halt> {
    let too_large = Halt::OutOfMemory(array.len() as f64 * size_of::<U>() as f64);
    let (mut elements, mut checks) = (memory::reserve(array.len()).ok_or(too_large)?, Checks::default());
    elements.extend(array.iter().take_while(|_| checks.go_on()).map(&mut change));
    unless_halted().map(|()| ArrayD::from_shape_vec(array.shape(), elements).expect("it has as many elements"))
}
