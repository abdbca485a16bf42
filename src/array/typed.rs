//! Operands as ndarray's arrays again, for the few calls whose elements are not what the kernels compute in.

use ndarray::{ArrayD, ArrayViewD, Axis, CowArray, IxDyn, ShapeBuilder};

use super::halt::{Halt, unless_halted};
use super::layout::Layout;
use super::operand::{ArrayLike, RawParts};
use super::owned::Array;
use super::view::View;
use crate::kernel::{CustomSemiring, ElementType, In, conjugate};
use crate::platform::{Checks, memory};

/// What the operand stores, which must not be real numbers that stand for complex ones.
pub(crate) fn stored_view<T>(operand: &impl ArrayLike<T>) -> ArrayViewD<'_, T> {
    let RawParts { start, shape, strides, reading } = operand.raw_parts();
    assert!(!reading.is_real);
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
    let RawParts { start, shape, strides, reading } = operand.raw_parts();
    Ok(match ElementType::built_in::<T>().filter(|_| !reading.is_plain()) {
        Some(element) => {
            let view = View { start: start.cast(), shape, strides, reading, element };
            Array::copy_as(view, &Layout::row_major(shape.to_vec()))?.into_ndarray().into()
        }
        None if reading.is_conjugated => mapped(stored_view(operand), |&element| conjugate(element))?.into(),
        None => stored_view(operand).into(),
    })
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
