//! A job with its programs for the arrays that it last met.

use std::sync::Arc;

use super::job::Job;
use super::unasked::slice_unasked;
use crate::array::{Array, Constant, Halt, Layout, View};
use crate::compile::{Draft, Group, Grouping, Slices, StepWork, Target, bytes_together, check_memory};
use crate::graph::{Graph, PlannedTerm, Write};
use crate::platform::memory::Workspace;
use crate::runtime::{Coefficient, Program, Run, Running, Series, Signature};
use crate::{Count, Error, Plan, Result, Semiring};

/// The most kinds of run that an engine keeps programs for. A loop seldom has more layouts than these, with and without
/// rescaling. Under a memory limit there is room for only one.
pub(super) const MOST_KEPT: usize = 4;

/// One program's graph, as it was lowered.
struct LoweredGraph {
    target: Target,
    /// Under a limit, the estimates that the program was chosen by.
    works: Option<Vec<StepWork>>,
}

/// The programs for one kind of run.
pub(super) struct Compiled {
    series: Series,
    graphs: Vec<LoweredGraph>,
    /// For a job of one plan: that plan, with the slices that the program has.
    plan: Option<Plan>,
    packed_bytes: u64,
}

/// What a run has left of a job that keeps its inputs.
pub(crate) struct Finished<'a> {
    pub graph: &'a Graph,
    /// Those inputs, by the numbers of their tensors, ascending.
    pub lasting: Vec<(usize, View<'a>)>,
    pub result: &'a Array,
    /// What is left of a memory limit.
    pub spare_bytes: Option<u64>,
}

pub(crate) struct Engine {
    pub job: Job,
    /// The latest first.
    compiled: Vec<Compiled>,
    /// All programs run in it. Between runs it may be lent, or replaced.
    pub memory: Workspace,
    /// The new results of the last run, until they are taken.
    pub(super) made: Vec<Array>,
    /// Under log-sum-exp, the engine that contracts the operands' powers.
    pub(super) for_powers: Option<Box<Engine>>,
}

/// A clone has programs and memory of its own, from its first run on.
impl Clone for Engine {
    fn clone(&self) -> Self {
        Engine::new(self.job.clone())
    }
}

/// What a run is compiled for, given a layout for each of its operands, and for each result unless those are new.
fn signature(job: &Job, operands: &[Layout], results: Option<Vec<Layout>>, has_rescaling: bool) -> Signature {
    let layout = |(constant, shape): (&Option<Arc<dyn Constant>>, &Vec<usize>)| match constant {
        Some(constant) => constant.view().layout(),
        None => Layout::row_major(shape.clone()),
    };
    let mut arrays: Vec<Layout> = job.constants.iter().zip(&job.shapes).map(layout).collect();
    job.given.iter().zip(operands).for_each(|(&array, layout)| arrays[array] = layout.clone());
    let is_like_new = |(own, new): (&Layout, &Layout)| own.reading.is_plain() && own.is_like(new);
    let makes_results = results.iter().all(|own| own.iter().zip(&*job.results).all(is_like_new));
    let results = results.filter(|_| !makes_results).map_or_else(|| job.results.clone(), Arc::from);
    Signature {
        arrays: arrays.into(),
        given: job.given.clone(),
        results,
        makes_results,
        takes_factors: true,
        has_rescaling,
    }
}

