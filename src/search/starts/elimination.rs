//! Elimination orders: sum one label at a time, by contracting all tensors that have it.
//! Networks whose labels are on many tensors, such as graphical models, like this.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use rand::RngExt;

use crate::search::Rng;
use crate::search::forest::{Forest, Hypergraph, ordered};

/// How the next label is chosen, on a scale of doublings.
#[derive(Clone, Copy, Default)]
pub(super) struct Taste {
    /// The share of the largest tensor that it uses up, which is taken off its result's size. On a dense graph any
    /// credit sets one large tensor growing too early.
    pub credit: f64,
    pub noise: f64,
    /// Whether it goes by the *fill* instead of the size: the pairs of labels that first meet in the result.
    pub counts_fill: bool,
}

impl Taste {
    pub fn random(rng: &mut Rng) -> Taste {
        Taste { credit: rng.random(), noise: rng.random_range(-3.0..1.0f64).exp2(), counts_fill: false }
    }

    pub fn least_fill(rng: &mut Rng) -> Taste {
        Taste { credit: 0.0, counts_fill: true, ..Taste::random(rng) }
    }
}

/// Among labels of equal fill, this much of the result's size decides.
const SIZE_IN_FILL: f64 = 0.1;
/// The nanoseconds for each label that is looked at in counting the fill.
const FILL_WORK: f64 = 2.0;

/// The pairs of `kept` labels that no tensor has together, each by the product of their weights. `marks` is all zero
/// before and after.
fn fill(forest: &mut Forest, holders: &mut [Vec<usize>], kept: &[usize], marks: &mut [usize]) -> f64 {
    let (weights, mut apart, mut visits) = (&forest.graph.weights, 0.0, 0);
    let size = forest.graph.weigh(kept);
    kept.iter().for_each(|&label| marks[label] = 1);
    for (mark, &label) in (2..).zip(kept) {
        let mut met = 0.0;
        holders[label].retain(|&tensor| forest.alive[tensor]);
        for &other in holders[label].iter().flat_map(|&tensor| &forest.sets[tensor]) {
            visits += 1;
            if marks[other] != 0 && std::mem::replace(&mut marks[other], mark) != mark {
                met += weights[other];
            }
        }
        apart += weights[label] * (size - met);
    }
    kept.iter().for_each(|&label| marks[label] = 0);
    forest.charge(FILL_WORK * visits as f64 + 10.0 * kept.len() as f64);
    apart / 2.0
}

/// Takes next the label that leaves the smallest tensor.
pub(super) fn eliminate<'a>(graph: &'a Hypergraph, taste: Taste, rng: &mut Rng, work: f64) -> Option<Forest<'a>> {
    let (mut forest, mut holders, Taste { credit, noise, counts_fill }) = (Forest::new(graph), graph.holders(), taste);
    let labels = graph.weights.len();
    let (mut counts, mut touched, mut versions) = (vec![0; labels], Vec::new(), vec![0; labels]);
    let (mut heap, mut stale): (_, Vec<usize>) = (BinaryHeap::new(), (0..labels).collect());
    loop {
        for label in stale.drain(..).filter(|&label| !graph.open[label]) {
            holders[label].retain(|&tensor| forest.alive[tensor]);
            for &other in holders[label].iter().flat_map(|&tensor| &forest.sets[tensor]) {
                touched.extend((counts[other] == 0).then_some(other));
                counts[other] += 1;
            }
            forest.charge(40.0 + 6.0 * touched.len() as f64);
            touched.retain(|&other| std::mem::take(&mut counts[other]) < forest.uses[other]);
            let mut size = graph.weigh(&touched);
            if counts_fill {
                size = fill(&mut forest, &mut holders, &touched, &mut counts) + SIZE_IN_FILL * size;
            }
            touched.clear();
            let largest = holders[label].iter().map(|&tensor| forest.sizes[tensor]).fold(0.0, f64::max);
            versions[label] += 1;
            heap.push(Reverse((
                ordered(size - credit * largest + noise * rng.random::<f64>()),
                label,
                versions[label],
            )));
            if forest.work() > work {
                return None;
            }
        }
        let Some(Reverse((_, label, version))) = heap.pop() else { return Some(forest.finish()) };
        if version == versions[label]
            && forest.uses[label] > 1
            && let Some(made) = forest.join(holders[label].iter().copied())
        {
            stale.clone_from(&forest.sets[made]);
            stale.iter().for_each(|&label| holders[label].push(made));
        }
    }
}
