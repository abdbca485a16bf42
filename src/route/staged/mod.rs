//! A step whose tensors disagree too much on the order of their axes, run a block at a time on reordered copies.
//!
//! Packing handles most permutations, but not a result that would be written an element at a time, a batch that lies
//! innermost, or a sum whose inputs list its axes in different orders. Here such a tensor's block is *staged*: permuted
//! to or from a buffer that stays in the cache, so that another route meets the layout that it is good at.

mod block;
mod estimate;
mod run;

pub(super) use block::usual_room;
pub(super) use estimate::{BufferOrder, Staging, Steps};
pub(super) use run::Copies;

use super::choice::{Blueprint, Context, Offer, Offers};
use super::operation::Operation;
use super::problem::Problem;

/// Estimating it is slow, so it is considered only if it could save this many seconds...
const LEAST_SECONDS_SAVED: f64 = 5e-5;
/// ...and this share of the step.
const LEAST_SHARE_SAVED: f64 = 0.25;

pub(super) struct Staged(Staging);

impl Blueprint for Staged {
    fn estimate(problem: &Problem, context: &Context, offers: &mut Offers) {
        let work = offers.least_work();
        let repays =
            work.reordering_seconds() > LEAST_SECONDS_SAVED.max(LEAST_SHARE_SAVED * work.seconds(context.rates()));
        if context.may_stage
            && context.kernels.simd.is_some()
            && (repays || context.route.is_some())
            && let Some((staging, route, work)) = Staging::cheapest(problem, context)
        {
            offers.offer(Offer::new(route, work), Staged(staging));
        }
    }

    fn build(self: Box<Self>, problem: &Problem, context: &Context) -> Box<dyn Operation> {
        Box::new(Copies::new(&self.0, context, &|dims| self.0.steps(problem, dims, context)))
    }
}

#[test]
fn each_tensor_of_a_step_can_be_staged() {
    use std::collections::HashSet;

    use super::testing::{Case, Number, chosen, contexts, rng};

    fn staged<T: Number>(seed: u64) -> Option<[bool; 3]> {
        let (case, mut contexts) = (Case::<T>::random(1_000_000, &mut rng(seed)), contexts::<T>().cycle());
        let context = contexts.nth(seed as usize % 97)?;
        let tensors = chosen(&case.problem(), &context, |staged: &Staged| staged.0.bytes.map(|bytes| bytes > 0))?;
        case.check(&context);
        Some(tensors)
    }
    let found = (0..3000).flat_map(|seed| [staged::<f64>(seed), staged::<num_complex::Complex32>(!seed)]).flatten();
    let ways: HashSet<[bool; 3]> = found.take(60).collect();
    assert!((0..3).all(|side| ways.iter().any(|way| way[side])) && ways.len() > 3, "only {ways:?} were taken");
}
