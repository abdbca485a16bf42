//! The best program for given slices within a memory limit, and the *reference program* by which slices are chosen:
//! the leanest one for one thread and the portable kernels, which is the same on every machine.

use super::arena::Arena;
use super::lower::{Draft, StepWork, band_bytes, can_lower, default_spare};
use super::schedule::Schedule;
use super::target::Target;
use super::windows::fixed_bytes;
use crate::platform::{Arrange, Threads, is_interrupted, memory};
use crate::route::Context;
use crate::runtime::Program;
use crate::{Count, Error, Result};

/// What a program may spend on speed.
#[derive(Clone, Copy)]
struct SpeedBudget {
    /// Each thread's largest packing buffer.
    panel_bytes: usize,
    /// The share of the free memory for results that are computed once for all slices.
    spare: f64,
}

/// What is tried, as the limit gets tight.
const BUDGETS: [SpeedBudget; 5] = [
    SpeedBudget { panel_bytes: usize::MAX, spare: 0.5 },
    SpeedBudget { panel_bytes: 1 << 20, spare: 0.5 },
    SpeedBudget { panel_bytes: 256 << 10, spare: 0.5 },
    SpeedBudget { panel_bytes: 96 << 10, spare: 0.25 },
    LEANEST,
];
const LEANEST: SpeedBudget = SpeedBudget { panel_bytes: 32 << 10, spare: 0.0 };
/// The bytes of a band's tile that the reference program tries. They are no machine's own.
const REFERENCE_BAND_BYTES: [f64; 4] = [32768.0, 196608.0, 786432.0, 3145728.0];
/// The bytes that each thread's stack and share of the allocator are charged.
const THREAD_BYTES: u64 = 16 << 10;

pub(crate) fn working_bytes(program: &Program) -> u64 {
    program.working_bytes() + THREAD_BYTES * (program.busy_threads() as u64 - 1)
}

/// Why a plan cannot be lowered.
pub(super) fn too_large(target: &Target) -> Error {
    let (bytes, most) = (
        target.graph.peak_elements() * Count::from(target.size()) + Count::from_f64(fixed_bytes(target)),
        memory::usable_memory().unwrap_or(1 << 47).min(memory::LARGEST),
    );
    if bytes.to_f64() > most as f64 {
        return Error::OutOfMemory { bytes, sliced_seconds: None };
    }
    let largest = (memory::LARGEST + 1).ilog2();
    Error::parameter(
        "plan",
        format!("an array has more than 2^{largest} bytes, or a step more than 2^62 multiplications"),
    )
}

/// The program where there is no limit.
pub(super) fn lower_freely(target: &mut Target) -> Result<Program> {
    if !can_lower(target) {
        return Err(too_large(target));
    }
    target.spare_bytes = default_spare(target);
    Ok(Draft::new(target).build(target))
}

/// A program, with the estimate that it was chosen by.
pub(super) struct Lowered {
    pub program: Program,
    pub works: Vec<StepWork>,
    /// The predicted seconds of one slice.
    pub seconds: f64,
}

fn with_budget(target: &Target, context: Context, budget: SpeedBudget, limit: u64) -> Target {
    // Where only bands make the plan fit, its peak says nothing about what is free.
    let free = limit as f64 - target.peak_bytes() - fixed_bytes(target);
    let spare_bytes = budget.spare * if free < 0.0 { limit as f64 / 2.0 } else { free };
    Target {
        context: Context { panel_bytes: budget.panel_bytes, ..context },
        spare_bytes,
        shares_tables: false,
        ..target.clone()
    }
}

/// A step at a time, and bands of each size: those of them whose intermediates fit. None once the work is
/// interrupted.
fn schedules(target: &Target, band_bytes: &[f64], limit: u64) -> Vec<Schedule> {
    // A band shrinks its tensors along one label at most.
    let longest = target.graph.sizes().iter().copied().max().unwrap_or(1);
    let room = limit as f64 - fixed_bytes(target);
    if !can_lower(target) || target.peak_bytes() > room * longest as f64 || is_interrupted() {
        return Vec::new();
    }
    let plain = Schedule::new(target);
    let mut all: Vec<Schedule> = band_bytes
        .iter()
        .filter(|_| !target.has_rescaling)
        .filter_map(|&bytes| plain.with_bands(target, bytes))
        .collect();
    all.dedup_by(|a, b| a.tile == b.tile);
    all.push(plain);
    all.retain(|schedule| Arena::new(target, schedule).bytes(target.context.threads.count()) as f64 <= room);
    all
}

fn reference(target: &Target) -> Target {
    Target { one_shot: true, ..with_budget(target, target.context.reference(), LEANEST, 0) }
}

