//! A value and its gradients in one call.

use std::any::TypeId;
use std::hash::{Hash, Hasher};

use ndarray::{IxDyn, arr0};
use rustc_hash::FxHasher;

use super::cache::{Cache, Differentiated, Entry, Key, Work};
use super::request::{Request, shapes};
use super::run::hash;
use crate::exec::Engine;
use crate::platform::Threads;
use crate::route::program::{Given, erased};
use crate::{ArrayLike, Contraction, Derivatives, Element, Gradients, Result};

/// Which gradients a call wants, and for what.
#[derive(Clone, Copy)]
pub(super) struct Wanted<'a, T> {
    pub wrt: &'a [usize],
    /// `None` is all ones.
    pub cotangent: Option<&'a dyn ArrayLike<T>>,
    pub has_value: bool,
}

/// Runs an engine that is kept in the cache.
pub(super) type Run<T, A> = fn(&mut Engine<T>, Given<T>) -> Result<Vec<A>>;

fn compile<T: Element>(request: Request, shapes: &[&[usize]], wanted: Wanted<T>) -> Result<Differentiated> {
    let network = request.notation.network(shapes)?;
    Contraction::<T>::check_result(&network.output_shape(), wanted.has_value)?;
    let (settings, plan) = (request.choices.settings(), request.choices.plan::<T>(&network, None)?);
    let gradients = Gradients::new(plan.expression::<T>().job(&settings)?.in_haste(), wanted.wrt, wanted.has_value)?;
    Ok(Differentiated {
        shapes: network.shapes(),
        value_shape: network.output_shape(),
        wrt: wanted.wrt.to_vec(),
        has_value: wanted.has_value,
        gradients: Box::new(gradients),
        table_bytes: 0,
    })
}

/// The entry is out of the cache meanwhile, and goes back only after a success.
fn with_cache<T: Element, A>(
    cache: &mut Cache,
    request: Request,
    operands: &[&dyn ArrayLike<T>],
    wanted: Wanted<T>,
    run: Run<T, A>,
) -> Result<Derivatives<A>> {
    let (key, shapes) =
        (Key { request, threads: Threads::of_current_pool(), element: TypeId::of::<T>() }, shapes(operands));
    let mut hasher = FxHasher::default();
    let cotangent = wanted.cotangent.map(|cotangent| cotangent.raw_parts().2);
    (hash(key, operands, None), wanted.wrt, wanted.has_value, cotangent).hash(&mut hasher);
    let serves = |entry: &Entry| {
        matches!(&entry.work, Work::Differentiated(kept) if entry.serves(key) && kept.shapes == shapes
            && kept.wrt == wanted.wrt && kept.has_value == wanted.has_value)
    };
    let mut entry = match cache.plans.remove(hasher.finish()).filter(|entry| serves(entry)) {
        Some(entry) => entry,
        None => Entry::new(key, Work::Differentiated(compile(request, &shapes, wanted)?)),
    };
    let Work::Differentiated(kept) = &mut entry.work else { unreachable!("it was checked or made just now") };
    let gradients: &mut Gradients<T> = kept.gradients.downcast_mut().expect("the key has the element type");

    let one = arr0(T::one());
    let ones = one.broadcast(IxDyn(&kept.value_shape)).expect("the value's shape was checked");
    let in_memory =
        |engine: &mut Engine<T>, given: Given<T>| engine.in_memory(&mut cache.memory, |engine| run(engine, given));
    let results = gradients.with_arrays(operands, &[wanted.cotangent.unwrap_or(&ones)], in_memory)?;
    let found = gradients.parted(results);
    if kept.table_bytes == 0 {
        kept.table_bytes = gradients.engine.table_bytes();
    }
    cache.plans.insert(hasher.finish(), entry);
    Ok(found)
}

pub(super) fn differentiate<T: Element, A>(
    request: Request,
    operands: &[impl ArrayLike<T>],
    wanted: Wanted<T>,
    run: Run<T, A>,
) -> Result<Derivatives<A>> {
    let mut cache = Cache::take();
    let outcome = with_cache(&mut cache, request, &erased(operands), wanted, run);
    cache.give_back();
    outcome
}

/// The only value, and the gradients.
pub(super) fn with_one_value<A>(mut found: Derivatives<A>) -> (A, Vec<A>) {
    (found.values.swap_remove(0), found.gradients)
}
