//! Owned arrays of any element type.

use std::any::TypeId;
use std::marker::PhantomData;

use ndarray::{ArrayD, Dimension, IxDyn, ShapeBuilder};

use super::elements::{Elements, ElementsMut};
use super::factors::Factors;
use super::halt::Halt;
use super::layout::{Layout, Reading};
use super::rows::{Visit, each_row};
use super::view::View;
use super::view_mut::ViewMut;
use crate::kernel::micro::Beta;
use crate::kernel::{Element, ElementType, Elementwise, Row, Semiring};
use crate::platform::memory::Buffer;
use crate::platform::spares;

/// The shape and the strides of an array that lies forwards and without gaps. It may broadcast some axes.
#[derive(Clone, Default)]
pub(crate) struct Packed {
    shape: IxDyn,
    strides: IxDyn,
    /// The elements that are stored, or `usize::MAX` if they are too many.
    len: usize,
}

impl Packed {
    /// # Safety
    /// The strides must be those of such an array.
    pub unsafe fn new_unchecked(shape: &[usize], strides: &[isize]) -> Packed {
        let stored = shape.iter().zip(strides).map(|(&len, &stride)| if stride == 0 { len.min(1) } else { len });
        let len = stored.fold(1, usize::saturating_mul);
        // ndarray wants no strides on an empty array.
        let strides = if len == 0 { IxDyn::zeros(shape.len()) } else { IxDyn(bytemuck::cast_slice(strides)) };
        Packed { shape: IxDyn(shape), strides, len }
    }

    /// The one that is nearest to a layout.
    pub fn like(layout: &Layout) -> Packed {
        let Layout { shape, strides, .. } = layout.packed();
        // SAFETY: that layout has no gaps.
        unsafe { Packed::new_unchecked(&shape, &strides) }
    }
}

pub(crate) struct Array {
    buffer: Buffer,
    element: ElementType,
    packed: Packed,
}

impl Array {
    /// # Safety
    /// Every element must be written before it is read.
    #[inline]
    pub unsafe fn unwritten(element: ElementType, packed: Packed) -> Result<Array, Halt> {
        let memory =
            packed.len.checked_mul(element.size).map(|bytes| std::alloc::Layout::from_size_align(bytes, element.align));
        match memory.and_then(Result::ok).and_then(spares::take_or_allocate) {
            Some(buffer) => Ok(Array { buffer, element, packed }),
            None => Err(Halt::OutOfMemory(packed.len as f64 * element.size as f64)),
        }
    }

    /// An array of a semiring's empty sums, with its axes in the order of `like`.
    pub fn zeros(element: ElementType, semiring: Semiring, like: &Layout) -> Result<Array, Halt> {
        // SAFETY: unless it is dropped, scaling by zero writes every element.
        unsafe {
            let zeros = Array::unwritten(element, Packed::like(like))?;
            match element.short_float().filter(|_| semiring.zero() == 0.0) {
                // Their zero has no bits, and need not be rounded from that of `f32`.
                Some(_) => zeros.start().write_bytes(0, zeros.bytes() as usize),
                None => ViewMut { view: zeros.view(), borrow: PhantomData }.scale(Beta::Zero, semiring)?,
            }
            Ok(zeros)
        }
    }

    /// A single one, broadcast to a shape.
    pub fn ones(element: ElementType, shape: &[usize]) -> Result<Array, Halt> {
        // SAFETY: no axis has a stride, and the one element, if there is any, is written.
        unsafe {
            let ones = Array::unwritten(element, Packed::new_unchecked(shape, &vec![0; shape.len()]))?;
            element.apply(Elementwise::One, Row::in_place(ones.buffer.start(), ones.packed.len));
            Ok(ones)
        }
    }

    /// A copy of the elements as they are read, with its axes in the order of `like`, which has the same shape.
    pub fn copy_as(view: View, like: &Layout) -> Result<Array, Halt> {
        assert_eq!(view.shape, like.shape);
        // SAFETY: unless it is dropped, the rows write every element.
        unsafe {
            let copy = Array::unwritten(view.element, Packed::like(like))?;
            let mut read = |first: &[usize], block: View| {
                let target = copy.view().block(first, block.shape);
                let mut read_row = |row| block.read_row(target.start.cast_mut(), row);
                each_row(block.shape, [target.strides, block.strides], Visit::AsStored, &mut read_row)
            };
            match view.reading.is_streamed {
                true => view.each_block_in(&like.whole(), Visit::AsStored, &mut read)?,
                false => read(&[], view)?,
            }
            Ok(copy)
        }
    }

    /// A copy of the elements as they are read, which keeps the order of the axes, and what is only broadcast.
    pub fn copy(view: View) -> Result<Array, Halt> {
        Array::copy_as(view, &view.layout())
    }

    #[inline]
    pub fn start(&self) -> *mut u8 {
        self.buffer.start()
    }

    pub fn bytes(&self) -> u64 {
        self.buffer.layout().size() as u64
    }

    #[inline]
    pub fn view(&self) -> View<'_> {
        let (shape, strides) = (self.packed.shape.slice(), bytemuck::cast_slice(self.packed.strides.slice()));
        View { start: self.buffer.start(), shape, strides, reading: Reading::default(), element: self.element }
            .computed()
    }

    /// A view for writing. The array must not broadcast.
    pub fn view_mut(&mut self) -> ViewMut<'_> {
        assert_eq!(self.packed.len, self.packed.shape.size());
        ViewMut { view: self.view(), borrow: PhantomData }
    }

    /// The stored elements, in memory order.
    pub fn elements(&self) -> Elements<'_> {
        // SAFETY: the buffer holds so many.
        unsafe { Elements::new(self.buffer.start(), self.packed.len, self.element) }
    }

    pub fn elements_mut(&mut self) -> ElementsMut<'_> {
        // SAFETY: the buffer holds so many, and is borrowed exclusively.
        unsafe { ElementsMut::new(self.buffer.start(), self.packed.len, self.element) }
    }

    /// A result as ndarray's array. If `T` is a short float and the result is still in `f32`, that is rounded now.
    #[inline]
    pub fn into_result<T: Element>(self) -> Result<ArrayD<T>, Halt> {
        Ok(self.rounded_to(ElementType::of::<T>())?.into_ndarray())
    }

    /// The array in this type, which must be its own, or a short float if its own is `f32`.
    #[inline]
    pub(super) fn rounded_to(mut self, element: ElementType) -> Result<Array, Halt> {
        if element.short_float().is_none() || self.element == element {
            return Ok(self);
        }
        // SAFETY: unless it is dropped, it is overwritten.
        let mut rounded = unsafe { Array::unwritten(element, self.packed.clone()) }.map_err(Halt::for_result)?;
        rounded.view_mut().accumulate(self.view_mut(), Factors::OVERWRITE, Semiring::SumProduct).map(|()| rounded)
    }

    /// Converts it to ndarray's array. It must have elements of type `T`, and not broadcast.
    #[inline]
    pub fn into_ndarray<T: 'static>(self) -> ArrayD<T> {
        let Array { buffer, element, packed: Packed { shape, strides, len } } = self;
        assert!((element.id)() == TypeId::of::<T>() && len == shape.size());
        let mut elements = buffer.into_vec();
        // SAFETY: the buffer holds that many elements of the type, which the shape and the strides cover exactly.
        unsafe {
            elements.set_len(len);
            ArrayD::from_shape_vec_unchecked(shape.strides(strides), elements)
        }
    }
}