/// The bytes of the reference program for each schedule whose intermediates fit.
pub(super) fn reference_bytes(target: &Target, with_bands: bool, limit: u64) -> impl Iterator<Item = u64> + use<> {
    let target = reference(target);
    let schedules = schedules(&target, if with_bands { &REFERENCE_BAND_BYTES } else { &[] }, limit);
    schedules.into_iter().map(move |schedule| working_bytes(&Draft::scheduled(&target, schedule).build(&target)))
}

/// The program that is estimated to be fastest, of those that fit.
fn fastest(target: &Target, band_bytes: &[f64], limit: u64) -> Option<Lowered> {
    let schedules = schedules(target, band_bytes, limit);
    let fitting = |draft: Draft| {
        let (works, seconds) = (draft.works(target), draft.seconds(target));
        Some(Lowered { program: draft.build(target), works, seconds })
            .filter(|found| working_bytes(&found.program) <= limit)
    };
    let is_plain = |schedule: &Schedule| schedule.tile.iter().all(Option::is_none);
    if let Some(usual) = schedules.iter().any(is_plain).then(|| fitting(Draft::new(target))).flatten() {
        return Some(usual);
    }
    let mut drafts: Vec<Draft> = schedules.into_iter().map(|schedule| Draft::scheduled(target, schedule)).collect();
    drafts.arrange_by_cached_key(|draft| draft.seconds(target));
    drafts.into_iter().find_map(fitting)
}

/// The best program for exactly the target's slices. There is one for any that `choose_slices` gave, unless the work
/// is interrupted.
pub(super) fn lower_within(target: &Target, limit: u64) -> Option<Lowered> {
    let mut best: Option<Lowered> = None;
    let fewer = |&threads: &usize| (threads > 1).then(|| threads.div_ceil(2));
    for threads in std::iter::successors(Some(target.context.threads.count()), fewer) {
        // A band holds a tile of two or three tensors on each thread.
        let share = limit as f64 / (3 * threads) as f64;
        let tiles = [&[share / 4.0, share][..], &band_bytes(target)].concat();
        let attempt = |&budget: &SpeedBudget| {
            fastest(
                &with_budget(target, Context { threads: Threads::Exactly(threads), ..target.context }, budget, limit),
                &tiles,
                limit,
            )
        };
        let Some((rank, found)) = BUDGETS.iter().enumerate().find_map(|(at, one)| Some((at, attempt(one)?))) else {
            continue;
        };
        if best.as_ref().is_some_and(|best| best.seconds <= found.seconds) {
            break;
        }
        best = Some(found);
        // Fewer threads are worth a look only if they could have much larger buffers.
        if rank <= BUDGETS.len() / 2 {
            break;
        }
    }
    best.or_else(|| fastest(&reference(target), &REFERENCE_BAND_BYTES, limit)).filter(|_| !is_interrupted())
}

/// Refuses a program whose slices cannot be counted, or that this machine has no memory for beside the results.
pub(crate) fn check_memory(program: &Program, target: &Target) -> Result<()> {
    program.slicing.slices().ok_or(Error::TooMany { what: "slices", limit: usize::MAX })?;
    let in_memory = target.results.iter().filter(|layout| !layout.reading.is_streamed);
    let results = in_memory.map(|layout| layout.stored_bytes(target.size())).sum::<f64>() as u64;
    let working = program.working_bytes();
    // A result that is too large by itself can only be a mapped file, or is refused when it is asked for.
    if memory::is_too_large(working.saturating_add(results))
        && (memory::is_too_large(working) || !memory::is_too_large(results))
    {
        return Err(Error::OutOfMemory { bytes: Count::from_f64(working as f64), sliced_seconds: None });
    }
    Ok(())
}

/// Refuses a result, with elements of `size` bytes, that no array can hold; or if it `is_allocated`, one that this
/// machine cannot.
pub(crate) fn check_result(shape: &[usize], size: usize, is_allocated: bool) -> Result<()> {
    // ndarray counts the other axes even when one is empty.
    let elements: Count = shape.iter().filter(|&&len| len > 0).map(|&len| Count::from(len)).product();
    let bytes = elements * Count::from(size);
    let is_too_large = match shape.contains(&0) {
        true => bytes.to_f64() > (isize::MAX / 2) as f64,
        false => {
            bytes.to_f64() > memory::LARGEST as f64 || (is_allocated && memory::is_too_large(bytes.to_f64() as u64))
        }
    };
    if is_too_large { Err(Error::ResultTooLarge { bytes }) } else { Ok(()) }
}
