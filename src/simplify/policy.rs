//! Whether to simplify unasked.

use num_complex::Complex64;

use super::reduce::{BYTES_PER_ELEMENT, Reduced, reduce};
use super::reduction::TENSOR_WORK;
use super::value::{Scalars, Value};
use crate::array::{Operands, View, Visit, views};
use crate::kernel::Family;
use crate::search::FirstOrder;
use crate::{Network, Result};

/// The nanoseconds that the rules take for an element of their budget.
const ELEMENT_NANOSECONDS: f64 = 4.0;
/// The share of the run's time that they may take.
const SHARE: f64 = 0.25;
/// They are not started with budget for fewer passes over the operands than this.
const FEWEST_PASSES: f64 = 10.0;
/// The elements at the start of each operand in which a zero or a repeat must be, for the rules to be started.
const PROBED: usize = 16;
/// A pair of operands is one step, which costs too few multiplications for each element.
const FEWEST_OPERANDS: usize = 3;

/// What the shapes alone say: whether the run is long enough to repay trying the rules.
pub(crate) struct Decision {
    /// `None` if it is not.
    pub policy: Option<Policy>,
    /// The network's first order, if it was needed for that.
    pub first: Option<FirstOrder>,
}

/// How far the rules are tried on a network, and what they must gain.
pub(crate) struct Policy {
    network: Network,
    budget: usize,
    /// The time that the simplified network must beat; `None` if the user asked for it.
    plain_nanoseconds: Option<f64>,
}

/// What to contract instead.
pub(crate) struct Smaller {
    pub reduced: Reduced,
    /// Its network's first order, if that is known.
    pub first: Option<FirstOrder>,
}

/// The elements of all operands.
fn elements(network: &Network) -> f64 {
    let size = |labels: &Vec<usize>| labels.iter().map(|&label| network.sizes()[label] as f64).product::<f64>();
    network.inputs().iter().map(size).sum()
}

impl Decision {
    pub fn new(network: &Network, asked: Option<bool>, memory_limit: Option<u64>) -> Decision {
        let policy = |budget, plain_nanoseconds| Policy { network: network.clone(), budget, plain_nanoseconds };
        let (operands, elements) = (network.inputs().len(), elements(network));
        let least = FEWEST_PASSES * (elements + (TENSOR_WORK * operands) as f64);
        // No step has more terms than all labels together have values.
        let most: f64 = network.sizes().iter().map(|&size| size as f64).product();
        let is_too_large = memory_limit.is_some_and(|limit| elements * BYTES_PER_ELEMENT as f64 > limit as f64);
        if asked.is_some() || operands < FEWEST_OPERANDS || most < least * ELEMENT_NANOSECONDS / SHARE || is_too_large {
            return Decision { policy: (asked == Some(true)).then(|| policy(usize::MAX, None)), first: None };
        }
        let first = FirstOrder::of(network);
        let budget = SHARE * first.nanoseconds / ELEMENT_NANOSECONDS;
        Decision {
            policy: (budget >= least).then(|| policy(budget as usize, Some(first.nanoseconds))),
            first: Some(first),
        }
    }
}

impl Policy {
    /// Whether a memory limit has room for the rules' copies of the operands. If not, the user is warned.
    pub fn fits(&self, limit: Option<u64>) -> bool {
        let bytes = elements(&self.network) * BYTES_PER_ELEMENT as f64;
        let fits = limit.is_none_or(|limit| bytes <= limit as f64);
        if !fits {
            log::warn!("the network is not simplified, since that takes a memory limit of {bytes} bytes");
        }
        fits
    }

    /// `None` where the network is contracted as it is.
    pub fn apply(&self, operands: &dyn Operands, scalars: Scalars) -> Result<Option<Smaller>> {
        if self.plain_nanoseconds.is_some() && !views(operands).any(shows_structure) {
            return Ok(None);
        }
        let Some(reduced) = reduce(&self.network, operands, self.budget, scalars)? else { return Ok(None) };
        // Half the operands take half the time to order and compile, whatever their order then is.
        let is_halved = 2 * reduced.arrays.len() <= self.network.inputs().len();
        let first = self.plain_nanoseconds.filter(|_| !is_halved).map(|_| FirstOrder::of(&reduced.network));
        // First orders differ by chance too, and the original's plan serves other numbers as well.
        let gains =
            first.as_ref().zip(self.plain_nanoseconds).is_none_or(|(first, plain)| first.nanoseconds < plain / 2.0);
        Ok(gains.then_some(Smaller { reduced, first }))
    }
}

/// Whether an operand's first elements hold a zero, or the very first again.
fn shows_structure(operand: View) -> bool {
    fn has_zero_or_repeat<V: Value>(stored: View) -> bool {
        // The first elements lie in a block at the end of the shape.
        let (mut shape, mut wanted, mut values) = (stored.shape().to_vec(), PROBED, Vec::new());
        for len in shape.iter_mut().rev() {
            *len = wanted.min(*len);
            wanted = wanted.div_ceil((*len).max(1));
        }
        let read = stored
            .block(&[], &shape)
            .each_piece(Visit::RowMajor, &mut |piece| V::extend(&mut values, piece, stored.element()));
        read.is_ok()
            && values
                .iter()
                .take(PROBED)
                .enumerate()
                .any(|(at, value)| *value == V::ZERO || (at > 0 && *value == values[0]))
    }
    let stored = operand.without_complex_changes();
    match stored.element().family {
        // A stream is read only once it is needed.
        _ if operand.reading().is_streamed => false,
        Family::Float(float) if float.is_complex() => has_zero_or_repeat::<Complex64>(stored),
        Family::Float(_) => has_zero_or_repeat::<f64>(stored),
        Family::Integer { .. } if stored.element().size <= size_of::<i64>() => has_zero_or_repeat::<i64>(stored),
        _ => false,
    }
}
