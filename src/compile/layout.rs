//! Chooses the order of each intermediate's labels in memory.
//!
//! A few orders are proposed for each intermediate, and dynamic programming up the tree picks those with the least
//! estimated time for the steps that write and read them. A small step gets only its first proposal. Where a tensor has
//! several readers, the first has its say, and the choices so far are settled before the next.

use std::cmp::Reverse;
use std::ops::Range;

use super::schedule::Schedule;
use super::target::{LabelTile, Strides, Target, step_tensors};
use crate::graph::Graph;
use crate::platform::Arrange;
use crate::route::{Choice, Context, Problem};

/// The terms of a step that repay estimating one more layout, in a plan for many runs and in one for a single call.
const TERMS_PER_TRIAL: [f64; 2] = [4e4, 2e7];
/// The terms that writing and reading an element counts as, in the same two cases. Thin steps gain most by a good layout.
const TERMS_PER_ELEMENT: [f64; 2] = [0.0, 30.0];
/// The most layouts kept for one tensor.
const BEAM: usize = 6;
/// The elements of a contiguous run that is long enough for any kernel.
const RUN: usize = 64;

struct LayoutOption {
    strides: Strides,
    /// The estimate for the whole subtree.
    seconds: f64,
    /// Which of its inputs' candidates it is made from.
    from: [usize; 2],
}

/// The step that makes `tensor`, for one tile if it is in a band, and what it may use.
pub(super) fn step_of(
    target: &Target,
    schedule: &Schedule,
    tensor: usize,
    strides: [&[isize]; 3],
    tile: LabelTile,
) -> (Problem, Context) {
    let (graph, problem) = (&target.graph, target.problem(tensor, strides, tile));
    // An operand was last used a whole run ago. Of any other tensor, the other tiles have been used since.
    let other_bytes = step_tensors(graph, tensor).map(|tensor| match tensor {
        _ if schedule.is_local(tensor) => 0.0,
        _ if !graph.is_intermediate(tensor) => (schedule.bytes - problem.total_bytes()).max(0.0),
        _ => 2.0 * (target.bytes(tensor, None) - target.bytes(tensor, tile)),
    });
    let context = if schedule.is_task(tensor) { target.context_of(tensor).alone() } else { target.context_of(tensor) };
    (problem.among(other_bytes), context)
}

/// For each label, a key that is greater the longer it lives. Output labels live longest, the innermost most.
fn lifetimes(target: &Target) -> Vec<usize> {
    let graph = &target.graph;
    let mut lifetimes = vec![0; graph.sizes().len()];
    // A label's first end counts, since a gradient brings it back.
    for tensor in graph.steps().rev() {
        graph
            .loops(tensor)
            .filter(|&label| !graph.has_label(tensor, label))
            .for_each(|label| lifetimes[label] = tensor);
        let Some((axes, layout)) = target.array(tensor) else { continue };
        let mut output: Vec<_> = axes.iter().zip(&layout.strides).collect();
        output.arrange_by_key(|(_, stride)| Reverse(stride.unsigned_abs()));
        output.iter().zip(graph.tensors()..).for_each(|(&(&label, _), key)| lifetimes[label] = key);
    }
    lifetimes
}

