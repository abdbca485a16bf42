//! Running with a clock on every step.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use super::TimeModel;
use super::operands::median;
use super::profile::{Profile, StepProfile};
use crate::array::{Factors, Operands, Typed};
use crate::compile::StepWork;
use crate::exec::Engine;
use crate::graph::Graph;
use crate::runtime::{Clock, Program, Run, Stage};
use crate::{ArrayLike, Contraction, Count, Element, Expression, Gradients, Result, Route};

/// A run shorter than this is repeated, and each step's median is taken.
const REPEAT_FOR: Duration = Duration::from_millis(100);
const MOST_RUNS: usize = 25;

/// For each program, the seconds of each of its tensors' steps. `tensors` counts those.
pub(super) fn measure(tensors: &[usize], mut run: impl FnMut(&[&Clock]) -> Result<()>) -> Result<Vec<Vec<f64>>> {
    let (mut runs, start) = (Vec::new(), Instant::now());
    while runs.len() < 2 || (start.elapsed() < REPEAT_FOR && runs.len() < MOST_RUNS) {
        let clocks: Vec<Box<Clock>> =
            tensors.iter().map(|&count| (0..count).map(|_| AtomicU64::new(0)).collect()).collect();
        run(&clocks.iter().map(|clock| &**clock).collect::<Vec<_>>())?;
        runs.push(clocks);
        if start.elapsed() > 20 * REPEAT_FOR {
            break;
        }
    }
    // The first run meets cold caches and fresh pages.
    let runs = &runs[usize::from(runs.len() > 1)..];
    let seconds = |program: usize, tensor: usize| {
        median(runs.iter().map(|run| run[program][tensor].load(Relaxed) as f64 * 1e-9).collect())
    };
    Ok(tensors
        .iter()
        .enumerate()
        .map(|(program, &count)| (0..count).map(|tensor| seconds(program, tensor)).collect())
        .collect())
}

fn predicted(graph: &Graph, works: &[StepWork], model: &TimeModel) -> Vec<f64> {
    works.iter().map(|work| model.in_all_slices(work, graph.slices())).collect()
}

/// One for each of the graph's steps.
fn steps(graph: &Graph, program: Option<&Program>, predicted: Vec<f64>, measured: &[f64]) -> Vec<StepProfile> {
    let (mut routes, mut executed, mut bytes) =
        (vec![Route::Scalar; graph.tensors()], vec![0.0; graph.tensors()], vec![0.0; graph.tensors()]);
    if let Some(program) = program {
        program.routes().for_each(|(tensor, route)| routes[tensor] = route);
        let bodies =
            program.bodies.iter().enumerate().map(|(variant, body)| (body, program.slicing.slices_in(variant)));
        for (stages, times) in bodies.chain([(&program.setup, 1.0)]) {
            for (instruction, tiles) in stages.iter().flat_map(Stage::instructions) {
                executed[instruction.step] += instruction.op.multiplications() * tiles.len() as f64 * times;
                bytes[instruction.step] += instruction.op.bytes() * tiles.len() as f64 * times;
            }
        }
    }
    let step = |(tensor, predicted_seconds): (usize, f64)| StepProfile {
        equation: graph.equation(tensor),
        route: routes[tensor],
        planned: graph.multiplications_of(tensor),
        executed: Count::from_f64(executed[tensor]),
        bytes: Count::from_f64(bytes[tensor]),
        predicted_seconds,
        measured_seconds: measured[tensor],
    };
    graph.steps().zip(predicted).map(step).collect()
}

impl<T: Element> Contraction<T> {
    /// Runs the contraction with a clock on every step, beside the built-in time model. Other runs read no clock.
    pub fn profile(&mut self, operands: &[impl ArrayLike<T>]) -> Result<Profile> {
        self.profile_with(operands, &TimeModel::default())
    }

    /// The same beside a given model.
    pub fn profile_with(&mut self, operands: &[impl ArrayLike<T>], model: &TimeModel) -> Result<Profile> {
        profile_plan(&mut self.engine, &Typed::new(operands), model)
    }
}

fn profile(engine: &mut Engine, operands: &dyn Operands, model: &TimeModel) -> Result<Profile> {
    engine.job.check(operands, None)?;
    let mut results = engine.job.zeros(&engine.job.results)?;
    engine.compile_for(Run::new(operands).into(&mut results, Factors::OVERWRITE))?;
    let tensors: Vec<usize> = engine.programs().map(|(graph, _)| graph.tensors()).collect();
    let measured = measure(&tensors, |clocks| {
        engine.run(Run { clocks, ..Run::new(operands).into(&mut results, Factors::OVERWRITE) }, None)
    })?;
    let programs = engine.programs().zip(engine.works()).zip(&measured);
    let steps = programs.flat_map(|(((graph, program), works), measured)| {
        steps(graph, Some(program), predicted(graph, &works, model), measured)
    });
    Ok(Profile { steps: steps.collect() })
}

/// The profile of an engine for one plan, with a row for each step of its path.
fn profile_plan(engine: &mut Engine, operands: &dyn Operands, model: &TimeModel) -> Result<Profile> {
    let mut all = profile(engine, operands, model)?.steps;
    let plan = engine.plan().expect("a contraction is one plan");
    // A plan with an empty label has no program.
    if all.is_empty() {
        let graph = engine.job.terms[0].graph(true);
        all = steps(&graph, None, vec![0.0; graph.tensors()], &vec![0.0; graph.tensors()]);
    }
    // A sum that a step of the path implies counts as part of it, and comes before it.
    let mut steps: Vec<StepProfile> = Vec::new();
    for (step, mut own) in plan.all_steps().zip(all) {
        if let Some(sum) = steps.pop_if(|_| plan.position_of(step.tensor()) == plan.position_of(step.tensor() - 1)) {
            own.bytes = own.bytes + sum.bytes;
            own.predicted_seconds += sum.predicted_seconds;
            own.measured_seconds += sum.measured_seconds;
        }
        steps.push(StepProfile { equation: step.equation(), ..own });
    }
    Ok(Profile { steps })
}

impl<T: Element> Expression<T> {
    /// Runs it with a clock on every step, beside what the model predicts.
    pub fn profile(&mut self, operands: &[impl ArrayLike<T>], model: &TimeModel) -> Result<Profile> {
        let operands = &Typed::new(operands);
        profile(self.engines.for_operands(operands)?, operands, model)
    }
}

impl<T: Element> Gradients<T> {
    /// Runs it with a clock on every step, beside what the model predicts.
    pub fn profile(
        &mut self,
        operands: &[impl ArrayLike<T>],
        cotangents: &[impl ArrayLike<T>],
        model: &TimeModel,
    ) -> Result<Profile> {
        self.with_arrays(operands, cotangents, |engine, arrays| profile(engine, arrays, model))
    }
}
