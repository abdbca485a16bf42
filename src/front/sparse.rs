//! Calls with sparse operands.

use ndarray::ArrayD;

use super::cache::Cache;
use super::choices::{Choices, Ordering};
use super::options::Options;
use super::order::Order;
use super::request::{Notation, Request};
use super::run::new_array;
use crate::array::sparse::RawSparse;
use crate::array::{Array, View};
use crate::error::{marked, require};
use crate::exec::{Monitoring, Search, require_sum_product};
use crate::kernel::{ElementType, SparseKernels};
use crate::platform::memory::Workspace;
use crate::sparse::{Found, Guide, SparseCall, gradient, is_sparse_by_default};
use crate::{Element, Error, Network, Plan, Result, Semiring, SparseArray, SparseLike, SparseOrDense, SparsePlan};

/// Contracts sparse operands, with any dense ones among them.
///
/// An absent entry is the empty sum. The order is chosen by the work that the entries are estimated to take, and a product
/// that another operand masks is never made. The elements must be floats, integers of up to 64 bits, or
/// [`Truth`](crate::Truth).
///
/// Unless [`Options::sparse_output`] says otherwise, a result that has axes is sparse if
///
/// - all operands are sparse, or
/// - some sparse operand has only labels of the output, as in `ij,ir,jr->ij`, or
/// - it has several labels, and sparse operands alone link them all, as in `ijk,k->ij` and `ij,j,jk->ik`.
///
/// ```
/// use einloom::{SparseView, contract_sparse};
/// use ndarray::{array, aview1};
///
/// let edges = SparseView::csr([3, 3], &[0, 2, 3, 3], &[1, 2, 2], aview1(&[1, 1, 1]));
/// let triangles = contract_sparse("ij,jk,ik->", &[&edges, &edges, &edges])?;
/// assert_eq!(triangles.into_dense()?.sum(), 1);
/// let reached = contract_sparse("i,ij->j", &[&array![5, 1, 0], &edges])?;
/// assert_eq!(reached.into_dense()?, array![0, 5, 6].into_dyn());
/// # Ok::<(), einloom::Error>(())
/// ```
pub fn contract_sparse<T: Element>(equation: &str, operands: &[&dyn SparseLike<T>]) -> Result<SparseOrDense<T>> {
    Options::default().contract_sparse(equation, operands)
}

fn raw<'a, T>(operands: &[&'a dyn SparseLike<T>]) -> Vec<RawSparse<'a>> {
    operands.iter().map(|operand| operand.raw_sparse()).collect()
}

impl<T: Element> SparseOrDense<T> {
    /// All its elements. Those without an entry are 0, whichever semiring it came from.
    pub fn into_dense(self) -> Result<ArrayD<T>> {
        match self {
            SparseOrDense::Dense(array) => Ok(array),
            sparse => Options::default().sparse_output(false).contract_sparse("...->...", &[&sparse])?.into_dense(),
        }
    }
}

impl Options {
    /// Whether the result of [`contract_sparse`](Options::contract_sparse) is sparse, in place of the rules that
    /// [`contract_sparse`] gives. No other call has a sparse result.
    pub fn sparse_output(mut self, is_sparse: bool) -> Self {
        self.choices.sparse_output = Some(is_sparse);
        self
    }

    /// [`contract_sparse`] under these options. The semiring, the threads, the instruction set and an order are followed, and a
    /// memory limit holds or is refused. Slices, simplifying and a column-major result are refused.
    pub fn contract_sparse<T: Element>(
        &self,
        equation: &str,
        operands: &[&dyn SparseLike<T>],
    ) -> Result<SparseOrDense<T>> {
        let (mut result, operands) = (None, raw(operands));
        self.with_call(equation, ElementType::of::<T>(), &operands, operands.len(), &mut |call| {
            call.run().map(|found| result = Some(typed(found)))
        })?;
        Ok(result.expect("the call has succeeded"))
    }

    /// The steps that [`contract_sparse`](Options::contract_sparse) starts on, with their estimates.
    pub fn plan_sparse<T: Element>(&self, equation: &str, operands: &[&dyn SparseLike<T>]) -> Result<SparsePlan> {
        let (mut plan, operands) = (None, raw(operands));
        self.with_call(equation, ElementType::of::<T>(), &operands, operands.len(), &mut |call| {
            call.plan().map(|found| plan = Some(found))
        })?;
        Ok(plan.expect("the call has succeeded"))
    }

    /// [`gradients`](crate::gradients) with sparse operands. The cotangent may be sparse too.
    ///
    /// The gradient by a sparse operand has one axis, with the derivative by each of its values in their order. Each
    /// gradient is a contraction of its own, and a given order is for the value alone.
    ///
    /// ```
    /// use einloom::{Options, SparseView};
    /// use ndarray::{array, aview1};
    ///
    /// let (matrix, x) = (SparseView::coo(&[2, 2], &[&[0, 1], &[1, 1]], aview1(&[2.0, 3.0])), array![5.0, 7.0]);
    /// let (_, gradients) = Options::default().gradients_sparse("i,ij,j->", &[&x, &matrix, &x], &[0, 1], None)?;
    /// assert_eq!(gradients, [array![14.0, 21.0].into_dyn(), array![35.0, 49.0].into_dyn()]);
    /// # Ok::<(), einloom::Error>(())
    /// ```
    pub fn gradients_sparse<T: Element>(
        &self,
        equation: &str,
        operands: &[&dyn SparseLike<T>],
        wrt: &[usize],
        cotangent: Option<&dyn SparseLike<T>>,
    ) -> Result<(SparseOrDense<T>, Vec<ArrayD<T>>)> {
        let (mut all, mut result) = (raw(operands), None);
        all.extend(cotangent.map(|cotangent| cotangent.raw_sparse()));
        self.with_call(equation, ElementType::of::<T>(), &all, operands.len(), &mut |call| {
            let (value, gradients) = differentiate(call, wrt)?;
            result = Some((typed(value), gradients.into_iter().map(Array::into_ndarray).collect()));
            Ok(())
        })?;
        Ok(result.expect("the call has succeeded"))
    }

