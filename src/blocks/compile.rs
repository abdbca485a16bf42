//! Gives each block of a draft its place in memory, and makes the program.

use std::sync::Arc;

use super::draft::Draft;
use super::join::{Joined, Listing};
use super::layout::Roles;
use super::network::BlockNetwork;
use crate::Result;
use crate::array::Halt;
use crate::array::blocks::{Placement, Structure, sorted_by_sections};
use crate::platform::memory::{ALIGN, LARGEST};
use crate::route::Context;
use crate::route::products::{Buffers, Groups, Output, ProductKernels, Products, Sizes, Speeds, Tasks};
use crate::route::work::{Cost, core_bytes};
use crate::runtime::blocks::{BlockProgram, BlockStep};

/// A run that takes one thread fewer seconds gains less from a sleeping helper than waking it costs.
const WORTH_WAKING: f64 = 80e-6;

/// What is known of a step before it runs.
#[derive(Clone, Default)]
pub(crate) struct StepCost {
    pub labels: Vec<usize>,
    pub blocks: usize,
    pub products: usize,
    pub multiplications: f64,
    /// Of its inputs and its result.
    pub bytes: f64,
    /// On one thread, and on those that it has.
    pub seconds_alone: f64,
    pub seconds: f64,
}

/// What the steps of a draft need, which is all that a search for a better order has to know.
pub(super) struct Counted {
    pub cost: StepCost,
    /// For each output.
    seconds: Vec<f32>,
    placement: Placement,
    bytes: usize,
    deepest: usize,
    group_bytes: usize,
}

fn listing<'a>(blocks: &'a BlockNetwork, draft: &'a Draft, tensor: usize) -> &'a Listing {
    tensor.checked_sub(blocks.listings.len()).map_or_else(|| &blocks.listings[tensor], |at| &draft.joined[at].listing)
}

/// For each label, the lengths of its sections and every block's section.
fn columns<'a>(blocks: &'a BlockNetwork, listing: &'a Listing, labels: &[usize]) -> Vec<(&'a [usize], &'a [u32])> {
    labels.iter().map(|&label| (&blocks.sections[label][..], listing.along(label).unwrap_or_default())).collect()
}

/// Each block's elements along some labels. They saturate, as the bytes of such a block do.
fn elements(blocks: &BlockNetwork, listing: &Listing, labels: &[usize]) -> Vec<usize> {
    let mut elements = vec![1usize; listing.count];
    for (lengths, column) in columns(blocks, listing, labels) {
        elements
            .iter_mut()
            .zip(column)
            .for_each(|(own, &section)| *own = own.saturating_mul(lengths[section as usize]));
    }
    elements
}

/// The labels of the axes that a tensor's blocks have at run time.
fn axes<'a>(blocks: &'a BlockNetwork, draft: &'a Draft, tensor: usize) -> &'a [usize] {
    let orders = &draft.layouts.orders;
    let inputs = blocks.network.inputs();
    inputs
        .get(tensor)
        .map_or(if tensor + 1 == orders.len() { blocks.network.output() } else { &orders[tensor] }, |own| own)
}

/// Numbers the result's blocks in the order of their places.
pub(super) fn sort_result(blocks: &BlockNetwork, draft: &mut Draft) {
    let Some(Joined { listing, outputs, .. }) = draft.joined.last_mut() else { return };
    let axes = listing
        .labels
        .iter()
        .zip(&listing.sections)
        .map(|(&label, column)| (&column[..], blocks.sections[label].len()));
    let sorted = sorted_by_sections(listing.members.clone(), &axes.collect::<Vec<_>>());
    sorted.iter().enumerate().for_each(|(number, &output)| outputs[output as usize].block = number as u32);
    for column in &mut listing.sections {
        *column = sorted.iter().map(|&block| column[block as usize]).collect();
    }
}

