//! A compiled plan.

use std::fmt;
use std::marker::PhantomData;
use std::ops::Range;

use ndarray::{ArrayD, ArrayRef, Dimension};

use super::admission::require_sum_product;
use super::engine::Engine;
use super::job::Job;
use super::long::Monitor;
use crate::array::{Factors, Operands, Typed, ViewMut};
use crate::error::{marked, require, require_conjugation};
use crate::kernel::ElementType;
use crate::runtime::Run;
use crate::{ArrayLike, Element, Error, Plan, Result, Route, Settings};

/// A [`Plan`] made ready to run on elements of type `T`, with all the working memory that it needs.
///
/// It is compiled for row-major arrays. Given other strides it compiles itself again, and keeps its programs for the
/// last four kinds of run, or under a memory limit for the last one. A clone has working memory of its own.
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
    pub(crate) engine: Engine,
    element: PhantomData<fn(T) -> T>,
}

impl Plan {
    /// Compiles the plan with the default [`Settings`].
    pub fn compile<T: Element>(&self) -> Result<Contraction<T>> {
        self.compile_with(&Settings::default())
    }

    /// Compiles the plan. This is where too little memory is noticed, before any work is done. A plan that does not fit
    /// the machine is sliced, unless that is predicted to take more than an hour.
    pub fn compile_with<T: Element>(&self, settings: &Settings) -> Result<Contraction<T>> {
        let element = ElementType::of::<T>();
        let job = Job::of_plan(self, settings.context(element)?, settings.memory_limit).on_type(element);
        Ok(Contraction { engine: Engine::compiled(job)?, element: PhantomData })
    }
}

fn plan(engine: &Engine) -> &Plan {
    engine.plan().expect("a contraction is one plan")
}

fn slices(engine: &Engine) -> u64 {
    if plan(engine).network().sizes().contains(&0) { 0 } else { plan(engine).slices().to_u64().unwrap_or(u64::MAX) }
}

fn conjugated(engine: Engine, operands: &[usize]) -> Result<Engine> {
    let mut job = engine.into_job();
    require_conjugation(job.element(), true)?;
    let marks = marked(operands, job.operands, "operand to conjugate")?;
    job.terms[0].inputs.iter_mut().zip(marks).for_each(|(input, conjugate)| input.conjugate = conjugate);
    Engine::compiled(job)
}

fn routes(engine: &Engine) -> Vec<Route> {
    // A clone has no program until it runs.
    let compiled = engine.programs().next().is_none().then(|| Engine::compiled(engine.job.clone()).ok()).flatten();
    let mut routes = vec![Route::Scalar; plan(engine).steps().len()];
    for (tensor, route) in compiled.as_ref().unwrap_or(engine).programs().flat_map(|(_, program)| program.routes()) {
        // After the plan's steps there may be one that copies.
        routes.get_mut(plan(engine).position_of(tensor)).into_iter().for_each(|own| *own = route);
    }
    routes
}

fn add_slices(engine: &mut Engine, range: Range<u64>, operands: &dyn Operands, mut out: ViewMut) -> Result<()> {
    let all = 0..slices(engine);
    if range.start > range.end || range.end > all.end {
        return Err(Error::parameter("range of slices", format!("{range:?} is not within {all:?}")));
    }
    // The caller has counted the slices of the latest program.
    let reason = "other strides, a checkpoint or a lack of memory have changed the slices, so compile the plan again";
    require(range == all || engine.plan() == engine.job.only_plan(), "range of slices", reason)?;
    engine
        .run_watched(Run { slices: (range != all).then_some(range), ..Run::new(operands).into(&mut out, Factors::ADD) })
}

impl<T: Element> Contraction<T> {
    /// Conjugates the operands at these positions, and no others, as they are read. No copy is made.
    /// The element type must be one that [`conj`](crate::conj) takes.
    pub fn conjugate(self, operands: &[usize]) -> Result<Self> {
        Ok(Contraction { engine: conjugated(self.engine, operands)?, element: PhantomData })
    }

    /// The plan that runs. Under a memory limit it may have more sliced labels than the one that was compiled.
    pub fn plan(&self) -> &Plan {
        plan(&self.engine)
    }

    /// The number of slices: 1 if no label is sliced, and 0 if a label has size 0.
    pub fn slices(&self) -> u64 {
        slices(&self.engine)
    }

