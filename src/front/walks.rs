//! The way back through a call's network, for assignments and samples. It is simplified where that pays, and its engine
//! is kept in the cache.

use super::cache::Cache;
use super::choices::Choices;
use super::planned::Call;
use super::request::{Notation, Request};
use crate::array::{Array, Operands, View, views};
use crate::exec::{Engine, Monitoring, Search, ShiftedTerm, admit, powers_of};
use crate::inference::{admit_for_walk, job_for_walk, walk_back};
use crate::platform::memory;
use crate::route::walk::{Walk, Walkers};
use crate::simplify::{Goal, Policy, Purpose, Scalars, Smaller};
use crate::{Network, Result, Semiring, Settings};

/// The share of the memory that the way back through the rules for simplifying may take.
const TRACE_PART: u64 = 4;

/// The walkers, and their number for each label of a network.
struct Walking<'a> {
    walkers: &'a mut Walkers,
    labels: &'a [usize],
    walk: Walk,
}

/// What simplifying leaves of the network, if that is tried and pays.
fn smaller(policy: &Policy, operands: &dyn Operands, walk: Walk, limit: Option<u64>) -> Result<Option<Smaller>> {
    // A common factor changes no term's share.
    let scalars = if walk.draws() { Scalars::PowerAside } else { Scalars::Spread };
    let goal = Goal { semiring: walk.semiring, scalars, purpose: Purpose::Value };
    if !policy.is_promising(operands, goal) {
        return Ok(None);
    }
    admit_for_walk(walk.semiring, operands)?;
    let most_bytes = limit.or_else(memory::usable_memory).unwrap_or(memory::LARGEST) / TRACE_PART;
    policy.apply(operands, Goal { purpose: Purpose::Indices { most_bytes }, ..goal })
}

fn walk_call(
    mut call: Call,
    cache: &mut Cache,
    operands: &dyn Operands,
    Walking { walkers, labels, walk }: Walking,
    mut monitor: Option<&mut Monitoring>,
) -> Result<Option<Array>> {
    let lookup = call.look_up(cache, operands, None, monitor.as_deref())?;
    lookup.with_prepared(cache, |cache, prepared| {
        let (network, choices) =
            (prepared.network.clone().expect("a walk has a network"), call.request.choices.clone());
        let limit = choices.settings.memory_limit;
        // A limit has no room for the powers.
        if walk.semiring == Semiring::LogSumExp && limit.is_none() {
            admit(walk.semiring, operands)?;
            let logarithms: Vec<View> = views(operands).collect();
            if let Some(powers) = powers_of(&[ShiftedTerm::of(&network)], &logarithms, walk.threads)? {
                let (semiring, first) = (Semiring::SumProduct, call.first.take());
                let call = Call { first, ..call.instead(network, choices.in_semiring(semiring)) };
                return walk_call(
                    call,
                    cache,
                    &powers,
                    Walking { walkers, labels, walk: Walk { semiring, ..walk } },
                    monitor,
                );
            }
        }

        if let Some(policy) = prepared.policy.as_ref().filter(|own| own.fits(limit))
            && let Some(Smaller { reduced, first }) = smaller(policy, operands, walk, limit)?
        {
            let bytes = reduced.bytes();
            let beside = Choices { simplify: Some(false), ..choices.beside(bytes) };
            let call = Call { first, ..call.instead(reduced.network, beside) };
            let walking = Walking { walkers, labels: &reduced.labels, walk: walk.part(0) };
            match walk_call(call, cache, &reduced.arrays, walking, monitor.as_deref_mut()) {
                Ok(result) => {
                    let table_bytes = if limit.is_none() { Walk::TABLE_BYTES } else { 0 };
                    return reduced.trace.carry_back(Walk { table_bytes, ..walk.part(1) }, walkers).map(|()| result);
                }
                // A total of zero is no fault of the optimizer's.
                Err(error) if !walk.draws() && choices.gives_up_simplifying(&error) => {}
                Err(error) => return Err(error.beside(bytes)),
            }
        }

        let mut engine = match prepared.engine.take() {
            Some(engine) => engine,
            None => {
                let element = call.request.element;
                let plan = choices.plan(call.search, &network, call.first.take(), element, None, None)?;
                Box::new(Engine::new(job_for_walk(&plan, choices.settings.context(element)?, limit)?))
            }
        };
        let result = engine
            .in_memory(&mut cache.memory, |engine| walk_back(engine, operands, labels, walk, walkers, monitor))?;
        prepared.keep(engine);
        Ok(result)
    })
}

/// The way back through any network on these operands, as `best_assignment` and `sample` take it.
pub(super) fn way_back<'a>(
    choices: &'a Choices,
    search: &'a Search,
    operands: &'a dyn Operands,
) -> impl FnMut(&Network, &Settings, Walk, &mut Walkers) -> Result<Option<Array>> + 'a {
    move |network, settings, walk, walkers| {
        // A path or a plan is followed on the network as it is.
        let simplify = choices.simplify.filter(|_| !choices.has_order());
        let choices = Choices { settings: settings.clone(), simplify, ..choices.clone() };
        let element = operands.view(0).element();
        let request =
            Request { is_walked: true, ..Request::new(Notation::Network(network.clone()), &choices, element) };
        let walking = Walking { walkers, labels: &(0..network.sizes().len()).collect::<Vec<_>>(), walk };
        let call = Call::new(request, search);
        Cache::with(|cache| Monitoring::with_current(|monitor| walk_call(call, cache, operands, walking, monitor)))
    }
}