/// Orders for the labels of `tensor`, the innermost first. The likeliest comes first.
fn proposals(
    target: &Target,
    tensor: usize,
    inputs: [&[isize]; 2],
    tile: LabelTile,
    lifetimes: &[usize],
) -> Vec<Vec<usize>> {
    let graph = &target.graph;
    let strides =
        |label: usize| target.offsets(tensor, [inputs[0], inputs[1], &vec![0; graph.labels_of(tensor).len()]], label);
    let mut labels: Vec<(usize, [isize; 3])> = graph
        .labels_of(tensor)
        .iter()
        .filter(|&&label| graph.sizes()[label] > 1)
        .map(|&label| (label, strides(label)))
        .collect();
    let bytes: Vec<f64> = graph.children(tensor).map(|child| target.bytes(child, tile)).collect();
    let large = usize::from(bytes[bytes.len() - 1] > bytes[0]);
    labels.arrange_by_key(|(_, stride)| [large, 1 - large].map(|side| stride[side].unsigned_abs().wrapping_sub(1)));
    let group = |wanted: [bool; 2]| -> Vec<usize> {
        let members = labels.iter().filter(|(_, stride)| [stride[large] != 0, stride[1 - large] != 0] == wanted);
        members.map(|&(label, _)| label).collect()
    };
    let (rows, columns, batch) =
        (group([true, false]), [group([false, true]), group([false, false])].concat(), group([true, true]));
    let count = |labels: &[usize]| labels.iter().map(|&label| target.len(label, tile)).product::<usize>();
    let by_lifetime = |labels: &[usize]| {
        let mut labels = labels.to_vec();
        labels.arrange_by_key(|&label| Reverse(lifetimes[label]));
        labels
    };
    let all: Vec<usize> = labels.iter().map(|&(label, _)| label).collect();
    // A run of one group, then the rest as the steps to come would like it.
    let led_by = |group: &[usize]| {
        let run = (0..group.len()).find(|&taken| count(&group[..taken]) >= RUN).unwrap_or(group.len());
        let rest = by_lifetime(&all).into_iter().filter(|label| !group[..run].contains(label));
        group[..run].iter().copied().chain(rest).collect::<Vec<_>>()
    };

    let mut groups = [(&rows, &columns, &batch), (&columns, &rows, &batch), (&batch, &rows, &columns)];
    let lanes = target.context.kernels.lanes();
    groups.arrange_by_key(|(lead, ..)| Reverse(count(lead).min(2 * lanes)));
    let natural = groups.iter().map(|(first, second, third)| [&first[..], second, third].concat());
    let mut orders: Vec<Vec<usize>> = natural.collect();
    orders.insert(1, by_lifetime(&all));
    orders.push(all.clone());
    for (lead, ..) in groups.into_iter().filter(|(lead, ..)| count(lead) >= lanes.min(4)) {
        orders.extend([led_by(lead), led_by(&by_lifetime(lead))]);
    }
    let mut distinct = Vec::new();
    for order in orders {
        if !distinct.contains(&order) {
            distinct.push(order);
        }
    }
    distinct
}

/// The layouts that each tensor so far can have.
struct LayoutTable<'a> {
    graph: &'a Graph,
    candidates: Vec<Vec<LayoutOption>>,
    /// For each tensor, the one whose step chooses among its candidates.
    chooser: Vec<Option<usize>>,
    settled: Vec<Option<usize>>,
}

impl LayoutTable<'_> {
    /// Takes the best candidate of the last tensor that has a say in this one, and what that is made from.
    fn settle(&mut self, mut tensor: usize) {
        if self.settled[tensor].is_some() {
            return;
        }
        while let Some(chooser) = self.chooser[tensor] {
            tensor = chooser;
        }
        let mut stack = vec![(tensor, 0)];
        while let Some((tensor, candidate)) = stack.pop() {
            self.settled[tensor] = Some(candidate);
            let inputs = self.graph.children(tensor).zip(self.candidates[tensor][candidate].from);
            stack.extend(inputs.filter(|&(child, _)| self.settled[child].is_none()));
        }
    }

    fn open(&self, tensor: usize) -> Range<usize> {
        self.settled[tensor].map_or(0..self.candidates[tensor].len(), |candidate| candidate..candidate + 1)
    }

    /// The time that is still at stake in a candidate's subtree.
    fn seconds(&self, tensor: usize, candidate: usize) -> f64 {
        if self.settled[tensor].is_some() { 0.0 } else { self.candidates[tensor][candidate].seconds }
    }

    fn strides(&self, tensor: usize) -> &Strides {
        &self.candidates[tensor][self.open(tensor).start].strides
    }
}

