//! Results as a mantissa and an exponent, which reach far past the range of floats.

use std::f64::consts::{LN_2, LOG10_2};

use ndarray::{ArrayD, ArrayViewD};

use super::admission::require_sum_product;
use crate::cancel::unless_interrupted;
use crate::kernel::{Float, Kernels, Magnitudes, Reals, RealsMut, power_above};
use crate::passes::mapped;
use crate::platform::{PIECE, in_pieces, is_interrupted};
use crate::route::program::{Bounds, Upkeep, UpkeepState, scan};
use crate::simplify::stored;
use crate::{Element, Error, Result};

/// `mantissa * 2^exponent`. The largest part of any element of the mantissa is from 1/2 to 1, unless all are zero.
///
/// It is what floats with an unbounded exponent would give, scaled once at the end. Only that scaling can turn a number
/// into zero: one that is smaller than the result's largest by more than the type's least number.
///
/// ```
/// let tens = vec![ndarray::arr0(1e10f32); 100];
/// let product = einloom::Options::default().contract_stripped(&",".repeat(99), &tens)?;
/// assert!((f64::from(product.mantissa.sum()).log10() + product.exponent10() - 1000.0).abs() < 1e-4);
/// # Ok::<(), einloom::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Stripped<T> {
    /// It has the result's shape.
    pub mantissa: ArrayD<T>,
    /// A power of two, so scaling by it adds no rounding.
    pub exponent: i64,
}

impl<T> Stripped<T> {
    /// The same factor as a power of ten, which is how Python and the command give it.
    pub fn exponent10(&self) -> f64 {
        self.exponent as f64 * LOG10_2
    }

    /// The natural logarithm of that factor.
    pub fn exponent_ln(&self) -> f64 {
        self.exponent as f64 * LN_2
    }
}

/// Multiplies dense floats by `2^power`, unless the work is interrupted.
fn scale<T: Element>(array: &mut ArrayD<T>, power: i32) {
    let pieces = array.as_slice_memory_order_mut().into_iter().flat_map(|all| all.chunks_mut(PIECE));
    pieces
        .take_while(|_| !is_interrupted())
        .filter_map(RealsMut::of)
        .for_each(|mut numbers| numbers.scale(power.into()));
}

impl<T: Element> Stripped<T> {
    /// The mantissa must be dense. Also returns whether this last scaling may have turned a number into zero.
    pub(super) fn normalized(mut mantissa: ArrayD<T>, exponent: Option<i64>) -> (Self, bool) {
        let pieces = mantissa.as_slice_memory_order().into_iter().flat_map(in_pieces).filter_map(Reals::of);
        let found = pieces.fold(Magnitudes::NONE, |found, numbers| found.and(numbers.magnitudes()));
        let Some(float) = Float::of::<T>().filter(|_| found.most > 0.0) else {
            return (Stripped { mantissa, exponent: 0 }, false);
        };
        let top = power_above(found.most);
        scale(&mut mantissa, -top);
        let has_dropped = Bounds::measured(found, float, 0).shifted(-top).may_underflow(float);
        (Stripped { mantissa, exponent: exponent.unwrap_or(0) + i64::from(top) }, has_dropped)
    }

    /// The same times `2^power`.
    pub(crate) fn times_two_to(self, power: i64) -> Self {
        let is_zero = self.exponent == 0 && self.mantissa.iter().all(T::is_zero);
        Stripped { exponent: if is_zero { 0 } else { self.exponent + power }, ..self }
    }
}

/// Operands for a run with upkeep. One whose numbers are near an end of the range is replaced by a scaled copy.
pub(crate) struct Tended<'a, T> {
    given: Vec<ArrayViewD<'a, T>>,
    copies: Vec<Option<ArrayD<T>>>,
    bounds: Vec<Bounds>,
    float: Float,
}

impl<'a, T: Element> Tended<'a, T> {
    pub(super) fn new(given: Vec<ArrayViewD<'a, T>>, kernels: &Kernels) -> Result<Self> {
        require_sum_product(kernels.semiring, "exponent to strip")?;
        let float =
            kernels.float.ok_or_else(|| Error::parameter("element type", "only floats have an exponent to strip"))?;
        let (mut copies, mut bounds) = (Vec::new(), Vec::new());
        for array in given.iter().map(|array| stored(array.view())) {
            let mut found = Magnitudes::NONE;
            scan(&array, &mut |numbers| found = found.and(numbers.magnitudes()));
            let own = Bounds::measured(found, float, 0);
            let shift = own.operand_shift(float);
            let mut copy = (shift != 0).then(|| mapped(array, |&element| element)).transpose()?;
            copy.iter_mut().for_each(|copy| scale(copy, shift));
            copies.push(copy);
            bounds.push(own.shifted(shift));
        }
        unless_interrupted().map(|()| Tended { given, copies, bounds, float })
    }

    pub(super) fn given(&self) -> &[ArrayViewD<'a, T>] {
        &self.given
    }

    pub(super) fn is_complex(&self) -> bool {
        self.float.is_complex()
    }

    /// What the run reads.
    pub(super) fn views(&self) -> Vec<ArrayViewD<'_, T>> {
        let copy = |at: usize| self.copies[at].as_ref()?.broadcast(self.given[at].shape());
        (0..self.given.len()).map(|at| copy(at).unwrap_or_else(|| self.given[at].view())).collect()
    }

    pub(super) fn state(&self, upkeep: Upkeep, results: usize) -> Box<UpkeepState> {
        Box::new(UpkeepState::new(upkeep, self.float, self.bounds.clone(), results))
    }
}
