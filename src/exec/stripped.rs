//! Results as a mantissa and an exponent, which reach far past the range of floats.

use std::f64::consts::{LN_2, LOG10_2};

use ndarray::{ArrayD, ArrayViewD};

use super::admission::require_sum_product;
use crate::kernel::{Float, Kernels, Magnitudes, RealsMut, power_above};
use crate::platform::memory;
use crate::route::program::{Bounds, Upkeep, UpkeepState, scan};
use crate::simplify::stored;
use crate::{Count, Element, Error, Result};

/// `mantissa * 2^exponent`. The largest part of any element of the mantissa is from 1/2 to 1, unless all are zero.
///
/// Every tensor on the way has one exponent, so its elements must be within the type's range of each other. Those that
/// are not become zero.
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

impl<T: Element> Stripped<T> {
    /// The mantissa must be dense. Also returns whether its smallest numbers may have become zero.
    pub(super) fn normalized(mut mantissa: ArrayD<T>, exponent: Option<i64>) -> (Self, bool) {
        let numbers = mantissa.as_slice_memory_order_mut().and_then(RealsMut::of);
        let found =
            numbers.map(|numbers| (numbers.shared().magnitudes(), numbers)).filter(|(found, _)| found.most > 0.0);
        let Some(((found, mut numbers), float)) = found.zip(Float::of::<T>()) else {
            return (Stripped { mantissa, exponent: 0 }, false);
        };
        let top = power_above(found.most);
        if top != 0 {
            numbers.scale((-top).into());
        }
        let has_lost = Bounds::measured(found, float, 0).shifted(-top).may_underflow(float);
        (Stripped { mantissa, exponent: exponent.unwrap_or(0) + i64::from(top) }, has_lost)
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
            let (shift, bytes) = (own.operand_shift(float), array.len() * size_of::<T>());
            if shift != 0 && memory::is_too_large(bytes as u64) {
                return Err(Error::OutOfMemory { bytes: Count::from(bytes), sliced_seconds: None });
            }
            let mut copy = (shift != 0).then(|| array.to_owned());
            let numbers = copy.as_mut().and_then(|copy| RealsMut::of(copy.as_slice_memory_order_mut()?));
            numbers.into_iter().for_each(|mut numbers| numbers.scale(shift.into()));
            copies.push(copy);
            bounds.push(own.shifted(shift));
        }
        Ok(Tended { given, copies, bounds, float })
    }

    pub(super) fn given(&self) -> &[ArrayViewD<'a, T>] {
        &self.given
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
