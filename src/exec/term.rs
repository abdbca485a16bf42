//! One contraction of an expression, as the user writes it.

use super::description::{Subject, TermForm};
use super::job::Coefficients;
use crate::array::{Array, Factors, View};
use crate::{Element, Plan, Result, Semiring};

/// One contraction in an [`Expression`](crate::Expression), of some of its operands.
///
/// ```
/// use einloom::{Term, num_complex::Complex64};
///
/// // Half of <x|H|x>, where H is the expression's operand 0, and x is its operand 1.
/// let energy = Term::new("i,ij,j->", &[1, 0, 1]).conjugate(&[0]).times(Complex64::from(0.5));
/// ```
#[derive(Clone, Debug)]
pub struct Term<T> {
    form: TermForm,
    coefficient: Option<T>,
}

impl<T> Term<T> {
    /// An equation on the expression's operands at these positions. A position may repeat.
    pub fn new(equation: &str, operands: &[usize]) -> Self {
        Term::of(Subject::Equation(equation.into()), operands)
    }

    /// A contraction of the operands at these positions in a plan's order, with its slices.
    pub fn planned(plan: &Plan, operands: &[usize]) -> Self {
        Term::of(Subject::Planned(plan.clone()), operands)
    }

    fn of(subject: Subject, operands: &[usize]) -> Self {
        Term {
            form: TermForm { subject, operands: operands.to_vec(), conjugated: Vec::new(), result: 0 },
            coefficient: None,
        }
    }

    /// Conjugates the operands at these places in the term's own equation, as they are read.
    pub fn conjugate(self, places: &[usize]) -> Self {
        Term { form: TermForm { conjugated: places.to_vec(), ..self.form }, ..self }
    }

    /// Gives it a coefficient.
    pub fn times(self, coefficient: T) -> Self {
        Term { coefficient: Some(coefficient), ..self }
    }
}

/// The terms of each result in turn, and their coefficients.
pub(crate) fn forms_and_coefficients<T: Element>(
    results: &[impl AsRef<[Term<T>]>],
    semiring: Semiring,
) -> Result<(Vec<TermForm>, Coefficients)> {
    let (mut forms, mut coefficients) = (Vec::new(), Vec::new());
    for (result, terms) in results.iter().enumerate() {
        for Term { form, coefficient } in terms.as_ref() {
            let multiplies =
                |number: &&T| semiring != Semiring::SumProduct || !Factors::new(*number, &T::zero()).are_plain();
            coefficients.push(
                coefficient
                    .as_ref()
                    .filter(multiplies)
                    .map(|number| Array::copy(View::of_number(number)))
                    .transpose()?,
            );
            forms.push(TermForm { result, ..form.clone() });
        }
    }
    Ok((forms, coefficients.into()))
}
