//! Runs steps that do not depend on each other side by side, each on one thread.
//!
//! Threads that share a short step spend much of it fetching each other's results. The two gradients of a step are
//! independent, though, and so are subtrees. This is list scheduling with barriers: the thread with least work takes
//! the next step whose inputs are from earlier stages or its own, until it finds none.

use std::collections::BTreeSet;

use super::schedule::{Phase, Placement, Schedule};
use super::target::Target;
use crate::platform::Arrange;

/// A step that takes one thread longer than this is shared well, and is left to that.
const LONGEST: f64 = 6e-4;
/// Sharing a shorter one is taken to make it at most this much faster, as measured where cores have no cache in common.
const SHARED_SPEEDUP: f64 = 1.3;
/// The seconds that a stage takes to start and end.
const STAGE: f64 = 2.5e-6;
/// A stage ends after this many seconds, since it frees no shared memory before.
const LONGEST_STAGE: f64 = 1e-3;
/// Among so many ready steps, a thread looks for one whose largest input it has made.
const CHOICES: usize = 4;

/// A step's estimated seconds.
#[derive(Clone, Copy, Default)]
pub(super) struct Seconds {
    pub alone: f64,
    pub as_scheduled: f64,
}

/// Steps that already run together, or a single one.
#[derive(Default)]
struct StepGroup {
    tensors: Vec<usize>,
    /// The group's time. `None` unless it may run beside others.
    seconds: Option<Seconds>,
    needs: Vec<usize>,
    enables: Vec<usize>,
    /// The unit that makes its largest input.
    source: Option<usize>,
}

fn units(target: &Target, schedule: &Schedule, seconds: &[Seconds]) -> Vec<StepGroup> {
    let graph = &target.graph;
    let (mut units, mut unit_of, mut last_write) =
        (Vec::<StepGroup>::new(), vec![None; graph.tensors()], vec![None; target.results.len()]);
    for (at, tensors) in schedule.groups().into_iter().enumerate() {
        let (first, inputs) = (tensors[0], tensors.iter().flat_map(|&tensor| graph.children(tensor)));
        let mut needs: Vec<usize> = inputs.clone().filter_map(|input| unit_of[input]).collect();
        // Writes to one result keep their order.
        let results =
            tensors.iter().filter_map(|&tensor| graph.write(tensor)).map(|write| graph.writes()[write].result);
        needs.extend(results.filter_map(|result| last_write[result].replace(at)));
        needs.sort_unstable();
        needs.dedup();
        needs.iter().for_each(|&need| units[need].enables.push(at));
        let source = inputs
            .max_by(|&a, &b| target.bytes(a, None).total_cmp(&target.bytes(b, None)))
            .and_then(|input| unit_of[input]);
        tensors.iter().for_each(|&tensor| unit_of[tensor] = Some(at));
        // Threads divide a batch in the same way from step to step, so each keeps to its own part.
        let is_batch = |&label: &usize| {
            graph.sizes()[label] > 1 && graph.reads(first).iter().all(|read| graph.place_read(read, label).is_some())
        };
        let divides = seconds[first].as_scheduled < seconds[first].alone && graph.labels_of(first).iter().any(is_batch);
        let is_free = schedule.top[first].is_none()
            && schedule.phase[first] == Phase::Main
            && seconds[first].alone < LONGEST
            && !divides;
        units.push(StepGroup {
            seconds: is_free.then_some(seconds[first]),
            tensors,
            needs,
            enables: Vec::new(),
            source,
        });
    }
    units
}

struct Scheduler {
    units: Vec<StepGroup>,
    /// Where each unit has run, or is meant to in the stage that is being filled.
    placements: Vec<Option<Placement>>,
    /// The units whose inputs are all from finished stages.
    ready: BTreeSet<usize>,
    threads: usize,
}

