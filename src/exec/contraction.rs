//! A compiled plan.

use std::any::Any;
use std::fmt;

use super::Settings;
use super::costly::warn_if_costly;
use super::fitting::choose_slices;
use super::limit::{lower_freely, lower_within, machine, working_bytes};
use super::lower::{Draft, StepWork};
use super::mixed::settle;
use super::target::Target;
use super::unbounded::UnboundedElement;
use crate::error::{marked, require_conjugation};
use crate::graph::{Graph, Term};
use crate::platform::memory::{self, Workspace};
use crate::route::Context;
use crate::route::program::{Layout, Machine, Program};
use crate::{ArrayLike, Count, Element, Error, Plan, Result, Route, Semiring};

/// A [`Plan`] made ready to run on elements of type `T`, with all the working memory that it needs.
///
/// It is compiled for row-major arrays. Given arrays with other strides it compiles itself again, and stays so.
///
/// ```
/// use ndarray::{Array2, array};
///
/// let plan = einloom::Network::parse("ij,jk->ik", &[[2, 2], [2, 2]])?.plan()?;
/// let mut contraction = plan.compile::<f64>()?;
/// let a = array![[1.0, 2.0], [3.0, 4.0]];
/// let mut out = Array2::zeros((2, 2));
/// contraction.run_into(&[&a, &a], &mut out)?;
/// assert_eq!(out, a.dot(&a));
/// contraction.accumulate(2.0, &[&a, &a], -1.0, &mut out)?;
/// assert_eq!(out, a.dot(&a));
/// # Ok::<(), einloom::Error>(())
/// ```
pub struct Contraction<T> {
    plan: Plan,
    conjugate: Vec<bool>,
    pub(super) target: Target,
    /// The layout of a new result.
    pub(super) fresh: Layout,
    /// Whether the program is for that layout.
    pub(super) makes_fresh: bool,
    pub(super) settings: Settings,
    /// Whether it has been given factors, which a step on a real operand cannot apply.
    pub(super) is_scaled: bool,
    /// For log-sum-exp, the same plan in the usual arithmetic.
    #[cfg_attr(not(feature = "more-kernels"), expect(dead_code))]
    pub(super) shifted: Option<Box<dyn Any + Send + Sync>>,
    /// Its other form: for stripped runs if this one is for plain ones, and the other way round.
    parked: Option<Box<Contraction<T>>>,
    /// Whether it has left the slices that every machine compiles, for other strides or for a checkpoint.
    pub(super) is_resliced: bool,
    /// Under a limit, the estimates that the program was chosen by.
    works: Option<Vec<StepWork>>,
    /// `None` if a label has size 0, so that there is nothing to compute; or if compiling again has failed.
    pub(super) machine: Option<Machine<T>>,
    pub(super) slices: u64,
    pub(super) output_len: usize,
}

/// A contraction without its element type.
pub(super) struct Recipe {
    plan: Plan,
    conjugate: Vec<bool>,
    settings: Settings,
    context: Context,
    result: Layout,
}

impl Recipe {
    /// Compiles it for one run on these operands.
    pub fn compile<W: UnboundedElement>(self, operands: &[impl ArrayLike<W>]) -> Result<Contraction<W>> {
        let context = Context { kernels: self.context.kernels.for_element::<W>(), ..self.context };
        let target =
            Target::new(Graph::default(), context, operands.iter().map(Layout::of).collect(), vec![self.result]);
        Contraction::new(&self.plan, self.conjugate, Target { one_shot: true, ..target }, &self.settings)
    }
}

impl Plan {
    /// Compiles the plan with the default [`Settings`].
    pub fn compile<T: Element>(&self) -> Result<Contraction<T>> {
        self.compile_with(&Settings::default())
    }

    /// Compiles the plan. This is where too little memory is noticed, before any work is done.
    pub fn compile_with<T: Element>(&self, settings: &Settings) -> Result<Contraction<T>> {
        let target = Target::of_plan(self, settings.context::<T>()?);
        Contraction::new(self, vec![false; self.operands()], target, settings)
    }

