//! The matrix-shaped route: register tiles of vectors of `a` times numbers of `b`, written straight to `c`.
//!
//! The loops over blocks are those of BLIS. As in GETT (Springer and Bientinesi, 2018) and TBLIS (Matthews, 2018),
//! offset tables stand in for leading dimensions. Either input is read in place where packing would not repay itself.

mod blocking;
mod boxes;
mod constants;
mod cost;
mod estimate;
mod multiply;
mod output;
mod panels;
mod run;
mod symmetry;
mod tables;

pub(super) use blocking::Tiles;
use tables::TileTables;

use super::choice::{Blueprint, Context, Offer, Offers};
use super::name::Route;
use super::operation::Operation;
use super::problem::Problem;
use super::work::Work;
use crate::kernel::SimdKernels;

/// Growing boxes is slow, so they are tried only where a step spends this many seconds on other work than multiplying...
const LEAST_SECONDS_LOST: f64 = 4e-5;
/// ...and this share of its time.
const LEAST_SHARE_LOST: f64 = 0.3;

/// A search for the cheapest way to run a problem with `a` along the vectors.
type TileSearch = fn(&Problem, &SimdKernels, &Context) -> Option<(Tiles, Work)>;

/// Offers what a search finds with either input along the vectors.
fn offer_both(search: TileSearch, problem: &Problem, context: &Context, offers: &mut Offers) {
    // A step on one operand must not multiply by one: that turns a complex infinity into NaN.
    let Some(simd) = context.simd_for(problem).filter(|_| !problem.unary) else { return };
    for (problem, is_swapped) in [(problem, false), (&problem.swapped(), true)] {
        if let Some((tiles, work)) = search(problem, simd, context) {
            offers.offer(Offer { route: Route::Tiles, work, is_swapped }, tiles);
        }
    }
}

impl Tiles {
    /// Like [`Blueprint::estimate`], for when the other routes have made their offers.
    pub(super) fn estimate_boxes(problem: &Problem, context: &Context, offers: &mut Offers) {
        let seconds = offers.least_work().seconds(context.rates());
        let multiplying =
            Work::rough(problem.terms(), 0.0, &context.kernels, context.threads.count()).seconds(context.rates());
        let is_allowed = context.may_stage && (context.is_reference || !boxes::is_better_unbuffered(problem));
        if is_allowed && seconds - multiplying > LEAST_SECONDS_LOST.max(LEAST_SHARE_LOST * seconds) {
            offer_both(boxes::cheapest, problem, context, offers);
        }
    }
}

impl Blueprint for Tiles {
    fn estimate(problem: &Problem, context: &Context, offers: &mut Offers) {
        offer_both(estimate::cheapest, problem, context, offers);
    }

