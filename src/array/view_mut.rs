//! Borrowed results of any element type.

use std::marker::PhantomData;
use std::ops::Range;

use ndarray::{ArrayRef, Dimension};

use super::factors::Factors;
use super::halt::Halt;
use super::layout::Layout;
use super::pieces::each_piece_of;
use super::rows::{RowPair, Visit, each_row};
use super::stream::{Stream, scanned_shape};
use super::view::View;
use crate::kernel::micro::{Beta, Scale};
use crate::kernel::{Conversion, Element, ElementType, Elementwise, Row, Semiring, Storing};
use crate::platform::memory::Buffer;

/// An array that is borrowed exclusively. No two of its indices are the same element.
///
/// It stores its elements as they are, or short floats for those of `f32`. If it is a stream, it can only be overwritten.
pub(crate) struct ViewMut<'a> {
    pub(super) view: View<'a>,
    pub(super) borrow: PhantomData<&'a mut ()>,
}

impl<'a> ViewMut<'a> {
    #[inline]
    pub fn of<T: Element, D: Dimension>(array: &'a mut ArrayRef<T, D>) -> Self {
        let start = array.as_mut_ptr().cast_const().cast();
        ViewMut { view: View { start, ..View::of(&*array) }, borrow: PhantomData }
    }

    /// The stream must be one that takes numbers.
    pub fn of_stream(stream: &'a mut Stream) -> Self {
        ViewMut { view: View::of_stream(stream), borrow: PhantomData }
    }

    /// # Safety
    /// There must be such an array or stream at `start`, which nothing else uses during `'a`. If it is uninitialized, it
    /// may only be overwritten.
    pub unsafe fn at(start: *mut u8, layout: &'a Layout, element: ElementType) -> Self {
        ViewMut { view: View::at(start, layout, element), borrow: PhantomData }
    }

    #[inline]
    pub fn shared(&self) -> View<'_> {
        self.view
    }

    #[inline]
    pub fn start(&mut self) -> *mut u8 {
        self.view.start.cast_mut()
    }

    /// Multiplies it by `beta`, of which zero makes each element an empty sum.
    ///
    /// # Safety
    /// A value of `beta` must be of the array's type.
    pub unsafe fn scale(&mut self, beta: Beta, semiring: Semiring) -> Result<(), Halt> {
        let view @ View { shape, strides, element, reading, .. } = self.view;
        let mut scale = |RowPair { offsets, strides, len }| {
            let target = view.offset(offsets[0]).cast_mut();
            let row = Row { target, target_stride: strides[0], source: target, source_stride: 0, len };
            match beta {
                Beta::Value(source) => element.apply(Elementwise::Multiply, Row { source, ..row }),
                _ => element.clear(semiring, row),
            }
        };
        match beta {
            Beta::One => Ok(()),
            _ if reading.is_plain() => each_row(shape, [strides; 2], Visit::AsStored, &mut scale),
            _ => self.store_empty_sums(beta, semiring),
        }
    }

    /// # Safety
    /// As for [`ViewMut::scale`].
    #[cold]
    unsafe fn store_empty_sums(&mut self, beta: Beta, semiring: Semiring) -> Result<(), Halt> {
        let (element, chunks) = (self.view.element, self.view.chunks());
        let piece = scanned_shape(self.view.shape, chunks, element.size);
        let bytes = piece.iter().product::<usize>() * element.size;
        let buffer = Buffer::new(bytes).ok_or(Halt::OutOfMemory(bytes as f64))?;
        each_piece_of(&self.view.layout().whole(), &piece, chunks, &mut |block| {
            let layout = Layout::row_major(block.iter().map(Range::len).collect());
            let mut sums = ViewMut::at(buffer.start(), &layout, element);
            sums.scale(Beta::Zero, semiring)?;
            self.store_block(block, &piece, sums, Scale { alpha: None, beta }, semiring)
        })
    }

    /// `block = alpha * sums + beta * block`, for plain sums with the block's shape and type, which are changed on the
    /// way. For a stream they must be row-major, and are written in pieces of at most this shape.
    ///
    /// # Safety
    /// The factors must be of the array's type.
    pub unsafe fn store_block(
        &mut self,
        block: &[Range<usize>],
        piece: &[usize],
        mut sums: ViewMut,
        scale: Scale,
        semiring: Semiring,
    ) -> Result<(), Halt> {
        let (source, element) = (sums.view, self.view.element);
        assert!(block.iter().map(Range::len).eq(source.shape.iter().copied()) && block.len() == self.view.shape.len());
        assert!(block.iter().zip(self.view.shape).all(|(range, &len)| range.end <= len));
        assert!(source.element == element && source.reading.is_plain());
        let types = element.stored().zip(self.view.reading.stored);
        if let Some(stream) = self.view.stream() {
            assert!(scale.overwrites() && source.has_layout(&Layout::row_major(source.shape.to_vec())));
            if let Some((own, short)) = types {
                Conversion::new(own, short).run_in_place(sums.start(), source.shape.iter().product());
            }
            return stream.transfer(block, piece, sums.start(), source.strides);
        }

        let first: Vec<usize> = block.iter().map(|range| range.start).collect();
        let target = self.view.block(&first, source.shape);
        let each_row = |store: &dyn Fn(Row)| {
            each_row(target.shape, [target.strides, source.strides], Visit::AsStored, &mut |row| {
                let RowPair { offsets, strides: [target_stride, source_stride], len } = row;
                let (target, source) = (target.offset(offsets[0]).cast_mut(), source.offset(offsets[1]));
                store(Row { target, target_stride, source, source_stride, len });
            })
        };
        if let Some((own, short)) = types {
            let storing = Storing::new(own, short, element, semiring, false);
            return each_row(&|row| storing.run(row, scale));
        }
        let change = if scale.beta == Beta::Zero { Elementwise::Copy } else { Elementwise::Add(semiring) };
        sums.scale(scale.alpha.map_or(Beta::One, Beta::Value), semiring)?;
        let beta = if scale.beta == Beta::Zero { Beta::One } else { scale.beta };
        ViewMut { view: target, borrow: PhantomData }.scale(beta, semiring)?;
        each_row(&|row| element.apply(change, row))
    }

    /// `self = alpha * result + beta * self`, for a plain result of the same shape and type, which is changed on the way.
    /// For a stream it must be row-major.
    pub fn accumulate(&mut self, result: ViewMut, factors: Factors, semiring: Semiring) -> Result<(), Halt> {
        let (view, scale) = (self.view, factors.scale(self.view.element));
        let piece = scanned_shape(view.shape, view.chunks(), view.element.size);
        // SAFETY: the factors have the array's type.
        unsafe { self.store_block(&view.layout().whole(), &piece, result, scale, semiring) }
    }
}
