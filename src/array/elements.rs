//! Neighbouring elements of any type, and the ways to see them as slices.

use std::any::{TypeId, type_name};
use std::marker::PhantomData;

use bytemuck::Pod;
use num_complex::Complex;

use crate::kernel::{ElementType, Elementwise, Family, Float, Reals, RealsMut, Row, Semiring, Stored};
use crate::platform::{PIECE, is_interrupted};

/// A type that is nothing but its bytes, so that it can go to a file or another process.
#[derive(Clone, Copy)]
pub(crate) struct Plain {
    id: TypeId,
    pub name: &'static str,
    pub size: usize,
    pub float: Option<Float>,
}

impl Plain {
    /// The proof for `T`, or for a short float that of `f32`, in which its sums are held.
    pub fn of<T: Pod>() -> Plain {
        if Stored::of::<T>().is_some_and(Stored::is_short_float) {
            return Plain::of::<f32>();
        }
        let float = ElementType::built_in::<T>().and_then(ElementType::float);
        Plain { id: TypeId::of::<T>(), name: type_name::<T>(), size: size_of::<T>(), float }
    }

    /// The proof for a primitive type. `None` for a user's type, of which only [`Plain::of`] can tell.
    pub fn built_in(element: ElementType) -> Option<Plain> {
        let plain = Plain { id: (element.id)(), name: (element.name)(), size: element.size, float: element.float() };
        (element.family != Family::Other).then_some(plain)
    }

    pub fn is(self, element: ElementType) -> bool {
        self.id == (element.id)()
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Elements<'a> {
    start: *const u8,
    len: usize,
    element: ElementType,
    borrow: PhantomData<&'a ()>,
}

impl<'a> Elements<'a> {
    /// # Safety
    /// There must be so many elements of this type at `start`, which nothing changes during `'a`.
    pub(super) unsafe fn new(start: *const u8, len: usize, element: ElementType) -> Self {
        Elements { start, len, element, borrow: PhantomData }
    }

    /// The number of `N`s in them, if they are of the type `N` or `Complex<N>`.
    fn count<N: 'static>(self) -> Option<usize> {
        let is_made_of = [TypeId::of::<N>(), TypeId::of::<Complex<N>>()].contains(&(self.element.id)());
        is_made_of.then(|| self.len * self.element.size / size_of::<N>())
    }

    /// Their real numbers, if they are of the type `N` or `Complex<N>`.
    pub fn numbers<N: 'static>(self) -> Option<&'a [N]> {
        // SAFETY: they are so many numbers of that type.
        self.count::<N>().map(|count| unsafe { std::slice::from_raw_parts(self.start.cast(), count) })
    }

    /// # Safety
    /// They must be of the type `T`.
    #[cfg(feature = "exact")]
    pub(super) unsafe fn as_slice<T>(self) -> &'a [T] {
        std::slice::from_raw_parts(self.start.cast(), self.len)
    }

    /// The elements as real numbers. `None` unless they are floats.
    #[inline]
    pub fn reals(self) -> Option<Reals<'a>> {
        // SAFETY: they are floats of that type.
        self.element.float().map(|float| unsafe { Reals::at(self.start, self.len * self.element.size, float) })
    }

    /// `plain` must be their type.
    pub fn bytes(self, plain: Plain) -> &'a [u8] {
        assert!(plain.is(self.element));
        // SAFETY: a plain type has no padding.
        unsafe { std::slice::from_raw_parts(self.start, self.len * plain.size) }
    }

    /// Some of them, from a position on.
    pub fn part(self, first: usize, most: usize) -> Self {
        let len = most.min(self.len.checked_sub(first).expect("the position is among them"));
        Elements { start: self.start.wrapping_add(first * self.element.size), len, ..self }
    }

    /// A piece at a time, until the work is interrupted.
    pub fn pieces(self) -> impl Iterator<Item = Self> {
        (0..self.len).step_by(PIECE).take_while(|_| !is_interrupted()).map(move |first| self.part(first, PIECE))
    }

    pub fn len(self) -> usize {
        self.len
    }
}

pub(crate) struct ElementsMut<'a>(Elements<'a>);

impl<'a> ElementsMut<'a> {
    /// # Safety
    /// There must be so many elements of this type at `start`, which nothing else uses during `'a`.
    pub unsafe fn new(start: *mut u8, len: usize, element: ElementType) -> Self {
        ElementsMut(Elements::new(start, len, element))
    }

    pub fn shared(&self) -> Elements<'_> {
        self.0
    }

    fn start(&self) -> *mut u8 {
        self.0.start.cast_mut()
    }

    /// As [`Elements::numbers`].
    pub fn numbers<N: 'static>(self) -> Option<&'a mut [N]> {
        // SAFETY: they are so many numbers of that type, and borrowed exclusively.
        self.0.count::<N>().map(|count| unsafe { std::slice::from_raw_parts_mut(self.start().cast(), count) })
    }

    /// The elements as real numbers. `None` unless they are floats.
    pub fn reals(self) -> Option<RealsMut<'a>> {
        let Elements { len, element, .. } = self.0;
        // SAFETY: they are floats of that type, and borrowed exclusively.
        element.float().map(|float| unsafe { RealsMut::at(self.start(), len * element.size, float) })
    }

    /// `plain` must be their type.
    pub fn bytes(&mut self, plain: Plain) -> &mut [u8] {
        // SAFETY: any bytes are an element of a plain type, and they are borrowed exclusively.
        unsafe { std::slice::from_raw_parts_mut(self.start(), self.0.bytes(plain).len()) }
    }

    /// Some of them, from a position on.
    pub fn part(&mut self, first: usize, most: usize) -> ElementsMut<'_> {
        ElementsMut(self.0.part(first, most))
    }

    /// A piece at a time, until the work is interrupted.
    pub fn pieces(self) -> impl Iterator<Item = Self> {
        self.0.pieces().map(ElementsMut)
    }

    /// Changes each by one of as many others of their type.
    pub fn apply(&mut self, change: Elementwise, others: Elements) {
        assert!(self.0.element == others.element && self.0.len == others.len);
        let row = Row { source: others.start, ..Row::in_place(self.start(), others.len) };
        // SAFETY: both are so many elements of the type, and these are borrowed exclusively.
        unsafe { others.element.apply(change, row) }
    }

    /// Adds as many others of their type to them.
    pub fn add(&mut self, semiring: Semiring, more: Elements) {
        self.apply(Elementwise::Add(semiring), more)
    }

    /// Makes them empty sums.
    #[cfg(feature = "mpi")]
    pub fn clear(&mut self, semiring: Semiring) {
        // SAFETY: they are borrowed exclusively.
        unsafe { self.0.element.clear(semiring, Row::in_place(self.start(), self.0.len)) }
    }
}
