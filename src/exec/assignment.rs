//! The best value of every label, by dynamic programming: the steps run once, and the way back reads what they made.

use ndarray::{ArrayD, ArrayViewD, Axis, IxDyn};

use super::admission::admit;
use super::limit::{machine, working_bytes};
use super::lower::{Draft, can_lower};
use super::settings::Settings;
use super::target::Target;
use crate::cancel::unless_interrupted;
use crate::error::require;
use crate::graph::Term;
use crate::kernel::RealFloat;
use crate::platform::{Checks, memory};
use crate::route::Context;
use crate::route::program::{Layout, Place};
use crate::search::slicing::{Fineness, cut_finer};
use crate::{ArrayLike, Error, Network, Plan, Result, Semiring};

/// Under a limit, each thread's packing buffer takes at most this part of it.
const PANEL_PART: u64 = 16;

/// The optimum of a network, and a value for each label that attains it, from [`best_assignment`](crate::best_assignment).
#[derive(Clone, Debug, PartialEq)]
pub struct Assignment<T> {
    value: T,
    indices: Vec<usize>,
    network: Network,
}

impl<T: Copy> Assignment<T> {
    /// The contraction's result.
    pub fn value(&self) -> T {
        self.value
    }

    /// Each label's index, by its number in the [`Network`].
    pub fn indices(&self) -> &[usize] {
        &self.indices
    }

    /// Each label's name with its index.
    pub fn labels(&self) -> impl Iterator<Item = (&str, usize)> {
        self.network.names().iter().map(String::as_str).zip(self.indices.iter().copied())
    }
}

/// The first of the best.
fn best<T: RealFloat, I>(semiring: Semiring, candidates: impl Iterator<Item = (T, I)>) -> Result<Option<I>> {
    let mut checks = Checks::default();
    let better = |best: (T, I), next: (T, I)| if semiring.add(best.0, next.0) == best.0 { best } else { next };
    let found = candidates.take_while(|_| checks.go_on()).reduce(better);
    unless_interrupted().map(|()| found.map(|(_, choice)| choice))
}

/// Runs the plan, which has no slices, and then finds the summed labels of each step from the last to the first. The
/// error holds the bytes that it would take, if those are more than the limit.
fn trace_back<T: RealFloat>(
    plan: &Plan,
    operands: &[ArrayViewD<T>],
    context: Context,
    limit: u64,
    indices: &mut [usize],
) -> Result<std::result::Result<T, u64>> {
    let (graph, semiring) = (Term::of(plan, &vec![false; operands.len()]).graph(true), context.kernels.semiring);
    let summed = |tensor: usize| {
        graph
            .loops(tensor)
            .filter(|&label| !graph.has_label(tensor, label) && graph.sizes()[label] > 1)
            .collect::<Vec<_>>()
    };
    let inputs = graph.steps().filter(|&tensor| !summed(tensor).is_empty()).flat_map(|tensor| graph.children(tensor));
    let mut lasting: Vec<usize> = inputs.filter(|&tensor| graph.is_intermediate(tensor)).collect();
    lasting.sort_unstable();
    let mut target = Target::new(
        graph.clone(),
        context,
        operands.iter().map(Layout::of).collect(),
        vec![Layout::row_major(Vec::new())],
    );
    let least = lasting.iter().map(|&tensor| target.bytes(tensor, None)).sum::<f64>().max(target.peak_bytes());
    (target.lasting, target.one_shot) = (lasting, true);
    if least > limit as f64 || !can_lower(&target) {
        return Ok(Err(least as u64));
    }
    let draft = Draft::new(&target);
    let (places, program) =
        ((0..graph.tensors()).map(|tensor| draft.place_of(tensor)).collect::<Vec<_>>(), draft.build(&target));
    if working_bytes(&program) > limit {
        return Ok(Err(working_bytes(&program)));
    }
    let mut machine = machine::<T>(program, &target)?;
    let value = machine.fill(operands).map_err(|_| Error::Interrupted)?[IxDyn(&[])];

    let element = |tensor: usize, indices: &[usize]| match &places[tensor] {
        (Place::Arena(start), strides) => {
            let offsets =
                graph.labels_of(tensor).iter().zip(strides).map(|(&label, &stride)| indices[label] * stride as usize);
            machine.kept_element(start + offsets.sum::<usize>())
        }
        _ => {
            operands[tensor][&plan.network().inputs()[tensor].iter().map(|&label| indices[label]).collect::<Vec<_>>()[..]]
        }
    };
    for (tensor, labels) in
        graph.steps().rev().map(|tensor| (tensor, summed(tensor))).filter(|(_, labels)| !labels.is_empty())
    {
        let choose = |indices: &mut [usize], choice: &IxDyn| {
            labels.iter().enumerate().for_each(|(at, &label)| indices[label] = choice[at])
        };
        let term = |choice: IxDyn| {
            choose(indices, &choice);
            let factors = graph.children(tensor).map(|child| element(child, indices));
            (factors.reduce(|a, b| semiring.multiply(a, b)).unwrap_or(value), choice)
        };
        let choice = best(semiring, ndarray::indices(plan.network().shape(&labels)).into_iter().map(term))?;
        choice.into_iter().for_each(|choice| choose(indices, &choice));
    }
    Ok(Ok(value))
}

