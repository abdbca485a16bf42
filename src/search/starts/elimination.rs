//! Elimination orders: sum one label at a time, by contracting all tensors that have it.
//! Networks whose labels are on many tensors, such as graphical models, like this.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use rand::RngExt;

use crate::search::Rng;
use crate::search::forest::{Forest, Graph, ordered};

/// Takes next the label that leaves the smallest tensor, less a random share of the largest one that it uses up.
pub(super) fn eliminate<'a>(graph: &'a Graph, rng: &mut Rng, work: f64) -> Option<Forest<'a>> {
    let (mut forest, mut holders) = (Forest::new(graph), graph.holders());
    let (credit, noise) = (rng.random::<f64>(), rng.random_range(-3.0..1.0f64).exp2());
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
            let kept = touched.drain(..).filter(|&other| std::mem::take(&mut counts[other]) < forest.uses[other]);
            let size: f64 = kept.map(|other| graph.weights[other]).sum();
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
