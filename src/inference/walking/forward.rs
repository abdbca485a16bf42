//! The run before a walk. Weights run with an exponent for each tensor, and where that would lose a number, as
//! logarithms in double precision.

use std::f64::consts::LN_2;

use crate::array::{Array, Derived, View};
use crate::error::require;
use crate::exec::{Engine, Finished, Job, Monitoring, Scaled, ScaledOperands, admit_weights};
use crate::kernel::ElementType;
use crate::route::Context;
use crate::route::walk::Change;
use crate::runtime::Run;
use crate::{Result, Semiring};

#[derive(Clone, Copy)]
pub(super) struct Input<'a> {
    pub view: View<'a>,
    /// Whether it holds the logarithms of weights.
    pub is_logarithm: bool,
}

/// A plan's result.
pub(super) struct Values {
    pub scaled: Scaled,
    pub is_logarithm: bool,
}

/// How a run saw its inputs.
pub(super) struct Seen<'a> {
    pub semiring: Semiring,
    pub inputs: Vec<(View<'a>, Change)>,
}

/// The number at a position in an array of floats.
pub(super) fn number(array: &Array, position: usize) -> f64 {
    array.elements().reals().map_or(f64::NAN, |numbers| numbers.get(position))
}

impl Values {
    /// How good an element is, for a walk in this semiring. For one that draws, that is the logarithm of its weight.
    pub fn score(&self, semiring: Semiring, position: usize) -> f64 {
        let own = number(&self.scaled.mantissa, position);
        match semiring {
            Semiring::SumProduct if !self.is_logarithm => own.ln() + self.scaled.exponent as f64 * LN_2,
            Semiring::MinPlus => -own,
            _ => own,
        }
    }
}

/// Refuses to draw where the sum of all weights has this logarithm.
pub(super) fn check_total(logarithm: f64) -> Result<()> {
    require(logarithm != f64::NEG_INFINITY, "operands", "the total weight is zero, so there is nothing to sample")?;
    require(logarithm.is_finite(), "operands", "the total weight is infinite, so no term has a share of it")
}

fn in_logarithms(context: Context) -> Context {
    let kernels = context.kernels.for_element(ElementType::of::<f64>()).in_semiring(Semiring::LogSumExp);
    Context { kernels: kernels.expect("every semiring has `f64`"), ..context }
}

/// What a walk's runs may use. Single precision would leave few digits to the differences of large logarithms.
pub(super) fn for_walk(context: Context) -> Context {
    if context.kernels.semiring == Semiring::LogSumExp { in_logarithms(context) } else { context }
}

/// The inputs for a run on the engine's own kernels, unless some are weights and others logarithms.
fn own_views<'a>(engine: &Engine, inputs: &[Input<'a>]) -> Option<Vec<View<'a>>> {
    let is_logarithm = engine.job.semiring() == Semiring::LogSumExp;
    let view = |input: &Input<'a>| if is_logarithm { input.view.in_double_precision() } else { input.view };
    inputs.iter().all(|input| input.is_logarithm == is_logarithm).then(|| inputs.iter().map(view).collect())
}

/// Calls `run` with an engine for the same job under log-sum-exp, and with the inputs as its operands.
fn by_logarithms<R>(
    engine: &mut Engine,
    inputs: &[Input],
    run: impl FnOnce(&mut Engine, Run) -> Result<R>,
) -> Result<R> {
    engine.free_under_limit();
    let (element, job) = (ElementType::of::<f64>(), &engine.job);
    let logarithms = |view| {
        Derived::mapped(view, element, job.limit.is_some(), |old, new| {
            let mut new = new.numbers::<f64>().into_iter().flatten();
            let mut push = |weight: f64| new.next().into_iter().for_each(|own| *own = weight.ln());
            old.reals().into_iter().for_each(|weights| weights.for_each(&mut push));
        })
    };
    let derived = inputs.iter().map(|input| Ok((!input.is_logarithm).then(|| logarithms(input.view)).transpose()?));
    let derived = derived.collect::<Result<Vec<_>>>()?;
    let views = derived.iter().zip(inputs);
    let views: Vec<View> =
        views.map(|(own, input)| own.as_ref().map_or(input.view.in_double_precision(), Derived::view)).collect();
    let job = Job { context: in_logarithms(job.context), is_shifting_tried: true, ..job.clone() };
    run(&mut Engine::new(job.on_type(element)), Run::new(&views))
}

