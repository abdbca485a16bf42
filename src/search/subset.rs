//! The optimal tree of a few tensors, outer products included, by dynamic programming over all their subsets.

use super::forest::{Hypergraph, Pairs};
use super::objective::{Minimize, ONCE, Objective};
use crate::runtime::sketch::Label;

/// The most tensors. The time grows as `3^n`.
pub(super) const MOST: usize = 14;
/// The logarithm of the largest product of all sizes, which must fit a float.
const LARGEST_LOG: f64 = 1000.0;

/// The splits that are tried for this many tensors. Each takes about two nanoseconds.
pub(super) fn splits(tensors: usize) -> u64 {
    3u64.saturating_pow(tensors.min(64) as u32) / 2
}

/// `None` if the sizes overflow a float, or no tree keeps within the objective's limit.
pub(super) fn solve(graph: &Hypergraph, objective: &Objective) -> Option<Pairs> {
    if graph.sets.len() > MOST || graph.weights.iter().sum::<f64>() > LARGEST_LOG {
        return None;
    }
    let mut masks = vec![0; graph.weights.len()];
    for (tensor, set) in graph.sets.iter().enumerate() {
        set.iter().for_each(|&label| masks[label] |= 1 << tensor);
    }
    let label = |(at, operands)| Label { operands, size: f64::exp2(graph.weights[at]), is_open: graph.open[at] };
    solve_labels(graph.sets.len(), &mut masks.into_iter().enumerate().map(label), objective)
}

/// The tree with the fewest multiplications. No label may be summed within one tensor.
pub(crate) fn best_pairs(tensors: usize, labels: &mut dyn Iterator<Item = Label>) -> Option<Pairs> {
    solve_labels(tensors, labels, &Objective::default())
}

fn solve_labels(tensors: usize, labels: &mut dyn Iterator<Item = Label>, objective: &Objective) -> Option<Pairs> {
    // For each subset, the product of the labels that no other tensor has: all of them, and those that are summed.
    let full = (1usize << tensors) - 1;
    let (mut within, mut summed) = (vec![1.0; full + 1], vec![1.0; full + 1]);
    for Label { operands, size, is_open } in labels {
        within[operands] *= size;
        summed[operands] *= if is_open { 1.0 } else { size };
    }
    for bit in (0..tensors).map(|tensor| 1 << tensor) {
        for set in (0..=full).filter(|set| set & bit != 0) {
            within[set] *= within[set ^ bit];
            summed[set] *= summed[set ^ bit];
        }
    }
    let touched = |set: usize| within[full] / within[full ^ set];
    let size = |set: usize| touched(set) / summed[set];
    let lower_half = |set: usize| {
        let rest = set & (set - 1);
        std::iter::successors(Some(rest), move |&part| Some((part - 1) & rest).filter(|&part| part != 0))
    };
    let unions = || (3..=full).filter(|set| !set.is_power_of_two());

    let mut limit = objective.limit.unwrap_or(f64::INFINITY).exp2();
    if objective.minimize == Minimize::Size {
        let mut widths = vec![0.0f64; full + 1];
        for set in unions() {
            let below = lower_half(set).map(|part| widths[part].max(widths[set ^ part])).fold(f64::INFINITY, f64::min);
            widths[set] = below.max(size(set));
        }
        limit = limit.min(widths[full]);
    }

    // Each subset's least cost, and the inverse of what it sums.
    let mut table: Vec<[f64; 2]> = summed.iter().map(|summed| [0.0, 1.0 / summed]).collect();
    let mut parts = vec![0; full + 1];
    for set in unions() {
        let is_kept = set & !objective.constants.set == 0 && size(set) <= objective.constants.largest * (1.0 + 1e-9);
        let (touched, mut best) = (touched(set) * if is_kept { ONCE } else { 1.0 }, f64::INFINITY);
        for part in lower_half(set).take_while(|_| size(set) <= limit * (1.0 + 1e-9)) {
            let (a, b) = (table[part], table[set ^ part]);
            let cost = a[0] + b[0] + touched * a[1] * b[1];
            if cost < best {
                (best, parts[set]) = (cost, part);
            }
        }
        table[set][0] = best + objective.traffic * size(set);
    }

    let mut sets = vec![full];
    let mut next = 0;
    while let Some(&set) = sets.get(next).filter(|_| table[full][0].is_finite()) {
        sets.extend([set ^ parts[set], parts[set]].into_iter().filter(|_| !set.is_power_of_two()));
        next += 1;
    }
    sets.retain(|set| !set.is_power_of_two());
    sets.reverse();
    let number =
        |set: usize| sets.iter().position(|&made| made == set).map_or(set.trailing_zeros() as usize, |at| tensors + at);
    table[full][0].is_finite().then(|| sets.iter().map(|&set| [number(set ^ parts[set]), number(parts[set])]).collect())
}
