//! Compiles an expression's terms for the strides of the arrays that it meets, and runs them.

use ndarray::ArrayD;
use num_complex::Complex;

use super::job::Job;
use crate::error::{require, require_conjugation};
use crate::exec::admission::admit_one;
use crate::exec::contraction::Contraction;
use crate::exec::groups::{Group, Grouping, bytes_together};
use crate::exec::limit::machine;
use crate::exec::lower::{Draft, StepWork};
use crate::exec::mixed::settle;
use crate::exec::stripped::{Stripped, Tended};
use crate::exec::target::Target;
use crate::exec::unbounded::{Parts, UnboundedElement, Widened, widen, with_unbounded};
use crate::graph::{Graph, Term, Write};
use crate::kernel::{Unbounded, conjugate};
use crate::platform::memory::Workspace;
use crate::route::program::{
    Clock, Given, Halt, Layout, Member, Program, Results, Series, Source, Upkeep, UpkeepState,
};
use crate::{Count, Element, Error, Result};

/// One program's graph, as it was lowered.
struct Lowered {
    target: Target,
    works: Option<Vec<StepWork>>,
}

struct Compiled<T> {
    series: Series<T>,
    lowered: Vec<Lowered>,
    packed_bytes: u64,
}

pub(crate) struct Engine<T> {
    pub(super) job: Job<T>,
    compiled: Option<Compiled<T>>,
}

/// It compiles again when it first runs.
impl<T: Clone> Clone for Engine<T> {
    fn clone(&self) -> Self {
        Engine { job: self.job.clone(), compiled: None }
    }
}

/// Runs a job on unbounded floats. Its coefficients are complex even if the operands are real.
#[inline(never)]
fn run_unbounded(job: &Job<Complex<Unbounded>>, operands: &Widened) -> Result<Vec<Parts>> {
    with_unbounded!(operands.is_complex, W => operands.with_views::<W, _>(|views| {
        let results = Engine::new(job.for_element(W::from_complex)).run(&|at| &views[at])?;
        Ok(results.into_iter().map(Parts::of).collect())
    }))
}

impl<T: Element> Engine<T> {
    pub(crate) fn new(job: Job<T>) -> Self {
        Engine { job, compiled: None }
    }

    /// Compiles for row-major arrays.
    pub(super) fn compiled(job: Job<T>) -> Result<Self> {
        let mut engine = Engine::new(job);
        engine.compile(None, None).map(|()| engine)
    }

    /// Arrays that are not given are taken to be row-major.
    fn compile(&mut self, given: Option<Given<T>>, results: Option<&dyn Results<T>>) -> Result<()> {
        let (job, mut memory) = (&self.job, self.compiled.take().map(|mut old| std::mem::take(old.series.memory())));
        job.results.iter().try_for_each(|shape| Contraction::<T>::check_result(shape, false))?;
        let sources =
            if job.has_upkeep { (0..job.sources.len()).map(Source::Given).collect() } else { job.sources.clone() };
        let mut operands: Vec<Layout> = job.shapes.iter().cloned().map(Layout::row_major).collect();
        let cotangents = job.terms.iter().filter_map(|term| Some(term.backward.as_ref()?.cotangent));
        for (array, given) in (0..job.operands).chain(cotangents).filter_map(|array| Some((array, given?))) {
            operands[array] = Layout::of(&sources[array].array(given));
        }
        require_conjugation::<T>(operands.iter().any(|layout| layout.reading.is_conjugated))?;
        let row_major = || job.results.iter().cloned().map(Layout::row_major).collect();
        let results: Vec<Layout> =
            results.map_or_else(row_major, |results| (0..job.results.len()).map(|at| results.layout(at)).collect());

        let in_place =
            settle(&job.terms, &mut operands, job.coefficients.iter().any(Option::is_some)) && !job.has_upkeep;
        let packed_once = if job.has_upkeep { Vec::new() } else { job.packed_once() };
        let target = |graph: Graph| Target {
            packed_once: if graph.sliced().is_empty() { packed_once.clone() } else { Vec::new() },
            one_shot: job.one_shot,
            has_upkeep: job.has_upkeep,
            ..Target::new(graph, job.context, operands.clone(), results.clone())
        };
        let groups =
            Grouping { target: &target, in_place }.groups(&job.terms, job.limit.map(|limit| limit - job.kept_bytes));
        let groups = groups.map_err(|error| match error {
            Error::MemoryLimit { limit, smallest } => {
                Error::MemoryLimit { limit: limit + job.kept_bytes, smallest: smallest + job.kept_bytes }
            }
            other => other,
        })?;

        let (mut series, mut lowered) = (Series::new(sources, results, job.context.kernels.zero()), Vec::new());
        *series.memory() = memory.take().filter(|_| job.limit.is_none()).unwrap_or_default();
        let all_room = if packed_once.is_empty() { 0 } else { usize::try_from(job.packing_room).unwrap_or(usize::MAX) };
        let mut room = all_room;
        for Group { target, program, works } in groups {
            let coefficient = |write: &Write| {
                job.coefficients[write.term].map(|factor| if write.conjugate { conjugate(factor) } else { factor })
            };
            let coefficients = target.graph.writes().iter().map(coefficient).collect();
            series.push(Member { machine: machine(program, &target)?, coefficients }, &mut room);
            lowered.push(Lowered { target, works });
        }
        self.compiled = Some(Compiled { series, lowered, packed_bytes: (all_room - room) as u64 });
        Ok(())
    }

