//! The routes that finish one element of `c` at a time: dots, with vectors along the sum, and scalar loops.

use super::table;
use crate::kernel::choice::Context;
use crate::kernel::dims::{self, A, B, Blocks, C, Cut, Offsets, share};
use crate::kernel::micro::dot::TOGETHER;
use crate::kernel::micro::{Pointers, Scale, SumCall};
use crate::kernel::problem::Problem;
use crate::kernel::team::Tasks;
use crate::kernel::work::{CORE_CACHE, Term, Work};

/// The most elements of `c` in a task.
const OUTPUTS: usize = 256;
/// The most terms that one lane adds up in a row. Blocks are then added in double precision.
const TERMS: usize = 256;

pub(in crate::kernel) struct Shape {
    outputs: Blocks,
    depth: Blocks,
    /// Whether the dot kernel takes the innermost summed loop.
    dot: bool,
    /// Whether it passes once over a large input, which it then reads as several streams.
    streamed: bool,
}

/// Orders outputs so that those which the dot kernel takes together are far apart, and each follows on from the last.
fn far_apart(outputs: &[Offsets]) -> Vec<Offsets> {
    let part = outputs.len() / TOGETHER;
    let dealt = (0..part * TOGETHER).map(|at| outputs[at % TOGETHER * part + at / TOGETHER]);
    dealt.chain(outputs[part * TOGETHER..].iter().copied()).collect()
}

impl Shape {
    /// `None` for a dot if no summed loop is contiguous in the inputs.
    pub fn new(problem: &Problem, dot: bool, context: &Context) -> Option<(Shape, Work)> {
        let (depth, outputs): (Vec<_>, Vec<_>) = problem.dims.iter().partition(|dim| dim.stride[C] == 0);
        let lanes = if dot { context.kernels.tuned?.lanes } else { 1 };
        let (lead, size) = (problem.larger(), problem.size as isize);
        let depth = Cut::new(&depth, lead).grow(lead, TERMS * lanes, lanes).blocks();
        let run = match depth.inner.first() {
            Some(dim) if dot && dim.stride[A] == size && (problem.unary || dim.stride[B] == size) => dim.len,
            _ if dot => return None,
            _ => 1,
        };
        let (elements, order) = (dims::count(&outputs), if problem.bytes[lead] > problem.bytes[C] { lead } else { C });
        let target = share(elements, OUTPUTS, context.threads, 4);
        let outputs = Cut::new(&outputs, order)
            .grow(order, target.min(16), 4)
            .grow(A + B - lead, target.min(64), 4)
            .grow(order, target, 4)
            .blocks();

        let streamed = dot && problem.bytes[lead] > CORE_CACHE && problem.bytes[lead] == problem.terms() * size as f64;

        let mut work = Work::default();
        let parts = context.kernels.tuned.map_or(1, |tuned| tuned.parts) as f64;
        if dot {
            work[Term::LaneMultiplies] =
                problem.terms() / run as f64 * (2.5 * parts * run.div_ceil(lanes) as f64 + 1.0);
        } else {
            work[Term::Scalars] = problem.terms() * parts * parts;
        }
        work[Term::Sums] = elements as f64 * depth.count as f64 * if dot { 1.5 } else { 1.0 };
        work[Term::Calls] = outputs.count as f64 * 0.5;
        for side in [A, B, C] {
            let passes = if side == C { 1.0 } else { problem.terms() * size as f64 / problem.bytes[side] };
            work.add_traffic(problem, side, &[&outputs.inner, &depth.inner], (passes / 4.0).max(1.0));
        }
        let work = work.shared(outputs.count, context.threads);
        Some((Shape { outputs, depth, dot, streamed }, work))
    }

    pub fn build(self, problem: &Problem, context: &Context) -> Sums {
        let Shape { outputs, depth, dot, streamed } = self;
        let terms = depth
            .variants(|loops| if dot { (table(&loops[1..], [A, B]), loops[0].len) } else { (table(loops, [A, B]), 1) });
        Sums {
            kernel: context.kernels.tuned.filter(|_| dot).map_or(context.kernels.scalar, |tuned| tuned.dot),
            tables: outputs
                .variants(|loops| if streamed { far_apart(&dims::offsets(loops)) } else { dims::offsets(loops) }),
            outputs,
            depth: Depth { blocks: depth, terms },
            unary: problem.unary,
            conjugate: problem.conjugate,
        }
    }
}

/// The summed loops.
pub(in crate::kernel) struct Depth {
    blocks: Blocks,
    terms: Vec<(Vec<[isize; 2]>, usize)>,
}

impl Depth {
    #[inline(always)]
    pub fn blocks(&self) -> usize {
        self.blocks.count
    }

    /// A block's offsets, the offsets of its runs of contiguous terms, and their length.
    #[inline(always)]
    pub fn block(&self, block: usize) -> (Offsets, &[[isize; 2]], usize) {
        let (at, variant) = self.blocks.locate(block);
        (at, &self.terms[variant].0, self.terms[variant].1)
    }
}

pub(in crate::kernel) struct Sums {
    kernel: unsafe fn(&SumCall),
    outputs: Blocks,
    tables: Vec<Vec<Offsets>>,
    depth: Depth,
    unary: bool,
    conjugate: [bool; 2],
}

impl Sums {
    pub fn tasks(&self) -> usize {
        self.outputs.count
    }

    pub fn table_bytes(&self) -> usize {
        let terms = self.depth.terms.iter().map(|terms| size_of_val(&terms.0[..]));
        self.tables.iter().map(|table| size_of_val(&table[..])).chain(terms).sum()
    }

    /// The terms that the tables ask the kernels for.
    pub fn terms(&self) -> f64 {
        let Depth { blocks, terms } = &self.depth;
        self.outputs.total(|variant| self.tables[variant].len())
            * blocks.total(|variant| terms[variant].0.len() * terms[variant].1)
    }

    /// # Safety
    /// `at` must hold the problem's tensors.
    #[inline]
    pub unsafe fn run(&self, at: Pointers, scale: Scale, tasks: &mut Tasks) {
        let Sums { ref depth, unary, conjugate, .. } = *self;
        for task in tasks {
            let (offsets, variant) = self.outputs.locate(task);
            (self.kernel)(&SumCall {
                at: at.offset(offsets),
                outputs: &self.tables[variant],
                depth,
                unary,
                conjugate,
                scale,
            });
        }
    }
}
