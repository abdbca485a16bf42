//! One call with more than its defaults.

use ndarray::{ArrayD, ArrayRef, Dimension};

use super::destination::{Given, NewArray, NewStripped};
use super::gradients::{Wanted, differentiate, with_one_value};
use super::order::Order;
use super::request::{Choices, Notation, Request};
use super::run::run;
use crate::exec::Engine;
use crate::{ArrayLike, Element, Result, Semiring, Stripped};

/// [`contract`](crate::contract) with choices. It keeps compiled plans just the same.
///
/// ```
/// use einloom::{Options, Order};
/// use ndarray::{Array2, array};
///
/// let a = array![[1.0, 2.0], [3.0, 4.0]];
/// let square = Options::default().order(Order::ColumnMajor).contract("ij,jk->ik", &[&a, &a])?;
/// assert_eq!((square.strides(), &square), (&[1, 2][..], &a.dot(&a).into_dyn()));
/// let mut out = Array2::zeros((2, 2));
/// Options::default().memory_limit(1 << 20).contract_into("ij,jk->ik", &[&a, &a], &mut out)?;
/// assert_eq!(out, a.dot(&a));
/// # Ok::<(), einloom::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct Options {
    pub(super) choices: Choices,
}

impl Options {
    /// How a new result lies in memory. The default is row-major.
    pub fn order(self, order: Order) -> Self {
        Options { choices: Choices { order, ..self.choices } }
    }

    /// The most bytes of working memory, as in [`Settings::memory_limit`](crate::Settings::memory_limit). The order is
    /// chosen for it too.
    pub fn memory_limit(self, bytes: u64) -> Self {
        Options { choices: Choices { memory_limit: Some(bytes), ..self.choices } }
    }

    /// Whether to [simplify](crate::Network::simplify) first. By default that is done where the predicted run is long
    /// enough to repay it, and some operand starts with a zero or a repeat among its first elements.
    pub fn simplify(self, simplify: bool) -> Self {
        Options { choices: Choices { simplify: Some(simplify), ..self.choices } }
    }

    /// What stands for the sum and the product.
    pub fn semiring(self, semiring: Semiring) -> Self {
        Options { choices: Choices { semiring, ..self.choices } }
    }

    /// Trades accuracy for speed in large complex steps, as [`Settings::three_products`](crate::Settings::three_products) says.
    pub fn three_products(self, three_products: bool) -> Self {
        Options { choices: Choices { three_products, ..self.choices } }
    }

    /// Contracts the operands into a new array.
    #[inline]
    pub fn contract<T: Element>(&self, equation: &str, operands: &[impl ArrayLike<T>]) -> Result<ArrayD<T>> {
        #[cfg(feature = "more-kernels")]
        if self.choices.semiring == Semiring::LogSumExp
            && let Some(result) =
                crate::exec::ForReals::of(&mut self.request(equation), &crate::route::program::erased(operands))?
        {
            return Ok(result);
        }
        run(self.request(equation), operands, NewArray)
    }

    /// The same with the exponent stripped, so that no float overflows on the way or in the result.
    pub fn contract_stripped<T: Element>(&self, equation: &str, operands: &[impl ArrayLike<T>]) -> Result<Stripped<T>> {
        let request = Request { choices: Choices { strips: true, ..self.choices }, ..self.request(equation) };
        Ok(run(request, operands, NewStripped { is_lossless: false })?
            .expect("it may lose numbers, so it gives a result"))
    }

    /// Contracts the operands into `out`, whose old values are never read.
    pub fn contract_into<T: Element, D: Dimension>(
        &self,
        equation: &str,
        operands: &[impl ArrayLike<T>],
        out: &mut ArrayRef<T, D>,
    ) -> Result<()> {
        run(self.request(equation), operands, Given { array: out, adds: false })
    }

    /// Adds the contraction to `out`, with no temporary result.
    pub fn contract_add_to<T: Element, D: Dimension>(
        &self,
        equation: &str,
        operands: &[impl ArrayLike<T>],
        out: &mut ArrayRef<T, D>,
    ) -> Result<()> {
        run(self.request(equation), operands, Given { array: out, adds: true })
    }

    /// [`gradients`](crate::gradients) under these options. Its arrays are row-major, and it does not simplify.
    pub fn gradients<T: Element>(
        &self,
        equation: &str,
        operands: &[impl ArrayLike<T>],
        wrt: &[usize],
        cotangent: Option<&dyn ArrayLike<T>>,
    ) -> Result<(ArrayD<T>, Vec<ArrayD<T>>)> {
        let wanted = Wanted { wrt, cotangent, has_value: true };
        differentiate(self.request(equation), operands, wanted, Engine::run).map(with_one_value)
    }

    /// The same with each array's exponent stripped. A gradient over the value is then a marginal, however large both are.
    pub fn gradients_stripped<T: Element>(
        &self,
        equation: &str,
        operands: &[impl ArrayLike<T>],
        wrt: &[usize],
        cotangent: Option<&dyn ArrayLike<T>>,
    ) -> Result<(Stripped<T>, Vec<Stripped<T>>)> {
        let request = Request { choices: Choices { strips: true, ..self.choices }, ..self.request(equation) };
        differentiate(request, operands, Wanted { wrt, cotangent, has_value: true }, Engine::run_stripped)
            .map(with_one_value)
    }

    /// The gradients without the value, which spares the steps that only the value needs.
    pub fn backward<T: Element>(
        &self,
        equation: &str,
        operands: &[impl ArrayLike<T>],
        wrt: &[usize],
        cotangent: Option<&dyn ArrayLike<T>>,
    ) -> Result<Vec<ArrayD<T>>> {
        let wanted = Wanted { wrt, cotangent, has_value: false };
        Ok(differentiate(self.request(equation), operands, wanted, Engine::run)?.gradients)
    }

    #[inline]
    pub(super) fn request<'a>(&self, equation: &'a str) -> Request<'a> {
        Request { notation: Notation::Equation(equation), choices: self.choices }
    }
}
