//! Re-cutting a tree at its *waist*, the largest tensor of its costliest step. Rotations move one tensor at a time across
//! it, and so stop at cuts that a method for cuts can still improve. omeco's authors report the same.

use std::collections::VecDeque;

use super::cut::Bipartition;
use crate::search::Rng;
use crate::search::forest::{Forest, Hypergraph};

/// The nanoseconds that trying a move takes, for each label of the tensor.
const PIN_WORK: f64 = 5.0;
/// A waist with this share of all labels is that of an expander, whose cuts gain by annealing. A narrower one follows
/// some geometry, which the heat would only melt.
const EXPANDER: f64 = 0.06;
/// An expander's cut is annealed from this temperature, with at least this share of the tensors on each side. A lopsided
/// cut is always narrower, but then the waist is elsewhere.
const TEMPERATURE: f64 = 0.7;
const BALANCE: f64 = 0.47;

/// The tree with a narrower waist, if one is found in about so many nanoseconds of work; and the work.
pub(in crate::search) fn recut<'a>(
    graph: &'a Hypergraph,
    pairs: &[[usize; 2]],
    rng: &mut Rng,
    work: f64,
) -> (Option<Forest<'a>>, f64) {
    let (old, leaves) = (Forest::replay(graph, pairs), graph.sets.len());
    let Some(costliest) = (0..pairs.len()).max_by(|&a, &b| old.costs[a].total_cmp(&old.costs[b])) else {
        return (None, 0.0);
    };
    let around = pairs[costliest].into_iter().chain([leaves + costliest]);
    let (mut cut, mut below) =
        (Bipartition::new(graph), Vec::from_iter(around.max_by(|&a, &b| old.sizes[a].total_cmp(&old.sizes[b]))));
    while let Some(tensor) = below.pop() {
        match tensor.checked_sub(leaves) {
            Some(step) => below.extend(pairs[step]),
            None => cut.flip(tensor),
        }
    }
    let (sides, width, mut fewest) = (cut.sides.clone(), cut.width(), cut.tensors[0].min(cut.tensors[1]));
    let mut spent = 3.0 * old.work();
    if width >= EXPANDER * graph.weights.iter().sum::<f64>() {
        fewest = fewest.max((BALANCE * leaves as f64) as usize);
        cut.anneal(fewest, (work / PIN_WORK / graph.pins() as f64) as usize, TEMPERATURE, rng);
        spent += work;
    }
    while cut.pass(fewest, rng) {}
    ((cut.width() < width).then(|| rebuilt(graph, pairs, &sides, &cut.sides)), spent + cut.work())
}

/// The same tree, but each tensor that has changed sides joins the nearest one that was on its new side already.
fn rebuilt<'a>(graph: &'a Hypergraph, pairs: &[[usize; 2]], before: &[usize], after: &[usize]) -> Forest<'a> {
    let (mut forest, holders, leaves) = (Forest::new(graph), graph.holders(), graph.sets.len());
    let mut hosts: Vec<Option<usize>> = (0..leaves).map(|leaf| (before[leaf] == after[leaf]).then_some(leaf)).collect();
    let mut queue: VecDeque<usize> = hosts.iter().flatten().copied().collect();
    // What each tensor of the old tree has become; `None` if all its leaves have moved away.
    let mut made: Vec<Option<usize>> = (0..leaves).map(Some).collect();
    let join = |forest: &mut Forest, pair: [Option<usize>; 2]| forest.join(pair.into_iter().flatten());
    let mut is_searched = vec![[false; 2]; holders.len()];
    while let Some((leaf, Some(host))) = queue.pop_front().map(|leaf| (leaf, hosts[leaf])) {
        let fresh =
            graph.sets[leaf].iter().filter(|&&label| !std::mem::replace(&mut is_searched[label][after[leaf]], true));
        for &guest in fresh.flat_map(|&label| &holders[label]) {
            if hosts[guest].is_none() && after[guest] == after[leaf] {
                hosts[guest] = Some(host);
                made[host] = join(&mut forest, [made[host], made[guest].take()]);
                queue.push_back(guest);
            }
        }
    }
    for pair in pairs {
        made.push(join(&mut forest, pair.map(|child| made[child])));
    }
    forest
}
