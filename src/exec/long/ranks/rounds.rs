//! The ranks work in rounds. In each, every rank adds up its own run of slices, and the sums are reduced onto rank 0,
//! which saves the checkpoint. Rounds start at fixed slices, so a resumed run gives the same bits.
//!
//! Rank 0 has the first run of a round. So at any moment it holds the sum of the first so many slices, and can save that
//! when it is cancelled, without waiting for the others.

use std::ops::Range;

use super::messages::Ranks;
use crate::array::{Array, Plain};
use crate::compile::{Slices, work};
use crate::exec::engine::Engine;
use crate::exec::long::checkpoint::identity::{InputHashes, hash_job, slices_as_words};
use crate::exec::long::monitoring::Monitoring;
use crate::exec::long::watch::{Watch, inputs};
use crate::graph::Graph;
use crate::kernel::{Kernels, RealsMut};
use crate::runtime::{Part, Program, Run, Running, add_exactly};
use crate::{Cancel, Result};

/// The multiplications of one rank in a round: about a second.
const ROUND: f64 = 1.5e10;
/// The least multiplications in a round for each element of the result. Reducing one costs about 50.
const PER_REDUCED_ELEMENT: f64 = 1000.0;

/// How the slices of one program are dealt out.
struct Rounds {
    ranks: u64,
    /// The slices of all ranks in a whole round.
    length: u64,
    total: u64,
    /// The results that the program adds to.
    results: Vec<usize>,
}

impl Rounds {
    /// The slices of one rank in the round that has slice `done`, from that on.
    fn share(&self, rank: u64, done: u64) -> Range<u64> {
        let start = done / self.length * self.length;
        let length = u128::from(self.length.min(self.total - start));
        let boundary = |rank: u64| done.max(start + (length * u128::from(rank) / u128::from(self.ranks)) as u64);
        boundary(rank)..boundary(rank + 1)
    }

    fn end(&self, done: u64) -> u64 {
        self.share(self.ranks - 1, done).end
    }
}

fn rounds(engine: &Engine, ranks: u64) -> Vec<Rounds> {
    let of_program = |(graph, program): (&Graph, &Program)| {
        let (mut results, total) = (program.writes.clone(), program.slicing.slices().unwrap_or(0));
        results.sort_unstable();
        results.dedup();
        let reduced: f64 = results.iter().map(|&result| program.results[result].elements()).sum();
        let run = (ROUND.max(PER_REDUCED_ELEMENT * reduced) / (work(graph).to_f64() / total as f64)).ceil() as u64;
        Rounds { ranks, length: run.max(1).saturating_mul(ranks), total, results }
    };
    engine.programs().map(of_program).collect()
}

/// Runs an engine that is prepared for `run`, which adds to row-major zeros.
pub(in crate::exec::long) fn run_on_ranks(
    engine: &mut Engine,
    run: &mut Run,
    monitor: &mut Monitoring,
    ranks: &Ranks,
) -> Result<()> {
    let (job, cancel) = (&engine.job, monitor.cancel);
    let (plain, hashes) = ranks.together(|| {
        let plain = monitor.plain(job.element())?;
        Ok((plain, InputHashes::new(job, &inputs(job, run), plain, run.rescaling.is_some())?))
    })?;
    ranks.require_same(
        [slices_as_words(engine), vec![hash_job(job, plain)]].concat(),
        "its plan differs from that of rank 0",
    )?;
    ranks.require_same(vec![hashes.current], "its operands differ from those of rank 0")?;

    let mut watch = ranks.together(|| ranks.is_first().then(|| Watch::new(monitor, engine, run)).transpose())?;
    if let Some(own) = engine.plan() {
        let plan = ranks.plan_of_first(own.network(), Some(own))?;
        ranks.together(|| engine.prepare(run, Slices::Stored(&plan)))?;
    }
    let (all_rounds, kernels) = (rounds(engine, ranks.count()), engine.job.context.kernels);
    ranks.together(|| {
        let mut programs = engine.programs().zip(&all_rounds);
        let is_long_sum =
            programs.any(|((_, program), rounds)| program.slicing.carry_bytes > 0 && rounds.length < rounds.total);
        // A total apart from the part would need an exponent of its own.
        if let Some(watch) =
            watch.as_mut().filter(|_| is_long_sum && kernels.float.is_some() && run.rescaling.is_none())
        {
            watch.totals = engine.job.zeros(&engine.job.row_major_results())?;
        }
        Ok(())
    })?;
    let mut rank = RankShare { ranks, watch, cancel, kernels, plain };
    engine.with_latest(run, |running, _| rank.run(running, &all_rounds)).expect("it is prepared for the run")
}

