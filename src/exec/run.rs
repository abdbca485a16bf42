//! The one way to run an engine.

use super::engine::Engine;
use super::job::Job;
use super::logarithms::{ShiftedTerm, by_shifting};
use super::long::{Monitoring, deliver, run_programs};
use super::rescaled::ScaledOperands;
use crate::array::{Array, Factors, Halt, Operands, Results, View, ViewMut, views};
use crate::compile::Slices;
use crate::graph::PlannedTerm;
use crate::route::Context;
use crate::runtime::Run;
use crate::{Result, Semiring};

impl Engine {
    /// Checks the arrays, compiles for them unless it has programs for such arrays, and runs. New results wait to be
    /// [taken](Engine::take_results).
    #[inline]
    pub fn run(&mut self, mut run: Run, monitor: Option<&mut Monitoring>) -> Result<()> {
        // Programs that suit the arrays vouch for their shapes. Only a semiring has to see their numbers too.
        let is_plain = monitor.is_none() && run.slices.is_none() && self.job.semiring() == Semiring::SumProduct;
        match is_plain.then(|| self.with_latest(&mut run, |running, made| running.whole(made))).flatten() {
            Some(outcome) => Ok(outcome?),
            None => self.check_and_run(run, monitor),
        }
    }

    #[inline(never)]
    fn check_and_run(&mut self, mut run: Run, mut monitor: Option<&mut Monitoring>) -> Result<()> {
        Monitoring::together(monitor.as_deref(), || self.job.check(run.operands, run.results.as_deref_mut()))?;
        if self.job.semiring() == Semiring::LogSumExp
            && let Some(results) = self.shifted(&run, monitor.as_deref_mut())?
        {
            return deliver(self, results, &mut run);
        }
        let (short, given) = (self.job.given_element, run.results.as_deref_mut());
        let needs_finishing = match given {
            Some(given) => (0..given.count()).any(|at| !given.view_mut(at).shared().reading().is_plain()),
            None => short.short_float().is_some(),
        };
        if needs_finishing { self.run_and_finish(run, monitor) } else { run_programs(self, &mut run, monitor) }
    }

    /// Runs into short floats or a stream. Where their elements cannot each be stored once as they are finished, the sums
    /// are held whole until the end, and a new result stays in `f32`.
    fn run_and_finish(&mut self, mut run: Run, monitor: Option<&mut Monitoring>) -> Result<()> {
        let is_long = monitor.as_ref().is_some_and(|monitor| monitor.is_long());
        if is_long || run.slices.is_some() || !self.job.finishes_once() {
            let mut sums = Monitoring::together(monitor.as_deref(), || self.job.zeros(&self.job.results))?;
            run_programs(self, &mut run.borrowed().into(&mut sums, Factors::OVERWRITE), monitor)?;
            return deliver(self, sums, &mut run);
        } else if run.results.is_some() {
            return run_programs(self, &mut run, monitor);
        }
        let zeros =
            |layout| Array::zeros(self.job.given_element, Semiring::SumProduct, layout).map_err(Halt::for_result);
        let mut results = self.job.results.iter().map(zeros).collect::<std::result::Result<Vec<_>, _>>()?;
        let factors = run.factors;
        run_programs(self, &mut run.borrowed().into(&mut results, factors), monitor).map(|()| self.made = results)
    }

    /// Makes the programs for a run the latest, without running them. Its arrays must have been checked.
    pub fn compile_for(&mut self, mut run: Run) -> Result<()> {
        self.prepare(&mut run, Slices::Fewest)
    }

