//! The lane route: vectors run along loops that `a`, `b` and `c` all have. It serves elementwise products, long
//! batches of small matrices, the permutations and sums of one operand, and a vector times a matrix, which is a
//! weighted sum of its rows.

mod blocking;
mod estimate;
mod run;
mod tables;

pub(super) use blocking::Lanes;
use tables::LaneTables;

use super::choice::{Blueprint, Context, Offer, Offers};
use super::name::Route;
use super::operation::Operation;
use super::problem::Problem;
use crate::kernel::B;

impl Blueprint for Lanes {
    fn estimate(problem: &Problem, context: &Context, offers: &mut Offers) {
        let Some(simd) = context.simd_for(problem) else { return };
        let swapped = (!problem.unary && problem.larger() == B).then(|| problem.swapped());
        if let Some((lanes, work)) = estimate::cheapest(swapped.as_ref().unwrap_or(problem), simd, context) {
            offers.offer(Offer { route: Route::Lanes, work, is_swapped: swapped.is_some() }, lanes);
        }
    }

    fn build(self: Box<Self>, problem: &Problem, context: &Context) -> Box<dyn Operation> {
        Box::new(LaneTables::new(*self, problem, context))
    }
}