/// The result of an engine's job, in as many slices as that takes. The inputs must have been admitted.
pub(super) fn values(engine: &mut Engine, inputs: &[Input], mut monitor: Option<&mut Monitoring>) -> Result<Values> {
    let plainly = |engine: &mut Engine, run: Run, monitor| {
        engine.run(run, monitor)?;
        let scaled = Scaled { mantissa: engine.take_results().remove(0), exponent: 0 };
        Ok(Values { scaled, is_logarithm: engine.job.semiring() == Semiring::LogSumExp })
    };
    match own_views(engine, inputs) {
        Some(views) if engine.job.semiring() != Semiring::SumProduct => {
            return plainly(engine, Run::new(&views), monitor);
        }
        Some(views) => {
            let weights = ScaledOperands::new(views, &engine.job)?;
            if let Some(mut found) = weights.run_lossless(engine, monitor.as_deref_mut())? {
                return Ok(Values { scaled: found.remove(0), is_logarithm: false });
            }
        }
        None => {}
    }
    by_logarithms(engine, inputs, |engine, run| plainly(engine, run, monitor))
}

/// Runs a job that keeps its inputs, and calls `read` while those are there. Returns its result, which for
/// weights lacks its exponent.
pub(super) fn run_and_read(
    engine: &mut Engine,
    inputs: &[Input],
    read: &mut dyn FnMut(Finished, &Seen) -> Result<()>,
) -> Result<Array> {
    const NEVER_LOST: &str = "only a run with rescaling is given up";
    let (semiring, is_closed) = (engine.job.semiring(), engine.job.results[0].shape.is_empty());
    let mut read = |finished: Finished, seen: &Seen| {
        let total = number(finished.result, 0);
        match seen.semiring {
            Semiring::SumProduct if is_closed => check_total(total.ln())?,
            Semiring::LogSumExp if is_closed => check_total(total)?,
            _ => {}
        }
        read(finished, seen)
    };
    match own_views(engine, inputs) {
        Some(views) if semiring != Semiring::SumProduct => {
            let seen = Seen { semiring, inputs: views.iter().map(|&view| (view, Change::Nothing)).collect() };
            return Ok(engine.run_and_read(Run::new(&views), &mut |run| read(run, &seen))?.expect(NEVER_LOST));
        }
        Some(views) => {
            let weights = ScaledOperands::new(views, &engine.job)?;
            let changes = (0..inputs.len()).map(|input| Change::TimesTwoTo(weights.shift(input)));
            let seen = Seen { semiring, inputs: weights.originals.iter().copied().zip(changes).collect() };
            // Looking for the cause takes another pass, so that waits until something has gone wrong.
            let run = || weights.run_and_read(engine, &mut |run| read(run, &seen));
            match (!weights.has_negative()).then(run).transpose().map(Option::flatten) {
                Ok(Some(result)) => return Ok(result),
                outcome => admit_weights(&weights.originals).and(outcome.map(drop))?,
            }
        }
        None => {}
    }
    let change = |input: &Input| if input.is_logarithm { Change::Nothing } else { Change::Logarithm };
    let seen =
        Seen { semiring: Semiring::LogSumExp, inputs: inputs.iter().map(|own| (own.view, change(own))).collect() };
    by_logarithms(engine, inputs, |engine, run| {
        Ok(engine.run_and_read(run, &mut |run| read(run, &seen))?.expect(NEVER_LOST))
    })
}
