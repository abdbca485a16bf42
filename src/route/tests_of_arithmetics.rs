//! The semirings and the integers, on every route with every set of kernels. CI also runs these for AArch64.

use std::collections::HashSet;
use std::fmt::Debug;

use num_traits::Float;
use rand::RngExt;

use super::choice::{Choice, Context};
use super::name::Route;
use super::testing::{Case, TestRng, contexts, rng};
use crate::kernel::micro::Scale;
use crate::kernel::{A, B, C, Element, Inputs, Semiring};

const ROUTES: [Route; 4] = [Route::Tiles, Route::Lanes, Route::Dots, Route::Scalar];

/// An arithmetic by plain functions, which share nothing with the kernels.
struct Reference<T> {
    semiring: Semiring,
    zero: T,
    add: fn(T, T) -> T,
    multiply: fn(T, T) -> T,
    draw: fn(&mut TestRng) -> T,
    agree: fn(T, T) -> bool,
}

impl<T: Element + Debug> Reference<T> {
    fn check(&self) {
        let in_semiring =
            |context: Context| Context { kernels: context.kernels.in_semiring(self.semiring).unwrap(), ..context };
        let pinned = |context: Context| {
            ROUTES
                .map(|route| Context { route: Some(route), ..context })
                .into_iter()
                .chain([Context { is_quick: true, ..context }])
        };
        let (ways, mut taken): (Vec<Context>, _) =
            (contexts::<T>().map(in_semiring).flat_map(pinned).collect(), HashSet::new());
        for seed in 0..60 {
            let (rng, case) =
                (&mut rng(seed as u64), Case::<T>::random([300, 5000, 5000, 100_000][seed % 4], &mut rng(seed as u64)));
            let problem = case.problem();
            let [a, b, old] = [A, B, C].map(|side| {
                (0..problem.bytes[side] as usize / size_of::<T>()).map(|_| (self.draw)(rng)).collect::<Vec<T>>()
            });
            let mut wanted = vec![self.zero; old.len()];
            case.each_term(&mut |at| {
                let term = if case.unary { a[at[A]] } else { (self.multiply)(a[at[A]], b[at[B]]) };
                wanted[at[C]] = (self.add)(wanted[at[C]], term);
            });
            let inputs = Inputs { a, b };
            // Seven is prime to the number of ways, so each seed takes another mix of them.
            for context in ways.iter().skip(seed % 7).step_by(7) {
                let op = Choice::new(&problem, context).build(context);
                for adds in [0, 1] {
                    let mut out = old.clone();
                    Case::run(&op, context.threads.count(), &inputs, &mut out, Scale::OVERWRITE.for_block(adds));
                    let expected =
                        wanted.iter().zip(&old).map(|(&new, &old)| if adds == 1 { (self.add)(old, new) } else { new });
                    let wrong = out.into_iter().zip(expected).find(|&(found, expected)| !(self.agree)(found, expected));
                    assert!(
                        wrong.is_none(),
                        "{wrong:?} in {} on {}, {} lanes: {case:?}",
                        self.semiring,
                        op.route,
                        context.kernels.lanes()
                    );
                }
                taken.insert((context.kernels.lanes(), op.route));
            }
        }
        let widths: HashSet<usize> = ways.iter().map(|context| context.kernels.lanes()).collect();
        assert_eq!(taken.len(), if cfg!(feature = "more-kernels") { ROUTES.len() * widths.len() } else { 1 });
    }
}

fn number<R: Float>(value: f64) -> R {
    R::from(value).unwrap()
}

/// Far from zero, so that a padding lane would show, and now and then infinite.
fn far<R: Float>(sign: f64, rng: &mut TestRng) -> R {
    let value = match rng.random_range(0..3000) {
        0 => f64::NEG_INFINITY,
        ..300 => f64::INFINITY,
        _ => rng.random_range(20.0..30.0),
    };
    number(sign * value)
}

fn semirings<R: Float + Element + Debug>() {
    let below = |rng: &mut TestRng| far::<R>(-1.0, rng);
    let sum = |a: R, b: R| if a.min(b) == R::neg_infinity() { a.min(b) } else { a + b };
    let max_plus = Reference {
        semiring: Semiring::MaxPlus,
        zero: R::neg_infinity(),
        add: R::max,
        multiply: sum,
        draw: below,
        agree: |a, b| a == b,
    };
    let product = |a: R, b: R| if a.min(b).is_zero() { R::zero() } else { a * b };
    let max_product = Reference {
        semiring: Semiring::MaxProduct,
        zero: R::zero(),
        multiply: product,
        draw: |rng| far::<R>(1.0, rng).recip().abs(),
        ..max_plus
    };
    let all = [
        Reference {
            semiring: Semiring::MinPlus,
            zero: R::infinity(),
            add: R::min,
            multiply: |a, b| if a.max(b) == R::infinity() { a.max(b) } else { a + b },
            draw: |rng| far(1.0, rng),
            ..max_plus
        },
        Reference {
            semiring: Semiring::LogSumExp,
            add: |a, b| number((a.to_f64().unwrap().exp() + b.to_f64().unwrap().exp()).ln()),
            agree: |a, b| a == b || (a - b).abs() < R::epsilon() * number(if size_of::<R>() == 4 { 5e4 } else { 5e3 }),
            ..max_plus
        },
        Reference { semiring: Semiring::Boolean, draw: |rng| number(f64::from(rng.random_ratio(1, 9))), ..max_product },
        max_product,
        max_plus,
    ];
    all.iter().for_each(Reference::check);
}

#[test]
fn semirings_match_plain_loops() {
    semirings::<f32>();
    semirings::<f64>();
}

#[test]
fn integers_wrap_as_plain_loops_do() {
    let semiring = Semiring::SumProduct;
    Reference {
        semiring,
        zero: 0,
        add: i32::wrapping_add,
        multiply: i32::wrapping_mul,
        draw: |rng| rng.random(),
        agree: |a, b| a == b,
    }
    .check();
    Reference {
        semiring,
        zero: 0,
        add: u64::wrapping_add,
        multiply: u64::wrapping_mul,
        draw: |rng| rng.random(),
        agree: |a, b| a == b,
    }
    .check();
}
