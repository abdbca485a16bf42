//! Whether to simplify unasked.

use ndarray::ArrayD;
use num_complex::Complex64;

use super::value::{Scalars, Value};
use super::web::{Aside, TENSOR_WORK};
use super::{BYTES_PER_ELEMENT, Reduced, smaller};
use crate::route::program::Sealed;
use crate::search::FirstOrder;
use crate::{ArrayLike, Element, Network, Result};

/// The nanoseconds that the rules take for an element of their fuel.
const ELEMENT_NANOSECONDS: f64 = 4.0;
/// The share of the run's time that they may take.
const SHARE: f64 = 0.25;
/// They are not started with fuel for fewer passes over the operands than this.
const FEWEST_PASSES: f64 = 10.0;
/// The elements at the start of each operand in which a zero or a repeat must be, for the rules to be started.
const PROBED: usize = 16;
/// A pair of operands is one step, which costs too few multiplications for each element.
const FEWEST_OPERANDS: usize = 3;

/// What the shapes alone say: whether the run is long enough to repay a look at the operands.
pub(crate) struct Outlook {
    pub look: Option<Look>,
    /// The network's first order, if it was needed for that.
    pub first: Option<FirstOrder>,
}

pub(crate) struct Look {
    network: Network,
    fuel: usize,
    /// The time that the simplified network must beat; `None` if the user asked for it.
    plain_nanoseconds: Option<f64>,
}

/// What to contract instead.
pub(crate) struct Smaller<T> {
    pub network: Network,
    pub operands: Vec<ArrayD<T>>,
    pub aside: Aside,
    pub first: Option<FirstOrder>,
}

impl Outlook {
    pub fn new(network: &Network, asked: Option<bool>, memory_limit: Option<u64>) -> Outlook {
        let look = |fuel, plain_nanoseconds| Look { network: network.clone(), fuel, plain_nanoseconds };
        let size = |labels: &Vec<usize>| labels.iter().map(|&label| network.sizes()[label] as f64).product::<f64>();
        let (operands, elements) = (network.inputs().len(), network.inputs().iter().map(size).sum::<f64>());
        let least = FEWEST_PASSES * (elements + (TENSOR_WORK * operands) as f64);
        // No step has more terms than all labels together have values.
        let most: f64 = network.sizes().iter().map(|&size| size as f64).product();
        let is_too_large = memory_limit.is_some_and(|limit| elements * BYTES_PER_ELEMENT as f64 > limit as f64);
        if asked.is_some() || operands < FEWEST_OPERANDS || most < least * ELEMENT_NANOSECONDS / SHARE || is_too_large {
            return Outlook { look: (asked == Some(true)).then(|| look(usize::MAX, None)), first: None };
        }
        let first = FirstOrder::of(network);
        let fuel = SHARE * first.nanoseconds / ELEMENT_NANOSECONDS;
        Outlook { look: (fuel >= least).then(|| look(fuel as usize, Some(first.nanoseconds))), first: Some(first) }
    }
}

impl Look {
    pub fn take<T: Element>(&self, operands: &[impl ArrayLike<T>], scalars: Scalars) -> Result<Option<Smaller<T>>> {
        if self.plain_nanoseconds.is_some() && !operands.iter().any(shows_structure) {
            return Ok(None);
        }
        let Some(Reduced { network, arrays: operands, aside }) = smaller(&self.network, operands, self.fuel, scalars)?
        else {
            return Ok(None);
        };
        // Half the operands take half the time to order and compile, whatever their order then is.
        let is_halved = 2 * operands.len() <= self.network.inputs().len();
        let first = self.plain_nanoseconds.filter(|_| !is_halved).map(|_| FirstOrder::of(&network));
        // First orders differ by chance too, and the original's plan serves other numbers as well.
        let gains =
            first.as_ref().zip(self.plain_nanoseconds).is_none_or(|(first, plain)| first.nanoseconds < plain / 2.0);
        Ok(gains.then_some(Smaller { network, operands, aside, first }))
    }
}

fn shows_structure<T: Element>(operand: &impl ArrayLike<T>) -> bool {
    let view = Sealed::dynamic_view(operand);
    let Some(first) = view.first() else { return false };
    let repeats = |element: &T| {
        let same = |a: Option<Complex64>, b: Option<Complex64>| a.is_some() && a == b;
        same(Complex64::widen(element), Complex64::widen(first))
            || f64::widen(element).is_some_and(|value| Some(value) == f64::widen(first))
            || i64::widen(element).is_some_and(|value| Some(value) == i64::widen(first))
    };
    first.is_zero() || view.iter().take(PROBED).skip(1).any(|element| element.is_zero() || repeats(element))
}
