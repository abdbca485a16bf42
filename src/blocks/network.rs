//! A network whose labels have sections, and the blocks of its operands that can matter.

use std::sync::Arc;

use super::join::Listing;
use super::tensor::{MOST_COUNTED, require_floats};
use crate::array::Halt;
use crate::array::blocks::{BlocksView, Placement, Structure};
use crate::kernel::ElementType;
use crate::platform::memory::is_too_large;
use crate::runtime::blocks::{BlockOperand, Repeat};
use crate::{Error, Network, Result};

/// The sweeps over the operands in which each rules out sections for the others. They go forwards and backwards in turn,
/// so three settle a chain. What they miss is dropped once the products are listed.
const MOST_SWEEPS: usize = 3;

pub(crate) struct BlockNetwork {
    pub network: Network,
    /// For each label, the lengths of its sections.
    pub(super) sections: Vec<Vec<usize>>,
    /// For each label, the length of the section that an index lies in, on average. It is 1 only if none is longer.
    pub(super) typical: Vec<f64>,
    /// For each label, the indices in sections at which every operand with the label has a block.
    pub(super) used_sizes: Vec<usize>,
    pub(super) operands: Vec<BlockOperand>,
    pub(super) listings: Vec<Listing>,
}

impl BlockNetwork {
    /// The network must be that of the operands' shapes.
    pub fn new(network: Network, views: &[BlocksView], element: ElementType) -> Result<BlockNetwork> {
        require_floats(element)?;
        let sections = sections_of_labels(&network, views)?;
        let operands =
            views.iter().zip(network.inputs()).map(|(view, labels)| operand(view.structure(), labels, &sections));
        let operands: Vec<BlockOperand> = operands.collect::<Result<_>>()?;
        let mut listings: Vec<Listing> =
            operands.iter().zip(network.inputs()).map(|(own, labels)| listing(own, labels)).collect();
        let mut is_used: Vec<Vec<bool>> =
            sections.iter().map(|lengths| lengths.iter().map(|&len| len > 0).collect()).collect();
        // A pair has no order to choose, and its join drops the same blocks.
        let sweeps =
            if views.len() > 2 { MOST_SWEEPS } else { usize::from(is_used.iter().flatten().any(|used| !used)) };
        rule_out(&mut listings, &mut is_used, sweeps);
        let (mut typical, mut used_sizes) = (Vec::new(), Vec::new());
        for (lengths, is_used) in sections.iter().zip(&is_used) {
            let used = || lengths.iter().zip(is_used).filter(|(_, is_used)| **is_used).map(|(&len, _)| len);
            let (size, squares) =
                (used().sum::<usize>().max(1), used().map(|len| len as f64 * len as f64).sum::<f64>());
            typical.push((squares / size as f64).max(1.0));
            used_sizes.push(size);
        }
        Ok(BlockNetwork { network, sections, typical, used_sizes, operands, listings })
    }

    /// Whether any block that matters is longer than 1 along a label.
    pub(super) fn is_long(&self, label: usize) -> bool {
        self.typical[label] > 1.0
    }
}

/// A label's sections are those of the block-sparse operands that have it. If only dense ones do, it has a single one.
fn sections_of_labels(network: &Network, views: &[BlocksView]) -> Result<Vec<Vec<usize>>> {
    let mut sections: Vec<Option<(&Vec<usize>, usize, usize)>> = vec![None; network.sizes().len()];
    for (operand, (view, labels)) in views.iter().zip(network.inputs()).enumerate() {
        let axes = view.structure().sections().iter().zip(labels).enumerate();
        for (axis, (lengths, &label)) in axes.filter(|_| !view.structure().is_dense()) {
            let (first, first_operand, first_axis) = *sections[label].get_or_insert((lengths, operand, axis));
            if first != lengths {
                let (name, [ours, theirs]) = (&network.names()[label], differences(first, lengths));
                return Err(Error::parameter(
                    "sections",
                    format!(
                        "label '{name}' has {ours} in operand {first_operand} (axis {first_axis}) but {theirs} in operand \
                         {operand} (axis {axis})"
                    ),
                ));
            }
        }
    }
    Ok(sections.iter().zip(network.sizes()).map(|(own, &size)| own.map_or(vec![size], |own| own.0.clone())).collect())
}

