//! A step whose tensors disagree too much on the order of their axes, run a block at a time on reordered copies.
//!
//! Packing handles most permutations, but not a result that would be written an element at a time, a batch that lies
//! innermost, or a sum whose inputs list its axes in different orders. Here such a tensor's block is *staged*: permuted
//! to or from a buffer that stays in the cache, so that another route meets the layout that it is good at.

use crate::kernel::choice::{Choice, Context};
use crate::kernel::dims::{self, A, B, Blocks, C, Cut, Dim, Offsets};
use crate::kernel::memory::ALIGN;
use crate::kernel::micro::{Pointers, Scale};
use crate::kernel::op::{Op, Route, Scratch};
use crate::kernel::problem::Problem;
use crate::kernel::team::Tasks;
use crate::kernel::work::{RATES, Work};

/// The most bytes of a block's staged tensors together.
const BUFFER_BYTES: usize = 192 << 10;
/// The bytes that could be moved in the time of a jump between contiguous stretches, and of starting a block.
const JUMP_BYTES: f64 = 192.0;
const START_BYTES: f64 = 8192.0;
/// The most loops that end in a shorter block. Each doubles the tables.
const MOST_RAGGED: usize = 3;

/// The order of the loops in the buffers.
#[derive(Clone, Copy)]
enum Order {
    /// That of this tensor, which is not staged.
    Like(usize),
    /// Matrices one after another: the batch is outermost.
    Matrices,
}

/// The operations of one variant of a block, with `T` a [`Choice`] or an [`Op`].
struct Steps<T> {
    /// For each staged tensor, the copy to or from its buffer.
    copies: [Option<T>; 3],
    main: T,
}

pub(in crate::kernel) struct Shape {
    outputs: Blocks,
    depth: Blocks,
    /// The strides in the buffers of the blocks' inner loops, those of the outputs first.
    strides: Vec<Offsets>,
    /// The bytes of each tensor's buffer, which are none unless it is staged.
    bytes: [usize; 3],
}

/// The next length to try for a block's part of a loop: about twice as much, and a divisor if one is near.
fn longer(take: usize, len: usize) -> usize {
    let even = || len.div_ceil(len / (2 * take)).next_multiple_of(if take < 4 { 1 } else { 4 }).min(len);
    if len <= 3 * take {
        len
    } else {
        (2 * take..=3 * take).find(|&next| len.is_multiple_of(next)).unwrap_or_else(even)
    }
}

/// Grows a block by whichever loop saves most traffic for the room that it takes, until the buffers are full.
fn grow_block(problem: &Problem, staged: [bool; 3], context: &Context) -> Vec<Dim> {
    let whole = &problem.dims;
    let judge = |block: &[Dim]| {
        let blocks = |wanted: bool| -> f64 {
            let loops = block.iter().zip(whole).filter(|(dim, _)| (dim.stride[C] != 0) == wanted);
            loops.map(|(dim, whole)| whole.len.div_ceil(dim.len) as f64).product()
        };
        let (tasks, rounds) = (blocks(true), blocks(false));
        let (mut traffic, mut room) = (START_BYTES * rounds, 0.0);
        for side in [A, B, C] {
            let loops = block.iter().filter(|dim| dim.stride[side] != 0);
            let bytes = loops.fold(problem.size as f64, |bytes, dim| bytes * dim.len as f64);
            let stretch = (dims::stretch(&[block], side, problem.size) * problem.size) as f64;
            let passes = if side == C && staged[C] { 1.0 + rounds / 4.0 } else { rounds };
            traffic += passes * bytes * (1.0 + JUMP_BYTES / stretch + f64::from(u8::from(staged[side])));
            room += if staged[side] { bytes } else { 0.0 };
        }
        let threads = context.threads as f64;
        (traffic * ((tasks / threads).ceil() + 0.1 * (threads - 1.0).min(1.0)), room)
    };
    let mut block: Vec<Dim> = whole.iter().map(|&dim| Dim { len: 1, ..dim }).collect();
    loop {
        let ((traffic, room), mut best) = (judge(&block), None);
        for at in 0..block.len() {
            let (take, next) = (block[at].len, longer(block[at].len, whole[at].len));
            block[at].len = next;
            let (less, more) = judge(&block);
            let ragged = block.iter().zip(whole).filter(|(dim, whole)| !whole.len.is_multiple_of(dim.len)).count();
            let gain = (traffic / less).ln() / (0.05 + (more / room).ln());
            let fits = more <= BUFFER_BYTES.min(context.panel_bytes) as f64 && ragged <= MOST_RAGGED;
            if fits && gain > best.map_or(0.0, |(gain, _, _)| gain) {
                best = Some((gain, at, next));
            }
            block[at].len = take;
        }
        let Some((_, at, next)) = best else { return block };
        block[at].len = next;
    }
}

