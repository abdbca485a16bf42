//! One call from start to end: a kept sketch or plan if there is one, else a new sketch, else a new plan.

use std::any::TypeId;
use std::hash::{Hash, Hasher};

use rustc_hash::FxHasher;

use super::cache::{Cache, Entry, Key, Planned, Work};
use super::destination::Destination;
use super::order::Order;
use super::request::{Choices, Notation, Request};
use super::small::Strided;
use crate::platform::Threads;
use crate::route::program::{Halt, Layout, Reading, erased};
use crate::search::FirstOrder;
use crate::simplify::{Outlook, Scalars, Smaller};
use crate::{ArrayLike, Contraction, Element, Error, Result, Semiring, Settings};

#[inline]
fn strided<T>(array: &impl ArrayLike<T>) -> Strided<'_> {
    let (_, shape, strides) = array.raw_parts();
    (shape, strides)
}

#[inline]
pub(super) fn hash<T>(key: Key, operands: &[impl ArrayLike<T>], output: Option<Strided>) -> u64 {
    let mut hasher = FxHasher::default();
    (key.request.notation, key.request.choices, key.threads, key.element).hash(&mut hasher);
    for (shape, strides) in operands.iter().map(strided).chain(output) {
        // The stride of an axis of length 1 means nothing.
        shape.iter().zip(strides).for_each(|(&len, &stride)| (len, if len > 1 { stride } else { 0 }).hash(&mut hasher));
    }
    for (position, reading) in operands.iter().map(|operand| operand.stored_as()).enumerate() {
        if reading != Reading::default() {
            (position, reading).hash(&mut hasher);
        }
    }
    hasher.finish()
}

#[inline]
pub(super) fn run<T: Element, D: Destination<T>>(
    request: Request,
    operands: &[impl ArrayLike<T>],
    mut to: D,
) -> Result<D::Outcome> {
    let mut cache = Cache::take();
    let outcome = run_with(&mut cache, request, None, operands, &mut to);
    cache.give_back();
    outcome
}

/// `first` is the network's first order, if that is known.
#[inline]
fn run_with<T: Element, D: Destination<T>>(
    cache: &mut Cache,
    request: Request,
    first: Option<FirstOrder>,
    operands: &[impl ArrayLike<T>],
    to: &mut D,
) -> Result<D::Outcome> {
    let key = Key { request, threads: Threads::of_current_pool(), element: TypeId::of::<T>() };
    let hash = hash(key, operands, to.layout());
    let (sketched, is_planned) = match cache.plans.get(hash, key) {
        Some(Work::Sketch(sketch)) => (to.sketched(sketch, operands, &mut cache.memory), false),
        found => (Err(Halt::Stale), found.is_some()),
    };
    let sketched = match sketched {
        Err(Halt::Stale) if !is_planned => sketch(cache, key, hash, operands, to),
        other => other,
    };
    match sketched {
        Ok(outcome) => Ok(outcome),
        Err(Halt::Interrupted) => Err(Error::Interrupted),
        Err(_) => plan(cache, key, hash, first, &erased(operands), to),
    }
}

#[inline(never)]
fn sketch<T: Element, D: Destination<T>>(
    cache: &mut Cache,
    key: Key,
    hash: u64,
    operands: &[impl ArrayLike<T>],
    to: &mut D,
) -> std::result::Result<D::Outcome, Halt> {
    let Choices { semiring, strips, .. } = key.request.choices;
    if semiring != Semiring::SumProduct
        || strips
        || operands.iter().any(|operand| operand.stored_as() != Reading::default())
    {
        return Err(Halt::Stale);
    }
    let (context, repeats) = (Settings::default().context::<T>().map_err(|_| Halt::Stale)?, cache.small.has_seen(hash));
    let sketch = cache.small.sketch(key.request, operands.len(), &|at| strided(&operands[at]), to.layout(), &context);
    let sketch = sketch.ok_or(Halt::Stale)?;
    if repeats {
        cache.plans.insert(hash, Entry::new(key, Work::Sketch(sketch.clone())));
    }
    to.sketched(sketch, operands, &mut cache.memory)
}

/// The entry is out of the cache meanwhile, and goes back only after a success: an interrupted search gives a poor plan.
#[inline(never)]
fn plan<T: Element, D: Destination<T>>(
    cache: &mut Cache,
    key: Key,
    hash: u64,
    mut first: Option<FirstOrder>,
    operands: &[&dyn ArrayLike<T>],
    to: &mut D,
) -> Result<D::Outcome> {
    let output = to.layout().map(|(shape, strides)| Layout {
        shape: shape.to_vec(),
        strides: strides.to_vec(),
        reading: Reading::default(),
    });
    let has_layouts = |entry: &Entry| {
        matches!(&entry.work, Work::Planned(kept) if kept.output == output && kept.operands.len() == operands.len()
            && kept.operands.iter().zip(operands).all(|(layout, operand)| layout.describes(operand)))
    };
    let (request, mut parsed) = (key.request, None);
    let network = || request.notation.network(&operands.iter().map(Layout::shape_of).collect::<Vec<_>>());
    let mut entry = match cache.plans.remove(hash).filter(|entry| entry.serves(key) && has_layouts(entry)) {
        Some(entry) => entry,
        None => {
            let Outlook { look, first: found } = request.outlook::<T>(parsed.insert(network()?), output.as_ref())?;
            first = first.or(found);
            let operands = operands.iter().map(Layout::of).collect();
            Entry::new(key, Work::Planned(Planned { operands, output, look, contraction: None, table_bytes: 0 }))
        }
    };
    let Work::Planned(planned) = &mut entry.work else { unreachable!("it was checked or made just now") };

    let scalars = if request.choices.strips { Scalars::PowerAside } else { Scalars::Spread };
    let outcome = match planned.look.as_ref().map(|look| look.take(operands, scalars)).transpose()?.flatten() {
        Some(Smaller { network: smaller, operands, aside, first }) => {
            let choices = Choices { simplify: Some(false), ..request.choices };
            let outcome =
                run_with(cache, Request { notation: Notation::Network(&smaller), choices }, first, &operands, to)?;
            let outcome = D::times_two_to(outcome, aside.power);
            match choices.order {
                Order::LikeOperands => D::laid_out(outcome, &choices.order.layout(&network()?, &planned.operands)),
                _ => outcome,
            }
        }
        None => {
            let compile = || {
                request.compile::<T>(
                    &parsed.map_or_else(network, Ok)?,
                    first,
                    &planned.operands,
                    planned.output.clone(),
                )
            };
            let kept = planned.contraction.take().and_then(|any| any.downcast::<Contraction<T>>().ok());
            let mut contraction = kept.map_or_else(|| compile().map(Box::new), Ok)?;
            let outcome = contraction.in_memory(&mut cache.memory, |contraction| to.compiled(contraction, operands))?;
            if planned.table_bytes == 0 {
                planned.table_bytes = contraction.table_bytes();
            }
            planned.contraction = Some(contraction);
            outcome
        }
    };
    cache.plans.insert(hash, entry);
    Ok(outcome)
}