    /// Compiles the plan for one call on operands with these strides. A result of any layout can be given to that call,
    /// and one that is dense is also what it makes anew.
    pub(crate) fn compile_for<T: Element>(
        &self,
        operands: Vec<Layout>,
        output: Layout,
        settings: &Settings,
        has_upkeep: bool,
    ) -> Result<Contraction<T>> {
        let is_hasty = self.sliced().is_empty() && settings.memory_limit.is_none();
        let context = Context { is_hasty, ..settings.context::<T>()? };
        let mut target = Target::new(Graph::default(), context, operands, vec![output]);
        (target.one_shot, target.has_upkeep) = (true, has_upkeep);
        Contraction::new(self, vec![false; self.operands()], target, settings)
    }
}

impl<T: Element> Contraction<T> {
    /// Refuses a result that no array can hold, or with `allocated` one that this machine cannot.
    pub(crate) fn check_result(shape: &[usize], allocated: bool) -> Result<()> {
        // ndarray counts the other axes even when one is empty.
        let elements: Count = shape.iter().filter(|&&len| len > 0).map(|&len| Count::from(len)).product();
        let bytes = elements * Count::from(size_of::<T>());
        let is_too_large = match shape.contains(&0) {
            true => bytes.to_f64() > (isize::MAX / 2) as f64,
            false => {
                bytes.to_f64() > memory::LARGEST as f64 || (allocated && memory::is_too_large(bytes.to_f64() as u64))
            }
        };
        if is_too_large { Err(Error::ResultTooLarge { bytes }) } else { Ok(()) }
    }

    fn new(plan: &Plan, conjugate: Vec<bool>, target: Target, settings: &Settings) -> Result<Self> {
        let shape = &target.results[0].shape;
        Self::check_result(shape, false)?;
        let output_len = shape.iter().product();
        let mut contraction = Contraction {
            plan: plan.clone(),
            conjugate,
            fresh: target.results[0].clone(),
            makes_fresh: true,
            target,
            settings: settings.clone(),
            is_scaled: false,
            shifted: None,
            parked: None,
            is_resliced: false,
            works: None,
            machine: None,
            slices: 0,
            output_len,
        };
        contraction.lower(true)?;
        contraction.is_resliced = false;
        Ok(contraction)
    }

    fn is_empty(&self) -> bool {
        self.plan().network().sizes().contains(&0)
    }

    /// Compiles the target. Unless it `may_reslice`, the slices stay as they are even if they do not fit the limit.
    pub(super) fn lower(&mut self, may_reslice: bool) -> Result<()> {
        (self.machine, self.makes_fresh) = (None, self.target.results[0].is_like(&self.fresh));
        require_conjugation::<T>(self.target.operands.iter().any(|layout| layout.reading.is_conjugated))?;
        let term = [Term::of(&self.plan, &self.conjugate)];
        let in_place = settle(&term, &mut self.target.operands, self.is_scaled) && !self.target.has_upkeep;
        self.target.set_graph(term[0].graph(in_place));
        if self.is_empty() {
            return Ok(());
        }
        let program = match self.settings.memory_limit {
            None => lower_freely(&mut self.target)?,
            Some(limit) => {
                if may_reslice {
                    let plan = choose_slices(&self.target, &self.plan, limit, &self.plan.cuts())?;
                    self.is_resliced |= plan != self.plan;
                    self.reslice(plan);
                }
                let lowered = lower_within(&self.target, limit).ok_or_else(|| {
                    Error::parameter("memory limit", "with these arrays' strides, the plan's slices need more than it")
                })?;
                if may_reslice {
                    warn_if_costly(&self.target, &self.plan, limit, &lowered.works);
                }
                self.works = Some(lowered.works);
                lowered.program
            }
        };
        self.slices = program.slicing.slices().unwrap_or(0);
        self.machine = Some(machine(program, &self.target)?);
        Ok(())
    }

    /// Changes to its form with or without upkeep, and parks the other. Each keeps its own slices and program, but under
    /// a limit there is room for only one program.
    #[inline]
    pub(super) fn use_upkeep(&mut self, has_upkeep: bool) {
        if self.target.has_upkeep != has_upkeep {
            self.change_form();
        }
    }

