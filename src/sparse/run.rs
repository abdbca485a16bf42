//! Plans a call with sparse operands, and takes its steps.

use std::sync::LazyLock;

use super::cost::Model;
use super::estimate::Estimate;
use super::operands::{check_structures, error, tensor};
use super::order::{self, Guide, JOIN_TIME};
use super::plan::{SparsePlan, Step, pairs, steps};
use super::tree::{Forest, Goal, Method};
use crate::array::sparse::{Axis, Pattern, RawSparse, Structure};
use crate::array::{Array, Halt, Layout, View};
use crate::compile::check_result;
use crate::error::require_conjugation;
use crate::exec::admit;
use crate::kernel::{ElementType, SparseKernels};
use crate::platform::memory::usable_memory;
use crate::route::sparse::{self as route, Dense, ENTRY, Memory, Sparse, SparseContext, Stop, Tensor};
use crate::{Count, Error, Network, Result, Semiring};

/// The order is searched for again if a tensor has so many times more or fewer numbers than was estimated.
const FAR_OFF: f64 = 2.0;
/// Planning again takes about as long as so many joins for each tensor.
const REPLANNING_JOINS: f64 = 8.0;
/// A matrix with up to so many rows is always compressed. With more, only if the operands store a number for every few rows.
const ALWAYS_COMPRESSED: usize = 1 << 20;
const MOST_ROWS_PER_NUMBER: usize = 8;

/// Asking the system takes longer than planning does.
static MACHINE_MEMORY: LazyLock<Option<u64>> = LazyLock::new(usable_memory);

/// Contracts a dense network in so many bytes of working memory, into a row-major array.
pub(crate) type DenseEngine<'a> = &'a dyn Fn(Network, Vec<View>, Option<u64>) -> Result<Array>;

pub(crate) enum Found<'a> {
    Dense(Array),
    Sparse(Pattern<'a>, Array),
}

#[derive(Clone)]
pub(crate) struct SparseCall<'a> {
    pub network: Network,
    pub operands: &'a [RawSparse<'a>],
    pub is_result_sparse: bool,
    pub guide: Guide<'a>,
    pub element: ElementType,
    pub semiring: Semiring,
    /// Those of the semiring, and those of the usual arithmetic.
    pub kernels: SparseKernels,
    pub usual_kernels: SparseKernels,
    pub threads: usize,
    pub memory_limit: Option<u64>,
    pub dense_engine: DenseEngine<'a>,
}

impl<'a> SparseCall<'a> {
    /// Does some work on tensors while they and all others hold so many bytes.
    fn work<R>(
        &self,
        held: u64,
        is_last: bool,
        work: impl FnOnce(SparseContext) -> std::result::Result<R, Stop>,
    ) -> Result<R> {
        let SparseCall { element, semiring, kernels, threads, .. } = *self;
        let memory = &Memory::new(self.memory_limit, held);
        let context = SparseContext { element, semiring, kernels, threads, memory, is_last, is_output: false };
        work(context).map_err(|stop| error(stop, self.operands))
    }

