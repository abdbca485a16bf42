//! `einloom run --mpi`: rank 0 plans and writes, and all ranks take slices. They agree after everything that can fail.

use std::panic::{AssertUnwindSafe, catch_unwind};

use anyhow::{Context, Result};
use einloom::Plan;
use einloom::mpi::topology::SimpleCommunicator;
use einloom::mpi::traits::{Communicator, Root};
use einloom::mpi::{Threading, initialize_with_threading};

use super::job::{Inspected, Job, Outcome, Planned};
use crate::files::number::{Arithmetic, Number, with_number};
use crate::files::output;
use crate::terminal;

/// The exit code of a Rust program that panics.
const PANICKED: i32 = 101;

fn agree<V>(world: &SimpleCommunicator, outcome: Result<V>) -> Result<V> {
    Ok(einloom::agree_on_ranks(world, outcome.map_err(|error| format!("{error:#}")))?)
}

pub fn run(job: &Job) -> Result<()> {
    let (universe, level) = initialize_with_threading(Threading::Funneled).context("cannot start MPI")?;
    let world = universe.world();
    if level < Threading::Funneled && world.rank() == 0 {
        terminal::note("note: this MPI does not support threads, so each rank works on one");
    }
    // Ending MPI waits for the other ranks, which would be waiting for this one.
    catch_unwind(AssertUnwindSafe(|| run_on(&world, job))).unwrap_or_else(|_| world.abort(PANICKED))
}

fn run_on(world: &SimpleCommunicator, job: &Job) -> Result<()> {
    let (root, is_root) = (world.process_at_rank(0), world.rank() == 0);
    let inspected = agree(world, output::check(is_root.then_some(&job.output)).and_then(|()| job.inspect()))?;
    let plan = || {
        let Planned { plan, arithmetic, is_resumed } = job.plan(&inspected)?;
        let plan = if is_resumed { plan } else { plan.spread(world.size() as usize) };
        Ok(serde_json::to_vec(&(plan, arithmetic))?)
    };
    let mut saved = agree(world, if is_root { plan() } else { Ok(Vec::new()) })?;
    let mut len = saved.len();
    root.broadcast_into(&mut len);
    saved.resize(len, 0);
    root.broadcast_into(&mut saved[..]);
    let (plan, arithmetic): (Plan, Arithmetic) = agree(world, serde_json::from_slice(&saved).map_err(Into::into))?;
    with_number!(arithmetic, T => contract::<T>(world, job, &plan, &inspected))
}

fn contract<T: Number>(world: &SimpleCommunicator, job: &Job, plan: &Plan, inspected: &Inspected) -> Result<()> {
    let (mut contraction, operands) = agree(world, job.prepare::<T>(plan, inspected))?;
    let outcome = job.monitored(world.rank() == 0, |monitor| match job.strip_exponent {
        true => contraction.run_stripped_on_ranks(world, &operands, monitor).map(|result| result.map(Outcome::from)),
        false => contraction.run_on_ranks(world, &operands, monitor).map(|result| result.map(Outcome::from)),
    })?;
    agree(world, outcome.map_or(Ok(()), |outcome| job.finish(outcome, &operands, contraction.plan(), inspected)))
}
