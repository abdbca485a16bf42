//! The blocks, how their planes are laid out, and the work.

use crate::kernel::{A, B, C, Inputs, PLANES};
use crate::platform::Arrange;
use crate::platform::memory::ALIGN;
use crate::route::blocks::{BlockSizes, Blocks, even_length};
use crate::route::choice::{Choice, Context};
use crate::route::loops::{self, Dim};
use crate::route::name::Route;
use crate::route::problem::Problem;
use crate::route::work::{Cost, Traffic, Work};

/// A block's most rows and columns. Splitting then takes a few hundredths of the time, and the planes some tens of MiB.
const MOST_SIDE: usize = 1024;
/// A block's most terms: enough for the route inside to fill its own blocks.
const MOST_TERMS: usize = 512;
/// With fewer rows, columns or terms than this, the passes over the planes take more than the fourth product.
const LEAST_SIDE: usize = 64;
/// A block first takes so many neighbours in one tensor, and then follows the order of the other.
const NEIGHBOURS: usize = 16;

pub(super) struct PlaneBlocking {
    pub outputs: Blocks,
    pub depth: Blocks,
    /// The bytes of one plane of each tensor.
    pub plane_bytes: [usize; 3],
}

/// The loops of a block that one tensor has, in the order of that tensor and so of its planes.
pub(super) fn own_loops(block: &[Dim], side: usize) -> Vec<Dim> {
    loops::sorted(block, side).into_iter().filter(|dim| dim.stride[side] != 0).collect()
}

impl PlaneBlocking {
    /// `None` if the step is too thin, or memory too short.
    pub fn new(problem: &Problem, context: &Context) -> Option<PlaneBlocking> {
        let (groups, part) = (problem.groups(), problem.size / 2);
        let [batch, rows, columns, depth] =
            [&groups.batch, &groups.rows, &groups.columns, &groups.depth].map(|dims| loops::count(dims));
        let side = (context.panel_bytes / (problem.bytes.len() * PLANES * part)).isqrt().min(MOST_SIDE);
        if rows.min(columns).min(depth).min(side) < LEAST_SIDE {
            return None;
        }
        let threads = context.threads.count();
        let parts = if batch.is_multiple_of(threads) { 1 } else { threads };
        // The squarest blocks split the fewest numbers.
        let divisors = (1..=parts).filter(|&down| parts.is_multiple_of(down));
        let down = divisors.min_by_key(|&down| (rows / down).saturating_add(columns / (parts / down)))?;
        let cut = |dims: &[Dim], [first, then]: [usize; 2], target: usize| {
            BlockSizes::new(dims, then).grow(first, NEIGHBOURS.min(target), 1).grow(then, target, 1)
        };
        let outputs = cut(&groups.rows, [A, C], even_length(rows, side, down, 1))
            .beside(cut(&groups.columns, [B, C], even_length(columns, side, parts / down, 1)))
            .beside(BlockSizes::new(&groups.batch, C))
            .blocks();
        let depth = cut(&groups.depth, [B, A], side.min(MOST_TERMS)).blocks();
        let block = [&outputs.inner[..], &depth.inner].concat();
        let plane_bytes = [A, B, C].map(|side| (loops::count(&own_loops(&block, side)) * part).next_multiple_of(ALIGN));
        Some(PlaneBlocking { outputs, depth, plane_bytes })
    }

    /// The real step on the planes of one variant of a block, and what it may use.
    pub fn products(&self, problem: &Problem, block: &[Dim], context: &Context) -> (Problem, Context) {
        let (mut dims, part) = (block.to_vec(), problem.size / 2);
        for side in [A, B, C] {
            let mut order: Vec<usize> = (0..block.len()).filter(|&at| block[at].stride[side] != 0).collect();
            order.arrange_by_key(|&at| loops::rank(&block[at], side));
            let mut stride = part;
            for at in order {
                (dims[at].stride[side], stride) = (stride as isize, stride * block[at].len);
            }
        }
        dims.push(Dim { len: PLANES, stride: self.plane_bytes.map(|bytes| bytes as isize) });
        let context = Context { kernels: context.kernels.real(), ..context.alone() };
        (Problem::new(dims, false, Inputs::default(), part), context)
    }

    pub fn estimate(&self, problem: &Problem, context: &Context) -> (Route, Work) {
        let block = [&self.outputs.inner[..], &self.depth.inner].concat();
        let (products, inside) = self.products(problem, &block, context);
        let (main, blocks) = (Choice::new(&products, &inside), problem.terms() / loops::count(&block) as f64);
        let mut work = main.work.times(blocks);
        for side in [A, B, C] {
            let own = own_loops(&block, side);
            let times = if side == C { blocks / self.depth.count as f64 } else { blocks };
            let numbers = times * loops::count(&own) as f64;
            let passes = numbers * problem.size as f64 / problem.bytes[side];
            work += Traffic { problem, caches: &context.caches }.passes(side, &[&block], passes.max(1.0));
            work += Traffic { problem: &products, caches: &context.caches }.passes(side, &[&products.dims], times);
            work[Cost::Tiles] += numbers / own.first().map_or(1.0, |run| run.len as f64);
            match own.first().is_some_and(|run| run.stride[side] == problem.size as isize) {
                true => work[Cost::Copies] += numbers * PLANES as f64 / inside.kernels.lanes() as f64,
                false => work[Cost::Gathers] += numbers * PLANES as f64,
            }
        }
        (main.route, work.shared(self.outputs.count, context.threads.count()))
    }
}