    /// The operands, without diagonals of sparse ones. In another semiring no sparse one has two entries at one place.
    fn tensors(&self) -> Result<Vec<Tensor<'a>>> {
        check_structures(self.operands)?;
        let (mut tensors, mut held) = (Vec::new(), 0);
        for (operand, labels) in self.operands.iter().zip(self.network.inputs()) {
            require_conjugation(self.element, operand.values.reading().is_conjugated)?;
            let ready = match tensor(operand, labels) {
                Tensor::Sparse(sparse) => Tensor::Sparse(self.work(held, false, |context| {
                    let usual =
                        SparseContext { semiring: Semiring::SumProduct, kernels: self.usual_kernels, ..context };
                    let sparse = route::diagonal(usual, sparse)?;
                    if self.semiring == Semiring::SumProduct { Ok(sparse) } else { route::merged(usual, sparse) }
                })?),
                dense => dense,
            };
            held += ready.own_bytes();
            tensors.push(ready);
        }
        admit(self.semiring, &tensors.iter().map(|tensor| tensor.numbers().view()).collect::<Vec<_>>())?;
        Ok(tensors)
    }

    fn goal(&self) -> Goal {
        let stored = |operand: &RawSparse| {
            let pointers = operand.structure.as_ref().map_or(0, Structure::pointers);
            operand.values.stored_shape().iter().product::<usize>().saturating_add(pointers)
        };
        let stored = self.operands.iter().map(stored).fold(0, usize::saturating_add);
        let most_rows = ALWAYS_COMPRESSED.max(stored.saturating_mul(MOST_ROWS_PER_NUMBER)).min(u32::MAX as usize);
        let rows = if let &[rows, _] = self.network.output() { Some(rows) } else { None };
        Goal {
            is_sparse: self.is_result_sparse,
            compressed: rows.filter(|&rows| self.network.sizes()[rows] <= most_rows),
        }
    }

    /// The best tree for some tensors, and its root. Their entries are sampled only if some of them are to be multiplied.
    fn search(&self, tensors: &[Tensor], guide: &Guide) -> Result<(Forest<'_>, usize)> {
        let (sizes, output) = (self.network.sizes(), self.network.output());
        let room = self.memory_limit.or(*MACHINE_MEMORY).map_or(f64::INFINITY, |bytes| bytes as f64);
        let search = |samples: bool| {
            let estimate = |tensor: &Tensor| {
                let estimate = Estimate::of(tensor, samples);
                let repeats = matches!(tensor, Tensor::Dense(dense) if dense.labels.len() > estimate.labels.len());
                (estimate, repeats)
            };
            let (estimates, mut uses): (Vec<_>, _) = (tensors.iter().map(estimate).collect(), vec![0; sizes.len()]);
            let labels = estimates.iter().flat_map(|(estimate, _)| &estimate.labels).map(|own| own.label);
            labels.chain(output.iter().copied()).for_each(|label| uses[label] += 1);
            let model = Model { sizes, uses, element_bytes: self.element.size as f64, room };
            let mut forest = Forest::new(model, estimates, self.goal());
            order::search(&mut forest, guide, &self.network, output).map(|root| (forest, root))
        };
        // Hubs can only make products dearer, so a tree without any stays the best.
        if matches!(guide, Guide::Estimates) {
            let (forest, root) = search(false)?;
            if !forest.multiplies_sparse(root) {
                return Ok((forest, root));
            }
        }
        search(true)
    }

    fn steps(&self, tensors: &[Tensor], guide: &Guide) -> Result<Vec<Step>> {
        let (forest, root) = self.search(tensors, guide)?;
        Ok(steps(&forest, root, self.network.output(), matches!(guide, Guide::Estimates)))
    }

    fn check(&self, tensors: &mut [Tensor]) -> Result<()> {
        let mut sparse = tensors
            .iter_mut()
            .filter_map(|tensor| if let Tensor::Sparse(sparse) = tensor { Some(sparse) } else { None });
        self.work(0, false, |context| sparse.try_for_each(|tensor| tensor.check(context)))
    }

    /// Refuses any flaw of an operand now, while its position is the one that the caller knows.
    pub fn check_operands(&self) -> Result<()> {
        check_structures(self.operands)?;
        let labels = self.network.inputs().iter().map(Vec::as_slice).chain([self.network.output()]);
        self.check(
            &mut self.operands.iter().zip(labels).map(|(operand, labels)| tensor(operand, labels)).collect::<Vec<_>>(),
        )
    }

    pub fn plan(&self) -> Result<SparsePlan> {
        let (mut tensors, output) = (self.tensors()?, self.network.output());
        self.check(&mut tensors)?;
        let (forest, root) = self.search(&tensors, &self.guide)?;
        let given: Vec<usize> = (0..tensors.len()).collect();
        let pairs = pairs(&given, (given.len()..).zip(&steps(&forest, root, output, false)));
        let steps = steps(&forest, root, output, matches!(self.guide, Guide::Estimates));
        Ok(SparsePlan { network: self.network.clone(), steps, pairs })
    }

    pub fn run(&self) -> Result<Found<'a>> {
        if !self.is_result_sparse {
            check_result(&self.network.output_shape(), self.element.size, true)?;
        }
        let (mut tensors, mut guide) = (self.tensors()?, self.guide.clone());
        let is_empty = |tensor: &Tensor| matches!(tensor, Tensor::Sparse(sparse) if sparse.pattern.len == 0);
        if self.network.sizes().contains(&0) || tensors.iter().any(is_empty) {
            return self.check(&mut tensors).and_then(|()| self.empty());
        }
        loop {
            let steps = self.steps(&tensors, &guide)?;
            let (first_new, mut slots): (usize, Vec<_>) = (tensors.len(), tensors.into_iter().map(Some).collect());
            let taken = self.take_steps(&steps, &mut slots)?;
            let given: Vec<usize> = (0..slots.len()).filter(|&at| slots[at].is_some()).collect();
            tensors = slots.into_iter().flatten().collect();
            if taken == steps.len() {
                return self.finish(tensors.remove(0));
            } else if !matches!(guide, Guide::Estimates) {
                guide = Guide::Pairs(pairs(&given, (first_new..).zip(&steps).skip(taken)));
            }
        }
    }

    /// Takes steps until they end, or it pays to plan again. Returns how many it took.
    fn take_steps(&self, steps: &[Step], slots: &mut Vec<Option<Tensor<'a>>>) -> Result<usize> {
        let (mut held, mut is_far_off) = (slots.iter().flatten().map(Tensor::own_bytes).sum::<u64>(), false);
        let stored = |tensor: &Tensor| tensor.numbers().view().layout().stored();
        for (at, step) in steps.iter().enumerate() {
            let read: f64 = step.inputs.iter().filter_map(|&input| slots[input].as_ref()).map(stored).sum();
            if is_far_off && step.outcome.time.max(read) > (steps.len() - at) as f64 * REPLANNING_JOINS * JOIN_TIME {
                return Ok(at);
            }
            let inputs: Vec<Tensor> = step.inputs.iter().filter_map(|&input| slots[input].take()).collect();
            let freed: u64 = inputs.iter().map(Tensor::own_bytes).sum();
            let result = &step.outcome.result;
            let is_final = result.labels.iter().all(|own| own.overlap.is_some() == self.is_result_sparse);
            let made = self.take_step(step, inputs, held, at + 1 == steps.len() && is_final)?;
            held = held - freed + made.own_bytes();
            let [real, estimated] = [stored(&made), step.stored].map(|numbers| numbers + 1.0);
            is_far_off |= real.max(estimated) > FAR_OFF * real.min(estimated);
            slots.push(Some(made));
        }
        Ok(steps.len())
    }

    fn take_step(&self, step: &Step, inputs: Vec<Tensor<'a>>, held: u64, is_last: bool) -> Result<Tensor<'a>> {
        let (mut sparse, mut dense, kept) = (Vec::new(), Vec::new(), &step.labels[..]);
        for input in inputs {
            match input {
                Tensor::Sparse(input) => sparse.push(input),
                Tensor::Dense(input) => dense.push(input),
            }
        }
        if step.method == Method::Dense {
            return self.contract_dense(&dense, kept, held, is_last).map(Tensor::Dense);
        }
        let mut next = || sparse.remove(0);
        self.work(held, is_last, |context| {
            Ok(Tensor::Sparse(match step.method {
                Method::Product => route::multiply(context, next(), next(), kept)?,
                Method::Intersection => route::intersect(context, next(), [next(), next()], kept)?,
                Method::Elementwise(label) => {
                    let base = Sparse::ones(context, label, self.network.sizes()[label])?;
                    route::intersect(context, base, [next(), next()], kept)?
                }
                _ if step.outcome.result.entries.is_some() => route::to_sparse(context, next(), &dense, kept)?,
                _ => return route::to_dense(context, &next(), &dense, kept).map(Tensor::Dense),
            }))
        })
    }

    fn contract_dense(&self, inputs: &[Dense], labels: &[usize], held: u64, is_last: bool) -> Result<Dense<'static>> {
        let network = self.network.part(inputs.iter().map(|input| &input.labels[..]), labels).0;
        let result = Layout::row_major(network.output_shape()).elements() * self.element.size as f64;
        let (beside, limit) = (held as f64 + if is_last { 0.0 } else { result }, self.memory_limit);
        let refusal = |bytes: f64| Error::SparseMemory { bytes: Count::from_f64(bytes), limit };
        let left = limit.map(|limit| limit.checked_sub(beside as u64).ok_or_else(|| refusal(beside))).transpose()?;
        match (self.dense_engine)(network, inputs.iter().map(Dense::view).collect(), left) {
            Ok(array) => Ok(Dense::owning(labels.to_vec(), array)),
            Err(Error::MemoryLimit { smallest, .. }) => Err(refusal(beside + smallest as f64)),
            Err(Error::ResultTooLarge { bytes }) if !is_last => Err(Error::SparseMemory { bytes, limit: None }),
            Err(error) => Err(error),
        }
    }

    /// The result where every sum is empty.
    fn empty(&self) -> Result<Found<'a>> {
        let zeros =
            |shape| Array::zeros(self.element, self.semiring, &Layout::row_major(shape)).map_err(Halt::for_result);
        if !self.is_result_sparse {
            return Ok(Found::Dense(zeros(self.network.output_shape())?));
        }
        let axis = |&label: &usize| Axis::listed(label, self.network.sizes()[label], Vec::<u32>::new());
        let pattern = Pattern::checked(0, self.network.output().iter().map(axis).collect());
        self.finish(Tensor::Sparse(Sparse {
            pattern,
            values: Dense::owning(vec![ENTRY], zeros(vec![0])?),
            is_merged: true,
        }))
    }

    /// The last tensor in the form that the caller wants.
    fn finish(&self, tensor: Tensor<'a>) -> Result<Found<'a>> {
        let (held, output) = (tensor.own_bytes(), self.network.output());
        let sparse = match tensor {
            Tensor::Dense(dense) if !self.is_result_sparse => {
                let dense =
                    if dense.labels == output { dense } else { self.contract_dense(&[dense], output, held, true)? };
                return self.work(0, true, |context| dense.into_array(context)).map(Found::Dense);
            }
            Tensor::Dense(dense) => self.work(held, true, |context| route::nonzeros(context, &dense))?,
            Tensor::Sparse(sparse) => {
                let merged =
                    self.work(held, sparse.dense_labels().is_empty(), |context| route::merged(context, sparse))?;
                self.work(merged.own_bytes(), true, |context| route::flattened_output(context, merged))?
            }
        };
        let (compresses, held) = (self.goal().compressed.is_some(), sparse.own_bytes());
        let (pattern, values) =
            self.work(held, true, |context| route::as_result(context, sparse, output, compresses))?;
        Ok(Found::Sparse(pattern, values))
    }
}
