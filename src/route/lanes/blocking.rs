//! The blocks of the lane route, and what follows from them.

use crate::kernel::micro::{Factor, Method};
use crate::kernel::{A, B, C, Inputs, SimdKernels};
use crate::route::blocks::Blocks;
use crate::route::loops::Dim;
use crate::route::packing::Unit;
use crate::route::problem::Problem;
use crate::route::streams::is_followed;

#[derive(Clone)]
pub(super) struct LaneBlocking {
    /// The rows of `a` and the columns of `b`: the loops that the other input lacks.
    pub lines: Inputs<Blocks>,
    /// The loops along the vectors.
    pub lanes: Blocks,
    pub depth: Blocks,
}

pub(crate) struct Lanes {
    pub(super) blocks: LaneBlocking,
    pub(super) unit: Unit,
    /// How each input is packed, unless it is read in place.
    pub(super) pack: Inputs<Option<Method>>,
}

impl LaneBlocking {
    pub fn inner(&self) -> [&[Dim]; 4] {
        [&self.lines.a.inner, &self.lines.b.inner, &self.lanes.inner, &self.depth.inner]
    }

    pub fn tasks(&self) -> usize {
        self.lines.a.count.saturating_mul(self.lines.b.count).saturating_mul(self.lanes.count)
    }

    /// Whether a block has one row and one column.
    pub fn has_one_tile(&self) -> bool {
        self.lines.a.len() * self.lines.b.len() == 1
    }

    /// What the vectors of `a` are multiplied by. Only the stream kernel takes single elements of `b`.
    pub fn factor(&self, problem: &Problem, unit: Unit, simd: &SimdKernels) -> Factor {
        let is_scaled = self.lanes.inner[..unit.loops].iter().all(|dim| dim.stride[B] == 0);
        match problem.unary {
            true => Factor::Nothing,
            false if is_scaled && self.has_one_tile() && unit.is_in_place(&self.lanes, C, simd) => Factor::Elements,
            false => Factor::Vectors,
        }
    }

    /// Whether the inputs are read in place, each vector once and in its order.
    pub fn is_read_in_order(&self, pack: Inputs<Option<Method>>) -> bool {
        pack == Inputs::default() && self.has_one_tile()
    }

    /// Whether they are moreover streams that go on from block to block of the sum.
    pub fn is_streamed(&self, problem: &Problem, pack: Inputs<Option<Method>>) -> bool {
        self.is_read_in_order(pack) && is_followed(problem, A, &self.lanes, &self.depth)
    }
}