    #[inline(never)]
    fn change_form(&mut self) {
        let mut other = self.parked.take().unwrap_or_else(|| {
            let mut other = Box::new(self.clone());
            other.target.has_upkeep = !self.target.has_upkeep;
            other
        });
        let memory = self.machine.as_mut().map(Machine::give_memory).unwrap_or_default();
        self.free_under_limit();
        if other.machine.as_mut().is_some_and(|machine| machine.take_memory(memory).is_none()) {
            other.machine = None;
        }
        std::mem::swap(self, &mut other);
        self.parked = Some(other);
    }

    /// Under a limit, frees its program to make room for another. It compiles again when it next runs.
    pub(super) fn free_under_limit(&mut self) {
        if self.has_limit() {
            self.machine = None;
        }
    }

    /// What it takes to compile it for another element type.
    pub(super) fn recipe(&self) -> Recipe {
        let (plan, conjugate, settings) = (self.plan.clone(), self.conjugate.clone(), self.settings.clone());
        Recipe { plan, conjugate, settings, context: self.target.context, result: self.fresh.clone() }
    }

    /// Returns the plan that it had.
    fn reslice(&mut self, plan: Plan) -> Plan {
        self.target.graph = self.target.graph.sliced_like(&plan);
        std::mem::replace(&mut self.plan, plan)
    }

    /// Takes the slices of another plan with the same order. Those of the first release left no room for a carry.
    pub(super) fn adopt(&mut self, plan: Plan) -> Result<()> {
        if plan == self.plan {
            return Ok(());
        }
        let before = self.reslice(plan);
        let lowered = self.lower(false).or_else(|_| {
            self.target.carry_room = 0.0;
            self.lower(false)
        });
        if lowered.is_err() {
            self.reslice(before);
            self.target.carry_room = f64::INFINITY;
        }
        self.is_resliced |= lowered.is_ok();
        lowered
    }

    /// Compiles it again for the calling thread alone.
    #[cfg(feature = "mpi")]
    pub(super) fn go_alone(&mut self) -> Result<()> {
        let is_alone = self.target.context.threads == crate::platform::Threads::ONE && !self.target.context.blas;
        self.target.context = self.target.context.alone();
        if is_alone { Ok(()) } else { self.lower(false) }
    }

    /// Checks the shapes, and compiles again unless the program is for plain runs on these strides.
    pub(crate) fn prepare(&mut self, operands: &[impl ArrayLike<T>], output: Option<&impl ArrayLike<T>>) -> Result<()> {
        self.use_upkeep(false);
        if self.retarget(operands, output)? { self.lower(true) } else { Ok(()) }
    }

    /// Checks the shapes and notes the strides. Returns whether they need another program.
    pub(super) fn retarget(
        &mut self,
        operands: &[impl ArrayLike<T>],
        output: Option<&impl ArrayLike<T>>,
    ) -> Result<bool> {
        let target = &mut self.target;
        if operands.len() != target.operands.len() {
            return Err(Error::OperandCount { expected: target.operands.len(), found: operands.len() });
        }
        let shapes = operands.iter().map(Layout::shape_of).zip(&target.operands).zip((0..).map(Some));
        for ((found, layout), operand) in
            shapes.chain(output.map(|out| ((Layout::shape_of(out), &target.results[0]), None)))
        {
            if found != layout.shape {
                return Err(Error::ShapeMismatch { operand, expected: layout.shape.clone(), found: found.to_vec() });
            }
        }
        let same_operands = target.operands.iter().zip(operands).all(|(layout, operand)| layout.describes(operand));
        let same_output =
            output.map_or_else(|| target.results[0].is_like(&self.fresh), |out| target.results[0].describes(out));
        if same_operands && same_output && self.machine.is_some() {
            return Ok(false);
        }
        target.operands = operands.iter().map(Layout::of).collect();
        target.results[0] = output.map_or_else(|| self.fresh.clone(), Layout::of);
        Ok(true)
    }

