//! The trait that every route implements, and the choice among routes by estimated work.

use std::any::Any;

use super::name::Route;
use super::operation::{Op, Operation};
use super::problem::Problem;
use super::work::{Cost, Rates, Work, built_in_rates};
use crate::kernel::{Kernels, SimdKernels};
use crate::platform::{Caches, Threads, is_interrupted};

/// A step estimated at fewer seconds than this stays on one thread: handing it over takes a fifth of that.
pub(crate) const WORTH_SHARING: f64 = 6e-6;
/// Up to this many terms, scalar loops end before a SIMD kernel has set itself up.
const FEW_TERMS: f64 = 16.0;

/// A route's way of cutting one step into blocks. It is quick to make, and has no tables yet.
pub(super) trait Blueprint: Any {
    /// Offers the route's cheapest blueprints for the problem, or none if the route does not suit it.
    fn estimate(problem: &Problem, context: &Context, offers: &mut Offers)
    where
        Self: Sized;

    /// Builds the tables, for the problem and the context that it was estimated for.
    fn build(self: Box<Self>, problem: &Problem, context: &Context) -> Box<dyn Operation>;
}

type Estimate = fn(&Problem, &Context, &mut Offers);

/// The [`Blueprint::estimate`] of some routes.
pub(crate) struct Routes {
    /// The one that is asked first where the choice must be quick. If it offers anything, no other is.
    pub(super) quick: Estimate,
    pub(super) usual: Stages,
    /// Those that are asked instead where a problem has a [`Storage`](super::Storage).
    pub(super) converting: Stages,
}

/// Routes in the two stages in which they are asked.
pub(super) struct Stages {
    /// Those that work on the tensors as they are. They are asked for one thread, and if the step is long enough, for all.
    pub(super) plain: &'static [Estimate],
    /// Those that are asked after that, once, and can see what they have to beat.
    pub(super) refining: &'static [Estimate],
}

/// What a step may use.
#[derive(Clone, Copy)]
pub(crate) struct Context {
    /// They are passed in, since some routes choose again for their parts.
    pub routes: &'static Routes,
    pub kernels: Kernels,
    pub caches: Caches,
    pub threads: Threads,
    #[cfg_attr(not(any(feature = "blas", feature = "mpi")), expect(dead_code))]
    pub blas: bool,
    /// The most bytes of a thread's largest buffer.
    pub panel_bytes: usize,
    /// The route to take wherever it applies.
    pub route: Option<Route>,
    pub may_stage: bool,
    /// Whether a complex product may be made from three real ones.
    pub three_products: bool,
    /// Whether the step may run only once, so that choosing should take less time than it does.
    pub is_quick: bool,
    /// Whether the step is part of a [reference](Context::reference) program. Stored checkpoints have the slices that
    /// such programs' bytes allowed, so these keep to the routes and tables that they have always had.
    pub is_reference: bool,
}

impl Context {
    /// With nothing pinned, and no limit on memory.
    pub(crate) fn new(routes: &'static Routes, kernels: Kernels, caches: Caches, threads: Threads) -> Context {
        Context {
            routes,
            kernels,
            caches,
            threads,
            blas: false,
            panel_bytes: usize::MAX,
            route: None,
            may_stage: true,
            three_products: false,
            is_quick: false,
            is_reference: false,
        }
    }

    pub(crate) fn rates(&self) -> &'static Rates {
        built_in_rates(self.kernels.simd)
    }

    pub(crate) fn alone(&self) -> Context {
        Context { threads: Threads::ONE, blas: false, ..*self }
    }

    /// What is the same on every machine: one thread, typical caches and the portable kernels.
    pub(crate) fn reference(&self) -> Context {
        let (kernels, caches) = (self.kernels.portable(), Caches::TYPICAL);
        Context { kernels, caches, three_products: false, is_reference: true, ..self.alone() }
    }

    /// The SIMD kernels, if the element type has them and the problem repays them.
    pub(super) fn simd_for(&self, problem: &Problem) -> Option<&'static SimdKernels> {
        self.kernels.simd.filter(|_| problem.terms() > FEW_TERMS || self.route.is_some())
    }

    /// The SIMD kernels, for building what was estimated with them.
    pub(super) fn simd(&self) -> &'static SimdKernels {
        self.kernels.simd.expect("only a type with SIMD kernels takes this route")
    }
}

