//! `einloom run --mpi`: rank 0 plans and writes, and all ranks take slices. They agree after everything that can fail.

use anyhow::{Context, Result};
use einloom::mpi::topology::SimpleCommunicator;
use einloom::mpi::traits::{Communicator, Root};
use einloom::mpi::{Threading, initialize_with_threading};
use einloom::{Cancel, Plan};

use super::run::Run;
use crate::files::dtype::{Dtype, Number};
use crate::files::subject::Subject;
use crate::files::{arrays, output};

/// A plan with fewer slices than this for each rank is sliced further, where that is nearly free.
const SLICES_PER_RANK: usize = 8;
const MOST_OVERHEAD: f64 = 1.05;

fn agree<V>(world: &SimpleCommunicator, outcome: Result<V>) -> Result<V> {
    Ok(einloom::agree_on_ranks(world, outcome.map_err(|error| format!("{error:#}")))?)
}

pub fn run(command: &Run, contract: impl FnOnce(&SimpleCommunicator, &Subject, Dtype) -> Result<()>) -> Result<()> {
    let (universe, _) = initialize_with_threading(Threading::Funneled).context("cannot start MPI")?;
    let world = universe.world();
    let inspected = output::check((world.rank() == 0).then_some(&command.output)).and_then(|()| command.inspect());
    let (subject, dtype) = agree(&world, inspected)?;
    contract(&world, &subject, dtype)
}

/// The plan with enough slices to keep the ranks busy, as far as slicing adds less than it gains.
fn spread(plan: Plan, ranks: usize) -> Result<Plan> {
    let time = |plan: &Plan| {
        let slices = plan.slices().to_f64();
        plan.multiplications().to_f64() * (slices / ranks as f64).ceil() / slices
    };
    let (mut best, mut next) = (plan.clone(), plan);
    while next.slices() < (SLICES_PER_RANK * ranks).into()
        && let Some(largest @ 2..) = next.largest_intermediate().to_u64()
    {
        next = next.slice_to(largest - 1)?;
        if time(&next) * MOST_OVERHEAD < time(&best) {
            best = next.clone();
        }
    }
    Ok(best)
}

pub fn contract<T: Number>(command: &Run, world: &SimpleCommunicator, subject: &Subject, dtype: Dtype) -> Result<()> {
    let (root, is_root) = (world.process_at_rank(0), world.rank() == 0);
    let plan = || {
        Ok(serde_json::to_vec(&spread(
            command.planning.plan::<T>(subject, Cancel::default())?,
            world.size() as usize,
        )?)?)
    };
    let mut saved = agree(world, if is_root { plan() } else { Ok(Vec::new()) })?;
    let mut len = saved.len();
    root.broadcast_into(&mut len);
    saved.resize(len, 0);
    root.broadcast_into(&mut saved[..]);

    let prepare = || {
        let contraction = serde_json::from_slice::<Plan>(&saved)?.compile_with::<T>(&command.planning.settings()?)?;
        Ok((contraction, arrays::read::<T>(&command.operands)?))
    };
    let (mut contraction, operands) = agree(world, prepare())?;
    let result = command.monitored(is_root, |monitor| contraction.run_on_ranks(world, &operands, monitor))?;
    agree(world, result.map_or(Ok(()), |result| command.finish(&result, contraction.plan(), dtype)))
}
