//! Chooses a step's route by estimated work, and builds it.

use super::dims::B;
use super::op::{Kind, Op, Route};
use super::problem::Problem;
#[cfg(feature = "blas")]
use super::route::blas::Gemm;
use super::route::split::Split;
use super::route::{lanes, staged, sums, tiles};
use super::table::Kernels;
use super::work::{RATES, Term, Work};

/// A step estimated at fewer seconds than this stays on one thread.
const WORTH_SHARING: f64 = 6e-6;
/// From this many seconds, a sum may have several parts for each thread, so that the threads end together.
const WORTH_BALANCING: f64 = 1e-3;
/// Staging is considered only if it could save this many seconds, and this share of the step: estimating it is slow.
const WORTH_STAGING: (f64, f64) = (5e-5, 0.25);

/// What a step may use.
#[derive(Clone, Copy)]
pub(crate) struct Context {
    pub kernels: Kernels,
    pub threads: usize,
    #[cfg_attr(not(any(feature = "blas", feature = "mpi")), expect(dead_code))]
    pub blas: bool,
    /// The most bytes of a thread's largest buffer.
    pub panel_bytes: usize,
    /// The route to take wherever it applies.
    pub route: Option<Route>,
    pub may_stage: bool,
}

impl Context {
    /// What is the same on every machine: one thread, and the portable kernels.
    pub(crate) fn reference(&self) -> Context {
        Context { kernels: self.kernels.portable(), ..self.alone() }
    }

    pub(crate) fn alone(&self) -> Context {
        Context { threads: 1, blas: false, ..*self }
    }
}

enum Shape {
    Tiles(tiles::Shape),
    Lanes(lanes::Shape),
    Sums(sums::Shape),
    #[cfg(feature = "blas")]
    Blas(Gemm),
    Split(Split<Choice>),
    Staged(staged::Shape),
}

/// A route for a step, with its estimated work but no tables yet.
pub(crate) struct Choice {
    /// With `a` and `b` exchanged if `swapped`.
    problem: Problem,
    swapped: bool,
    shape: Shape,
    pub(super) route: Route,
    pub work: Work,
}

impl Choice {
    pub(crate) fn new(problem: &Problem, context: &Context) -> Choice {
        let mut best = Choice::direct(problem, &context.alone());
        let seconds = best.seconds();
        if context.threads > 1 && seconds > WORTH_SHARING {
            best = best.or_cheaper(Choice::direct(problem, context), context);
            for each in [1, 4].into_iter().take(1 + usize::from(seconds > WORTH_BALANCING)) {
                if let Some((split, route, work)) = Split::new(problem, each * context.threads, context) {
                    best = best.or_cheaper(Choice::of(problem, Shape::Split(split), route, work), context);
                }
            }
        }
        let reordering = best.work.reordering_seconds();
        let repays = reordering > WORTH_STAGING.1 * best.seconds() && reordering > WORTH_STAGING.0;
        if context.may_stage
            && context.kernels.tuned.is_some()
            && (repays || context.route.is_some())
            && let Some((shape, route, work)) = staged::Shape::new(problem, context)
        {
            best = best.or_cheaper(Choice::of(problem, Shape::Staged(shape), route, work), context);
        }
        #[cfg(feature = "blas")]
        if let Some(float) =
            context.kernels.float.filter(|_| context.blas && context.route.is_none_or(|route| route == Route::Blas))
        {
            for (problem, swapped) in [(problem.clone(), false), (problem.swapped(), true)] {
                if let Some(gemm) = Gemm::new(&problem, float) {
                    return Choice { problem, swapped, shape: Shape::Blas(gemm), route: Route::Blas, work: best.work };
                }
            }
        }
        best
    }

    fn of(problem: &Problem, shape: Shape, route: Route, mut work: Work) -> Choice {
        work[Term::Steps] += 1.0;
        Choice { problem: problem.clone(), swapped: false, shape, route, work }
    }

    pub(crate) fn dims(&self) -> Vec<super::Dim> {
        match self.swapped {
            true => self.problem.swapped().dims,
            false => self.problem.dims.clone(),
        }
    }

    pub(crate) fn seconds(&self) -> f64 {
        self.work.seconds(&RATES)
    }

    fn or_cheaper(self, other: Choice, context: &Context) -> Choice {
        let rank = |choice: &Choice| (Some(choice.route) != context.route, choice.seconds());
        if rank(&other) < rank(&self) { other } else { self }
    }

    /// The cheapest route that works on the tensors as they are.
    fn direct(problem: &Problem, context: &Context) -> Choice {
        let sums = |route| {
            let (shape, work) = sums::Shape::new(problem, route == Route::Dots, context)?;
            Some(Choice::of(problem, Shape::Sums(shape), route, work))
        };
        let scalar = sums(Route::Scalar).expect("scalar loops suit every problem");
        let Some(tuned) = context.kernels.tuned.filter(|_| problem.terms() > 16.0 || context.route.is_some()) else {
            return scalar;
        };
        let exchanged = (!problem.unary).then(|| problem.swapped());
        let swapped = exchanged.is_some() && problem.larger() == B;
        let larger_first = exchanged.as_ref().filter(|_| swapped).unwrap_or(problem);
        let lanes = lanes::Shape::new(larger_first, tuned, context).map(|(shape, work)| Choice {
            swapped,
            ..Choice::of(larger_first, Shape::Lanes(shape), Route::Lanes, work)
        });
        let tiles = |problem: &Problem, swapped: bool| {
            let (shape, work) = tiles::Shape::new(problem, tuned, context)?;
            Some(Choice { swapped, ..Choice::of(problem, Shape::Tiles(shape), Route::Tiles, work) })
        };
        // A step on one operand must not multiply by one: that turns a complex infinity into NaN.
        let both = exchanged.as_ref().map_or([None, None], |other| [tiles(problem, false), tiles(other, true)]);
        both.into_iter()
            .chain([lanes, sums(Route::Dots)])
            .flatten()
            .fold(scalar, |best, other| best.or_cheaper(other, context))
    }

    pub(crate) fn build(self, context: &Context) -> Op {
        let Choice { mut problem, swapped, shape, route, work } = self;
        let tuned = || context.kernels.tuned.expect("a SIMD route has kernels");
        let kind = match shape {
            Shape::Tiles(shape) => Kind::Tiles(Box::new(shape.build(&problem, tuned()))),
            Shape::Lanes(shape) => Kind::Lanes(Box::new(shape.build(&problem, tuned()))),
            Shape::Sums(shape) => Kind::Sums(Box::new(shape.build(&problem, context))),
            #[cfg(feature = "blas")]
            Shape::Blas(gemm) => Kind::Blas(Box::new(gemm)),
            Shape::Split(split) => Kind::Split(Box::new(split.build(context))),
            Shape::Staged(shape) => Kind::Staged(Box::new(shape.build(&problem, context))),
        };
        if swapped {
            problem = problem.swapped();
        }
        Op { kind, swapped, shared: work[Term::Forks] > 0.0 && route != Route::Blas, problem, route }
    }
}
