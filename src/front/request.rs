//! What one call asks for, and compiling that.

use std::hash::{Hash, Hasher};

use ndarray::Axis;

use super::order::Order;
use crate::exec::require_sum_product;
use crate::route::program::Layout;
use crate::search::{Anneal, FirstOrder};
use crate::simplify::Outlook;
use crate::timing::TimeModel;
use crate::{ArrayLike, Contraction, Count, Element, Error, Network, Plan, Result, Semiring, Settings, usable_memory};

/// The bytes that a network holds for a label: its name, its size and its places.
const LABEL_BYTES: usize = 80;
/// The most predicted seconds for which a plan is sliced unasked.
const LONGEST_UNASKED: f64 = 3600.0;

/// How a call was written, apart from its operands.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Notation<'a> {
    Equation(&'a str),
    Axes { left: &'a [Axis], right: &'a [Axis] },
    Network(&'a Network),
}

impl Hash for Notation<'_> {
    #[inline]
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        match self {
            Notation::Equation(equation) => hasher.write(equation.as_bytes()),
            Notation::Axes { left, right } => (left, right).hash(hasher),
            Notation::Network(network) => (network.inputs(), network.output()).hash(hasher),
        }
    }
}

impl Notation<'_> {
    pub fn network(&self, shapes: &[&[usize]]) -> Result<Network> {
        match *self {
            Notation::Equation(equation) => Network::parse(equation, shapes),
            Notation::Axes { left, right } => {
                let [left, right] = [left, right].map(|axes| axes.iter().map(|axis| axis.index()).collect::<Vec<_>>());
                Network::from_axes([shapes[0], shapes[1]], [&left, &right])
            }
            Notation::Network(network) => Ok(network.clone()),
        }
    }

    /// About those that it takes to keep it.
    pub fn bytes(&self) -> usize {
        match self {
            Notation::Equation(equation) => equation.len(),
            Notation::Axes { left, right } => size_of_val(*left) + size_of_val(*right),
            Notation::Network(network) => LABEL_BYTES * network.sizes().len(),
        }
    }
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
    /// `None` is where it pays.
    pub simplify: Option<bool>,
    pub semiring: Semiring,
    pub strips: bool,
    pub three_products: bool,
}

impl Choices {
    pub fn settings(&self) -> Settings {
        let settings = Settings::default().semiring(self.semiring).three_products(self.three_products);
        self.memory_limit.into_iter().fold(settings, Settings::memory_limit)
    }

    /// The default order, for the limit if there is one. A network that is far beyond reach is refused.
    pub fn plan<T: Element>(&self, network: &Network, first: Option<FirstOrder>) -> Result<Plan> {
        let first = network.first_within_reach(first)?;
        match self.memory_limit {
            Some(_) => network.optimize_within::<T>(&Anneal::default().threads(1), &self.settings()),
            None => network.plan_after(first),
        }
    }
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

    /// Checks the result, and says whether to look at the operands.
    pub fn outlook<T: Element>(&self, network: &Network, given: Option<&Layout>) -> Result<Outlook> {
        let expected = network.output_shape();
        Contraction::<T>::check_result(&expected, given.is_none())?;
        if let Some(given) = given.filter(|given| given.shape != expected) {
            return Err(Error::ShapeMismatch { operand: None, expected, found: given.shape.clone() });
        }
        let Choices { simplify, semiring, .. } = self.choices;
        // Log-sum-exp is simplified where it runs in the usual arithmetic.
        if simplify == Some(true) && semiring != Semiring::LogSumExp {
            require_sum_product(semiring, "rules for simplifying")?;
        }
        Ok(Outlook::new(
            network,
            if semiring == Semiring::SumProduct { simplify } else { Some(false) },
            self.choices.memory_limit,
        ))
    }

    /// For these operands, and for the given output or else a new one.
    pub fn compile<T: Element>(
        &self,
        network: &Network,
        first: Option<FirstOrder>,
        operands: &[Layout],
        given: Option<Layout>,
    ) -> Result<Contraction<T>> {
        let output = given.unwrap_or_else(|| self.choices.order.layout(network, operands));
        let within = |limit: u64| {
            let choices = Choices { memory_limit: Some(limit), ..self.choices };
            Ok((choices.plan::<T>(network, None)?, choices.settings()))
        };
        let compile = |(plan, settings): (Plan, Settings)| {
            plan.compile_for(operands.to_vec(), output.clone(), &settings, self.choices.strips)
        };
        let whole = self.choices.plan::<T>(network, first)?;
        if self.choices.memory_limit.is_some() {
            return compile((whole, self.choices.settings()));
        }
        let bytes = match compile((whole.clone(), self.choices.settings())) {
            Err(Error::OutOfMemory { bytes, .. }) => bytes,
            outcome => return outcome,
        };

        let refuse = |sliced_seconds| Error::OutOfMemory { bytes, sliced_seconds };
        let unless_too_long = |plan: &Plan| {
            let seconds = TimeModel::default().predict::<T>(plan, &Settings::default())?;
            if seconds > LONGEST_UNASKED { Err(refuse(Some(seconds))) } else { Ok(()) }
        };
        // Slices only add to the time.
        unless_too_long(&whole)?;
        // Half of what the arrays leave, since the process holds more than these.
        let arrays = operands.iter().chain([&output]).map(|layout| layout.stored() * size_of::<T>() as f64);
        let room = usable_memory().map_or(f64::INFINITY, |usable| usable as f64 - arrays.sum::<f64>());
        let mut limit = room.min(Count::to_f64(bytes));
        loop {
            limit /= 2.0;
            let sliced = within(limit as u64).map_err(|_: Error| refuse(None))?;
            unless_too_long(&sliced.0)?;
            // The system can give less than it says, as under a cap on the address space.
            match compile(sliced) {
                Err(Error::OutOfMemory { .. }) => {}
                outcome => return outcome,
            }
        }
    }
}
