//! Single steps for the routes' tests, with a reference of plain loops. Elements are small whole numbers, so every type
//! computes exactly.

use std::any::Any;
use std::fmt::Debug;
use std::marker::PhantomData;

use num_complex::Complex;
use rand::seq::{IndexedRandom, SliceRandom};
use rand::{RngExt, SeedableRng};

use super::choice::{Blueprint, Choice, Context};
use super::loops::Dim;
use super::name::Route;
use super::operation::{Op, Scratch};
use super::problem::Problem;
use crate::kernel::micro::{Beta, Scale};
use crate::kernel::{A, B, C, Element, Inputs, Kernels, Pointers};
use crate::platform::memory::{ALIGN, Buffer};
use crate::platform::{Caches, InstructionSet, Level, Team, Threads};

pub type TestRng = rand::rngs::Xoshiro256PlusPlus;

pub fn rng(seed: u64) -> TestRng {
    TestRng::seed_from_u64(seed)
}

pub trait Number: Element + Debug + PartialEq {
    fn new(re: i8, im: i8) -> Self;
    fn conj(self) -> Self;
}

macro_rules! numbers {
    ($($real:ty),*) => {$(
        impl Number for $real {
            fn new(re: i8, _: i8) -> Self {
                re.into()
            }
            fn conj(self) -> Self {
                self
            }
        }
        impl Number for Complex<$real> {
            fn new(re: i8, im: i8) -> Self {
                Complex::new(re.into(), im.into())
            }
            fn conj(self) -> Self {
                Complex::new(self.re, -self.im)
            }
        }
    )*};
}
numbers!(f32, f64);

/// The best kernels, on a typical machine.
pub fn context<T: Element>(threads: usize) -> Context {
    let kernels = Kernels::new(crate::kernel::ElementType::of::<T>(), InstructionSet::best()).unwrap();
    Context::new(&super::list::ROUTES, kernels, Caches::TYPICAL, Threads::Exactly(threads))
}

/// Every set of kernels on each of some made-up machines.
pub fn contexts<T: Element>() -> impl Iterator<Item = Context> + Clone {
    let level = |number, kibibytes: usize, threads| Level { number, bytes: kibibytes << 10, threads };
    let machines = [
        (vec![level(1, 32, 1), level(2, 512, 1), level(3, 32_768, 2)], 1),
        (vec![level(1, 128, 1), level(2, 12_288, 4)], 3),
        (vec![level(1, 32, 2), level(2, 256, 2), level(3, 1024, 2)], 2),
        (vec![level(1, 48, 2), level(2, 2048, 2), level(3, 262_144, 64)], 64),
    ];
    let on = |kernels| {
        machines.iter().map(move |(levels, threads)| Context {
            kernels,
            caches: Caches::of(levels),
            ..context::<T>(*threads)
        })
    };
    Kernels::all::<T>().flat_map(on).collect::<Vec<_>>().into_iter()
}

/// Something about the blueprint that is chosen, if it is a `R`.
pub fn chosen<R: Blueprint, V>(problem: &Problem, context: &Context, look: impl FnOnce(&R) -> V) -> Option<V> {
    (&*Choice::new(problem, context).blueprint as &dyn Any).downcast_ref().map(look)
}

/// A step on dense tensors, with strides in elements.
#[derive(Debug)]
pub struct Case<T> {
    dims: Vec<Dim>,
    pub unary: bool,
    conjugate: Inputs<bool>,
    element: PhantomData<T>,
}

impl<T> Case<T> {
    /// Each tensor lists its loops, the outermost first.
    fn new(lens: &[usize], tensors: [Vec<usize>; 3], unary: bool, conjugate: Inputs<bool>) -> Self {
        let mut dims: Vec<Dim> = lens.iter().map(|&len| Dim { len, stride: [0; 3] }).collect();
        for (side, tensor) in tensors.iter().enumerate() {
            let mut stride = 1;
            for &at in tensor.iter().rev() {
                (dims[at].stride[side], stride) = (stride, stride * lens[at] as isize);
            }
        }
        Case { dims, unary, conjugate, element: PhantomData }
    }

    /// An equation of one or two operands, of which the first is conjugated.
    pub fn of(equation: &str, sizes: &[(char, usize)]) -> Self {
        let ((inputs, c), lens) = (equation.split_once("->").unwrap(), Vec::from_iter(sizes.iter().map(|size| size.1)));
        let (a, b) = inputs.split_once(',').unwrap_or((inputs, ""));
        let loops =
            |term: &str| term.chars().map(|label| sizes.iter().position(|size| size.0 == label).unwrap()).collect();
        Case::new(&lens, [a, b, c].map(loops), b.is_empty(), Inputs { a: true, b: false })
    }

    pub fn unconjugated(self) -> Self {
        Case { conjugate: Inputs::default(), ..self }
    }

