//! Chooses a step's route by estimated work, builds it, and runs it on one thread or a team.

use std::fmt;

use super::dims::{self, A, B, C, Dim, Offsets};
use super::memory::ALIGN;
use super::micro::{Pointers, Scale};
use super::problem::Problem;
#[cfg(feature = "blas")]
use super::route::blas::Gemm;
use super::route::{lanes, sums, tiles};
use super::table::Kernels;
use super::team::{Tasks, Team};
use super::work::{RATES, Term, Work};

/// A step estimated at fewer seconds than this stays on one thread.
const WORTH_SHARING: f64 = 6e-6;
/// A sum is split between threads only if the result has at most this many bytes, since each needs a copy.
const SMALL_RESULT: f64 = 128.0 * 1024.0;

/// How a step is computed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Route {
    /// Register tiles, for matrix-shaped steps and outer products.
    Tiles,
    /// Vectors along a batch, for elementwise products, batches of small matrices, permutations and sums.
    Lanes,
    /// Vectors along the sum.
    Dots,
    /// Scalar loops, for tiny steps and for element types without SIMD kernels.
    Scalar,
    /// A matrix product in BLAS.
    Blas,
}

impl fmt::Display for Route {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&format!("{self:?}").to_lowercase())
    }
}

/// What a step may use.
#[derive(Clone, Copy)]
pub(crate) struct Context {
    pub kernels: Kernels,
    pub threads: usize,
    #[cfg_attr(not(feature = "blas"), expect(dead_code))]
    pub blas: bool,
    /// The most bytes of packed `b` on one thread.
    pub panel_bytes: usize,
    /// The route to take wherever it applies.
    pub route: Option<Route>,
}

impl Context {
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
    /// Parts of the sum, each with its offsets, and the step that adds them up.
    Split(Vec<(Choice, Offsets)>, Box<Choice>),
}

/// A route for a step, with its estimated work but no tables yet.
pub(crate) struct Choice {
    /// With `a` and `b` exchanged if `swapped`.
    problem: Problem,
    swapped: bool,
    shape: Shape,
    route: Route,
    shared: bool,
    pub work: Work,
}

impl Choice {
    pub(crate) fn new(problem: &Problem, context: &Context) -> Choice {
        let mut best = Choice::cheapest(problem, &context.alone());
        if context.threads > 1 && best.seconds() > WORTH_SHARING {
            let shared = [Some(Choice::cheapest(problem, context)), Choice::split(problem, context)];
            best = shared.into_iter().flatten().fold(best, |best, other| best.or_cheaper(other, context));
        }
        #[cfg(feature = "blas")]
        if let Some(float) =
            context.kernels.float.filter(|_| context.blas && context.route.is_none_or(|route| route == Route::Blas))
        {
            for (problem, swapped) in [(problem.clone(), false), (problem.swapped(), true)] {
                if let Some(gemm) = Gemm::new(&problem, float) {
                    return Choice {
                        problem,
                        swapped,
                        shape: Shape::Blas(gemm),
                        route: Route::Blas,
                        shared: false,
                        ..best
                    };
                }
            }
        }
        best
    }

    pub(crate) fn seconds(&self) -> f64 {
        self.work.seconds(&RATES)
    }

    fn or_cheaper(self, other: Choice, context: &Context) -> Choice {
        let rank = |choice: &Choice| (Some(choice.route) != context.route, choice.seconds());
        if rank(&other) < rank(&self) { other } else { self }
    }

    fn cheapest(problem: &Problem, context: &Context) -> Choice {
        let choice = |problem: &Problem, swapped, route, shape, mut work: Work| {
            work[Term::Steps] += 1.0;
            Choice { problem: problem.clone(), swapped, shape, route, shared: work[Term::Forks] > 0.0, work }
        };
        let sums = |route| {
            let (shape, work) = sums::Shape::new(problem, route == Route::Dots, context)?;
            Some(choice(problem, false, route, Shape::Sums(shape), work))
        };
        let scalar = sums(Route::Scalar).expect("scalar loops suit every problem");
        let Some(tuned) = context.kernels.tuned.filter(|_| problem.terms() > 16.0 || context.route.is_some()) else {
            return scalar;
        };
        let lanes = lanes::Shape::new(problem, tuned, context)
            .map(|(shape, work)| choice(problem, false, Route::Lanes, Shape::Lanes(shape), work));
        let tiles = |problem: &Problem, swapped: bool| {
            let (shape, work) = tiles::Shape::new(problem, tuned, context)?;
            Some(choice(problem, swapped, Route::Tiles, Shape::Tiles(shape), work))
        };
        // A step on one operand must not multiply by one: that turns a complex infinity into NaN.
        let both = if problem.unary { [None, None] } else { [tiles(problem, false), tiles(&problem.swapped(), true)] };
        both.into_iter()
            .chain([lanes, sums(Route::Dots)])
            .flatten()
            .fold(scalar, |best, other| best.or_cheaper(other, context))
    }

