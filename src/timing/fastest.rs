//! The search for the least predicted time.

use std::time::Instant;

use rand::{RngExt, SeedableRng};

use super::TimeModel;
use crate::cancel::should_end;
use crate::kernel::ElementType;
use crate::route::Context;
use crate::search::{Anneal, Budget, Control, Optimizer, Rng, controls, rotate};
use crate::{Element, Network, Plan, Result, Settings};

/// What an element of an intermediate is worth in multiplications, for each of the searches.
const TRAFFIC: [f64; 4] = [0.0, 8.0, 24.0, 72.0];
/// The steps whose time the last stage may predict.
const PREDICTED_STEPS: usize = 4000;
/// An order replaces another only if it is predicted to take less than this share of its time.
const MARGIN: f64 = 0.9;
/// The most evaluations for each search that charges for traffic, where no budget is set.
const EVALUATIONS: u64 = 15_000_000;

/// Minimizes the time that a [`TimeModel`] predicts, instead of the multiplications.
///
/// It runs [`Anneal`] four times, charging more each time for the intermediates' traffic, with a fifth of the budget
/// each, or by default for about two seconds in all.
/// It takes the order that the model likes best, and tries rotations of that under the model itself. The first
/// search is the usual one, so the result is never predicted to be slower than the order with fewest multiplications.
///
/// ```
/// use einloom::timing::{Fastest, TimeModel};
/// use einloom::{Network, Settings};
///
/// let network = Network::parse("ab,bc,cd,de->ae", &[[300, 4], [4, 300], [300, 4], [4, 300]])?;
/// let (model, settings) = (TimeModel::default(), Settings::default());
/// let fastest = network.optimize(&Fastest::new::<f64>(model.clone(), &settings)?)?;
/// assert!(model.predict::<f64>(&fastest, &settings)? <= model.predict::<f64>(&network.plan()?, &settings)?);
/// # Ok::<(), einloom::Error>(())
/// ```
#[derive(Clone)]
pub struct Fastest {
    control: Control,
    model: TimeModel,
    context: Context,
}

controls!(Fastest);

impl std::fmt::Debug for Fastest {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Fastest").field("control", &self.control).field("model", &self.model).finish_non_exhaustive()
    }
}

impl Fastest {
    /// For elements of type `T`, executed with these settings.
    pub fn new<T: Element>(model: TimeModel, settings: &Settings) -> Result<Fastest> {
        Ok(Fastest { control: Control::default(), model, context: settings.context(ElementType::of::<T>())? })
    }
}

impl Optimizer for Fastest {
    fn optimize(&self, network: &Network) -> Result<Plan> {
        let deadline = self.control.budget.and_then(|budget| budget.deadline());
        let is_over =
            || deadline.is_some_and(|deadline| Instant::now() >= deadline) || should_end(self.control.cancel.as_ref());
        let search = |traffic: f64| {
            let mut control = self.control.clone();
            control.budget = control.budget.map(|budget| budget.share(0.2));
            if control.budget.is_none() && traffic > 0.0 {
                control.budget = Some(Budget::evaluations(
                    (network.inputs().len() as u64).saturating_pow(2).saturating_mul(2000).min(EVALUATIONS),
                ));
            }
            control.observer = control.observer.filter(|_| traffic == 0.0);
            let threads = if self.control.budget.is_some() { self.context.threads.count() } else { 1 };
            Anneal::with(control, traffic).threads(threads).optimize(network)
        };
        let mut best = search(TRAFFIC[0])?;
        let (mut least, mut report) = (self.model.total(&best, self.context), best.report().cloned());
        let mut consider = |best: &mut Plan, plan: Plan| {
            let seconds = if plan == *best { least } else { self.model.total(&plan, self.context) };
            if seconds < MARGIN * least {
                (*best, least) = (plan, seconds);
            }
        };
        for traffic in TRAFFIC[1..].iter().take_while(|_| !is_over()) {
            consider(&mut best, search(*traffic)?);
        }
        let (mut rng, steps) = (Rng::seed_from_u64(self.control.seed), best.steps().len());
        for _ in (0..(PREDICTED_STEPS / steps).min(4 * steps * steps)).take_while(|_| !is_over()) {
            let rotated = rotate(&best, rng.random_range(1..=3), &mut rng)?;
            if rotated.multiplications().log2() < best.multiplications().log2() + 3.0 {
                consider(&mut best, rotated);
            }
        }
        // The first search's proof, if it had one, was about multiplications.
        if let Some(report) = report.as_mut().filter(|report| report.ending == crate::search::Ending::Optimal) {
            report.ending = crate::search::Ending::Finished;
        }
        Ok(report.into_iter().fold(best, Plan::with_report))
    }
}
