//! From terms and constants to a job: the terms' orders are found, and what depends only on constants is run.

use std::hash::{Hash, Hasher};
use std::sync::Arc;

use super::admission::{admit_as, admit_coefficient};
use super::engine::Engine;
use super::job::{Coefficients, Job};
use crate::array::{Array, Constant, Layout, View};
use crate::compile::search_within;
use crate::error::{marked, require, require_conjugation};
use crate::graph::{Folded, Input, PlannedTerm, Unplanned, fold_constants, plan_together};
use crate::route::Context;
use crate::runtime::Run;
use crate::search::{Anneal, FirstOrder, Optimizer, plan_with_constants};
use crate::{Error, Network, Plan, Result};

/// The bytes that are kept for constants, unless the user says otherwise.
const CONSTANT_MEMORY: u64 = 256 << 20;

/// How orders are found.
#[derive(Clone, Default)]
pub(crate) enum Search {
    /// The default search, which goes on for as long as the run repays.
    #[default]
    Default,
    /// Annealing, which can choose the order and the slices together.
    Anneal(Arc<Anneal>),
    Other(Arc<dyn Optimizer + Send + Sync>),
}

impl Search {
    pub fn new(optimizer: impl Optimizer + Send + Sync + 'static) -> Search {
        match (&optimizer as &dyn std::any::Any).downcast_ref::<Anneal>() {
            Some(anneal) => Search::Anneal(Arc::new(anneal.clone())),
            None => Search::Other(Arc::new(optimizer)),
        }
    }

    /// A plan for a network, chosen for the limit if there is one. `first` is its first order, if that is known.
    pub fn plan(
        &self,
        network: &Network,
        first: Option<FirstOrder>,
        context: Context,
        limit: Option<u64>,
    ) -> Result<Plan> {
        match (self, limit) {
            (Search::Default, None) => network.plan_after(first),
            (Search::Default, Some(bytes)) => search_within(network, &Anneal::default().threads(1), context, bytes),
            (Search::Anneal(anneal), None) => anneal.optimize(network),
            (Search::Anneal(anneal), Some(bytes)) => search_within(network, anneal, context, bytes),
            (Search::Other(optimizer), _) => {
                let plan = optimizer.optimize(network)?;
                require(plan.network() == network, "optimizer", "its plan is for another network").map(|()| plan)
            }
        }
    }
}

/// What a term contracts: an equation whose order is still to be found, or a plan.
#[derive(Clone, Debug, PartialEq)]
pub(super) enum Subject {
    Equation(String),
    Planned(Plan),
}

/// A [`Term`](crate::Term) without its coefficient.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct TermForm {
    pub(super) subject: Subject,
    pub operands: Vec<usize>,
    /// Places in its own equation.
    pub(super) conjugated: Vec<usize>,
    /// The result that it adds to.
    pub result: usize,
}

impl Hash for TermForm {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        (&self.operands, &self.conjugated, self.result).hash(hasher);
        match &self.subject {
            Subject::Equation(equation) => equation.hash(hasher),
            Subject::Planned(plan) => (plan.network().inputs(), plan.network().output()).hash(hasher),
        }
    }
}

/// A term that suits the operands.
struct Checked {
    network: Network,
    inputs: Vec<Input>,
    plan: Option<Plan>,
}

impl TermForm {
    fn check(&self, shapes: &[Vec<usize>], is_strict: bool) -> Result<Checked> {
        marked(&self.operands, shapes.len(), "term")?;
        let own: Vec<&[usize]> = self.operands.iter().map(|&operand| &shapes[operand][..]).collect();
        let (network, plan) = match &self.subject {
            Subject::Equation(equation) => (Network::parse(equation, &own)?, None),
            Subject::Planned(plan) => (plan.network().clone(), Some(plan.clone())),
        };
        network.check_shapes(&own).map_err(|error| match error {
            Error::ShapeMismatch { operand, expected, found } => {
                Error::ShapeMismatch { operand: operand.map(|place| self.operands[place]), expected, found }
            }
            other => other,
        })?;
        is_strict.then(|| network.refuse_stretching()).transpose()?;
        let conjugated = marked(&self.conjugated, own.len(), "operand to conjugate")?;
        let inputs =
            self.operands.iter().zip(conjugated).map(|(&array, conjugate)| Input { array, conjugate }).collect();
        Ok(Checked { network, inputs, plan })
    }
}