/// Where two lists of sections first differ, in words.
pub(super) fn differences(one: &[usize], other: &[usize]) -> [String; 2] {
    match one.iter().zip(other).position(|(one, other)| one != other) {
        Some(at) => [one, other].map(|lengths| format!("section {at} of length {}", lengths[at])),
        None => [one, other].map(|lengths| format!("{} sections", lengths.len())),
    }
}

fn operand(structure: &Arc<Structure>, labels: &[usize], sections: &[Vec<usize>]) -> Result<BlockOperand> {
    let first = |axis: usize| labels.iter().position(|&label| label == labels[axis]).unwrap_or(axis);
    let repeats = (0..labels.len()).map(|axis| Repeat { axis, first: first(axis) });
    let repeats: Vec<Repeat> = repeats.filter(|repeat| repeat.first < repeat.axis).collect();
    let cut = structure.is_dense().then(|| {
        let own = labels.iter().map(|&label| sections[label].clone()).collect();
        all_blocks(own, &(0..labels.len()).map(first).collect::<Vec<_>>(), structure.axis_order())
    });
    Ok(BlockOperand { structure: Arc::clone(structure), cut: cut.transpose()?.map(Arc::new), repeats })
}

/// Every block that there can be. `firsts` has, for each axis, the first one with its label.
fn all_blocks(sections: Vec<Vec<usize>>, firsts: &[usize], axis_order: &[usize]) -> Result<Structure> {
    let rank = sections.len();
    let free = (0..rank).filter(|&axis| firsts[axis] == axis);
    let count = free.fold(1usize, |count, axis| count.saturating_mul(sections[axis].len()));
    if count > MOST_COUNTED {
        return Err(Error::TooMany {
            what: "blocks in a dense operand that is cut as the others are",
            limit: MOST_COUNTED,
        });
    }
    let bytes = Placement::bytes_for(count, rank);
    if is_too_large((bytes as u64).saturating_mul(2)) || bytes > isize::MAX as usize / 2 {
        return Err(Halt::OutOfMemory(2.0 * bytes as f64).into());
    }
    let mut places = vec![0; count * rank];
    for (block, place) in places.chunks_exact_mut(rank.max(1)).enumerate() {
        let mut rest = block;
        for axis in 0..rank {
            let len = sections[axis].len();
            (place[axis], rest) =
                if firsts[axis] == axis { ((rest % len) as u32, rest / len) } else { (place[firsts[axis]], rest) };
        }
    }
    Ok(Structure::new(sections, places, count, axis_order.to_vec()))
}

/// An operand's blocks. Along a repeated label, only those on the diagonal count.
fn listing(operand: &BlockOperand, labels: &[usize]) -> Listing {
    let structure = operand.blocks();
    let axes = (0..labels.len()).filter(|&axis| operand.repeats.iter().all(|repeat| repeat.axis != axis));
    let (labels, sections) = axes.map(|axis| (labels[axis], structure.along(axis))).unzip();
    let is_diagonal = |place: &[u32]| operand.repeats.iter().all(|repeat| place[repeat.axis] == place[repeat.first]);
    let mut members: Vec<u32> = (0..structure.count() as u32).collect();
    if !operand.repeats.is_empty() {
        members.retain(|&block| is_diagonal(structure.place(block as usize)));
    }
    Listing { labels, sections, members, count: structure.count() }
}

/// Drops the blocks at sections that are not used, and marks as unused those at which an operand has no block left.
fn rule_out(listings: &mut [Listing], is_used: &mut [Vec<bool>], sweeps: usize) {
    let mut occurs = Vec::new();
    for sweep in 0..sweeps {
        let mut has_changed = false;
        for at in 0..listings.len() {
            let Listing { labels, sections, members, .. } =
                &mut listings[if sweep % 2 == 0 { at } else { listings.len() - 1 - at }];
            for (&label, column) in labels.iter().zip(&*sections).filter(|(label, _)| is_used[**label].contains(&false))
            {
                members.retain(|&block| is_used[label][column[block as usize] as usize]);
            }
            // After the last sweep the sections must still be those of every member.
            for (&label, column) in labels.iter().zip(&*sections).filter(|_| sweep + 1 < sweeps) {
                occurs.clear();
                occurs.resize(is_used[label].len(), false);
                members.iter().for_each(|&block| occurs[column[block as usize] as usize] = true);
                has_changed |= occurs != is_used[label];
                is_used[label].copy_from_slice(&occurs);
            }
        }
        if !has_changed {
            break;
        }
    }
}
