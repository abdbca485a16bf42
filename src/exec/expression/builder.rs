//! From terms and constants to what is left to do in each call.

use std::fmt;
use std::sync::Arc;

use ndarray::ArrayD;

use super::engine::Engine;
use super::job::Job;
use super::term::{Checked, Term};
use crate::error::{marked, require, require_conjugation};
use crate::exec::Settings;
use crate::exec::admission::{admit_coefficient, admit_one};
use crate::graph::{self, Folded, Unplanned, fold_constants, plan_together};
use crate::kernel::is_one;
use crate::passes::each_run;
use crate::platform::memory;
use crate::route::program::Source;
use crate::search::{Anneal, Optimizer, plan_with_constants};
use crate::{ArrayLike, Count, Element, Error, Network, Plan, Result, Semiring};

/// The bytes that are kept for constants, unless the user says otherwise.
const CONSTANT_MEMORY: u64 = 256 << 20;

/// Describes an [`Expression`](crate::Expression), which shows its use. Mistakes are reported when it is compiled.
#[derive(Clone)]
pub struct ExpressionBuilder<T> {
    shapes: Vec<Vec<usize>>,
    results: Vec<Vec<Term<T>>>,
    /// Each with its position. An error stands for one that could not be copied.
    constants: Vec<(usize, Result<Arc<ArrayD<T>>>)>,
    constant_memory: u64,
    optimizer: Option<Arc<dyn Optimizer + Send + Sync>>,
}

fn copied<T: Element>(array: &impl ArrayLike<T>) -> Result<Arc<ArrayD<T>>> {
    require_conjugation::<T>(array.stored_as().is_conjugated)?;
    let view = array.dynamic_view();
    let too_large = Error::ResultTooLarge { bytes: Count::from(view.len()) * Count::from(size_of::<T>()) };
    let mut elements = memory::reserve(view.len()).ok_or(too_large)?;
    each_run(&view, |run| elements.extend_from_slice(run))?;
    Ok(Arc::new(ArrayD::from_shape_vec(view.shape(), elements).expect("it has as many elements")))
}

impl<T: Element> ExpressionBuilder<T> {
    pub(super) fn new(shapes: Vec<Vec<usize>>) -> Self {
        ExpressionBuilder {
            shapes,
            results: Vec::new(),
            constants: Vec::new(),
            constant_memory: CONSTANT_MEMORY,
            optimizer: None,
        }
    }

    /// Adds a result, which is the sum of these terms. They add straight into it.
    pub fn result(mut self, terms: impl IntoIterator<Item = Term<T>>) -> Self {
        self.results.push(terms.into_iter().collect());
        self
    }

    /// Fixes the operand at a position to a copy of this array. It is then left out of each call.
    pub fn constant(mut self, position: usize, array: &impl ArrayLike<T>) -> Self {
        self.constants.push((position, copied(array)));
        self
    }

    /// The most bytes that are kept for what depends only on constants, and for their packed forms. The default is
    /// 256 MiB. Under a memory limit they count towards that, and take at most half of it.
    pub fn constant_memory(self, bytes: u64) -> Self {
        ExpressionBuilder { constant_memory: bytes, ..self }
    }

    /// The search for the terms' orders. The default, [`Auto`](crate::search::Auto), takes as long as one call repays.
    pub fn optimizer(self, optimizer: impl Optimizer + Send + Sync + 'static) -> Self {
        ExpressionBuilder { optimizer: Some(Arc::new(optimizer)), ..self }
    }

    /// Where each operand comes from.
    fn sources(&self) -> Result<Vec<Source<T>>> {
        let positions: Vec<usize> = self.constants.iter().map(|(position, _)| *position).collect();
        let (is_constant, mut given) = (marked(&positions, self.shapes.len(), "constant")?, 0..);
        let source = |is_constant: bool| Source::Given(if is_constant { 0 } else { given.next().unwrap_or(0) });
        let mut sources: Vec<Source<T>> = is_constant.into_iter().map(source).collect();
        for (position, array) in self.constants.iter().cloned() {
            let (array, expected) = (array?, self.shapes[position].clone());
            if array.shape() != expected {
                return Err(Error::ShapeMismatch { operand: Some(position), expected, found: array.shape().to_vec() });
            }
            sources[position] = Source::Constant(array);
        }
        Ok(sources)
    }

