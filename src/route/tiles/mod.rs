//! The matrix-shaped route: register tiles of vectors of `a` times numbers of `b`, written straight to `c`.
//!
//! The loops over blocks are those of BLIS. As in GETT (Springer and Bientinesi, 2018) and TBLIS (Matthews, 2018),
//! offset tables stand in for leading dimensions. Either input is read in place where packing would not repay itself.

mod blocking;
mod constants;
mod cost;
mod estimate;
mod multiply;
mod panels;
mod run;
mod tables;

pub(super) use blocking::Tiles;
use tables::Tables;

use super::choice::{Blueprint, Context, Offer, Offers};
use super::name::Route;
use super::operation::Operation;
use super::problem::Problem;

impl Blueprint for Tiles {
    fn estimate(problem: &Problem, context: &Context, offers: &mut Offers) {
        // A step on one operand must not multiply by one: that turns a complex infinity into NaN.
        let Some(simd) = context.simd_for(problem).filter(|_| !problem.unary) else { return };
        for (problem, is_swapped) in [(problem, false), (&problem.swapped(), true)] {
            if let Some((tiles, work)) = estimate::cheapest(problem, simd, context) {
                offers.offer(Offer { route: Route::Tiles, work, is_swapped }, tiles);
            }
        }
    }

    fn build(self: Box<Self>, problem: &Problem, context: &Context) -> Box<dyn Operation> {
        Box::new(Tables::new(*self, problem, context))
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;
    use crate::kernel::Kernels;
    use crate::platform::Caches;
    use crate::route::testing::{Case, chosen, context};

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
