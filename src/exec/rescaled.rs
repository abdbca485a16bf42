//! Runs whose numbers are kept within the range of floats.

use super::admission::require_sum_product;
use super::engine::{Engine, Finished};
use super::job::Job;
use super::long::{Monitoring, run_programs};
use crate::array::{Array, Derived, View, all_magnitudes, first_places, unless_halted};
use crate::kernel::{Elementwise, Float, power_above};
use crate::runtime::{Bounds, Rescaling, RescalingState, Run};
use crate::{Error, Result};

/// `mantissa * 2^exponent`
pub(crate) struct Scaled {
    pub mantissa: Array,
    pub exponent: i64,
}

/// Multiplies floats by `2^power`.
fn scale(array: &mut Array, power: i32) -> Result<()> {
    array.elements_mut().pieces().filter_map(|piece| piece.reals()).for_each(|mut numbers| numbers.scale(power.into()));
    Ok(unless_halted()?)
}

impl Scaled {
    /// Zero keeps the exponent 0.
    pub fn multiply_by_two_to(&mut self, power: i64) -> Result<()> {
        if power != 0 && (self.exponent != 0 || self.mantissa.view().magnitudes()?.most > 0.0) {
            self.exponent += power;
        }
        Ok(())
    }

    /// Scales the mantissa so that its largest part is from 1/2 to 1. Returns whether that may have turned a number
    /// into zero.
    pub fn normalize(&mut self) -> Result<bool> {
        let found = self.mantissa.view().magnitudes()?;
        let Some(float) = self.mantissa.view().element().float().filter(|_| found.most > 0.0) else {
            self.exponent = 0;
            return Ok(false);
        };
        let top = power_above(found.most);
        self.exponent += i64::from(top);
        scale(&mut self.mantissa, -top).map(|()| Bounds::measured(found, float, 0).shifted(-top).may_underflow(float))
    }
}

/// A job's [inputs](Job::inputs) for a run with rescaling. One whose numbers are near an end of the range is replaced
/// by a scaled one.
pub(crate) struct ScaledOperands<'a> {
    pub originals: Vec<View<'a>>,
    /// An input that is given again has its scaled one at its first place.
    scaled: Vec<Option<Derived<'a>>>,
    firsts: Vec<usize>,
    bounds: Vec<Bounds>,
    pub float: Float,
}

/// The results of a run with rescaling.
pub(crate) struct Rescaled {
    pub results: Vec<Scaled>,
    /// Whether a number may have become zero for being far below the largest of its result.
    pub has_dropped: bool,
}

impl<'a> ScaledOperands<'a> {
    pub fn new(originals: Vec<View<'a>>, job: &Job) -> Result<Self> {
        require_sum_product(job.semiring(), "exponent to strip")?;
        let not_float = || Error::parameter("element type", "only floats have an exponent to strip");
        let (float, mut scaled, mut bounds) = (job.element().float().ok_or_else(not_float)?, Vec::new(), Vec::new());
        let firsts = first_places(&originals);
        let magnitudes = all_magnitudes(&originals, &firsts, job.context.threads)?;
        for (at, (&view, magnitudes)) in originals.iter().zip(magnitudes).enumerate() {
            let own = Bounds::measured(magnitudes, float, 0);
            let shift = own.operand_shift(float);
            let shifted = || {
                Derived::mapped(view, view.element(), job.limit.is_some(), move |old, mut new| {
                    new.apply(Elementwise::Copy, old);
                    new.reals().into_iter().for_each(|mut numbers| numbers.scale(shift.into()));
                })
            };
            scaled.push((shift != 0 && firsts[at] == at).then(shifted).transpose()?);
            bounds.push(own.shifted(shift));
        }
        Ok(ScaledOperands { originals, scaled, firsts, bounds, float })
    }

    pub fn has_negative(&self) -> bool {
        self.bounds.iter().any(Bounds::is_signed)
    }

    /// The power of two by which an input is multiplied for a run.
    pub fn shift(&self, input: usize) -> i32 {
        -self.bounds[input].exponent as i32
    }

    fn views(&self) -> Vec<View<'_>> {
        let view = |&first: &usize| self.scaled[first].as_ref().map_or(self.originals[first], Derived::view);
        self.firsts.iter().map(view).collect()
    }

    /// [`Engine::run_and_read`] on them, with an exponent for each tensor.
    pub fn run_and_read(
        &self,
        engine: &mut Engine,
        read: &mut dyn FnMut(Finished) -> Result<()>,
    ) -> Result<Option<Array>> {
        let mut state = RescalingState::new(Rescaling::Exponents, self.float, self.bounds.clone(), 1);
        engine.run_and_read(Run { rescaling: Some(&mut state), ..Run::new(&self.views()) }, read)
    }

    /// Runs on them. `None` if the run was given up, since it would have lost a number.
    pub fn run(
        &self,
        engine: &mut Engine,
        rescaling: Rescaling,
        monitor: Option<&mut Monitoring>,
    ) -> Result<Option<Rescaled>> {
        let operands = self.views();
        let mut state = RescalingState::new(rescaling, self.float, self.bounds.clone(), engine.job.results.len());
        let mut run = Run { rescaling: Some(&mut state), originals: Some(&self.originals), ..Run::new(&operands) };
        run_programs(engine, &mut run, monitor)?;
        let scaled = |(mantissa, exponent): (Array, &Option<i64>)| Scaled { mantissa, exponent: exponent.unwrap_or(0) };
        let results = engine.take_results().into_iter().zip(&state.exponents).map(scaled).collect();
        Ok((!state.has_lost()).then_some(Rescaled { results, has_dropped: state.has_dropped }))
    }

    /// Runs with an exponent for each tensor, and normalizes the results.
    pub fn run_stripped(&self, engine: &mut Engine, monitor: Option<&mut Monitoring>) -> Result<Option<Rescaled>> {
        let Some(mut found) = self.run(engine, Rescaling::Exponents, monitor)? else { return Ok(None) };
        for result in &mut found.results {
            found.has_dropped |= result.normalize()?;
        }
        Ok(Some(found))
    }

    /// Runs with exponents, but gives `None` if any number may have become zero, even one of a result.
    pub fn run_lossless(&self, engine: &mut Engine, monitor: Option<&mut Monitoring>) -> Result<Option<Vec<Scaled>>> {
        Ok(self.run_stripped(engine, monitor)?.filter(|found| !found.has_dropped).map(|found| found.results))
    }
}
