//! Picks which tensor of each step has the rows, and the order of the axes in each intermediate.
//!
//! All blocks of a tensor have their axes in one order, so this goes by the typical length of each label. It works from
//! the result backwards: a step tells its inputs how it would like them to lie.

use super::network::BlockNetwork;
use super::tree::TreeStep;
use crate::platform::Arrange;

/// A step with fewer columns than this is *thin*: packing its rows would take as long as the step does.
const THIN_COLUMNS: f64 = 8.0;
/// The nanoseconds for a multiply-add on a register, for packing an element, and for writing one through the buffer in
/// long runs or alone. Only their ratios matter.
const MULTIPLY: f64 = 0.17;
const PACK: f64 = 0.2;
const WRITE_IN_RUNS: f64 = 0.3;
const WRITE_ALONE: f64 = 1.0;
/// A tile needs so many sums to hide the latency of a multiply-add, and has about so many columns and vectors at most.
const SUMS_IN_FLIGHT: f64 = 8.0;
const TILE_SIDE: f64 = 4.0;

/// The labels of a step in each role, the outermost first. Those that are never longer than 1 are left out.
#[derive(Default)]
pub(super) struct Roles {
    pub batch: Vec<usize>,
    pub rows: Vec<usize>,
    pub columns: Vec<usize>,
    pub depth: Vec<usize>,
}

pub(super) struct Layouts {
    /// For each tensor, its long labels as they lie, the outermost first.
    pub orders: Vec<Vec<usize>>,
    pub roles: Vec<Roles>,
}

struct Chooser<'a> {
    blocks: &'a BlockNetwork,
    lanes: f64,
    /// For an intermediate that is not firm, this is only what its reader would like.
    orders: Vec<Vec<usize>>,
    is_firm: Vec<bool>,
}

/// Swaps the tensors of the steps whose second one should have the rows.
pub(super) fn choose(blocks: &BlockNetwork, steps: &mut [TreeStep], lanes: usize) -> Layouts {
    let long = |labels: &mut dyn Iterator<Item = usize>| {
        let mut order = Vec::new();
        labels
            .filter(|&label| blocks.is_long(label))
            .for_each(|label| order.extend((!order.contains(&label)).then_some(label)));
        order
    };
    let operands = blocks.operands.iter().zip(blocks.network.inputs());
    let mut orders: Vec<Vec<usize>> =
        operands.map(|(own, labels)| long(&mut own.structure.axis_order().iter().map(|&axis| labels[axis]))).collect();
    let first = orders.len();
    orders.extend(steps.iter().map(|step| long(&mut step.labels.iter().copied())));
    let is_firm = (0..orders.len()).map(|tensor| tensor < first || tensor + 1 == orders.len()).collect();
    let mut chooser = Chooser { blocks, lanes: lanes as f64, orders, is_firm };
    let mut roles: Vec<Roles> =
        steps.iter_mut().enumerate().rev().map(|(at, step)| chooser.choose(step, first + at)).collect();
    roles.reverse();
    steps.iter().zip(&mut roles).for_each(|(step, roles)| chooser.order_depth(step, roles));
    Layouts { orders: chooser.orders, roles }
}

