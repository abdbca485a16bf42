//! From a graph to a program: the cheapest of a few schedules, with a route and places for every step.

use std::cell::RefCell;
use std::ops::Range;
use std::rc::Rc;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::arena::Arena;
use super::concurrent::{Seconds, concurrent};
use super::layout::{layouts, step_of};
use super::routing::{Routing, SharedChoice};
use super::schedule::{Phase, Schedule};
use super::slices::slicing;
use super::target::{Strides, Target, step_tensors};
use super::windows::{fixed_bytes, windowed, windows};
use crate::Plan;
use crate::array::Layout;
use crate::platform::memory::{LARGEST, is_too_large};
use crate::platform::{Arrange, Threads};
use crate::route::work::{Cost, core_bytes};
use crate::route::{Choice, Context, Work};
use crate::runtime::{Instruction, Lasting, Place, Program, Stage, TaskList};

/// The bytes beyond the plan's peak that bands and early subtrees may take on each thread.
const ALLOWANCE: u64 = 1 << 20;
/// Below this many estimated seconds, trying other schedules costs more than it gains.
const WORTH_SCHEDULING: f64 = 2e-5;
/// The seconds that trying them takes for each step, and the most steps for which they are tried.
const DRAFTING: f64 = 1e-3;
const MOST_SCHEDULED: usize = 5000;
/// Steps run concurrently if that saves this share of the time. They may be so many steps ahead of their turn, of which the
/// first that fits is taken. Where the arena has gaps anyway, it may grow by this part.
const LEAST_SAVED: f64 = 0.03;
const REACHES: [usize; 2] = [usize::MAX, 8];
const GAPS_PART: u64 = 8;
/// The most layouts that are estimated to predict a plan that this machine's memory cannot hold. Such a plan has many
/// huge steps, so the usual number would keep its caller waiting for half a second.
const TRIALS_BEYOND_MEMORY: usize = 1000;

/// The bytes that a band's largest intermediate may have in a tile, each of which is tried.
pub(super) fn band_bytes(target: &Target) -> [f64; 3] {
    [0.25, 1.0, 4.0].map(|share| share * core_bytes(&target.context.caches))
}

/// Steps that one thread runs in turn, for each of some tiles.
struct StepList {
    steps: Vec<Routed>,
    tiles: Range<usize>,
}

/// The step that makes a tensor, with its route.
struct Routed {
    tensor: usize,
    choice: Rc<SharedChoice>,
}

impl StepList {
    /// The predicted seconds of one tile.
    fn seconds(&self) -> f64 {
        self.steps.iter().map(|step| step.choice.seconds).sum()
    }
}

/// The lists of one stage of the program.
struct Lists {
    lists: Vec<StepList>,
    /// Whether threads take whole lists, rather than sharing each step.
    are_tasks: bool,
}

impl Lists {
    fn first_tensor(&self) -> usize {
        self.lists[0].steps[0].tensor
    }
}

/// A program without its tables.
pub(crate) struct Draft {
    schedule: Schedule,
    strides: Vec<Strides>,
    arena: Arena,
    stages: Vec<Lists>,
}

/// What one step asks of the busiest thread in one slice.
#[derive(Clone, Copy, Default)]
pub(crate) struct StepWork {
    pub work: Work,
    /// What that takes by the built-in rates of its kernels.
    pub seconds: f64,
    /// Whether it runs once for all slices.
    pub once: bool,
    /// Whether other threads work at the same time.
    pub shared: bool,
}

impl Draft {
    pub fn new(target: &Target) -> Draft {
        let mut best = Draft::scheduled(target, Schedule::new(target));
        let (steps, drafting) = (best.schedule.order.len(), if target.one_shot { DRAFTING } else { 0.0 });
        if target.has_rescaling
            || steps > MOST_SCHEDULED
            || best.seconds(target) < WORTH_SCHEDULING + drafting * steps as f64
        {
            return best;
        }
        let threads = target.context.threads.count();
        let (plain, room) = (best.schedule.clone(), best.arena.bytes(0) + threads as u64 * ALLOWANCE);
        let better = |best: Draft, schedule: Option<Schedule>| {
            let other = schedule.map(|schedule| Draft::scheduled(target, schedule));
            let fits = |other: &Draft| other.arena.bytes(threads) <= room;
            other.filter(|other| fits(other) && other.seconds(target) < best.seconds(target)).unwrap_or(best)
        };
        for tile_bytes in band_bytes(target) {
            best = better(best, plain.with_bands(target, tile_bytes));
        }
        let early = (threads > 1).then(|| best.schedule.with_early_subtrees(target)).flatten();
        let best = better(best, early);
        let concurrent = (threads > 1 && !target.one_shot).then(|| best.concurrent(target)).flatten();
        concurrent.unwrap_or(best)
    }

