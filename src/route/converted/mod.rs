//! A step on tensors that are stored in other types than its kernels compute in.
//!
//! It is [staged](super::staged) a block at a time, and each copy to or from a buffer converts. So any other route can take
//! the block, no kernel knows of stored types, and no tensor is converted whole.

mod estimate;
mod run;

use estimate::Types;

use super::choice::{Blueprint, Context, Offer, Offers};
use super::operation::Operation;
use super::problem::{Problem, Storage};
use super::staged::{Copies, Staging};

/// With fewer terms, the scalar loops on a narrow type end before converting it has begun.
const FEWEST_WIDENED: f64 = 256.0;

pub(super) struct Converted {
    /// The step, with its [`Storage`].
    problem: Problem,
    types: Types,
    staging: Staging,
}

impl Converted {
    fn offer(problem: Problem, types: Types, context: &Context, offers: &mut Offers) {
        let staging = types.staging(&problem, context);
        let (route, work) = staging.estimate(&problem, context, &|dims| types.steps(&staging, &problem, dims, context));
        offers.offer(Offer::new(route, work), Converted { problem, types, staging });
    }

    /// Like [`Blueprint::estimate`], for an element type that is too narrow for SIMD kernels of its own.
    pub(super) fn estimate_widened(problem: &Problem, context: &Context, offers: &mut Offers) {
        if !context.is_reference
            && problem.terms() >= FEWEST_WIDENED
            && let Some((kernels, own)) = context.kernels.widened().zip(context.kernels.element.stored())
        {
            let problem = problem.clone().stored_as(Some(Storage { types: [own; 3], is_scaled: true }));
            Converted::offer(problem, Types::widened(own, kernels), context, offers);
        }
    }
}

impl Blueprint for Converted {
    fn estimate(problem: &Problem, context: &Context, offers: &mut Offers) {
        Converted::offer(problem.clone(), Types::of(problem, context), context, offers)
    }

    fn build(self: Box<Self>, _: &Problem, context: &Context) -> Box<dyn Operation> {
        let Converted { problem, types, staging } = *self;
        Box::new(Copies::new(&staging, &types.context(context), &|dims| types.steps(&staging, &problem, dims, context)))
    }
}