/// The blocks of a step's result end to end. Those that are never made take no room.
fn place(blocks: &BlockNetwork, listing: &Listing, axes: &[usize], size: usize) -> (Placement, usize) {
    let columns = columns(blocks, listing, axes);
    let length = |block: usize, axis: usize| columns[axis].0[columns[axis].1[block] as usize];
    Placement::packed(listing.count, listing.members.iter().map(|&block| block as usize), axes.len(), size, length)
}

fn groups(axes: &[usize], roles: &Roles) -> Groups {
    let group =
        |labels: &[usize]| labels.iter().rev().filter_map(|label| axes.iter().position(|own| own == label)).collect();
    Groups {
        batch: group(&roles.batch),
        rows: group(&roles.rows),
        columns: group(&roles.columns),
        depth: group(&roles.depth),
    }
}

fn sizes(placement: &Placement, groups: &Groups, output: &Output, terms: usize) -> Sizes {
    let axes = placement.axes(output.block as usize);
    let count = |group: &[usize]| group.iter().map(|&axis| axes[axis].len).product();
    let (entries, rows, columns) = (count(&groups.batch), count(&groups.rows), count(&groups.columns));
    Sizes { entries, rows, columns, terms, products: output.products.len() }
}

pub(super) fn count(blocks: &BlockNetwork, draft: &Draft, kernels: &ProductKernels) -> Result<Vec<Counted>> {
    let (speeds, size, operands) = (Speeds::new(kernels), kernels.simd.size, blocks.listings.len());
    let mut counted: Vec<Counted> = Vec::with_capacity(draft.steps.len());
    for (at, (step, joined)) in draft.steps.iter().zip(&draft.joined).enumerate() {
        let (roles, own_axes) = (&draft.layouts.roles[at], axes(blocks, draft, operands + at));
        let (placement, bytes) = place(blocks, &joined.listing, own_axes, size);
        if bytes as u64 > LARGEST {
            let halt = Halt::OutOfMemory(bytes as f64);
            return Err(if at + 1 == draft.steps.len() { halt.for_result() } else { halt }.into());
        }
        let (groups, depths) =
            (groups(own_axes, roles), elements(blocks, listing(blocks, draft, step.a), &roles.depth));
        let mut cost = StepCost { labels: step.labels.clone(), blocks: joined.outputs.len(), ..StepCost::default() };
        let (mut seconds, mut deepest, mut group_bytes) = (Vec::with_capacity(joined.outputs.len()), 0, 0usize);
        for output in &joined.outputs {
            let products = &joined.products[output.products.start as usize..output.products.end as usize];
            let terms = products.iter().fold(0usize, |terms, product| terms.saturating_add(depths[product.a as usize]));
            let sizes = sizes(&placement, &groups, output, terms);
            let own = speeds.seconds(sizes);
            seconds.push(own as f32);
            cost.seconds_alone += own;
            cost.products += sizes.products;
            cost.multiplications += (sizes.entries * sizes.rows * sizes.columns) as f64 * terms as f64;
            (deepest, group_bytes) = (deepest.max(terms), group_bytes.max((sizes.rows * size).saturating_mul(terms)));
        }
        let input_bytes = |tensor: usize| match tensor.checked_sub(operands) {
            Some(step) => counted[step].bytes as f64,
            None => {
                let elements = elements(blocks, &blocks.listings[tensor], &draft.layouts.orders[tensor]);
                elements
                    .iter()
                    .zip(&draft.reaches[tensor])
                    .filter(|(_, read)| **read)
                    .map(|(&own, _)| own as f64)
                    .sum::<f64>()
                    * size as f64
            }
        };
        cost.bytes = bytes as f64 + step.inputs().map(input_bytes).sum::<f64>();
        counted.push(Counted { cost, seconds, placement, bytes, deepest, group_bytes });
    }
    Ok(counted)
}

