//! Results as a mantissa and an exponent, which reach far past the range of floats.

use std::f64::consts::{LN_2, LOG10_2};

use ndarray::ArrayD;

use super::unbounded::run_unbounded;
use crate::array::{Operands, Typed, views};
use crate::error::require;
use crate::exec::{Engine, Monitoring, Scaled, ScaledOperands};
use crate::{ArrayLike, Contraction, Derivatives, Element, Expression, Gradients, Monitor, Result};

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
    /// The numbers that two to the `exponent` multiplies, in the result's shape.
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
    pub(crate) fn all(results: Vec<Scaled>) -> Result<Vec<Self>> {
        let typed = |Scaled { mantissa, exponent }| Ok(Stripped { mantissa: mantissa.into_result()?, exponent });
        results.into_iter().map(typed).collect()
    }
}

/// Runs with an exponent for each tensor, or where that would lose a number, with one for each element.
pub(crate) fn run_stripped(
    engine: &mut Engine,
    operands: &dyn Operands,
    mut monitor: Option<&mut Monitoring>,
) -> Result<Vec<Scaled>> {
    // The inputs borrow the constants, which the job shares with its clone.
    let with_constants = engine.job.constants.iter().any(Option::is_some).then(|| engine.job.clone());
    let scaled = Monitoring::together(monitor.as_deref(), || {
        let reason = "constants have been joined without their exponents, which a constant memory of 0 prevents";
        require(engine.job.kept_bytes == 0, "expression", reason)?;
        engine.job.check(operands, None)?;
        let inputs = with_constants.as_ref().map_or_else(|| views(operands).collect(), |job| job.inputs(operands));
        ScaledOperands::new(inputs, &engine.job)
    })?;
    let resumes_unbounded = monitor.as_ref().is_some_and(|monitor| monitor.resumes_unbounded(&engine.job));
    if !resumes_unbounded && let Some(found) = scaled.run_stripped(engine, monitor.as_deref_mut())? {
        return Ok(found.results);
    }
    monitor.iter_mut().for_each(|monitor| monitor.replaces_checkpoint = !resumes_unbounded);
    run_unbounded(engine, &scaled, monitor)
}

fn run_watched(engine: &mut Engine, operands: &dyn Operands) -> Result<Vec<Scaled>> {
    Monitoring::with_current(|monitor| run_stripped(engine, operands, monitor))
}

impl<T: Element> Contraction<T> {
    /// Like [`Contraction::run`], but no float overflows or underflows on the way. The first such call compiles again.
    pub fn run_stripped(&mut self, operands: &[impl ArrayLike<T>]) -> Result<Stripped<T>> {
        Ok(Stripped::all(run_watched(&mut self.engine, &Typed::new(operands))?)?.remove(0))
    }

    /// [`Contraction::run_stripped`] under [`Monitor::watch`].
    pub fn run_stripped_monitored(
        &mut self,
        operands: &[impl ArrayLike<T>],
        monitor: Monitor<'_, T>,
    ) -> Result<Stripped<T>> {
        monitor.watch(|| self.run_stripped(operands))
    }

    /// [`Contraction::run_stripped`] under a monitor with [ranks](Monitor::ranks), where only rank 0 gets the result.
    #[cfg(feature = "mpi")]
    pub fn run_stripped_on_ranks<C: mpi::traits::Communicator>(
        &mut self,
        communicator: &C,
        operands: &[impl ArrayLike<T>],
        monitor: Monitor<'_, T>,
    ) -> Result<Option<Stripped<T>>>
    where
        T: bytemuck::Pod,
    {
        monitor.watch_for_first_rank(communicator, || self.run_stripped(operands))
    }
}

impl<T: Element> Expression<T> {
    /// Like [`Expression::run`], with each result's exponent stripped. The first such call compiles again.
    pub fn run_stripped(&mut self, operands: &[impl ArrayLike<T>]) -> Result<Vec<Stripped<T>>> {
        let operands = &Typed::new(operands);
        run_watched(self.engines.for_operands(operands)?, operands).and_then(Stripped::all)
    }
}

impl<T: Element> Gradients<T> {
    /// Like [`Gradients::run`], with each array's exponent stripped. The first such call compiles again.
    pub fn run_stripped(
        &mut self,
        operands: &[impl ArrayLike<T>],
        cotangents: &[impl ArrayLike<T>],
    ) -> Result<Derivatives<Stripped<T>>> {
        let results = self.with_arrays(operands, cotangents, run_watched)?;
        Ok(self.parted(Stripped::all(results)?))
    }
}