    /// Every term, and the results' shapes.
    fn checked(&self) -> Result<(Vec<Checked>, Vec<Vec<usize>>)> {
        require(!self.results.is_empty(), "expression", "it has no results")?;
        let (mut all, mut shapes) = (Vec::new(), Vec::new());
        for (result, terms) in self.results.iter().enumerate() {
            let terms: Vec<Checked> =
                terms.iter().map(|term| term.check(result, &self.shapes)).collect::<Result<_>>()?;
            let refuse = |reason: String| Error::parameter("expression", format!("result {result} {reason}"));
            let mut own = terms.iter().map(|term| term.network.output_shape());
            let shape = own.next().ok_or_else(|| refuse("has no terms".into()))?;
            if let Some(other) = own.find(|other| *other != shape) {
                return Err(refuse(format!("has terms of the shapes {shape:?} and {other:?}")));
            }
            shapes.push(shape);
            all.extend(terms);
        }
        Ok((all, shapes))
    }

    fn search(&self, network: &Network, settings: &Settings) -> Result<Plan> {
        match (&self.optimizer, settings.memory_limit) {
            (Some(optimizer), _) => optimizer.optimize(network),
            (None, Some(_)) => network.optimize_within::<T>(&Anneal::default().threads(1), settings),
            (None, None) => network.plan(),
        }
    }

    /// Finds the orders, and runs what depends only on constants.
    pub(crate) fn job(&self, settings: &Settings) -> Result<Job<T>> {
        let (context, mut sources, (mut checked, results)) =
            (settings.context::<T>()?, self.sources()?, self.checked()?);
        let semiring = context.kernels.semiring;
        for (position, source) in sources.iter().enumerate() {
            if let Source::Constant(array) = source {
                admit_one(semiring, position, &**array)?;
            }
        }
        let conjugates = checked.iter().flat_map(|term| &term.inputs).any(|input| input.conjugate);
        require_conjugation::<T>(conjugates)?;
        let mut coefficients = self.results.iter().flatten().filter_map(|term| term.coefficient);
        coefficients.try_for_each(|coefficient| admit_coefficient(semiring, coefficient))?;
        let (operands, given) =
            (sources.len(), sources.iter().filter(|source| matches!(source, Source::Given(_))).count());
        sources.extend((given..).map(Source::Given).take(results.len()));
        let is_constant: Vec<bool> = sources.iter().map(|source| matches!(source, Source::Constant(_))).collect();

        // A term with an empty label adds nothing.
        let is_empty = |term: &Checked| term.network.sizes().contains(&0);
        let coefficients = self.results.iter().flatten().zip(&checked).filter(|(_, term)| !is_empty(term));
        let coefficients = coefficients
            .map(|(term, _)| term.coefficient.filter(|factor| semiring != Semiring::SumProduct || !is_one(factor)))
            .collect();
        checked.retain(|term| !is_empty(term));

        let kept_bytes =
            settings.memory_limit.map_or(self.constant_memory, |limit| self.constant_memory.min(limit / 2));
        let room = (kept_bytes / size_of::<T>() as u64) as f64;
        let unplanned = checked.iter().map(|term| Unplanned {
            network: &term.network,
            inputs: &term.inputs,
            given: term.plan.as_ref(),
        });
        let search = |network: &Network, is_constant: &[bool]| {
            plan_with_constants(network, is_constant, room, &|network| self.search(network, settings))
        };
        let plans = plan_together(&unplanned.collect::<Vec<_>>(), &is_constant, &search)?;
        let term = |(number, (plan, term)): (usize, (Plan, Checked))| graph::Term {
            plan,
            inputs: term.inputs,
            number,
            value: Some(term.result),
            backward: None,
        };
        let terms: Vec<graph::Term> = plans.into_iter().zip(checked).enumerate().map(term).collect();

        let Folded { once, each_call, kept_shapes } = fold_constants(&terms, &is_constant, room)?;
        let (shapes, limit) = ([&self.shapes[..], &results].concat(), settings.memory_limit);
        let job = Job {
            terms: each_call,
            coefficients,
            sources: sources.into(),
            shapes,
            operands,
            results,
            context,
            limit,
            kept_bytes: 0,
            packing_room: 0,
            one_shot: false,
            has_upkeep: false,
        };
        let kept = match once.is_empty() {
            true => Vec::new(),
            false => {
                let (coefficients, results) = (vec![None; once.len()], kept_shapes);
                Engine::new(Job { terms: once, coefficients, results, one_shot: true, ..job.clone() })
                    .run_on_constants()?
            }
        };
        Ok(job.keeping(kept, if limit.is_none() { kept_bytes } else { 0 }))
    }
}

impl<T: fmt::Debug> fmt::Debug for ExpressionBuilder<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ExpressionBuilder")
            .field("shapes", &self.shapes)
            .field("results", &self.results)
            .finish_non_exhaustive()
    }
}
