//! Operands whose numbers are made from those of others, such as scaled ones, without a copy that a limit forbids.

use std::ops::Range;

use super::elements::{Elements, ElementsMut};
use super::halt::Halt;
use super::layout::Layout;
use super::owned::Array;
use super::rows::Visit;
use super::stream::{PieceInMemory, Stream};
use super::view::View;
use crate::kernel::{ElementType, Semiring};

/// An operand of up to so many bytes is copied under a limit too. Each step is charged more than two such for its lists.
const MOST_COPIED: f64 = 1024.0;

pub(crate) enum Derived<'a> {
    Copy(Array),
    Stream(Stream<'a>),
}

impl<'a> Derived<'a> {
    /// An array with the shape of `like`, which broadcasts the same axes. `fill` overwrites the elements of a block, in
    /// row-major order. It is called once for the whole, unless memory `is_limited`.
    pub fn new(
        like: &Layout,
        element: ElementType,
        is_limited: bool,
        fill: impl Fn(&[Range<usize>], ElementsMut) -> Result<(), Halt> + 'a,
    ) -> Result<Self, Halt> {
        let layout = like.of_block(like.shape.clone());
        if is_limited && layout.stored() * element.size as f64 > MOST_COPIED {
            let read = move |ranges: &[Range<usize>], piece: PieceInMemory| {
                // SAFETY: without chunks, a piece's numbers are neighbours.
                fill(ranges, unsafe { ElementsMut::new(piece.start, ranges.iter().map(Range::len).product(), element) })
            };
            return Ok(Derived::Stream(Stream::new(&layout, element, like.reading.is_external, Box::new(read))));
        }
        let mut copy = Array::zeros(element, Semiring::SumProduct, &layout)?;
        let whole: Vec<Range<usize>> = copy.view().stored_shape().into_iter().map(|len| 0..len).collect();
        fill(&whole, copy.elements_mut()).map(|()| Derived::Copy(copy))
    }

    /// The array of what `change` makes of another's elements, some at a time.
    pub fn mapped(
        view: View<'a>,
        element: ElementType,
        is_limited: bool,
        change: impl Fn(Elements, ElementsMut) + 'a,
    ) -> Result<Self, Halt> {
        Derived::new(&view.layout(), element, is_limited, move |block, mut new| {
            let mut done = 0;
            view.each_piece_in(block, Visit::RowMajor, &mut |old| {
                change(old, new.part(done, old.len()));
                done += old.len();
            })
        })
    }

    pub fn view(&self) -> View<'_> {
        match self {
            Derived::Copy(array) => array.view(),
            Derived::Stream(stream) => View::of_stream(stream),
        }
    }
}
