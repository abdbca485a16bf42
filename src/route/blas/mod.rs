//! Large steps that are plain matrix products, through CBLAS with 32-bit integers.

#[cfg(feature = "openblas")]
extern crate blas_src;

mod estimate;
mod run;

pub(super) use estimate::Gemm;

use super::choice::{Blueprint, Context, Offer, Offers};
use super::name::Route;
use super::operation::Operation;
use super::problem::Problem;

impl Blueprint for Gemm {
    /// Where BLAS is wanted it takes every step that it can. Its work is unknown, and is taken as that of the others.
    fn estimate(problem: &Problem, context: &Context, offers: &mut Offers) {
        let is_wanted = context.blas && context.route.is_none_or(|route| route == Route::Blas);
        let Some(float) = context.kernels.float.filter(|_| is_wanted) else { return };
        let plain = Gemm::new(problem, float).map(|gemm| (gemm, false));
        if let Some((gemm, is_swapped)) = plain.or_else(|| Some((Gemm::new(&problem.swapped(), float)?, true))) {
            offers.impose(Offer { route: Route::Blas, work: offers.least_work(), is_swapped }, gemm);
        }
    }

    fn build(self: Box<Self>, _: &Problem, _: &Context) -> Box<dyn Operation> {
        self
    }
}