/// An expression as the user has described it.
#[derive(Clone)]
pub(crate) struct Description {
    pub shapes: Vec<Vec<usize>>,
    pub results: usize,
    /// The terms of each result in turn.
    pub terms: Vec<TermForm>,
    /// Each constant with its position. An error stands for one that could not be copied.
    pub constants: Vec<(usize, Result<Arc<dyn Constant>>)>,
    pub constant_memory: u64,
    pub search: Search,
    /// Whether an axis of length 1 is refused where it would stretch.
    pub is_strict: bool,
}

impl Description {
    pub fn new(shapes: Vec<Vec<usize>>) -> Description {
        let (terms, constants, search) = (Vec::new(), Vec::new(), Search::Default);
        Description { shapes, results: 0, terms, constants, constant_memory: CONSTANT_MEMORY, search, is_strict: false }
    }

    /// Fixes the operand at a position to a copy of this array.
    pub fn add_constant(&mut self, position: usize, array: View) {
        let copy =
            || Array::copy_as(array, &Layout::row_major(array.shape().to_vec())).map_err(|halt| halt.for_result());
        let copied = require_conjugation(array.element(), array.reading().is_conjugated).and_then(|()| Ok(copy()?));
        self.constants.push((position, copied.map(|copy| Arc::new(copy) as _)));
    }

    /// Fixes the operand at a position to this array itself.
    pub fn share_constant(&mut self, position: usize, array: Arc<dyn Constant>) {
        let checked = require_conjugation(array.view().element(), array.view().reading().is_conjugated);
        self.constants.push((position, checked.map(|()| array)));
    }

    /// The description along these plans, one for each term, where the operands that are not constant have other shapes.
    pub fn resized(&self, plans: &[Plan], given: &[&[usize]]) -> Result<Description> {
        let mut resized = self.clone();
        let is_given = |(position, _): &(usize, _)| self.constants.iter().all(|(constant, _)| constant != position);
        resized
            .shapes
            .iter_mut()
            .enumerate()
            .filter(is_given)
            .zip(given)
            .for_each(|((_, own), shape)| *own = shape.to_vec());
        for (term, plan) in resized.terms.iter_mut().zip(plans) {
            let shapes: Vec<&Vec<usize>> = term.operands.iter().map(|&operand| &resized.shapes[operand]).collect();
            term.subject =
                Subject::Planned(Plan::from_path(&Network::parse(&plan.network().equation(), &shapes)?, &plan.path())?);
        }
        Ok(resized)
    }

    /// For each operand, its elements if it is constant.
    fn checked_constants(&self, context: &Context) -> Result<Vec<Option<Arc<dyn Constant>>>> {
        let positions: Vec<usize> = self.constants.iter().map(|(position, _)| *position).collect();
        let mut constants = vec![None; marked(&positions, self.shapes.len(), "constant")?.len()];
        for (position, array) in self.constants.iter().cloned() {
            let (array, expected) = (array?, self.shapes[position].clone());
            if array.view().shape() != expected {
                return Err(Error::ShapeMismatch {
                    operand: Some(position),
                    expected,
                    found: array.view().shape().to_vec(),
                });
            }
            admit_as(context.kernels.semiring, &vec![array.view()], &|_| position)?;
            constants[position] = Some(array);
        }
        Ok(constants)
    }

