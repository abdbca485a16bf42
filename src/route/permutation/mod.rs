//! A copy with its axes in another order. Each block is packed in the result's order, and copied out in long runs. Those
//! of a result that is too large to stay in the caches bypass them.

mod estimate;
mod run;

pub(super) use estimate::{Permutation, should_bypass};
pub(super) use run::PermutationTables;

use super::choice::{Blueprint, Context, Offer, Offers};
use super::name::Route;
use super::operation::Operation;
use super::problem::Problem;
use crate::kernel::C;

impl Blueprint for Permutation {
    fn estimate(problem: &Problem, context: &Context, offers: &mut Offers) {
        let is_copy = problem.unary && problem.dims.iter().all(|dim| dim.stride[C] != 0);
        if let Some(simd) = context.simd_for(problem).filter(|_| is_copy) {
            let (permutation, work) = Permutation::new(problem, simd, context);
            offers.offer(Offer::new(Route::Lanes, work), permutation);
        }
    }

    fn build(self: Box<Self>, problem: &Problem, context: &Context) -> Box<dyn Operation> {
        Box::new(PermutationTables::new(*self, problem, context))
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use num_complex::Complex;

    use super::*;
    use crate::kernel::micro::CAN_BYPASS;
    use crate::platform::Caches;
    use crate::route::testing::{Case, Number, chosen, contexts};

    /// Whether each of the permutations that were checked packs, and whether it bypasses the caches.
    fn ways<T: Number>() -> HashSet<(bool, bool)> {
        let cases = [
            ("abcd->dcba", [('a', 19), ('b', 5), ('c', 7), ('d', 23)]),
            ("abcd->bdac", [('a', 3), ('b', 67), ('c', 2), ('d', 41)]),
            ("abcd->cbad", [('a', 11), ('b', 3), ('c', 13), ('d', 37)]),
        ];
        let mut ways = HashSet::new();
        for (equation, sizes) in cases {
            for case in [Case::<T>::of(equation, &sizes), Case::of(equation, &sizes).unconjugated()] {
                let short =
                    |context: Context| Context { caches: Caches { last: 32 << 10, ..context.caches }, ..context };
                let way = |permutation: &Permutation| (permutation.packing.is_some(), permutation.bypasses);
                case.check_all(
                    contexts::<T>()
                        .flat_map(|context| [context, short(context)])
                        .filter(|context| chosen(&case.problem(), context, way).map(|way| ways.insert(way)).is_some()),
                );
            }
        }
        ways
    }

    #[test]
    fn permutations_are_packed_or_not_and_bypass_the_caches_or_not() {
        let all = [ways::<f32>(), ways::<f64>(), ways::<Complex<f32>>(), ways::<Complex<f64>>()];
        assert!(all.iter().all(|ways| ways.contains(&(true, CAN_BYPASS))));
        assert_eq!(all.iter().flatten().collect::<HashSet<_>>().len(), if CAN_BYPASS { 4 } else { 2 });
    }
}
