//! Which tensors are staged, how their buffers are laid out, and the steps of a block.

use super::block::{Buffered, staged_block, usual_room};
use crate::kernel::{A, B, C, Offsets};
use crate::platform::Arrange;
use crate::platform::memory::ALIGN;
use crate::route::blocks::{BlockSizes, Blocks};
use crate::route::choice::{Choice, Context};
use crate::route::loops::{self, Dim};
use crate::route::name::Route;
use crate::route::packing::unaliased;
use crate::route::problem::Problem;
use crate::route::work::Work;

/// The order of the loops in the buffers.
#[derive(Clone, Copy)]
pub(in crate::route) enum BufferOrder {
    /// That of each tensor itself.
    Own,
    /// That of this tensor, which is not staged.
    Like(usize),
    /// Matrices one after another: the batch is outermost.
    Matrices,
}

/// The operations of one variant of a block, where `T` is first a [`Choice`], and then what that builds.
pub(in crate::route) struct Steps<T> {
    /// For each staged tensor, the copy to or from its buffer.
    pub copies: [Option<T>; 3],
    pub main: T,
}

/// Chooses the operations for a block with these loops.
pub(in crate::route) type StepsOf<'a> = &'a dyn Fn(&[Dim]) -> Steps<Choice>;

#[derive(Clone)]
pub(in crate::route) struct Staging {
    pub outputs: Blocks,
    pub depth: Blocks,
    /// The strides in the buffers of the blocks' inner loops, those of the outputs first.
    strides: Vec<Offsets>,
    /// The bytes of each tensor's buffer, which are none unless it is staged.
    pub bytes: [usize; 3],
}

impl Staging {
    /// The cheapest of a few ways to stage `problem`, with the route that its blocks take.
    pub fn cheapest(problem: &Problem, context: &Context) -> Option<(Staging, Route, Work)> {
        let lead = if problem.bytes[C] > problem.bytes[problem.larger()] { C } else { problem.larger() };
        let disagrees = |side: usize| {
            let own: Vec<Dim> = problem.dims.iter().copied().filter(|dim| dim.stride[side] != 0).collect();
            side != lead && loops::sorted(&own, lead).first() != loops::sorted(&own, side).first()
        };
        let batch_is_innermost = |side: usize| {
            loops::sorted(&problem.dims, side).first().is_some_and(|dim| dim.stride.iter().all(|&stride| stride != 0))
        };
        let (all, mut ways) =
            ([A, B, C].map(disagrees), vec![([A, B, C].map(batch_is_innermost), BufferOrder::Matrices)]);
        ways.push((all, BufferOrder::Like(lead)));
        if all.iter().filter(|&&staged| staged).count() > 1 {
            let sides = [A, B, C].into_iter().filter(|&side| all[side]);
            ways.extend(sides.map(|only| ([A, B, C].map(|side| side == only), BufferOrder::Like(lead))));
        }
        // Staging a plain permutation would only repeat it.
        ways.retain(|(staged, _)| staged.contains(&true) && !(problem.unary && problem.bytes[C] >= problem.bytes[A]));
        let estimated = ways.into_iter().map(|(staged, order)| {
            let buffered = staged.map(|is_staged| is_staged.then_some(problem.size));
            let staging = Staging::new(problem, buffered, order, usual_room(context), context);
            let (route, work) = staging.estimate(problem, context, &|dims| staging.steps(problem, dims, context));
            (staging, route, work)
        });
        estimated.min_by(|(.., a), (.., b)| a.seconds(context.rates()).total_cmp(&b.seconds(context.rates())))
    }

