//! The search for the cheapest tree: over all trees for a few tensors, and otherwise the better of two quick ones.

use std::cmp::Reverse;
use std::collections::{BTreeSet, BinaryHeap};

use super::tree::{Forest, Forms};
use crate::cancel::unless_interrupted;
use crate::{Network, Plan, Result};

/// About the nanoseconds that trying one join takes.
pub(super) const JOIN_TIME: f64 = 2000.0;
/// So few tensors are always searched in full, and no more than so many ever.
const ALWAYS_EXHAUSTIVE: usize = 4;
const MOST_EXHAUSTIVE: usize = 10;
/// A better search is made if the contraction takes so many times as long as that search.
const REPAID: f64 = 4.0;
/// The dense search takes at least as long as so many joins for each tensor.
const DENSE_SEARCH_JOINS: f64 = 10.0;
/// The greedy search tries each tensor with so many others on each of its labels, so that a label on all stays cheap.
const NEIGHBOURS: usize = 8;

/// Where the order comes from.
#[derive(Clone)]
pub(crate) enum Guide<'a> {
    /// The search by estimates.
    Estimates,
    /// The pairs of [`Plan::from_pairs`].
    Pairs(Vec<[usize; 2]>),
    /// A search that knows only dense tensors.
    Search(&'a dyn Fn(&Network) -> Result<Plan>),
}

/// The root of the tree that contracts the forest's tensors. `network` has their labels, and `output` those of the result.
pub(super) fn search(forest: &mut Forest, guide: &Guide, network: &Network, output: &[usize]) -> Result<usize> {
    let count = forest.given.len();
    let forms = match guide {
        Guide::Pairs(pairs) => follow(forest, pairs),
        Guide::Search(search) => {
            let pairs = search(&as_dense(forest, network, output))?.pairs();
            follow(forest, &pairs)
        }
        Guide::Estimates if count <= ALWAYS_EXHAUSTIVE => exhaustive(forest)?,
        Guide::Estimates => {
            let quick = greedy(forest)?;
            let repays = |joins: f64| forest.cheapest(quick).1 > REPAID * joins * JOIN_TIME;
            let better = if count <= MOST_EXHAUSTIVE && repays(3f64.powi(count as i32) / 2.0) {
                exhaustive(forest)?
            } else if repays(count as f64 * DENSE_SEARCH_JOINS) {
                let pairs = as_dense(forest, network, output).plan()?.pairs();
                follow(forest, &pairs)
            } else {
                quick
            };
            forest.either(quick, better)
        }
    };
    Ok(forest.cheapest(forms).0)
}

fn follow(forest: &mut Forest, pairs: &[[usize; 2]]) -> Forms {
    let mut all = forest.given.clone();
    for &[first, second] in pairs {
        all.push(forest.join(all[first], all[second]));
    }
    all[all.len() - 1]
}

/// The tensors as a dense network, whose labels are so short that no tensor is much larger than it is as a sparse one.
fn as_dense(forest: &Forest, network: &Network, output: &[usize]) -> Network {
    let (mut sizes, mut terms) = (network.sizes().to_vec(), Vec::new());
    for tensor in (0..forest.given.len()).map(|node| forest.tensor(node)) {
        let sparse = tensor.labels.iter().filter(|own| own.overlap.is_some());
        let side = tensor.entries.unwrap_or(0.0).powf(1.0 / sparse.clone().count() as f64).ceil().max(2.0);
        sparse.for_each(|own| sizes[own.label] = sizes[own.label].min(side as usize));
        terms.push(tensor.labels.iter().map(|own| own.label).collect::<Vec<_>>());
    }
    network.with(Vec::new(), sizes).part(terms.iter().map(Vec::as_slice), output).0
}

/// The best tree of those that join only subtrees with a common label, or whole components.
fn exhaustive(forest: &mut Forest) -> Result<Forms> {
    let count = forest.given.len();
    // Sets of tensors are bits. For each set, its best forms, and the tensors that share a label with it.
    let (mut best, mut reached) = (vec![None; 1 << count], vec![0usize; 1 << count]);
    for tensor in 0..count {
        let shares =
            |&other: &usize| forest.tensor(tensor).labels.iter().any(|own| forest.tensor(other).has(own.label));
        reached[1 << tensor] = (0..count).filter(shares).map(|other| 1 << other).sum();
        best[1 << tensor] = Some(forest.given[tensor]);
    }
    for set in (1..1usize << count).filter(|set| !set.is_power_of_two()) {
        unless_interrupted()?;
        let lowest = 1 << set.trailing_zeros();
        reached[set] = reached[lowest] | reached[set - lowest];
        let subsets = std::iter::successors(Some(set - lowest), |&part| {
            Some((part - 1) & (set - lowest)).filter(|&part| part > 0)
        });
        for (part, rest) in subsets.map(|part| (part, set - part)) {
            let may_join = reached[part] & rest != 0 || reached[set] & !set == 0;
            if let Some((first, second)) = best[rest].zip(best[part]).filter(|_| may_join) {
                let joined = forest.join(first, second);
                best[set] = Some(best[set].map_or(joined, |old| forest.either(old, joined)));
            }
        }
    }
    Ok(best[(1 << count) - 1].expect("whole components can always be joined"))
}

/// Again and again takes the join that adds the least time.
fn greedy(forest: &mut Forest) -> Result<Forms> {
    // The trees so far, which are `None` once they have been joined, and the joins that have been tried.
    let (mut trees, mut joins) = (Vec::<Option<Forms>>::new(), Vec::new());
    let (mut holders, mut queue) = (vec![BTreeSet::new(); forest.model.sizes.len()], BinaryHeap::new());
    let mut waiting: Vec<Forms> = forest.given.iter().rev().copied().collect();
    while let Some(new) = waiting.pop() {
        unless_interrupted()?;
        let mut neighbours = BTreeSet::new();
        for own in &forest.tensor(new.dense).labels {
            neighbours.extend(holders[own.label].iter().rev().take(NEIGHBOURS).copied());
            holders[own.label].insert(trees.len());
        }
        for (other, forms) in neighbours.into_iter().filter_map(|other: usize| Some((other, trees[other]?))) {
            let joined = forest.join(forms, new);
            let added = forest.cheapest(joined).1 - forest.cheapest(forms).1 - forest.cheapest(new).1;
            // Floats that are not negative have the order of their bits.
            queue.push(Reverse((added.max(0.0).to_bits(), joins.len())));
            joins.push((other, trees.len(), joined));
        }
        trees.push(Some(new));
        while waiting.is_empty()
            && let Some(Reverse((_, join))) = queue.pop()
        {
            let (first, second, joined) = joins[join];
            if let Some((a, b)) = trees[first].zip(trees[second]) {
                for (tree, forms) in [(first, a), (second, b)] {
                    trees[tree] = None;
                    forest.tensor(forms.dense).labels.iter().for_each(|own| _ = holders[own.label].remove(&tree));
                }
                waiting.push(joined);
            }
        }
    }
    Ok(trees.into_iter().flatten().reduce(|first, second| forest.join(first, second)).expect("there is a tensor"))
}
