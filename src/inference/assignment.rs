//! The best value of every label, by dynamic programming: the steps run once, and the way back reads what they made.

use ndarray::IxDyn;

use crate::array::{Elements, Layout, Operands, Typed, View, views};
use crate::cancel::unless_interrupted;
use crate::compile::{Draft, Target, can_lower, check_memory, working_bytes};
use crate::error::require;
use crate::exec::{Engine, Job, Monitoring, admit};
use crate::graph::PlannedTerm;
use crate::kernel::RealFloat;
use crate::platform::memory::Workspace;
use crate::platform::{Checks, memory};
use crate::route::Context;
use crate::runtime::{Coefficient, Place, Run, Running, Series, Signature};
use crate::search::slicing::{Fineness, cut_finer};
use crate::{ArrayLike, Error, Network, Plan, Result, Semiring, Settings};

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

impl Assignment<f64> {
    /// The assignment with its value in the type that it was computed in.
    pub(crate) fn typed<T: RealFloat>(self) -> Assignment<T> {
        Assignment { value: T::from(self.value).unwrap_or_else(T::nan), indices: self.indices, network: self.network }
    }
}

/// The only number of some floats.
fn number(elements: Elements) -> f64 {
    elements.reals().map_or(f64::NAN, |numbers| numbers.get(0))
}

/// The first of the best.
fn best<I>(semiring: Semiring, candidates: impl Iterator<Item = (f64, I)>) -> Result<Option<I>> {
    let mut checks = Checks::default();
    let better = |best: (f64, I), next: (f64, I)| if semiring.add(best.0, next.0) == best.0 { best } else { next };
    let found = candidates.take_while(|_| checks.go_on()).reduce(better);
    unless_interrupted().map(|()| found.map(|(_, choice)| choice))
}

/// Runs the plan, which has no slices, and then finds the summed labels of each step from the last to the first. The
/// error holds the bytes that it would take, if those are more than the limit.
fn trace_back(
    plan: &Plan,
    operands: &dyn Operands,
    context: Context,
    limit: u64,
    indices: &mut [usize],
) -> Result<std::result::Result<f64, u64>> {
    let (graph, semiring) = (PlannedTerm::of(plan).graph(true), context.kernels.semiring);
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
        views(operands).map(|view| view.layout()).collect(),
        [Layout::row_major(Vec::new())].into(),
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
    check_memory(&program, &target)?;
    let (arrays, given, results) = (target.operands.clone(), (0..operands.count()).collect(), target.results.clone());
    let signature =
        Signature { arrays, given, results, makes_results: true, takes_factors: true, has_rescaling: false };
    let mut series = Series::new(&context.kernels, signature, vec![None; operands.count()]);
    series.push(program, vec![Coefficient { term: 0, is_conjugated: false }], &mut 0)?;
    let (mut run, mut memory, mut made) = (Run::new(operands), Workspace::default(), Vec::new());
    let mut running =
        Running::new(&mut series, &mut run, &[None], &mut memory).expect("it is compiled for the operands");
    running.whole(&mut made)?;
    let value = number(made[0].elements());

    let mut element = |tensor: usize, indices: &[usize]| match &places[tensor] {
        (Place::Arena(start), strides) => {
            let offsets =
                graph.labels_of(tensor).iter().zip(strides).map(|(&label, &stride)| indices[label] * stride as usize);
            running.kept_number((start + offsets.sum::<usize>()) / context.kernels.size)
        }
        _ => operands.view(tensor).number_at(&mut plan.network().inputs()[tensor].iter().map(|&label| indices[label])),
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
        Monitoring::with_current(|monitor| best_assignment(self, &Typed::new(operands), settings, monitor))
            .map(Assignment::typed)
    }
}

/// [`Plan::best_assignment`] on operands of `f32` or `f64`.
pub(crate) fn best_assignment(
    given: &Plan,
    operands: &dyn Operands,
    settings: &Settings,
    mut monitor: Option<&mut Monitoring>,
) -> Result<Assignment<f64>> {
    let semiring = if settings.semiring == Semiring::SumProduct { Semiring::MaxPlus } else { settings.semiring };
    require(semiring != Semiring::LogSumExp, "semiring", "log-sum-exp has no best assignment")?;
    require(given.network().output().is_empty(), "equation", "a best assignment needs an output without labels")?;
    require(!given.network().sizes().contains(&0), "network", "a label has size 0, so there is no assignment")?;
    monitor.iter().try_for_each(|monitor| monitor.refuse_long("a best assignment"))?;
    given.network().check_operands(operands)?;
    let are_in_memory = views(operands).all(|view| !view.reading().is_streamed);
    require(are_in_memory, "operand", "a best assignment reads single elements, so it takes no streamed operand")?;
    let limit = settings.memory_limit.or(memory::usable_memory().map(|usable| usable / 2)).unwrap_or(memory::LARGEST);
    let context = settings.clone().semiring(semiring).context(operands.view(0).element())?;
    let panel_bytes = usize::try_from(limit / PANEL_PART / context.threads.count() as u64).unwrap_or(usize::MAX);
    admit(semiring, operands)?;

    // A label that is settled has size 1 in the plan, and its index here.
    let (mut plan, mut settled) = (given.with_sliced(&[])?, vec![0; given.network().sizes().len()]);
    loop {
        let (network, shapes, mut indices) = (plan.network(), plan.network().shapes(), vec![0; settled.len()]);
        let first = |labels: &[usize]| labels.iter().map(|&label| settled[label]).collect::<Vec<_>>();
        let blocks = views(operands).zip(network.inputs()).zip(&shapes);
        let blocks: Vec<View> = blocks.map(|((view, labels), shape)| view.block(&first(labels), shape)).collect();
        let smallest = match trace_back(
            &plan,
            &blocks,
            Context { is_quick: true, panel_bytes, ..context },
            limit,
            &mut indices,
        )? {
            Ok(value) => {
                indices.iter_mut().zip(settled).for_each(|(index, settled)| *index += settled);
                return Ok(Assignment { value, indices, network: given.network().clone() });
            }
            Err(bytes) => bytes,
        };
        let label =
            cut_finer(&plan, Fineness::SingleValues, false).ok_or(Error::MemoryLimit { limit, smallest })?.sliced()[0];
        let mut sizes = network.sizes().to_vec();
        let open = Plan::from_pairs(&network.with(vec![label], sizes.clone()), &plan.pairs())?.with_sliced(&[label])?;
        let mut engine = Engine::new(Job::of_plan(&open, context, Some(limit)));
        engine.run(Run::new(&blocks), monitor.as_deref_mut())?;
        let optima = engine.take_results().remove(0);
        settled[label] =
            best(semiring, (0..sizes[label]).map(|at| (number(optima.elements().part(at, 1)), at)))?.unwrap_or(0);
        sizes[label] = 1;
        plan = Plan::from_pairs(&network.with(Vec::new(), sizes), &plan.pairs())?;
    }
}

#[test]
fn the_trace_can_be_interrupted() {
    let endless = (0u64..).map(|choice| (choice as f64, choice));
    assert_eq!(crate::platform::interrupt::interrupted(|| best(Semiring::MaxPlus, endless)), Err(Error::Interrupted));
}