/// What a route says of a blueprint.
#[derive(Clone, Copy)]
pub(super) struct Offer {
    pub route: Route,
    pub work: Work,
    /// Whether it is for [`Problem::swapped`].
    pub is_swapped: bool,
}

impl Offer {
    pub fn new(route: Route, work: Work) -> Offer {
        Offer { route, work, is_swapped: false }
    }
}

/// The best blueprint so far.
pub(super) struct Offers {
    best: Option<(Offer, Box<dyn Blueprint>)>,
    pinned: Option<Route>,
    rates: &'static Rates,
    /// What the step takes on one thread, if that is long enough to share.
    pub seconds_alone: Option<f64>,
}

impl Offers {
    /// Keeps the blueprint if it is on the pinned route and the best is not, or else if it is cheaper.
    pub fn offer(&mut self, mut offer: Offer, blueprint: impl Blueprint) {
        offer.work[Cost::Steps] += 1.0;
        let rank = |offer: &Offer| (Some(offer.route) != self.pinned, offer.work.seconds(self.rates));
        if self.best.as_ref().is_none_or(|(best, _)| rank(&offer) < rank(best)) {
            self.impose(offer, blueprint);
        }
    }

    /// Keeps the blueprint whatever it costs.
    pub fn impose(&mut self, offer: Offer, blueprint: impl Blueprint) {
        self.best = Some((offer, Box::new(blueprint)));
    }

    fn ask_all(&mut self, problem: &Problem, context: &Context) {
        let Stages { plain, refining } =
            if problem.storage.is_some() { &context.routes.converting } else { &context.routes.usual };
        plain.iter().for_each(|estimate| estimate(problem, &context.alone(), self));
        let seconds = self.least_work().seconds(self.rates);
        // Only now are the threads counted, which can start the pool.
        let is_shared = seconds > WORTH_SHARING && context.threads.count() > 1;
        if is_shared {
            self.seconds_alone = Some(seconds);
            plain.iter().for_each(|estimate| estimate(problem, context, self));
        }
        let context =
            Context { threads: if is_shared { context.threads } else { Threads::ONE }, is_quick: false, ..*context };
        refining.iter().for_each(|estimate| estimate(problem, &context, self));
    }

    pub fn least_work(&self) -> Work {
        self.best.as_ref().map_or_else(Work::default, |(best, _)| best.work)
    }
}

/// The route that a step will take.
pub(crate) struct Choice {
    problem: Problem,
    is_swapped: bool,
    pub(super) blueprint: Box<dyn Blueprint>,
    pub(super) route: Route,
    pub work: Work,
    seconds: f64,
}

impl Choice {
    pub(crate) fn new(problem: &Problem, context: &Context) -> Choice {
        let mut offers = Offers { best: None, pinned: context.route, rates: context.rates(), seconds_alone: None };
        if context.is_quick && problem.storage.is_none() {
            (context.routes.quick)(problem, context, &mut offers);
        }
        if offers.best.is_none() {
            // Hundreds of these choices can lie between two checks of a compiler, so this one keeps the user's function
            // being asked. The answer is left to those checks, since every step needs some route.
            _ = is_interrupted();
            offers.ask_all(problem, context);
        }
        let (offer, blueprint) = offers.best.expect("scalar loops suit every problem, as it is or converted");
        Choice::of(problem.clone(), offer, blueprint, context)
    }

    /// The choice of this blueprint.
    pub(super) fn of(problem: Problem, offer: Offer, blueprint: Box<dyn Blueprint>, context: &Context) -> Choice {
        let Offer { route, work, is_swapped } = offer;
        Choice { problem, is_swapped, blueprint, route, work, seconds: work.seconds(context.rates()) }
    }

    pub(crate) fn seconds(&self) -> f64 {
        self.seconds
    }

    pub(crate) fn build(self, context: &Context) -> Op {
        let Choice { problem, is_swapped, blueprint, route, work, .. } = self;
        let operation = blueprint.build(is_swapped.then(|| problem.swapped()).as_ref().unwrap_or(&problem), context);
        // BLAS has threads of its own.
        Op { operation, problem, is_swapped, is_shared: work[Cost::Forks] > 0.0 && route != Route::Blas, route }
    }
}