/// The offset of each step's result in the arena, and the arena's bytes. Each takes the lowest gap that it fits.
fn arena(draft: &Draft, counted: &[Counted], operands: usize) -> (Vec<usize>, usize) {
    let (mut offsets, mut most) = (vec![0usize; counted.len()], 0);
    let bytes = |step: usize| counted[step].bytes.next_multiple_of(ALIGN);
    // The steps whose results are still needed, by offset.
    let mut living: Vec<usize> = Vec::new();
    for (at, step) in draft.steps.iter().enumerate().take(counted.len() - 1) {
        let (mut start, mut position) = (0usize, 0);
        while let Some(&next) = living.get(position).filter(|&&next| offsets[next] - start < bytes(at)) {
            (start, position) = (offsets[next].saturating_add(bytes(next)), position + 1);
        }
        (offsets[at], most) = (start, most.max(start.saturating_add(bytes(at))));
        living.insert(position, at);
        living.retain(|&own| step.inputs().all(|input| input != operands + own));
    }
    (offsets, most)
}

/// The program for a draft whose result is sorted, and the cost of each step.
pub(super) fn program(
    blocks: BlockNetwork,
    mut draft: Draft,
    counted: Vec<Counted>,
    context: &Context,
    kernels: ProductKernels,
) -> (BlockProgram, Vec<StepCost>) {
    let (operands, rates) = (blocks.listings.len(), context.rates());
    let (offsets, arena_bytes) = arena(&draft, &counted, operands);
    let is_shared = counted.iter().any(|own| Tasks::are_worthwhile(own.cost.seconds_alone));
    let threads = if is_shared { context.threads.count() } else { 1 };
    let buffers = Buffers::for_groups(counted.iter().map(|own| own.group_bytes).max().unwrap_or(0));
    let result = structure(&blocks, &draft.joined[draft.joined.len() - 1].listing);
    let (mut steps, mut costs) = (Vec::with_capacity(counted.len()), Vec::with_capacity(counted.len()));
    for (at, (joined, own)) in std::mem::take(&mut draft.joined).into_iter().zip(counted).enumerate() {
        let (Joined { mut outputs, products, .. }, step) = (joined, &draft.steps[at]);
        let Counted { mut cost, seconds, placement, bytes, deepest, .. } = own;
        let groups_of = |tensor: usize| groups(axes(&blocks, &draft, tensor), &draft.layouts.roles[at]);
        let (a, b, c) = (groups_of(step.a), step.b.map(groups_of).unwrap_or_default(), groups_of(operands + at));
        outputs.shrink_to_fit();
        let tasks = match threads > 1 && Tasks::are_worthwhile(cost.seconds_alone) {
            true => Tasks::shared(&outputs, &seconds, &|output| sizes(&placement, &c, output, 0), threads),
            false => Tasks::alone(outputs.len()),
        };
        let is_far = cost.bytes > kernels.caches.last as f64;
        let moved = if cost.bytes > core_bytes(&kernels.caches) { cost.bytes } else { 0.0 };
        cost.seconds_alone += rates[Cost::Steps as usize]
            + moved * rates[if is_far { Cost::MemoryBytes } else { Cost::CacheBytes } as usize];
        let sharers = threads.min(tasks.count());
        cost.seconds =
            cost.seconds_alone / sharers as f64 + if sharers > 1 { rates[Cost::Forks as usize] } else { 0.0 };
        let products = Products { a, b, c, is_unary: step.b.is_none(), outputs, products, deepest };
        steps.push(BlockStep {
            a: step.a,
            b: step.b,
            products,
            tasks,
            placement: Arc::new(placement),
            bytes,
            offset: offsets[at],
        });
        costs.push(cost);
    }
    let is_brief = costs.iter().map(|cost| cost.seconds_alone).sum::<f64>() < WORTH_WAKING;
    let (element, operands, result) = (context.kernels.element, blocks.operands, Arc::new(result));
    (BlockProgram { element, kernels, threads, is_brief, buffers, operands, steps, arena_bytes, result }, costs)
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