impl Shape {
    /// The cheapest of a few ways to stage `problem`, with the route that its blocks take.
    pub fn new(problem: &Problem, context: &Context) -> Option<(Shape, Route, Work)> {
        let lead = if problem.bytes[C] > problem.bytes[problem.larger()] { C } else { problem.larger() };
        let disagrees = |side: usize| {
            let own: Vec<Dim> = problem.dims.iter().copied().filter(|dim| dim.stride[side] != 0).collect();
            side != lead && dims::sorted(&own, lead).first() != dims::sorted(&own, side).first()
        };
        let batch_is_innermost = |side: usize| {
            dims::sorted(&problem.dims, side).first().is_some_and(|dim| dim.stride.iter().all(|&stride| stride != 0))
        };
        let (all, mut ways) = ([A, B, C].map(disagrees), vec![([A, B, C].map(batch_is_innermost), Order::Matrices)]);
        ways.push((all, Order::Like(lead)));
        if all.iter().filter(|&&staged| staged).count() > 1 {
            let sides = [A, B, C].into_iter().filter(|&side| all[side]);
            ways.extend(sides.map(|only| ([A, B, C].map(|side| side == only), Order::Like(lead))));
        }
        // Staging a plain permutation would only repeat it.
        ways.retain(|way| way.0.contains(&true) && !(problem.unary && problem.bytes[C] >= problem.bytes[A]));
        let shapes = ways.into_iter().map(|(staged, order)| Shape::staging(problem, staged, order, context));
        let estimated = shapes.map(|shape| {
            let (route, work) = shape.estimate(problem, context);
            (shape, route, work)
        });
        estimated.min_by(|a, b| a.2.seconds(&RATES).total_cmp(&b.2.seconds(&RATES)))
    }

    fn staging(problem: &Problem, staged: [bool; 3], order: Order, context: &Context) -> Shape {
        let block = grow_block(problem, staged, context);
        let [outputs, depth] = [true, false].map(|in_output| {
            let loops = problem.dims.iter().zip(&block).filter(|(dim, _)| (dim.stride[C] != 0) == in_output);
            Cut::taking(loops.map(|(&dim, part)| (dim, part.len)).collect(), problem.larger()).blocks()
        });
        let inner = [&outputs.inner[..], &depth.inner].concat();
        let (mut strides, mut bytes) = (inner.iter().map(|dim| dim.stride).collect::<Vec<_>>(), [0; 3]);
        let kept = |side: usize| inner.iter().filter(move |dim| dim.stride[C] != 0 && dim.stride[A + B - side] == 0);
        let taller =
            if kept(B).map(|dim| dim.len).product::<usize>() > kept(A).map(|dim| dim.len).product() { B } else { A };
        for side in [A, B, C].into_iter().filter(|&side| staged[side]) {
            let mut loops: Vec<usize> = (0..inner.len()).filter(|&at| inner[at].stride[side] != 0).collect();
            loops.sort_by_key(|&at| {
                let dim = &inner[at];
                let (group, like) = match order {
                    Order::Like(lead) => (0, lead),
                    Order::Matrices if dim.stride[A + B - taller] == 0 => (0, C),
                    Order::Matrices if dim.stride[C] == 0 => (1, taller),
                    Order::Matrices => (2 + usize::from(dim.stride[taller] != 0), C),
                };
                (group, dims::rank(dim, like), dims::rank(dim, side))
            });
            let mut stride = problem.size;
            for at in loops {
                // A stride of whole pages would send every step of a loop to the same few cache sets.
                stride += if stride.is_multiple_of(2048) { ALIGN } else { 0 };
                (strides[at][side], stride) = (stride as isize, stride * inner[at].len);
            }
            bytes[side] = stride.next_multiple_of(ALIGN);
        }
        Shape { outputs, depth, strides, bytes }
    }

