//! The two routes that finish one element of `c` at a time: dots, with vectors along the sum, and scalar loops.

mod estimate;
mod run;

use estimate::SumBlocking;
use run::SumLoops;

use super::choice::{Blueprint, Context, Offer, Offers};
use super::name::Route;
use super::operation::Operation;
use super::problem::Problem;

pub(super) struct Scalar(SumBlocking);

impl Blueprint for Scalar {
    fn estimate(problem: &Problem, context: &Context, offers: &mut Offers) {
        if let Some((blocking, work)) = SumBlocking::new(problem, None, context) {
            offers.offer(Offer::new(Route::Scalar, work), Scalar(blocking));
        }
    }

    fn build(self: Box<Self>, problem: &Problem, context: &Context) -> Box<dyn Operation> {
        Box::new(SumLoops::new(self.0, problem, context.kernels.scalar))
    }
}

pub(super) struct Dots(SumBlocking);

impl Blueprint for Dots {
    fn estimate(problem: &Problem, context: &Context, offers: &mut Offers) {
        if let Some((blocking, work)) =
            context.simd_for(problem).and_then(|simd| SumBlocking::new(problem, Some(simd.lanes), context))
        {
            offers.offer(Offer::new(Route::Dots, work), Dots(blocking));
        }
    }

    fn build(self: Box<Self>, problem: &Problem, context: &Context) -> Box<dyn Operation> {
        Box::new(SumLoops::new(self.0, problem, context.simd().dot))
    }
}
