//! Where a call's result goes: to a new array, or to the caller's.

use ndarray::{ArrayD, ArrayRef, Dimension, ShapeBuilder};

use super::small::Strided;
use crate::platform::memory::Workspace;
use crate::route::program::{Halt, Layout};
use crate::route::sketch::Sketch;
use crate::{ArrayLike, Contraction, Element, Result};

pub(super) trait Destination<T: Element> {
    type Outcome;

    /// `None` for a new array.
    fn layout(&self) -> Option<Strided<'_>>;
    fn sketched(
        &mut self,
        sketch: &Sketch,
        operands: &[impl ArrayLike<T>],
        memory: &mut Workspace,
    ) -> std::result::Result<Self::Outcome, Halt>;
    fn compiled(&mut self, contraction: &mut Contraction<T>, operands: &[impl ArrayLike<T>]) -> Result<Self::Outcome>;
    /// Gives a new array this layout.
    fn laid_out(outcome: Self::Outcome, layout: &Layout) -> Self::Outcome;
}

pub(super) struct NewArray;

impl<T: Element> Destination<T> for NewArray {
    type Outcome = ArrayD<T>;

    #[inline]
    fn layout(&self) -> Option<Strided<'_>> {
        None
    }
    #[inline]
    fn sketched(
        &mut self,
        sketch: &Sketch,
        operands: &[impl ArrayLike<T>],
        memory: &mut Workspace,
    ) -> std::result::Result<ArrayD<T>, Halt> {
        sketch.fill(operands, memory)
    }
    fn compiled(&mut self, contraction: &mut Contraction<T>, operands: &[impl ArrayLike<T>]) -> Result<ArrayD<T>> {
        contraction.run(operands)
    }
    fn laid_out(result: ArrayD<T>, layout: &Layout) -> ArrayD<T> {
        let Some(strides) = layout.dense_strides().filter(|_| !layout.describes(&result)) else { return result };
        let zeros = ArrayD::from_shape_vec(result.raw_dim().strides(strides), vec![T::zero(); result.len()]);
        let Ok(mut copy) = zeros else { return result };
        copy.assign(&result);
        copy
    }
}

impl<T: Element, D: Dimension> Destination<T> for &mut ArrayRef<T, D> {
    type Outcome = ();

    #[inline]
    fn layout(&self) -> Option<Strided<'_>> {
        Some((self.shape(), self.strides()))
    }
    #[inline]
    fn sketched(
        &mut self,
        sketch: &Sketch,
        operands: &[impl ArrayLike<T>],
        memory: &mut Workspace,
    ) -> std::result::Result<(), Halt> {
        sketch.run_into(operands, self, memory)
    }
    fn compiled(&mut self, contraction: &mut Contraction<T>, operands: &[impl ArrayLike<T>]) -> Result<()> {
        contraction.run_into(operands, self)
    }
    fn laid_out((): (), _: &Layout) {}
}
