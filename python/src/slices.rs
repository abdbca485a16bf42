//! A range of a plan's slices, which a pool's worker contracts.

use std::ops::Range;

use einloom::{Element, Error, Settings};
use pyo3::prelude::*;

use crate::arrays::Dtype;
use crate::element::with_element;
use crate::evaluation::{Delivery, Evaluation, Found, Objects};
use crate::given::{Given, GivenOperands};
use crate::options::Options;
use crate::plan::Plan;

fn cuts(plan: &einloom::Plan) -> Vec<(usize, Option<usize>)> {
    plan.sliced().iter().map(|&label| (label, plan.block_length(label))).collect()
}

fn run<'py, T: Element>(
    evaluation: &Evaluation<'_, 'py>,
    plan: &einloom::Plan,
    range: Range<u64>,
    settings: &Settings,
) -> PyResult<Objects<'py>> {
    evaluation.run::<T>(&mut |operands, _| {
        let mut contraction = plan.compile_with::<T>(settings)?;
        if cuts(contraction.plan()) != cuts(plan) {
            return Ok(Found::New(Vec::new()));
        }
        let mut sum = contraction.zeros()?;
        // A label of size 0 leaves no slice to add.
        if contraction.slices() > 0 {
            match contraction.add_slices(range.clone(), operands, &mut sum) {
                Err(Error::Parameter { name: "memory limit", .. }) => return Ok(Found::New(Vec::new())),
                outcome => outcome?,
            }
        }
        Ok(Found::New(vec![sum]))
    })
}

/// The sum of the plan's slices from `start` to before `stop`. `show` is given the slices done and their total.
/// `None` if those slices do not fit the limit.
#[pyfunction]
pub fn sum_of_slices<'py>(
    plan: &Plan,
    operands: Vec<Given<'py>>,
    dtype: Dtype<'py>,
    start: u64,
    stop: u64,
    options: &Options,
    show: Option<Py<PyAny>>,
) -> PyResult<Option<Bound<'py, PyAny>>> {
    let evaluation = Evaluation {
        operands: &GivenOperands::new(operands, dtype)?,
        conjugate: &[],
        delivery: &Delivery::showing(show),
        strip_exponent: false,
        values: 0,
        may_overflow: false,
        is_tiny: false,
    };
    let run = with_element!(evaluation.operands.kind, T => run::<T>);
    Ok(run(&evaluation, &plan.inner, start..stop, &options.settings)?.pop())
}
