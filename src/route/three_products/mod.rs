//! A large complex step from three real products in place of four: the 3M method, whose error Higham bounds in
//! "Stability of a method for multiplying complex matrices with three real matrix multiplications" (1992).
//!
//! Each thread splits a block of either input into real planes, and another route multiplies those as a batch of three.

mod estimate;
mod run;

use estimate::PlaneBlocking;
use run::Products;

use super::choice::{Blueprint, Context, Offer, Offers};
use super::operation::Operation;
use super::problem::Problem;
use crate::kernel::PlaneKernels;

pub(super) struct ThreeProducts {
    blocking: PlaneBlocking,
    kernels: PlaneKernels,
}

impl Blueprint for ThreeProducts {
    fn estimate(problem: &Problem, context: &Context, offers: &mut Offers) {
        if context.three_products
            && !problem.unary
            && let Some(kernels) = context.kernels.float.and_then(PlaneKernels::of)
            && let Some(blocking) = PlaneBlocking::new(problem, context)
        {
            let (route, work) = blocking.estimate(problem, context);
            offers.offer(Offer::new(route, work), ThreeProducts { blocking, kernels });
        }
    }

    fn build(self: Box<Self>, problem: &Problem, context: &Context) -> Box<dyn Operation> {
        Box::new(Products::new(self.blocking, self.kernels, problem, context))
    }
}

#[cfg(test)]
mod tests {
    use num_complex::{Complex32, Complex64};

    use super::*;
    use crate::kernel::Kernels;
    use crate::route::testing::{Case, Number, chosen, context};

    /// The rounds of the sum in each context that takes this route.
    fn rounds<T: Number>(equation: &str, sizes: &[(char, usize)]) -> Vec<usize> {
        let (case, mut rounds, mut taken) = (Case::<T>::of(equation, sizes), Vec::new(), Vec::new());
        for (kernels, threads) in Kernels::all::<T>().zip([1, 2, 3].into_iter().cycle()) {
            let context = Context { kernels, three_products: true, ..context::<T>(threads) };
            if let Some(count) = chosen(&case.problem(), &context, |three: &ThreeProducts| three.blocking.depth.count) {
                rounds.push(count);
                taken.push(context);
            }
        }
        case.check_all(taken);
        rounds
    }

    #[test]
    fn large_complex_steps_take_three_products_in_any_layout() {
        assert!(rounds::<Complex64>("ik,kj->ij", &[('i', 301), ('j', 283), ('k', 601)]).contains(&2));
        let sizes = [('b', 2), ('i', 17), ('j', 19), ('k', 11), ('l', 23), ('m', 331)];
        assert!(rounds::<Complex32>("kibjl,mlkb->jmbi", &sizes).contains(&1));
    }

    #[test]
    fn only_the_setting_takes_three_products() {
        let problem = Case::<Complex64>::of("ik,kj->ij", &[('i', 2000), ('j', 2000), ('k', 2000)]).problem();
        for three_products in [false, true] {
            let context = Context { three_products, ..context::<Complex64>(2) };
            assert_eq!(chosen(&problem, &context, |_: &ThreeProducts| ()).is_some(), three_products);
        }
    }
}
