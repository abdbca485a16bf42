//! Improves an order by the multiplications that the blocks need.
//!
//! Steps are *rotated*: `(x y) z` becomes `(x z) y` or `(y z) x` where that needs fewer. A rotation is tried only if that
//! takes a small share of the time of its two steps.

use super::counting::Counted;
use super::draft::Draft;
use super::join::{Listing, count, join};
use super::network::BlockNetwork;
use super::tree::TreeStep;
use crate::Result;
use crate::cancel::unless_interrupted;

/// The seconds that a trial takes at least, that counting takes for a block, and listing for a product.
const TRIAL: f64 = 4e-6;
const COUNTING: f64 = 15e-9;
const LISTING: f64 = 30e-9;
/// The share of two steps' time that either may take in a trial.
const TRIAL_SHARE: f64 = 0.05;
/// A rotation must leave at most this share of the multiplications, since all products are then listed again.
const WORTHWHILE: f64 = 0.9;

/// A tensor of the tree that is being improved.
struct Node {
    /// `None` for an operand, or the sum of one.
    children: Option<[usize; 2]>,
    /// The operand, for a node without children.
    operand: usize,
    listing: Listing,
    multiplications: f64,
    seconds: f64,
}

/// Better pairs than the draft's, if rotations that are worth trying find any.
pub(super) fn improved(blocks: &BlockNetwork, draft: &Draft, counted: &[Counted]) -> Result<Option<Vec<[usize; 2]>>> {
    let operands = blocks.listings.len();
    let blocks_of = |tensor: usize| draft.listing(blocks, tensor).count;
    let is_promising = |(at, step): (usize, &TreeStep)| {
        let below = step
            .inputs()
            .filter_map(|input| input.checked_sub(operands))
            .filter(|&below| draft.steps[below].b.is_some());
        below.into_iter().any(|below| {
            let three = step.inputs().filter(|&input| input != operands + below).chain(draft.steps[below].inputs());
            is_worth_trying(
                three.map(blocks_of).sum(),
                counted[at].cost.seconds_alone + counted[below].cost.seconds_alone,
            )
        })
    };
    if !draft.steps.iter().enumerate().any(is_promising) {
        return Ok(None);
    }
    let mut nodes = nodes(blocks, draft, counted);
    let (mut waiting, mut has_changed) = ((operands..nodes.len()).rev().collect::<Vec<_>>(), false);
    let mut parents = vec![None; nodes.len()];
    let adopt = |parents: &mut [Option<usize>], nodes: &[Node], parent: usize| {
        nodes[parent].children.into_iter().flatten().for_each(|child| parents[child] = Some(parent));
    };
    (0..nodes.len()).for_each(|parent| adopt(&mut parents, &nodes, parent));
    while let Some(upper) = waiting.pop() {
        unless_interrupted()?;
        if let Some(lower) = rotate(&mut nodes, upper, &blocks.sections)? {
            adopt(&mut parents, &nodes, upper);
            adopt(&mut parents, &nodes, lower);
            waiting.extend(parents[upper].into_iter().chain([upper, lower]));
            has_changed = true;
        }
    }
    Ok(has_changed.then(|| pairs(&nodes, operands)))
}

fn is_worth_trying(blocks: usize, seconds: f64) -> bool {
    TRIAL + blocks as f64 * COUNTING <= TRIAL_SHARE * seconds
}

fn nodes(blocks: &BlockNetwork, draft: &Draft, counted: &[Counted]) -> Vec<Node> {
    let operands = blocks.listings.iter().zip(&draft.reaches).enumerate().map(|(operand, (listing, reaches))| {
        let mut listing = listing.clone();
        listing.members.retain(|&block| reaches[block as usize]);
        Node { children: None, operand, listing, multiplications: 0.0, seconds: 0.0 }
    });
    let steps = draft.steps.iter().zip(&draft.joined).zip(counted).map(|((step, joined), counted)| Node {
        children: step.b.map(|b| [step.a, b]),
        operand: step.a,
        listing: joined.listing.clone(),
        multiplications: counted.cost.multiplications,
        seconds: counted.cost.seconds_alone,
    });
    operands.chain(steps).collect()
}

/// Makes the first rotation at a node that is worthwhile, and returns the child that has changed.
fn rotate(nodes: &mut [Node], upper: usize, lengths: &[Vec<usize>]) -> Result<Option<usize>> {
    let Some([left, right]) = nodes[upper].children else { return Ok(None) };
    for (lower, z) in [(left, right), (right, left)] {
        let Some([x, y]) = nodes[lower].children else { continue };
        let before = nodes[lower].multiplications + nodes[upper].multiplications;
        let seconds = nodes[lower].seconds + nodes[upper].seconds;
        if !is_worth_trying([x, y, z].iter().map(|&node| nodes[node].listing.count).sum(), seconds) {
            continue;
        }
        for (first, last) in [(x, y), (y, x)] {
            let [of_first, of_z, of_last, of_upper] = [first, z, last, upper].map(|node| &nodes[node].listing);
            let below = count(of_first, of_z, lengths);
            if below.multiplications >= WORTHWHILE * before || below.products * LISTING > TRIAL_SHARE * seconds {
                continue;
            }
            let all = of_first.labels.iter().chain(of_z.labels.iter().filter(|&&label| !of_first.has(label)));
            let labels: Vec<usize> = all.copied().filter(|&label| of_last.has(label) || of_upper.has(label)).collect();
            let listing = join(of_first, of_z, &labels, lengths)?.listing;
            let above = count(&listing, of_last, lengths);
            if below.multiplications + above.multiplications < WORTHWHILE * before {
                for (node, children, needs) in [(lower, [first, z], below), (upper, [lower, last], above)] {
                    let Node { children: own, multiplications, seconds: own_seconds, .. } = &mut nodes[node];
                    (*own, *multiplications) = (Some(children), needs.multiplications);
                    *own_seconds = seconds * needs.multiplications / before;
                }
                nodes[lower].listing = listing;
                return Ok(Some(lower));
            }
        }
    }
    Ok(None)
}

/// The tree under the last node, each pair after those below it.
fn pairs(nodes: &[Node], operands: usize) -> Vec<[usize; 2]> {
    let (mut downwards, mut waiting) = (Vec::new(), vec![nodes.len() - 1]);
    while let Some(node) = waiting.pop() {
        downwards.push(node);
        waiting.extend(nodes[node].children.into_iter().flatten());
    }
    let (mut numbers, mut pairs): (Vec<usize>, _) = (nodes.iter().map(|node| node.operand).collect(), Vec::new());
    for &node in downwards.iter().rev() {
        if let Some(children) = nodes[node].children {
            pairs.push(children.map(|child| numbers[child]));
            numbers[node] = operands + pairs.len() - 1;
        }
    }
    pairs
}