    /// The draft with short steps side by side, if that saves time and takes little more memory.
    fn concurrent(&self, target: &Target) -> Option<Draft> {
        let (Draft { schedule, strides, .. }, threads) = (self, target.context.threads.count());
        let mut seconds = vec![Seconds::default(); strides.len()];
        for &Routed { tensor, ref choice } in
            self.stages.iter().flat_map(|stage| &stage.lists).flat_map(|list| &list.steps)
        {
            let alone = || {
                let (problem, context) = step_of(target, schedule, tensor, strides_of(target, strides, tensor), None);
                Choice::new(&problem, &context.alone()).seconds()
            };
            let is_shared = choice.work[Cost::Forks] > 0.0;
            seconds[tensor] =
                Seconds { alone: if is_shared { alone() } else { choice.seconds }, as_scheduled: choice.seconds };
        }
        let (bytes, least) = (self.arena.bytes(threads), LEAST_SAVED * self.seconds(target));
        let room = bytes + threads as u64 * ALLOWANCE + if target.graph.is_tree() { 0 } else { bytes / GAPS_PART };
        let schedules = REACHES.into_iter().map(|reach| concurrent(target, schedule, &seconds, reach));
        let mut fitting = schedules
            .filter(|(_, saved)| *saved > least)
            .map(|(schedule, _)| (Arena::new(target, &schedule), schedule));
        let (arena, schedule) = fitting.find(|(arena, _)| arena.bytes(threads) <= room)?;
        Some(Draft { stages: stages(target, &schedule, strides, |_| true), strides: strides.clone(), arena, schedule })
    }

    pub(super) fn scheduled(target: &Target, schedule: Schedule) -> Draft {
        let strides = layouts(target, &schedule);
        let stages = stages(target, &schedule, &strides, |_| true);
        Draft { arena: Arena::new(target, &schedule), schedule, strides, stages }
    }

    /// The work of each step that runs, in a slice of whole blocks.
    pub fn works(&self, target: &Target) -> Vec<StepWork> {
        let mut works = vec![StepWork::default(); target.graph.tensors()];
        for stage @ Lists { lists, are_tasks } in &self.stages {
            let threads = if *are_tasks { target.context.threads.count() } else { 1 };
            let tasks: usize = lists.iter().map(|list| list.tiles.len()).sum();
            let total: f64 = lists.iter().map(|list| list.seconds() * list.tiles.len() as f64).sum();
            let longest = lists.iter().map(StepList::seconds).fold(0.0, f64::max);
            let share = (tasks.div_ceil(threads) as f64 / tasks as f64).max(longest / total);
            for StepList { steps, tiles } in lists {
                for Routed { tensor, choice } in steps {
                    works[*tensor].work += choice.work.times(share * tiles.len() as f64);
                    works[*tensor].once = self.schedule.phase[*tensor] == Phase::Setup;
                    works[*tensor].shared = choice.work[Cost::Forks] > 0.0 || threads > 1;
                }
            }
            works[stage.first_tensor()].work[Cost::Forks] += f64::from(u8::from(threads > 1));
        }
        let timed = |step: StepWork| StepWork { seconds: step.work.seconds(target.context.rates()), ..step };
        target.graph.steps().map(|tensor| timed(works[tensor])).collect()
    }

    pub fn seconds(&self, target: &Target) -> f64 {
        self.works(target).iter().map(|step| step.seconds).sum()
    }

