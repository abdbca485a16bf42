//! An index for every label, by dynamic programming: the steps run once, and walkers go back through what they made.
//!
//! `whole` does that where the inputs of all steps that sum can be kept. Where they cannot, the tree is cut into `parts`
//! that are walked in turn, and a part that is still too wide is cut into `halves` along its labels.

mod forward;
mod halves;
mod parts;
mod whole;

use forward::Input;
use whole::{Tour, kept_bytes};

use crate::array::{Array, Operands, views};
use crate::error::require;
use crate::exec::{Engine, Job, Monitoring, admit, admit_weights};
use crate::platform::memory;
use crate::route::Context;
use crate::route::walk::{Dice, Walk, Walkers};
use crate::{Network, Plan, Result, Semiring, Settings};

/// Does what [`walk_back`] does for a network under some settings, in an order of its own choice. The walkers have the
/// network's numbers for its labels.
pub(crate) type WalkBack<'a> = &'a mut dyn FnMut(&Network, &Settings, Walk, &mut Walkers) -> Result<Option<Array>>;

/// The way back along a plan's order, under the calling thread's monitor.
pub(super) fn along<'a>(
    plan: &'a Plan,
    operands: &'a dyn Operands,
) -> impl FnMut(&Network, &Settings, Walk, &mut Walkers) -> Result<Option<Array>> + 'a {
    move |network, settings, walk, walkers| {
        let (plan, context) =
            (Plan::from_pairs(network, &plan.pairs())?, settings.context(operands.view(0).element())?);
        let (mut engine, labels) =
            (Engine::new(job_for_walk(&plan, context, settings.memory_limit)?), 0..plan.sizes().len());
        let labels: Vec<usize> = labels.collect();
        Monitoring::with_current(|monitor| walk_back(&mut engine, operands, &labels, walk, walkers, monitor))
    }
}

/// Refuses what no walk can do, for a kind of `call`. Otherwise it gives the walk.
pub(super) fn check_walk(
    call: &str,
    network: &Network,
    operands: &dyn Operands,
    settings: &Settings,
    seed: u64,
) -> Result<Walk> {
    require(!network.sizes().contains(&0), "network", "a label has size 0, so there is no assignment")?;
    Monitoring::with_current(|monitor| monitor.iter().try_for_each(|monitor| monitor.refuse_long(call)))?;
    network.check_operands(operands)?;
    let are_in_memory = views(operands).all(|view| !view.reading().is_streamed);
    require(are_in_memory, "operand", &format!("{call} reads single elements, so it takes no streamed operand"))?;
    let threads = settings.context(operands.view(0).element())?.threads;
    Ok(Walk { semiring: settings.semiring, dice: Dice::new(seed), threads, table_bytes: 0 })
}

/// Refuses numbers that a walk in this semiring does not take.
pub(crate) fn admit_for_walk(semiring: Semiring, operands: &dyn Operands) -> Result<()> {
    if semiring == Semiring::SumProduct { admit_weights(operands) } else { admit(semiring, operands) }
}

/// The job that [`walk_back`] takes for a plan's order.
pub(crate) fn job_for_walk(plan: &Plan, context: Context, limit: Option<u64>) -> Result<Job> {
    Ok(whole::keeping(&plan.with_sliced(&[])?, forward::for_walk(context), limit))
}

/// Gives the walkers their indices for the labels that the engine's plan sums. They must have those for its output.
/// `labels` has the walkers' number for each of its labels. Unless the walk draws, it returns the plan's result.
pub(crate) fn walk_back(
    engine: &mut Engine,
    operands: &dyn Operands,
    labels: &[usize],
    walk: Walk,
    walkers: &mut Walkers,
    monitor: Option<&mut Monitoring>,
) -> Result<Option<Array>> {
    let (plan, limit) = (engine.job.terms[0].plan.clone(), engine.job.limit);
    let is_logarithm = walk.semiring == Semiring::LogSumExp;
    let inputs: Vec<Input> = views(operands).map(|view| Input { view, is_logarithm }).collect();
    // Without a limit, half of the machine's memory is left to others.
    let kept = kept_bytes(&plan, engine.job.element().size) as u64;
    let fits = limit.map_or_else(|| kept <= memory::LARGEST && !memory::is_too_large(2 * kept), |limit| kept <= limit);
    let mut tour = Tour { walk, walkers, context: engine.job.context, is_limited: limit.is_some() };
    // The run itself notices what is wrong with a weight.
    if walk.semiring != Semiring::SumProduct {
        admit(walk.semiring, operands)?;
    }
    if fits && let Ok(result) = tour.whole(engine, &inputs, labels, None)? {
        return Ok(Some(result));
    }
    engine.free_under_limit();
    admit_for_walk(walk.semiring, operands)?;
    let room = limit.or_else(|| Some(memory::usable_memory()? / 2)).unwrap_or(memory::LARGEST);
    parts::walk(&mut tour, &plan, &inputs, labels, room, !walk.draws(), monitor)
}
