//! Runs an engine's programs: at once, or where something happens between the slices, part by part.

use std::ops::Range;

use super::monitoring::Monitoring;
use super::watch::Watch;
use crate::Result;
use crate::array::{Array, Factors};
use crate::compile::Slices;
use crate::exec::engine::Engine;
use crate::runtime::{Part, Run, Running};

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
        Some(monitor) if monitor.is_long() || run.results.is_none() => run_into_zeros(engine, run, monitor),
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

/// Adds the slices to row-major zeros, which is how checkpoints and ranks hold their sums, and then delivers those.
fn run_into_zeros(engine: &mut Engine, run: &mut Run, monitor: &mut Monitoring) -> Result<()> {
    let mut sums = Monitoring::together(Some(monitor), || {
        #[cfg(feature = "mpi")]
        if monitor.ranks.is_some() && !crate::platform::mpi_thread::may_have_helpers() {
            engine.go_alone();
        }
        // Compiling comes first, since it notices where the results and the working memory do not fit together.
        engine.prepare(&mut Run { results: None, factors: Factors::ADD, ..run.borrowed() }, Slices::Fewest)?;
        let mut sums = engine.job.zeros(&engine.job.row_major_results())?;
        engine.prepare(&mut run.borrowed().into(&mut sums, Factors::ADD), Slices::Fewest).map(|()| sums)
    })?;
    let mut adding = run.borrowed().into(&mut sums, Factors::ADD);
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
    let watch = monitor.map(|monitor| Watch::new(monitor, engine, run)).transpose()?;
    let wanted = run.slices.clone().unwrap_or(watch.as_ref().map_or(0, Watch::resumed)..u64::MAX);
    engine.with_latest(run, |running, _| add_slices(running, wanted, watch)).expect(PREPARED)
}

fn add_slices(running: &mut Running, wanted: Range<u64>, mut watch: Option<Watch>) -> Result<()> {
    running.begin_parts()?;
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
    watch.iter_mut().try_for_each(|watch| watch.start(running))
}