    /// Gives each thread a part of the sum and a result of its own.
    fn split(problem: &Problem, context: &Context) -> Option<Choice> {
        let parts = context.threads;
        let depth = problem.dims.iter().enumerate().filter(|(_, dim)| dim.stride[C] == 0);
        let divisible = depth.filter(|(_, dim)| dim.len.is_multiple_of(parts) || dim.len > 4 * parts);
        let (at, &cut) = divisible
            .max_by_key(|(_, dim)| dim.stride[problem.larger()].abs())
            .filter(|_| problem.bytes[C] <= SMALL_RESULT)?;

        let (mut loops, mut gather, mut bytes) = (problem.dims.clone(), Vec::new(), problem.size);
        for dim in loops.iter_mut().filter(|dim| dim.stride[C] != 0) {
            gather.push(Dim { len: dim.len, stride: [bytes as isize, 0, dim.stride[C]] });
            (dim.stride[C], bytes) = (bytes as isize, bytes * dim.len);
        }
        let bytes = bytes.next_multiple_of(2 * ALIGN) as isize;
        gather.push(Dim { len: parts, stride: [bytes, 0, 0] });
        let others = problem.total_bytes() * (1.0 - 1.0 / parts as f64);
        let part = |part: usize| {
            let [start, end] = [part, part + 1].map(|part| cut.len * part / parts);
            loops[at].len = end - start;
            let problem = Problem::new(loops.clone(), problem.unary, problem.conjugate, problem.size)
                .crowded(problem.crowd.map(|crowd| crowd + others));
            (Choice::cheapest(&problem, &context.alone()), dims::plus([0, 0, part as isize * bytes], start, cut.stride))
        };
        let pieces: Vec<_> = (0..parts).map(part).collect();
        let total = Choice::cheapest(&Problem::new(gather, true, [false; 2], problem.size), &context.alone());
        let (last, _) = pieces.last()?;
        let (mut work, route) = (last.work, last.route);
        work += total.work;
        work[Term::Forks] += 1.0;
        Some(Choice {
            problem: problem.clone(),
            swapped: false,
            shape: Shape::Split(pieces, Box::new(total)),
            route,
            shared: true,
            work,
        })
    }

    pub(crate) fn build(self, context: &Context) -> Op {
        let Choice { mut problem, swapped, shape, route, shared, .. } = self;
        let tuned = || context.kernels.tuned.expect("a SIMD route has kernels");
        let kind = match shape {
            Shape::Tiles(shape) => Kind::Tiles(Box::new(shape.build(&problem, tuned()))),
            Shape::Lanes(shape) => Kind::Lanes(Box::new(shape.build(&problem, tuned()))),
            Shape::Sums(shape) => Kind::Sums(Box::new(shape.build(&problem, context))),
            #[cfg(feature = "blas")]
            Shape::Blas(gemm) => Kind::Blas(Box::new(gemm)),
            Shape::Split(parts, total) => {
                let bytes = parts[1].1[C] as usize * parts.len();
                Kind::Split(
                    parts.into_iter().map(|(part, at)| (part.build(context), at)).collect(),
                    Box::new(total.build(context)),
                    bytes,
                )
            }
        };
        if swapped {
            problem = problem.swapped();
        }
        Op { kind, swapped, shared, problem, route }
    }
}

enum Kind {
    Tiles(Box<tiles::Tiles>),
    Lanes(Box<lanes::Lanes>),
    Sums(Box<sums::Sums>),
    #[cfg(feature = "blas")]
    Blas(Box<Gemm>),
    /// The parts, the step that adds them up, and the bytes of their results.
    Split(Vec<(Op, Offsets)>, Box<Op>, usize),
}

/// A step that is ready to run.
pub(crate) struct Op {
    kind: Kind,
    swapped: bool,
    shared: bool,
    pub(super) problem: Problem,
    pub route: Route,
}

/// Each thread's own buffer.
#[derive(Clone, Copy)]
pub(super) struct Scratch {
    pub start: *mut u8,
    pub bytes: usize,
}

// SAFETY: each thread takes a different part.
unsafe impl Sync for Scratch {}

