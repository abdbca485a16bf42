//! A stripped run for which one exponent in each tensor is not enough. It is given up before it loses a number, and
//! starts again on elements that each have an exponent of their own.

use crate::array::{Array, Derived, View, unless_halted};
use crate::exec::{Engine, Job, Monitoring, Scaled, ScaledOperands};
use crate::kernel::{ElementType, Unbounded};
use crate::platform::in_pieces;
use crate::route::Context;
use crate::runtime::Run;
use crate::{Result, Semiring};

/// Floats as unbounded ones.
fn widened(floats: View, element: ElementType, is_limited: bool) -> Result<Derived> {
    Ok(Derived::mapped(floats, element, is_limited, |old, new| {
        let mut parts = new.numbers::<Unbounded>().into_iter().flatten();
        let mut push = |number: f64| parts.next().into_iter().for_each(|part| *part = Unbounded::new(number, 0));
        old.reals().into_iter().for_each(|numbers| numbers.for_each(&mut push));
    })?)
}

/// Unbounded floats as those of `element`, with one exponent.
fn narrowed(wide: &Array, element: ElementType) -> Result<Scaled> {
    let parts = wide.elements().numbers::<Unbounded>().unwrap_or_default();
    let exponent = in_pieces(parts).flatten().filter_map(|part| part.power_above()).max().unwrap_or(0);
    let mut mantissa =
        Array::zeros(element, Semiring::SumProduct, &wide.view().layout()).map_err(|halt| halt.for_result())?;
    let mut numbers = parts.iter().map(|part| part.over_two_to(exponent));
    mantissa.elements_mut().pieces().filter_map(|piece| piece.reals()).for_each(|mut piece| piece.assign(&mut numbers));
    unless_halted()?;
    // Rounding to single precision can carry the largest number up to 1.
    let mut scaled = Scaled { mantissa, exponent };
    scaled.normalize().map(|_| scaled)
}

/// Runs an engine's job on its inputs as unbounded floats.
pub(super) fn run_unbounded(
    engine: &mut Engine,
    inputs: &ScaledOperands,
    mut monitor: Option<&mut Monitoring>,
) -> Result<Vec<Scaled>> {
    engine.free_under_limit();
    let (job, element) = (&engine.job, ElementType::unbounded(inputs.float));
    let (operands, coefficients) = Monitoring::together(monitor.as_deref(), || {
        let operands: Vec<Derived> =
            inputs.originals.iter().map(|&view| widened(view, element, job.limit.is_some())).collect::<Result<_>>()?;
        let copy = |array: &Array| Ok(Array::copy(widened(array.view(), element, false)?.view())?);
        let widen = |coefficient: &Option<Array>| coefficient.as_ref().map(copy).transpose();
        Ok((operands, job.coefficients.iter().map(widen).collect::<Result<_>>()?))
    })?;
    let context = Context { kernels: job.context.kernels.for_element(element), ..job.context };
    let wide = Job { context, coefficients, one_shot: true, may_search_again: false, ..job.without_constants() };
    let mut wide = Engine::new(wide.on_type(element));
    wide.run(Run::new(&operands.iter().map(Derived::view).collect::<Vec<_>>()), monitor.as_deref_mut())?;
    Monitoring::together(monitor.as_deref(), || {
        wide.take_results().iter().map(|result| narrowed(result, job.element())).collect()
    })
}