    fn build(self: Box<Self>, problem: &Problem, context: &Context) -> Box<dyn Operation> {
        Box::new(TileTables::new(*self, problem, context))
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use num_complex::Complex;

    use super::blocking::TileBlocking;
    use super::*;
    use crate::kernel::Kernels;
    use crate::platform::Caches;
    use crate::route::testing::{Case, Number, chosen, context, contexts};

    #[test]
    fn threads_share_one_panel_of_a_large_product_or_several_where_memory_is_short() {
        let (case, mut panels) = (Case::<f64>::of("ik,kj->ij", &[('i', 601), ('k', 400), ('j', 923)]), HashSet::new());
        for (kernels, panel_bytes) in
            Kernels::all::<f64>().flat_map(|kernels| [(kernels, usize::MAX), (kernels, 512 << 10)])
        {
            let context = Context { kernels, panel_bytes, ..context::<f64>(2) };
            let count = |tiles: &Tiles| Some(tiles.blocks.columns.count.div_ceil(tiles.tiling.shared?.blocks));
            if let Some(count) = chosen(&case.problem(), &context, count).flatten()
                && panels.insert(count.min(2))
            {
                case.check(&context);
            }
        }
        assert_eq!(panels, HashSet::from([1, 2]));
    }

    /// Checks the buffered steps among some shuffled ones, and returns their blockings.
    fn buffered<T: Number>() -> Vec<TileBlocking> {
        let cases = [
            ("akbc,dke->cdaeb", [('a', 21), ('b', 11), ('c', 13), ('d', 7), ('e', 5), ('k', 3)]),
            ("aekb,kcde->dbcae", [('a', 19), ('b', 23), ('c', 6), ('d', 9), ('e', 7), ('k', 5)]),
            ("kbac,edk->adbec", [('a', 7), ('b', 13), ('c', 3), ('d', 9), ('e', 5), ('k', 150)]),
        ];
        // Such small caches cut every loop, and hold no result.
        let tiny = Caches { first: 4 << 10, second: 64 << 10, last: 128 << 10 };
        let machines = || contexts::<T>().flat_map(|context| [context, Context { caches: tiny, ..context }]);
        let mut found = Vec::new();
        for (equation, sizes) in cases {
            let case = Case::<T>::of(equation, &sizes);
            let blocking = |tiles: &Tiles| tiles.tiling.buffers_output.then(|| tiles.blocks.clone());
            case.check_all(machines().filter(|context| {
                chosen(&case.problem(), context, blocking).flatten().map(|blocks| found.push(blocks)).is_some()
            }));
        }
        found
    }

    #[test]
    fn shuffled_results_go_through_a_buffer() {
        let all = [buffered::<f32>(), buffered::<f64>(), buffered::<Complex<f32>>(), buffered::<Complex<f64>>()];
        assert!(all.iter().all(|blockings| !blockings.is_empty()));
        assert!(all.iter().flatten().any(|blocks| blocks.batch.len() > 1));
        assert!(all.iter().flatten().any(|blocks| blocks.depth.count > 1));
    }

    #[test]
    fn one_array_twice_needs_little_more_than_half_the_tiles() {
        let problem = Case::<f64>::of("ik,jk->ij", &[('i', 700), ('k', 500), ('j', 700)]).problem();
        for context in contexts::<f64>() {
            let (tiles, _) = estimate::cheapest(&problem, context.simd(), &context).unwrap();
            let tables = TileTables::new(tiles, &problem, &context);
            let (half, blocks, mut needed, mut all) = (tables.symmetry.as_ref().unwrap(), &tables.blocks, 0, 0);
            for at in 0..blocks.rows.count * blocks.columns.count {
                let block = tables.block(at / blocks.rows.count, 0, at % blocks.rows.count);
                let down = tables.rows[block.variants.rows].vectors.tiles();
                for column in 0..tables.columns[block.variants.columns].columns.tiles() {
                    (needed, all) = (needed + half.stretches(&block, column, 0..down).flatten().count(), all + down);
                }
            }
            assert!((50..57).contains(&(100 * needed / all)), "{needed} of {all}");
        }
    }

    #[test]
    fn blocks_follow_the_caches() {
        let problem = Case::<f64>::of("ik,kj->ij", &[('i', 4096), ('k', 4096), ('j', 4096)]).problem();
        let blocks = |first: usize, second: usize, last: usize| {
            let context = Context {
                caches: Caches { first: first << 10, second: second << 10, last: last << 10 },
                ..context::<f64>(1)
            };
            let lens = |Tiles { blocks, .. }: &Tiles| (blocks.depth.len(), blocks.rows.len(), blocks.columns.len());
            chosen(&problem, &context, lens).unwrap()
        };
        for (first, second, last) in [(32, 256, 2048), (32, 1024, 32_768), (128, 2048, 12_288)] {
            let (terms, rows, columns) = blocks(first, second, last);
            let kibibytes = |elements: usize| elements * 8 / 1024;
            assert_eq!(kibibytes(16 * terms), first);
            assert!(
                (second / 4..=second / 2).contains(&kibibytes(terms * rows)) && kibibytes(terms * columns) <= last / 3
            );
        }
    }
}
