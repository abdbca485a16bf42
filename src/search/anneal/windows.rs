//! Annealing a tree with too many labels for one set of bits: it is cut into connected windows, and each costly one is
//! annealed as a network of its own.

use rand::RngExt;

use super::cooling::{Candidate, Heat, cool_whole};
use super::pace::Slot;
use super::tree::MOST_LABELS;
use crate::platform::Arrange;
use crate::search::Rng;
use crate::search::forest::{Forest, Hypergraph, Pairs};
use crate::search::objective::{Objective, log_add};
use crate::search::tactics::Tactics;

/// A connected part of a tree.
struct Window {
    /// The tensors that it reads, and its steps' results. Both are numbered as in the whole tree.
    leaves: Vec<usize>,
    steps: Vec<usize>,
    cost: f64,
}

/// Windows of up to about `most` tensors, each after those that it reads.
fn cut(forest: &Forest, most: usize) -> Vec<Window> {
    let leaves = forest.graph.sets.len();
    // For each tensor: the tensors and labels of the window that ends there, so far.
    let mut loads: Vec<[usize; 2]> = forest.sets.iter().map(|set| [1, set.len()]).collect();
    let mut is_top = vec![false; loads.len()];
    for (tensor, children) in (leaves..).zip(&forest.pairs) {
        let load = |loads: &[[usize; 2]]| [0, 1].map(|kind| loads[children[0]][kind] + loads[children[1]][kind]);
        let mut heavy_first = *children;
        heavy_first.arrange_by_key(|&child| std::cmp::Reverse(loads[child]));
        for child in heavy_first.into_iter().filter(|&child| child >= leaves) {
            if load(&loads)[0] > most || load(&loads)[1] > MOST_LABELS {
                (is_top[child], loads[child]) = (true, [1, forest.sets[child].len()]);
            }
        }
        loads[tensor] = load(&loads);
    }
    let window = |top: usize| {
        let (mut window, mut stack) =
            (Window { leaves: Vec::new(), steps: Vec::new(), cost: f64::NEG_INFINITY }, vec![top]);
        while let Some(tensor) = stack.pop() {
            if tensor < leaves || (is_top[tensor] && tensor != top) {
                window.leaves.push(tensor);
            } else {
                window.steps.push(tensor);
                window.cost = log_add(window.cost, forest.costs[tensor - leaves]);
                stack.extend(forest.pairs[tensor - leaves]);
            }
        }
        window.steps.reverse();
        window
    };
    (leaves..loads.len()).filter(|&tensor| is_top[tensor] || tensor + 1 == loads.len()).map(window).collect()
}

/// [`cool_whole`], or for a tree with too many labels the same in windows, where nothing is sliced.
pub(super) fn cool(
    graph: &Hypergraph,
    start: &Candidate,
    objective: &Objective,
    tactics: Tactics,
    heat: Heat,
    slot: Slot,
    rng: &mut Rng,
) -> (Candidate, f64) {
    if graph.weights.len() <= MOST_LABELS {
        return cool_whole(graph, start, objective, tactics, heat, slot, rng);
    }
    let objective = &Objective { limit: None, ..*objective };
    let (old, mut new) = (Forest::replay(graph, &start.pairs), Forest::new(graph));
    let windows = cut(&old, rng.random_range(300..1000));
    let total = windows.iter().map(|window| window.cost).fold(f64::NEG_INFINITY, log_add);
    let share = |window: &Window| ((window.cost - total) / 2.0).exp2();
    let (shares, mut from, mut spent) = (windows.iter().map(share).sum::<f64>(), 0.0, 3.0 * old.work());
    let (mut numbers, mut inside): (Vec<usize>, _) = ((0..old.sets.len()).collect(), vec![0; old.sets.len()]);
    for window in windows {
        window.leaves.iter().chain(&window.steps).zip(0..).for_each(|(&tensor, number)| inside[tensor] = number);
        let step = |&tensor: &usize| old.pairs[tensor - graph.sets.len()].map(|child| inside[child]);
        let (mut pairs, top): (Pairs, _) =
            (window.steps.iter().map(step).collect(), window.steps[window.steps.len() - 1]);
        let own = slot.part(from, from + share(&window) / shares);
        from += share(&window) / shares;
        if own.length() > 2000.0 * pairs.len() as f64 && own.used(0.0) < 1.0 {
            let part = graph.part(window.leaves.iter().map(|&tensor| &old.sets[tensor][..]), &old.sets[top]);
            if part.weights.len() <= MOST_LABELS {
                let first = Candidate::of(Forest::replay(&part, &pairs), objective);
                let (cooled, work) = cool_whole(&part, &first, objective, tactics, heat, own, rng);
                (pairs, spent) = (cooled.pairs, spent + work);
            }
        }
        numbers[top] = new.graft(window.leaves.iter().map(|&tensor| numbers[tensor]).collect(), &pairs);
    }
    (Candidate::of(new, objective), spent)
}
