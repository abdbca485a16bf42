//! What one call asks for, and compiling that.

use ndarray::Axis;

use super::order::Order;
use crate::route::program::Layout;
use crate::search::Anneal;
use crate::{ArrayLike, Contraction, Element, Network, Result, Settings};

/// How a call was written, apart from its operands.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Notation<'a> {
    Equation(&'a str),
    Axes { left: &'a [Axis], right: &'a [Axis] },
    Network(&'a Network),
}

/// The same, to keep.
pub(super) enum KeptNotation {
    Equation(String),
    Axes { left: Vec<Axis>, right: Vec<Axis> },
    Network(Network),
}

impl KeptNotation {
    pub fn new(notation: Notation) -> Self {
        match notation {
            Notation::Equation(equation) => KeptNotation::Equation(equation.into()),
            Notation::Axes { left, right } => KeptNotation::Axes { left: left.into(), right: right.into() },
            Notation::Network(network) => KeptNotation::Network(network.clone()),
        }
    }

    #[inline]
    pub fn borrowed(&self) -> Notation<'_> {
        match self {
            KeptNotation::Equation(equation) => Notation::Equation(equation),
            KeptNotation::Axes { left, right } => Notation::Axes { left, right },
            KeptNotation::Network(network) => Notation::Network(network),
        }
    }
}

/// What a call chooses besides its notation.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct Choices {
    pub order: Order,
    pub memory_limit: Option<u64>,
}

#[derive(Clone, Copy)]
pub(super) struct Request<'a> {
    pub notation: Notation<'a>,
    pub choices: Choices,
}

pub(super) fn shapes<T>(operands: &[impl ArrayLike<T>]) -> Vec<&[usize]> {
    operands.iter().map(Layout::shape_of).collect()
}

impl<'a> Request<'a> {
    pub fn new(notation: Notation<'a>) -> Self {
        Request { notation, choices: Choices::default() }
    }

    fn network(&self, operands: &[Layout]) -> Result<Network> {
        let shapes: Vec<&[usize]> = operands.iter().map(|layout| &layout.shape[..]).collect();
        match self.notation {
            Notation::Equation(equation) => Network::parse(equation, &shapes),
            Notation::Axes { left, right } => {
                let [left, right] = [left, right].map(|axes| axes.iter().map(|axis| axis.index()).collect::<Vec<_>>());
                Network::from_axes([shapes[0], shapes[1]], [&left, &right])
            }
            Notation::Network(network) => Ok(network.clone()),
        }
    }

    /// For these operands, and for the given output or else a new one.
    pub fn compile<T: Element>(&self, operands: Vec<Layout>, given: Option<Layout>) -> Result<Contraction<T>> {
        let (network, Choices { order, memory_limit }) = (self.network(&operands)?, self.choices);
        let shape = network.output_shape();
        Contraction::<T>::check_result(&shape, given.is_none())?;
        let output = match given {
            Some(given) if given.shape != shape => {
                return Err(crate::Error::ShapeMismatch { operand: None, expected: shape, found: given.shape });
            }
            Some(given) => given,
            None => order.layout(&network, &operands),
        };
        let settings = memory_limit.into_iter().fold(Settings::default(), Settings::memory_limit);
        let plan = match memory_limit {
            Some(_) => network.optimize_within::<T>(&Anneal::default().threads(1), &settings)?,
            None => network.plan()?,
        };
        plan.compile_for(operands, output, &settings)
    }
}
