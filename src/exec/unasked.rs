//! Slices for a job that does not fit the machine, although no limit was set.

use super::job::Job;
use crate::compile::{StepWork, estimate, order_for_streams, search_within, seconds};
use crate::graph::Graph;
use crate::route::Context;
use crate::runtime::Signature;
use crate::search::Anneal;
use crate::{Count, Error, Result, usable_memory};

/// The most predicted seconds for which a job is sliced unasked.
const LONGEST_UNASKED: f64 = 3600.0;

/// Compiled graphs, each with its steps' work.
type GraphWorks<'a> = Vec<(&'a Graph, Vec<StepWork>)>;

/// Gives the job the first of ever smaller limits under which `compile` succeeds. Whole, it needs so many `bytes`.
pub(super) fn slice_unasked<C>(
    job: &mut Job,
    signature: &Signature,
    bytes: Count,
    compile: &mut dyn FnMut(&Job) -> Result<C>,
    works: fn(&C) -> GraphWorks,
) -> Result<C> {
    let refuse = |sliced_seconds| Error::OutOfMemory { bytes, sliced_seconds };
    let unless_too_long = |seconds: f64| match seconds > LONGEST_UNASKED {
        true => Err(refuse(Some(seconds.min(f64::MAX)))),
        false => Ok(()),
    };
    let context = Context { is_quick: false, ..job.context };
    // Slices only add to the time.
    unless_too_long(job.terms.iter().map(|term| seconds(&estimate(&term.plan, context), term.plan.slices())).sum())?;

    let held = signature.given.iter().map(|&array| &signature.arrays[array]).chain(&*signature.results);
    let held_bytes: f64 =
        held.filter(|layout| !layout.reading.is_streamed).map(|layout| layout.stored_bytes(job.element().size)).sum();
    let mut limit = usable_memory().map_or(f64::INFINITY, |usable| usable as f64 - held_bytes).min(bytes.to_f64());
    loop {
        // At most half of what the arrays leave, since the process holds more than these.
        limit /= 2.0;
        let mut sliced = Job { limit: Some(job.kept_bytes + limit as u64), packing_room: 0, context, ..job.clone() };
        if job.may_search_again {
            let found =
                search_within(job.terms[0].plan.network(), &Anneal::default().threads(1), context, limit as u64);
            let (plan, operands) = (found.map_err(|_| refuse(None))?, &signature.arrays[..job.operands]);
            sliced.terms[0].plan = match job.only_plan() {
                Some(_) => order_for_streams(plan, operands, &signature.results[0], context, limit as u64)?,
                None => plan,
            };
        }
        match compile(&sliced) {
            // The system can give less than it says, as under a cap on the address space.
            Err(Error::OutOfMemory { .. }) => {}
            Err(Error::Interrupted) => return Err(Error::Interrupted),
            Err(_) => return Err(refuse(None)),
            Ok(compiled) => {
                unless_too_long(works(&compiled).iter().map(|(graph, works)| seconds(works, graph.slices())).sum())?;
                *job = sliced;
                return Ok(compiled);
            }
        }
    }
}