    /// The results of a log-sum-exp from the usual kernels, unless its own kernels must compute them.
    fn shifted(&mut self, run: &Run, mut monitor: Option<&mut Monitoring>) -> Result<Option<Vec<Array>>> {
        let Engine { job, memory, for_powers, .. } = self;
        // A limit has no room for the powers, and a checkpoint or a range of slices is a sum of logarithms.
        let is_partial =
            run.slices.is_some() || !run.clocks.is_empty() || monitor.as_ref().is_some_and(|monitor| monitor.is_long());
        if job.limit.is_some() || is_partial || job.is_shifting_tried {
            return Ok(None);
        }
        // The arrays that terms read are numbered anew, and each term has a result of its own.
        let mut read: Vec<usize> = job.terms.iter().flat_map(|term| &term.inputs).map(|input| input.array).collect();
        read.sort_unstable();
        read.dedup();
        let mut terms: Vec<PlannedTerm> = job.terms.clone();
        for (number, term) in terms.iter_mut().enumerate() {
            term.inputs.iter_mut().for_each(|input| input.array = read.partition_point(|&array| array < input.array));
            (term.number, term.value) = (number, Some(number));
        }
        let arrays: Vec<View> = read.iter().filter_map(|&array| job.array(array, run.operands)).collect();
        let shifted = terms.iter().zip(&job.terms).map(|(term, given)| ShiftedTerm {
            network: term.plan.network(),
            arrays: term.inputs.iter().map(|input| input.array).collect(),
            coefficient: job.coefficients[given.number].as_ref(),
        });
        let threads = job.context.threads;
        let values = by_shifting(&shifted.collect::<Vec<_>>(), &arrays, threads, &mut |powers| {
            let engine = for_powers.get_or_insert_with(|| {
                let context = Context { kernels: job.context.kernels.for_element(job.element()), ..job.context };
                let shapes = read.iter().map(|&array| job.shapes[array].clone()).collect();
                Box::new(Engine::new(Job {
                    one_shot: job.one_shot,
                    ..Job::of_terms(terms.clone(), shapes, context, None)
                }))
            });
            let powers = ScaledOperands::new(views(powers).collect(), &engine.job)?;
            engine.in_memory(memory, |engine| powers.run_lossless(engine, monitor.as_deref_mut()))
        })?;
        let Some(values) = values else { return Ok(None) };

        let mut results: Vec<Option<Array>> = job.results.iter().map(|_| None).collect();
        for (mut value, result) in values.into_iter().zip(job.terms.iter().filter_map(|term| term.value)) {
            match &mut results[result] {
                Some(sum) => sum.view_mut().accumulate(value.view_mut(), Factors::ADD, Semiring::LogSumExp)?,
                empty => *empty = Some(value),
            }
        }
        let or_zeros = |(result, layout): (Option<Array>, _)| match result {
            Some(result) => Ok(result),
            None => Ok(job.zeros(std::slice::from_ref(layout))?.remove(0)),
        };
        results.into_iter().zip(&*job.results).map(or_zeros).collect::<Result<_>>().map(Some)
    }

    /// Runs under the calling thread's monitor, if it has one.
    pub fn run_watched(&mut self, run: Run) -> Result<()> {
        Monitoring::with_current(|monitor| self.run(run, monitor))
    }

    /// Runs into new arrays, under the calling thread's monitor.
    pub fn new_results(&mut self, operands: &dyn Operands) -> Result<Vec<Array>> {
        self.run_watched(Run::new(operands)).map(|()| self.take_results())
    }

    /// Runs a job with one result into a new array, which it returns without allocating a list.
    #[inline]
    pub fn new_result(&mut self, operands: &dyn Operands) -> Result<Array> {
        let plain = self.latest_if_plain().filter(|_| !Monitoring::is_installed());
        match plain.and_then(|(series, memory)| series.fill_single(operands, memory)) {
            Some(result) => Ok(result?),
            None => self.run_watched(Run::new(operands)).map(|()| self.made.pop().expect("the job has a result")),
        }
    }

    /// Runs a job with one result into the caller's array, under the calling thread's monitor.
    pub fn write_result(&mut self, operands: &dyn Operands, out: &mut ViewMut, factors: Factors) -> Result<()> {
        let plain = self.latest_if_plain().filter(|_| !Monitoring::is_installed());
        match plain.and_then(|(series, memory)| series.write_single(operands, out, factors, memory)) {
            Some(outcome) => Ok(outcome?),
            None => self.run_into(operands, out, factors),
        }
    }

    /// Runs into the caller's arrays, under the calling thread's monitor.
    #[inline]
    pub fn run_into(&mut self, operands: &dyn Operands, results: &mut dyn Results, factors: Factors) -> Result<()> {
        self.run_watched(Run::new(operands).into(results, factors))
    }
}
