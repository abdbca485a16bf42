//! What the dot and scalar kernels are asked for.

use super::store::Scale;
use crate::kernel::address::{Inputs, Offsets, Pointers, TermOffsets};

/// Some terms of a sum, which are added up before they join the others.
#[derive(Clone, Copy)]
pub(crate) struct SumBlock<'a> {
    pub start: Offsets,
    /// The offsets of its runs of contiguous terms.
    pub runs: &'a [TermOffsets],
    /// The terms in a run. For the scalar kernel it is 1.
    pub run_length: usize,
}

/// Whole sums, for some elements of `c`.
pub(crate) struct SumCall<'a> {
    pub at: Pointers,
    /// The offsets of each element.
    pub outputs: &'a [Offsets],
    /// The blocks in each sum: their number, the first, and any later one. With `None` the sums are given up.
    pub blocks: usize,
    pub first: SumBlock<'a>,
    pub later: &'a dyn Fn(usize) -> Option<SumBlock<'a>>,
    /// Whether there is no `b`.
    pub unary: bool,
    pub conjugate: Inputs<bool>,
    pub scale: Scale,
}

impl<'a> SumCall<'a> {
    #[inline(always)]
    pub(super) fn block(&self, index: usize) -> Option<SumBlock<'a>> {
        if index == 0 { Some(self.first) } else { (self.later)(index) }
    }
}
