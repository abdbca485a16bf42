//! Borrowed arrays of any element type.

use std::mem::MaybeUninit;
use std::ops::Range;

use super::elements::Elements;
use super::halt::Halt;
use super::layout::{Layout, Reading};
use super::operand::{ArrayLike, RawParts};
use super::pieces::each_piece_of;
use super::rows::{RowPair, Visit, each_row};
use super::stream::{Stream, scanned_shape};
use crate::kernel::{Conversion, Element, ElementType, Elementwise, Float, Reals, Row, Stored};

/// Room for elements that have to be gathered or converted before they are seen. No element type needs more alignment.
#[repr(align(64))]
struct Gathered([MaybeUninit<u8>; 8192]);

/// Is given the indices of a block's first element, and the block.
pub(super) type VisitBlock<'a> = &'a mut dyn FnMut(&[usize], View) -> Result<(), Halt>;

#[derive(Clone, Copy)]
pub(crate) struct View<'a> {
    /// The address of the first number, or of the stream that they are in.
    pub(super) start: *const u8,
    pub(super) shape: &'a [usize],
    pub(super) strides: &'a [isize],
    pub(super) reading: Reading,
    pub(super) element: ElementType,
}

impl<'a> View<'a> {
    /// The view with short floats as stored numbers for elements of `f32`, which is how a dense contraction sees them.
    #[inline]
    pub(super) fn computed(self) -> Self {
        match self.element.short_float() {
            None => self,
            short => {
                let reading = Reading { stored: self.reading.stored.or(short), ..self.reading };
                View { reading, element: self.element.computed(), ..self }
            }
        }
    }

    #[inline]
    pub fn of<T: Element>(operand: &'a (impl ArrayLike<T> + ?Sized)) -> Self {
        let RawParts { start, shape, strides, reading, .. } = operand.raw_parts();
        View { start: start.cast(), shape, strides, reading, element: ElementType::of::<T>() }.computed()
    }

    /// An array without axes.
    pub fn of_number<T: Element>(number: &'a T) -> Self {
        let (start, element) = (std::ptr::from_ref(number).cast(), ElementType::of::<T>());
        View { start, shape: &[], strides: &[], reading: Reading::default(), element }.computed()
    }

    pub fn of_stream(stream: &'a Stream) -> Self {
        // SAFETY: that is its layout.
        unsafe { View::at(std::ptr::from_ref(stream).cast(), &stream.layout, stream.element) }.computed()
    }

    /// # Safety
    /// There must be such an array or stream at `start` during `'a`.
    pub unsafe fn at(start: *const u8, layout: &'a Layout, element: ElementType) -> Self {
        View { start, shape: &layout.shape, strides: &layout.strides, reading: layout.reading, element }
    }

    /// `None` if its numbers are in memory.
    pub(super) fn stream(&self) -> Option<&'a Stream<'a>> {
        // SAFETY: a streamed view starts at its stream, which it borrows.
        self.reading.is_streamed.then(|| unsafe { &*self.start.cast() })
    }

