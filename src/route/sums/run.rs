//! The tables of outputs and terms, and the loop over tasks.

use super::estimate::SumBlocking;
use crate::kernel::micro::{DOTS_TOGETHER, Scale, SumBlock, SumCall};
use crate::kernel::{Inputs, Offsets, Pointers, TermOffsets};
use crate::platform::{PAGE, Team, is_interrupted, share};
use crate::route::blocks::{Blocks, Located};
use crate::route::loops::{self, Dim};
use crate::route::operation::{CAPACITY, Operation, Scratch};
use crate::route::problem::Problem;

/// The blocks of a sum between two checks for an interruption. A block can take under a microsecond.
const BLOCKS_PER_CHECK: usize = 32;

/// The processor follows a stream only after several lines, so shorter ones than this are better read as one.
const LEAST_STREAM: usize = 4 * PAGE;

/// The terms of one variant of a block.
struct Runs {
    starts: Vec<TermOffsets>,
    length: usize,
}

pub(super) struct SumLoops {
    kernel: unsafe fn(&SumCall),
    outputs: Blocks,
    output_tables: Vec<Vec<Offsets>>,
    depth: Blocks,
    depth_tables: Vec<Runs>,
    unary: bool,
    conjugate: Inputs<bool>,
}

/// Orders outputs so that those which the dot kernel takes together are far apart, and each follows on from the last.
fn far_apart(outputs: &[Offsets]) -> Vec<Offsets> {
    let part = outputs.len() / DOTS_TOGETHER;
    let dealt = (0..part * DOTS_TOGETHER).map(|at| outputs[at % DOTS_TOGETHER * part + at / DOTS_TOGETHER]);
    dealt.chain(outputs[part * DOTS_TOGETHER..].iter().copied()).collect()
}

impl SumLoops {
    pub fn new(blocking: SumBlocking, problem: &Problem, kernel: unsafe fn(&SumCall)) -> SumLoops {
        let SumBlocking { outputs, depth, is_dot, is_streamed } = blocking;
        let runs = |dims: &[Dim]| match is_dot {
            true => Runs { starts: loops::terms(&dims[1..]), length: dims[0].len },
            false => Runs { starts: loops::terms(dims), length: 1 },
        };
        let stream_bytes = outputs.len() / DOTS_TOGETHER * depth.len() * problem.size;
        let is_streamed = is_streamed && (depth.count > 1 || stream_bytes >= LEAST_STREAM);
        let table = |dims: &[Dim]| if is_streamed { far_apart(&loops::offsets(dims)) } else { loops::offsets(dims) };
        let (output_tables, depth_tables) = (outputs.variants(table), depth.variants(runs));
        SumLoops {
            kernel,
            outputs,
            output_tables,
            depth,
            depth_tables,
            unary: problem.unary,
            conjugate: problem.conjugate,
        }
    }

    #[inline(always)]
    fn block(&self, Located { at, variant }: Located) -> SumBlock<'_> {
        let Runs { starts, length } = &self.depth_tables[variant];
        SumBlock { start: at, runs: starts, run_length: *length }
    }
}

impl Operation for SumLoops {
    fn table_bytes(&self) -> usize {
        let terms = self.depth_tables.iter().map(|runs| size_of_val(&runs.starts[..]));
        CAPACITY * self.output_tables.iter().map(|table| size_of_val(&table[..])).chain(terms).sum::<usize>()
    }

    fn terms(&self) -> f64 {
        let terms = |variant: usize| self.depth_tables[variant].starts.len() * self.depth_tables[variant].length;
        self.outputs.total(|variant| self.output_tables[variant].len()) * self.depth.total(terms)
    }

    unsafe fn run(&self, at: Pointers, scale: Scale, _: Scratch, team: Option<&mut Team>) {
        share(team, self.outputs.count, |_, tasks| {
            for task in tasks {
                let outputs = self.outputs.locate(task);
                (self.kernel)(&SumCall {
                    at: at.offset(outputs.at),
                    outputs: &self.output_tables[outputs.variant],
                    blocks: self.depth.count,
                    first: self.block(Located { at: [0; 3], variant: 0 }),
                    later: &|block| {
                        (!block.is_multiple_of(BLOCKS_PER_CHECK) || !is_interrupted())
                            .then(|| self.block(self.depth.locate(block)))
                    },
                    unary: self.unary,
                    conjugate: self.conjugate,
                    scale,
                });
            }
        })
    }
}
