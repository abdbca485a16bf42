//! Calls for answers beyond a sum of products.

use ndarray::ArrayD;

use super::options::Options;
use super::walks::way_back;
use crate::array::{Halt, Operands, Typed, View, in_semiring, mapped, to_ndarray, views};
use crate::error::require_known;
use crate::exec::require_sum_product;
use crate::inference::Optima;
use crate::kernel::{Conjugation, RealFloat, Stored};
use crate::{ArrayLike, Assignment, CustomSemiring, Element, Network, Result, Samples, Truth, inference};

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
        let operands = &Typed::new(operands);
        let (network, mut way_back) =
            (self.network(equation, operands)?, way_back(&self.choices, &self.search, operands));
        inference::best_assignment(&network, operands, &self.choices.settings, &mut way_back).map(Optima::typed)
    }

    /// [`sample`] under these options. Under log-sum-exp the operands are logarithms.
    pub fn sample<T: RealFloat>(
        &self,
        equation: &str,
        operands: &[impl ArrayLike<T>],
        size: usize,
        seed: u64,
    ) -> Result<Samples> {
        let operands = &Typed::new(operands);
        let (network, mut way_back) =
            (self.network(equation, operands)?, way_back(&self.choices, &self.search, operands));
        inference::sample(&network, operands, size, seed, &self.choices.settings, &mut way_back)
    }

    fn network(&self, equation: &str, operands: &dyn Operands) -> Result<Network> {
        self.choices.parse(equation, &views(operands).map(|view| view.shape()).collect::<Vec<_>>())
    }

    /// [`contract_in`] under these options.
    pub fn contract_in<S: CustomSemiring>(
        &self,
        equation: &str,
        operands: &[impl ArrayLike<S::Value>],
    ) -> Result<ArrayD<S::Value>> {
        require_sum_product(self.choices.settings.semiring, "place beside a semiring of your own")?;
        let conjugates = operands.iter().any(|operand| operand.raw_parts().reading().is_conjugated);
        require_known(if conjugates { Conjugation::of::<S::Value>() } else { Conjugation::Nothing })?;
        let values = operands.iter().map(|operand| Ok(to_ndarray(operand)?)).collect::<Result<Vec<_>>>()?;
        let views: Vec<_> = values.iter().map(in_semiring::<S>).collect();
        Ok(self.clone().simplify(false).contract(equation, &views)?.mapv(|element| element.0))
    }
}

/// For each element of the output, the largest sum of one element of each operand, and an index for every label that
/// attains it. Of several optima it gives one whole.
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

/// So many independent assignments of every label, open ones included. Each is as likely as its term of the sum: the
/// product of one element of each operand. They are exact even where that sum is far past the range of floats.
///
/// The same seed gives the same samples for the same call on the same machine. A negative weight is refused, and so is a
/// total of zero.
///
/// ```
/// let (rains, is_wet) = (ndarray::array![0.8, 0.2], ndarray::array![[0.9, 0.1], [0.0, 1.0]]);
/// let samples = einloom::sample("r,rw->", &einloom::operands![rains, is_wet], 10_000, 7)?;
/// let wet_days = samples.indices().row(1).sum();
/// assert!((2600..3000).contains(&wet_days));
/// # Ok::<(), einloom::Error>(())
/// ```
pub fn sample<T: RealFloat>(equation: &str, operands: &[impl ArrayLike<T>], size: usize, seed: u64) -> Result<Samples> {
    Options::default().sample(equation, operands, size, seed)
}

/// [`contract`](crate::contract) in a [`CustomSemiring`], which has an example.
pub fn contract_in<S: CustomSemiring>(
    equation: &str,
    operands: &[impl ArrayLike<S::Value>],
) -> Result<ArrayD<S::Value>> {
    Options::default().contract_in::<S>(equation, operands)
}

/// [`contract`](crate::contract) with "or" for the sum and "and" for the product. For options, [cast](crate::cast) to
/// [`Truth`].
///
/// ```
/// let edges = ndarray::array![[false, true], [true, false]];
/// assert!(einloom::contract_booleans("ij,jk->ik", &[&edges, &edges])?[[0, 0]]);
/// # Ok::<(), einloom::Error>(())
/// ```
pub fn contract_booleans(equation: &str, operands: &[impl ArrayLike<bool>]) -> Result<ArrayD<bool>> {
    let truths: Vec<_> = operands.iter().map(|operand| operand.raw_parts().cast::<Truth>(Stored::Truth)).collect();
    Ok(mapped(Options::default().contract(equation, &truths)?.view(), |&truth| truth.into())
        .map_err(Halt::for_result)?)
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
    seems_to_overflow(View::of(result), &Typed::new(operands))
}

fn seems_to_overflow(result: View, operands: &dyn Operands) -> bool {
    let is_finite = |array: View| {
        let mut all = true;
        array.scan(&mut |numbers| all &= numbers.are_finite()).is_ok() && all
    };
    if result.element().float().is_none() {
        return false;
    }
    let in_runs = |len: usize| {
        let (whole, run) = ([len], |first: usize| [(MOST_INSPECTED / INSPECTED_RUNS).min(len - first)]);
        let all = result.flattened(&whole).filter(|_| len > MOST_INSPECTED)?;
        Some((0..len).step_by(len.div_ceil(INSPECTED_RUNS)).all(|first| is_finite(all.block(&[first], &run(first)))))
    };
    let seems_finite = match result.as_dense().filter(|all| all.len() <= MOST_INSPECTED) {
        Some(all) => all.reals().is_none_or(|numbers| numbers.are_finite()),
        None => in_runs(result.layout().elements() as usize).unwrap_or_else(|| is_finite(result)),
    };
    !seems_finite && views(operands).all(is_finite)
}
