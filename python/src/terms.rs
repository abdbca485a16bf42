//! The terms of several results.

use einloom::Element;
use pyo3::prelude::*;

use crate::arrays::{Array, Dtype};
use crate::operands::number;
use crate::plan::Plan;

/// An equation whose order is still to be found, or a plan.
#[derive(FromPyObject)]
enum Subject<'py> {
    Equation(String),
    Planned(Bound<'py, Plan>),
}

/// What the package's `ConvertedTerm` holds.
#[derive(FromPyObject)]
pub struct ConvertedTerm<'py> {
    subject: Subject<'py>,
    operands: Vec<usize>,
    conjugate: Vec<usize>,
    coefficient: Option<Array<'py>>,
}

/// For each result, its terms on elements of this type.
pub fn typed<T: Element>(results: &[Vec<ConvertedTerm>], dtype: &Dtype) -> PyResult<Vec<Vec<einloom::Term<T>>>> {
    let mut all = vec![Vec::new(); results.len()];
    for (terms, typed) in results.iter().zip(&mut all) {
        for ConvertedTerm { subject, operands, conjugate, coefficient } in terms {
            let term = match subject {
                Subject::Equation(equation) => einloom::Term::new(equation, operands),
                Subject::Planned(plan) => einloom::Term::planned(&plan.get().inner, operands),
            };
            typed.push(match coefficient {
                Some(coefficient) => term.conjugate(conjugate).times(number(coefficient, dtype)?),
                None => term.conjugate(conjugate),
            });
        }
    }
    Ok(all)
}
