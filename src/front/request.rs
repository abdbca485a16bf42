//! What one call asks for. Calls with equal requests, on arrays of equal layouts, share what the cache keeps.

use std::borrow::Cow;
use std::hash::{Hash, Hasher};

use ndarray::Axis;
use rustc_hash::FxHasher;

use super::choices::{Choices, DEFAULT_CHOICES};
use crate::array::{Operands, View, views};
use crate::exec::TermForm;
use crate::kernel::ElementType;
use crate::platform::Threads;
use crate::{Network, Result};

/// The bytes that a network holds for a label: its name, its size and its places.
const LABEL_BYTES: usize = 80;
/// The bytes that a term holds for an operand, with its share of the term's plan.
const TERM_OPERAND_BYTES: usize = 512;

/// How a call was written, apart from its operands.
#[derive(Clone, PartialEq)]
pub(super) enum Notation<'a> {
    Equation(Cow<'a, str>),
    Axes {
        left: Cow<'a, [Axis]>,
        right: Cow<'a, [Axis]>,
    },
    Network(Network),
    /// The terms of so many results.
    Terms {
        results: usize,
        terms: Vec<TermForm>,
    },
}

impl Hash for Notation<'_> {
    #[inline]
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        match self {
            Notation::Equation(equation) => hasher.write(equation.as_bytes()),
            Notation::Axes { left, right } => (left, right).hash(hasher),
            Notation::Network(network) => (network.inputs(), network.output()).hash(hasher),
            Notation::Terms { terms, .. } => terms.hash(hasher),
        }
    }
}

impl Notation<'_> {
    /// The network on operands of these shapes. Several terms have none.
    pub fn network(&self, shapes: &[&[usize]], choices: &Choices) -> Result<Option<Network>> {
        match self {
            Notation::Equation(equation) => choices.parse(equation, shapes).map(Some),
            Notation::Axes { left, right } => {
                let [left, right] = [left, right].map(|axes| axes.iter().map(|axis| axis.index()).collect::<Vec<_>>());
                Network::from_axes([shapes[0], shapes[1]], [&left, &right]).map(Some)
            }
            Notation::Network(network) => Ok(Some(network.clone())),
            Notation::Terms { .. } => Ok(None),
        }
    }

    /// Estimates the bytes that it takes to keep the notation.
    pub fn bytes(&self) -> usize {
        match self {
            Notation::Equation(equation) => equation.len(),
            Notation::Axes { left, right } => size_of_val(&**left) + size_of_val(&**right),
            Notation::Network(network) => LABEL_BYTES * network.sizes().len(),
            Notation::Terms { terms, .. } => terms.iter().map(|term| TERM_OPERAND_BYTES * term.operands.len()).sum(),
        }
    }

    pub fn kept(&self) -> Notation<'static> {
        match self.clone() {
            Notation::Equation(equation) => Notation::Equation(equation.into_owned().into()),
            Notation::Axes { left, right } => {
                Notation::Axes { left: left.into_owned().into(), right: right.into_owned().into() }
            }
            Notation::Network(network) => Notation::Network(network),
            Notation::Terms { results, terms } => Notation::Terms { results, terms },
        }
    }
}

/// What becomes of the results' exponents.
#[derive(Clone, Copy, PartialEq, Hash)]
pub(super) enum Exponents {
    /// The exponents stay in the floats.
    Kept,
    Stripped,
    /// The exponents are stripped on the usual kernels, or the call is given up rather than let any number become zero.
    StrippedOrGivenUp,
}

/// The gradients that a call wants.
#[derive(Clone, PartialEq, Hash)]
pub(super) struct Wanted {
    pub wrt: Vec<usize>,
    pub has_value: bool,
    /// Whether they matter only where their operands are not zero.
    pub is_on_support: bool,
}

impl Wanted {
    pub fn new(wrt: &[usize], has_value: bool) -> Wanted {
        Wanted { wrt: wrt.to_vec(), has_value, is_on_support: false }
    }

    /// Whether the rules for simplifying have any numbers to use, and an order is still to be found.
    pub fn may_be_simplified(&self, network: &Network, choices: &Choices) -> bool {
        (self.is_on_support || self.wrt.len() < network.inputs().len()) && !choices.has_order()
    }
}

#[derive(Clone, PartialEq)]
pub(super) struct Request<'a> {
    pub notation: Notation<'a>,
    pub choices: Cow<'a, Choices>,
    pub element: ElementType,
    pub threads: Threads,
    pub exponents: Exponents,
    pub gradients: Option<Box<Wanted>>,
    /// Whether it is for a way back through the steps, rather than for results.
    pub is_walked: bool,
}

impl<'a> Request<'a> {
    /// A request for plain values, on the threads of the current pool.
    #[inline]
    pub fn new(notation: Notation<'a>, choices: &'a Choices, element: ElementType) -> Self {
        let (choices, threads) = (Cow::Borrowed(choices), Threads::of_current_pool());
        Request { notation, choices, element, threads, exponents: Exponents::Kept, gradients: None, is_walked: false }
    }

    pub fn kept(&self) -> Request<'static> {
        let (choices, gradients) = (Cow::Owned(self.choices.as_ref().clone()), self.gradients.clone());
        Request {
            notation: self.notation.kept(),
            choices,
            gradients,
            element: self.element,
            threads: self.threads,
            exponents: self.exponents,
            is_walked: self.is_walked,
        }
    }

    /// The hash of the request, and of the layouts of the call's arrays.
    #[inline]
    pub fn hash_with(&self, operands: &dyn Operands, out: Option<View>) -> u64 {
        let Request { notation, choices, element, threads, exponents, gradients, is_walked } = self;
        let mut hasher = FxHasher::default();
        (notation, (element.id)(), threads, exponents, gradients, is_walked).hash(&mut hasher);
        // Comparing the choices takes much less time than hashing them, and most calls make none.
        if **choices != *DEFAULT_CHOICES {
            choices.hash(&mut hasher);
        }
        for array in views(operands).chain(out) {
            hasher.write_usize(array.shape().len());
            if !array.reading().is_plain() {
                (array.reading(), array.chunks()).hash(&mut hasher);
            }
            // The stride of an axis of length 1 means nothing.
            let axes = array.shape().iter().zip(array.strides());
            axes.for_each(|(&len, &stride)| (len, if len > 1 { stride } else { 0 }).hash(&mut hasher));
        }
        hasher.finish()
    }
}
