//! A long sum with a small result, cut into parts that threads compute into results of their own.

use crate::kernel::choice::{Choice, Context};
use crate::kernel::dims::{self, A, B, C, Dim, Offsets};
use crate::kernel::memory::ALIGN;
use crate::kernel::micro::{Pointers, Scale};
use crate::kernel::op::{Op, Route, Scratch, share};
use crate::kernel::problem::Problem;
use crate::kernel::team::Team;
use crate::kernel::work::Work;

/// The most bytes of all the parts' results together.
const RESULT_BYTES: usize = 2 << 20;

/// With `T` a [`Choice`] or an [`Op`].
pub(in crate::kernel) struct Split<T> {
    /// The step for each length of part.
    steps: Vec<T>,
    /// Each part's step and offsets.
    pub parts: Vec<(usize, Offsets)>,
    /// Adds the parts' results, in their order.
    total: Box<T>,
    /// The bytes of all those results.
    bytes: usize,
}

impl Split<Choice> {
    pub fn new(problem: &Problem, count: usize, context: &Context) -> Option<(Self, Route, Work)> {
        let depth = problem.dims.iter().enumerate().filter(|(_, dim)| dim.stride[C] == 0);
        let divisible = depth.filter(|(_, dim)| dim.len.is_multiple_of(count) || dim.len > 4 * count);
        let (at, &cut) = divisible
            .max_by_key(|(_, dim)| dim.stride[problem.larger()].abs())
            .filter(|_| problem.bytes[C] * count as f64 <= RESULT_BYTES.min(context.panel_bytes) as f64)?;

        let (mut loops, mut gather, mut bytes) = (problem.dims.clone(), Vec::new(), problem.size);
        for dim in loops.iter_mut().filter(|dim| dim.stride[C] != 0) {
            gather.push(Dim { len: dim.len, stride: [bytes as isize, 0, dim.stride[C]] });
            (dim.stride[C], bytes) = (bytes as isize, bytes * dim.len);
        }
        let bytes = bytes.next_multiple_of(2 * ALIGN);
        gather.push(Dim { len: count, stride: [bytes as isize, 0, 0] });
        let total = Choice::new(&Problem::new(gather, true, [false; 2], problem.size), &context.alone());

        let others = problem.total_bytes() * (1.0 - 1.0 / count as f64);
        let (mut steps, mut parts, mut start) = (Vec::new(), Vec::new(), 0);
        for (len, many) in [(cut.len / count + 1, cut.len % count), (cut.len / count, count - cut.len % count)] {
            for _ in 0..many {
                parts.push((steps.len(), dims::plus([0, 0, (parts.len() * bytes) as isize], start, cut.stride)));
                start += len;
            }
            loops[at].len = len;
            let part = problem.part(loops.clone()).crowded(problem.crowd.map(|crowd| crowd + others));
            steps.extend((many > 0).then(|| Choice::new(&part, &context.alone())));
        }
        let (mut work, route) = (steps[0].work.times(count as f64).shared(count, context.threads), steps[0].route);
        work += total.work;
        Some((Split { steps, parts, total: Box::new(total), bytes: bytes * count }, route, work))
    }

    pub fn build(self, context: &Context) -> Split<Op> {
        let Split { steps, parts, total, bytes } = self;
        let steps = steps.into_iter().map(|step| step.build(context)).collect();
        Split { steps, parts, total: Box::new(total.build(context)), bytes }
    }
}

impl Split<Op> {
    pub fn scratch_bytes(&self) -> usize {
        self.bytes + self.steps.iter().map(Op::scratch_bytes).fold(self.total.scratch_bytes(), usize::max)
    }

    pub fn table_bytes(&self) -> usize {
        self.steps.iter().map(Op::table_bytes).sum::<usize>() + self.total.table_bytes() + size_of_val(&self.parts[..])
    }

    pub fn terms(&self) -> f64 {
        self.parts.iter().map(|&(step, _)| self.steps[step].multiplications()).sum()
    }

    /// # Safety
    /// As for [`Op::run`].
    #[inline(never)]
    pub unsafe fn run(&self, at: Pointers, scale: Scale, scratch: Scratch, team: Option<&mut Team>) {
        let (results, scratch) = (scratch.start, scratch.after(self.bytes));
        let inputs = Pointers([at.0[A], at.0[B], results]);
        share(team, self.parts.len(), |thread, tasks| {
            for (step, offsets) in tasks.map(|task| self.parts[task]) {
                self.steps[step].run(inputs.offset(offsets), Scale::OVERWRITE, scratch.of(thread), None);
            }
        });
        self.total.run(Pointers([results, results, at.0[C]]), scale, scratch, None);
    }
}