/// One rank's share of a run.
struct RankShare<'a> {
    ranks: &'a Ranks,
    /// The progress and the checkpoint, which only rank 0 has.
    watch: Option<Watch<'a>>,
    cancel: &'a Cancel,
    kernels: Kernels,
    plain: Plain,
}

impl RankShare<'_> {
    fn run(&mut self, running: &mut Running, all_rounds: &[Rounds]) -> Result<()> {
        let ranks = self.ranks;
        let resumed = ranks.words_of_first(vec![self.watch.as_ref().map_or(0, Watch::resumed)])[0];
        ranks.together(|| Ok(running.begin_parts(false)?))?;
        for (program, slices) in running.slices().into_iter().enumerate().filter(|(_, slices)| resumed <= slices.end) {
            ranks.together(|| {
                running.begin_program(program)?;
                self.watch.iter_mut().try_for_each(|watch| watch.start(running))
            })?;
            let (rounds, mut done) = (&all_rounds[program], resumed.saturating_sub(slices.start));
            while !self.has_lost(running) && done < rounds.total {
                self.round(running, rounds, slices.start, done)?;
                done = rounds.end(done);
            }
            if running.has_lost() {
                return Ok(());
            }
        }
        ranks.together(|| self.watch.iter_mut().try_for_each(|watch| watch.start(running)))?;

        let mut sums = running.sums(self.plain);
        for (result, total) in sums.results.iter_mut().zip(self.watch.iter().flat_map(|watch| &watch.totals)) {
            result.bytes(self.plain).copy_from_slice(total.elements().bytes(self.plain));
        }
        if ranks.shares_results {
            sums.results.into_iter().for_each(|result| ranks.broadcast(result, self.plain));
            sums.exponents.iter_mut().for_each(|exponent| *exponent = ranks.largest(*exponent));
        }
        Ok(())
    }

    /// Whether a run with rescaling would have lost a number on any rank. All then give it up.
    fn has_lost(&self, running: &mut Running) -> bool {
        if self.ranks.on_any(running.has_lost()) {
            running.give_up();
        }
        running.has_lost()
    }

    fn advance(&mut self, done: u64, running: &mut Running) -> Result<()> {
        self.watch.iter_mut().try_for_each(|watch| watch.advance(done, running))
    }

    /// The rest of the round that has the program's slice `done`. `first` slices belong to earlier programs.
    fn round(&mut self, running: &mut Running, rounds: &Rounds, first: u64, done: u64) -> Result<()> {
        let (ranks, cancel) = (self.ranks, self.cancel);
        let mut left = rounds.share(ranks.own(), done);
        ranks.together(|| {
            while !cancel.is_cancelled()
                && !running.has_lost()
                && let Some(slice) = left.next()
            {
                running.add(Part::Slice(slice))?;
            }
            if left.is_empty() || running.has_lost() { Ok(()) } else { self.advance(first + left.start, running) }
        })?;
        if self.has_lost(running) {
            return Ok(());
        }
        if ranks.on_any(cancel.is_cancelled()) {
            cancel.cancel();
            if ranks.on_any(!left.is_empty()) {
                ranks.together(|| self.advance(first + left.start, running))?;
            }
        }
        ranks.together(|| Ok(running.add(Part::End(left.end))?))?;
        for &result in &rounds.results {
            let own = running.sums(self.plain).exponents.get(result).copied().flatten();
            ranks.largest(own).into_iter().for_each(|exponent| running.raise_exponent(result, exponent));
        }
        if self.has_lost(running) {
            return Ok(());
        }
        for (result, mut part) in
            running.sums(self.plain).results.into_iter().enumerate().filter(|(at, _)| rounds.results.contains(at))
        {
            ranks.reduce(&mut part, &self.kernels, self.plain)?;
            let Some(watch) = &mut self.watch else {
                part.clear(self.kernels.semiring);
                continue;
            };
            // The part goes on with what the total has rounded away.
            match watch
                .totals
                .get_mut(result)
                .map(Array::elements_mut)
                .and_then(|total| total.reals().zip(part.reals()))
            {
                Some((RealsMut::Single(total), RealsMut::Single(part))) => {
                    total.iter_mut().zip(part).for_each(|(a, b)| add_exactly(a, b))
                }
                Some((RealsMut::Double(total), RealsMut::Double(part))) => {
                    total.iter_mut().zip(part).for_each(|(a, b)| add_exactly(a, b))
                }
                _ => {}
            }
        }
        ranks.together(|| self.advance(first + rounds.end(done), running))
    }
}
