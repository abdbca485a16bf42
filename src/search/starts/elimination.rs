//! Elimination orders: sum one label at a time, by contracting all tensors that have it.
//! Networks whose labels are on many tensors, such as graphical models, like this.

use rand::RngExt;

use super::tournament::Tournament;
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
/// The nanoseconds that scoring a label is charged, and for each label that it meets. In counting the fill: for each
/// label that is looked at, and for each that is kept.
const LABEL_WORK: f64 = 40.0;
const TOUCH_WORK: f64 = 6.0;
const FILL_WORK: f64 = 2.0;
const KEPT_WORK: f64 = 10.0;

/// An elimination in progress. The loops over labels have no branches, which would mostly be mispredicted.
struct Elimination<'a> {
    forest: Forest<'a>,
    /// For each label, the living tensors that have it.
    holders: Vec<Vec<usize>>,
    /// A count for each label. All are zero between two uses.
    counts: Vec<usize>,
    /// For each label, the number of the last label's neighbourhood in which it was met.
    met: Vec<usize>,
    neighbourhoods: usize,
    /// Room for all labels and one more.
    kept: Vec<usize>,
}

impl Elimination<'_> {
    /// Puts first in `kept` the labels that summing `label` would leave, and returns their number.
    fn list_kept(&mut self, label: usize) -> usize {
        let (Elimination { forest, holders, counts, kept, .. }, mut touched) = (self, 0);
        for &tensor in &holders[label] {
            for &other in &forest.sets[tensor] {
                kept[touched] = other;
                touched += usize::from(counts[other] == 0);
                counts[other] += 1;
            }
        }
        forest.charge(LABEL_WORK + TOUCH_WORK * touched as f64);
        let mut left = 0;
        for at in 0..touched {
            let other = kept[at];
            kept[left] = other;
            left += usize::from(std::mem::take(&mut counts[other]) < forest.uses[other]);
        }
        left
    }

    /// The pairs of the first `count` kept labels that no tensor has together, each by the product of their weights.
    fn fill(&mut self, count: usize) -> f64 {
        let Elimination { forest, holders, met, neighbourhoods, kept, .. } = self;
        let (kept, weights, mut apart, mut visits) = (&kept[..count], &forest.graph.weights, 0.0, 0);
        for &label in kept {
            *neighbourhoods += 1;
            let number = *neighbourhoods;
            for &tensor in &holders[label] {
                visits += forest.sets[tensor].len();
                forest.sets[tensor].iter().for_each(|&other| met[other] = number);
            }
            let unmet = |&other: &usize| f64::from(u8::from(met[other] != number)) * weights[other];
            apart += weights[label] * kept.iter().map(unmet).sum::<f64>();
        }
        forest.charge(FILL_WORK * visits as f64 + KEPT_WORK * kept.len() as f64);
        apart / 2.0
    }

    /// Contracts all tensors that have the label, and returns the result. Only the fill needs the holders of an open
    /// label, which can be very many.
    fn sum(&mut self, label: usize, counts_fill: bool) -> Option<usize> {
        let Elimination { forest, holders, .. } = self;
        let made = forest.join(holders[label].iter().copied())?;
        for &other in forest.sets[made].iter().filter(|&&other| counts_fill || !forest.graph.open[other]) {
            holders[other].retain(|&tensor| forest.alive[tensor]);
            holders[other].push(made);
        }
        Some(made)
    }
}

/// Takes next the label that leaves the smallest tensor.
pub(super) fn eliminate<'a>(graph: &'a Hypergraph, taste: Taste, rng: &mut Rng, work: f64) -> Option<Forest<'a>> {
    let (labels, Taste { credit, noise, counts_fill }) = (graph.weights.len(), taste);
    let mut state = Elimination {
        forest: Forest::new(graph),
        holders: graph.holders(),
        counts: vec![0; labels],
        met: vec![0; labels],
        neighbourhoods: 0,
        kept: vec![0; labels + 1],
    };
    let (mut queue, mut stale) = (Tournament::new(labels), Vec::from_iter(0..labels));
    loop {
        for label in stale.drain(..).filter(|&label| !graph.open[label]) {
            let kept = state.list_kept(label);
            let mut size = graph.weigh(&state.kept[..kept]);
            if counts_fill {
                size = state.fill(kept) + SIZE_IN_FILL * size;
            }
            let sizes = state.holders[label].iter().map(|&tensor| state.forest.sizes[tensor]);
            let largest = if credit == 0.0 { 0.0 } else { sizes.fold(0.0, f64::max) };
            queue.set(label, ordered(size - credit * largest + noise * rng.random::<f64>()));
            if state.forest.work() > work {
                return None;
            }
        }
        let Some(label) = queue.pop() else { return Some(state.forest.finish()) };
        if state.forest.uses[label] > 1
            && let Some(made) = state.sum(label, counts_fill)
        {
            stale.clone_from(&state.forest.sets[made]);
        }
    }
}
