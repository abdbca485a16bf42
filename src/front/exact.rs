//! The call for integer results of any size.

use ndarray::ArrayD;
use num_bigint::BigInt;

use super::options::Options;
use crate::array::View;
use crate::exec::Monitoring;
use crate::inference::{Integer, Whole, check_exact_result, exact};
use crate::kernel::ElementType;
use crate::simplify::{Decision, Reduced, Scalars, Smaller};
use crate::{ArrayLike, Network, Result};

impl Options {
    /// [`contract_exact`] under these options. The result is row-major.
    pub fn contract_exact<I: Integer>(&self, equation: &str, operands: &[impl ArrayLike<I>]) -> Result<ArrayD<BigInt>> {
        let shapes: Vec<&[usize]> = operands.iter().map(|operand| operand.raw_parts().shape()).collect();
        let network = self.choices.parse(equation, &shapes)?;
        check_exact_result(&network.output_shape(), 0.0)?;
        self.exact(&network, Whole::all(operands)?)
    }

    fn exact(&self, network: &Network, operands: Vec<Whole>) -> Result<ArrayD<BigInt>> {
        let run = |network: &Network, first, operands: &[Whole]| {
            Monitoring::with_current(|monitor| {
                let plan = self.choices.plan(&self.search, network, first, ElementType::of::<f64>(), None)?;
                exact(&plan, operands, &self.choices.settings, monitor)
            })
        };
        let Decision { policy, first } = self.choices.simplifying(network)?;
        let small: Option<Vec<View>> = operands.iter().map(|operand| operand.small().map(View::of)).collect();
        let smaller =
            policy.zip(small).map(|(policy, small)| policy.apply(&small, Scalars::WholeAside)).transpose()?.flatten();
        let Some(Smaller { reduced: Reduced { network, arrays, aside }, first }) = smaller else {
            return run(network, first, &operands);
        };
        let operands: Vec<Whole> = arrays.into_iter().map(|array| Whole::Small(array.into_ndarray())).collect();
        let factor: BigInt = aside.factors.iter().map(|&factor| BigInt::from(factor as i64)).product();
        check_exact_result(&network.output_shape(), factor.bits() as f64)?;
        Ok(run(&network, first, &operands)?.mapv_into(|number| number * &factor))
    }
}

/// [`contract`](crate::contract) on integers, with a result of any size. It takes one run on the float kernels for about
/// every 24 bits of that.
///
/// ```
/// let threes = vec![ndarray::array![1, 2]; 100];
/// let labels: Vec<String> = (0..100).filter_map(|at| char::from_u32(0x4e00 + at)).map(String::from).collect();
/// let count = einloom::contract_exact(&(labels.join(",") + "->"), &threes)?;
/// assert_eq!(count[[]], einloom::num_bigint::BigInt::from(3).pow(100));
/// # Ok::<(), einloom::Error>(())
/// ```
pub fn contract_exact<I: Integer>(equation: &str, operands: &[impl ArrayLike<I>]) -> Result<ArrayD<BigInt>> {
    Options::default().contract_exact(equation, operands)
}
