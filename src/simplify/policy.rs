//! Whether to simplify unasked.

use num_complex::Complex64;

use super::convert::Form;
use super::reduce::{BYTES_PER_ELEMENT, Goal, Reduced, reduce};
use super::reduction::TENSOR_WORK;
use super::semirings::{Logarithm, Weight};
use super::value::Value;
use crate::array::{Operands, View, views};
use crate::kernel::{Family, Stored};
use crate::search::FirstOrder;
use crate::{Network, Result, Semiring};

/// The nanoseconds that the rules take for an element of their budget.
const ELEMENT_NANOSECONDS: f64 = 4.0;
/// The share of the run's time that they may take.
const SHARE: f64 = 0.25;
/// They are not started with budget for fewer passes over the operands than this.
const FEWEST_PASSES: f64 = 10.0;
/// The elements at the start of each operand in which a zero or a repeat must be, for the rules to be started.
const PROBED: usize = 16;
/// A run is *long* from so many nanoseconds on, if its budget is for so many passes. The rules then start without a sign
/// of structure: where they find none, they end after some ten passes, which is under 3% of the run.
const LONG_NANOSECONDS: f64 = 1e8;
const LONG_PASSES: f64 = 100.0;
/// A pair of operands is one step, which costs too few multiplications for each element.
const FEWEST_OPERANDS: usize = 3;

/// When the rules are tried.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum When {
    Never,
    /// Before a long run.
    IfLong,
    /// Also before a shorter one that repays them, if the operands show a sign of structure.
    IfPromising,
    Always,
}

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
    is_long: bool,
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
    pub fn new(network: &Network, when: When, memory_limit: Option<u64>) -> Decision {
        let always = || Policy { network: network.clone(), budget: usize::MAX, plain_nanoseconds: None, is_long: true };
        let (operands, elements) = (network.inputs().len(), elements(network));
        // The time of a run whose budget is for one pass.
        let pass = (elements + (TENSOR_WORK * operands) as f64) * ELEMENT_NANOSECONDS / SHARE;
        let long = LONG_NANOSECONDS.max(LONG_PASSES * pass);
        let least = if when == When::IfLong { long } else { FEWEST_PASSES * pass };
        // No step has more terms than all labels together have values.
        let most: f64 = network.sizes().iter().map(|&size| size as f64).product();
        let is_too_large = memory_limit.is_some_and(|limit| elements * BYTES_PER_ELEMENT as f64 > limit as f64);
        if matches!(when, When::Never | When::Always) || operands < FEWEST_OPERANDS || most < least || is_too_large {
            return Decision { policy: (when == When::Always).then(always), first: None };
        }
        let first = FirstOrder::of(network);
        let (plain, budget) = (first.nanoseconds, (SHARE * first.nanoseconds / ELEMENT_NANOSECONDS) as usize);
        let policy = || Policy { budget, plain_nanoseconds: Some(plain), is_long: plain >= long, ..always() };
        Decision { policy: (plain >= least).then(policy), first: Some(first) }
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

    /// Whether the rules are worth starting on these operands.
    pub fn is_promising(&self, operands: &dyn Operands, goal: Goal) -> bool {
        let tracked = views(operands).zip(goal.tracked(operands.count()));
        let mut usable = tracked.filter(|(_, tracked)| tracked.is_none() || goal.is_on_support()).map(|(view, _)| view);
        // A stream is read only once it is needed.
        let is_long = self.is_long && views(operands).all(|view| !view.reading().is_streamed);
        self.plain_nanoseconds.is_none() || usable.any(|view| is_long || shows_structure(view, goal.semiring))
    }

    /// `None` where the network is contracted as it is.
    pub fn apply(&self, operands: &dyn Operands, goal: Goal) -> Result<Option<Smaller>> {
        let Some(reduced) = reduce(&self.network, operands, self.budget, goal)? else { return Ok(None) };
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
fn shows_structure(operand: View, semiring: Semiring) -> bool {
    fn has_zero_or_repeat<V: Value>(stored: View, semiring: Semiring) -> bool {
        // The first elements lie in a block at the end of the shape.
        let (mut shape, mut wanted) = (stored.shape().to_vec(), PROBED);
        for len in shape.iter_mut().rev() {
            *len = wanted.min(*len);
            wanted = wanted.div_ceil((*len).max(1));
        }
        let values: Vec<V> =
            Form { element: stored.element(), semiring }.read(stored.block(&[], &shape)).unwrap_or_default();
        values.iter().take(PROBED).enumerate().any(|(at, value)| *value == V::ZERO || (at > 0 && *value == values[0]))
    }
    let stored = operand.without_complex_changes();
    let has_zero_or_repeat = match stored.element().family {
        _ if operand.reading().is_streamed => return false,
        Family::Float(float) if float.is_complex() => has_zero_or_repeat::<Complex64>,
        Family::Float(_) if semiring.zero() != 0.0 => has_zero_or_repeat::<Logarithm<false>>,
        Family::Float(_) => has_zero_or_repeat::<f64>,
        Family::Integer { .. } if stored.element().size <= size_of::<i64>() => has_zero_or_repeat::<i64>,
        _ if stored.element().stored() == Some(Stored::Truth) => has_zero_or_repeat::<Weight>,
        _ => return false,
    };
    has_zero_or_repeat(stored, semiring)
}
