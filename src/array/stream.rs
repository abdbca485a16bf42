//! Arrays that are not in memory. Their numbers come or go a piece at a time, through a function.

use std::ops::Range;

use super::halt::Halt;
use super::layout::{Layout, Reading};
use super::pieces::{SCANNED_BYTES, each_piece_of, piece_shape};
use crate::kernel::{ElementType, Row, Semiring};
use crate::platform::memory::Buffer;

/// The numbers of a piece in memory. They are initialized, lie forwards, and nothing else uses them.
pub(super) struct PieceInMemory<'a> {
    pub start: *mut u8,
    pub strides: &'a [isize],
}

/// Is given a piece's range along each axis. It overwrites the piece's numbers if the stream is an operand, and takes
/// them if it is a result. Along an axis that is only broadcast, the range is `0..1`.
pub(super) type Transfer<'a> = Box<dyn Fn(&[Range<usize>], PieceInMemory) -> Result<(), Halt> + 'a>;

pub(crate) struct Stream<'a> {
    /// It is row-major, but may broadcast some axes.
    pub(super) layout: Layout,
    /// The type of the numbers that are transferred.
    pub(super) element: ElementType,
    transfer: Transfer<'a>,
}

/// The shape of the pieces in which a whole stream, of numbers of so many bytes, is looked through.
pub(crate) fn scanned_shape(shape: &[usize], chunks: &[usize], size: usize) -> Vec<usize> {
    piece_shape(shape, chunks, SCANNED_BYTES / size)
}

impl<'a> Stream<'a> {
    /// A stream with the shape and the chunks of `like`, which broadcasts the same axes.
    pub(super) fn new(like: &Layout, element: ElementType, is_external: bool, transfer: Transfer<'a>) -> Self {
        let reading = Reading { is_streamed: true, is_external, ..Reading::default() };
        Stream {
            layout: Layout { reading, chunks: like.chunks.clone(), ..like.of_block(like.shape.clone()) },
            element,
            transfer,
        }
    }

    /// Makes so many of its numbers zero.
    ///
    /// # Safety
    /// There must be room for them at `start`, which nothing else uses.
    pub(super) unsafe fn initialize(&self, start: *mut u8, len: usize) {
        self.element.clear(Semiring::SumProduct, Row::in_place(start, len))
    }

    /// Room for a piece of this shape, with zeros in it.
    pub(super) fn buffer(&self, piece: &[usize]) -> Result<Buffer, Halt> {
        let len: usize = piece.iter().product();
        let buffer = Buffer::new(len * self.element.size).ok_or(Halt::OutOfMemory((len * self.element.size) as f64))?;
        // SAFETY: the buffer has room for so many.
        unsafe { self.initialize(buffer.start(), len) };
        Ok(buffer)
    }

    /// Reads or writes a block, in pieces of at most this shape.
    ///
    /// # Safety
    /// The block must be inside the stream. At `start` there must be initialized numbers of its type, with the strides
    /// [of such a block](Layout::of_block), which nothing else uses.
    pub(super) unsafe fn transfer(
        &self,
        block: &[Range<usize>],
        piece: &[usize],
        start: *mut u8,
        strides: &[isize],
    ) -> Result<(), Halt> {
        let unless_broadcast =
            |(range, &stride): (&Range<usize>, _)| if stride == 0 { 0..range.len().min(1) } else { range.clone() };
        let block: Vec<Range<usize>> = block.iter().zip(&self.layout.strides).map(unless_broadcast).collect();
        each_piece_of(&block, piece, &self.layout.chunks, &mut |ranges| {
            let steps = ranges.iter().zip(&block).map(|(own, whole)| (own.start - whole.start) as isize);
            let offset: isize = steps.zip(strides).map(|(steps, stride)| steps * stride).sum();
            (self.transfer)(ranges, PieceInMemory { start: start.offset(offset * self.element.size as isize), strides })
        })
    }
}