    /// The blocks for buffers of at most `room` bytes.
    pub fn new(problem: &Problem, buffered: Buffered, order: BufferOrder, room: usize, context: &Context) -> Staging {
        let block = staged_block(problem, buffered, room, context);
        let [outputs, depth] = [true, false].map(|in_output| {
            let dims = problem.dims.iter().zip(&block).filter(|(dim, _)| (dim.stride[C] != 0) == in_output);
            BlockSizes::taking(dims.map(|(&dim, part)| (dim, part.len)).collect(), problem.larger()).blocks()
        });
        let inner = [&outputs.inner[..], &depth.inner].concat();
        let (mut strides, mut bytes) = (inner.iter().map(|dim| dim.stride).collect::<Vec<_>>(), [0; 3]);
        let kept = |side: usize| inner.iter().filter(move |dim| dim.stride[C] != 0 && dim.stride[A + B - side] == 0);
        let taller =
            if kept(B).map(|dim| dim.len).product::<usize>() > kept(A).map(|dim| dim.len).product() { B } else { A };
        for (side, size) in [A, B, C].into_iter().filter_map(|side| Some((side, buffered[side]?))) {
            let mut own: Vec<usize> = (0..inner.len()).filter(|&at| inner[at].stride[side] != 0).collect();
            own.arrange_by_key(|&at| {
                let dim = &inner[at];
                let (group, like) = match order {
                    BufferOrder::Own => (0, side),
                    BufferOrder::Like(lead) => (0, lead),
                    BufferOrder::Matrices if dim.stride[A + B - taller] == 0 => (0, C),
                    BufferOrder::Matrices if dim.stride[C] == 0 => (1, taller),
                    BufferOrder::Matrices => (2 + usize::from(dim.stride[taller] != 0), C),
                };
                (group, loops::rank(dim, like), loops::rank(dim, side))
            });
            let mut stride = size;
            for at in own {
                stride = unaliased(stride);
                (strides[at][side], stride) = (stride as isize, stride * inner[at].len);
            }
            bytes[side] = stride.next_multiple_of(ALIGN);
        }
        Staging { outputs, depth, strides, bytes }
    }

    /// The loops of the copy between a block of a tensor and its buffer. `None` if it is not staged.
    pub fn copy_loops(&self, dims: &[Dim], side: usize) -> Option<Vec<Dim>> {
        let copied = dims.iter().zip(&self.strides).filter(|(dim, _)| dim.stride[side] != 0).map(|(dim, buffer)| {
            let (own, buffer) = (dim.stride[side], buffer[side]);
            Dim { len: dim.len, stride: if side == C { [buffer, 0, own] } else { [own, 0, buffer] } }
        });
        (self.bytes[side] > 0).then(|| copied.collect())
    }

    /// The step on a block's buffers and on its other tensors, which `make` makes from its loops.
    pub fn main(&self, problem: &Problem, dims: &[Dim], make: impl FnOnce(Vec<Dim>) -> Problem) -> Problem {
        let other_bytes = [A, B, C].map(|side| if self.bytes[side] > 0 { 0.0 } else { problem.reuse_distance(side) });
        let main = make(dims.iter().zip(&self.strides).map(|(dim, &stride)| Dim { stride, ..*dim }).collect());
        let result_bytes = if self.bytes[C] > 0 { main.result_bytes } else { problem.result_bytes };
        Problem { result_bytes, ..main.among(other_bytes) }
    }

    /// The steps of a block that is only permuted.
    pub(super) fn steps(&self, problem: &Problem, dims: &[Dim], context: &Context) -> Steps<Choice> {
        let context = Context { may_stage: false, ..context.alone() };
        let copy = |side: usize, dims| Choice::new(&problem.copy(side, dims), &Context { route: None, ..context });
        let copies = [A, B, C].map(|side| self.copy_loops(dims, side).map(|dims| copy(side, dims)));
        Steps { copies, main: Choice::new(&self.main(problem, dims, |dims| problem.part(dims)), &context) }
    }

    /// The route that the blocks take, and the work of all of them.
    pub fn estimate(&self, problem: &Problem, context: &Context, steps: StepsOf) -> (Route, Work) {
        let dims = [&self.outputs.inner[..], &self.depth.inner].concat();
        let Steps { copies, main } = steps(&dims);
        let blocks = problem.terms() / loops::count(&dims) as f64;
        let mut work = main.work.times(blocks);
        for (side, copy) in copies.iter().enumerate() {
            let times = if side == C { blocks / self.depth.count as f64 } else { blocks };
            copy.iter().for_each(|copy| work += copy.work.times(times));
        }
        (main.route, work.shared(self.outputs.count, context.threads.count()))
    }
}
