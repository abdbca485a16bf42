//! A matrix-shaped step on floats with an unbounded exponent, computed by the kernels of `f64`.
//!
//! Each row of a block of `a`, and each column of a block of `b`, is scaled by a power of two of its own. Another route
//! multiplies the scaled blocks, and the powers go back in as the product is added to `c`. A row or a column whose
//! numbers are too far apart for that takes the scalar kernel, so nothing is lost.

mod estimate;
mod run;

use estimate::UnboundedBlocking;
use num_complex::Complex;
use run::UnboundedStep;

use super::choice::{Blueprint, Context, Offer, Offers};
use super::operation::Operation;
use super::problem::Problem;
use crate::kernel::Unbounded;

pub(super) struct ScaledLines(UnboundedBlocking);

impl Blueprint for ScaledLines {
    fn estimate(problem: &Problem, context: &Context, offers: &mut Offers) {
        if let Some(blocking) = UnboundedBlocking::new(problem, context) {
            let (route, work) = blocking.estimate(problem, context);
            offers.offer(Offer::new(route, work), ScaledLines(blocking));
        }
    }

    fn build(self: Box<Self>, problem: &Problem, context: &Context) -> Box<dyn Operation> {
        match self.0.float.is_complex() {
            true => Box::new(UnboundedStep::<Complex<Unbounded>, 2>::new(self.0, problem, context)),
            false => Box::new(UnboundedStep::<Unbounded, 1>::new(self.0, problem, context)),
        }
    }
}
