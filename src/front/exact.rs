//! The call for integer results of any size.

use ndarray::ArrayD;
use num_bigint::BigInt;

use super::options::Options;
use super::request::shapes;
use crate::exec::{Integer, Whole, check_exact_result, exact};
use crate::simplify::{Outlook, Scalars, Smaller};
use crate::{ArrayLike, Network, Result};

impl Options {
    /// [`contract_exact`] under these options. The result is row-major.
    pub fn contract_exact<I: Integer>(&self, equation: &str, operands: &[impl ArrayLike<I>]) -> Result<ArrayD<BigInt>> {
        let network = Network::parse(equation, &shapes(operands))?;
        check_exact_result(&network.output_shape(), 0.0)?;
        self.exact(&network, Whole::all(operands)?)
    }

    fn exact(&self, network: &Network, operands: Vec<Whole>) -> Result<ArrayD<BigInt>> {
        let (choices, small) = (self.choices, operands.iter().map(Whole::small).collect::<Option<Vec<_>>>());
        let Outlook { look, first } = Outlook::new(network, choices.simplify, choices.memory_limit);
        let smaller =
            look.zip(small).map(|(look, small)| look.take(&small, Scalars::WholeAside)).transpose()?.flatten();
        let Some(Smaller { network, operands, aside, first }) = smaller else {
            return exact(&choices.plan::<f64>(network, first)?, &operands, &choices.settings());
        };
        let operands: Vec<Whole> = operands.into_iter().map(Whole::Small).collect();
        let factor: BigInt = aside.factors.iter().map(|&factor| BigInt::from(factor as i64)).product();
        check_exact_result(&network.output_shape(), factor.bits() as f64)?;
        let result = exact(&choices.plan::<f64>(&network, first)?, &operands, &choices.settings())?;
        Ok(result.mapv_into(|number| number * &factor))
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
