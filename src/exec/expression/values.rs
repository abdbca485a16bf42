//! A compiled expression.

use std::fmt;

use ndarray::{ArrayBase, ArrayD, DataMut, Dimension};

use super::builder::ExpressionBuilder;
use super::engine::Engine;
use super::term::Term;
use crate::exec::Settings;
use crate::{ArrayLike, Count, Element, Plan, Result, Stripped};

/// Several contractions over the same operands, compiled together. Each result is a sum of [`Term`]s.
///
/// A step that terms have in common runs once, whatever its labels are called, and their orders are chosen for that.
/// What depends only on constants has run already. Like a [`Contraction`](crate::Contraction), it compiles itself again
/// for other strides. A clone has working memory of its own, from its first run on.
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
    pub(crate) engine: Engine<T>,
}

impl Plan {
    /// An expression whose only result is this plan's, to which constants can be given.
    pub fn expression<T: Element>(&self) -> ExpressionBuilder<T> {
        let operands: Vec<usize> = (0..self.operands()).collect();
        ExpressionBuilder::new(self.network().shapes()).result([Term::planned(self, &operands)])
    }
}

impl<T: Element> ExpressionBuilder<T> {
    /// Compiles it with the default [`Settings`].
    pub fn compile(&self) -> Result<Expression<T>> {
        self.compile_with(&Settings::default())
    }

    /// Finds the orders, runs what depends only on constants, and compiles the rest.
    pub fn compile_with(&self, settings: &Settings) -> Result<Expression<T>> {
        Ok(Expression { engine: Engine::compiled(self.job(settings)?)? })
    }
}

impl<T: Element> Expression<T> {
    /// Starts one on operands of these shapes, the constants among them.
    pub fn builder(shapes: &[impl AsRef<[usize]>]) -> ExpressionBuilder<T> {
        ExpressionBuilder::new(shapes.iter().map(|shape| shape.as_ref().to_vec()).collect())
    }

    /// Computes each result into a new row-major array, from the operands that are not constant.
    pub fn run(&mut self, operands: &[impl ArrayLike<T>]) -> Result<Vec<ArrayD<T>>> {
        self.engine.check_operands(&|at| &operands[at], operands.len())?;
        self.engine.run(&|at| &operands[at])
    }

    /// The same with each result's exponent stripped. Changing between this and the other runs compiles again.
    pub fn run_stripped(&mut self, operands: &[impl ArrayLike<T>]) -> Result<Vec<Stripped<T>>> {
        self.engine.check_operands(&|at| &operands[at], operands.len())?;
        self.engine.run_stripped(&|at| &operands[at])
    }

    /// Computes into `results`, whose old values are never read. On one thread this allocates nothing.
    pub fn run_into<S: DataMut<Elem = T>, D: Dimension>(
        &mut self,
        operands: &[impl ArrayLike<T>],
        mut results: &mut [ArrayBase<S, D>],
    ) -> Result<()> {
        self.engine.check_operands(&|at| &operands[at], operands.len())?;
        self.engine.run_into(&|at| &operands[at], &mut results, &[])
    }

    /// The multiplications of one call.
    pub fn multiplications(&self) -> Count {
        self.engine.multiplications()
    }

    /// The bytes that it holds for intermediates, buffers, tables, and what it keeps for constants besides themselves.
    pub fn working_memory(&self) -> u64 {
        self.engine.working_memory()
    }
}

impl<T> fmt::Debug for Expression<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Expression").field("results", &self.engine.job.results).finish_non_exhaustive()
    }
}