fn compile(job: &Job, mut signature: Signature, is_scaled: bool, slices: Slices) -> Result<Compiled> {
    // A term with an empty label adds nothing.
    let terms: Vec<PlannedTerm> =
        job.terms.iter().filter(|term| !term.plan.network().sizes().contains(&0)).cloned().collect();
    let Signature { arrays, results, has_rescaling, .. } = signature.clone();
    let (in_place, is_scaled) = (!has_rescaling && !job.copies_results, is_scaled || has_rescaling);
    signature.takes_factors = is_scaled || arrays.iter().all(|layout| !layout.reading.is_real(job.element()));
    let packed_once = if job.packing_room == 0 { Vec::new() } else { job.packed_once() };
    let target = |graph: Graph| Target {
        packed_once: if graph.sliced().is_empty() { packed_once.clone() } else { Vec::new() },
        lasting: if job.keeps_inputs { graph.summed_inputs() } else { Vec::new() },
        one_shot: job.one_shot,
        has_rescaling,
        is_scaled,
        ..Target::new(graph, job.context, arrays.clone(), results.clone())
    };
    let slices = match slices {
        _ if job.keeps_inputs => Slices::Never,
        Slices::Fewest if job.only_plan().is_some() => Slices::Portable,
        other => other,
    };
    let limit = job.limit.map(|limit| limit - job.kept_bytes);
    let groups = Grouping { target: &target, in_place, slices }
        .groups(&terms, limit)
        .map_err(|error| error.beside(job.kept_bytes))?;

    let mut series = Series::new(&job.context.kernels, signature, job.constants.clone());
    let all_room = if packed_once.is_empty() { 0 } else { usize::try_from(job.packing_room).unwrap_or(usize::MAX) };
    let (mut room, mut graphs, mut only_plan) = (all_room, Vec::new(), job.only_plan().cloned());
    for Group { target, program, works, plan } in groups {
        check_memory(&program, &target)?;
        let coefficient = |write: &Write| Coefficient { term: write.term, is_conjugated: write.conjugate };
        series.push(program, target.graph.writes().iter().map(coefficient).collect(), &mut room)?;
        only_plan = only_plan.map(|own| plan.unwrap_or(own));
        graphs.push(LoweredGraph { target, works });
    }
    Ok(Compiled { series, graphs, plan: only_plan, packed_bytes: (all_room - room) as u64 })
}

impl Compiled {
    /// Each program with its graph, and what the graph's steps ask of the machine.
    fn works(&self) -> impl Iterator<Item = (&Graph, Vec<StepWork>)> {
        self.graphs.iter().map(|LoweredGraph { target, works }| {
            (&target.graph, works.clone().unwrap_or_else(|| Draft::new(target).works(target)))
        })
    }
}

impl Engine {
    /// An engine that compiles when it first runs.
    pub fn new(job: Job) -> Engine {
        Engine { job, compiled: Vec::new(), memory: Workspace::default(), made: Vec::new(), for_powers: None }
    }

    /// Compiles for row-major arrays. This is where too little memory is noticed, before any work is done.
    pub fn compiled(job: Job) -> Result<Engine> {
        let (has_limit, mut engine) = (job.limit.is_some(), Engine::new(job));
        let is_scaled = engine.job.coefficients.iter().any(Option::is_some);
        let (job, short) = (&engine.job, engine.job.given_element.short_float());
        let operands: Vec<Layout> =
            job.given.iter().map(|&array| Layout::row_major(job.shapes[array].clone()).stored_as(short)).collect();
        let is_rounded = short.is_some() && job.finishes_once();
        let results = is_rounded.then(|| job.results.iter().map(|layout| layout.clone().stored_as(short)).collect());
        engine.add_compiled(&operands, results, false, is_scaled, Slices::Fewest)?;
        // Other strides may need finer slices, but never get coarser ones.
        if let Some(fitted) = engine.plan().filter(|_| has_limit).cloned() {
            engine.job.terms[0].plan = fitted;
        }
        Ok(engine)
    }

    /// Compiles for runs with rescaling on operands with these layouts.
    #[cfg(feature = "exact")]
    pub fn compile_for_rescaling(&mut self, operands: &[Layout]) -> Result<()> {
        self.add_compiled(operands, None, true, false, Slices::Fewest)
    }

