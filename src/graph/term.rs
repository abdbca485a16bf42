//! One contraction's steps: forwards to its value, and backwards to its gradients.
//!
//! The gradient by an input of a step is the gradient by its result, contracted with the other input. So all gradients
//! take two more steps for each forward one, over the same labels (Evenbly and Pfeifer, arXiv:1310.8023).

use super::build::{Builder, Seen};
use super::steps::{Graph, Write};
use crate::Plan;

/// What a plan's operand is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Input {
    pub array: usize,
    pub conjugate: bool,
}

/// A plan, with the arrays that it reads and the results that it adds to.
#[derive(Clone, Debug)]
pub(crate) struct PlannedTerm {
    pub plan: Plan,
    pub inputs: Vec<Input>,
    /// The number by which its coefficient is known.
    pub number: usize,
    /// The result that its value goes to.
    pub value: Option<usize>,
    pub backward: Option<Backward>,
}

#[derive(Clone, Debug)]
pub(crate) struct Backward {
    /// The array that weighs the value's elements.
    pub cotangent: usize,
    /// For each of the plan's operands, the result that the gradient by it goes to.
    pub gradients: Vec<Option<usize>>,
    /// Set to make most intermediates a second time rather than hold them: the most elements that are made again at once.
    pub remade: Option<f64>,
}

/// A term in a builder.
pub(super) struct Forward {
    /// The number of its first label.
    pub start: usize,
    /// By the plan's numbers.
    pub tensors: Vec<Seen>,
}

fn shifted(labels: &[usize], start: usize) -> Vec<usize> {
    labels.iter().map(|label| label + start).collect()
}

impl Builder {
    pub(super) fn leaves(&mut self, terms: &[Vec<usize>], inputs: &[Input], start: usize) -> Vec<Seen> {
        terms
            .iter()
            .zip(inputs)
            .map(|(axes, input)| self.leaf(input.array, input.conjugate, shifted(axes, start)))
            .collect()
    }

    pub(super) fn forward(&mut self, plan: &Plan, inputs: &[Input]) -> Forward {
        let start = self.begin(plan.network());
        let mut tensors = self.leaves(plan.network().inputs(), inputs, start);
        for tensor in plan.operands()..=plan.root() {
            let inputs: Vec<&Seen> = plan.children(tensor).map(|child| &tensors[child]).collect();
            let made = self.step(&inputs, shifted(plan.labels_of(tensor), start), None);
            tensors.push(made);
        }
        Forward { start, tensors }
    }

    /// Cuts the tree into parts of about `most` elements. The tensors inside a part become new steps from the ends of the
    /// parts below, so that only those ends wait for the way back (Griewank's checkpointing, on one level).
    fn remake(&mut self, plan: &Plan, Forward { start, tensors }: &mut Forward, most: f64) {
        let mut held = vec![0.0; plan.operands()];
        for tensor in plan.operands()..plan.root() {
            let elements =
                plan.elements_of(tensor).to_f64() + plan.children(tensor).map(|child| held[child]).sum::<f64>();
            held.push(if elements > most { 0.0 } else { elements });
            if elements <= most {
                let inputs: Vec<&Seen> = plan.children(tensor).map(|child| &tensors[child]).collect();
                let labels = shifted(plan.labels_of(tensor), *start);
                tensors[tensor] = self.step(&inputs, labels, Some(&tensors[tensor]));
            }
        }
    }

    fn backward(&mut self, term: &PlannedTerm, backward: &Backward, mut forward: Forward) {
        let (plan, network) = (&term.plan, term.plan.network());
        backward.remade.into_iter().for_each(|most| self.remake(plan, &mut forward, most));
        let Forward { start, tensors } = &forward;
        let mut is_wanted: Vec<bool> = backward.gradients.iter().map(Option::is_some).collect();
        for tensor in plan.operands()..=plan.root() {
            is_wanted.push(plan.children(tensor).any(|child| is_wanted[child]));
        }
        let mut stack = vec![(plan.root(), self.leaf(backward.cotangent, false, shifted(network.output(), *start)))];
        while let Some((tensor, gradient)) = stack.pop() {
            let Some((left, right)) = plan.inputs_of(tensor) else {
                let (axes, conjugate) = (shifted(&network.inputs()[tensor], *start), term.inputs[tensor].conjugate);
                let result = backward.gradients[tensor].expect("only wanted operands are reached");
                self.write(gradient, Write { tensor, result, axes, term: term.number, conjugate });
                continue;
            };
            // A sum's gradient is the same along the summed labels, which a write fills in.
            let Some(right) = right else {
                stack.extend(is_wanted[left].then_some((left, gradient)));
                continue;
            };
            // The deeper input waits, so that a chain holds two gradients at a time.
            for [by, other] in [[left.max(right), left.min(right)], [left.min(right), left.max(right)]] {
                if is_wanted[by] {
                    let inputs = [&gradient, &tensors[other]];
                    let mut kept = shifted(plan.labels_of(by), *start);
                    kept.retain(|label| inputs.iter().any(|input| self.names(input).contains(label)));
                    stack.push((by, self.step(&inputs, kept, Some(&tensors[by]))));
                }
            }
        }
    }

    fn term(&mut self, term: &PlannedTerm) {
        let forward = self.forward(&term.plan, &term.inputs);
        if let Some(result) = term.value {
            let (tensor, axes) = (term.plan.root(), shifted(term.plan.network().output(), forward.start));
            let write = Write { tensor, result, axes, term: term.number, conjugate: false };
            self.write(forward.tensors[tensor].clone(), write);
        }
        if let Some(backward) = &term.backward {
            self.backward(term, backward, forward);
        }
    }
}

impl PlannedTerm {
    /// The plan's value, from its operands in their order.
    pub fn of(plan: &Plan) -> PlannedTerm {
        let inputs = (0..plan.operands()).map(|array| Input { array, conjugate: false }).collect();
        PlannedTerm { plan: plan.clone(), inputs, number: 0, value: Some(0), backward: None }
    }

    /// Its steps, in its plan's slices. `in_place` says whether steps may write the results themselves.
    pub fn graph(&self, in_place: bool) -> Graph {
        let mut builder = Builder::new(false);
        builder.term(self);
        builder.finish(in_place).sliced_like(&self.plan)
    }

    /// One graph for all terms without slices, and one for each other.
    pub fn graphs(terms: &[PlannedTerm], in_place: bool) -> Vec<Graph> {
        let (whole, sliced): (Vec<PlannedTerm>, Vec<PlannedTerm>) =
            terms.iter().cloned().partition(|term| term.plan.sliced().is_empty());
        let shared = (!whole.is_empty()).then(|| PlannedTerm::shared_graph(&whole, in_place));
        shared.into_iter().chain(sliced.iter().map(|term| term.graph(in_place))).collect()
    }

    /// The steps of all the terms, without slices. Those that they have in common are there once.
    pub fn shared_graph(terms: &[PlannedTerm], in_place: bool) -> Graph {
        let mut arrays: Vec<usize> = terms.iter().flat_map(|term| &term.inputs).map(|input| input.array).collect();
        arrays.sort_unstable();
        let mut builder = Builder::new(arrays.windows(2).any(|pair| pair[0] == pair[1]));
        terms.iter().for_each(|term| builder.term(term));
        builder.finish(in_place)
    }
}