    /// The shape of each result, on which its terms must agree.
    fn result_shapes(&self, checked: &[Checked]) -> Result<Vec<Vec<usize>>> {
        require(self.results > 0, "expression", "it has no results")?;
        let refuse = |result: usize, reason: &str| Error::parameter("expression", format!("result {result} {reason}"));
        let mut shapes = vec![None; self.results];
        for (TermForm { result, .. }, other) in
            self.terms.iter().zip(checked.iter().map(|term| term.network.output_shape()))
        {
            let shape = shapes[*result].get_or_insert_with(|| other.clone());
            if *shape != other {
                return Err(refuse(*result, &format!("has terms of the shapes {shape:?} and {other:?}")));
            }
        }
        shapes
            .into_iter()
            .enumerate()
            .map(|(result, shape)| shape.ok_or_else(|| refuse(result, "has no terms")))
            .collect()
    }

    /// Each term's plan, and the job. There is a coefficient for each term, of which `None` is one.
    pub fn job(&self, coefficients: Coefficients, context: Context, limit: Option<u64>) -> Result<(Vec<Plan>, Job)> {
        let mut constants = self.checked_constants(&context)?;
        let checked: Vec<Checked> =
            self.terms.iter().map(|term| term.check(&self.shapes, self.is_strict)).collect::<Result<_>>()?;
        let results = self.result_shapes(&checked)?;
        require_conjugation(
            context.kernels.element,
            checked.iter().flat_map(|term| &term.inputs).any(|input| input.conjugate),
        )?;
        coefficients
            .iter()
            .flatten()
            .try_for_each(|coefficient| admit_coefficient(context.kernels.semiring, coefficient))?;
        let given = (0..constants.len()).filter(|&operand| constants[operand].is_none()).collect();
        constants.resize(self.shapes.len() + results.len(), None);
        let is_constant: Vec<bool> = constants.iter().map(Option::is_some).collect();

        let kept_bytes = limit.map_or(self.constant_memory, |limit| self.constant_memory.min(limit / 2));
        let room = (kept_bytes / context.kernels.size as u64) as f64;
        let unplanned = checked.iter().map(|term| Unplanned {
            network: &term.network,
            inputs: &term.inputs,
            given: term.plan.as_ref(),
        });
        let search = |network: &Network, is_constant: &[bool]| {
            plan_with_constants(network, is_constant, room, &|network| self.search.plan(network, None, context, limit))
        };
        let plans = plan_together(&unplanned.collect::<Vec<_>>(), &is_constant, &search)?;
        let term = |(number, Checked { inputs, .. }): (usize, Checked)| PlannedTerm {
            plan: plans[number].clone(),
            inputs,
            number,
            value: Some(self.terms[number].result),
            backward: None,
        };
        // A term with an empty label adds nothing, so nothing is kept for it.
        let (empty, terms): (Vec<PlannedTerm>, Vec<PlannedTerm>) =
            checked.into_iter().enumerate().map(term).partition(|term| term.plan.network().sizes().contains(&0));
        let Folded { once, each_call, kept_shapes } = fold_constants(&terms, &is_constant, room)?;

        let job = Job {
            terms: [each_call, empty].concat(),
            coefficients,
            shapes: [&self.shapes[..], &results].concat(),
            constants,
            operands: self.shapes.len(),
            given,
            results: results.into_iter().map(Layout::row_major).collect(),
            ..Job::of_terms(Vec::new(), Vec::new(), context, limit)
        };
        let mut kept = Vec::new();
        if !once.is_empty() {
            let (coefficients, results) =
                (once.iter().map(|_| None).collect(), kept_shapes.into_iter().map(Layout::row_major).collect());
            let mut engine = Engine::new(Job {
                terms: once,
                coefficients,
                results,
                given: Vec::new(),
                one_shot: true,
                ..job.clone()
            });
            engine.run(Run::new(&Vec::<View>::new()), None)?;
            kept = engine.take_results();
        }
        Ok((plans, job.keeping(kept, if limit.is_none() { kept_bytes } else { 0 })))
    }
}
