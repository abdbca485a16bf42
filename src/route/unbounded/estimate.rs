//! The blocks, the step on their scaled copies, and the work.

use crate::kernel::ElementType;
use crate::kernel::{A, B, C, Float, Inputs};
use crate::route::blocks::{BlockSizes, Blocks, even_length};
use crate::route::choice::{Choice, Context};
use crate::route::loops::{self, Dim};
use crate::route::name::Route;
use crate::route::problem::Problem;
use crate::route::work::{Cost, Work};

/// The most rows, columns and terms in a block. At this length, scaling takes about as long as multiplying.
pub(super) const MOST_SIDE: usize = 256;
/// With fewer, the scalar kernel ends before the blocks are scaled.
const LEAST_SIDE: usize = 4;
/// Scaling an element, or scaling it back, takes as long as so many terms of the scalar kernel.
const SCALING: f64 = 1.5;

pub(super) struct UnboundedBlocking {
    pub batch: Blocks,
    pub rows: Blocks,
    pub columns: Blocks,
    pub depth: Blocks,
    /// The type of the scaled copies.
    pub float: Float,
}

impl UnboundedBlocking {
    /// `None` unless the elements are unbounded floats, and the step is shaped like a matrix product.
    pub fn new(problem: &Problem, context: &Context) -> Option<UnboundedBlocking> {
        let (float, groups) = (context.kernels.unbounded.filter(|_| !problem.unary)?, problem.groups());
        let [batch, rows, columns, depth] =
            [&groups.batch, &groups.rows, &groups.columns, &groups.depth].map(|dims| loops::count(dims));
        let side = (context.panel_bytes / (problem.bytes.len() * float.size())).isqrt().min(MOST_SIDE);
        if rows.min(columns).min(depth).min(side) < LEAST_SIDE {
            return None;
        }
        // The threads divide the longer side, unless the batch keeps them busy.
        let parts = context.threads.count().div_ceil(batch);
        let (down, across) = if rows >= columns { (parts, 1) } else { (1, parts) };
        let cut = |dims: &[Dim], lead: usize, parts: usize| {
            BlockSizes::new(dims, lead).grow(lead, even_length(loops::count(dims), side, parts, 1), 1).blocks()
        };
        Some(UnboundedBlocking {
            batch: BlockSizes::new(&groups.batch, C).blocks(),
            rows: cut(&groups.rows, A, down),
            columns: cut(&groups.columns, B, across),
            depth: cut(&groups.depth, problem.larger(), 1),
            float,
        })
    }

    pub fn tasks(&self) -> usize {
        self.batch.count * self.rows.count * self.columns.count
    }

    /// The elements in the scaled copy of each tensor's block.
    pub fn elements(&self) -> [usize; 3] {
        let [rows, columns, depth] = [&self.rows, &self.columns, &self.depth].map(Blocks::len);
        [rows * depth, columns * depth, rows * columns]
    }

    /// The step `ik,jk->ij` on the row-major copies of whole blocks, and what it may use. Shorter blocks are padded.
    pub fn product(&self, problem: &Problem, context: &Context) -> (Problem, Context) {
        let ([rows, columns, depth], size) =
            ([&self.rows, &self.columns, &self.depth].map(Blocks::len), self.float.size());
        let dim = |len: usize, stride: [usize; 3]| Dim { len, stride: stride.map(|stride| (stride * size) as isize) };
        let dims = vec![dim(depth, [1, 1, 0]), dim(columns, [0, depth, 1]), dim(rows, [depth, 0, columns])];
        let kernels = context.kernels.for_element(ElementType::of_float(self.float));
        let conjugate = Inputs::from_fn(|side| problem.conjugate[side] && self.float.is_complex());
        (Problem::new(dims, false, conjugate, size), Context { kernels, three_products: false, ..context.alone() })
    }

    pub fn estimate(&self, problem: &Problem, context: &Context) -> (Route, Work) {
        let (product, inside) = self.product(problem, context);
        let mut main = Choice::new(&product, &inside);
        main.work[Cost::Scalars] += SCALING * self.elements().iter().sum::<usize>() as f64;
        let work = main.work.times(self.tasks() as f64 * self.depth.count as f64);
        (main.route, work.shared(self.tasks(), context.threads.count()))
    }
}
