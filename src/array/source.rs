//! The user's operands and results that are not in memory.

use std::cell::RefCell;
use std::marker::PhantomData;
use std::ops::Range;
use std::{fmt, io};

use ndarray::{ArrayViewD, ArrayViewMutD, IxDyn, ShapeBuilder};

use super::layout::Layout;
use super::operand::{RawParts, Sealed};
use super::stream::{PieceInMemory, Stream, Transfer};
use crate::kernel::{Element, ElementType};

/// An array that is read a block at a time, such as one in a file. [`streamed`] makes an operand of it.
///
/// Under a memory limit it is never held whole. It is read on the calling thread, and not while a plan is made. The limit
/// leaves `read` room for three copies of its block, which has at most 4 MiB, or one chunk.
///
/// ```
/// use std::{io, ops::Range};
/// use ndarray::ArrayViewMutD;
///
/// /// The Hilbert matrix, whose numbers are made when they are asked for.
/// struct Hilbert;
///
/// impl einloom::Source<f64> for Hilbert {
///     fn shape(&self) -> Vec<usize> {
///         vec![1000, 1000]
///     }
///     fn read(&self, block: &[Range<usize>], mut numbers: ArrayViewMutD<'_, f64>) -> io::Result<()> {
///         for (at, number) in numbers.indexed_iter_mut() {
///             *number = 1.0 / (block[0].start + at[0] + block[1].start + at[1] + 1) as f64;
///         }
///         Ok(())
///     }
/// }
///
/// let sums = einloom::Options::default().memory_limit(1 << 20).contract("ij->i", &[einloom::streamed(Hilbert)])?;
/// assert!((sums[0] - 7.48547).abs() < 1e-5);
/// # Ok::<(), einloom::Error>(())
/// ```
pub trait Source<T> {
    /// The length of each axis. It is asked for once.
    fn shape(&self) -> Vec<usize>;

    /// The shape of the chunks that it is stored in, if a part of one takes as long to read as the whole. Without chunks
    /// it is taken to be row-major.
    fn chunks(&self) -> Option<Vec<usize>> {
        None
    }

    /// Overwrites `numbers` with those of a block, which has a range for each axis. An error ends the call, which
    /// returns it as [`Error::Io`](crate::Error::Io).
    fn read(&self, block: &[Range<usize>], numbers: ArrayViewMutD<'_, T>) -> io::Result<()>;
}

impl<T, S: Source<T> + ?Sized> Source<T> for &S {
    fn shape(&self) -> Vec<usize> {
        (**self).shape()
    }
    fn chunks(&self) -> Option<Vec<usize>> {
        (**self).chunks()
    }
    fn read(&self, block: &[Range<usize>], numbers: ArrayViewMutD<'_, T>) -> io::Result<()> {
        (**self).read(block, numbers)
    }
}

/// A result that is written a block at a time, for [`Options::contract_to`](crate::Options::contract_to).
///
/// Each element is written exactly once, on the calling thread. A memory limit leaves `write` the room that it leaves a
/// [`Source`].
pub trait Sink<T> {
    /// The length of each axis. It is asked for once.
    fn shape(&self) -> Vec<usize>;

    /// As [`Source::chunks`].
    fn chunks(&self) -> Option<Vec<usize>> {
        None
    }

    /// Takes the finished numbers of a block, which has a range for each axis. An error ends the call, which returns it as
    /// [`Error::Io`](crate::Error::Io).
    fn write(&mut self, block: &[Range<usize>], numbers: ArrayViewD<'_, T>) -> io::Result<()>;
}

/// A [`Source`] as an operand, from [`streamed`].
pub struct Streamed<'a, T>(Stream<'a>, PhantomData<T>);

// SAFETY: its stream holds nothing but a source that is both.
unsafe impl<T: Send> Send for Streamed<'_, T> {}
// SAFETY: as above.
unsafe impl<T: Sync> Sync for Streamed<'_, T> {}

/// Chunks of another rank, or empty ones, say nothing.
fn new_stream(shape: Vec<usize>, chunks: Option<Vec<usize>>, element: ElementType, transfer: Transfer) -> Stream {
    let chunks = chunks.filter(|chunks| chunks.len() == shape.len() && !chunks.contains(&0)).unwrap_or_default();
    Stream::new(&Layout { chunks, ..Layout::row_major(shape) }, element, true, transfer)
}

/// # Safety
/// The piece must be numbers of type `T`, with the lengths of these ranges, for all of `'a`.
unsafe fn typed<'a, T>(ranges: &[Range<usize>], piece: PieceInMemory) -> ArrayViewMutD<'a, T> {
    let shape: Vec<usize> = ranges.iter().map(Range::len).collect();
    ArrayViewMutD::from_shape_ptr(IxDyn(&shape).strides(IxDyn(bytemuck::cast_slice(piece.strides))), piece.start.cast())
}

/// An operand that is read from a [`Source`], which has an example. It can be [cast](crate::cast) and
/// [conjugated](crate::conj) like any other.
pub fn streamed<'a, T: Element>(source: impl Source<T> + Send + Sync + 'a) -> Streamed<'a, T> {
    let (shape, chunks) = (source.shape(), source.chunks());
    // SAFETY: a stream's pieces have its type.
    let read =
        move |ranges: &[Range<usize>], piece: PieceInMemory| Ok(source.read(ranges, unsafe { typed(ranges, piece) })?);
    Streamed(new_stream(shape, chunks, ElementType::of::<T>(), Box::new(read)), PhantomData)
}

/// The stream that writes to a sink.
pub(crate) fn stream_to<T: Element>(sink: &mut dyn Sink<T>) -> Stream<'_> {
    let (shape, chunks, sink) = (sink.shape(), sink.chunks(), RefCell::new(sink));
    let write = move |ranges: &[Range<usize>], piece: PieceInMemory| {
        // SAFETY: a stream's pieces have its type.
        Ok(sink.borrow_mut().write(ranges, unsafe { typed(ranges, piece) }.view())?)
    };
    new_stream(shape, chunks, ElementType::of::<T>(), Box::new(write))
}

impl<T: Element> Sealed<T> for Streamed<'_, T> {
    fn raw_parts(&self) -> RawParts<'_, T> {
        let (Layout { shape, strides, reading, .. }, start) = (&self.0.layout, std::ptr::from_ref(&self.0).cast());
        RawParts { start, shape, strides, reading: *reading, element: Some(self.0.element) }
    }
}

impl<T> fmt::Debug for Streamed<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Streamed").field("shape", &self.0.layout.shape).finish_non_exhaustive()
    }
}