impl Chooser<'_> {
    fn size(&self, labels: &[usize]) -> f64 {
        labels.iter().map(|&label| self.blocks.typical[label]).product()
    }

    fn longest_last(&self, labels: &mut [usize]) {
        labels.arrange_by(|&a, &b| self.blocks.typical[a].total_cmp(&self.blocks.typical[b]));
    }

    fn roles(&self, a: usize, b: Option<usize>, c: usize) -> Roles {
        let in_b = |label: &usize| b.is_some_and(|b| self.orders[b].contains(label));
        let mut roles = Roles::default();
        for label in &self.orders[c] {
            match (self.orders[a].contains(label), in_b(label)) {
                (true, true) => roles.batch.push(*label),
                (true, false) => roles.rows.push(*label),
                (false, _) => roles.columns.push(*label),
            }
        }
        // A tensor that is firm sets the order of what the other can still follow.
        let of = |tensor: usize, is_kept: &dyn Fn(&usize) -> bool| {
            self.orders[tensor].iter().copied().filter(is_kept).collect()
        };
        let firm_b = b.filter(|&b| self.is_firm[b]);
        roles.depth = of(firm_b.unwrap_or(a), &|label| !self.orders[c].contains(label));
        if firm_b.is_none() && !self.is_firm[a] {
            self.longest_last(&mut roles.depth);
        }
        if !self.is_firm[c] && self.is_firm[a] {
            roles.rows = of(a, &|label| roles.rows.contains(label));
        }
        if let Some(b) = firm_b {
            roles.columns = of(b, &|label| roles.columns.contains(label));
        }
        roles
    }

    /// How likely the rows are to be apart in a block of a tensor, from 0 to 1.
    fn apart(&self, rows: &[usize], tensor: usize) -> f64 {
        let (mut rows, mut between) = (rows.iter().rev().peekable(), 1.0);
        for label in self.orders[tensor].iter().rev() {
            if rows.peek().is_some() && rows.next_if_eq(&label).is_none() {
                between *= self.blocks.typical[*label];
            }
        }
        (between - 1.0).min(1.0)
    }

    /// The nanoseconds for a typical product.
    fn cost(&self, roles: &Roles, a: usize, c: usize) -> f64 {
        let [rows, columns, depth] = [&roles.rows, &roles.columns, &roles.depth].map(|labels| self.size(labels));
        let vectors = ((rows + (self.lanes - 1.0) / 2.0) / self.lanes).max(1.0);
        let waiting = (SUMS_IN_FLIGHT / (vectors.min(TILE_SIDE) * columns.min(TILE_SIDE))).max(1.0);
        let mut cost = MULTIPLY * vectors * columns * depth * waiting;
        if self.is_firm[a] {
            cost += PACK * rows * depth * self.apart(&roles.rows, a);
        }
        let has_runs = self.orders[c].last() == roles.rows.last();
        if self.is_firm[c] {
            cost += if has_runs { WRITE_IN_RUNS } else { WRITE_ALONE } * rows * columns * self.apart(&roles.rows, c);
        } else if !has_runs {
            cost += PACK * rows * columns;
        }
        cost
    }

    fn choose(&mut self, step: &mut TreeStep, c: usize) -> Roles {
        let mut roles = self.roles(step.a, step.b, c);
        if let Some(b) = step.b {
            let swapped = self.roles(b, Some(step.a), c);
            if self.cost(&swapped, b, c) < self.cost(&roles, step.a, c) {
                (step.a, step.b, roles) = (b, Some(step.a), swapped);
            }
        }
        let Roles { batch, rows, columns, depth } = &roles;
        if !self.is_firm[c] {
            self.orders[c] = [&batch[..], columns, rows].concat();
        }
        if !self.is_firm[step.a] {
            self.orders[step.a] = [&batch[..], depth, rows].concat();
            self.is_firm[step.a] = self.size(columns) < THIN_COLUMNS;
        }
        if let Some(b) = step.b.filter(|&b| !self.is_firm[b]) {
            self.orders[b] = [&batch[..], columns, depth].concat();
        }
        roles
    }

    /// Once all tensors are laid out, orders a step's depth for long runs in `b`. A thin step follows `a`, which it would
    /// otherwise have to pack.
    fn order_depth(&self, step: &TreeStep, roles: &mut Roles) {
        if roles.depth.len() < 2 {
            return;
        }
        let is_thin = self.size(&roles.columns) < THIN_COLUMNS && self.size(&roles.rows) > self.size(&roles.columns);
        let order = &self.orders[step.b.filter(|_| !is_thin).unwrap_or(step.a)];
        let is_summed = |label: &usize| roles.depth.contains(label);
        let run: Vec<usize> =
            order.iter().rev().copied().skip_while(|label| !is_summed(label)).take_while(is_summed).collect();
        roles.depth = order.iter().copied().filter(is_summed).collect();
        if roles.depth.iter().any(|&label| self.blocks.typical[label] > self.size(&run)) {
            self.longest_last(&mut roles.depth);
        }
    }
}
