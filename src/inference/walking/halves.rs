//! A plan that is too wide to walk whole is cut along a label. Each half is contracted alone, each walker picks one by
//! those results, and the walkers in one half go on as a group. So a half that no walker enters is never cut further.

use std::collections::BTreeMap;

use super::forward::{Input, Values, check_total, number, values};
use super::whole::{Group, Tour, keeping, kept_bytes};
use crate::array::{Array, Layout};
use crate::exec::{Engine, Monitoring};
use crate::route::walk::Walkers;
use crate::search::slicing::{Fineness, cut_finer};
use crate::{Error, Network, Plan, Result, Semiring};

/// A plan, its inputs, and the walkers' number for each of its labels.
struct Whole<'a> {
    plan: &'a Plan,
    inputs: &'a [Input<'a>],
    labels: &'a [usize],
    room: u64,
}

impl<'a> Whole<'a> {
    /// The same order on a block with these sizes.
    fn plan_for(&self, sizes: Vec<usize>) -> Result<Plan> {
        let network = self.plan.network();
        Plan::from_pairs(&network.with(network.output().to_vec(), sizes), &self.plan.pairs())
    }

    /// The inputs in a group's block, where they have these shapes.
    fn blocks(&self, group: &Group, shapes: &'a [Vec<usize>]) -> Vec<Input<'a>> {
        let block = |((input, axes), shape): ((&Input<'a>, &Vec<usize>), &'a Vec<usize>)| {
            let first: Vec<usize> = axes.iter().map(|&label| group.start(label)).collect();
            Input { view: input.view.block(&first, shape), ..*input }
        };
        self.inputs.iter().zip(self.plan.network().inputs()).zip(shapes).map(block).collect()
    }

    /// Where a walker's element is in a row-major result of a network, for a group's block or for the whole.
    fn position(&self, network: &Network, group: Option<&Group>, walkers: &Walkers, walker: usize) -> usize {
        let index = |label| walkers.column(self.labels[label])[walker] - group.map_or(0, |group| group.start(label));
        network.output().iter().fold(0, |position, &label| position * network.sizes()[label] + index(label))
    }

    /// For each member of a group, how good its element is in the result of a block.
    fn scores(&self, tour: &Tour, network: &Network, group: &Group, found: &Values) -> Vec<f64> {
        let position = |&walker: &usize| self.position(network, Some(group), tour.walkers, walker);
        group.members.iter().map(|walker| found.score(tour.walk.semiring, position(walker))).collect()
    }

    /// For each member of each group, whether it goes to the second half of a summed label. The halves have these plans.
    fn pick(
        &self,
        tour: &mut Tour,
        groups: &[Group],
        label: usize,
        halves: &[Plan; 2],
        mut monitor: Option<&mut Monitoring>,
    ) -> Result<Vec<Vec<bool>>> {
        let (mut scores, middle) = ([Vec::new(), Vec::new()], halves[0].sizes()[label]);
        for (half, (plan, scores)) in halves.iter().zip(&mut scores).enumerate() {
            let (mut engine, shapes) = (Engine::new(tour.job_for_values(plan, self.room)), plan.network().shapes());
            for group in groups {
                let moved = group.moved(label, half * middle);
                let found = values(&mut engine, &self.blocks(&moved, &shapes), monitor.as_deref_mut())?;
                scores.push(self.scores(tour, plan.network(), group, &found));
            }
        }
        let (walk, [firsts, seconds]) = (tour.next_walk(), scores);
        let takes_second = |(&walker, (first, second)): (&usize, (f64, f64))| match walk.draws() {
            true => {
                let total = Semiring::LogSumExp.add(first, second);
                check_total(total).map(|()| walk.dice.uniform(walker) < (second - total).exp())
            }
            false => Ok(second > first),
        };
        let pairs = firsts.into_iter().zip(seconds).map(|(first, second)| first.into_iter().zip(second));
        groups
            .iter()
            .zip(pairs)
            .map(|(group, pairs)| group.members.iter().zip(pairs).map(takes_second).collect())
            .collect()
    }
}

/// The label that best lowers the peak, or where no intermediate has one left, the longest.
fn label_to_halve(plan: &Plan) -> Option<usize> {
    let longest =
        || (0..plan.sizes().len()).filter(|&label| plan.sizes()[label] > 1).max_by_key(|&label| plan.sizes()[label]);
    cut_finer(plan, Fineness::Halves, false).map(|cut| cut.sliced()[0]).or_else(longest)
}

/// Walks a plan that does not fit so many bytes whole. Returns its result if that `is_wanted`.
pub(super) fn walk(
    tour: &mut Tour,
    plan: &Plan,
    inputs: &[Input],
    labels: &[usize],
    room: u64,
    is_wanted: bool,
    mut monitor: Option<&mut Monitoring>,
) -> Result<Option<Array>> {
    let (whole, kernels) = (Whole { plan, inputs, labels, room }, tour.context.kernels);
    let layout = Layout::row_major(plan.network().output_shape());
    let mut result = is_wanted.then(|| Array::zeros(kernels.element, kernels.semiring, &layout)).transpose()?;
    let all = Group { members: (0..tour.walkers.count()).collect(), starts: Default::default() };
    // The groups by the sizes of their blocks. Those of one size share their programs, and the largest go first.
    let mut waiting = BTreeMap::from([(plan.sizes().to_vec(), vec![all])]);
    while let Some((sizes, mut groups)) = waiting.pop_last() {
        let part = whole.plan_for(sizes.clone())?;
        let (shapes, least) = (part.network().shapes(), kept_bytes(&part, kernels.size));
        let mut refusal = (least > room as f64).then_some(Error::MemoryLimit { limit: room, smallest: least as u64 });
        let mut engine = Engine::new(keeping(&part, tour.context, Some(room)));
        while let Some(group) = groups.pop_if(|_| refusal.is_none()) {
            match (tour.whole(&mut engine, &whole.blocks(&group, &shapes), labels, Some(&group))?, &mut result) {
                (Ok(found), Some(result)) => {
                    let mut numbers = result.elements_mut().reals().expect("a semiring has only floats");
                    for &walker in &group.members {
                        let own = number(&found, whole.position(part.network(), Some(&group), tour.walkers, walker));
                        numbers.set(whole.position(plan.network(), None, tour.walkers, walker), own);
                    }
                }
                (Ok(_), None) => {}
                (Err(error), _) => {
                    refusal = Some(error);
                    groups.push(group);
                }
            }
        }
        drop(engine);
        let Some(refusal) = refusal else { continue };

        let label = label_to_halve(&part).ok_or(refusal)?;
        let middle = sizes[label].div_ceil(2);
        let with_size = |size: usize| whole.plan_for([&sizes[..label], &[size], &sizes[label + 1..]].concat());
        let halves = [with_size(middle)?, with_size(sizes[label] - middle)?];
        let picks = if plan.is_summed(label) {
            whole.pick(tour, &groups, label, &halves, monitor.as_deref_mut())?
        } else {
            let indices = tour.walkers.column(labels[label]);
            let picks =
                |group: &Group| group.members.iter().map(|&at| indices[at] >= group.start(label) + middle).collect();
            groups.iter().map(picks).collect()
        };
        for (group, picks) in groups.into_iter().zip(picks) {
            for (half, plan) in halves.iter().enumerate() {
                let members =
                    group.members.iter().zip(&picks).filter(|&(_, &is_second)| usize::from(is_second) == half);
                let members: Vec<usize> = members.map(|(&walker, _)| walker).collect();
                if !members.is_empty() {
                    waiting
                        .entry(plan.sizes().to_vec())
                        .or_default()
                        .push(Group { members, ..group.moved(label, half * middle) });
                }
            }
        }
    }
    Ok(result)
}
