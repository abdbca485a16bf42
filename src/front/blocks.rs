//! Calls on block-sparse tensors.

use std::hash::BuildHasher;

use rustc_hash::FxBuildHasher;

use super::cache::{Cache, CacheEntry, Kept};
use super::choices::Ordering;
use super::options::Options;
use super::order::Order;
use super::request::{Notation, Request};
use crate::array::Factors;
use crate::array::blocks::{Blocks, BlocksView};
use crate::blocks::BlockNetwork;
use crate::error::require;
use crate::exec::Monitoring;
use crate::kernel::ElementType;
use crate::runtime::blocks::BlockRun;
use crate::{BlockLike, BlockPlan, BlockTensor, Element, Error, Plan, Result, Semiring};

/// Contracts block-sparse tensors, with any dense arrays among them, into a new block-sparse tensor.
///
/// All axes with one label must have the same sections, and a dense array is cut as the others are. The result has a
/// block wherever some product of the operands' blocks reaches. The plan is kept while the structures stay the same.
///
/// ```
/// use einloom::{BlockTensor, contract_blocks, num_complex::Complex64};
///
/// let mut state = BlockTensor::<Complex64>::zeros(&[[2, 3], [1, 1]], [[0, 1], [1, 0]])?;
/// state.as_slice_mut().unwrap().fill(Complex64::I);
/// let spin = ndarray::array![Complex64::from(0.5), Complex64::from(-0.5)];
/// let mean = contract_blocks("as,s,as->", &[&state.conj(), &spin, &state])?;
/// assert_eq!(mean.to_dense()?.sum(), Complex64::from(0.5));
/// # Ok::<(), einloom::Error>(())
/// ```
pub fn contract_blocks<T: Element>(equation: &str, operands: &[&dyn BlockLike<T>]) -> Result<BlockTensor<'static, T>> {
    Options::default().contract_blocks(equation, operands)
}

fn views<'a, T>(operands: &[&'a dyn BlockLike<T>]) -> Vec<BlocksView<'a>> {
    operands.iter().map(|operand| operand.raw_blocks().0).collect()
}

impl Options {
    /// [`contract_blocks`] under these options. Threads, the instruction set and an order are followed, and a memory
    /// limit holds or is refused. Slices, simplifying, semirings, routes and any layout but row-major are refused.
    pub fn contract_blocks<T: Element>(
        &self,
        equation: &str,
        operands: &[&dyn BlockLike<T>],
    ) -> Result<BlockTensor<'static, T>> {
        self.new_blocks(equation, ElementType::of::<T>(), &views(operands)).map(BlockTensor::of)
    }

    /// `out = alpha * result + beta * out`, with no temporary result. If `beta` is zero, `out` is not read.
    ///
    /// `out` must have the result's sections and all of its blocks, or nothing is written. It may have more blocks.
    pub fn accumulate_blocks<T: Element>(
        &self,
        alpha: T,
        equation: &str,
        operands: &[&dyn BlockLike<T>],
        beta: T,
        out: &mut BlockTensor<T>,
    ) -> Result<()> {
        self.write_blocks(equation, &views(operands), &mut out.blocks, Factors::new(&alpha, &beta))
    }

    /// The plan that [`contract_blocks`](Options::contract_blocks) takes.
    pub fn plan_blocks<T: Element>(&self, equation: &str, operands: &[&dyn BlockLike<T>]) -> Result<BlockPlan> {
        self.kept_plan(equation, ElementType::of::<T>(), &views(operands))
    }

    fn new_blocks(&self, equation: &str, element: ElementType, operands: &[BlocksView]) -> Result<Blocks<'static>> {
        let plan = self.kept_plan(equation, element, operands)?;
        Ok(Cache::with(|cache| plan.program().run(BlockRun { operands, memory: &mut cache.memory, clock: None }))?)
    }

    fn write_blocks(&self, equation: &str, operands: &[BlocksView], out: &mut Blocks, factors: Factors) -> Result<()> {
        let plan = self.kept_plan(equation, out.view().element(), operands)?;
        Cache::with(|cache| plan.run_into(BlockRun { operands, memory: &mut cache.memory, clock: None }, out, factors))
    }

    fn kept_plan(&self, equation: &str, element: ElementType, operands: &[BlocksView]) -> Result<BlockPlan> {
        Monitoring::with_current(|monitor| {
            monitor.map_or(Ok(()), |own| own.refuse_long("a block-sparse contraction"))
        })?;
        let request = Request::new(Notation::Equation(equation.into()), &self.choices, element);
        let structures = operands.iter().fold(0, |hash, view| FxBuildHasher.hash_one((hash, view.structure())));
        let hash = FxBuildHasher.hash_one((equation, (element.id)(), request.threads, &self.choices, structures));
        Cache::with(|cache| match cache.plans.get(hash, &request) {
            Some(Kept::Blocks(plan)) if plan.program().suits(operands) => Ok(plan.clone()),
            _ => {
                let plan = self.new_block_plan(equation, element, operands)?;
                cache.plans.insert(hash, CacheEntry::new(&request, Kept::Blocks(plan.clone())));
                Ok(plan)
            }
        })
    }

    fn new_block_plan(&self, equation: &str, element: ElementType, operands: &[BlocksView]) -> Result<BlockPlan> {
        let (choices, settings) = (&self.choices, &self.choices.settings);
        let refusals = [
            (settings.semiring != Semiring::SumProduct, "semiring", "have only the usual arithmetic"),
            (choices.simplify == Some(true), "simplify", "cannot be simplified"),
            (choices.order != Order::RowMajor, "order", "have row-major results"),
            (settings.route.is_some(), "route", "have a route of their own"),
        ];
        if let Some((_, name, reason)) = refusals.into_iter().find(|(is_refused, ..)| *is_refused) {
            return Err(Error::parameter(name, format!("block-sparse tensors {reason}")));
        }
        let shapes: Vec<Vec<usize>> = operands.iter().map(|view| view.structure().shape()).collect();
        let network = choices.parse(equation, &shapes.iter().map(Vec::as_slice).collect::<Vec<_>>())?;
        let (blocks, context) =
            (BlockNetwork::new(network, operands, element)?, settings.context_for_kernels(element)?);
        let given = match choices.ordering.as_deref() {
            None => None,
            Some(Ordering::Path(path)) => Some(Plan::from_path(&blocks.network, path)?),
            Some(Ordering::Plan { plan, .. }) => Some(plan.for_network(&blocks.network)?),
            Some(Ordering::Searched(_)) => Some(self.search.plan(&blocks.used(), None, context, None)?),
        };
        let is_sliced = given.as_ref().is_some_and(|plan| !plan.sliced().is_empty());
        require(!is_sliced, "plan", "block-sparse tensors cannot be sliced")?;
        BlockPlan::new(blocks, given, &context, settings.memory_limit)
    }
}
