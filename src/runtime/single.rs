//! The short way to run a *single* series: one program without slices or rescaling, whose one write covers its one result.
//!
//! [`Running`](super::Running) can run it too, but its bookkeeping takes as long as a tiny contraction does.

use super::machine::{Output, Part};
use super::series::Series;
use crate::array::{Array, Factors, Halt, Operands, ViewMut, unless_halted};
use crate::kernel::micro::Scale;
use crate::platform::memory::Workspace;

impl Series {
    /// Runs into a new array, without coefficients. `None` unless it is single, and compiled for such a run.
    #[inline]
    pub fn fill_single(&mut self, operands: &dyn Operands, memory: &mut Workspace) -> Option<Result<Array, Halt>> {
        (self.is_single && self.signature.makes_results && self.bind_operands(operands)).then(|| {
            // SAFETY: the operands are bound, and the write covers the new array, which has the result's layout.
            unsafe {
                let result = Array::unwritten(self.element, self.new_results[0].clone()).map_err(Halt::for_result)?;
                self.run_single(result.start(), Scale::OVERWRITE, memory).map(|()| result)
            }
        })
    }

    /// Runs into `out`, without coefficients. `None` unless it is single, and compiled for such a run.
    #[inline]
    pub fn write_single(
        &mut self,
        operands: &dyn Operands,
        out: &mut ViewMut,
        factors: Factors,
        memory: &mut Workspace,
    ) -> Option<Result<(), Halt>> {
        let suits = self.is_single
            && (self.signature.takes_factors || factors.are_plain())
            && out.shared().element() == self.element
            && out.shared().has_layout(&self.signature.results[0])
            && self.bind_operands(operands);
        // SAFETY: the operands are bound, and `out` has the result's type and layout and is borrowed exclusively.
        suits.then(|| unsafe { self.run_single(out.start(), factors.scale(self.element), memory) })
    }

    /// # Safety
    /// The operands must be bound, `start` must be a result that nothing else uses, and `scale` elements of its type.
    unsafe fn run_single(&mut self, start: *mut u8, scale: Scale, memory: &mut Workspace) -> Result<(), Halt> {
        let memory = memory.reserve(self.memory_bytes).ok_or(Halt::OutOfMemory(self.memory_bytes as f64))?;
        let machine = &mut self.members[0].machine;
        machine.outputs[0] = Output { start, scale };
        machine.run(Part::Slice(0), &self.array_starts, memory, None, None);
        unless_halted()
    }
}
