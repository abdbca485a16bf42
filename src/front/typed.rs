//! What the macros expand to: the operands' ranks and their common element type, as types. It is no part of the API.

#![allow(missing_docs)]

use ndarray::{Array, ArrayBase, ArrayD, ArrayRef, Data, Dim, Dimension, IxDyn};
use num_complex::Complex;

use super::calls::contract;
use super::options::Options;
use crate::array::RawParts;
pub use crate::notation::outline::Outline;
use crate::{ArrayLike, Cast, Conj, Element, Real, RealFloat, Result, Streamed, real};

/// The outline of an equation, or a compile error.
pub const fn outline(equation: &'static str, operands: usize) -> Outline {
    match Outline::read(equation, operands) {
        Ok(outline) => outline,
        Err(mistake) => panic!("{}", mistake.message()),
    }
}

/// The rank that stands for any.
const DYNAMIC: usize = 7;

pub const fn result_rank(outline: &Outline) -> usize {
    let result = outline.result();
    if result.is_open || result.labels > DYNAMIC { DYNAMIC } else { result.labels }
}

#[diagnostic::on_unimplemented(
    message = "`{Self}` is not an array, a view or a reference to one",
    label = "an operand"
)]
pub trait Operand: ArrayLike<Self::Element> {
    type Element;
    type Dim;
}

impl<T, S: Data<Elem = T>, D: Dimension> Operand for ArrayBase<S, D> {
    type Element = T;
    type Dim = D;
}

impl<T, D: Dimension> Operand for ArrayRef<T, D> {
    type Element = T;
    type Dim = D;
}

impl<A: Operand + ?Sized> Operand for &A {
    type Element = A::Element;
    type Dim = A::Dim;
}

impl<A: Operand + ?Sized> Operand for &mut A {
    type Element = A::Element;
    type Dim = A::Dim;
}

impl<T: Element, A: Operand<Element = T> + ArrayLike<T>> Operand for Conj<A, T> {
    type Element = T;
    type Dim = A::Dim;
}

impl<R: RealFloat, A: Operand<Element = R> + ArrayLike<R>> Operand for Real<A, R> {
    type Element = Complex<R>;
    type Dim = A::Dim;
}

impl<T: Element> Operand for Cast<'_, T> {
    type Element = T;
    type Dim = IxDyn;
}

impl<T: Element> Operand for Streamed<'_, T> {
    type Element = T;
    type Dim = IxDyn;
}

/// With `IS_OPEN`, the term has an ellipsis.
#[diagnostic::on_unimplemented(
    message = "operand {POSITION} has the rank of `{Self}`, but its term has {LABELS} label(s)",
    label = "its rank does not match the equation"
)]
pub trait Fits<const POSITION: usize, const LABELS: usize, const IS_OPEN: bool> {}

#[diagnostic::do_not_recommend]
impl<const POSITION: usize, const LABELS: usize, const IS_OPEN: bool> Fits<POSITION, LABELS, IS_OPEN> for IxDyn {}

#[diagnostic::do_not_recommend]
impl<const POSITION: usize, const LABELS: usize, const IS_OPEN: bool> Fits<POSITION, LABELS, IS_OPEN>
    for Dim<[usize; LABELS]>
{
}

macro_rules! ellipses {
    ($($rank:literal: $($labels:literal)*;)*) => {$($(
        #[diagnostic::do_not_recommend]
        impl<const POSITION: usize> Fits<POSITION, $labels, true> for Dim<[usize; $rank]> {}
    )*)*};
}
ellipses!(1: 0; 2: 0 1; 3: 0 1 2; 4: 0 1 2 3; 5: 0 1 2 3 4; 6: 0 1 2 3 4 5;);

#[inline(always)]
pub fn fitting<const POSITION: usize, const LABELS: usize, const IS_OPEN: bool, A>(operand: &A) -> &A
where
    A: Operand<Dim: Fits<POSITION, LABELS, IS_OPEN>> + ?Sized,
{
    operand
}

#[diagnostic::on_unimplemented(message = "elements of the types `{Self}` and `{Other}` cannot be contracted together")]
pub trait Meets<Other> {
    type Common;
}

impl<T> Meets<T> for T {
    type Common = T;
}

#[diagnostic::on_unimplemented(message = "elements of the type `{Self}` cannot go into an array of `{T}`")]
pub trait Widens<T>: Sized {
    type Widened<A: ArrayLike<Self>>: ArrayLike<T>;

    fn widen<A: ArrayLike<Self>>(operand: A) -> Self::Widened<A>;
}

impl<T> Widens<T> for T {
    type Widened<A: ArrayLike<T>> = A;

    #[inline(always)]
    fn widen<A: ArrayLike<T>>(operand: A) -> A {
        operand
    }
}

