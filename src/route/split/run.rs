//! The parts side by side, and then their sum.

use super::estimate::SplitParts;
use crate::kernel::micro::Scale;
use crate::kernel::{A, B, C, Pointers};
use crate::platform::{Team, share};
use crate::route::operation::{Op, Operation, Scratch};

impl Operation for SplitParts<Op> {
    fn scratch_bytes(&self) -> usize {
        self.bytes + self.steps.iter().map(Op::scratch_bytes).fold(self.total.scratch_bytes(), usize::max)
    }

    fn table_bytes(&self) -> usize {
        self.steps.iter().map(Op::table_bytes).sum::<usize>() + self.total.table_bytes() + size_of_val(&self.parts[..])
    }

    fn terms(&self) -> f64 {
        self.parts.iter().map(|part| self.steps[part.step].multiplications() / part.padding as f64).sum()
    }

    unsafe fn run(&self, at: Pointers, scale: Scale, scratch: Scratch, team: Option<&mut Team>) {
        let (results, scratch) = (scratch.start, scratch.after(self.bytes));
        let inputs = Pointers([at.0[A], at.0[B], results]);
        share(team, self.parts.len(), |thread, tasks| {
            for part in tasks.map(|task| self.parts[task]) {
                self.steps[part.step].run(inputs.offset(part.at), Scale::OVERWRITE, scratch.of(thread), None);
            }
        });
        self.total.run(Pointers([results, results, at.0[C]]), scale, scratch, None);
    }
}
