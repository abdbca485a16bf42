//! The sizes of a draft's blocks, and what its steps cost.

use std::ops::Range;

use super::draft::Draft;
use super::join::{Joined, Listing};
use super::layout::Roles;
use super::network::BlockNetwork;
use crate::Result;
use crate::array::Halt;
use crate::array::blocks::{Placement, sorted_by_sections};
use crate::platform::memory::LARGEST;
use crate::route::products::{Groups, Output, ProductKernels, Sizes, Speeds};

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

/// A step whose blocks have been counted, and placed end to end.
pub(super) struct Counted {
    pub cost: StepCost,
    /// For each output.
    pub seconds: Vec<f32>,
    /// The outputs in each slab of its band.
    pub slabs: Vec<Range<usize>>,
    pub placement: Placement,
    pub bytes: usize,
    pub deepest: usize,
    /// The most bytes of `a` that one output reads.
    pub group_bytes: usize,
    size: usize,
}

impl Counted {
    pub fn block_bytes(&self, block: u32) -> usize {
        self.placement
            .axes(block as usize)
            .first()
            .map_or(self.size, |outermost| outermost.len * outermost.stride as usize)
    }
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
pub(super) fn axes<'a>(blocks: &'a BlockNetwork, draft: &'a Draft, tensor: usize) -> &'a [usize] {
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

pub(super) fn groups(axes: &[usize], roles: &Roles) -> Groups {
    let group =
        |labels: &[usize]| labels.iter().rev().filter_map(|label| axes.iter().position(|own| own == label)).collect();
    Groups {
        batch: group(&roles.batch),
        rows: group(&roles.rows),
        columns: group(&roles.columns),
        depth: group(&roles.depth),
    }
}

pub(super) fn sizes(placement: &Placement, groups: &Groups, output: &Output, terms: usize) -> Sizes {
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
        let (groups, depths) = (groups(own_axes, roles), elements(blocks, draft.listing(blocks, step.a), &roles.depth));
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
        let slabs = std::iter::once(0..joined.outputs.len()).collect();
        counted.push(Counted { cost, seconds, slabs, placement, bytes, deepest, group_bytes, size });
    }
    Ok(counted)
}
