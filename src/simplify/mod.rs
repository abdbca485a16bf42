//! A network and its operands to a smaller network with the same result. It is the only stage before the run that sees
//! numbers.

mod convert;
mod look;
mod rules;
mod scalar;
mod tensor;
mod value;
mod web;

pub(crate) use convert::stored;
pub(crate) use look::{Look, Outlook, Smaller};
use ndarray::{ArrayD, CowArray, IxDyn};
use num_complex::Complex64;
use tensor::Tensor;
pub(crate) use value::Scalars;
use value::{Precision, Value};
use web::{Aside, TENSOR_WORK, Web};

use crate::cancel::should_end;
use crate::kernel::Float;
use crate::network::Origin;
use crate::platform::memory;
use crate::route::program::Sealed;
use crate::search::FirstOrder;
use crate::{ArrayLike, Element, Error, Network, Plan, Result};

/// The most work for each element of the operands and for each operand's own handling, counted in elements.
const MOST_WORK: usize = 1000;
/// The most bytes that the rules hold for each element: a complex value and its position, before and after a change.
const BYTES_PER_ELEMENT: u64 = 48;

/// A smaller network and its operands, from [`Network::simplify`].
///
/// It holds for the numbers that it was made from alone, and so does a plan for it. Such a plan prints what was saved.
#[derive(Clone, Debug)]
pub struct Simplified<'a, T> {
    network: Network,
    operands: Vec<CowArray<'a, T, IxDyn>>,
}

impl<'a, T> Simplified<'a, T> {
    /// The network, whose output is that of the original. Its labels keep their names, but may have fewer values.
    pub fn network(&self) -> &Network {
        &self.network
    }

    /// Its operands.
    pub fn operands(&self) -> &[CowArray<'a, T, IxDyn>] {
        &self.operands
    }

    /// Its operands, to keep.
    pub fn into_operands(self) -> Vec<CowArray<'a, T, IxDyn>> {
        self.operands
    }
}

impl Network {
    /// Uses the zeros, permutations, constant axes and outer products in the operands to make the network smaller.
    ///
    /// The result changes by rounding at most. The network stays as it is if an element is not finite, or is not a
    /// float, a complex float or a primitive integer of up to 64 bits. It works on a copy of the operands.
    ///
    /// ```
    /// use ndarray::{Array2, array};
    ///
    /// let (swap, a) = (array![[0, 1], [1, 0]], array![[1, 2], [3, 4]]);
    /// let operands = [&swap, &a, &swap, &Array2::eye(2)];
    /// let network = einloom::Network::parse("ij,jk,kl,lm->im", &[[2, 2]; 4])?;
    /// let simplified = network.simplify(&operands)?;
    /// let plan = simplified.network().plan()?;
    /// assert_eq!(simplified.operands().len(), 1);
    /// assert_eq!(plan.compile()?.run(simplified.operands())?, array![[4, 3], [2, 1]].into_dyn());
    /// # Ok::<(), einloom::Error>(())
    /// ```
    pub fn simplify<'a, T: Element>(&self, operands: &'a [impl ArrayLike<T>]) -> Result<Simplified<'a, T>> {
        Ok(self.simplified(operands, Scalars::Spread)?.0)
    }

    /// The same for a result whose exponent will be stripped, and which may be far past the range of floats. Also returns
    /// the power of two that multiplies the smaller network.
    pub fn simplify_stripped<'a, T: Element>(
        &self,
        operands: &'a [impl ArrayLike<T>],
    ) -> Result<(Simplified<'a, T>, i64)> {
        self.simplified(operands, Scalars::PowerAside)
    }

    fn simplified<'a, T: Element>(
        &self,
        operands: &'a [impl ArrayLike<T>],
        scalars: Scalars,
    ) -> Result<(Simplified<'a, T>, i64)> {
        self.check_operands(operands)?;
        let Some(Reduced { network, arrays, aside }) = smaller(self, operands, usize::MAX, scalars)? else {
            let operands = operands.iter().map(|operand| Sealed::dynamic_view(operand).into()).collect();
            return Ok((Simplified { network: self.clone(), operands }, 0));
        };
        let multiplications = Plan::from_pairs(self, &FirstOrder::of(self).pairs)?.multiplications();
        let origin = Origin { operands: self.inputs().len(), labels: self.sizes().len(), multiplications };
        Ok((
            Simplified { network: network.with_origin(origin), operands: arrays.into_iter().map(Into::into).collect() },
            aside.power,
        ))
    }
}

struct Reduced<T> {
    network: Network,
    arrays: Vec<ArrayD<T>>,
    aside: Aside,
}

/// The smaller network and its operands, for at most this much fuel. `None` where it must stay as it is.
fn smaller<T: Element>(
    network: &Network,
    operands: &[impl ArrayLike<T>],
    fuel: usize,
    scalars: Scalars,
) -> Result<Option<Reduced<T>>> {
    let stored = |operand| convert::stored(Sealed::dynamic_view(operand)).len();
    let elements = operands.iter().map(stored).chain(network.output_shape()).fold(0, usize::saturating_add);
    if network.sizes().contains(&0) || memory::is_too_large((elements as u64).saturating_mul(BYTES_PER_ELEMENT)) {
        return Ok(None);
    }
    let fuel = fuel.min(elements.saturating_add(TENSOR_WORK * operands.len()).saturating_mul(MOST_WORK));
    let job = |precision: Precision| Job { network, precision: precision.with(scalars), fuel };
    let found = match Float::of::<T>() {
        Some(Float::F32) => job(Precision::SINGLE).run(operands, reduce_real),
        Some(Float::F64) => job(Precision::DOUBLE).run(operands, reduce_real),
        Some(Float::C64) => job(Precision::SINGLE).run(operands, reduce_complex),
        Some(Float::C128) => job(Precision::DOUBLE).run(operands, reduce_complex),
        None => i64::widen(&T::zero()).and_then(|_| job(Precision::DOUBLE).run(operands, reduce_integer)),
    };
    if should_end(None) { Err(Error::Interrupted) } else { Ok(found) }
}

struct Job<'a> {
    network: &'a Network,
    precision: Precision,
    fuel: usize,
}

type Reduce<V> = fn(&Job, Vec<Tensor<V>>) -> Option<(Vec<Tensor<V>>, Aside)>;

impl Job<'_> {
    fn run<T: Element, V: Value>(&self, operands: &[impl ArrayLike<T>], reduce: Reduce<V>) -> Option<Reduced<T>> {
        let terms = operands.iter().zip(self.network.inputs());
        let tensors = terms.map(|(operand, labels)| convert::to_tensor(Sealed::dynamic_view(operand), labels));
        let (tensors, aside) = reduce(self, tensors.collect::<Option<_>>()?)?;
        let network = convert::to_network(self.network, tensors.iter().map(|tensor| &tensor.axes[..]));
        Some(Reduced { network, arrays: tensors.iter().map(convert::to_array).collect::<Option<_>>()?, aside })
    }
}

/// These are not generic, so that the rules are compiled here, with this crate's optimization, and not in each user's.
macro_rules! reducers {
    ($($name:ident: $value:ty),*) => {$(
        #[inline(never)]
        fn $name(job: &Job, tensors: Vec<Tensor<$value>>) -> Option<(Vec<Tensor<$value>>, Aside)> {
            let mut web = Web::new(job.network, tensors, job.precision, job.fuel);
            rules::apply(&mut web);
            if should_end(None) { None } else { web.finish() }
        }
    )*};
}
reducers!(reduce_real: f64, reduce_complex: Complex64, reduce_integer: i64);
