//! A call in the log-sum-exp semiring on the usual kernels, and simplified, where that loses nothing.

use ndarray::{ArrayD, ArrayViewD};

use super::destination::NewStripped;
use super::request::{Choices, Notation, Request, shapes};
use super::run::run;
use crate::exec::{ForReals, admit, by_shifting};
use crate::{Contraction, Element, Result, Semiring};

impl Request<'_> {
    fn shifted<T: Element>(&self, operands: &[ArrayViewD<T>]) -> Result<Option<ArrayD<T>>> {
        // Under a limit there is no room for the powers.
        if self.choices.memory_limit.is_some() || operands.is_empty() {
            return Ok(None);
        }
        let network = self.notation.network(&shapes(operands))?;
        Contraction::<T>::check_result(&network.output_shape(), true)?;
        admit(Semiring::LogSumExp, operands)?;
        let choices = Choices { semiring: Semiring::SumProduct, strips: true, ..self.choices };
        let request = Request { notation: Notation::Network(&network), choices };
        by_shifting(&network, operands, &mut |powers| run(request, powers, NewStripped { is_lossless: true }))
    }
}

impl ForReals for Request<'_> {
    fn single(&mut self, operands: &[ArrayViewD<f32>]) -> Result<Option<ArrayD<f32>>> {
        self.shifted(operands)
    }
    fn double(&mut self, operands: &[ArrayViewD<f64>]) -> Result<Option<ArrayD<f64>>> {
        self.shifted(operands)
    }
}
