//! What each run of an engine computes, once the orders are found and the constants have run.

use std::sync::Arc;

use super::admission::{WRT, admit_as, check_cotangent, check_destinations, check_wrt};
use crate::array::{Array, Constant, Layout, Operands, Results, View, views};
use crate::compile::check_result;
use crate::error::require_conjugation;
use crate::graph::{Backward, PlannedTerm};
use crate::kernel::ElementType;
use crate::route::Context;
use crate::{Error, Plan, Result, Semiring};

/// A coefficient for each term, by its number. `None` stands for one.
pub(crate) type Coefficients = Arc<[Option<Array>]>;

/// What an engine computes: planned terms, their constants, and the layouts of their results.
///
/// Its *arrays* are the operands, then a cotangent for each value, and then the tensors that are kept for constants.
#[derive(Clone)]
pub(crate) struct Job {
    pub terms: Vec<PlannedTerm>,
    pub coefficients: Coefficients,
    /// For each array, its shape, and its elements if it is constant.
    pub shapes: Vec<Vec<usize>>,
    pub constants: Vec<Option<Arc<dyn Constant>>>,
    /// The number of operands, the constant ones included.
    pub operands: usize,
    /// The arrays that a run is given, ascending.
    pub given: Vec<usize>,
    /// The layouts of new results.
    pub results: Arc<[Layout]>,
    pub context: Context,
    /// The caller's element type. The kernels have another if it is a short float.
    pub given_element: ElementType,
    pub limit: Option<u64>,
    /// The bytes of the tensors that are kept for constants.
    pub kept_bytes: u64,
    /// The bytes that packed constants may take.
    pub packing_room: u64,
    /// Whether it may run only once, so that compiling should take less time than a run.
    pub one_shot: bool,
    /// Whether its one order came from the default search, which may be asked again if the plan does not fit.
    pub may_search_again: bool,
    /// Whether its caller has tried a log-sum-exp on the usual kernels already.
    pub is_shifting_tried: bool,
    /// Whether each result is made as an intermediate and then copied, as some stored checkpoints have it.
    pub copies_results: bool,
    /// Whether the inputs of all steps that sum outlast a run. Such a job is one plan's value, and is never sliced.
    pub keeps_inputs: bool,
}

impl Job {
    /// Terms without coefficients on operands of these shapes, none of them constant. Each has a result of its own.
    pub fn of_terms(terms: Vec<PlannedTerm>, mut shapes: Vec<Vec<usize>>, context: Context, limit: Option<u64>) -> Job {
        let (operands, values) = (shapes.len(), terms.iter().map(|term| term.plan.network().output_shape()));
        shapes.extend(values.clone());
        Job {
            coefficients: terms.iter().map(|_| None).collect(),
            results: values.map(Layout::row_major).collect(),
            constants: vec![None; shapes.len()],
            given: (0..operands).collect(),
            terms,
            shapes,
            operands,
            context,
            given_element: context.kernels.element,
            limit,
            kept_bytes: 0,
            packing_room: 0,
            one_shot: false,
            may_search_again: false,
            is_shifting_tried: false,
            copies_results: false,
            keeps_inputs: false,
        }
    }

    /// A plan's value.
    pub fn of_plan(plan: &Plan, context: Context, limit: Option<u64>) -> Job {
        Job::of_terms(vec![PlannedTerm::of(plan)], plan.network().shapes(), context, limit)
    }

    /// The job for a caller whose arrays have this type.
    pub fn on_type(self, given_element: ElementType) -> Job {
        Job { given_element, ..self }
    }

    /// The job for a single call, which does not repay much time for compiling.
    pub fn for_one_call(self) -> Job {
        let is_quick = self.limit.is_none() && self.terms.iter().all(|term| term.plan.sliced().is_empty());
        Job { one_shot: true, context: Context { is_quick, ..self.context }, ..self }
    }

    /// The job with the gradients by the operands at the positions `wrt` as more results, after the values if it
    /// `has_values`. A run is then given a cotangent for each value too.
    pub fn with_gradients(mut self, wrt: &[usize], has_values: bool) -> Result<Job> {
        check_wrt(wrt, self.operands)?;
        self.given.extend((self.operands..).take(self.results.len()));
        let mut results = if has_values { self.results.to_vec() } else { Vec::new() };
        let mut result_of = vec![None; self.shapes.len()];
        for &operand in wrt {
            if self.constants[operand].is_some() {
                return Err(Error::parameter(WRT, format!("operand {operand} is a constant")));
            }
            result_of[operand] = Some(results.len());
            results.push(Layout::row_major(self.shapes[operand].clone()));
        }
        for term in &mut self.terms {
            let gradients: Vec<Option<usize>> = term.inputs.iter().map(|input| result_of[input.array]).collect();
            let value = term.value.filter(|_| gradients.iter().any(Option::is_some));
            term.backward = value.map(|value| Backward { cotangent: self.operands + value, gradients, remade: None });
            term.value = term.value.filter(|_| has_values);
        }
        self.terms.retain(|term| term.value.is_some() || term.backward.is_some());
        Ok(Job { results: results.into(), ..self })
    }

    /// The job with these tensors as its last arrays. What they leave of `room` bytes is for packing.
    pub fn keeping(mut self, kept: Vec<Array>, room: u64) -> Job {
        self.kept_bytes = kept.iter().map(Array::bytes).sum();
        self.packing_room = room.saturating_sub(self.kept_bytes);
        self.shapes.extend(kept.iter().map(|array| array.view().shape().to_vec()));
        self.constants.extend(kept.into_iter().map(|array| Some(Arc::new(array) as _)));
        self
    }

