//! Runs an engine's programs: at once, or where something happens between the slices, part by part.

use std::ops::Range;

use super::monitoring::Monitoring;
use super::second_release::Copied;
use super::watch::Watch;
use crate::array::{Array, Factors};
use crate::compile::Slices;
use crate::exec::engine::Engine;
use crate::exec::job::Job;
use crate::runtime::{Part, Run, Running};
use crate::{Error, Result};

const PREPARED: &str = "the engine has just been prepared for the run";

/// Compiles for a run if need be, and runs it. Its arrays must have been checked.
pub(in crate::exec) fn run_programs(
    engine: &mut Engine,
    run: &mut Run,
    monitor: Option<&mut Monitoring>,
) -> Result<()> {
    if let Some(monitor) = monitor.as_deref().filter(|_| run.slices.is_some()) {
        monitor.refuse_long("a range of slices")?;
    }
    match monitor {
        Some(monitor) if monitor.is_long() => match run_into_zeros(engine, run, monitor) {
            Err(refusal @ Error::Checkpoint { .. }) => resume_second_release(engine, run, monitor, refusal),
            outcome => outcome,
        },
        Some(monitor) if run.results.is_none() => run_into_zeros(engine, run, monitor),
        monitor => {
            // A range is of the slices that the caller has counted.
            let counted = engine.plan().filter(|_| run.slices.is_some()).cloned();
            engine.prepare(run, counted.as_ref().map_or(Slices::Fewest, Slices::Given))?;
            match (monitor, &run.slices) {
                (None, None) => Ok(engine.with_latest(run, |running, made| running.whole(made)).expect(PREPARED)?),
                (monitor, _) => run_in_parts(engine, run, monitor),
            }
        }
    }
}

/// Tries a checkpoint that has been refused again, with the slices that the second release would have chosen.
fn resume_second_release(engine: &mut Engine, run: &mut Run, monitor: &mut Monitoring, refusal: Error) -> Result<()> {
    let Some(copied) = Monitoring::together(Some(monitor), || Copied::new(&engine.job, run))? else {
        return Err(refusal);
    };
    engine.free_under_limit();
    let (mut old, operands) = (Engine::new(copied.job.clone()), copied.operands(run.operands));
    run_into_zeros(&mut old, &mut Run { operands: &operands, ..run.borrowed() }, monitor)
        .map(|()| engine.made = old.made)
}

/// Whether a run overwrites row-major arrays with plain elements.
fn overwrites_row_major(run: &mut Run, job: &Job) -> bool {
    let (overwrites, layouts) = (run.factors.scale(job.element()).overwrites(), job.row_major_results());
    let Some(given) = run.results.as_mut().filter(|_| overwrites) else { return false };
    layouts.iter().enumerate().all(|(at, layout)| given.view_mut(at).shared().has_layout(layout))
}

/// Adds the slices to zeros, and then delivers those. Checkpoints and ranks hold their sums row-major. Under a limit they take
/// the run's own arrays, if it overwrites such.
fn run_into_zeros(engine: &mut Engine, run: &mut Run, monitor: &mut Monitoring) -> Result<()> {
    let (is_in_place, is_long) =
        (engine.job.limit.is_some() && overwrites_row_major(run, &engine.job), monitor.is_long());
    let mut sums = Monitoring::together(Some(monitor), || {
        #[cfg(feature = "mpi")]
        if monitor.ranks.is_some() && !crate::platform::mpi_thread::may_have_helpers() {
            engine.go_alone();
        }
        // Compiling comes first, since it notices where the results and the working memory do not fit together.
        engine.prepare(&mut Run { results: None, factors: Factors::ADD, ..run.borrowed() }, Slices::Fewest)?;
        if is_in_place {
            return Ok(Vec::new());
        }
        let layouts = if is_long { engine.job.row_major_results() } else { engine.job.results.to_vec() };
        let mut sums = engine.job.zeros(&layouts)?;
        engine.prepare(&mut run.borrowed().into(&mut sums, Factors::ADD), Slices::Fewest).map(|()| sums)
    })?;
    let mut adding = if is_in_place { run.borrowed() } else { run.borrowed().into(&mut sums, Factors::ADD) };
    #[cfg(feature = "mpi")]
    if let Some(ranks) = monitor.ranks {
        super::ranks::rounds::run_on_ranks(engine, &mut adding, monitor, ranks)?;
        return deliver(engine, sums, run);
    }
    run_in_parts(engine, &mut adding, Some(monitor))?;
    deliver(engine, sums, run)
}

/// Gives finished results to a run: as its new ones, or into its arrays by its factors.
pub(in crate::exec) fn deliver(engine: &mut Engine, mut results: Vec<Array>, run: &mut Run) -> Result<()> {
    for (at, (result, layout)) in results.iter_mut().zip(&*engine.job.results).enumerate() {
        match &mut run.results {
            Some(given) => given.view_mut(at).accumulate(result.view_mut(), run.factors, engine.job.semiring())?,
            None if !result.view().has_layout(layout) => *result = Array::copy_as(result.view(), layout)?,
            None => {}
        }
    }
    engine.made = if run.results.is_none() { results } else { Vec::new() };
    Ok(())
}

/// Runs an engine that is prepared for a run into given results.
fn run_in_parts(engine: &mut Engine, run: &mut Run, monitor: Option<&mut Monitoring>) -> Result<()> {
    let is_whole = run.slices.is_none() && monitor.as_ref().is_none_or(|monitor| !monitor.is_long());
    let watch = monitor.map(|monitor| Watch::new(monitor, engine, run)).transpose()?;
    let wanted = run.slices.clone().unwrap_or(watch.as_ref().map_or(0, Watch::resumed)..u64::MAX);
    engine.with_latest(run, |running, _| add_slices(running, wanted, is_whole, watch)).expect(PREPARED)
}

fn add_slices(running: &mut Running, wanted: Range<u64>, is_whole: bool, mut watch: Option<Watch>) -> Result<()> {
    running.begin_parts(is_whole)?;
    // A program that has just finished begins too, since a checkpoint holds its carry.
    for (program, own) in running.slices().into_iter().enumerate().filter(|(_, own)| wanted.start <= own.end) {
        running.begin_program(program)?;
        watch.iter_mut().try_for_each(|watch| watch.start(running))?;
        let end = wanted.end.clamp(own.start, own.end);
        for slice in wanted.start.max(own.start)..end {
            running.add(Part::Slice(slice - own.start))?;
            if running.has_lost() {
                return Ok(());
            }
            watch.iter_mut().try_for_each(|watch| watch.advance(slice + 1, running))?;
        }
        if end < own.end {
            running.add(Part::End(end - own.start))?;
        }
    }
    running.end_parts()?;
    watch.iter_mut().try_for_each(|watch| watch.start(running))
}