    fn halted(&self, halt: Halt) -> Error {
        assert!(halt != Halt::Stale, "the programs were compiled for these arrays");
        let elements =
            self.job.results.iter().map(|shape| shape.iter().map(|&len| Count::from(len)).product::<Count>());
        match halt {
            Halt::NoMemory => Error::ResultTooLarge { bytes: elements.sum::<Count>() * Count::from(size_of::<T>()) },
            _ => Error::Interrupted,
        }
    }

    /// Checks the operands, which are the first `count` given arrays.
    pub(crate) fn check_operands(&self, given: Given<T>, count: usize) -> Result<()> {
        let sources = self.job.sources[..self.job.operands].iter().zip(&self.job.shapes).enumerate();
        let mut operands = sources.filter(|(_, (source, _))| matches!(source, Source::Given(_)));
        let expected = operands.clone().count();
        if expected != count {
            return Err(Error::OperandCount { expected, found: count });
        }
        operands.try_for_each(|(position, (source, expected))| match source.array(given).raw_parts().1 {
            found if found == expected => admit_one(self.job.context.kernels.semiring, position, source.array(given)),
            found => {
                Err(Error::ShapeMismatch { operand: Some(position), expected: expected.clone(), found: found.to_vec() })
            }
        })
    }

    fn set_upkeep(&mut self, has_upkeep: bool) {
        if std::mem::replace(&mut self.job.has_upkeep, has_upkeep) != has_upkeep {
            self.compiled = None;
        }
    }

    /// Runs into new arrays, and leaves `state` as the run has made it.
    fn fill(&mut self, given: Given<T>, state: &mut Option<Box<UpkeepState>>) -> Result<Vec<ArrayD<T>>> {
        self.set_upkeep(state.is_some());
        let mut fill = |engine: &mut Self| {
            let series = &mut engine.compiled.as_mut().ok_or(Halt::Stale)?.series;
            series.upkeep = state.take();
            let outcome = series.fill(given);
            *state = series.upkeep.take();
            outcome
        };
        match fill(self) {
            Err(Halt::Stale) => self.compile(Some(given), None).map(|()| fill(self))?,
            outcome => outcome,
        }
        .map_err(|halt| self.halted(halt))
    }

    /// The given arrays must have been checked.
    pub(crate) fn run(&mut self, given: Given<T>) -> Result<Vec<ArrayD<T>>> {
        self.fill(given, &mut None)
    }

