//! Where a call's result goes: to a new array, or to the caller's.

use ndarray::{ArrayD, ArrayRef, Dimension, ShapeBuilder};

use super::small::Strided;
use crate::platform::memory::Workspace;
use crate::route::program::{Factors, Halt, Layout};
use crate::route::sketch::Sketch;
use crate::{ArrayLike, Contraction, Element, Result, Stripped};

pub(super) trait Destination<T: Element> {
    type Outcome;

    /// `None` for a new array.
    fn layout(&self) -> Option<Strided<'_>>;
    fn sketched(
        &mut self,
        _: &Sketch,
        _: &[impl ArrayLike<T>],
        _: &mut Workspace,
    ) -> std::result::Result<Self::Outcome, Halt> {
        Err(Halt::Stale)
    }
    fn compiled(&mut self, contraction: &mut Contraction<T>, operands: &[impl ArrayLike<T>]) -> Result<Self::Outcome>;
    /// Gives a new array this layout.
    fn laid_out(outcome: Self::Outcome, layout: &Layout) -> Self::Outcome;
    /// Takes in the power that simplifying has set aside, which is zero unless the exponent is stripped.
    fn times_two_to(outcome: Self::Outcome, _power: i64) -> Self::Outcome {
        outcome
    }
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

/// The caller's array.
pub(super) struct Given<'a, T, D> {
    pub array: &'a mut ArrayRef<T, D>,
    /// Whether the result is added to what it holds.
    pub adds: bool,
}

impl<T: Element, D: Dimension> Destination<T> for Given<'_, T, D> {
    type Outcome = ();

    #[inline]
    fn layout(&self) -> Option<Strided<'_>> {
        Some((self.array.shape(), self.array.strides()))
    }
    #[inline]
    fn sketched(
        &mut self,
        sketch: &Sketch,
        operands: &[impl ArrayLike<T>],
        memory: &mut Workspace,
    ) -> std::result::Result<(), Halt> {
        sketch.run_into(operands, self.array, self.adds, memory)
    }
    fn compiled(&mut self, contraction: &mut Contraction<T>, operands: &[impl ArrayLike<T>]) -> Result<()> {
        contraction.run_scaled(operands, self.array, if self.adds { Factors::ADD } else { Factors::overwrite() }, None)
    }
    fn laid_out((): (), _: &Layout) {}
}

/// A new array with its exponent stripped.
pub(super) struct NewStripped {
    /// Whether to give `None` rather than let any number become zero.
    pub is_lossless: bool,
}

impl<T: Element> Destination<T> for NewStripped {
    type Outcome = Option<Stripped<T>>;

    fn layout(&self) -> Option<Strided<'_>> {
        None
    }
    fn compiled(&mut self, contraction: &mut Contraction<T>, operands: &[impl ArrayLike<T>]) -> Result<Self::Outcome> {
        if self.is_lossless { contraction.run_lossless(operands) } else { contraction.run_stripped(operands).map(Some) }
    }
    fn laid_out(outcome: Self::Outcome, layout: &Layout) -> Self::Outcome {
        outcome.map(|Stripped { mantissa, exponent }| Stripped {
            mantissa: NewArray::laid_out(mantissa, layout),
            exponent,
        })
    }
    fn times_two_to(outcome: Self::Outcome, power: i64) -> Self::Outcome {
        outcome.map(|stripped| stripped.times_two_to(power))
    }
}
