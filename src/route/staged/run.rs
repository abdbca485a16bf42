//! The copies and the step of each block.

use super::estimate::{Staging, Steps, StepsOf};
use crate::kernel::micro::Scale;
use crate::kernel::{A, B, C, Inputs, Pointers};
use crate::platform::{Tasks, Team, is_interrupted, share};
use crate::route::choice::Context;
use crate::route::operation::{Op, Operation, Scratch};

pub(in crate::route) struct Copies {
    staging: Staging,
    /// By the variant of the outputs, then of the depth.
    steps: Vec<Vec<Steps<Op>>>,
}

impl Copies {
    /// `context` is the one that the main step of a block is chosen in.
    pub fn new(staging: &Staging, context: &Context, steps: StepsOf) -> Copies {
        let steps = staging.outputs.variants(|outputs| {
            staging.depth.variants(|depth| {
                let Steps { copies, main } = steps(&[outputs, depth].concat());
                Steps { copies: copies.map(|copy| copy.map(|copy| copy.build(context))), main: main.build(context) }
            })
        });
        Copies { staging: staging.clone(), steps }
    }

    fn ops(&self) -> impl Iterator<Item = &Op> {
        self.steps.iter().flatten().flat_map(|steps| steps.copies.iter().flatten().chain([&steps.main]))
    }

    /// # Safety
    /// As for [`Operation::run`], with this thread's own scratch. No other thread may get the same tasks.
    unsafe fn run_tasks(&self, start: Pointers, scale: Scale, scratch: Scratch, tasks: &mut Tasks) {
        let Staging { outputs, depth, bytes, .. } = &self.staging;
        let buffers = [0, bytes[A], bytes[A] + bytes[B]].map(|offset| scratch.after(offset).start);
        // `held` says which blocks the buffers hold.
        let (scratch, mut held) = (scratch.after(bytes.iter().sum()), Inputs::default());
        for task in tasks {
            let outer = outputs.locate(task);
            let (start, steps) = (start.offset(outer.at), &self.steps[outer.variant]);
            for round in (0..depth.count).take_while(|&round| round == 0 || !is_interrupted()) {
                let inner = depth.locate(round);
                let (mut at, Steps { copies, main }) = (start.offset(inner.at).0, &steps[inner.variant]);
                for side in [A, B] {
                    let Some(copy) = &copies[side] else { continue };
                    let key = Some((at[side], outer.variant, inner.variant));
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

impl Operation for Copies {
    fn scratch_bytes(&self) -> usize {
        self.staging.bytes.iter().sum::<usize>() + self.ops().map(Op::scratch_bytes).max().unwrap_or(0)
    }

    fn table_bytes(&self) -> usize {
        self.ops().map(Op::table_bytes).sum()
    }

    fn terms(&self) -> f64 {
        let Staging { outputs, depth, .. } = &self.staging;
        outputs.total(|outer| depth.total(|inner| self.steps[outer][inner].main.multiplications() as usize) as usize)
    }

    unsafe fn run(&self, at: Pointers, scale: Scale, scratch: Scratch, team: Option<&mut Team>) {
        share(team, self.staging.outputs.count, |thread, tasks| self.run_tasks(at, scale, scratch.of(thread), tasks))
    }
}