    fn steps(&self, problem: &Problem, loops: &[Dim], context: &Context) -> Steps<Choice> {
        let context = Context { may_stage: false, ..context.alone() };
        let buffered = || loops.iter().zip(&self.strides);
        let copies = [A, B, C].map(|side| {
            let copied = buffered().filter(|(dim, _)| dim.stride[side] != 0).map(|(dim, buffer)| {
                let (own, buffer) = (dim.stride[side], buffer[side]);
                Dim { len: dim.len, stride: if side == C { [buffer, 0, own] } else { [own, 0, buffer] } }
            });
            let mut crowd = [0.0; 3];
            crowd[if side == C { C } else { A }] = problem.footprint(side);
            let copy = Problem::new(copied.collect(), true, [false; 2], problem.size).crowded(crowd);
            (self.bytes[side] > 0).then(|| Choice::new(&copy, &Context { route: None, ..context }))
        });
        let crowd = [A, B, C].map(|side| if self.bytes[side] > 0 { 0.0 } else { problem.footprint(side) });
        let main = problem.part(buffered().map(|(dim, &stride)| Dim { stride, ..*dim }).collect());
        Steps { copies, main: Choice::new(&main.crowded(crowd), &context) }
    }

    fn estimate(&self, problem: &Problem, context: &Context) -> (Route, Work) {
        let loops = [&self.outputs.inner[..], &self.depth.inner].concat();
        let Steps { copies, main } = self.steps(problem, &loops, context);
        let blocks = problem.terms() / dims::count(&loops) as f64;
        let mut work = main.work.times(blocks);
        for (side, copy) in copies.iter().enumerate() {
            let times = if side == C { blocks / self.depth.count as f64 } else { blocks };
            copy.iter().for_each(|copy| work += copy.work.times(times));
        }
        (main.route, work.shared(self.outputs.count, context.threads))
    }

    pub fn build(self, problem: &Problem, context: &Context) -> Staged {
        let steps = self.outputs.variants(|outputs| {
            self.depth.variants(|depth| {
                let Steps { copies, main } = self.steps(problem, &[outputs, depth].concat(), context);
                Steps { copies: copies.map(|copy| copy.map(|copy| copy.build(context))), main: main.build(context) }
            })
        });
        Staged { steps, shape: self }
    }
}

pub(in crate::kernel) struct Staged {
    shape: Shape,
    /// By the variant of the outputs, then of the depth.
    steps: Vec<Vec<Steps<Op>>>,
}

impl Staged {
    pub fn tasks(&self) -> usize {
        self.shape.outputs.count
    }

    #[cfg(test)]
    pub fn staged(&self) -> [bool; 3] {
        self.shape.bytes.map(|bytes| bytes > 0)
    }

    fn ops(&self) -> impl Iterator<Item = &Op> {
        self.steps.iter().flatten().flat_map(|steps| steps.copies.iter().flatten().chain([&steps.main]))
    }

    pub fn scratch_bytes(&self) -> usize {
        self.shape.bytes.iter().sum::<usize>() + self.ops().map(Op::scratch_bytes).max().unwrap_or(0)
    }

    pub fn table_bytes(&self) -> usize {
        self.ops().map(Op::table_bytes).sum()
    }

    pub fn terms(&self) -> f64 {
        let Shape { outputs, depth, .. } = &self.shape;
        outputs.total(|outer| depth.total(|inner| self.steps[outer][inner].main.multiplications() as usize) as usize)
    }

    /// # Safety
    /// `start` must hold the problem's tensors, and `scratch` this thread's own [`Staged::scratch_bytes`].
    pub unsafe fn run(&self, start: Pointers, scale: Scale, scratch: Scratch, tasks: &mut Tasks) {
        let Shape { outputs, depth, bytes, .. } = &self.shape;
        let buffers = [0, bytes[A], bytes[A] + bytes[B]].map(|offset| scratch.after(offset).start);
        let (scratch, mut held) = (scratch.after(bytes.iter().sum()), [None; 2]);
        for task in tasks {
            let (offsets, outer) = outputs.locate(task);
            let (start, steps) = (start.offset(offsets), &self.steps[outer]);
            for round in 0..depth.count {
                let (offsets, inner) = depth.locate(round);
                let (mut at, Steps { copies, main }) = (start.offset(offsets).0, &steps[inner]);
                for side in [A, B] {
                    let Some(copy) = &copies[side] else { continue };
                    let key = Some((at[side], outer, inner));
                    if std::mem::replace(&mut held[side], key) != key {
                        copy.run(Pointers([at[side], at[side], buffers[side]]), Scale::OVERWRITE, scratch, None);
                    }
                    at[side] = buffers[side];
                }
                let (c, scale) = if copies[C].is_some() { (buffers[C], Scale::OVERWRITE) } else { (at[C], scale) };
                main.run(Pointers([at[A], at[B], c]), scale.for_block(round), scratch, None);
            }
            if let Some(copy) = &steps[0].copies[C] {
                copy.run(Pointers([buffers[C], buffers[C], start.0[C]]), scale, scratch, None);
            }
        }
    }
}
