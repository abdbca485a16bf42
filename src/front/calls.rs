//! `contract` and its siblings.

use std::fmt::Display;
use std::hash::Hash;

use ndarray::{ArrayBase, ArrayD, Axis, Data, Dimension};

use super::choices::DEFAULT_CHOICES;
use super::options::Options;
use super::request::{Notation, Request};
use super::run::new_array;
use crate::array::{Array, Operands, Typed};
use crate::exec::Search;
use crate::kernel::ElementType;
use crate::{ArrayLike, Element, Result, equation_from_labels, equation_from_ncon};

/// Contracts the operands by an einsum equation, in a good order.
///
/// The operands are arrays, views or references to them, all of one type; [`einsum!`](crate::einsum!) takes any mix. Each thread
/// [keeps](crate::set_cache_limit) its compiled plans, so a repeated call does not plan again, and gives the same bits.
///
/// A long contraction is first [simplified](Options::simplify) if its operands allow. One that does not fit the machine's
/// memory is sliced, unless that is predicted to take more than an hour.
///
/// ```
/// use ndarray::array;
///
/// let a = array![[1.0, 2.0], [3.0, 4.0]];
/// let trace_of_cube = einloom::contract("ij,jk,ki->", &[&a, &a, &a])?;
/// assert_eq!(trace_of_cube.sum(), 155.0);
/// # Ok::<(), einloom::Error>(())
/// ```
#[inline]
pub fn contract<T: Element>(equation: &str, operands: &[impl ArrayLike<T>]) -> Result<ArrayD<T>> {
    Ok(with_defaults(Notation::Equation(equation.into()), ElementType::of::<T>(), &Typed::new(operands))?
        .into_result()?)
}

fn with_defaults(notation: Notation, element: ElementType, operands: &dyn Operands) -> Result<Array> {
    new_array(Request::new(notation, &DEFAULT_CHOICES, element), &Search::Default, operands)
}

/// [`contract`] for references to arrays of different ranks, as `ndarray_einsum_beta` calls it.
///
/// ```
/// use ndarray::array;
///
/// let (matrix, vector) = (array![[1, 2], [3, 4]], array![10, 1]);
/// assert_eq!(einloom::einsum("ij,j->i", &[&matrix, &vector])?, array![12, 34].into_dyn());
/// # Ok::<(), einloom::Error>(())
/// ```
pub fn einsum<T: Element>(equation: &str, operands: &[&dyn ArrayLike<T>]) -> Result<ArrayD<T>> {
    contract(equation, operands)
}

/// The value of [`contract`], and its gradients by the operands at the positions `wrt`.
///
/// Each is the derivative of `sum(cotangent * value)`, with no conjugation. Without a cotangent, that is all ones.
/// [`Gradients`](crate::Gradients) is the compiled form.
///
/// ```
/// use ndarray::array;
///
/// let a = array![[1.0, 2.0], [3.0, 4.0]];
/// let (trace, gradients) = einloom::gradients("ii->", &[&a], &[0], None)?;
/// assert_eq!((trace.sum(), &gradients[0]), (5.0, &array![[1.0, 0.0], [0.0, 1.0]].into_dyn()));
/// # Ok::<(), einloom::Error>(())
/// ```
pub fn gradients<T: Element>(
    equation: &str,
    operands: &[impl ArrayLike<T>],
    wrt: &[usize],
    cotangent: Option<&dyn ArrayLike<T>>,
) -> Result<(ArrayD<T>, Vec<ArrayD<T>>)> {
    Options::default().gradients(equation, operands, wrt, cotangent)
}

/// [`contract`] with lists of labels instead of an equation. Labels can be integers, strings or characters.
///
/// ```
/// let a = ndarray::array![[1, 2], [3, 4]];
/// let square = einloom::contract_labels(&[[0, 1], [1, 2]], &[0, 2], &[&a, &a])?;
/// assert_eq!(square, a.dot(&a).into_dyn());
/// # Ok::<(), einloom::Error>(())
/// ```
pub fn contract_labels<T: Element, L: Display + Hash + Eq>(
    inputs: &[impl AsRef<[L]>],
    output: &[L],
    operands: &[impl ArrayLike<T>],
) -> Result<ArrayD<T>> {
    contract(&equation_from_labels(inputs, output)?, operands)
}

/// [`contract`] in ncon's convention: positive labels are summed, and the output is -1, -2 and so on.
///
/// As in an equation, a bond's axis of length 1 stretches to match the other. That can hide a mistake, which
/// [`ncon_strict`] refuses.
///
/// ```
/// let a = ndarray::array![[1, 2], [3, 4]];
/// assert_eq!(einloom::ncon(&[[-2, 1], [1, -1]], &[&a, &a])?, a.dot(&a).t().into_dyn());
/// # Ok::<(), einloom::Error>(())
/// ```
pub fn ncon<T: Element>(inputs: &[impl AsRef<[i32]>], operands: &[impl ArrayLike<T>]) -> Result<ArrayD<T>> {
    contract(&equation_from_ncon(inputs)?, operands)
}

/// [`ncon`], but the two axes of a bond must be equally long.
///
/// ```
/// let (column, square) = (ndarray::array![[1], [2]], ndarray::array![[1, 2], [3, 4]]);
/// assert!(einloom::ncon(&[[-1, 1], [1, -2]], &[&column, &square]).is_ok());
/// assert!(einloom::ncon_strict(&[[-1, 1], [1, -2]], &[&column, &square]).is_err());
/// ```
pub fn ncon_strict<T: Element>(inputs: &[impl AsRef<[i32]>], operands: &[impl ArrayLike<T>]) -> Result<ArrayD<T>> {
    Options::default().strict(true).contract(&equation_from_ncon(inputs)?, operands)
}

/// Sums `left_axes[i]` of `left` with `right_axes[i]` of `right`. The result has the other axes of `left`, then those
/// of `right`.
///
/// ```
/// use ndarray::{Axis, array};
///
/// let a = array![[1, 2], [3, 4]];
/// assert_eq!(einloom::tensordot(&a, &a, &[Axis(1)], &[Axis(0)]), a.dot(&a).into_dyn());
/// ```
///
/// # Panics
/// Where [`try_tensordot`] returns an error, because this call has the signature of `ndarray_einsum_beta`'s.
#[track_caller]
pub fn tensordot<T: Element>(
    left: &ArrayBase<impl Data<Elem = T>, impl Dimension>,
    right: &ArrayBase<impl Data<Elem = T>, impl Dimension>,
    left_axes: &[Axis],
    right_axes: &[Axis],
) -> ArrayD<T> {
    match try_tensordot(left, right, left_axes, right_axes) {
        Ok(result) => result,
        Err(error) => panic!("tensordot: {error}"),
    }
}

/// [`tensordot`], with an error for axes that are missing, repeated or of different lengths.
pub fn try_tensordot<T: Element>(
    left: &impl ArrayLike<T>,
    right: &impl ArrayLike<T>,
    left_axes: &[Axis],
    right_axes: &[Axis],
) -> Result<ArrayD<T>> {
    let notation = Notation::Axes { left: left_axes.into(), right: right_axes.into() };
    let operands = [left.raw_parts(), right.raw_parts()];
    Ok(with_defaults(notation, ElementType::of::<T>(), &Typed::new(&operands))?.into_result()?)
}