impl Scratch {
    pub fn of(self, thread: usize) -> Scratch {
        self.after(thread * self.bytes)
    }

    pub fn after(self, bytes: usize) -> Scratch {
        Scratch { start: self.start.wrapping_add(bytes), ..self }
    }
}

impl Op {
    /// Whether it uses more than one thread.
    pub(crate) fn is_shared(&self) -> bool {
        self.shared
    }

    /// The bytes of buffer that each thread needs.
    pub(super) fn scratch_bytes(&self) -> usize {
        match &self.kind {
            Kind::Tiles(tiles) => tiles.scratch_bytes(),
            Kind::Lanes(lanes) => lanes.scratch_bytes(),
            Kind::Split(parts, total, bytes) => {
                bytes + parts.iter().fold(total.scratch_bytes(), |most, part| most.max(part.0.scratch_bytes()))
            }
            _ => 0,
        }
    }

    /// The bytes that the operation itself takes, with an allowance for its small lists and for spare capacity.
    pub(super) fn table_bytes(&self) -> usize {
        3072 + 2 * match &self.kind {
            Kind::Tiles(tiles) => tiles.table_bytes(),
            Kind::Lanes(lanes) => lanes.table_bytes(),
            Kind::Sums(sums) => sums.table_bytes(),
            #[cfg(feature = "blas")]
            Kind::Blas(_) => 0,
            Kind::Split(parts, total, _) => {
                parts.iter().map(|part| part.0.table_bytes()).sum::<usize>() + total.table_bytes()
            }
        }
    }

    /// The multiplications that the kernels are asked for, counted from their tables.
    pub(crate) fn multiplications(&self) -> f64 {
        match &self.kind {
            _ if self.problem.unary => 0.0,
            Kind::Tiles(tiles) => tiles.terms(),
            Kind::Lanes(lanes) => lanes.terms(),
            Kind::Sums(sums) => sums.terms(),
            #[cfg(feature = "blas")]
            Kind::Blas(gemm) => gemm.terms(),
            Kind::Split(parts, ..) => parts.iter().map(|part| part.0.multiplications()).sum(),
        }
    }

    /// The bytes of its inputs and result.
    pub(crate) fn bytes(&self) -> f64 {
        self.problem.total_bytes() - if self.problem.unary { self.problem.bytes[B] } else { 0.0 }
    }

    /// # Safety
    /// `at` must hold the problem's tensors, `scale` elements of their type, and `scratch` enough for every thread.
    #[inline]
    pub(super) unsafe fn run(&self, at: Pointers, scale: Scale, scratch: Scratch, team: Option<&mut Team>) {
        let mut at = at.offset(self.problem.origin);
        if self.swapped {
            at.0.swap(A, B);
        }
        let team = team.filter(|_| self.shared);
        match &self.kind {
            Kind::Tiles(tiles) => {
                share(team, tiles.tasks(), |thread, tasks| tiles.run(at, scale, scratch.of(thread).start, tasks))
            }
            Kind::Lanes(lanes) => {
                share(team, lanes.tasks(), |thread, tasks| lanes.run(at, scale, scratch.of(thread).start, tasks))
            }
            Kind::Sums(sums) => share(team, sums.tasks(), |_, tasks| sums.run(at, scale, tasks)),
            #[cfg(feature = "blas")]
            Kind::Blas(gemm) => gemm.run(at, scale),
            Kind::Split(parts, total, bytes) => {
                Op::run_split(parts, total, (at, scale), [scratch, scratch.after(*bytes)], team)
            }
        }
    }

    #[inline(never)]
    unsafe fn run_split(
        parts: &[(Op, Offsets)],
        total: &Op,
        (at, scale): (Pointers, Scale),
        [results, scratch]: [Scratch; 2],
        team: Option<&mut Team>,
    ) {
        let inputs = Pointers([at.0[A], at.0[B], results.start]);
        share(team, parts.len(), |thread, tasks| {
            for (part, offsets) in tasks.map(|task| &parts[task]) {
                part.run(inputs.offset(*offsets), Scale::OVERWRITE, scratch.of(thread), None);
            }
        });
        total.run(Pointers([results.start, results.start, at.0[C]]), scale, scratch, None);
    }
}

/// Runs tasks on the team, or on this thread alone.
#[inline(always)]
pub(super) fn share(team: Option<&mut Team>, tasks: usize, job: impl Fn(usize, &mut Tasks) + Sync) {
    match team {
        Some(team) => team.run(tasks, &job),
        None => job(0, &mut Tasks::alone(tasks)),
    }
}
