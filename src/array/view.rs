//! Borrowed arrays of any element type.

use std::marker::PhantomData;
use std::mem::MaybeUninit;

use ndarray::{ArrayRef, Dimension};

use super::elements::Elements;
use super::factors::Factors;
use super::halt::Halt;
use super::layout::{Layout, Reading};
use super::operand::{ArrayLike, RawParts};
use super::rows::{RowPair, Visit, each_row};
use crate::kernel::micro::Beta;
use crate::kernel::{Element, ElementType, Elementwise, Reals, Row, Semiring};

/// Room for elements that have to be gathered or converted before they are seen. No element type needs more alignment.
#[repr(align(64))]
struct Gathered([MaybeUninit<u8>; 1024]);

#[derive(Clone, Copy)]
pub(crate) struct View<'a> {
    pub(super) start: *const u8,
    pub(super) shape: &'a [usize],
    pub(super) strides: &'a [isize],
    pub(super) reading: Reading,
    pub(super) element: ElementType,
}

impl<'a> View<'a> {
    #[inline]
    pub fn of<T: Element>(operand: &'a (impl ArrayLike<T> + ?Sized)) -> Self {
        let RawParts { start, shape, strides, reading } = operand.raw_parts();
        View { start: start.cast(), shape, strides, reading, element: ElementType::of::<T>() }
    }

    /// An array without axes.
    pub fn of_number<T: Element>(number: &'a T) -> Self {
        let (start, element) = (std::ptr::from_ref(number).cast(), ElementType::of::<T>());
        View { start, shape: &[], strides: &[], reading: Reading::default(), element }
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
        Layout { shape: self.shape.to_vec(), strides: self.strides.to_vec(), reading: self.reading }
    }

    #[inline]
    pub fn has_layout(&self, layout: &Layout) -> bool {
        self.reading == layout.reading && layout.matches(self.shape, self.strides)
    }

    /// The numbers that are stored, neither conjugated nor made complex.
    pub fn as_stored(self) -> Self {
        let element = if self.reading.is_real { self.element.real() } else { self.element };
        View { element, reading: Reading::default(), ..self }
    }

    /// The shape with length 1 along each axis that is only broadcast.
    pub fn stored_shape(&self) -> Vec<usize> {
        self.shape.iter().zip(self.strides).map(|(&len, &stride)| if stride == 0 { len.min(1) } else { len }).collect()
    }

    fn offset(&self, offset: isize) -> *const u8 {
        self.start.wrapping_offset(offset * self.as_stored().element.size as isize)
    }

    /// The block of this shape whose first element has these indices. Those that are left out are 0.
    pub fn block(self, first: &[usize], shape: &'a [usize]) -> Self {
        let index = |axis: usize| first.get(axis).copied().unwrap_or(0);
        let is_inside = |axis: usize| index(axis) + shape[axis] <= self.shape[axis];
        assert!(shape.len() == self.shape.len() && (0..shape.len()).all(is_inside));
        let offset = self.strides.iter().enumerate().map(|(axis, stride)| index(axis) as isize * stride).sum();
        View { start: self.offset(offset), shape, ..self }
    }

