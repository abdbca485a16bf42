//! A compiled expression with its gradients.

use std::fmt;
use std::marker::PhantomData;

use ndarray::{ArrayBase, ArrayD, DataMut, Dimension};

use super::admission::require_sum_product;
use super::engine::Engine;
use super::expression::{Expression, typed};
use super::job::Job;
use crate::array::{Both, Factors, Operands, Results, Typed, TypedMut};
use crate::kernel::ElementType;
use crate::{ArrayLike, Count, Element, Error, Plan, Result, Settings};

/// The values of an [`Expression`] or a [`Plan`], and their gradients by some operands, for about three times the cost
/// of the values alone.
///
/// A gradient has its operand's shape. It is the derivative of `sum(cotangent * value)` over all values, with no
/// conjugation. Where a term conjugates the operand, that term's part is conjugated too. So the real part of that sum
/// always changes by the real part of `sum(gradient * change)`.
///
/// ```
/// use ndarray::{arr0, array};
///
/// let plan = einloom::Network::parse("ij,ji->", &[[2, 2], [2, 2]])?.plan()?;
/// let mut gradients = plan.compile_gradients::<f64>(&[0], &Default::default())?;
/// let (a, b) = (array![[1.0, 2.0], [3.0, 4.0]], array![[5.0, 6.0], [7.0, 8.0]]);
/// let found = gradients.run(&[&a, &b], &[arr0(1.0)])?;
/// assert_eq!(found.values[0].sum(), 69.0);
/// assert_eq!(found.gradients[0], b.t().into_dyn());
/// # Ok::<(), einloom::Error>(())
/// ```
#[derive(Clone)]
pub struct Gradients<T> {
    pub(crate) engine: Engine,
    /// The number of values, each of which has a cotangent.
    values: usize,
    element: PhantomData<T>,
}

/// What [`Gradients::run`] finds.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Derivatives<A> {
    /// One for each of the expression's results.
    pub values: Vec<A>,
    /// One for each chosen operand, in the order in which they were named.
    pub gradients: Vec<A>,
}

impl Plan {
    /// Compiles the plan's value and its gradients by the operands at the positions `wrt`. Under a memory limit it is
    /// sliced, or makes its intermediates twice, whichever takes less work.
    pub fn compile_gradients<T: Element>(&self, wrt: &[usize], settings: &Settings) -> Result<Gradients<T>> {
        let element = ElementType::of::<T>();
        Gradients::new(Job::of_plan(self, settings.context(element)?, settings.memory_limit).on_type(element), wrt)
    }
}

impl<T: Element> Expression<T> {
    /// Compiles its values and their gradients by the operands at the positions `wrt`, which count the constants too.
    /// They are for the sizes that it last met.
    pub fn gradients(&self, wrt: &[usize]) -> Result<Gradients<T>> {
        Gradients::new(self.engines.latest().job.clone(), wrt)
    }
}

/// The operands and the cotangents as one list, if there are as many of each as a job of so many values takes.
fn joined<'a>(
    job: &Job,
    values: usize,
    operands: &'a dyn Operands,
    cotangents: &'a dyn Operands,
) -> Result<Both<&'a dyn Operands>> {
    if operands.count() + values != job.given.len() {
        return Err(Error::OperandCount { expected: job.given.len() - values, found: operands.count() });
    } else if cotangents.count() != values {
        let reason = format!("there are {values} value(s) but {} cotangent(s)", cotangents.count());
        return Err(Error::parameter("cotangent", reason));
    }
    Ok(Both { first: operands, second: cotangents })
}

impl<T: Element> Gradients<T> {
    fn new(job: Job, wrt: &[usize]) -> Result<Self> {
        require_sum_product(job.semiring(), "compiled gradients")?;
        Ok(Gradients {
            values: job.results.len(),
            engine: Engine::compiled(job.with_gradients(wrt, true)?)?,
            element: PhantomData,
        })
    }

    /// Calls `run` with the engine, and with the operands and the cotangents in one list.
    pub(crate) fn with_arrays<R>(
        &mut self,
        operands: &[impl ArrayLike<T>],
        cotangents: &[impl ArrayLike<T>],
        run: impl FnOnce(&mut Engine, &dyn Operands) -> Result<R>,
    ) -> Result<R> {
        let (operands, cotangents) = (Typed::new(operands), Typed::new(cotangents));
        let arrays = joined(&self.engine.job, self.values, &operands, &cotangents)?;
        run(&mut self.engine, &arrays)
    }

    pub(crate) fn parted<A>(&self, mut values: Vec<A>) -> Derivatives<A> {
        Derivatives { gradients: values.split_off(self.values), values }
    }

    /// Computes into new row-major arrays, from the operands that are not constant and a cotangent for each value.
    pub fn run(
        &mut self,
        operands: &[impl ArrayLike<T>],
        cotangents: &[impl ArrayLike<T>],
    ) -> Result<Derivatives<ArrayD<T>>> {
        let results = self.with_arrays(operands, cotangents, Engine::new_results)?;
        Ok(self.parted(typed(results)?))
    }

    /// Computes into arrays whose old values are never read. On one thread this allocates nothing.
    pub fn run_into(
        &mut self,
        operands: &[impl ArrayLike<T>],
        cotangents: &[impl ArrayLike<T>],
        values: &mut [ArrayBase<impl DataMut<Elem = T>, impl Dimension>],
        gradients: &mut [ArrayBase<impl DataMut<Elem = T>, impl Dimension>],
    ) -> Result<()> {
        self.run_scaled(operands, cotangents, Factors::OVERWRITE, &mut TypedMut(values), &mut TypedMut(gradients))
    }

    /// `out = alpha * result + beta * out` for each value and each gradient, as in
    /// [`Contraction::accumulate`](crate::Contraction::accumulate).
    pub fn accumulate(
        &mut self,
        alpha: T,
        operands: &[impl ArrayLike<T>],
        cotangents: &[impl ArrayLike<T>],
        beta: T,
        values: &mut [ArrayBase<impl DataMut<Elem = T>, impl Dimension>],
        gradients: &mut [ArrayBase<impl DataMut<Elem = T>, impl Dimension>],
    ) -> Result<()> {
        Factors::computed(alpha, beta, |factors| {
            self.run_scaled(operands, cotangents, factors, &mut TypedMut(values), &mut TypedMut(gradients))
        })
    }

    fn run_scaled<'a>(
        &mut self,
        operands: &[impl ArrayLike<T>],
        cotangents: &[impl ArrayLike<T>],
        factors: Factors,
        values: &'a mut dyn Results,
        gradients: &'a mut dyn Results,
    ) -> Result<()> {
        if values.count() != self.values {
            return Err(Error::parameter(
                "values",
                format!("expected {} array(s) but got {}", self.values, values.count()),
            ));
        }
        let mut results = Both { first: values, second: gradients };
        self.with_arrays(operands, cotangents, |engine, arrays| engine.run_into(arrays, &mut results, factors))
    }

    /// The multiplications of one call.
    pub fn multiplications(&self) -> Count {
        self.engine.multiplications()
    }

    /// As [`Expression::working_memory`].
    pub fn working_memory(&self) -> u64 {
        self.engine.working_memory()
    }
}

impl<T> fmt::Debug for Gradients<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Gradients").field("results", &self.engine.job.result_shapes()).finish_non_exhaustive()
    }
}
