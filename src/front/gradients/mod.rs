//! A call's gradients. In the usual arithmetic they are more steps of its one run. Under log-sum-exp they are `marginals`,
//! and under max-plus and min-plus the `marks` of best assignments: sums over the value's elements, each times its
//! cotangent.

mod asked;
mod marginals;
mod marks;

use asked::Asked;

use super::planned::{Call, overwrite};
use super::request::Exponents;
use super::run::run_planned;
use crate::array::{Array, Layout, views};
use crate::compile::check_result;
use crate::exec::{Monitoring, Scaled, check_cotangent, check_destinations, check_wrt, require_sum_product};
use crate::runtime::Run;
use crate::{Error, Result, Semiring};

/// The value if it is wanted, and then the gradients, unless the run has arrays for those.
pub(super) fn differentiate(call: Call, mut run: Run) -> Result<Vec<Scaled>> {
    let (request, operands) = (&call.request, run.operands);
    let semiring = request.choices.settings.semiring;
    let compute = match semiring {
        Semiring::SumProduct => return run_planned(call, run),
        Semiring::LogSumExp => marginals::marginals,
        Semiring::MaxPlus | Semiring::MinPlus => marks::marks,
        Semiring::MaxProduct | Semiring::Boolean => {
            return Err(Error::parameter("semiring", format!("{semiring} has no gradients")));
        }
    };
    if request.exponents != Exponents::Kept {
        require_sum_product(semiring, "exponent to strip")?;
    }
    let refuse_long = |monitor: &Monitoring| monitor.refuse_long(&format!("a gradient under {semiring}"));
    Monitoring::with_current(|monitor| monitor.as_deref().map_or(Ok(()), refuse_long))?;
    let element = request.choices.settings.context(request.element)?.kernels.element;
    let wanted = request.gradients.as_deref().expect("the call is for gradients");
    let shapes: Vec<&[usize]> = views(operands).map(|view| view.shape()).collect();
    let network = request.notation.network(&shapes, &request.choices)?.expect("the call is for one term");
    check_wrt(&wanted.wrt, shapes.len())?;
    let (value_shape, shapes) = (network.output_shape(), wanted.wrt.iter().map(|&at| shapes[at]).collect::<Vec<_>>());
    shapes.iter().chain([&&value_shape[..]]).try_for_each(|shape| check_result(shape, size_of::<f64>(), true))?;
    call.cotangent.iter().try_for_each(|own| check_cotangent(own.shape(), &value_shape))?;
    run.results.iter_mut().try_for_each(|results| check_destinations(*results, shapes.iter().copied()))?;

    let (value, gradients) = if network.sizes().contains(&0) {
        let zeros =
            |semiring, shape: &[usize]| Ok(Array::zeros(element, semiring, &Layout::row_major(shape.to_vec()))?);
        (
            zeros(semiring, &value_shape)?,
            shapes.iter().map(|shape| zeros(Semiring::SumProduct, shape)).collect::<Result<_>>()?,
        )
    } else {
        compute(&Asked::new(&call, network, operands, run.results.is_some())?)?
    };
    if let Some(results) = run.results {
        return overwrite(results, gradients.into_iter()).map(|()| Vec::new());
    }
    let results = wanted.has_value.then_some(value).into_iter().chain(gradients);
    Ok(results.map(|mantissa| Scaled { mantissa, exponent: 0 }).collect())
}
