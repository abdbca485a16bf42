//! A compiled block-sparse contraction, as users see it.

use std::fmt;
use std::sync::Arc;

use super::compile;
use super::counting::StepCost;
use super::network::{BlockNetwork, differences};
use super::order::Ordered;
use crate::array::Factors;
use crate::array::blocks::{Blocks, Placement};
use crate::error::require;
use crate::route::Context;
use crate::route::products::{Buffers, ProductKernels, Products, Tasks};
use crate::runtime::blocks::{BlockProgram, BlockRun, Unwritten};
use crate::{Count, Error, Network, Plan, Result};

/// The bytes of a step apart from its lists, and of a label in the network.
const STEP_BYTES: usize = 1024;
const LABEL_BYTES: usize = 80;

/// The order and the block products for operands of some structures, from
/// [`Options::plan_blocks`](crate::Options::plan_blocks). It prints as a table. Cloning is cheap.
///
/// ```
/// use einloom::{BlockTensor, Options};
///
/// let diagonal = BlockTensor::<f64>::zeros(&[[30, 20], [30, 20]], [[0, 0], [1, 1]])?;
/// let plan = Options::default().plan_blocks("ij,jk->ik", &[&diagonal, &diagonal])?;
/// assert_eq!((plan.products(), plan.multiplications().to_u64()), (2, Some(27_000 + 8_000)));
/// println!("{plan}\n{}", plan.profile(&[&diagonal, &diagonal])?);
/// # Ok::<(), einloom::Error>(())
/// ```
#[derive(Clone)]
pub struct BlockPlan(Arc<Compiled>);

struct Compiled {
    network: Network,
    pairs: Vec<[usize; 2]>,
    program: BlockProgram,
    costs: Vec<StepCost>,
}

/// The bytes of a program's lists.
fn table_bytes(program: &BlockProgram) -> usize {
    let steps = program.steps.iter();
    let cuts = program.operands.iter().filter_map(|operand| operand.cut.as_ref());
    steps
        .map(|step| {
            STEP_BYTES
                + step.products.table_bytes()
                + step.tasks.iter().map(Tasks::table_bytes).sum::<usize>()
                + step.placement.bytes()
        })
        .sum::<usize>()
        + cuts.chain([&program.result]).map(|structure| structure.bytes()).sum::<usize>()
}

fn working_memory(program: &BlockProgram) -> u64 {
    let operands = program.operands.iter().map(|operand| operand.blocks().count());
    let most_blocks = operands.chain(program.steps.iter().map(|step| step.placement.offsets.len())).max().unwrap_or(0);
    let made_by_runs = program.operands.iter().map(|operand| operand.run_bytes()).sum::<usize>()
        // Adding to a tensor lists where the result's blocks are in it.
        + Placement::bytes_for(program.result.count(), program.result.rank() + 1)
        + program.threads * Products::thread_table_bytes(most_blocks);
    (program.workspace_bytes() as u64).saturating_add((table_bytes(program) + made_by_runs) as u64)
}

/// Takes smaller buffers and then fewer threads until the program is within the limit.
fn fit(program: &mut BlockProgram, costs: &mut [StepCost], limit: u64) -> Result<()> {
    if working_memory(program) > limit {
        program.buffers = Buffers::LEAST;
    }
    while working_memory(program) > limit && program.threads > 1 {
        program.threads /= 2;
        for (step, cost) in program.steps.iter_mut().zip(&mut *costs) {
            cost.seconds = cost.seconds.max(cost.seconds_alone / program.threads as f64);
            if program.threads == 1 {
                step.tasks.iter_mut().for_each(Tasks::join);
            }
        }
    }
    let smallest = working_memory(program);
    if smallest > limit { Err(Error::MemoryLimit { limit, smallest }) } else { Ok(()) }
}

impl BlockPlan {
    /// `given` is the user's order, which stays as it is.
    pub(crate) fn new(
        blocks: BlockNetwork,
        given: Option<Plan>,
        context: &Context,
        limit: Option<u64>,
    ) -> Result<BlockPlan> {
        let lacking = || Error::parameter("semiring", "block-sparse tensors have only the usual arithmetic");
        let kernels = ProductKernels::new(&context.kernels, context.caches).ok_or_else(lacking)?;
        let Ordered { pairs, draft, counted } = match given {
            Some(plan) => Ordered::given(&blocks, plan.pairs(), &kernels)?,
            None => Ordered::found(&blocks, &kernels)?,
        };
        let network = blocks.network.clone();
        let (mut program, mut costs) = compile::program(blocks, draft, counted, context, kernels, limit.is_some());
        limit.map_or(Ok(()), |limit| fit(&mut program, &mut costs, limit))?;
        Ok(BlockPlan(Arc::new(Compiled { network, pairs, program, costs })))
    }

