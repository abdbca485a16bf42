//! `einloom run --mpi`: rank 0 plans and writes, and all ranks take slices. They agree after everything that can fail.

use std::panic::{AssertUnwindSafe, catch_unwind};

use anyhow::{Context, Result};
use einloom::Monitor;
use einloom::mpi::topology::SimpleCommunicator;
use einloom::mpi::traits::{Communicator, Root};
use einloom::mpi::{Threading, initialize_with_threading};

use super::job::{Inspected, Job};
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
    // Only rank 0 sees the checkpoint, which can ask for wider integers.
    let mut is_wider = is_root && job.arithmetic(&inspected) != inspected.arithmetic;
    root.broadcast_into(&mut is_wider);
    with_number!(if is_wider { Arithmetic::I64 } else { inspected.arithmetic }, T => contract::<T>(world, job, &inspected))
}

fn contract<T: Number>(world: &SimpleCommunicator, job: &Job, inspected: &Inspected) -> Result<()> {
    let (options, operands) = (agree(world, job.options())?, agree(world, job.read::<T>(inspected))?);
    let mut planner = job.planner(inspected);
    planner.ranks = Some(world.size() as usize);
    let outcome = job.contract(options, planner.clone(), Monitor::default().ranks(world), &operands, inspected);
    let (plan, outcome) = (agree(world, planner.take())?, outcome?);
    agree(world, if world.rank() == 0 { job.finish(outcome, operands, plan.as_ref(), inspected) } else { Ok(()) })
}
