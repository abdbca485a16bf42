//! The calls that go through the library's cache of compiled plans.

use einloom::Element;
use pyo3::prelude::*;

use crate::arrays::Dtype;
use crate::element::with_element;
use crate::evaluation::{Delivery, Evaluation, Found, Objects, Wanted};
use crate::given::{Given, GivenOperands};
use crate::guest::exception;
use crate::options::Options;
use crate::terms::{ConvertedTerm, typed};

/// For a call with so many values.
fn evaluation<'a, 'py>(
    operands: &'a GivenOperands<'py>,
    options: &Options,
    delivery: &'a Delivery<'py>,
    values: usize,
) -> Evaluation<'a, 'py> {
    let (strip_exponent, may_overflow) = (options.strip_exponent, options.is_sum_product);
    Evaluation {
        operands,
        conjugate: &[],
        delivery,
        strip_exponent,
        values,
        may_overflow,
        is_tiny: operands.are_tiny(),
    }
}

/// A list of the one result, as [`Evaluation::run`] gives it.
#[pyfunction]
pub fn contract<'py>(
    equation: &str,
    operands: Vec<Given<'py>>,
    dtype: Dtype<'py>,
    conjugate: Vec<usize>,
    options: &Options,
    delivery: Option<Delivery<'py>>,
) -> PyResult<Objects<'py>> {
    fn run<'py, T: Element>(
        evaluation: &Evaluation<'_, 'py>,
        equation: &str,
        options: &einloom::Options,
    ) -> PyResult<Objects<'py>> {
        evaluation.run::<T>(&mut |operands, wanted| match wanted {
            Wanted::New => Ok(Found::New(vec![options.contract(equation, operands)?])),
            Wanted::Stripped => Ok(Found::Stripped(vec![options.contract_stripped(equation, operands)?])),
            Wanted::Written(out) => options.contract_into(equation, operands, &mut out[0]).map(|()| Found::Written),
            Wanted::Accumulated { alpha, beta, out } => {
                options.accumulate(alpha, equation, operands, beta, &mut out[0]).map(|()| Found::Written)
            }
            Wanted::Streamed(mut sink) => options.contract_to(equation, operands, &mut sink).map(|()| Found::Written),
        })
    }
    let (operands, delivery) = (GivenOperands::new(operands, dtype)?, delivery.unwrap_or_default());
    let evaluation = Evaluation { conjugate: &conjugate, ..evaluation(&operands, options, &delivery, 1) };
    with_element!(operands.kind, T => run::<T>(&evaluation, equation, &options.inner))
}

/// Each result of the terms. `are_finite` says whether their coefficients are.
#[pyfunction]
pub fn contract_many<'py>(
    results: Vec<Vec<ConvertedTerm<'py>>>,
    operands: Vec<Given<'py>>,
    dtype: Dtype<'py>,
    are_finite: bool,
    options: &Options,
    delivery: Option<Delivery<'py>>,
) -> PyResult<Objects<'py>> {
    fn run<'py, T: Element>(
        evaluation: &Evaluation<'_, 'py>,
        results: &[Vec<ConvertedTerm>],
        options: &einloom::Options,
    ) -> PyResult<Objects<'py>> {
        let results = typed::<T>(results, &evaluation.operands.dtype)?;
        evaluation.run::<T>(&mut |operands, wanted| match wanted {
            Wanted::Stripped => options.contract_many_stripped(&results, operands).map(Found::Stripped),
            Wanted::Written(out) => options.contract_many_into(&results, operands, out).map(|()| Found::Written),
            _ => options.contract_many(&results, operands).map(Found::New),
        })
    }
    let (operands, delivery) = (GivenOperands::new(operands, dtype)?, delivery.unwrap_or_default());
    let usual = evaluation(&operands, options, &delivery, results.len());
    // A term may read an operand many times.
    let evaluation = Evaluation { may_overflow: usual.may_overflow && are_finite, is_tiny: false, ..usual };
    with_element!(operands.kind, T => run::<T>(&evaluation, &results, &options.inner))
}

/// The value if it is wanted, and then the gradients, from so many operands and then the cotangent if there is one.
#[pyfunction]
pub fn gradients<'py>(
    equation: &str,
    arrays: Vec<Given<'py>>,
    dtype: Dtype<'py>,
    count: usize,
    wrt: Vec<usize>,
    has_value: bool,
    options: &Options,
) -> PyResult<Objects<'py>> {
    fn run<'py, T: Element>(
        evaluation: &Evaluation<'_, 'py>,
        equation: &str,
        count: usize,
        wrt: &[usize],
        options: &einloom::Options,
    ) -> PyResult<Objects<'py>> {
        fn joined<A>((value, mut gradients): (A, Vec<A>)) -> Vec<A> {
            gradients.insert(0, value);
            gradients
        }
        let has_value = evaluation.values > 0;
        evaluation.run::<T>(&mut |arrays, wanted| {
            let (operands, cotangent) =
                (&arrays[..count.min(arrays.len())], arrays.get(count).map(|cotangent| cotangent as _));
            Ok(match wanted {
                Wanted::Stripped => {
                    Found::Stripped(joined(options.gradients_stripped(equation, operands, wrt, cotangent)?))
                }
                _ if has_value => Found::New(joined(options.gradients(equation, operands, wrt, cotangent)?)),
                _ => Found::New(options.backward(equation, operands, wrt, cotangent)?),
            })
        })
    }
    let (operands, delivery) = (GivenOperands::new(arrays, dtype)?, Delivery::default());
    let evaluation = evaluation(&operands, options, &delivery, has_value.into());
    with_element!(operands.kind, T => run::<T>(&evaluation, equation, count, &wrt, &options.inner))
}

#[pyfunction]
pub fn set_cache_limit(bytes: u64) {
    einloom::set_cache_limit(bytes);
}

#[pyfunction]
pub fn clear_cache() {
    einloom::clear_cache();
}

#[pyfunction]
pub fn set_num_threads(threads: usize) -> PyResult<()> {
    einloom::set_num_threads(threads).map_err(exception)
}

#[pyfunction]
pub fn usable_memory() -> Option<u64> {
    einloom::usable_memory()
}

#[pyfunction]
pub fn cores() -> usize {
    einloom::usable_cores()
}

#[pyfunction]
pub fn num_threads() -> usize {
    einloom::num_threads()
}
