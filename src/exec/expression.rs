//! A compiled expression.

use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;

use ndarray::{ArrayBase, ArrayD, DataMut, Dimension};

use super::admission::require_sum_product;
use super::builder::ExpressionBuilder;
use super::description::Description;
use super::engine::{Engine, MOST_KEPT};
use super::term::forms_and_coefficients;
use crate::array::{Array, Factors, Operands, Typed, TypedMut, views};
use crate::kernel::ElementType;
use crate::{ArrayLike, Count, Element, Plan, Result, Settings};

/// An expression's engines, one for each size of operands.
#[derive(Clone)]
pub(crate) struct Engines {
    /// The latest first.
    engines: Vec<Engine>,
    /// If it is resizable: what it was made from, and the plan of each term.
    source: Option<Arc<(Description, Vec<Plan>)>>,
}

impl Engines {
    fn new(
        description: Description,
        coefficients: Arc<[Option<Array>]>,
        element: ElementType,
        settings: &Settings,
        is_resizable: bool,
    ) -> Result<Engines> {
        let (plans, job) = description.job(coefficients, settings.context(element)?, settings.memory_limit)?;
        let job = job.on_type(element);
        Ok(Engines {
            engines: vec![if is_resizable { Engine::new(job) } else { Engine::compiled(job)? }],
            source: is_resizable.then(|| Arc::new((description, plans))),
        })
    }

    pub fn latest(&self) -> &Engine {
        &self.engines[0]
    }

    /// The engine for these operands, which becomes the latest.
    pub fn for_operands(&mut self, operands: &dyn Operands) -> Result<&mut Engine> {
        let latest = &self.engines[0].job;
        let Some((description, plans)) = self.source.as_deref().filter(|_| operands.count() == latest.given.len())
        else {
            return Ok(&mut self.engines[0]);
        };
        let has_shapes = |Engine { job, .. }: &Engine| {
            views(operands).zip(&job.given).all(|(view, &array)| view.shape() == job.shapes[array])
        };
        let at = match self.engines.iter().position(has_shapes) {
            Some(at) => at,
            None => {
                let (coefficients, context, limit) = (latest.coefficients.clone(), latest.context, latest.limit);
                let element = latest.given_element;
                let resized =
                    description.resized(plans, &views(operands).map(|view| view.shape()).collect::<Vec<_>>())?;
                self.engines[0].free_under_limit();
                let engine = Engine::new(resized.job(coefficients, context, limit)?.1.on_type(element));
                self.engines.truncate(if limit.is_some() { 0 } else { MOST_KEPT - 1 });
                self.engines.push(engine);
                self.engines.len() - 1
            }
        };
        if at > 0 {
            self.engines[at].memory = std::mem::take(&mut self.engines[0].memory);
            self.engines[..=at].rotate_right(1);
        }
        Ok(&mut self.engines[0])
    }
}

/// Several contractions over the same operands, compiled together. Each result is a sum of [`Term`](crate::Term)s.
///
/// A step that terms have in common runs once, whatever its labels are called, and their orders are chosen for that.
/// What depends only on constants has run already. Like a [`Contraction`](crate::Contraction), it stays compiled
/// for the strides that it last met. A clone has working memory of its own, from its first run on.
///
/// ```
/// use einloom::{Expression, Term};
/// use ndarray::array;
///
/// let (h, x) = (array![[2.0f64, 1.0], [0.0, 3.0]], array![1.0f64, -1.0]);
/// let mut expression = Expression::builder(&[h.shape(), x.shape()])
///     .constant(0, &h)
///     .result([Term::new("ij,jk,k->i", &[0, 0, 1]), Term::new("i->i", &[1]).times(-0.5)])
///     .result([Term::new("i,ij,jk,k->", &[1, 0, 0, 1])])
///     .compile()?;
/// let results = expression.run(&[&x])?;
/// assert_eq!(results[0], (h.dot(&h).dot(&x) - 0.5 * &x).into_dyn());
/// assert_eq!(results[1].sum(), x.dot(&h.dot(&h).dot(&x)));
/// # Ok::<(), einloom::Error>(())
/// ```
#[derive(Clone)]
pub struct Expression<T> {
    pub(crate) engines: Engines,
    element: PhantomData<T>,
}

impl<T: Element> ExpressionBuilder<T> {
    /// Compiles it with the default [`Settings`].
    pub fn compile(&self) -> Result<Expression<T>> {
        self.compile_with(&Settings::default())
    }

    /// Finds the orders, runs what depends only on constants, and compiles the rest.
    pub fn compile_with(&self, settings: &Settings) -> Result<Expression<T>> {
        let (terms, coefficients) = forms_and_coefficients(&self.results, settings.semiring)?;
        let description = Description { terms, results: self.results.len(), ..self.description.clone() };
        let engines = Engines::new(description, coefficients, ElementType::of::<T>(), settings, self.is_resizable)?;
        Ok(Expression { engines, element: PhantomData })
    }
}

/// New results as ndarray's arrays.
pub(super) fn typed<T: Element>(results: Vec<Array>) -> Result<Vec<ArrayD<T>>> {
    results.into_iter().map(|result| Ok(result.into_result()?)).collect()
}

impl<T: Element> Expression<T> {
    /// Starts one on operands of these shapes, the constants among them.
    pub fn builder(shapes: &[impl AsRef<[usize]>]) -> ExpressionBuilder<T> {
        ExpressionBuilder::new(shapes.iter().map(|shape| shape.as_ref().to_vec()).collect())
    }

    /// Computes each result into a new row-major array, from the operands that are not constant.
    pub fn run(&mut self, operands: &[impl ArrayLike<T>]) -> Result<Vec<ArrayD<T>>> {
        let operands = &Typed::new(operands);
        self.engines.for_operands(operands)?.new_results(operands).and_then(typed)
    }

    /// Computes into `results`, whose old values are never read. On one thread this allocates nothing.
    pub fn run_into<S: DataMut<Elem = T>, D: Dimension>(
        &mut self,
        operands: &[impl ArrayLike<T>],
        results: &mut [ArrayBase<S, D>],
    ) -> Result<()> {
        let operands = &Typed::new(operands);
        self.engines.for_operands(operands)?.run_into(operands, &mut TypedMut(results), Factors::OVERWRITE)
    }

    /// `out = alpha * result + beta * out` for each of `results`, as in [`Contraction::accumulate`](crate::Contraction::accumulate).
    pub fn accumulate<S: DataMut<Elem = T>, D: Dimension>(
        &mut self,
        alpha: T,
        operands: &[impl ArrayLike<T>],
        beta: T,
        results: &mut [ArrayBase<S, D>],
    ) -> Result<()> {
        require_sum_product(self.engines.latest().job.semiring(), "factors for accumulating")?;
        let operands = &Typed::new(operands);
        let engine = self.engines.for_operands(operands)?;
        Factors::computed(alpha, beta, |factors| engine.run_into(operands, &mut TypedMut(results), factors))
    }

    /// The multiplications of one call.
    pub fn multiplications(&self) -> Count {
        self.engines.latest().multiplications()
    }

    /// The bytes that it holds for intermediates, buffers, tables, and what it keeps for constants besides themselves.
    pub fn working_memory(&self) -> u64 {
        let Engines { engines, .. } = &self.engines;
        engines[0].working_memory() + engines[1..].iter().map(Engine::table_bytes).sum::<u64>()
    }
}

impl<T> fmt::Debug for Expression<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Expression")
            .field("results", &self.engines.latest().job.result_shapes())
            .finish_non_exhaustive()
    }
}
