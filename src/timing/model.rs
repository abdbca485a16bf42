//! The time model.

use crate::compile::{StepWork, estimate};
use crate::kernel::{ElementType, Kernels};
use crate::platform::{InstructionSet, processor};
use crate::route::Context;
use crate::route::work::{Rates, built_in_rates};
use crate::{Count, Element, Plan, Result, Settings};

/// Predicts the time of a compiled plan that runs into an existing output.
///
/// Each step's route says how much of each kind of work it does, such as multiply-adds, packing, and bytes from each
/// level of memory. The model is a rate for each kind. The default has built-in rates for each instruction set,
/// and [`TimeModel::calibrate`] fits them to this machine. A model never changes how a plan is executed.
///
/// ```
/// use einloom::{Network, Settings, timing::TimeModel};
///
/// let seconds = |n| {
///     let plan = Network::parse("ij,jk", &[[n, n], [n, n]])?.plan()?;
///     TimeModel::default().predict::<f64>(&plan, &Settings::default().threads(1))
/// };
/// assert!(seconds(2000)? > 500.0 * seconds(200)?);
/// # Ok::<(), einloom::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct TimeModel {
    /// The seconds for a unit of each term, on a thread that works alone and on one of several.
    pub(super) rates: [Rates; 2],
    /// Whether they are the built-in ones. Those of a step's own instruction set are then used.
    pub(super) is_built_in: bool,
    pub(super) processor: Option<String>,
}

impl Default for TimeModel {
    fn default() -> Self {
        let kernels = Kernels::new(ElementType::of::<f64>(), InstructionSet::best());
        let rates = *built_in_rates(kernels.and_then(|kernels| kernels.simd));
        TimeModel { rates: [rates; 2], is_built_in: true, processor: None }
    }
}

impl TimeModel {
    /// The seconds that a plan takes on row-major arrays of `T`. Nothing is executed, and no tensor is allocated.
    pub fn predict<T: Element>(&self, plan: &Plan, settings: &Settings) -> Result<f64> {
        Ok(self.predict_steps::<T>(plan, settings)?.iter().sum::<f64>().min(f64::MAX))
    }

    /// The same for each step, over all slices.
    pub fn predict_steps<T: Element>(&self, plan: &Plan, settings: &Settings) -> Result<Vec<f64>> {
        self.predict_for(plan, ElementType::of::<T>(), settings)
    }

    fn predict_for(&self, plan: &Plan, element: ElementType, settings: &Settings) -> Result<Vec<f64>> {
        let plan = plan.fit_for(element, settings)?;
        Ok(self.steps(&plan, &estimate(&plan, settings.context(element)?)))
    }

    /// The processor that it was calibrated on; `None` for the built-in rates.
    pub fn processor(&self) -> Option<&str> {
        self.processor.as_deref()
    }

    /// Whether it was calibrated on a processor of this machine's model.
    pub fn is_for_this_processor(&self) -> bool {
        self.processor == Some(processor())
    }

    pub(super) fn seconds(&self, step: &StepWork) -> f64 {
        if self.is_built_in { step.seconds } else { step.work.seconds(&self.rates[usize::from(step.shared)]) }
    }

    pub(super) fn in_all_slices(&self, step: &StepWork, slices: Count) -> f64 {
        self.seconds(step) * if step.once { 1.0 } else { slices.to_f64().min(f64::MAX) }
    }

    fn steps(&self, plan: &Plan, works: &[StepWork]) -> Vec<f64> {
        let (slices, mut seconds) = (plan.slices(), vec![0.0; plan.steps().len()]);
        for (step, work) in plan.all_steps().zip(works) {
            let own = &mut seconds[plan.position_of(step.tensor())];
            *own = (*own + self.in_all_slices(work, slices)).min(f64::MAX);
        }
        seconds
    }

    pub(super) fn total(&self, plan: &Plan, context: Context) -> f64 {
        self.steps(plan, &estimate(plan, context)).iter().sum()
    }
}
