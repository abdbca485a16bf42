//! One contraction of an expression, as the user writes it.

use crate::error::marked;
use crate::graph::Input;
use crate::{Error, Network, Plan, Result};

#[derive(Clone, Debug)]
enum Form {
    Equation(String),
    Planned(Plan),
}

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
    form: Form,
    operands: Vec<usize>,
    conjugated: Vec<usize>,
    pub(super) coefficient: Option<T>,
}

/// A term that suits the expression's operands.
pub(super) struct Checked {
    /// The result that it adds to.
    pub result: usize,
    pub network: Network,
    pub inputs: Vec<Input>,
    pub plan: Option<Plan>,
}

impl<T> Term<T> {
    /// An equation on the expression's operands at these positions. A position may repeat.
    pub fn new(equation: &str, operands: &[usize]) -> Self {
        Term::of(Form::Equation(equation.into()), operands)
    }

    /// The same in a given order, with its slices.
    pub fn planned(plan: &Plan, operands: &[usize]) -> Self {
        Term::of(Form::Planned(plan.clone()), operands)
    }

    fn of(form: Form, operands: &[usize]) -> Self {
        Term { form, operands: operands.to_vec(), conjugated: Vec::new(), coefficient: None }
    }

    /// Conjugates the operands at these places in the term's own equation, as they are read.
    pub fn conjugate(self, places: &[usize]) -> Self {
        Term { conjugated: places.to_vec(), ..self }
    }

    /// Gives it a coefficient.
    pub fn times(self, coefficient: T) -> Self {
        Term { coefficient: Some(coefficient), ..self }
    }

    pub(super) fn check(&self, result: usize, shapes: &[Vec<usize>]) -> Result<Checked> {
        marked(&self.operands, shapes.len(), "term")?;
        let own: Vec<&[usize]> = self.operands.iter().map(|&operand| &shapes[operand][..]).collect();
        let (network, plan) = match &self.form {
            Form::Equation(equation) => (Network::parse(equation, &own)?, None),
            Form::Planned(plan) => (plan.network().clone(), Some(plan.clone())),
        };
        if network.inputs().len() != own.len() {
            return Err(Error::OperandCount { expected: network.inputs().len(), found: own.len() });
        }
        for (expected, &operand) in network.shapes().into_iter().zip(&self.operands) {
            if expected != shapes[operand] {
                return Err(Error::ShapeMismatch { operand: Some(operand), expected, found: shapes[operand].clone() });
            }
        }
        let conjugated = marked(&self.conjugated, own.len(), "operand to conjugate")?;
        let inputs =
            self.operands.iter().zip(conjugated).map(|(&array, conjugate)| Input { array, conjugate }).collect();
        Ok(Checked { result, network, inputs, plan })
    }
}
