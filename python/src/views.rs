//! An equation that only rearranges one operand, whose result is a view.

use std::cell::RefCell;

use einloom::Network;
use numpy::PyUntypedArrayMethods;
use pyo3::prelude::*;

use crate::arrays::{Array, rearranged};

/// The most equations that are kept. Parsing one takes several times as long as making its view.
const MOST_KEPT: usize = 32;

struct Parsed {
    equation: String,
    rank: usize,
    /// For each axis of the view, the operand's axes that it steps along. `None` if the equation is wrong.
    axes: Option<Vec<Vec<usize>>>,
}

thread_local! {
    /// The latest first.
    static PARSED: RefCell<Vec<Parsed>> = const { RefCell::new(Vec::new()) };
}

fn parse(equation: &str, rank: usize) -> Option<Vec<Vec<usize>>> {
    let network = Network::parse(equation, &[vec![2; rank]]).ok()?;
    let axes_of = |label: &usize| (0..rank).filter(|&axis| network.inputs()[0][axis] == *label).collect();
    Some(network.output().iter().map(axes_of).collect())
}

/// The result as a view of the only operand, if the equation is right and sums nothing.
#[pyfunction]
pub fn view<'py>(equation: &str, operand: &Array<'py>) -> PyResult<Option<Array<'py>>> {
    // Making an array can run a finalizer that comes here again, so the list is taken out meanwhile.
    let (mut all, rank) = (PARSED.try_with(RefCell::take).unwrap_or_default(), operand.ndim());
    let at = all.iter().position(|parsed| parsed.rank == rank && parsed.equation == equation).unwrap_or_else(|| {
        all.truncate(MOST_KEPT - 1);
        all.push(Parsed { equation: equation.into(), rank, axes: parse(equation, rank) });
        all.len() - 1
    });
    all[..=at].rotate_right(1);
    let view = all[0].axes.as_ref().and_then(|axes| rearranged(operand, axes));
    PARSED.try_with(|parsed| parsed.replace(all)).ok();
    view.transpose()
}
