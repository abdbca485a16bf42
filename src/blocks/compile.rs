//! Gives a draft's intermediates their places in the arena and its steps their tasks, which makes the program.

use std::ops::Range;
use std::sync::Arc;

use super::bands::{self, Machine};
use super::counting::{Counted, StepCost, axes, groups, sizes};
use super::draft::Draft;
use super::join::{Joined, Listing};
use super::network::BlockNetwork;
use crate::array::blocks::Structure;
use crate::platform::memory::ALIGN;
use crate::route::Context;
use crate::route::products::{Buffers, ProductKernels, Products, Tasks};
use crate::route::work::{Cost, core_bytes};
use crate::runtime::blocks::{Band, BlockProgram, BlockStep};

/// A run that takes one thread fewer seconds gains less from a sleeping helper than waking it costs.
const WORTH_WAKING: f64 = 80e-6;

/// The memory of the intermediates. Each takes the lowest gap that it fits.
#[derive(Default)]
struct Arena {
    /// The parts that are in use, ascending.
    taken: Vec<Range<usize>>,
    bytes: usize,
}

impl Arena {
    fn take(&mut self, bytes: usize) -> usize {
        let (bytes, mut start, mut position) = (bytes.max(1).next_multiple_of(ALIGN), 0usize, 0);
        while let Some(next) = self.taken.get(position).filter(|next| next.start - start < bytes) {
            (start, position) = (next.end, position + 1);
        }
        self.taken.insert(position, start..start.saturating_add(bytes));
        self.bytes = self.bytes.max(start.saturating_add(bytes));
        start
    }

    fn free(&mut self, start: usize) {
        self.taken.retain(|part| part.start != start);
    }
}

/// The offset of each step's result in the arena, and the arena's bytes. It also sets the bands' inner bytes.
fn place(draft: &Draft, counted: &[Counted], bands: &mut [Band], threads: usize) -> (Vec<usize>, usize) {
    let (mut offsets, mut arena, operands) = (vec![0; counted.len()], Arena::default(), draft.reaches.len());
    for band in bands {
        let (inner, last) = (band.steps.start..band.steps.end - 1, band.steps.end - 1);
        if last + 1 < counted.len() {
            offsets[last] = arena.take(counted[last].bytes);
        }
        if !inner.is_empty() {
            // The inner results take turns in two buffers.
            let bytes = |turn: usize| inner.clone().skip(turn).step_by(2).map(|at| counted[at].bytes).max();
            let [first, second] = [0, 1].map(|turn| bytes(turn).unwrap_or(0).next_multiple_of(ALIGN));
            band.inner_bytes = first.saturating_add(second);
            let start = arena.take(band.inner_bytes.saturating_mul(if band.is_dealt_out { threads } else { 1 }));
            inner.clone().for_each(|at| offsets[at] = start.saturating_add((at - inner.start) % 2 * first));
            arena.free(start);
        }
        let inputs = draft.steps[band.steps.clone()].iter().flat_map(|step| step.inputs());
        inputs
            .filter_map(|input| input.checked_sub(operands))
            .filter(|&at| at < inner.start)
            .for_each(|at| arena.free(offsets[at]));
    }
    (offsets, arena.bytes)
}

/// The program for a draft whose result is sorted, and the cost of each step.
pub(super) fn program(
    blocks: BlockNetwork,
    mut draft: Draft,
    mut counted: Vec<Counted>,
    context: &Context,
    kernels: ProductKernels,
    is_limited: bool,
) -> (BlockProgram, Vec<StepCost>) {
    let (operands, rates) = (blocks.listings.len(), context.rates());
    let is_shared = counted.iter().any(|own| Tasks::are_worthwhile(own.cost.seconds_alone));
    let threads = if is_shared { context.threads.count() } else { 1 };
    // Under a limit the arena does not depend on the threads, so that fewer of them can meet it.
    let machine = Machine { caches: kernels.caches, threads: if is_limited { 1 } else { threads } };
    let mut bands = bands::form(&blocks, &mut draft, &mut counted, machine);
    let (offsets, arena_bytes) = place(&draft, &counted, &mut bands, threads);
    let are_dealt_out: Vec<bool> =
        bands.iter().flat_map(|band| band.steps.clone().map(|_| band.is_dealt_out)).collect();
    let buffers = Buffers::for_groups(counted.iter().map(|own| own.group_bytes).max().unwrap_or(0));
    let result = structure(&blocks, &draft.joined[draft.joined.len() - 1].listing);
    let (mut steps, mut costs) = (Vec::with_capacity(counted.len()), Vec::with_capacity(counted.len()));
    for (at, (joined, own)) in std::mem::take(&mut draft.joined).into_iter().zip(counted).enumerate() {
        let (Joined { mut outputs, products, .. }, step) = (joined, &draft.steps[at]);
        let Counted { mut cost, seconds, slabs, placement, bytes, deepest, .. } = own;
        let groups_of = |tensor: usize| groups(axes(&blocks, &draft, tensor), &draft.layouts.roles[at]);
        let (a, b, c) = (groups_of(step.a), step.b.map(groups_of).unwrap_or_default(), groups_of(operands + at));
        outputs.shrink_to_fit();
        let tasks = |slab: Range<usize>| {
            Tasks::new(
                &outputs,
                slab,
                &seconds,
                &|output| sizes(&placement, &c, output, 0),
                if are_dealt_out[at] { 1 } else { threads },
            )
        };
        let tasks: Vec<Tasks> = slabs.into_iter().map(tasks).collect();

        let in_use = cost.bytes / tasks.len() as f64;
        let moving = if in_use > kernels.caches.last as f64 { Cost::MemoryBytes } else { Cost::CacheBytes };
        let moved = if cost.bytes > core_bytes(&kernels.caches) { cost.bytes } else { 0.0 };
        cost.seconds_alone += rates[Cost::Steps as usize] + moved * rates[moving as usize];
        let parts = if are_dealt_out[at] { tasks.len() } else { tasks.iter().map(Tasks::count).max().unwrap_or(0) };
        let sharers = threads.min(parts).max(1);
        let forks = tasks.iter().filter(|own| own.count() > 1).count();
        cost.seconds = cost.seconds_alone / sharers as f64 + forks as f64 * rates[Cost::Forks as usize];
        costs.push(cost);

        let products = Products { a, b, c, is_unary: step.b.is_none(), outputs, products, deepest };
        let (placement, offset) = (Arc::new(placement), offsets[at]);
        steps.push(BlockStep { a: step.a, b: step.b, products, tasks, placement, bytes, offset });
    }
    let is_brief = costs.iter().map(|cost| cost.seconds_alone).sum::<f64>() < WORTH_WAKING;
    let (element, operands, result) = (context.kernels.element, blocks.operands, Arc::new(result));
    let program = BlockProgram {
        element,
        kernels,
        threads,
        is_brief,
        is_limited,
        buffers,
        operands,
        steps,
        bands,
        arena_bytes,
        result,
    };
    (program, costs)
}

fn structure(blocks: &BlockNetwork, result: &Listing) -> Structure {
    let (rank, count) = (result.labels.len(), result.count);
    let mut places = vec![0; count * rank];
    for (axis, column) in result.sections.iter().enumerate() {
        places.chunks_exact_mut(rank).zip(column).for_each(|(place, &section)| place[axis] = section);
    }
    let sections = result.labels.iter().map(|&label| blocks.sections[label].clone()).collect();
    Structure::new(sections, places, count, (0..rank).collect())
}
