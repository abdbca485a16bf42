//! What can be an operand among block-sparse ones.

use std::marker::PhantomData;

use ndarray::{ArrayBase, Data, Dimension};

use super::storage::BlocksView;
use crate::array::operand::{Conj, Sealed};
use crate::kernel::Element;

/// An operand of [`contract_blocks`](crate::contract_blocks): a [`BlockTensor`](crate::BlockTensor) or an ndarray array
/// with elements of type `T`, the conjugate of either, or a reference to one. Only this crate implements it.
pub trait BlockLike<T>: SealedBlocks<T> {}

impl<T, A: SealedBlocks<T> + ?Sized> BlockLike<T> for A {}

/// Where an operand's blocks are. No part of the API.
#[doc(hidden)]
pub struct RawBlocks<'a>(pub(crate) BlocksView<'a>);

/// No part of the API.
#[doc(hidden)]
pub trait SealedBlocks<T> {
    #[doc(hidden)]
    fn raw_blocks(&self) -> RawBlocks<'_>;
}

impl<T: Element, S: Data<Elem = T>, D: Dimension> SealedBlocks<T> for ArrayBase<S, D> {
    fn raw_blocks(&self) -> RawBlocks<'_> {
        RawBlocks(BlocksView::dense(self.raw_parts()))
    }
}

impl<T, A: SealedBlocks<T> + ?Sized> SealedBlocks<T> for &A {
    fn raw_blocks(&self) -> RawBlocks<'_> {
        (**self).raw_blocks()
    }
}

impl<T, A: SealedBlocks<T>> SealedBlocks<T> for Conj<A, T> {
    fn raw_blocks(&self) -> RawBlocks<'_> {
        let mut blocks = self.array.raw_blocks();
        blocks.0.is_conjugated ^= true;
        blocks
    }
}

pub(crate) fn conjugated<T, A: BlockLike<T>>(array: A) -> Conj<A, T> {
    Conj { array, element: PhantomData }
}