    /// Gives `work` the call on these arrays, of which the equation has terms for the first `count`.
    fn with_call(
        &self,
        equation: &str,
        element: ElementType,
        operands: &[RawSparse],
        count: usize,
        work: &mut dyn FnMut(&SparseCall) -> Result<()>,
    ) -> Result<()> {
        let (choices, settings) = (&self.choices, &self.choices.settings);
        Monitoring::with_current(|monitor| monitor.map_or(Ok(()), |own| own.refuse_long("a sparse contraction")))?;
        require(choices.simplify != Some(true), "simplify", "sparse operands cannot be simplified")?;
        require(choices.order != Order::ColumnMajor, "order", "sparse operands have row-major results")?;
        let context = settings.context_for_kernels(element)?;
        let kernels = |semiring| {
            let reason = "sparse operands must be floats, integers of up to 64 bits, or truth values";
            SparseKernels::new(element, semiring, settings.chosen_set())
                .ok_or_else(|| Error::parameter("element type", reason))
        };

        let network = choices.parse(equation, &operands[..count].iter().map(RawSparse::shape).collect::<Vec<_>>())?;
        let search = |network: &Network| self.search.plan(network, None, context, None);
        let follow = |plan: Plan| {
            require(plan.sliced().is_empty(), "plan", "sparse operands cannot be sliced")
                .map(|()| Guide::Pairs(plan.pairs()))
        };
        let guide = match choices.ordering.as_deref() {
            None => Guide::Estimates,
            Some(Ordering::Path(path)) => follow(Plan::from_path(&network, path)?)?,
            Some(Ordering::Plan { plan, .. }) => follow(plan.for_network(&network)?)?,
            Some(Ordering::Searched(_)) => Guide::Search(&search),
        };
        let are_sparse: Vec<bool> = operands[..count].iter().map(|operand| operand.structure.is_some()).collect();
        let is_result_sparse = choices.sparse_output.unwrap_or_else(|| is_sparse_by_default(&network, &are_sparse));
        require(
            !is_result_sparse || !network.output().is_empty(),
            "sparse output",
            "a result without axes is never sparse",
        )?;
        work(&SparseCall {
            network,
            operands,
            is_result_sparse,
            guide,
            element,
            semiring: settings.semiring,
            kernels: kernels(settings.semiring)?,
            usual_kernels: kernels(Semiring::SumProduct)?,
            threads: context.threads.count(),
            memory_limit: settings.memory_limit,
            dense_engine: &|network, views, limit| self.contract_dense_part(network, element, views, limit),
        })
    }

    fn contract_dense_part(
        &self,
        network: Network,
        element: ElementType,
        views: Vec<View>,
        limit: Option<u64>,
    ) -> Result<Array> {
        let mut choices =
            Choices { settings: self.choices.settings.clone(), simplify: self.choices.simplify, ..Choices::default() };
        choices.settings.memory_limit = limit;
        let result = new_array(Request::new(Notation::Network(network), &choices, element), &Search::Default, &views);
        if limit.is_some() {
            // The next sparse step may need all that the limit allows.
            Cache::with(|cache| cache.memory = Workspace::default());
        }
        result
    }
}

fn typed<T: Element>(found: Found) -> SparseOrDense<T> {
    match found {
        Found::Dense(array) => SparseOrDense::Dense(array.into_ndarray()),
        Found::Sparse(pattern, values) => {
            let values = values.into_ndarray().into_dimensionality().expect("values have one axis");
            SparseOrDense::Sparse(SparseArray::new(pattern, values))
        }
    }
}

/// The value and the gradients of a call, whose arrays may end with a cotangent.
fn differentiate<'a>(call: &SparseCall<'a>, wrt: &[usize]) -> Result<(Found<'a>, Vec<Array>)> {
    let (count, expected) = (call.network.inputs().len(), call.network.output_shape());
    require_sum_product(call.semiring, "gradients among sparse operands")?;
    marked(wrt, count, "operand for a gradient")?;
    if let Some(found) = call.operands.get(count).map(RawSparse::shape).filter(|found| *found != expected) {
        return Err(Error::parameter(
            "cotangent",
            format!("it has shape {found:?} but the result has shape {expected:?}"),
        ));
    }
    call.check_operands()?;
    let value = SparseCall { operands: &call.operands[..count], ..call.clone() }.run()?;
    Ok((value, wrt.iter().map(|&position| gradient(call, position)).collect::<Result<_>>()?))
}