    /// Compiles for a kind of run, and makes that the latest.
    fn add_compiled(
        &mut self,
        operands: &[Layout],
        results: Option<Vec<Layout>>,
        has_rescaling: bool,
        is_scaled: bool,
        slices: Slices,
    ) -> Result<()> {
        self.job.check_results(false)?;
        self.free_under_limit();
        // Rescaling may replace any input by a scaled one, so it is given them all.
        let mut unbound = has_rescaling.then(|| self.job.without_constants());
        let (job, memory) = (unbound.as_mut().unwrap_or(&mut self.job), &mut self.memory);
        let signature = signature(job, operands, results, has_rescaling);
        let mut attempt = |job: &Job| {
            let compiled = compile(job, signature.clone(), is_scaled, slices)?;
            let bytes = compiled.series.memory_bytes();
            memory.reserve(bytes).ok_or(Halt::OutOfMemory(bytes as f64))?;
            Ok(compiled)
        };
        let compiled = match attempt(job) {
            Err(Error::OutOfMemory { bytes, .. }) if job.limit.is_none() && slices == Slices::Fewest => {
                self.compiled.clear();
                slice_unasked(job, &signature, bytes, &mut attempt, |compiled| compiled.works().collect())?
            }
            outcome => outcome?,
        };
        self.compiled.insert(0, compiled);
        let mut packed_bytes = 0;
        let within_room = self.compiled.iter().take(MOST_KEPT).take_while(|compiled| {
            packed_bytes += compiled.packed_bytes;
            packed_bytes <= self.job.packing_room
        });
        self.compiled.truncate(within_room.count());
        Ok(())
    }

    /// Frees its programs and its memory.
    pub fn into_job(self) -> Job {
        self.job
    }

    /// Under a limit, frees its programs and its memory, to make room for others.
    pub fn free_under_limit(&mut self) {
        if self.job.limit.is_some() && !self.compiled.is_empty() {
            (self.compiled, self.memory) = (Vec::new(), Workspace::default());
        }
    }

    /// From now on, compiles for the calling thread alone.
    #[cfg(feature = "mpi")]
    pub(super) fn go_alone(&mut self) {
        if self.job.context.threads != crate::platform::Threads::ONE || self.job.context.blas {
            (self.job.context, self.compiled) = (self.job.context.alone(), Vec::new());
        }
    }

    /// Makes programs for a run the latest, and compiles them if there are none. The run's arrays must have been checked.
    pub(super) fn prepare(&mut self, run: &mut Run, slices: Slices) -> Result<()> {
        let suits = |compiled: &mut Compiled| {
            let has_slices = match slices {
                Slices::Given(plan) | Slices::Stored(plan) => compiled.plan.as_ref() == Some(plan),
                Slices::Fewest | Slices::Portable | Slices::Never => true,
            };
            has_slices && Running::new(&mut compiled.series, run, &self.job.coefficients, &mut self.memory).is_some()
        };
        if let Some(at) = self.compiled.iter_mut().position(suits) {
            self.compiled[..=at].rotate_right(1);
            return Ok(());
        }
        let operands: Vec<Layout> = (0..run.operands.count()).map(|at| run.operands.view(at).layout()).collect();
        let results = (run.results.as_mut())
            .map(|results| (0..results.count()).map(|at| results.view_mut(at).shared().layout()).collect());
        let is_scaled = !run.factors.are_plain() || self.job.coefficients.iter().any(Option::is_some);
        self.add_compiled(&operands, results, run.rescaling.is_some(), is_scaled, slices)
    }

    /// Calls `work` with the latest programs bound to a run, and with the place for new results. `None` unless they are
    /// compiled for it.
    #[inline]
    pub(super) fn with_latest<R>(
        &mut self,
        run: &mut Run,
        work: impl FnOnce(&mut Running, &mut Vec<Array>) -> R,
    ) -> Option<R> {
        let series = &mut self.compiled.first_mut()?.series;
        Running::new(series, run, &self.job.coefficients, &mut self.memory)
            .map(|mut running| work(&mut running, &mut self.made))
    }

