//! The tree that a search starts from, which takes about as long to find as the network does to compile.

use rand::SeedableRng;

use super::elimination::{Taste, eliminate};
use crate::Network;
use crate::search::forest::{Forest, Hypergraph, Pairs};
use crate::search::greedy::greedy;
use crate::search::objective::Objective;
use crate::search::{Rng, duration};

/// The most nanoseconds for an elimination order, for each label of each tensor. It takes longer on dense networks.
const MOST_PIN_WORK: f64 = 5000.0;
/// The nanoseconds that the greedy search takes for the same, where labels are on many tensors.
const GREEDY_PIN_WORK: f64 = 400.0;
/// The share of the best tree's predicted time that trying another kind may take.
const SHARE: f64 = 0.5;

/// The greedy tree; or if some label is on many tensors, the best of that and two elimination orders, as far as they
/// repay their time. Its work is that of them all.
pub(in crate::search) fn first_tree<'a>(graph: &'a Hypergraph, objective: &Objective) -> Forest<'a> {
    let has_hyperedge = graph.uses.iter().zip(&graph.open).any(|(&uses, &open)| !open && uses > 2);
    let (pins, rng) = (graph.pins() as f64, &mut Rng::seed_from_u64(0));
    let first = has_hyperedge.then(|| eliminate(graph, Taste::default(), rng, MOST_PIN_WORK * pins));
    let Some(mut best) = first.flatten() else { return greedy(graph, None) };
    let better = |best: Forest<'a>, other: Forest<'a>| {
        let is_better = objective.rank(other.score(objective)) < objective.rank(best.score(objective));
        let (mut better, worse) = if is_better { (other, best) } else { (best, other) };
        better.charge(worse.work());
        better
    };
    let repaid = |best: &Forest| (SHARE * duration::of_forest(best)).min(MOST_PIN_WORK * pins);
    if repaid(&best) > 2.0 * best.work() {
        let by_fill = eliminate(graph, Taste { counts_fill: true, ..Taste::default() }, rng, repaid(&best));
        best = by_fill.into_iter().fold(best, better);
    }
    if repaid(&best) > GREEDY_PIN_WORK * pins { better(best, greedy(graph, None)) } else { best }
}

/// A network's first tree for the fewest multiplications, to keep.
#[derive(Clone, Debug)]
pub(crate) struct FirstOrder {
    pub pairs: Pairs,
    /// The time that it is predicted to run for.
    pub nanoseconds: f64,
    visits: usize,
}

impl FirstOrder {
    pub fn of(network: &Network) -> FirstOrder {
        let graph = Hypergraph::new(network);
        let forest = first_tree(&graph, &Objective::default());
        FirstOrder { nanoseconds: duration::of_forest(&forest), visits: forest.visits, pairs: forest.pairs }
    }

    pub(in crate::search) fn replay<'a>(&self, graph: &'a Hypergraph) -> Forest<'a> {
        Forest { visits: self.visits, ..Forest::replay(graph, &self.pairs) }
    }
}
