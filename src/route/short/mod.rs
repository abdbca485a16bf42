//! The route for short rows under one long loop, such as a million 3-vectors or 3 x 3 matrices. Vectors run along the
//! long loop, whichever tensors have it, and even if it is summed. One iteration of it is an *entry*.

mod estimate;
mod run;
mod square;

pub(super) use estimate::ShortRows;
use run::ShortTables;

use super::choice::{Blueprint, Context, Offer, Offers};
use super::name::Route;
use super::operation::Operation;
use super::problem::Problem;

impl Blueprint for ShortRows {
    fn estimate(problem: &Problem, context: &Context, offers: &mut Offers) {
        let simd = context.simd_for(problem).filter(|_| !context.is_reference);
        if let Some((rows, work)) = simd.and_then(|simd| ShortRows::new(problem, simd, context)) {
            offers.offer(Offer::new(Route::Lanes, work), rows);
        }
    }

    fn build(self: Box<Self>, problem: &Problem, context: &Context) -> Box<dyn Operation> {
        Box::new(ShortTables::new(*self, problem, context))
    }
}

#[cfg(test)]
mod tests {
    use num_complex::{Complex32, Complex64};

    use super::*;
    use crate::kernel::Kernels;
    use crate::route::choice::{Routes, Stages};
    use crate::route::sums::Scalar;
    use crate::route::testing::{Case, Number, chosen, context, contexts};

    static ONLY: Routes = Routes {
        quick: |_, _, _| {},
        usual: Stages { plain: &[Scalar::estimate, ShortRows::estimate], refining: &[] },
        converting: Stages { plain: &[], refining: &[] },
    };

    /// CI also runs this under valgrind, which sees any stray access.
    #[test]
    fn every_short_row_is_right() {
        fn check<T: Number>() {
            let equations = ["ni,nj->nij", "nji,ni->jn", "in,ij->nj", "nji->nij", "ni,jn->ji", "ni->i", "jni,ji->jn"];
            for (kernels, len) in Kernels::all::<T>().flat_map(|kernels| (2..=17).map(move |len| (kernels, len))) {
                let group = ShortRows::group(kernels.simd.unwrap());
                for (at, equation) in equations.into_iter().enumerate() {
                    let long = 3 * group + [0, 1, group - 1][(len + at) % 3];
                    let sizes = [('n', long), ('i', len), ('j', if equation.contains('j') { 2 + len % 2 } else { 1 })];
                    let (case, threads) = (Case::<T>::of(equation, &sizes), 1 + len % 3);
                    let context =
                        Context { routes: &ONLY, route: Some(Route::Lanes), kernels, ..context::<T>(threads) };
                    assert_eq!(case.check(&context), Route::Lanes, "{case:?}");
                }
            }
        }
        check::<f32>();
        check::<f64>();
        check::<Complex32>();
        check::<Complex64>();
    }

    /// The same holds for this one.
    #[test]
    fn every_short_row_times_a_square_matrix_is_right() {
        fn check<T: Number>() {
            let products =
                ["nij,njk->nik", "nji,nkj->nik", "nkj,nij->nik", "njk,inj->ink", "nij,jk->nik", "ij,njk->nik"];
            let kernels = Kernels::all::<T>().filter(|kernels| kernels.square(2, 1, false).is_some());
            for (kernels, side) in kernels.flat_map(|kernels| (2..=6).map(move |side| (kernels, side))) {
                for (equation, rows) in
                    products.into_iter().flat_map(|product| [1, 2, 3, 5].map(|rows| (product, rows)))
                {
                    let long = 2 * ShortRows::group(kernels.simd.unwrap()) + side;
                    let case = Case::<T>::of(equation, &[('n', long), ('i', rows), ('j', side), ('k', side)]);
                    let context =
                        Context { routes: &ONLY, route: Some(Route::Lanes), kernels, ..context::<T>(1 + side % 2) };
                    let is_square = chosen(&case.problem(), &context, |rows: &ShortRows| rows.square.is_some());
                    assert_eq!(is_square, Some(true), "{case:?}");
                    case.check(&context);
                }
            }
        }
        check::<f32>();
        check::<f64>();
    }

    #[test]
    fn a_long_sum_spans_several_blocks() {
        let case = Case::<Complex32>::of("ni,nj->ij", &[('n', 60_011), ('i', 3), ('j', 2)]);
        case.check_all(contexts::<Complex32>().map(|context| Context {
            routes: &ONLY,
            route: Some(Route::Lanes),
            ..context
        }));
    }

    #[test]
    fn it_is_chosen_for_three_vectors_but_never_in_a_reference_program() {
        let problem = Case::<f32>::of("nij,nj->ni", &[('n', 100_000), ('i', 3), ('j', 3)]).problem();
        for context in contexts::<f32>() {
            assert!(chosen(&problem, &context, |_: &ShortRows| ()).is_some(), "{} lanes", context.kernels.lanes());
            assert!(chosen(&problem, &context.reference(), |_: &ShortRows| ()).is_none());
        }
    }
}
