//! The elements of results that the caller has given back, for later results of the same size.
//!
//! The allocator returns large blocks to the system, and getting them again costs a fault and the clearing of every
//! page. That can take as long as the contraction that fills them.

use std::any::{Any, TypeId};
use std::cell::RefCell;

use rustc_hash::FxHashMap;

/// The allocator keeps smaller blocks itself.
const FEWEST_BYTES: usize = 16 << 10;

#[derive(Default)]
struct Spares {
    /// Empty vectors, by their type and capacity.
    vectors: FxHashMap<(TypeId, usize), Vec<Box<dyn Any>>>,
    bytes: usize,
}

thread_local! {
    static SPARES: RefCell<Spares> = RefCell::default();
}

/// Keeps the vector, if this thread's spares then take at most `most` bytes.
pub(crate) fn keep<T: 'static>(mut elements: Vec<T>, most: u64) {
    let bytes = elements.capacity() * size_of::<T>();
    elements.clear();
    let keep = |spares: &mut Spares| {
        if (spares.bytes + bytes) as u64 <= most {
            spares.bytes += bytes;
            spares.vectors.entry((TypeId::of::<T>(), elements.capacity())).or_default().push(Box::new(elements));
        }
    };
    if bytes >= FEWEST_BYTES {
        SPARES.try_with(|spares| keep(&mut spares.borrow_mut())).ok();
    }
}

/// A spare with room for exactly `len` elements. If there is none the calls have changed, so all are freed, and the
/// allocator can use their memory.
#[inline]
pub(super) fn take<T: 'static>(len: usize) -> Option<Vec<T>> {
    let bytes = len.saturating_mul(size_of::<T>());
    (bytes >= FEWEST_BYTES).then(|| take_any(TypeId::of::<T>(), len, bytes))??.downcast().ok().map(|elements| *elements)
}

fn take_any(element: TypeId, len: usize, bytes: usize) -> Option<Box<dyn Any>> {
    let take = |spares: &mut Spares| {
        let found = spares.vectors.get_mut(&(element, len)).and_then(Vec::pop);
        if found.is_some() {
            spares.bytes -= bytes
        } else {
            *spares = Spares::default()
        }
        found
    };
    SPARES.try_with(|spares| take(&mut spares.borrow_mut())).ok()?
}

/// Frees this thread's spares if they take more than so many bytes.
pub(crate) fn free_beyond(most: u64) {
    let free = |spares: &mut Spares| {
        if spares.bytes as u64 > most {
            *spares = Spares::default();
        }
    };
    SPARES.try_with(|spares| free(&mut spares.borrow_mut())).ok();
}
