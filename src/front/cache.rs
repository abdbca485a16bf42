//! Each thread's compiled plans.

use std::any::Any;
use std::cell::Cell;

use ndarray::{ArrayD, ArrayRef, Dimension};

use super::request::{Choices, KeptNotation, Request};
use crate::platform::Threads;
use crate::route::program::Layout;
use crate::{ArrayLike, Contraction, Element, Result};

/// The most plans that a thread keeps, and the most working memory that they hold together.
const CACHED_PLANS: usize = 16;
const CACHED_BYTES: u64 = 64 << 20;

struct Entry {
    notation: KeptNotation,
    choices: Choices,
    threads: Threads,
    operands: Vec<Layout>,
    /// `None` if the call makes a new result.
    output: Option<Layout>,
    bytes: u64,
    /// A `Contraction<T>`.
    contraction: Box<dyn Any>,
}

thread_local! {
    /// The most recently used first. A call takes the list out, so a call from inside another is safe.
    static CACHE: Cell<Vec<Entry>> = const { Cell::new(Vec::new()) };
}

/// Gives `run` the compiled plan for a request.
#[inline]
fn with_compiled<T: Element, R>(
    request: Request,
    operands: &[impl ArrayLike<T>],
    output: Option<Layout>,
    run: impl FnOnce(&mut Contraction<T>) -> Result<R>,
) -> Result<R> {
    let (mut entries, threads) = (CACHE.try_with(Cell::take).unwrap_or_default(), Threads::of_current_pool());
    let serves = |entry: &Entry| {
        entry.notation.borrowed() == request.notation
            && (entry.choices, entry.threads, &entry.output) == (request.choices, threads, &output)
            && entry.contraction.is::<Contraction<T>>()
            && entry.operands.len() == operands.len()
            && entry.operands.iter().zip(operands).all(|(layout, operand)| layout.describes(operand))
    };
    let outcome = match entries.iter().position(serves) {
        Some(at) => {
            entries[..=at].rotate_right(1);
            run(entries[0].contraction.downcast_mut().expect("its type was checked"))
        }
        None => {
            let operands: Vec<Layout> = operands.iter().map(Layout::of).collect();
            request.compile::<T>(operands.clone(), output.clone()).and_then(|mut contraction| {
                let (result, bytes) = (run(&mut contraction)?, contraction.working_memory());
                if bytes <= CACHED_BYTES {
                    let (notation, contraction) = (KeptNotation::new(request.notation), Box::new(contraction));
                    entries.insert(
                        0,
                        Entry { notation, choices: request.choices, threads, operands, output, bytes, contraction },
                    );
                    while entries.len() > CACHED_PLANS
                        || entries.iter().map(|entry| entry.bytes).sum::<u64>() > CACHED_BYTES
                    {
                        entries.pop();
                    }
                }
                Ok(result)
            })
        }
    };
    // While a thread ends there is no cache, and the entries are dropped.
    CACHE.try_with(|cache| cache.set(entries)).ok();
    outcome
}

#[inline]
pub(super) fn run<T: Element>(request: Request, operands: &[impl ArrayLike<T>]) -> Result<ArrayD<T>> {
    with_compiled(request, operands, None, |contraction| contraction.run(operands))
}

pub(super) fn run_into<T: Element, D: Dimension>(
    request: Request,
    operands: &[impl ArrayLike<T>],
    out: &mut ArrayRef<T, D>,
) -> Result<()> {
    with_compiled(request, operands, Some(Layout::of(&&*out)), |contraction| contraction.run_into(operands, out))
}