    pub(crate) fn program(&self) -> &BlockProgram {
        &self.0.program
    }

    pub(crate) fn costs(&self) -> &[StepCost] {
        &self.0.costs
    }

    /// The bytes that it takes to keep the plan, which holds on to its operands' structures.
    pub(crate) fn kept_bytes(&self) -> u64 {
        let structures: usize = self.program().operands.iter().map(|operand| operand.structure.bytes()).sum();
        (table_bytes(self.program()) + structures + LABEL_BYTES * self.0.network.sizes().len()) as u64
    }

    /// `out = alpha * result + beta * out`
    pub(crate) fn run_into(&self, run: BlockRun, out: &mut Blocks, factors: Factors) -> Result<()> {
        require(out.is_writable(), "output", "its blocks are borrowed only for reading: use `BlockTensor::new_mut`")?;
        let (result, own) = (&self.program().result, out.view().structure());
        if own.rank() != result.rank() {
            return Err(Error::ShapeMismatch { operand: None, expected: result.shape(), found: own.shape() });
        } else if let Some(axis) = (0..own.rank()).find(|&axis| own.sections()[axis] != result.sections()[axis]) {
            let [found, expected] = differences(&own.sections()[axis], &result.sections()[axis]);
            return Err(Error::parameter("output", format!("axis {axis} has {found}, but the result has {expected}")));
        }
        self.program().run_into(run, out, factors).map_err(|unwritten| match unwritten {
            Unwritten::Lacks(block) => Error::parameter(
                "output",
                format!("it has no block at {:?}, where the result has one", result.place(block)),
            ),
            Unwritten::Halted(halt) => halt.into(),
        })
    }

    /// A step as an equation.
    pub(crate) fn equation(&self, step: usize) -> String {
        let Compiled { network, program, costs, .. } = &*self.0;
        let term = |tensor: usize| {
            network.term(network.inputs().get(tensor).unwrap_or_else(|| &costs[tensor - network.inputs().len()].labels))
        };
        let mut inputs: Vec<usize> = [program.steps[step].a].into_iter().chain(program.steps[step].b).collect();
        inputs.sort_unstable();
        format!("{}->{}", inputs.into_iter().map(term).collect::<Vec<_>>().join(","), network.term(&costs[step].labels))
    }

    /// The order, in [NumPy's form](Plan::from_path).
    pub fn path(&self) -> Vec<Vec<usize>> {
        let pairs: Vec<[usize; 2]> = self.0.pairs.iter().map(|&[a, b]| [a.min(b), a.max(b)]).collect();
        Plan::from_pairs(&self.0.network, &pairs).expect("the pairs contract the network").path()
    }

    /// The products of two blocks in all steps.
    pub fn products(&self) -> u64 {
        self.costs().iter().map(|cost| cost.products as u64).sum()
    }

    /// The multiplications in those products. A step on one tensor counts one for each element that it reads.
    pub fn multiplications(&self) -> Count {
        Count::from_f64(self.costs().iter().map(|cost| cost.multiplications).sum())
    }

    /// The most bytes that a run takes for intermediates, buffers and lists.
    pub fn working_memory(&self) -> u64 {
        working_memory(self.program())
    }

    /// The time of a run, by the built-in rates.
    pub fn predicted_seconds(&self) -> f64 {
        self.costs().iter().map(|cost| cost.seconds).sum()
    }
}

impl fmt::Display for BlockPlan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "  step      blocks    products  multiplications  equation")?;
        for (at, cost) in self.costs().iter().enumerate() {
            let multiplications = Count::from_f64(cost.multiplications);
            write!(
                f,
                "\n{at:>6}  {:>10}  {:>10}  {multiplications:>15}  {}",
                cost.blocks,
                cost.products,
                self.equation(at)
            )?;
        }
        write!(f, "\n total  {:>10}  {:>10}  {:>15}", "", self.products(), self.multiplications())?;
        write!(f, "\nworking memory: {}", Count::from_f64(self.working_memory() as f64).bytes())
    }
}

impl fmt::Debug for BlockPlan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("BlockPlan")
            .field("pairs", &self.0.pairs)
            .field("products", &self.products())
            .finish_non_exhaustive()
    }
}