impl Plan {
    /// [`best_assignment`](crate::best_assignment) along this plan's order. The settings' semiring may be min-plus or
    /// max-product too.
    ///
    /// It keeps the inputs of every step that sums. Where those pass the memory limit, or half of the machine's memory,
    /// labels are first settled one by one, each by a contraction of its own.
    pub fn best_assignment<T: RealFloat>(
        &self,
        operands: &[impl ArrayLike<T>],
        settings: &Settings,
    ) -> Result<Assignment<T>> {
        let semiring = if settings.semiring == Semiring::SumProduct { Semiring::MaxPlus } else { settings.semiring };
        require(semiring != Semiring::LogSumExp, "semiring", "log-sum-exp has no best assignment")?;
        require(self.network().output().is_empty(), "equation", "a best assignment needs an output without labels")?;
        require(!self.network().sizes().contains(&0), "network", "a label has size 0, so there is no assignment")?;
        self.network().check_operands(operands)?;
        let settings = settings.clone().semiring(semiring);
        let limit =
            settings.memory_limit.or(memory::usable_memory().map(|usable| usable / 2)).unwrap_or(memory::LARGEST);
        let context = settings.context::<T>()?;
        let panel_bytes = usize::try_from(limit / PANEL_PART / context.threads.count() as u64).unwrap_or(usize::MAX);
        let context = Context { is_hasty: true, panel_bytes, ..context };
        admit(semiring, operands)?;

        let (mut plan, mut views) =
            (self.with_sliced(&[])?, operands.iter().map(|operand| operand.dynamic_view()).collect::<Vec<_>>());
        let (mut settled, mut indices) = (Vec::new(), vec![0; self.network().sizes().len()]);
        loop {
            let smallest = match trace_back(&plan, &views, context, limit, &mut indices)? {
                Ok(value) => {
                    settled.into_iter().for_each(|(label, index)| indices[label] = index);
                    return Ok(Assignment { value, indices, network: self.network().clone() });
                }
                Err(bytes) => bytes,
            };
            let (network, finer) = (plan.network(), cut_finer(&plan, Fineness::SingleValues, false));
            let label = finer.ok_or(Error::MemoryLimit { limit, smallest })?.sliced()[0];
            let open = Plan::from_pairs(&network.with(vec![label], network.sizes().to_vec()), &plan.pairs())?
                .with_sliced(&[label])?;
            let optima: ArrayD<T> = open.compile_with(&settings.clone().memory_limit(limit))?.run(&views)?;
            let index = best(semiring, optima.into_iter().zip(0..))?.unwrap_or(0);
            for (view, labels) in views.iter_mut().zip(network.inputs()) {
                (0..labels.len())
                    .filter(|&axis| labels[axis] == label)
                    .for_each(|axis| view.collapse_axis(Axis(axis), index));
            }
            let mut sizes = network.sizes().to_vec();
            sizes[label] = 1;
            plan = Plan::from_pairs(&network.with(Vec::new(), sizes), &plan.pairs())?;
            settled.push((label, index));
        }
    }
}

#[test]
fn the_trace_can_be_interrupted() {
    let endless = (0u64..).map(|choice| (choice as f64, choice));
    assert_eq!(crate::platform::interrupt::interrupted(|| best(Semiring::MaxPlus, endless)), Err(Error::Interrupted));
}
