//! Looks at the numbers of an operand of floats, in code that is compiled once for all types and ranks.

use std::any::TypeId;

use ndarray::ArrayViewD;

use super::array::ArrayLike;
use crate::kernel::{A, Element, Float, Reals};
use crate::platform::{PIECE, is_interrupted};
use crate::route::loops::{self, Dim};

/// The elements that are gathered at a time where they are not neighbours.
const GATHERED: usize = 64;

unsafe fn walk(start: *const u8, dims: &[Dim], float: Float, visit: &mut dyn FnMut(Reals)) {
    let size = float.size();
    match *dims {
        [] => visit(Reals::at(start, size, float)),
        [Dim { len, stride }] if stride[A] == size as isize => {
            for first in (0..len).step_by(PIECE).take_while(|&first| first == 0 || !is_interrupted()) {
                visit(Reals::at(start.add(first * size), PIECE.min(len - first) * size, float));
            }
        }
        [Dim { len, stride }] => {
            let mut gathered = [[0.0f64; 2]; GATHERED];
            for first in (0..len).step_by(GATHERED).take_while(|&first| first == 0 || !is_interrupted()) {
                let (to, count) = (gathered.as_mut_ptr().cast::<u8>(), GATHERED.min(len - first));
                (0..count).for_each(|at| {
                    to.add(at * size).copy_from_nonoverlapping(start.offset((first + at) as isize * stride[A]), size)
                });
                visit(Reals::at(to, count * size, float));
            }
        }
        [ref inner @ .., outer] => {
            for at in (0..outer.len as isize).take_while(|_| !is_interrupted()) {
                walk(start.offset(at * outer.stride[A]), inner, float, visit);
            }
        }
    }
}

unsafe fn scan_strided(
    mut start: *const u8,
    shape: &[usize],
    strides: &[isize],
    float: Float,
    visit: &mut dyn FnMut(Reals),
) {
    let mut dims = Vec::new();
    for (&len, stride) in shape.iter().zip(strides.iter().map(|stride| stride.wrapping_mul(float.size() as isize))) {
        if len > 1 && stride != 0 {
            start = start.wrapping_offset((len as isize - 1) * stride.min(0));
            dims.push(Dim { len, stride: [stride.abs(), 0, 0] });
        }
    }
    loops::fuse(&mut dims);
    if !shape.contains(&0) {
        walk(start, &dims, float, visit);
    }
}

/// Shows `visit` every number that an operand of floats stores, some at a time and in any order. It ends early if
/// the work is interrupted.
pub(crate) fn scan<T: Element>(operand: &dyn ArrayLike<T>, visit: &mut dyn FnMut(Reals)) {
    let ((start, shape, strides), Some(float)) = (operand.raw_parts(), Float::of::<T>()) else { return };
    let float = if operand.stored_as().is_real { float.real() } else { float };
    // SAFETY: these are the operand's own parts, and the type that it stores.
    unsafe { scan_strided(start.cast(), shape, strides, float, visit) }
}

/// The stored elements in memory order, if they lie forwards and without gaps. It is quicker than making a view.
#[inline]
pub(crate) fn as_dense<T>(operand: &impl ArrayLike<T>) -> Option<&[T]> {
    let ((start, shape, strides), mut run) = (operand.raw_parts(), 1);
    while let Some((len, _)) = shape.iter().zip(strides).find(|&(&len, &stride)| len > 1 && stride == run as isize) {
        run *= len;
    }
    let is_dense = !operand.stored_as().is_real && !shape.contains(&0) && run == shape.iter().product::<usize>();
    // SAFETY: the axes follow each other, so these are exactly the operand's elements.
    is_dense.then(|| unsafe { std::slice::from_raw_parts(start, run) })
}

/// The operand's elements, if they are of the type `U`.
#[cfg_attr(not(feature = "more-kernels"), expect(dead_code))]
pub(crate) fn view_as<T: 'static, U: 'static>(operand: &dyn ArrayLike<T>) -> Option<ArrayViewD<'_, U>> {
    // SAFETY: the two types are the same, and the view borrows the operand.
    (TypeId::of::<T>() == TypeId::of::<U>())
        .then(|| unsafe { operand.dynamic_view().raw_view().cast::<U>().deref_into_view() })
}