    /// Conjugates the operands at these positions, and no others, as they are read. No copy is made.
    /// The element type must be one that [`conj`](crate::conj) takes.
    pub fn conjugate(mut self, operands: &[usize]) -> Result<Self> {
        require_conjugation::<T>(true)?;
        self.parked = None;
        self.conjugate = marked(operands, self.plan.operands(), "operand to conjugate")?;
        self.lower(true)?;
        Ok(self)
    }

    /// The plan that runs. Under a memory limit it may have more sliced labels than the one that was compiled.
    pub fn plan(&self) -> &Plan {
        &self.plan
    }

    /// The number of slices: 1 if no label is sliced, and 0 if a label has size 0.
    pub fn slices(&self) -> u64 {
        self.slices
    }

    /// The bytes that it holds for intermediates, packing buffers and tables.
    pub fn working_memory(&self) -> u64 {
        self.program().map_or(0, working_bytes)
    }

    /// Calls `run` with `spare` for working memory, and leaves the memory there. Later runs must go the same way.
    pub(crate) fn in_memory<R>(
        &mut self,
        spare: &mut Workspace,
        run: impl FnOnce(&mut Self) -> Result<R>,
    ) -> Result<R> {
        let Some(machine) = &mut self.machine else { return run(self) };
        let too_large = Error::OutOfMemory { bytes: Count::from(machine.memory_bytes()), sliced_seconds: None };
        machine.take_memory(std::mem::take(spare)).ok_or(too_large)?;
        let outcome = run(self);
        *spare = self.machine.as_mut().map(Machine::give_memory).unwrap_or_default();
        outcome
    }

    /// The bytes that it still holds after that.
    pub(crate) fn table_bytes(&self) -> u64 {
        self.working_memory().saturating_sub(self.machine.as_ref().map_or(0, Machine::memory_bytes) as u64)
    }

    /// How each of the plan's steps is computed.
    pub fn routes(&self) -> Vec<Route> {
        let mut routes = vec![Route::Scalar; self.plan().steps().len()];
        // A clone has no program until it runs.
        let mut compiled = self.machine.is_none().then(|| self.clone());
        compiled.take_if(|compiled| compiled.lower(false).is_err());
        for (tensor, route) in compiled.as_ref().unwrap_or(self).program().into_iter().flat_map(Program::routes) {
            // After the plan's steps there may be one that copies.
            routes.get_mut(self.plan.position_of(tensor)).into_iter().for_each(|own| *own = route);
        }
        routes
    }

    pub(crate) fn program(&self) -> Option<&Program> {
        self.machine.as_ref().map(Machine::program)
    }

    /// Its tensors have the plan's numbers.
    pub(crate) fn graph(&self) -> &Graph {
        &self.target.graph
    }

    pub(super) fn conjugated(&self) -> &[bool] {
        &self.conjugate
    }

    pub(super) fn has_limit(&self) -> bool {
        self.settings.memory_limit.is_some()
    }

    pub(super) fn semiring(&self) -> Semiring {
        self.target.context.kernels.semiring
    }

    /// What each step that runs asks of the machine, for the strides that it is compiled for.
    pub(crate) fn works(&self) -> Vec<StepWork> {
        match self.machine {
            Some(_) => self.works.clone().unwrap_or_else(|| Draft::new(&self.target).works(&self.target)),
            None => vec![Default::default(); self.plan().all_steps().len()],
        }
    }
}

/// A clone has working memory of its own, for which it compiles again when it first runs.
impl<T> Clone for Contraction<T> {
    fn clone(&self) -> Self {
        let Contraction { plan, conjugate, target, fresh, settings, .. } = self;
        let (plan, conjugate, target, fresh, settings) =
            (plan.clone(), conjugate.clone(), target.clone(), fresh.clone(), settings.clone());
        let (shifted, parked, works, machine) = (None, None, None, None);
        Contraction { plan, conjugate, target, fresh, settings, shifted, parked, works, machine, ..*self }
    }
}

impl<T> fmt::Debug for Contraction<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Contraction").field("plan", &self.plan).finish_non_exhaustive()
    }
}