    /// The stored number that has an index for each axis.
    pub fn stored_at(self, indices: &mut dyn Iterator<Item = usize>) -> Elements<'a> {
        let along = |(&len, stride): (&usize, &isize)| {
            indices.next().filter(|&index| index < len).expect("the index is inside the array") as isize * stride
        };
        let offset = self.shape.iter().zip(self.strides).map(along).sum();
        // SAFETY: it is one of the array's numbers.
        unsafe { Elements::new(self.offset(offset), 1, self.as_stored().element) }
    }

    /// All stored numbers in memory order, if they lie forwards and without gaps.
    #[inline]
    pub fn as_dense(self) -> Option<Elements<'a>> {
        let (axes, mut run) = (self.shape.iter().zip(self.strides), 1);
        while let Some((len, _)) = axes.clone().find(|&(&len, &stride)| len > 1 && stride == run as isize) {
            run *= len;
        }
        let is_dense = !self.shape.contains(&0) && run == self.shape.iter().product::<usize>();
        // SAFETY: the axes follow each other, so these are exactly the array's numbers.
        is_dense.then(|| unsafe { Elements::new(self.start, run, self.as_stored().element) })
    }

    /// Writes the elements of a row of this array, as they are read, to the same row of the array at `target`.
    ///
    /// # Safety
    /// The row must be inside both arrays, the target's being the first, and nothing else may use the target meanwhile.
    pub(super) unsafe fn read_row(self, target: *mut u8, RowPair { offsets, strides, len }: RowPair) {
        let (target, source) = (target.offset(offsets[0] * self.element.size as isize), self.offset(offsets[1]));
        let row = Row { target, target_stride: strides[0], source, source_stride: strides[1], len };
        if self.reading.is_real {
            self.element.clear(Semiring::SumProduct, row);
            return self.element.real().apply(Elementwise::Copy, Row { target_stride: 2 * row.target_stride, ..row });
        }
        self.element.apply(Elementwise::Copy, row);
        if self.reading.is_conjugated {
            self.element.apply(Elementwise::Conjugate, row);
        }
    }

    /// Calls `visit` with the elements as they are read, some at a time.
    pub fn each_piece(self, order: Visit, visit: &mut dyn FnMut(Elements)) -> Result<(), Halt> {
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

    /// Calls `visit` with every number that an array of floats stores, some at a time and in any order.
    pub fn scan(self, visit: &mut dyn FnMut(Reals)) -> Result<(), Halt> {
        self.as_stored().each_piece(Visit::AsStored, &mut |piece| piece.reals().into_iter().for_each(&mut *visit))
    }
}

/// An array that is borrowed exclusively. No two of its indices are the same element.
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

    /// # Safety
    /// There must be such an array at `start`, which nothing else uses during `'a`. If it is uninitialized, it may only
    /// be scaled by [`Beta::Zero`].
    pub unsafe fn at(start: *mut u8, layout: &'a Layout, element: ElementType) -> Self {
        let Layout { shape, strides, reading } = layout;
        ViewMut { view: View { start, shape, strides, reading: *reading, element }, borrow: PhantomData }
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
        let view @ View { shape, strides, element, .. } = self.view;
        let mut scale = |RowPair { offsets, strides, len }| {
            let target = view.offset(offsets[0]).cast_mut();
            let row = Row { target, target_stride: strides[0], source: target, source_stride: 0, len };
            match beta {
                Beta::Value(source) => element.apply(Elementwise::Multiply, Row { source, ..row }),
                _ => element.clear(semiring, row),
            }
        };
        if beta == Beta::One { Ok(()) } else { each_row(shape, [strides; 2], Visit::AsStored, &mut scale) }
    }

    /// `self = alpha * result + beta * self`, for a result of the same shape and type, which is changed on the way.
    pub fn accumulate(&mut self, mut result: ViewMut, factors: Factors, semiring: Semiring) -> Result<(), Halt> {
        let (target, source, scale) = (self.view, result.view, factors.scale(self.view.element));
        assert!(target.shape == source.shape && target.element == source.element);
        let change = if scale.beta == Beta::Zero { Elementwise::Copy } else { Elementwise::Add(semiring) };
        // SAFETY: the factors and both arrays have one type, the rows are inside both, and both are borrowed exclusively.
        unsafe {
            result.scale(scale.alpha.map_or(Beta::One, Beta::Value), semiring)?;
            self.scale(if scale.beta == Beta::Zero { Beta::One } else { scale.beta }, semiring)?;
            each_row(target.shape, [target.strides, source.strides], Visit::AsStored, &mut |row| {
                let (RowPair { offsets, strides: [target_stride, source_stride], len }, element) =
                    (row, target.element);
                let (target, source) = (target.offset(offsets[0]).cast_mut(), source.offset(offsets[1]));
                element.apply(change, Row { target, target_stride, source, source_stride, len });
            })
        }
    }
}
