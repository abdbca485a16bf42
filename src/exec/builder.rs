//! Describing an expression.

use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;

use super::description::{Description, Search};
use super::term::Term;
use crate::array::{Shared, View};
use crate::search::Optimizer;
use crate::{ArrayLike, Element, Plan};

/// Describes an [`Expression`](crate::Expression), which shows its use. Mistakes are reported when it is compiled.
#[derive(Clone)]
pub struct ExpressionBuilder<T> {
    /// The description, which gets its terms when the expression is compiled.
    pub(super) description: Description,
    pub(super) results: Vec<Vec<Term<T>>>,
    pub(super) is_resizable: bool,
}

impl Plan {
    /// An expression whose only result is this plan's, to which constants can be given.
    pub fn expression<T: Element>(&self) -> ExpressionBuilder<T> {
        let operands: Vec<usize> = (0..self.operands()).collect();
        ExpressionBuilder::new(self.network().shapes()).result([Term::planned(self, &operands)])
    }
}

impl<T: Element> ExpressionBuilder<T> {
    pub(super) fn new(shapes: Vec<Vec<usize>>) -> Self {
        ExpressionBuilder { description: Description::new(shapes), results: Vec::new(), is_resizable: false }
    }

    /// Adds a result, which is the sum of these terms. They add straight into it.
    pub fn result(mut self, terms: impl IntoIterator<Item = Term<T>>) -> Self {
        self.results.push(terms.into_iter().collect());
        self
    }

    /// Fixes the operand at a position to a copy of this array. It is then left out of each call.
    pub fn constant(mut self, position: usize, array: &impl ArrayLike<T>) -> Self {
        self.description.add_constant(position, View::of(array));
        self
    }

    /// Like [`constant`](ExpressionBuilder::constant), but it keeps the array itself, such as an `ArcArray`, and makes no
    /// copy.
    pub fn shared_constant(mut self, position: usize, array: impl ArrayLike<T> + Send + Sync + 'static) -> Self {
        self.description.share_constant(position, Arc::new(Shared(array, PhantomData)));
        self
    }

    /// The most bytes that are kept for what depends only on constants, and for their packed forms. The default is
    /// 256 MiB. Under a memory limit they count towards that, and take at most half of it.
    pub fn constant_memory(mut self, bytes: u64) -> Self {
        self.description.constant_memory = bytes;
        self
    }

    /// The search for the terms' orders. The default, [`Auto`](crate::search::Auto), takes as long as one call repays.
    pub fn optimizer(mut self, optimizer: impl Optimizer + Send + Sync + 'static) -> Self {
        self.description.search = Search::new(optimizer);
        self
    }

    /// Whether operands of other sizes, such as another batch, are contracted in the same orders. By default they are
    /// refused. The expression then compiles for each size when it first meets it, and stays compiled for the last
    /// four, each with its own memory for constants.
    pub fn resizable(self, is_resizable: bool) -> Self {
        ExpressionBuilder { is_resizable, ..self }
    }
}

impl<T: fmt::Debug> fmt::Debug for ExpressionBuilder<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ExpressionBuilder")
            .field("shapes", &self.description.shapes)
            .field("results", &self.results)
            .finish_non_exhaustive()
    }
}