    pub fn build(self, target: &Target) -> Program {
        let Draft { schedule, strides, arena, stages: whole } = self;
        let graph = &target.graph;
        let (variants, built) = (graph.variants(), RefCell::new(FxHashMap::default()));
        let op = |tensor: usize, choice: Rc<SharedChoice>| match variants {
            1 => choice.op(&target.context_of(tensor)),
            _ => {
                let key = (tensor, choice.problem.dims.clone());
                Arc::clone(built.borrow_mut().entry(key).or_insert_with(|| choice.op(&target.context_of(tensor))))
            }
        };
        let instruction = |Routed { tensor, choice }, strides: &[Strides]| {
            let tensors = step_tensors(graph, tensor);
            let tile_stride = schedule.tile[tensor].map_or([0; 3], |(label, part)| {
                let stride = target.offsets(tensor, strides_of(target, strides, tensor), label);
                [0, 1, 2].map(|side| if schedule.is_local(tensors[side]) { 0 } else { stride[side] * part as isize })
            });
            let places = tensors.map(|tensor| arena.places[tensor]);
            Instruction { op: op(tensor, choice), places, tile_stride, step: tensor, inputs: [tensors[0], tensors[1]] }
        };
        let build = |stages: Vec<Lists>, strides: &[Strides]| {
            let (mut built, instruction) = (Vec::new(), |step| instruction(step, strides));
            for Lists { lists, are_tasks } in stages {
                if are_tasks {
                    let task = |StepList { steps, tiles }| TaskList {
                        instructions: steps.into_iter().map(instruction).collect(),
                        tiles,
                    };
                    built.push(Stage::Tasks(lists.into_iter().map(task).collect()));
                } else {
                    built.extend(lists.into_iter().flat_map(|list| list.steps).map(instruction).map(Stage::Single));
                }
            }
            built
        };
        let (setup, body) = whole.into_iter().partition(|stage| schedule.phase[stage.first_tensor()] == Phase::Setup);
        // Shorter blocks keep the layouts and places of whole ones, so they read the same setup. Only a window is dense.
        let shorter = (1..variants).map(|variant| {
            let (target, mut strides) = (target.with_graph(graph.variant(variant)), strides.clone());
            for tensor in windowed(&target).map(|one| one.tensor).filter(|&tensor| !target.has_carry(tensor)) {
                strides[tensor] = target.array_strides(tensor).unwrap_or_default();
            }
            build(stages(&target, &schedule, &strides, |phase| phase != Phase::Setup), &strides)
        });
        let lasting = |&tensor: &usize| {
            let Place::Arena(start) = arena.places[tensor] else { unreachable!("all threads see what lasts") };
            let shape = graph.labels_of(tensor).iter().map(|&label| graph.sizes()[label]).collect();
            let strides = strides[tensor].iter().map(|stride| stride / target.size() as isize).collect();
            Lasting { tensor, start, layout: Layout { strides, ..Layout::row_major(shape) } }
        };
        let mut arena_bytes = arena.shared_bytes;
        Program {
            operands: target.operands.clone(),
            leaves: graph.leaves().iter().map(|leaf| leaf.array).collect(),
            results: target.results.clone(),
            writes: graph.writes().iter().map(|write| write.result).collect(),
            setup: build(setup, &strides),
            bodies: std::iter::once(build(body, &strides)).chain(shorter).collect(),
            slicing: slicing(target),
            windows: windows(target, &mut arena_bytes),
            arena_bytes,
            local_bytes: arena.local_bytes,
            threads: target.context.threads,
            tensor_bytes: (0..graph.tensors())
                .filter(|_| target.has_rescaling)
                .map(|tensor| target.bytes(tensor, None) as usize)
                .collect(),
            lasting: target.lasting.iter().map(lasting).collect(),
        }
    }
}

