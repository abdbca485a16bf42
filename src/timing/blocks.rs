//! Running a block-sparse contraction with a clock on every step.

use super::profile::{Profile, StepProfile};
use super::profiling::measure;
use crate::array::blocks::BlocksView;
use crate::error::require;
use crate::platform::memory::Workspace;
use crate::runtime::blocks::BlockRun;
use crate::{BlockLike, BlockPlan, Count, Element, Result, Route};

impl BlockPlan {
    /// Runs the contraction with a clock on every step, beside the built-in time model. The operands must have the
    /// type, the sections, the blocks and the order of axes in memory that it was planned for.
    pub fn profile<T: Element>(&self, operands: &[&dyn BlockLike<T>]) -> Result<Profile> {
        self.profile_views(&operands.iter().map(|operand| operand.raw_blocks().0).collect::<Vec<_>>())
    }

    fn profile_views(&self, operands: &[BlocksView]) -> Result<Profile> {
        require(self.program().suits(operands), "operands", "their type or their blocks are not those of the plan")?;
        let mut memory = Workspace::default();
        let measured = measure(&[self.costs().len()], |clocks| {
            Ok(self.program().run(BlockRun { operands, memory: &mut memory, clock: Some(clocks[0]) }).map(drop)?)
        })?;
        let steps = self.costs().iter().enumerate().map(|(at, cost)| StepProfile {
            equation: self.equation(at),
            route: Route::Tiles,
            planned: Count::from_f64(cost.multiplications),
            executed: Count::from_f64(cost.multiplications),
            bytes: Count::from_f64(cost.bytes),
            predicted_seconds: cost.seconds,
            measured_seconds: measured[0][at],
        });
        Ok(Profile { steps: steps.collect() })
    }
}