    /// The job for runs that are given [`Job::inputs`], the constants too. Nothing may have been kept for those.
    pub fn without_constants(&self) -> Job {
        let (given, constants) = ((0..self.inputs_len()).collect(), vec![None; self.shapes.len()]);
        Job { given, constants, packing_room: 0, ..self.clone() }
    }

    pub fn element(&self) -> ElementType {
        self.context.kernels.element
    }

    #[inline]
    pub fn semiring(&self) -> Semiring {
        self.context.kernels.semiring
    }

    pub fn result_shapes(&self) -> Vec<&[usize]> {
        self.results.iter().map(|result| &result.shape[..]).collect()
    }

    pub fn row_major_results(&self) -> Vec<Layout> {
        self.results.iter().map(|result| Layout::row_major(result.shape.clone())).collect()
    }

    /// Whether a run of all slices can store each element of its results once, when that is finished. A result of short
    /// floats needs that to be rounded only once, and a stream to be written only once.
    pub fn finishes_once(&self) -> bool {
        let mut writes = vec![0; self.results.len()];
        for PlannedTerm { value, backward, plan, .. } in &self.terms {
            // The slices of several gradients cannot all be summed a block at a time.
            if backward.is_some() && (self.limit.is_some() || !plan.sliced().is_empty()) {
                return false;
            }
            let gradients = backward.iter().flat_map(|backward| backward.gradients.iter().flatten());
            value.iter().chain(gradients).for_each(|&result| writes[result] += 1);
        }
        let is_plainly_scaled =
            self.semiring() == Semiring::SumProduct || self.coefficients.iter().all(Option::is_none);
        is_plainly_scaled && writes.iter().all(|&count| count <= 1)
    }

    /// The plan, if the job is just its value on the operands in their order. The slices of such a job are the same on
    /// every machine.
    pub fn only_plan(&self) -> Option<&Plan> {
        let [term] = &self.terms[..] else { return None };
        let reads_in_order = term.inputs.iter().map(|input| input.array).eq(0..self.operands);
        (reads_in_order && term.backward.is_none() && self.results.len() == 1).then_some(&term.plan)
    }

    /// The number of operands and of the cotangents that a run is given.
    fn inputs_len(&self) -> usize {
        self.given.last().map_or(0, |last| last + 1).max(self.operands)
    }

    /// The array with this number, in a run that is given `operands`. `None` for a cotangent that it is not given.
    pub fn array<'a>(&'a self, array: usize, operands: &'a dyn Operands) -> Option<View<'a>> {
        let given = || self.given.binary_search(&array).ok().map(|position| operands.view(position));
        self.constants[array].as_ref().map(|constant| constant.view()).or_else(given)
    }

    /// The operands, the constant ones included, and the cotangents, in a run that is given `operands`.
    pub fn inputs<'a>(&'a self, operands: &'a dyn Operands) -> Vec<View<'a>> {
        (0..self.inputs_len()).filter_map(|array| self.array(array, operands)).collect()
    }

    /// The constants that are packed once: as many as the room holds, counting each place where a term reads one.
    pub fn packed_once(&self) -> Vec<usize> {
        let mut reads = vec![0; self.shapes.len()];
        self.terms.iter().flat_map(|term| &term.inputs).for_each(|input| reads[input.array] += 1);
        let mut room = self.packing_room;
        let fits = |&array: &usize| {
            let Some(constant) = &self.constants[array] else { return false };
            room.checked_sub(reads[array] * constant.view().layout().stored_bytes(self.element().size) as u64)
                .map(|left| room = left)
                .is_some()
        };
        (0..reads.len()).filter(fits).collect()
    }

    /// Refuses results that no array can hold, or if they `are_allocated`, that this machine cannot.
    pub fn check_results(&self, are_allocated: bool) -> Result<()> {
        self.results.iter().try_for_each(|result| check_result(&result.shape, self.element().size, are_allocated))
    }

    /// Refuses a run's arrays unless their shapes are the job's, and the semiring has their numbers.
    pub fn check(&self, operands: &dyn Operands, results: Option<&mut (dyn Results + '_)>) -> Result<()> {
        if operands.count() != self.given.len() {
            return Err(Error::OperandCount { expected: self.given.len(), found: operands.count() });
        }
        for (view, &array) in views(operands).zip(&self.given) {
            let (found, expected) = (view.shape(), &self.shapes[array]);
            require_conjugation(self.element(), view.reading().is_conjugated)?;
            if found != expected && array < self.operands {
                return Err(Error::ShapeMismatch {
                    operand: Some(array),
                    expected: expected.clone(),
                    found: found.to_vec(),
                });
            }
            check_cotangent(found, expected)?;
        }
        match results {
            None => self.check_results(true)?,
            Some(results) => check_destinations(results, self.results.iter().map(|own| &own.shape[..]))?,
        }
        admit_as(self.semiring(), operands, &|position| self.given[position])
    }

    /// New results that are empty sums, with these layouts.
    pub fn zeros(&self, layouts: &[Layout]) -> Result<Vec<Array>> {
        let zeros =
            |layout| Array::zeros(self.element(), self.semiring(), layout).map_err(|halt| halt.for_result().into());
        layouts.iter().map(zeros).collect()
    }
}
