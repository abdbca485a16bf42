//! Plans that fit a memory limit.

use super::Settings;
use super::fitting::{choose_slices, work};
use super::target::Target;
use crate::kernel::ElementType;
use crate::plan::Cut;
use crate::route::Context;
use crate::search::{Anneal, Greedy};
use crate::{Element, Error, Network, Plan, Result};

/// Up to this many operands, the search without a limit ends at once with the optimum.
const SOLVED_AT_ONCE: usize = 14;
/// The tensors that one step holds at once.
const HELD: u64 = 3;
/// A smallest limit below this much for each step, and this much in all, is the steps' tables, which no order shrinks.
const TABLE_BYTES_PER_STEP: u64 = 8 << 10;
const TABLE_BYTES: u64 = 256 << 10;

impl Plan {
    /// The plan with labels cut into as few blocks as the settings' memory limit allows, without allocating any tensor.
    /// Compiling does the same. The slices depend on neither the threads nor the processor.
    pub fn fit<T: Element>(&self, settings: &Settings) -> Result<Plan> {
        self.fit_for(ElementType::of::<T>(), settings)
    }

    pub(crate) fn fit_for(&self, element: ElementType, settings: &Settings) -> Result<Plan> {
        match settings.memory_limit {
            Some(bytes) => fitted(self, &self.cuts(), settings.context(element)?, bytes),
            None => Ok(self.clone()),
        }
    }
}

impl Network {
    /// The cheapest plan that `anneal` finds within the settings' memory limit, on elements of type `T`.
    ///
    /// An order that fits, whole or in blocks that repeat no work, is searched for as if there were no limit. Otherwise
    /// the order and its slices are chosen together, which costs far less than slicing a finished plan.
    ///
    /// ```
    /// use einloom::{Settings, search::Anneal};
    ///
    /// let settings = Settings::default().memory_limit(1 << 20);
    /// let plan = einloom::generate::lattice(&[5, 5], 8)?.optimize_within::<f64>(&Anneal::default(), &settings)?;
    /// assert!(plan.compile_with::<f64>(&settings)?.working_memory() <= 1 << 20);
    /// # Ok::<(), einloom::Error>(())
    /// ```
    pub fn optimize_within<T: Element>(&self, anneal: &Anneal, settings: &Settings) -> Result<Plan> {
        match settings.memory_limit {
            Some(bytes) => search_within(self, anneal, settings.context(ElementType::of::<T>())?, bytes),
            None => self.optimize(anneal),
        }
    }
}

/// The plan in as few slices as fit so many bytes, and cut at least as finely as `kept`.
fn fitted(plan: &Plan, kept: &[Cut], context: Context, bytes: u64) -> Result<Plan> {
    match plan.network().sizes().contains(&0) {
        true => Ok(plan.clone()),
        false => choose_slices(&Target::of_plan(plan, context), plan, bytes, kept),
    }
}

/// [`Network::optimize_within`] for a limit of so many bytes.
pub(crate) fn search_within(network: &Network, anneal: &Anneal, context: Context, bytes: u64) -> Result<Plan> {
    // A fitted plan, and whether fitting left its multiplications as they were.
    let fit = |plan: Plan| {
        let fitted = fitted(&plan, &plan.cuts(), context, bytes);
        (
            fitted.as_ref().is_ok_and(|fitted| fitted.multiplications().log2() <= plan.multiplications().log2() + 1e-9),
            fitted,
        )
    };
    let quick = anneal.fitted(network.optimize(&Greedy::default())?)?;
    let tables = TABLE_BYTES_PER_STEP * quick.steps().len() as u64 + TABLE_BYTES;
    let (quick_is_free, quick) = fit(quick);
    if matches!(quick, Err(Error::MemoryLimit { smallest, .. }) if smallest < tables) {
        return quick;
    }

    let mut found = Vec::new();
    if quick_is_free || network.inputs().len() <= SOLVED_AT_ONCE {
        match fit(network.optimize(anneal)?) {
            (true, unlimited) => return unlimited,
            (false, unlimited) => found.push(unlimited),
        }
    }
    // A budget is spent once.
    if !(quick_is_free && anneal.has_budget() && network.inputs().len() > SOLVED_AT_ONCE) {
        let elements = (bytes / HELD / context.kernels.size as u64).max(1);
        let elements = anneal.most_elements().map_or(elements, |most| most.min(elements));
        let sliced = network.optimize(&anneal.clone().max_intermediate(elements))?;
        // The search slices into single values, and counts the result. Both can be more than the limit needs.
        let whole = anneal.fitted(sliced.with_sliced(&[])?)?;
        let kept = if anneal.most_elements().is_some() { sliced.cuts() } else { Vec::new() };
        found.extend([fitted(&whole, &whole.cuts(), context, bytes), fitted(&sliced, &kept, context, bytes)]);
    }
    let cheaper = |best: Result<Plan>, other: Result<Plan>| match (&best, &other) {
        (Ok(kept), Ok(next)) if work(next) < work(kept) => other,
        (Err(_), Ok(_)) => other,
        _ => best,
    };
    found.into_iter().rev().fold(quick, |best, other| cheaper(other, best))
}
