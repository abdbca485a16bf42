//! Calls for answers beyond a sum of products.

use ndarray::ArrayD;

use super::options::Options;
use super::request::shapes;
use crate::error::require_conjugation;
use crate::exec::require_sum_product;
use crate::kernel::{RealFloat, Reals};
use crate::passes::mapped;
use crate::route::program::{Sealed, as_dense, in_semiring, scan};
use crate::simplify::stored;
use crate::{ArrayLike, Assignment, CustomSemiring, Element, Network, Result, Semiring};

/// The most elements of a result in which an overflow is looked for. Of a larger one, a few runs of them stand for all.
const MOST_INSPECTED: usize = 1 << 14;
const INSPECTED_RUNS: usize = 16;

impl Options {
    /// [`best_assignment`] under these options. The semiring may be min-plus or max-product too.
    pub fn best_assignment<T: RealFloat>(
        &self,
        equation: &str,
        operands: &[impl ArrayLike<T>],
    ) -> Result<Assignment<T>> {
        let network = Network::parse(equation, &shapes(operands))?;
        self.choices.plan::<T>(&network, None)?.best_assignment(operands, &self.choices.settings())
    }

    /// [`contract_in`] under these options.
    pub fn contract_in<S: CustomSemiring>(
        &self,
        equation: &str,
        operands: &[impl ArrayLike<S::Value>],
    ) -> Result<ArrayD<S::Value>> {
        require_sum_product(self.choices.semiring, "place beside a semiring of your own")?;
        require_conjugation::<S::Value>(operands.iter().any(|operand| operand.stored_as().is_conjugated))?;
        let views: Vec<_> = operands.iter().map(in_semiring::<S>).collect();
        Ok(self.clone().simplify(false).contract(equation, &views)?.mapv(|element| element.0))
    }
}

/// For an equation without output labels, the largest sum of one element of each operand, and an index for every label
/// that attains it. Of several optima it gives one whole.
///
/// ```
/// let (first, next) = (ndarray::array![0.0, 1.0], ndarray::array![[5.0, 0.0], [2.0, 3.0]]);
/// let best = einloom::best_assignment("i,ij->", &[&first.into_dyn(), &next.into_dyn()])?;
/// assert_eq!((best.value(), best.labels().collect()), (5.0, vec![("i", 0), ("j", 0)]));
/// # Ok::<(), einloom::Error>(())
/// ```
pub fn best_assignment<T: RealFloat>(equation: &str, operands: &[impl ArrayLike<T>]) -> Result<Assignment<T>> {
    Options::default().best_assignment(equation, operands)
}

/// [`contract`](crate::contract) in a [`CustomSemiring`], which has an example.
pub fn contract_in<S: CustomSemiring>(
    equation: &str,
    operands: &[impl ArrayLike<S::Value>],
) -> Result<ArrayD<S::Value>> {
    Options::default().contract_in::<S>(equation, operands)
}

/// [`contract`](crate::contract) with "or" for the sum and "and" for the product. It runs on copies in `f32`.
///
/// ```
/// let edges = ndarray::array![[false, true], [true, false]];
/// assert!(einloom::contract_booleans("ij,jk->ik", &[&edges, &edges])?[[0, 0]]);
/// # Ok::<(), einloom::Error>(())
/// ```
pub fn contract_booleans(equation: &str, operands: &[impl ArrayLike<bool>]) -> Result<ArrayD<bool>> {
    let as_numbers = |operand| mapped(stored(Sealed::dynamic_view(operand)), |&truth| f32::from(truth));
    let numbers: Vec<ArrayD<f32>> = operands.iter().map(as_numbers).collect::<Result<_>>()?;
    let views: Vec<_> =
        numbers.iter().zip(shapes(operands)).filter_map(|(numbers, shape)| numbers.broadcast(shape)).collect();
    Ok(Options::default().semiring(Semiring::Boolean).contract(equation, &views)?.mapv(|number| number != 0.0))
}

fn are_finite<T: Element>(elements: &[T]) -> bool {
    Reals::of(elements).is_none_or(|numbers| numbers.are_finite())
}

/// Whether a result is not finite although all its operands are. Its exponent should then be stripped.
///
/// So that it takes no time to speak of, it looks at no more than 16,384 elements from all over a dense result.
///
/// ```
/// let large = [ndarray::array![1e200, 1.0], ndarray::array![1e200, 1.0]];
/// assert!(einloom::has_overflowed(&einloom::contract("i,i->", &large)?, &large));
/// # Ok::<(), einloom::Error>(())
/// ```
pub fn has_overflowed<T: Element>(result: &impl ArrayLike<T>, operands: &[impl ArrayLike<T>]) -> bool {
    let is_finite = |array: &dyn ArrayLike<T>| {
        let mut all = true;
        scan(array, &mut |numbers| all &= numbers.are_finite());
        all
    };
    let seems_finite = match as_dense(result) {
        Some(all) if all.len() <= MOST_INSPECTED => are_finite(all),
        Some(all) => all
            .chunks(all.len().div_ceil(INSPECTED_RUNS))
            .all(|part| are_finite(&part[..part.len().min(MOST_INSPECTED / INSPECTED_RUNS)])),
        None => is_finite(result),
    };
    !seems_finite && operands.iter().all(|operand| is_finite(operand))
}
