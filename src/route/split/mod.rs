//! A long sum with a small result, cut into parts that have results of their own: for threads, or to fill vectors.

mod estimate;
mod folding;
mod run;

use estimate::SplitParts;

use super::choice::{Blueprint, Choice, Context, Offer, Offers};
use super::operation::Operation;
use super::problem::Problem;

/// From this many seconds, a sum may have several parts for each thread, so that the threads end together.
const WORTH_BALANCING: f64 = 1e-3;
const BALANCED_PARTS: usize = 4;

pub(super) struct Split(SplitParts<Choice>);

impl Split {
    /// Like [`Blueprint::estimate`], for a sum of rows that are too short for vectors.
    pub(super) fn estimate_folded(problem: &Problem, context: &Context, offers: &mut Offers) {
        let simd = context.simd_for(problem).filter(|_| !context.is_reference);
        if let Some((parts, work)) = simd.and_then(|simd| SplitParts::folded(problem, simd, &context.alone())) {
            offers.offer(Offer::new(parts.steps[0].route, work), Split(parts));
        }
    }
}

impl Blueprint for Split {
    fn estimate(problem: &Problem, context: &Context, offers: &mut Offers) {
        let Some(seconds) = offers.seconds_alone else { return };
        for each in [1].into_iter().chain((seconds > WORTH_BALANCING).then_some(BALANCED_PARTS)) {
            if let Some((parts, work)) = SplitParts::new(problem, each * context.threads.count(), context) {
                offers.offer(Offer::new(parts.steps[0].route, work), Split(parts));
            }
        }
    }

    fn build(self: Box<Self>, _: &Problem, context: &Context) -> Box<dyn Operation> {
        let SplitParts { steps, parts, total, bytes } = self.0;
        let steps = steps.into_iter().map(|step| step.build(context)).collect();
        Box::new(SplitParts { steps, parts, total: total.build(context), bytes })
    }
}

#[test]
fn long_sums_get_one_or_several_parts_for_each_thread() {
    use super::testing::{Case, chosen, context};

    for (terms, threads, parts) in [(20_011, 2, 2), (20_011, 3, 3), (600_011, 2, 8)] {
        let case = Case::<num_complex::Complex32>::of("ki,kj->ij", &[('k', terms), ('i', 3), ('j', 2)]);
        let context = context::<num_complex::Complex32>(threads);
        assert_eq!(chosen(&case.problem(), &context, |split: &Split| split.0.parts.len()), Some(parts));
        case.check(&context);
    }
}

#[test]
fn sums_of_short_rows_with_weights_are_folded() {
    use super::testing::{Case, chosen, contexts};
    for (equation, rows) in [("n,ni->i", 30_011), ("ni,n->i", 40_960)] {
        let case = Case::<f64>::of(equation, &[('n', rows), ('i', 3)]);
        let is_folded = |context: Context| {
            case.check(&context);
            chosen(&case.problem(), &context.alone(), |_: &Split| ()).is_some()
        };
        assert!(contexts::<f64>().map(is_folded).fold(false, |any, is| any | is));
    }
}

#[test]
fn sums_of_short_rows_are_folded() {
    use super::testing::{Case, chosen, contexts};
    for (equation, rows, len) in [("ni->i", 40_960, 3), ("ni,ni->i", 30_011, 5)] {
        let case = Case::<num_complex::Complex32>::of(equation, &[('n', rows), ('i', len)]);
        for context in contexts::<num_complex::Complex32>() {
            assert!(chosen(&case.problem(), &context.alone(), |_: &Split| ()).is_some());
            case.check(&context);
        }
    }
}