impl Scheduler {
    /// The units of one stage, none beyond `last`, and the seconds that it saves. None if it would save nothing.
    fn fill(&mut self, stage: usize, last: usize) -> (Vec<usize>, f64) {
        let (mut loads, mut follow) = (vec![0.0f64; self.threads], vec![Vec::new(); self.threads]);
        let (mut taken, mut in_turn, mut best) = (Vec::new(), 0.0, (0, 0.0));
        while let Some(thread) =
            (0..self.threads).min_by(|&a, &b| loads[a].total_cmp(&loads[b])).filter(|&at| loads[at] < LONGEST_STAGE)
        {
            let is_own = |&unit: &usize| {
                self.units[unit]
                    .source
                    .and_then(|source| self.placements[source])
                    .is_none_or(|placement| placement.thread == thread)
            };
            let mut ready = self.ready.range(..=last).copied().filter(|&unit| self.units[unit].seconds.is_some());
            let Some(unit) =
                follow[thread].pop().or_else(|| ready.clone().take(CHOICES).find(is_own)).or_else(|| ready.next())
            else {
                break;
            };
            let Seconds { alone, as_scheduled } = self.units[unit].seconds.unwrap_or_default();
            (loads[thread], in_turn) = (loads[thread] + alone, in_turn + as_scheduled.max(alone / SHARED_SPEEDUP));
            self.placements[unit] = Some(Placement { stage, thread });
            taken.push((unit, self.ready.remove(&unit)));
            let is_at_hand = |&need: &usize| {
                self.placements[need].is_some_and(|placement| placement.stage < stage || placement.thread == thread)
            };
            let can_follow = |&next: &usize| {
                next <= last && self.units[next].seconds.is_some() && self.units[next].needs.iter().all(is_at_hand)
            };
            follow[thread].extend(self.units[unit].enables.iter().rev().copied().filter(can_follow));
            let saved = in_turn - loads.iter().copied().fold(0.0, f64::max) - STAGE;
            if saved > best.1 {
                best = (taken.len(), saved);
            }
        }
        for (unit, was_ready) in taken.drain(best.0..) {
            self.placements[unit] = None;
            self.ready.extend(was_ready.then_some(unit));
        }
        (taken.into_iter().map(|(unit, _)| unit).collect(), best.1)
    }

    fn finish(&mut self, stage: &[usize]) {
        let next = stage.iter().flat_map(|&unit| &self.units[unit].enables).copied();
        let is_ready = |&unit: &usize| {
            self.placements[unit].is_none()
                && self.units[unit].needs.iter().all(|&need| self.placements[need].is_some())
        };
        self.ready.extend(next.filter(is_ready).collect::<Vec<_>>());
    }
}

/// The schedule with steps side by side, none more than `reach` steps ahead of its turn, and the seconds that it saves.
pub(super) fn concurrent(target: &Target, schedule: &Schedule, seconds: &[Seconds], reach: usize) -> (Schedule, f64) {
    let units = units(target, schedule, seconds);
    let ready = (0..units.len()).filter(|&unit| units[unit].needs.is_empty()).collect();
    let mut scheduler =
        Scheduler { placements: vec![None; units.len()], units, ready, threads: target.context.threads.count() };
    let (mut order, mut placements, mut all_saved) = (Vec::new(), vec![None; target.graph.tensors()], 0.0);
    for stage in 0.. {
        let Some(&first) = scheduler.ready.first() else { break };
        let may_share = scheduler.units[first].seconds.is_some();
        let (mut taken, saved) =
            if may_share { scheduler.fill(stage, first.saturating_add(reach)) } else { (Vec::new(), 0.0) };
        taken.arrange_by_key(|&unit| scheduler.placements[unit].map(|placement| placement.thread));
        taken.iter().for_each(|&unit| placements[scheduler.units[unit].tensors[0]] = scheduler.placements[unit]);
        if taken.is_empty() {
            scheduler.placements[first] = scheduler.ready.take(&first).map(|_| Placement { stage, thread: 0 });
            taken.push(first);
        }
        order.extend(taken.iter().flat_map(|&unit| &scheduler.units[unit].tensors));
        scheduler.finish(&taken);
        all_saved += saved;
    }
    (schedule.with_placements(target, order, placements), all_saved)
}