/// A route for every step of the wanted phases.
fn stages(target: &Target, schedule: &Schedule, strides: &[Strides], wanted: impl Fn(Phase) -> bool) -> Vec<Lists> {
    let routing = RefCell::new(Routing::default());
    let list = |group: &[usize], tile, tiles| {
        let step = |&tensor: &usize| {
            let (problem, context) = step_of(target, schedule, tensor, strides_of(target, strides, tensor), tile);
            let choice = match target.shares_tables {
                true => routing.borrow_mut().share(problem, &context, schedule.is_task(tensor)),
                false => Routing::choose(problem, &context),
            };
            Routed { tensor, choice }
        };
        StepList { steps: group.iter().map(step).collect(), tiles }
    };
    let mut groups = schedule.groups();
    groups.retain(|group| wanted(schedule.phase[group[0]]));
    let stage = |run: &[Vec<usize>]| {
        let lists = match schedule.tile[run[0][0]] {
            Some((label, part)) => {
                let (whole, rest) = (target.graph.sizes()[label] / part, target.graph.sizes()[label] % part);
                let first = (whole > 0).then(|| list(&run[0], Some((label, part)), 0..whole));
                let last = (rest > 0).then(|| list(&run[0], Some((label, rest)), whole..whole + 1));
                first.into_iter().chain(last).collect()
            }
            None if schedule.placement(run[0][0]).is_some() => run[0]
                .chunk_by(|&a, &b| schedule.placement(a) == schedule.placement(b))
                .map(|steps| list(steps, None, 0..1))
                .collect(),
            None => balance(run.iter().map(|group| list(group, None, 0..1)).collect(), target.context.threads),
        };
        Lists { lists, are_tasks: schedule.is_task(run[0][0]) }
    };
    groups
        .chunk_by(|a, b| [a[0], b[0]].iter().all(|&tensor| schedule.phase[tensor] == Phase::Early))
        .map(stage)
        .collect()
}

fn strides_of<'a>(target: &Target, strides: &'a [Strides], tensor: usize) -> [&'a [isize]; 3] {
    step_tensors(&target.graph, tensor).map(|tensor| &strides[tensor][..])
}

/// Joins independent lists into one for each thread, of about equal length.
fn balance(mut lists: Vec<StepList>, threads: Threads) -> Vec<StepList> {
    if lists.len() == 1 || lists.len() <= threads.count() {
        return lists;
    }
    lists.arrange_by_cached_key(|list| -list.seconds());
    let mut bins: Vec<(f64, StepList)> =
        (0..threads.count()).map(|_| (0.0, StepList { steps: Vec::new(), tiles: 0..1 })).collect();
    for list in lists {
        if let Some((load, bin)) = bins.iter_mut().min_by(|(a, _), (b, _)| a.total_cmp(b)) {
            *load += list.seconds();
            bin.steps.extend(list.steps);
        }
    }
    bins.into_iter().map(|(_, bin)| bin).collect()
}

/// Without a limit, results kept for all slices may take as much as a slice does, or 16 MiB.
pub(super) fn default_spare(target: &Target) -> f64 {
    target.peak_bytes().max((16 << 20) as f64)
}

/// Whether all offsets and loop counts are safely within range.
pub(crate) fn can_lower(target: &Target) -> bool {
    let (graph, size) = (&target.graph, target.size() as f64);
    let arrays = target.operands.iter().chain(&*target.results).filter(|layout| !layout.reading.is_streamed);
    let bytes = |layout: &Layout| layout.elements() * size;
    arrays.map(bytes).chain([target.peak_bytes() + fixed_bytes(target)]).all(|bytes| bytes <= LARGEST as f64)
        && graph.steps().all(|tensor| target.terms(tensor) < 2f64.powi(62))
}

/// The work of each step that runs, for row-major arrays, without allocating any.
pub(crate) fn estimate(plan: &Plan, context: Context) -> Vec<StepWork> {
    let mut target = Target::of_plan(plan, context);
    target.spare_bytes = default_spare(&target);
    if plan.network().sizes().contains(&0) {
        return vec![StepWork::default(); plan.all_steps().len()];
    } else if can_lower(&target) && is_too_large(target.peak_bytes() as u64) {
        target.most_trials = TRIALS_BEYOND_MEMORY;
        return Draft::scheduled(&target, Schedule::new(&target)).works(&target);
    } else if can_lower(&target) {
        return Draft::new(&target).works(&target);
    }
    let rough = |tensor: usize| {
        let bytes = target.graph.children(tensor).chain([tensor]).map(|tensor| target.bytes(tensor, None)).sum();
        let threads = context.threads.count();
        let work = Work::rough(target.terms(tensor), bytes, &context.kernels, threads);
        StepWork { work, seconds: work.seconds(context.rates()), once: false, shared: threads > 1 }
    };
    target.graph.steps().map(rough).collect()
}
