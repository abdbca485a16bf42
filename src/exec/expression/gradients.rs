//! A compiled expression with its gradients.

use std::fmt;

use ndarray::{ArrayBase, ArrayD, DataMut, Dimension};

use super::engine::Engine;
use super::job::Job;
use super::values::Expression;
use crate::error::marked;
use crate::exec::Settings;
use crate::exec::admission::require_sum_product;
use crate::graph::Backward;
use crate::route::program::{Both, Given, Source};
use crate::{ArrayLike, Count, Element, Error, Plan, Result, Stripped};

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
    pub(crate) engine: Engine<T>,
    /// The shape of each value.
    cotangents: Vec<Vec<usize>>,
    /// The values that are computed: all of them, or none.
    pub(crate) values: usize,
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
        Gradients::new(self.expression().job(settings)?, wrt, true)?.compiled()
    }
}

impl<T: Element> Expression<T> {
    /// Compiles its values and their gradients by the operands at the positions `wrt`, which count the constants too.
    pub fn gradients(&self, wrt: &[usize]) -> Result<Gradients<T>> {
        Gradients::new(self.engine.job.clone(), wrt, true)?.compiled()
    }
}

impl<T: Element> Gradients<T> {
    /// It compiles when it first runs.
    pub(crate) fn new(mut job: Job<T>, wrt: &[usize], has_values: bool) -> Result<Self> {
        const NAME: &str = "operand for a gradient";
        require_sum_product(job.context.kernels.semiring, "gradients")?;
        marked(wrt, job.operands, NAME)?;
        let cotangents = job.results.clone();
        job.results.truncate(if has_values { cotangents.len() } else { 0 });
        let (values, mut results) = (job.results.len(), vec![None; job.shapes.len()]);
        for &operand in wrt {
            if matches!(job.sources[operand], Source::Constant(_)) {
                return Err(Error::parameter(NAME, format!("operand {operand} is a constant")));
            } else if results[operand].replace(job.results.len()).is_some() {
                return Err(Error::parameter(NAME, format!("operand {operand} is named twice")));
            }
            job.results.push(job.shapes[operand].clone());
        }
        for term in &mut job.terms {
            let gradients: Vec<Option<usize>> = term.inputs.iter().map(|input| results[input.array]).collect();
            let value = term.value.filter(|_| gradients.iter().any(Option::is_some));
            term.backward = value.map(|value| Backward { cotangent: job.operands + value, gradients, remade: None });
            term.value = term.value.filter(|_| has_values);
        }
        job.terms.retain(|term| term.value.is_some() || term.backward.is_some());
        Ok(Gradients { engine: Engine::new(job), cotangents, values })
    }

    fn compiled(self) -> Result<Self> {
        Ok(Gradients { engine: Engine::compiled(self.engine.job)?, ..self })
    }

    /// Checks the arrays, and calls `run` with them in one list.
    pub(crate) fn with_arrays<R>(
        &mut self,
        operands: &[impl ArrayLike<T>],
        cotangents: &[impl ArrayLike<T>],
        run: impl FnOnce(&mut Engine<T>, Given<T>) -> Result<R>,
    ) -> Result<R> {
        self.engine.check_operands(&|at| &operands[at], operands.len())?;
        let refuse = |reason: String| Err(Error::parameter("cotangent", reason));
        if cotangents.len() != self.cotangents.len() {
            return refuse(format!(
                "there are {} value(s) but {} cotangent(s)",
                self.cotangents.len(),
                cotangents.len()
            ));
        }
        let shapes = cotangents.iter().map(|cotangent| cotangent.raw_parts().1);
        if let Some((found, expected)) = shapes.zip(&self.cotangents).find(|(found, expected)| found != expected) {
            return refuse(format!("it has shape {found:?} but its value has shape {expected:?}"));
        }
        run(&mut self.engine, &|at| {
            at.checked_sub(operands.len()).map_or_else(|| &operands[at] as _, |at| &cotangents[at] as _)
        })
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
        let results = self.with_arrays(operands, cotangents, Engine::run)?;
        Ok(self.parted(results))
    }

    /// The same with each array's exponent stripped. Changing between this and the other runs compiles again.
    pub fn run_stripped(
        &mut self,
        operands: &[impl ArrayLike<T>],
        cotangents: &[impl ArrayLike<T>],
    ) -> Result<Derivatives<Stripped<T>>> {
        let results = self.with_arrays(operands, cotangents, Engine::run_stripped)?;
        Ok(self.parted(results))
    }

    /// Computes into arrays whose old values are never read. On one thread this allocates nothing.
    pub fn run_into(
        &mut self,
        operands: &[impl ArrayLike<T>],
        cotangents: &[impl ArrayLike<T>],
        values: &mut [ArrayBase<impl DataMut<Elem = T>, impl Dimension>],
        gradients: &mut [ArrayBase<impl DataMut<Elem = T>, impl Dimension>],
    ) -> Result<()> {
        if values.len() != self.values {
            return Err(Error::parameter(
                "values",
                format!("expected {} array(s) but got {}", self.values, values.len()),
            ));
        }
        let mut results = Both { first: values, second: gradients };
        self.with_arrays(operands, cotangents, |engine, given| engine.run_into(given, &mut results, &[]))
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
        f.debug_struct("Gradients").field("results", &self.engine.job.results).finish_non_exhaustive()
    }
}