/// The strides of every tensor.
pub(super) fn layouts(target: &Target, schedule: &Schedule) -> Vec<Strides> {
    let (graph, lifetimes, tensors) = (&target.graph, lifetimes(target), target.graph.tensors());
    let mut table =
        LayoutTable { graph, candidates: Vec::new(), chooser: vec![None; tensors], settled: vec![None; tensors] };
    for tensor in 0..tensors {
        if graph.leaf(tensor).is_some() {
            let strides = target.given_strides(tensor).unwrap_or_default();
            table.candidates.push(vec![LayoutOption { strides, seconds: 0.0, from: [0; 2] }]);
            table.settled[tensor] = Some(0);
            continue;
        }
        let [left, right, _] = step_tensors(graph, tensor);
        let (children, twin) = ([left, right], graph.twin(tensor).filter(|&twin| graph.is_intermediate(twin)));
        twin.into_iter().for_each(|twin| table.settle(twin));
        for child in children {
            if table.chooser[child].is_some() {
                table.settle(child);
            }
        }
        children.into_iter().for_each(|child| table.chooser[child] = Some(tensor));
        let (tile, given) = (schedule.tile[tensor], target.given_strides(tensor));
        let read = if given.is_some() { 0.0 } else { target.terms(schedule.parent[tensor]) };
        let moved = TERMS_PER_ELEMENT[usize::from(target.one_shot)] * graph.elements_of(tensor).to_f64();
        let repaid = (target.terms(tensor) + read + moved) / TERMS_PER_TRIAL[usize::from(target.one_shot)];
        let trials = (repaid as usize).min(target.most_trials / schedule.order.len()) + 1;
        let mut pairs: Vec<[usize; 2]> = (table.open(left))
            .flat_map(|first| table.open(right).map(move |second| [first, second]))
            .filter(|pair| children[0] != children[1] || pair[0] == pair[1])
            .collect();
        let below = |pair: &[usize; 2]| table.seconds(left, pair[0]) + table.seconds(right, pair[1]);
        pairs.arrange_by(|a, b| below(a).total_cmp(&below(b)));
        pairs.truncate(trials.div_ceil(8).max(trials.isqrt()));
        let share = tile
            .map_or(1.0, |(label, part)| graph.sizes()[label] as f64 / (part * target.context.threads.count()) as f64);

        let mut candidates: Vec<LayoutOption> = Vec::new();
        for &from in &pairs {
            let inputs = [0, 1].map(|side| &table.candidates[children[side]][from[side]].strides[..]);
            let options = given.clone().map_or_else(
                || {
                    let orders = proposals(target, tensor, inputs, tile, &lifetimes);
                    let strides =
                        |order: &Vec<usize>| target.dense_strides(tensor, order, schedule.stored_tile(tensor));
                    // A gradient's steps mirror those of its twin, whose layout suited them.
                    let like_twin = twin.map(|twin| {
                        target.dense_strides(
                            tensor,
                            &order_of(target, twin, table.strides(twin)),
                            schedule.stored_tile(tensor),
                        )
                    });
                    like_twin.into_iter().chain(orders.iter().map(strides)).take(trials.div_ceil(pairs.len())).collect()
                },
                |given| vec![given],
            );
            for strides in options {
                let estimate = || {
                    let (problem, context) = step_of(target, schedule, tensor, [inputs[0], inputs[1], &strides], tile);
                    Choice::new(&problem, &Context { may_stage: false, ..context }).seconds()
                };
                let seconds = below(&from) + if trials > 1 { share * estimate() } else { 0.0 };
                match candidates.iter_mut().find(|other| other.strides == strides) {
                    Some(other) if seconds < other.seconds => (other.seconds, other.from) = (seconds, from),
                    Some(_) => {}
                    None => candidates.push(LayoutOption { strides, seconds, from }),
                }
            }
        }
        candidates.arrange_by(|a, b| a.seconds.total_cmp(&b.seconds));
        candidates.truncate(BEAM);
        table.candidates.push(candidates);
    }
    (0..tensors).rev().for_each(|tensor| table.settle(tensor));
    let chosen = table.candidates.into_iter().zip(table.settled);
    chosen.map(|(mut candidates, chosen)| candidates.swap_remove(chosen.unwrap_or(0)).strides).collect()
}

/// The labels of a dense tensor with these strides, the innermost first.
fn order_of(target: &Target, tensor: usize, strides: &[isize]) -> Vec<usize> {
    let mut order = target.graph.labels_of(tensor).to_vec();
    order.arrange_by_key(|&label| target.stride(tensor, strides, label));
    order
}
