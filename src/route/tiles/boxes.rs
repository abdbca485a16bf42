//! The blockings for shuffled axes. A *box* takes a part of every loop at once, so that it covers long stretches of all
//! three tensors, wherever their innermost axes are. Its part of `c` may go through a buffer.

use super::blocking::{TileBlocking, Tiles};
use super::cost::{Estimator, Totals};
use super::estimate::{LONGEST, most_terms};
use super::output::OutputBuffer;
use crate::kernel::{A, B, C, SimdKernels};
use crate::platform::PAGE;
use crate::route::blocks::BlockSizes;
use crate::route::choice::Context;
use crate::route::growth::{Need, grow_block};
use crate::route::loops::{self, Dim};
use crate::route::packing::Unit;
use crate::route::permutation::{Permutation, should_bypass};
use crate::route::problem::{Groups, Problem};
use crate::route::work::{STRAGGLING, Traffic, Work, keep_cheaper};

/// The eighths of the second-level cache that a box's three blocks take. The next box is fetched into the rest.
const BOX_EIGHTHS: usize = 3;

/// Allocators take a new array of so many bytes straight from the system.
const UNPOOLED_BYTES: f64 = (32 << 20) as f64;

// A box is grown by a rough time, whose unit is that of packing one byte.

/// A jump between stretches of an input, and of the result in the caches or past them.
const READ_JUMP: f64 = 96.0;
const WRITE_JUMP: f64 = 192.0;
const BYPASSING_JUMP: f64 = 512.0;
/// Starting a box.
const START: f64 = 4096.0;
/// One byte of the result, in each block of the sum.
const ROUND: f64 = 0.5;
/// A multiply-add, for each byte of a real element.
const MULTIPLY: f64 = 0.125;
/// The kernels lose as much as if a box had so many more vectors of rows, and so many more real columns.
const IDLE_VECTORS: f64 = 0.7;
const IDLE_COLUMNS: f64 = 1.5;

/// A figure for each group of loops.
#[derive(Clone, Copy)]
struct Sides {
    batch: f64,
    rows: f64,
    columns: f64,
    depth: f64,
}

impl Sides {
    /// The products of a figure of the loops.
    fn of(dims: &[Dim], figure: impl Fn(usize) -> usize) -> Sides {
        let mut sides = Sides { batch: 1.0, rows: 1.0, columns: 1.0, depth: 1.0 };
        for (at, dim) in dims.iter().enumerate() {
            *match dim.stride {
                [_, _, 0] => &mut sides.depth,
                [_, 0, _] => &mut sides.rows,
                [0, _, _] => &mut sides.columns,
                _ => &mut sides.batch,
            } *= figure(at) as f64;
        }
        sides
    }
}

/// Whether the step has no sum, and a huge result whose long rows are those of an input. The system clears each page of
/// a new result in the cache, where plain stores then find it. A box would copy its rows past the cache instead.
pub(super) fn is_better_unbuffered(problem: &Problem) -> bool {
    let size = problem.size as isize;
    let is_long_row = |dim: &Dim| {
        dim.stride[C] == size && dim.stride[..C].contains(&size) && dim.len.saturating_mul(problem.size) >= PAGE
    };
    problem.bytes[C] > UNPOOLED_BYTES
        && problem.dims.iter().any(is_long_row)
        && problem.dims.iter().all(|dim| dim.stride[C] != 0)
}

fn grow_box(problem: &Problem, simd: &SimdKernels, context: &Context) -> Vec<Dim> {
    let (whole, size, parts, lanes) = (&problem.dims, simd.size as f64, simd.parts as f64, simd.lanes as f64);
    let (threads, most_terms) = (context.threads.count() as f64, most_terms(simd, context) as f64);
    let write_jump = if should_bypass(problem, context) { BYPASSING_JUMP } else { WRITE_JUMP };
    let multiplying = problem.terms() * size * parts * MULTIPLY;
    let need = |block: &[Dim]| {
        let Sides { batch, rows, columns, depth } = Sides::of(block, |at| block[at].len);
        let counts = Sides::of(block, |at| whole[at].len.div_ceil(block[at].len));
        let moving = |side: usize, jump: f64| {
            problem.bytes[side] * (1.0 + jump / (size * loops::stretch(&[block], side, simd.size) as f64))
        };
        // A packed block is kept until another replaces it, and the rows change first.
        let passes_of_a = if counts.rows * counts.depth == 1.0 { 1.0 } else { counts.columns };
        let passes_of_b = if counts.depth == 1.0 { 1.0 } else { counts.rows };
        let tasks = counts.batch * counts.rows * counts.columns;
        let time = passes_of_a * moving(A, READ_JUMP)
            + passes_of_b * moving(B, READ_JUMP)
            + moving(C, write_jump)
            + counts.depth * (ROUND * problem.bytes[C] + START * tasks)
            + multiplying * (1.0 + IDLE_VECTORS * lanes / rows) * (1.0 + IDLE_COLUMNS / (columns * parts));
        let is_too_long = depth > most_terms || batch.max(rows).max(columns) > LONGEST as f64;
        let elements = batch * (rows.max(lanes) * (depth + columns) + columns.max(lanes) * depth);
        Need {
            time: time * ((tasks / threads).ceil() + STRAGGLING * (threads - 1.0).min(1.0)) / tasks,
            room: if is_too_long { f64::INFINITY } else { elements * size },
        }
    };
    grow_block(whole, (context.caches.second / 8 * BOX_EIGHTHS).min(context.panel_bytes) as f64, need)
}

/// The cheapest way to run `problem` in boxes, with `a` along the vectors.
pub(super) fn cheapest(problem: &Problem, simd: &SimdKernels, context: &Context) -> Option<(Tiles, Work)> {
    let block = grow_box(problem, simd, context);
    let cut = |group: &[Dim], side: usize| {
        let taken = problem.dims.iter().zip(&block).filter(|(dim, _)| group.contains(dim));
        BlockSizes::taking(taken.map(|(&dim, part)| (dim, part.len)).collect(), side).blocks()
    };
    let (groups, traffic) = (problem.groups(), Traffic { problem, caches: &context.caches });
    let (Groups { batch, rows, columns, depth }, totals, mut best) = (&groups, Totals::of(&groups), None);
    let orders = if loops::sorted(rows, A) == loops::sorted(rows, C) { &[C][..] } else { &[C, A] };
    for &order in orders {
        let blocks = TileBlocking {
            batch: cut(batch, C),
            rows: cut(rows, order),
            columns: cut(columns, if problem.bytes[B] > problem.bytes[C] { B } else { C }),
            depth: cut(depth, problem.larger()),
        };
        let ([batch, rows, columns, _], threads) = (blocks.inner(), context.threads.count());
        let estimator = Estimator { blocks: &blocks, simd, traffic, totals, threads, shared: None, copying: None };
        let mut ways = vec![estimator.cheapest(Unit::choices(rows, simd.lanes))];
        for unit in Unit::choices(rows, simd.lanes) {
            if unit.loops == rows.len() || unit.is_in_place(&blocks.rows, A, simd) {
                let copy = OutputBuffer::new(&blocks, unit, simd).copy(problem, batch, rows, columns);
                let (_, each) = Permutation::new(&copy, simd, &context.alone());
                let copying = Some(each.times(problem.bytes[C] / copy.bytes[C]));
                ways.push(Estimator { copying, ..estimator }.cheapest([unit]));
            }
        }
        for (tiling, work) in ways.into_iter().flatten() {
            keep_cheaper(&mut best, work, simd, || Tiles { blocks: blocks.clone(), tiling });
        }
    }
    best
}