    /// The same with their exponents stripped.
    pub(crate) fn run_stripped(&mut self, given: Given<T>) -> Result<Vec<Stripped<T>>> {
        let reason = "constants have been joined without their exponents, which a constant memory of 0 prevents";
        require(self.job.kept_bytes == 0, "expression", reason)?;
        let (sources, cotangents) =
            (self.job.sources.clone(), self.job.terms.iter().filter_map(|term| term.backward.as_ref()));
        let arrays = cotangents.map(|backward| backward.cotangent + 1).fold(self.job.operands, usize::max);
        self.job.results.iter().try_for_each(|shape| Contraction::<T>::check_result(shape, true))?;
        let views = sources[..arrays].iter().map(|source| source.array(given).dynamic_view());
        let tended = Tended::new(views.collect(), &self.job.context.kernels)?;
        let (views, mut state) = (tended.views(), Some(tended.state(Upkeep::Exponents, self.job.results.len())));
        let results = self.fill(&|at| &views[at], &mut state)?;
        if state.as_ref().is_some_and(|state| state.has_lost()) {
            // Under a limit there is room for only one set of programs.
            self.compiled.take_if(|_| self.job.limit.is_some());
            let found =
                run_unbounded(&self.job.for_element(widen), &Widened::new(tended.given(), tended.is_complex())?)?;
            return found.iter().zip(results).map(|(parts, array)| parts.stripped(array)).collect();
        }
        let exponents = state.into_iter().flat_map(|state| state.exponents);
        Ok(results
            .into_iter()
            .zip(exponents)
            .map(|(mantissa, exponent)| Stripped::normalized(mantissa, exponent).0)
            .collect())
    }

    pub(super) fn run_on_constants(&mut self) -> Result<Vec<ArrayD<T>>> {
        self.compile(None, None)?;
        self.run(&|_| unreachable!("the terms read only constants"))
    }

    /// The given arrays must have been checked. There is a clock for each program, or none.
    pub(crate) fn run_into(&mut self, given: Given<T>, results: &mut dyn Results<T>, clocks: &[&Clock]) -> Result<()> {
        if results.count() != self.job.results.len() {
            let reason = format!("expected {} array(s) but got {}", self.job.results.len(), results.count());
            return Err(Error::parameter("results", reason));
        }
        self.set_upkeep(false);
        let run = |engine: &mut Self, results: &mut dyn Results<T>| {
            engine.compiled.as_mut().map_or(Err(Halt::Stale), |compiled| compiled.series.run(given, results, clocks))
        };
        // An array that shares its elements is copied when it is first written, and may then have other strides.
        (0..results.count()).for_each(|at| _ = results.start(at));
        let mut outcome = run(self, results);
        if outcome == Err(Halt::Stale) {
            for (expected, found) in self.job.results.iter().zip((0..).map(|at| results.layout(at).shape)) {
                if *expected != found {
                    return Err(Error::ShapeMismatch { operand: None, expected: expected.clone(), found });
                }
            }
            self.compile(Some(given), Some(results))?;
            outcome = run(self, results);
        }
        outcome.map_err(|halt| self.halted(halt))
    }

    /// Calls `run` with `spare` for working memory, and leaves the memory there.
    pub(crate) fn in_memory<R>(&mut self, spare: &mut Workspace, run: impl FnOnce(&mut Self) -> R) -> R {
        self.compiled.iter_mut().for_each(|compiled| *compiled.series.memory() = std::mem::take(spare));
        let outcome = run(self);
        self.compiled.iter_mut().for_each(|compiled| *spare = std::mem::take(compiled.series.memory()));
        outcome
    }

    /// The bytes that it still holds after that.
    pub(crate) fn table_bytes(&self) -> u64 {
        self.working_memory()
            .saturating_sub(self.compiled.as_ref().map_or(0, |compiled| compiled.series.memory_bytes() as u64))
    }

    pub(super) fn working_memory(&self) -> u64 {
        let programs = |compiled: &Compiled<T>| bytes_together(compiled.series.programs()) + compiled.packed_bytes;
        self.job.kept_bytes + self.compiled.as_ref().map_or(0, programs)
    }

    /// Each program that is compiled, with its graph.
    pub(crate) fn programs(&self) -> impl Iterator<Item = (&Graph, &Program)> {
        let compiled = self.compiled.iter();
        compiled.flat_map(|compiled| {
            compiled.lowered.iter().map(|lowered| &lowered.target.graph).zip(compiled.series.programs())
        })
    }

    /// For each of them, what its steps ask of the machine.
    pub(crate) fn works(&self) -> impl Iterator<Item = Vec<StepWork>> {
        let lowered = self.compiled.iter().flat_map(|compiled| &compiled.lowered);
        lowered.map(|Lowered { target, works }| works.clone().unwrap_or_else(|| Draft::new(target).works(target)))
    }

    pub(super) fn multiplications(&self) -> Count {
        if self.compiled.is_some() {
            return self.programs().map(|(graph, _)| graph.multiplications()).sum();
        }
        Term::graphs(&self.job.terms, true).iter().map(Graph::multiplications).sum()
    }
}