    /// As [`Layout::chunks`].
    pub fn chunks(&self) -> &'a [usize] {
        self.stream().map_or(&[], |stream| &stream.layout.chunks)
    }

    #[inline]
    pub fn start(&self) -> *const u8 {
        self.start
    }

    #[inline]
    pub fn shape(&self) -> &'a [usize] {
        self.shape
    }

    /// The strides, counted in stored numbers.
    #[inline]
    pub fn strides(&self) -> &'a [isize] {
        self.strides
    }

    #[inline]
    pub fn reading(&self) -> Reading {
        self.reading
    }

    #[inline]
    pub fn element(&self) -> ElementType {
        self.element
    }

    pub fn layout(&self) -> Layout {
        let (shape, strides) = (self.shape.to_vec(), self.strides.to_vec());
        Layout { shape, strides, reading: self.reading, chunks: self.chunks().to_vec() }
    }

    #[inline]
    pub fn has_layout(&self, layout: &Layout) -> bool {
        self.reading == layout.reading
            && layout.matches(self.shape, self.strides)
            && (!self.reading.is_streamed || self.chunks() == layout.chunks)
    }

    /// Its numbers, neither conjugated nor made complex.
    pub fn without_complex_changes(self) -> Self {
        let element = if self.reading.is_real(self.element) { self.element.real() } else { self.element };
        let stored = self.reading.stored.filter(|&stored| Some(stored) != element.stored());
        View { element, reading: Reading { stored, is_conjugated: false, ..self.reading }, ..self }
    }

    /// The shape with length 1 along each axis that is only broadcast.
    pub fn stored_shape(&self) -> Vec<usize> {
        self.shape.iter().zip(self.strides).map(|(&len, &stride)| if stride == 0 { len.min(1) } else { len }).collect()
    }

    pub(super) fn offset(&self, offset: isize) -> *const u8 {
        assert!(offset == 0 || !self.reading.is_streamed);
        self.start.wrapping_offset(offset * self.reading.size(self.element.size) as isize)
    }

    /// The block of this shape whose first element has these indices. Those that are left out are 0, as all of
    /// a stream's must be.
    pub fn block(self, first: &[usize], shape: &'a [usize]) -> Self {
        let index = |axis: usize| first.get(axis).copied().unwrap_or(0);
        let is_inside = |axis: usize| index(axis) + shape[axis] <= self.shape[axis];
        assert!(shape.len() == self.shape.len() && (0..shape.len()).all(is_inside));
        let offset = self.strides.iter().enumerate().map(|(axis, stride)| index(axis) as isize * stride).sum();
        View { start: self.offset(offset), shape, ..self }
    }

    /// Real floats in memory, as elements of `f64`. A stream stays as it is.
    pub fn in_double_precision(self) -> Self {
        if self.element.float() != Some(Float::F32) || self.reading.is_streamed {
            return self;
        }
        let stored = Some(self.reading.stored.unwrap_or(Stored::F32)).filter(|&stored| stored != Stored::F64);
        View { element: ElementType::of::<f64>(), reading: Reading { stored, ..self.reading }, ..self }
    }

    /// Whether its numbers lie in memory forwards and without gaps, and there are any.
    #[inline]
    fn is_dense(self) -> bool {
        if self.reading.is_streamed || self.shape.contains(&0) {
            return false;
        }
        let (axes, mut run) = (self.shape.iter().zip(self.strides), 1);
        while let Some((len, _)) = axes.clone().find(|&(&len, &stride)| len > 1 && stride == run as isize) {
            run *= len;
        }
        run == self.shape.iter().product::<usize>()
    }

    /// All elements in memory order, if they are stored as they are, forwards and without gaps.
    #[inline]
    pub fn as_dense(self) -> Option<Elements<'a>> {
        // SAFETY: the axes follow each other, so these are exactly the array's elements.
        let elements = || unsafe { Elements::new(self.start, self.shape.iter().product(), self.element) };
        (self.reading.is_plain() && self.is_dense()).then(elements)
    }

    /// Its elements along one axis, in memory order, if they lie forwards and without gaps. `len` must be their number.
    pub fn flattened(self, len: &'a [usize; 1]) -> Option<Self> {
        (self.is_dense() && len[0] == self.shape.iter().product::<usize>()).then_some(View {
            shape: len,
            strides: &[1],
            ..self
        })
    }

    /// Writes the elements of a row of this array, as they are read, to the same row of the array at `target`.
    ///
    /// # Safety
    /// This array must be in memory, and the row inside both, the target's being the first. Nothing else may use the
    /// target meanwhile.
    pub(super) unsafe fn read_row(self, target: *mut u8, RowPair { offsets, strides, len }: RowPair) {
        let (target, source) = (target.offset(offsets[0] * self.element.size as isize), self.offset(offsets[1]));
        let row = Row { target, target_stride: strides[0], source, source_stride: strides[1], len };
        match self.reading.stored.and_then(|stored| Some(Conversion::new(stored, self.element.stored()?))) {
            Some(conversion) => conversion.run(row),
            None => self.element.apply(Elementwise::Copy, row),
        }
        if self.reading.is_conjugated {
            self.element.apply(Elementwise::Conjugate, row);
        }
    }

    /// The address of some elements of an array with one axis, as neighbours: where they lie, or else at `room`.
    ///
    /// # Safety
    /// The array must be in memory and have those elements, and there must be room for them.
    #[cfg(feature = "sparse")]
    pub unsafe fn neighbours(self, range: Range<usize>, room: *mut u8) -> *const u8 {
        let (stride, offset) = (self.strides[0], range.start as isize * self.strides[0]);
        if stride == 1 && self.reading.is_plain() {
            return self.offset(offset);
        }
        self.read_row(room, RowPair { offsets: [0, offset], strides: [1, stride], len: range.len() });
        room
    }

    /// Calls `visit` with blocks in memory that cover this one: with itself, unless the array is a stream.
    pub(super) fn each_block_in(self, block: &[Range<usize>], order: Visit, visit: VisitBlock) -> Result<(), Halt> {
        let first_and_shape = |ranges: &[Range<usize>]| -> (Vec<usize>, Vec<usize>) {
            ranges.iter().map(|range| (range.start, range.len())).unzip()
        };
        let (first, shape) = first_and_shape(block);
        let Some(stream) = self.stream() else { return visit(&first, self.block(&first, &shape)) };
        assert!(block.len() == self.shape.len() && block.iter().zip(self.shape).all(|(range, &len)| range.end <= len));
        let chunks = if order == Visit::AsStored { self.chunks() } else { &[] };
        let piece = scanned_shape(&shape, chunks, stream.element.size);
        let (buffer, whole) = (stream.buffer(&piece)?, self.layout());
        each_piece_of(block, &piece, chunks, &mut |ranges| {
            let (first, shape) = first_and_shape(ranges);
            let layout = whole.of_block(shape);
            // SAFETY: the piece is inside the stream, and the buffer is as large as any piece.
            visit(&first, unsafe {
                stream.transfer(ranges, &piece, buffer.start(), &layout.strides)?;
                View::at(buffer.start(), &layout, self.element)
            })
        })
    }

    /// Calls `visit` with the elements of a block as they are read, some at a time.
    pub fn each_piece_in(
        self,
        block: &[Range<usize>],
        order: Visit,
        visit: &mut dyn FnMut(Elements),
    ) -> Result<(), Halt> {
        self.each_block_in(block, order, &mut |_, block| block.each_piece(order, visit))
    }

    /// Calls `visit` with the elements as they are read, some at a time.
    pub fn each_piece(self, order: Visit, visit: &mut dyn FnMut(Elements)) -> Result<(), Halt> {
        if self.reading.is_streamed {
            let shape = if order == Visit::AsStored { self.stored_shape() } else { self.shape.to_vec() };
            return self.each_piece_in(&shape.into_iter().map(|len| 0..len).collect::<Vec<_>>(), order, visit);
        }
        let mut gathered = Gathered([MaybeUninit::uninit(); _]);
        let (room, buffer) = (size_of::<Gathered>() / self.element.size.max(1), gathered.0.as_mut_ptr().cast());
        let can_gather = room > 0 && self.element.align <= align_of::<Gathered>();
        each_row(self.shape, [self.strides; 2], order, &mut |RowPair { offsets: [offset, _], strides, len }| {
            let is_in_place = !can_gather || (strides[0] == 1 && self.reading.is_plain());
            let most = if !is_in_place {
                room
            } else if strides[0] == 1 {
                len
            } else {
                1
            };
            for first in (0..len).step_by(most) {
                let (offset, len) = (offset + first as isize * strides[0], most.min(len - first));
                // SAFETY: the row is inside the array, and the buffer has room for this part of it.
                visit(unsafe {
                    if !is_in_place {
                        self.read_row(buffer, RowPair { offsets: [0, offset], strides: [1, strides[0]], len });
                    }
                    Elements::new(if is_in_place { self.offset(offset) } else { buffer }, len, self.element)
                });
            }
        })
    }

    /// Calls `visit` with every real number in an array of floats, some at a time and in any order.
    pub fn scan(self, visit: &mut dyn FnMut(Reals)) -> Result<(), Halt> {
        self.without_complex_changes()
            .each_piece(Visit::AsStored, &mut |piece| piece.reals().into_iter().for_each(&mut *visit))
    }

    /// Reads a block of a stream into memory, in pieces of at most this shape. The memory `is_new` unless it holds
    /// numbers of the stream's.
    ///
    /// # Safety
    /// The block must be inside the stream. At `start` there must be room for `layout`, which must be that
    /// [of such a block](Layout::of_block), and nothing else may use it meanwhile.
    pub unsafe fn read_block(
        self,
        block: &[Range<usize>],
        piece: &[usize],
        start: *mut u8,
        layout: &Layout,
        is_new: bool,
    ) -> Result<(), Halt> {
        let stream = self.stream().expect("only a stream is read by blocks");
        if is_new {
            stream.initialize(start, layout.stored() as usize);
        }
        stream.transfer(block, piece, start, &layout.strides)
    }
}