macro_rules! reals {
    ($($real:ty),*) => {$(
        impl Meets<Complex<$real>> for $real {
            type Common = Complex<$real>;
        }

        impl Meets<$real> for Complex<$real> {
            type Common = Complex<$real>;
        }

        impl Widens<Complex<$real>> for $real {
            type Widened<A: ArrayLike<$real>> = Real<A, $real>;

            #[inline(always)]
            fn widen<A: ArrayLike<$real>>(operand: A) -> Real<A, $real> {
                real(operand)
            }
        }
    )*};
}
reals!(f32, f64);

/// References to operands, as `(first, (second, ... ()))`.
pub trait List {
    type Common;
}

impl<A: Operand + ?Sized> List for (&A, ()) {
    type Common = A::Element;
}

impl<A: Operand + ?Sized, B, Rest> List for (&A, (B, Rest))
where
    (B, Rest): List,
    A::Element: Meets<<(B, Rest) as List>::Common>,
{
    type Common = <A::Element as Meets<<(B, Rest) as List>::Common>>::Common;
}

/// Such a list, whose operands can all be read as elements of `T`.
pub trait ListOf<T> {
    type Widened: Indexed<T>;

    fn widen(self) -> Self::Widened;
}

impl<T> ListOf<T> for () {
    type Widened = ();

    #[inline(always)]
    fn widen(self) {}
}

impl<'a, T, A: Operand<Element: Widens<T>> + ?Sized, Rest: ListOf<T>> ListOf<T> for (&'a A, Rest) {
    type Widened = (<A::Element as Widens<T>>::Widened<&'a A>, Rest::Widened);

    #[inline(always)]
    fn widen(self) -> Self::Widened {
        (A::Element::widen(self.0), self.1.widen())
    }
}

pub trait Indexed<T> {
    fn at(&self, position: usize) -> Option<&dyn ArrayLike<T>>;
}

impl<T> Indexed<T> for () {
    #[inline(always)]
    fn at(&self, _: usize) -> Option<&dyn ArrayLike<T>> {
        None
    }
}

impl<T, A: ArrayLike<T>, Rest: Indexed<T>> Indexed<T> for (A, Rest) {
    #[inline(always)]
    fn at(&self, position: usize) -> Option<&dyn ArrayLike<T>> {
        position.checked_sub(1).map_or(Some(&self.0), |position| self.1.at(position))
    }
}

#[inline(always)]
fn listed<const COUNT: usize, T: Element>(operands: &impl Indexed<T>) -> [RawParts<'_, T>; COUNT] {
    std::array::from_fn(|position| operands.at(position).expect("the macro counts its operands").raw_parts())
}

pub struct Rank<const RANK: usize>;

pub trait Shapes<T> {
    type Result;

    fn shape(result: ArrayD<T>) -> Self::Result;
}

impl<T: Copy> Shapes<T> for Rank<0> {
    type Result = T;

    #[inline(always)]
    fn shape(result: ArrayD<T>) -> T {
        *result.first().expect("a result without axes has one element")
    }
}

macro_rules! ranks {
    ($($rank:expr => $dim:ty),*) => {$(
        impl<T> Shapes<T> for Rank<$rank> {
            type Result = Array<T, $dim>;

            #[inline(always)]
            fn shape(result: ArrayD<T>) -> Self::Result {
                result.into_dimensionality().expect("the equation gives the rank")
            }
        }
    )*};
}
ranks!(1 => Dim<[usize; 1]>, 2 => Dim<[usize; 2]>, 3 => Dim<[usize; 3]>, 4 => Dim<[usize; 4]>, 5 => Dim<[usize; 5]>, 6 => Dim<[usize; 6]>, DYNAMIC => IxDyn);

#[inline(always)]
pub fn new<const COUNT: usize, const RANK: usize, T: Element, L>(
    equation: &str,
    operands: L,
) -> Result<<Rank<RANK> as Shapes<T>>::Result>
where
    L: List<Common = T> + ListOf<T>,
    Rank<RANK>: Shapes<T>,
{
    contract(equation, &listed::<COUNT, T>(&operands.widen())).map(Rank::<RANK>::shape)
}

#[inline(always)]
pub fn into<const COUNT: usize, T: Element, D: Dimension>(
    equation: &str,
    operands: impl List<Common = T> + ListOf<T>,
    out: &mut ArrayRef<T, D>,
) -> Result<()> {
    Options::default().contract_into(equation, &listed::<COUNT, T>(&operands.widen()), out)
}

#[inline(always)]
pub fn add_to<const COUNT: usize, T: Element, D: Dimension>(
    equation: &str,
    operands: impl List<Common = T> + ListOf<T>,
    out: &mut ArrayRef<T, D>,
) -> Result<()> {
    Options::default().contract_add_to(equation, &listed::<COUNT, T>(&operands.widen()), out)
}
