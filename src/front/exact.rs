//! The call for integer results of any size.

use ndarray::ArrayD;
use num_bigint::BigInt;

use super::choices::Choices;
use super::options::Options;
use crate::array::{Array, Derived};
use crate::exec::{Monitoring, require_sum_product};
use crate::inference::{Form, Integer, Whole, check_exact_result, exact};
use crate::kernel::ElementType;
use crate::simplify::{Decision, Goal, Policy, Reduced, Scalars, Smaller};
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
        let run = |network: &Network, first, operands: &[Whole], choices: &Choices| {
            Monitoring::with_current(|monitor| {
                let plan = choices.plan(&self.search, network, first, ElementType::of::<f64>(), None, None)?;
                exact(&plan, operands, &choices.settings, monitor)
            })
        };
        require_sum_product(self.choices.settings.semiring, "exact integers")?;
        let Decision { policy, first } = self.choices.simplifying(network)?;
        let limit = self.choices.settings.memory_limit;
        let policy = policy.filter(|policy| operands.iter().all(|operand| operand.is_small) && policy.fits(limit));
        let simplify = |policy: Policy| {
            let floats = Whole::floats(&operands, Form::Itself, false)?;
            let (floats, goal) =
                (&floats.iter().map(Derived::view).collect::<Vec<_>>(), Goal::value(Scalars::WholeAside));
            if policy.is_promising(floats, goal) { policy.apply(floats, goal) } else { Ok(None) }
        };
        let Some(Smaller { reduced, first }) = policy.map(simplify).transpose()?.flatten() else {
            return run(network, first, &operands, &self.choices);
        };
        let (bytes, Reduced { network, arrays, aside, .. }) = (reduced.bytes(), reduced);
        let arrays: Vec<ArrayD<f64>> = arrays.into_iter().map(Array::into_ndarray).collect();
        let operands: Vec<Whole> = arrays
            .iter()
            .map(|array| Whole::new(array, |&number| BigInt::from(number as i64)))
            .collect::<Result<_>>()?;
        let factor: BigInt = aside.factors.iter().map(|&factor| BigInt::from(factor as i64)).product();
        check_exact_result(&network.output_shape(), factor.bits() as f64)?;
        let found =
            run(&network, first, &operands, &self.choices.beside(bytes)).map_err(|error| error.beside(bytes))?;
        Ok(found.mapv_into(|number| number * &factor))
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