    /// Runs a job that keeps its inputs, on arrays that have been checked, and calls `read` while those are there. Returns
    /// the result, or `None` if a run with rescaling was given up.
    pub fn run_and_read(
        &mut self,
        mut run: Run,
        read: &mut dyn FnMut(Finished) -> Result<()>,
    ) -> Result<Option<Array>> {
        self.prepare(&mut run, Slices::Fewest)?;
        let spare_bytes = self.job.limit.map(|limit| limit.saturating_sub(self.working_memory()));
        let Compiled { series, graphs, .. } = &mut self.compiled[0];
        let mut running = Running::new(series, &mut run, &self.job.coefficients, &mut self.memory)
            .expect("it has just been prepared");
        running.whole(&mut self.made)?;
        let Some(result) = self.made.pop().filter(|_| !running.has_lost()) else { return Ok(None) };
        read(Finished { graph: &graphs[0].target.graph, lasting: running.lasting(), result: &result, spare_bytes })?;
        Ok(Some(result))
    }

    /// The latest programs and their memory, if a run of them needs neither a semiring's checks nor coefficients.
    #[inline]
    pub(super) fn latest_if_plain(&mut self) -> Option<(&mut Series, &mut Workspace)> {
        let is_plain = self.job.semiring() == Semiring::SumProduct && self.job.coefficients.iter().all(Option::is_none);
        Some((&mut self.compiled.first_mut().filter(|_| is_plain)?.series, &mut self.memory))
    }

    /// The new results of the last run.
    pub fn take_results(&mut self) -> Vec<Array> {
        std::mem::take(&mut self.made)
    }

    /// For a job of one plan: that plan, with the slices of the latest programs.
    pub fn plan(&self) -> Option<&Plan> {
        self.compiled.first().map_or_else(|| self.job.only_plan(), |latest| latest.plan.as_ref())
    }

    /// Each of the latest programs, with its graph.
    pub fn programs(&self) -> impl Iterator<Item = (&Graph, &Program)> {
        let latest = self.compiled.iter().take(1);
        latest
            .flat_map(|latest| latest.graphs.iter().map(|lowered| &lowered.target.graph).zip(latest.series.programs()))
    }

    /// For each of the latest programs, what its steps ask of the machine.
    pub fn works(&self) -> impl Iterator<Item = Vec<StepWork>> {
        self.compiled.iter().take(1).flat_map(Compiled::works).map(|(_, works)| works)
    }

    /// The multiplications of one run.
    pub fn multiplications(&self) -> Count {
        match self.compiled.is_empty() {
            true => PlannedTerm::graphs(&self.job.terms, true).iter().map(Graph::multiplications).sum(),
            false => self.programs().map(|(graph, _)| graph.multiplications()).sum(),
        }
    }

    /// The bytes that it holds for intermediates, buffers, tables and constants, once it has run.
    pub fn working_memory(&self) -> u64 {
        let programs = bytes_together(self.compiled.iter().flat_map(|compiled| compiled.series.programs()));
        let packed: u64 = self.compiled.iter().map(|compiled| compiled.packed_bytes).sum();
        self.job.kept_bytes + programs + packed + self.for_powers.as_ref().map_or(0, |engine| engine.table_bytes())
    }

    /// The bytes that it holds while its memory is lent.
    pub fn table_bytes(&self) -> u64 {
        let memory = self.compiled.iter().map(|compiled| compiled.series.memory_bytes() as u64).max();
        self.working_memory().saturating_sub(memory.unwrap_or(0))
    }

    /// Calls `work` with `memory` for its own, and leaves its memory there afterwards.
    pub fn in_memory<R>(&mut self, memory: &mut Workspace, work: impl FnOnce(&mut Engine) -> R) -> R {
        self.memory = std::mem::take(memory);
        let outcome = work(self);
        *memory = std::mem::take(&mut self.memory);
        outcome
    }
}
