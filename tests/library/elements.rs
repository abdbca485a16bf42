//! Element types without kernels of their own.

use std::ops::{Add, Div, Mul, Sub};

use einloom::{Element, Expression, Network, Settings, Term, conj, contract};
use half::{bf16, f16};
use ndarray::{Array1, Array2, array};
use num_complex::Complex;
use num_traits::{Float, One, Zero};
use rand::RngExt;

use crate::reference::rng;

#[test]
fn complex_integers_are_conjugated() {
    let (z, norm) = (array![Complex::new(3, 4)], Complex::new(25, 0));
    let operands: [&dyn einloom::ArrayLike<_>; 2] = [&conj(&z), &z];
    assert_eq!(contract("i,i->", &operands).unwrap()[[]], norm);
    assert_eq!(einloom::Options::default().simplify(true).contract("i,i->", &operands).unwrap()[[]], norm);
    let term = Term::new("i,i->", &[0, 0]).conjugate(&[0]);
    assert_eq!(Expression::builder(&[[1]]).result([term]).compile().unwrap().run(&[&z]).unwrap()[0][[]], norm);
}

/// A complex number with its derivative.
#[derive(Clone, Copy, Debug, PartialEq)]
struct Dual {
    value: Complex<f64>,
    slope: Complex<f64>,
}

macro_rules! operations {
    ($($trait:ident $method:ident |$a:ident, $b:ident| $slope:expr;)*) => {$(
        impl $trait for Dual {
            type Output = Dual;

            fn $method(self, other: Dual) -> Dual {
                let ($a, $b) = (self, other);
                Dual { value: $a.value.$method($b.value), slope: $slope }
            }
        }
    )*};
}
operations! {
    Add add |a, b| a.slope + b.slope;
    Sub sub |a, b| a.slope - b.slope;
    Mul mul |a, b| a.slope * b.value + a.value * b.slope;
    Div div |a, b| (a.slope * b.value - a.value * b.slope) / (b.value * b.value);
}

impl Zero for Dual {
    fn zero() -> Dual {
        Dual { value: Complex::ZERO, slope: Complex::ZERO }
    }

    fn is_zero(&self) -> bool {
        *self == Dual::zero()
    }
}

impl One for Dual {
    fn one() -> Dual {
        Dual { value: Complex::ONE, slope: Complex::ZERO }
    }
}

#[test]
fn a_type_that_may_hide_an_imaginary_part_is_not_conjugated() {
    let z = array![Dual { value: Complex::new(3.0, 4.0), slope: Complex::ONE }];
    let square = Dual { value: Complex::new(-7.0, 24.0), slope: Complex::new(6.0, 8.0) };
    assert_eq!(contract("i,i->", &[&z, &z]).unwrap()[[]], square);

    let operands: [&dyn einloom::ArrayLike<_>; 2] = [&conj(&z), &z];
    let (plan, term) = (Network::parse("i,i->", &[[1]; 2]).unwrap().plan().unwrap(), Term::new("i,i->", &[0, 1]));
    let builder = |term: Term<Dual>| Expression::builder(&[[1]; 2]).result([term]);
    let errors = [
        contract("i,i->", &operands).err(),
        einloom::Options::default().simplify(true).contract("i,i->", &operands).err(),
        einloom::gradients("i,i->", &operands, &[1], None).err(),
        plan.compile().unwrap().run(&operands).err(),
        plan.compile::<Dual>().unwrap().conjugate(&[0]).err(),
        builder(term.clone()).compile().unwrap().run(&operands).err(),
        builder(term.clone()).constant(0, &conj(&z)).compile().err(),
        builder(term.conjugate(&[0])).compile().err(),
    ];
    for (at, error) in errors.into_iter().enumerate() {
        assert!(error.is_some_and(|error| error.to_string().contains("can be conjugated")), "{at}");
    }
}

fn sums_are_accurate<T: Element + Float + std::fmt::Debug>() {
    let wide = |number: T| number.to_f64().unwrap();
    assert_eq!(wide(contract("i->", &[Array1::<T>::ones(1000)]).unwrap()[[]]), 1000.0);
    let rng = &mut rng(0);
    let tall = Array2::from_shape_simple_fn((6000, 5), || T::from(rng.random::<f32>()).unwrap());
    let (ones, exact) = (Array2::<T>::ones(tall.raw_dim()), tall.mapv(wide));
    for (equation, wanted) in [("ij,ij->", exact.sum()), ("ij,ij->j", exact.column(0).sum())] {
        let plan = Network::parse(equation, &[tall.shape(); 2]).unwrap().plan().unwrap();
        // ndarray's sum has eight running sums, which stall long before the end.
        let their_error = (wide(tall.column(0).to_owned().sum()) / exact.column(0).sum() - 1.0).abs();
        for (sliced, threads) in [(&[][..], 1), (&[], 3), (&[0], 1)] {
            let mut contraction =
                plan.with_sliced(sliced).unwrap().compile_with(&Settings::default().threads(threads)).unwrap();
            let error = (wide(*contraction.run(&[&tall, &ones]).unwrap().first().unwrap()) / wanted - 1.0).abs();
            assert!(error <= their_error.max(2.0 * wide(T::epsilon())), "{equation} {sliced:?}: {error} {their_error}");
            assert!(!sliced.is_empty() || error <= 2.0 * wide(T::epsilon()), "{equation}: {error}");
        }
    }
}

#[test]
fn long_sums_of_short_floats_are_accurate() {
    sums_are_accurate::<bf16>();
    sums_are_accurate::<f16>();
}