    /// With at most so many terms.
    pub fn random(terms: usize, rng: &mut TestRng) -> Self {
        let choices: &[usize] =
            [&[2, 2, 3][..], &[2, 3, 4, 5, 7, 8, 13, 16], &[3, 9, 17, 32, 50, 64, 67, 300, 1100]].choose(rng).unwrap();
        let unary = rng.random_ratio(1, 5);
        let roles: &[&[usize]] =
            if unary { &[&[A, C], &[A, C], &[A]] } else { &[&[A, C], &[B, C], &[A, B], &[A, B, C]] };
        let (mut lens, mut tensors) = (Vec::new(), [Vec::new(), Vec::new(), Vec::new()]);
        for _ in 0..14 {
            let len = *choices.choose(rng).unwrap();
            if len * lens.iter().product::<usize>() <= terms {
                roles.choose(rng).unwrap().iter().for_each(|&side| tensors[side].push(lens.len()));
                lens.push(len);
            }
        }
        for tensor in &mut tensors {
            if rng.random() {
                tensor.shuffle(rng);
            }
        }
        Case::new(&lens, tensors, unary, Inputs::from_fn(|_| rng.random()))
    }

    pub fn problem(&self) -> Problem {
        let in_bytes = |dim: &Dim| Dim { stride: dim.stride.map(|stride| stride * size_of::<T>() as isize), ..*dim };
        Problem::new(self.dims.iter().map(in_bytes).collect(), self.unary, self.conjugate, size_of::<T>())
    }

    /// Calls `term` with the positions in the three tensors, for every iteration.
    pub fn each_term(&self, term: &mut impl FnMut([usize; 3])) {
        fn walk(dims: &[Dim], at: [usize; 3], term: &mut impl FnMut([usize; 3])) {
            let Some((dim, inner)) = dims.split_first() else { return term(at) };
            (0..dim.len)
                .for_each(|step| walk(inner, [A, B, C].map(|side| at[side] + step * dim.stride[side] as usize), term));
        }
        walk(&self.dims, [0; 3], term)
    }

    /// Runs a step that was built for it.
    pub fn run(op: &Op, threads: usize, inputs: &Inputs<Vec<T>>, out: &mut [T], scale: Scale) {
        let bytes = op.scratch_bytes().next_multiple_of(ALIGN);
        let buffer = Buffer::new(threads * bytes).unwrap();
        let at = Pointers(
            [inputs.a.as_ptr().cast_mut(), inputs.b.as_ptr().cast_mut(), out.as_mut_ptr()].map(|start| start.cast()),
        );
        // SAFETY: the tensors are dense, and the buffer has enough for every thread.
        Team::lend(threads, |team| unsafe { op.run(at, scale, Scratch { start: buffer.start(), bytes }, Some(team)) });
    }
}

impl<T: Number> Case<T> {
    pub fn check(&self, context: &Context) -> Route {
        self.check_all([*context])[0]
    }

    /// Overwrites, adds and scales in each context, against the plain loops. Returns the routes taken.
    pub fn check_all(&self, contexts: impl IntoIterator<Item = Context>) -> Vec<Route> {
        let (problem, rng) = (self.problem(), &mut rng(0));
        let len = |side: usize| problem.bytes[side] as usize / size_of::<T>();
        let inputs: Inputs<Vec<T>> = Inputs::from_fn(|side| {
            (0..len(side)).map(|_| T::new(rng.random_range(-2..=2), rng.random_range(-1..=1))).collect()
        });
        let mut wanted = vec![T::zero(); len(C)];
        self.each_term(&mut |at| {
            let read =
                |side: usize| if self.conjugate[side] { inputs[side][at[side]].conj() } else { inputs[side][at[side]] };
            wanted[at[C]] = wanted[at[C]] + if self.unary { read(A) } else { read(A) * read(B) };
        });

        let factors = [T::new(3, 0), T::new(-1, 0)];
        let [alpha, beta] = factors.each_ref().map(|factor| std::ptr::from_ref(factor).cast());
        let scales = [
            (Scale::OVERWRITE, 1),
            (Scale::OVERWRITE.for_block(1), 2),
            (Scale { alpha: Some(alpha), beta: Beta::Value(beta) }, 1),
        ];
        let check = |context: Context| {
            let (op, threads) = (Choice::new(&problem, &context).build(&context), context.threads.count());
            let mut out = vec![T::new(77, 0); len(C)];
            for (scale, times) in scales {
                Self::run(&op, threads, &inputs, &mut out, scale);
                let is_right = out.iter().zip(&wanted).all(|(&found, &wanted)| found == T::new(times, 0) * wanted);
                assert!(
                    is_right,
                    "{self:?} on {}, {} lanes, {threads} threads, {:?}",
                    op.route,
                    context.kernels.lanes(),
                    context.caches
                );
            }
            assert!(self.unary || op.multiplications() == problem.terms());
            op.route
        };
        contexts.into_iter().map(check).collect()
    }
}
