//! The order for a network of which some operands stay the same from call to call.
//!
//! Steps on constants alone run once, so they count for almost nothing if their result can be kept. A small network is
//! solved exactly. In a larger one constants are first joined greedily, and a few stages of that are searched on from.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::forest::{Hypergraph, ordered};
use super::objective::{Constants, ONCE, Objective};
use super::partial::PartialPlan;
use super::{Optimizer, subset};
use crate::error::marked;
use crate::{Network, Plan, Result};

/// Up to this many operands the optimum is always worth its time, since the plan will run many times.
const MOST_EXACT: usize = 12;
/// The stages of joining: the logarithm of how much larger than the larger of its inputs a result may be.
const GROWTHS: [f64; 4] = [0.0, 2.0, 5.0, f64::INFINITY];
/// The most partners that a constant is offered through one label.
const PER_LABEL: usize = 8;

/// The multiplications of a call, with a little for those that run once. The last constant tensors are kept as far as
/// `room` elements hold them.
fn cost_per_call(plan: &Plan, is_constant: &[bool], mut room: f64) -> f64 {
    let mut is_fixed = is_constant.to_vec();
    plan.all_steps().for_each(|step| is_fixed.push(plan.children(step.tensor()).all(|child| is_fixed[child])));
    let (mut runs_once, mut cost) = (vec![false; is_fixed.len()], 0.0);
    for step in plan.all_steps().rev() {
        let (tensor, elements) = (step.tensor(), step.elements().to_f64());
        if is_fixed[tensor] && !runs_once[tensor] && elements <= room {
            (runs_once[tensor], room) = (true, room - elements);
        }
        plan.children(tensor).for_each(|child| runs_once[child] = runs_once[tensor]);
        cost += step.total_multiplications().to_f64() * if runs_once[tensor] { ONCE } else { 1.0 };
    }
    cost
}

/// The optimum if no tensor that is kept has more than `largest` elements.
fn exact(network: &Network, is_constant: &[bool], largest: f64) -> Option<Plan> {
    let set = is_constant.iter().rev().fold(0, |set, &is_constant| set << 1 | usize::from(is_constant));
    let objective = Objective { constants: Constants { set, largest }, ..Objective::default() };
    Plan::from_pairs(network, &subset::solve(&Hypergraph::new(network), &objective)?).ok()
}

/// Joins neighbouring constants, those first that grow least.
struct Joining<'a> {
    partial: PartialPlan<'a>,
    weights: Vec<f64>,
    holders: Vec<Vec<usize>>,
    heap: BinaryHeap<Reverse<(i64, usize, usize)>>,
    /// The elements that may still be kept.
    room: f64,
    operands: usize,
}

impl Joining<'_> {
    fn weigh(&self, labels: &[usize]) -> f64 {
        labels.iter().map(|&label| self.weights[label]).sum()
    }

    fn offer(&mut self, tensor: usize) {
        for label in self.partial.labels_of(tensor).to_vec() {
            self.holders[label].retain(|&other| self.partial.is_living(other));
            for &other in self.holders[label].iter().rev().take(PER_LABEL) {
                let larger = self.weigh(self.partial.labels_of(other)).max(self.weigh(self.partial.labels_of(tensor)));
                self.heap.push(Reverse((
                    ordered(self.weigh(&self.partial.kept(other, tensor)) - larger),
                    other,
                    tensor,
                )));
            }
            self.holders[label].push(tensor);
        }
    }

    /// Returns whether it joined any.
    fn join_up_to(&mut self, growth: f64) -> bool {
        let mut has_joined = false;
        while let Some(&Reverse((_, a, b))) = self.heap.peek().filter(|next| next.0.0 <= ordered(growth + 1e-9)) {
            self.heap.pop();
            let kept = |tensor: usize| {
                if tensor < self.operands { 0.0 } else { self.weigh(self.partial.labels_of(tensor)).exp2() }
            };
            let more = self.weigh(&self.partial.kept(a, b)).exp2() - kept(a) - kept(b);
            if self.partial.is_living(a) && self.partial.is_living(b) && more.round() <= self.room.round() {
                let made = self.partial.contract(a, b);
                (self.room, has_joined) = (self.room - more, true);
                self.offer(made);
            }
        }
        has_joined
    }
}

impl Network {
    /// The plan with the fewest multiplications in each call, where the operands at the positions `constants` stay the
    /// same, and tensors that depend only on them can be kept in `kept_elements` elements.
    ///
    /// It is the optimum for up to 12 operands. Beyond that, constants are joined greedily and `optimizer` orders the
    /// rest. An [`ExpressionBuilder`](crate::ExpressionBuilder) does this itself.
    ///
    /// ```
    /// let network = einloom::Network::parse("ab,bc,c->a", &[&[50, 50][..], &[50, 50], &[50]])?;
    /// let plan = network.optimize_with_constants(&einloom::search::Auto::default(), &[0, 1], 2500)?;
    /// assert_eq!(plan.steps().next().map(|step| step.multiplications()), Some((50 * 50 * 50).into()));
    /// # Ok::<(), einloom::Error>(())
    /// ```
    pub fn optimize_with_constants(
        &self,
        optimizer: &(impl Optimizer + ?Sized),
        constants: &[usize],
        kept_elements: u64,
    ) -> Result<Plan> {
        let is_constant = marked(constants, self.inputs().len(), "constant")?;
        plan_with_constants(self, &is_constant, kept_elements as f64, &|network| optimizer.optimize(network))
    }
}

/// The plan with the fewest multiplications in each later call, where `room` elements can be kept. `search` finds an
/// order where nothing is constant.
pub(crate) fn plan_with_constants(
    network: &Network,
    is_constant: &[bool],
    room: f64,
    search: &dyn Fn(&Network) -> Result<Plan>,
) -> Result<Plan> {
    let (mut plans, constants) = (vec![search(network)?], is_constant.iter().filter(|&&yes| yes).count());
    if constants > 1 && is_constant.len() <= MOST_EXACT {
        // The bound is on all kept tensors together, which may be as many as there are pairs of constants.
        plans.extend([1, constants / 2].into_iter().filter_map(|kept| exact(network, is_constant, room / kept as f64)));
    } else if constants > 1 {
        let weights: Vec<f64> = network.sizes().iter().map(|&size| (size.max(1) as f64).log2()).collect();
        let (partial, holders) = (PartialPlan::new(network, is_constant.to_vec()), vec![Vec::new(); weights.len()]);
        let mut joining =
            Joining { partial, weights, holders, heap: BinaryHeap::new(), room, operands: is_constant.len() };
        (0..is_constant.len()).filter(|&operand| is_constant[operand]).for_each(|operand| joining.offer(operand));
        for growth in GROWTHS {
            if joining.join_up_to(growth) {
                let rest = |rest: &Network, is_constant: &[bool]| {
                    let found = (is_constant.len() <= MOST_EXACT).then(|| exact(rest, is_constant, joining.room));
                    found.flatten().map_or_else(|| search(rest), Ok)
                };
                plans.push(joining.partial.clone().finish(&rest)?);
            }
        }
    }
    let cost = |plan: &Plan| cost_per_call(plan, is_constant, room);
    Ok(plans.into_iter().min_by(|a, b| cost(a).total_cmp(&cost(b))).expect("the plain plan is among them"))
}
