//! The steps of an order with their products, before any block has a place in memory.

use super::join::{Joined, Listing, join};
use super::layout::{self, Layouts};
use super::network::BlockNetwork;
use super::tree::{self, TreeStep};
use crate::Result;

pub(super) struct Draft {
    pub steps: Vec<TreeStep>,
    pub layouts: Layouts,
    /// For each step. Its outputs and its members are those that reach the result.
    pub joined: Vec<Joined>,
    /// For each operand, whether each block reaches the result.
    pub reaches: Vec<Vec<bool>>,
}

impl Draft {
    pub fn new(blocks: &BlockNetwork, pairs: &[[usize; 2]], lanes: usize) -> Result<Draft> {
        let mut steps = tree::steps(blocks, pairs);
        let layouts = layout::choose(blocks, &mut steps, lanes);
        let (operands, mut joined) = (blocks.listings.len(), Vec::<Joined>::with_capacity(steps.len()));
        for step in &steps {
            let listing = |tensor: usize| {
                tensor.checked_sub(operands).map_or_else(|| &blocks.listings[tensor], |at| &joined[at].listing)
            };
            let own = match step.b {
                Some(b) => join(listing(step.a), listing(b), &step.labels, &blocks.sections),
                None => join(listing(step.a), &Listing::one(), &step.labels, &blocks.sections),
            };
            joined.push(own?);
        }
        let reaches = prune(blocks, &steps, &mut joined);
        Ok(Draft { steps, layouts, joined, reaches })
    }

    pub fn listing<'a>(&'a self, blocks: &'a BlockNetwork, tensor: usize) -> &'a Listing {
        tensor
            .checked_sub(blocks.listings.len())
            .map_or_else(|| &blocks.listings[tensor], |at| &self.joined[at].listing)
    }
}

/// Drops the outputs that no later step reads. Returns for each operand which of its blocks are read.
fn prune(blocks: &BlockNetwork, steps: &[TreeStep], joined: &mut [Joined]) -> Vec<Vec<bool>> {
    let counts = blocks.listings.iter().chain(joined.iter().map(|own| &own.listing)).map(|listing| listing.count);
    let mut is_read: Vec<Vec<bool>> = counts.map(|count| vec![false; count]).collect();
    is_read.last_mut().into_iter().for_each(|result| result.fill(true));
    for (step, Joined { listing, outputs, products }) in steps.iter().zip(joined).rev() {
        let own = is_read.pop().unwrap_or_default();
        if own.contains(&false) {
            outputs.retain(|output| own[output.block as usize]);
            listing.members.retain(|&block| own[block as usize]);
        }
        let (mut in_a, mut in_b) = (std::mem::take(&mut is_read[step.a]), vec![false]);
        step.b.into_iter().for_each(|b| in_b = std::mem::take(&mut is_read[b]));
        // The products of neighbouring outputs are neighbours.
        for run in outputs.chunk_by(|one, next| one.products.end == next.products.start) {
            for product in &products[run[0].products.start as usize..run[run.len() - 1].products.end as usize] {
                (in_a[product.a as usize], in_b[product.b as usize]) = (true, true);
            }
        }
        is_read[step.a] = in_a;
        step.b.into_iter().for_each(|b| is_read[b] = std::mem::take(&mut in_b));
    }
    is_read
}
