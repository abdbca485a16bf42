//! Simplifying when it is asked for.

use ndarray::{CowArray, IxDyn};

use super::reduce::{Goal, Reduced, reduce};
use super::value::Scalars;
use crate::array::{Operands, Typed, to_ndarray};
use crate::network::Origin;
use crate::search::FirstOrder;
use crate::{ArrayLike, Element, Network, Plan, Result};

/// A smaller network and its operands, from [`Network::simplify`].
///
/// It holds for the numbers that it was made from alone, and so does a plan for it. Such a plan prints what was saved.
#[derive(Clone, Debug)]
pub struct Simplified<'a, T> {
    network: Network,
    operands: Vec<CowArray<'a, T, IxDyn>>,
}

impl<'a, T> Simplified<'a, T> {
    /// The network, whose output is that of the original. Its labels keep their names, but may have fewer values.
    pub fn network(&self) -> &Network {
        &self.network
    }

    /// Its operands.
    pub fn operands(&self) -> &[CowArray<'a, T, IxDyn>] {
        &self.operands
    }

    /// Its operands, to keep.
    pub fn into_operands(self) -> Vec<CowArray<'a, T, IxDyn>> {
        self.operands
    }
}

impl Network {
    /// Uses the zeros, permutations, constant axes and outer products in the operands to make the network smaller.
    ///
    /// The result changes by rounding at most. The network stays as it is if an element is not finite, or is not a
    /// float, a complex float, a truth value or a primitive integer of up to 64 bits. It works on a copy of the operands.
    ///
    /// ```
    /// use ndarray::{Array2, array};
    ///
    /// let (swap, a) = (array![[0, 1], [1, 0]], array![[1, 2], [3, 4]]);
    /// let operands = [&swap, &a, &swap, &Array2::eye(2)];
    /// let network = einloom::Network::parse("ij,jk,kl,lm->im", &[[2, 2]; 4])?;
    /// let simplified = network.simplify(&operands)?;
    /// let plan = simplified.network().plan()?;
    /// assert_eq!(simplified.operands().len(), 1);
    /// assert_eq!(plan.compile()?.run(simplified.operands())?, array![[4, 3], [2, 1]].into_dyn());
    /// # Ok::<(), einloom::Error>(())
    /// ```
    pub fn simplify<'a, T: Element>(&self, operands: &'a [impl ArrayLike<T>]) -> Result<Simplified<'a, T>> {
        Ok(self.simplified(operands, Scalars::Spread)?.0)
    }

    /// The same for a result whose exponent will be stripped, and which may be far past the range of floats. Also returns
    /// the power of two that multiplies the smaller network.
    pub fn simplify_stripped<'a, T: Element>(
        &self,
        operands: &'a [impl ArrayLike<T>],
    ) -> Result<(Simplified<'a, T>, i64)> {
        self.simplified(operands, Scalars::PowerAside)
    }

    fn simplified<'a, T: Element>(
        &self,
        operands: &'a [impl ArrayLike<T>],
        scalars: Scalars,
    ) -> Result<(Simplified<'a, T>, i64)> {
        let Some(Reduced { network, arrays, aside, .. }) = with_origin(self, &Typed::new(operands), scalars)? else {
            let operands = operands.iter().map(|operand| Ok(to_ndarray(operand)?)).collect::<Result<_>>()?;
            return Ok((Simplified { network: self.clone(), operands }, 0));
        };
        let operands = arrays.into_iter().map(|array| Ok(array.into_result()?.into())).collect::<Result<_>>()?;
        Ok((Simplified { network, operands }, aside.power))
    }
}

/// The smaller network, which knows what it was made from. `None` where it must stay as it is.
fn with_origin(network: &Network, operands: &dyn Operands, scalars: Scalars) -> Result<Option<Reduced>> {
    network.check_operands(operands)?;
    let Some(reduced) = reduce(network, operands, usize::MAX, Goal::value(scalars))? else { return Ok(None) };
    let multiplications = Plan::from_pairs(network, &FirstOrder::of(network).pairs)?.multiplications();
    let origin = Origin { operands: network.inputs().len(), labels: network.sizes().len(), multiplications };
    Ok(Some(Reduced { network: reduced.network.with_origin(origin), ..reduced }))
}
