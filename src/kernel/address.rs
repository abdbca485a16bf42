//! Where the three tensors of a step are: its inputs `a` and `b`, and its output `c`. All distances are in bytes.

use std::ops::{Index, IndexMut};

/// The *sides* of a step, which index [`Offsets`], [`Pointers`] and [`Inputs`].
pub(crate) const A: usize = 0;
pub(crate) const B: usize = 1;
pub(crate) const C: usize = 2;

/// A distance in each of `a`, `b` and `c`.
pub(crate) type Offsets = [isize; 3];

/// `at`, moved by some steps of a loop.
#[inline]
pub(crate) fn advance(at: Offsets, steps: usize, stride: Offsets) -> Offsets {
    // One step past the end of a large array can leave the range of a 32-bit offset. It is compared, never followed.
    let moved = |side: usize| at[side].wrapping_add((steps as isize).wrapping_mul(stride[side]));
    [moved(A), moved(B), moved(C)]
}

/// The addresses of `a`, `b` and `c`.
#[derive(Clone, Copy)]
pub(crate) struct Pointers(pub [*mut u8; 3]);

// SAFETY: these are only addresses. The threads of one step read shared inputs and write disjoint parts of `c`.
unsafe impl Sync for Pointers {}

impl Pointers {
    #[inline(always)]
    pub fn offset(self, by: Offsets) -> Pointers {
        let [a, b, c] = self.0;
        Pointers([a.wrapping_offset(by[A]), b.wrapping_offset(by[B]), c.wrapping_offset(by[C])])
    }
}

/// Something for each of the two inputs.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Inputs<T> {
    pub a: T,
    pub b: T,
}

impl<T> Inputs<T> {
    #[inline(always)]
    pub fn from_fn(mut of_side: impl FnMut(usize) -> T) -> Self {
        Inputs { a: of_side(A), b: of_side(B) }
    }

    #[inline(always)]
    pub fn map<U>(self, mut change: impl FnMut(T) -> U) -> Inputs<U> {
        Inputs { a: change(self.a), b: change(self.b) }
    }

    pub fn both(&self) -> [&T; 2] {
        [&self.a, &self.b]
    }

    pub fn swapped(self) -> Self {
        Inputs { a: self.b, b: self.a }
    }
}

impl<T> Index<usize> for Inputs<T> {
    type Output = T;

    #[inline(always)]
    fn index(&self, side: usize) -> &T {
        if side == A { &self.a } else { &self.b }
    }
}

impl<T> IndexMut<usize> for Inputs<T> {
    #[inline(always)]
    fn index_mut(&mut self, side: usize) -> &mut T {
        if side == A { &mut self.a } else { &mut self.b }
    }
}

/// The offsets of one term of a sum.
pub(crate) type TermOffsets = Inputs<isize>;

/// The offsets of a row, whose input is `a`, or of a column, whose input is `b`.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Line {
    pub input: isize,
    pub output: isize,
}

// The kernels are compiled hundreds of times, and a closure in them would be too. So these helpers are plain loops.

/// Where each line starts in its input.
#[inline(always)]
pub(crate) fn line_starts<const N: usize>(input: *const u8, lines: &[Line; N]) -> [*const u8; N] {
    let mut starts = [input; N];
    for at in 0..N {
        starts[at] = input.wrapping_offset(lines[at].input);
    }
    starts
}

/// Each of the addresses, moved by one distance.
#[inline(always)]
pub(crate) fn all_moved<const N: usize>(mut all: [Pointers; N], by: Offsets) -> [Pointers; N] {
    for at in 0..N {
        all[at] = all[at].offset(by);
    }
    all
}

/// The addresses, moved by each of the distances.
#[inline(always)]
pub(crate) fn moved_by_each<const N: usize>(start: Pointers, by: &[Offsets; N]) -> [Pointers; N] {
    let mut all = [start; N];
    for at in 0..N {
        all[at] = start.offset(by[at]);
    }
    all
}