    /// The bytes that it holds for intermediates, packing buffers and tables.
    pub fn working_memory(&self) -> u64 {
        self.engine.working_memory()
    }

    /// How each of the plan's steps is computed.
    pub fn routes(&self) -> Vec<Route> {
        routes(&self.engine)
    }

    /// A row-major result full of the semiring's zero, as [`Contraction::add_slices`] starts from.
    pub fn zeros(&self) -> Result<ArrayD<T>> {
        Ok(self.engine.job.zeros(&self.engine.job.results)?.remove(0).into_result()?)
    }

    /// Contracts the operands into a new row-major array.
    #[inline]
    pub fn run(&mut self, operands: &[impl ArrayLike<T>]) -> Result<ArrayD<T>> {
        Ok(self.engine.new_result(&Typed::new(operands))?.into_result()?)
    }

    /// [`Contraction::run`] under [`Monitor::watch`].
    pub fn run_monitored(&mut self, operands: &[impl ArrayLike<T>], monitor: Monitor<'_, T>) -> Result<ArrayD<T>> {
        monitor.watch(|| self.run(operands))
    }

    /// Contracts the operands into `out`, whose old values are never read. On one thread this allocates nothing.
    #[inline]
    pub fn run_into<D: Dimension>(&mut self, operands: &[impl ArrayLike<T>], out: &mut ArrayRef<T, D>) -> Result<()> {
        self.engine.write_result(&Typed::new(operands), &mut ViewMut::of(out), Factors::OVERWRITE)
    }

    /// `out = alpha * result + beta * out`. If `beta` is zero, `out` is not read, so a NaN in it is overwritten.
    pub fn accumulate<D: Dimension>(
        &mut self,
        alpha: T,
        operands: &[impl ArrayLike<T>],
        beta: T,
        out: &mut ArrayRef<T, D>,
    ) -> Result<()> {
        require_sum_product(self.engine.job.semiring(), "factors for accumulating")?;
        let (operands, mut out) = (Typed::new(operands), ViewMut::of(out));
        Factors::computed(alpha, beta, |factors| self.engine.write_result(&operands, &mut out, factors))
    }

    /// Adds a range of the slices to `out`. Over ranges that cover `0..slices()`, the sums add up to the result, so
    /// the ranges can go to the jobs of an array or to another engine's workers. Under one memory limit, every
    /// machine compiles the same slices; where other strides or a checkpoint would change them, the call is refused.
    ///
    /// Within a call, the slices are added with compensation. So give it long ranges, rather than one slice at a time.
    ///
    /// ```
    /// let network = einloom::Network::parse("ij,jk->ik", &[[2, 4], [4, 2]])?;
    /// let mut contraction = network.plan()?.with_sliced(&network.labels(&["j"])?)?.compile::<i32>()?;
    /// let a = ndarray::array![[1, 2, 3, 4], [5, 6, 7, 8]];
    /// let (mut first, mut rest) = (contraction.zeros()?, contraction.zeros()?);
    /// contraction.add_slices(0..1, &[a.view(), a.t()], &mut first)?;
    /// contraction.add_slices(1..contraction.slices(), &[a.view(), a.t()], &mut rest)?;
    /// assert_eq!(first + rest, a.dot(&a.t()).into_dyn());
    /// # Ok::<(), einloom::Error>(())
    /// ```
    pub fn add_slices<D: Dimension>(
        &mut self,
        range: Range<u64>,
        operands: &[impl ArrayLike<T>],
        out: &mut ArrayRef<T, D>,
    ) -> Result<()> {
        add_slices(&mut self.engine, range, &Typed::new(operands), ViewMut::of(out))
    }

    /// [`Contraction::run`] under a monitor with [ranks](Monitor::ranks), where only rank 0 gets the result.
    #[cfg(feature = "mpi")]
    pub fn run_on_ranks<C: mpi::traits::Communicator>(
        &mut self,
        communicator: &C,
        operands: &[impl ArrayLike<T>],
        monitor: Monitor<'_, T>,
    ) -> Result<Option<ArrayD<T>>>
    where
        T: bytemuck::Pod,
    {
        monitor.watch_for_first_rank(communicator, || self.run(operands))
    }
}

impl<T> Clone for Contraction<T> {
    fn clone(&self) -> Self {
        Contraction { engine: self.engine.clone(), element: PhantomData }
    }
}

impl<T> fmt::Debug for Contraction<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Contraction").field("plan", plan(&self.engine)).finish_non_exhaustive()
    }
}
