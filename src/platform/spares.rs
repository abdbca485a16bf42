//! The elements of results that the caller has given back, for later results of the same size.
//!
//! The allocator returns large blocks to the system, and getting them again costs a fault and the clearing of every
//! page. That can take as long as the contraction that fills them.

use std::alloc::Layout;
use std::cell::RefCell;

use rustc_hash::FxHashMap;

use super::memory::Buffer;

/// The allocator keeps smaller blocks itself.
const FEWEST_BYTES: usize = 16 << 10;

#[derive(Default)]
struct Spares {
    buffers: FxHashMap<Layout, Vec<Buffer>>,
    bytes: usize,
}

thread_local! {
    static SPARES: RefCell<Spares> = RefCell::default();
}

/// Keeps the buffer, if this thread's spares then take at most `most` bytes.
pub(crate) fn keep(buffer: Buffer, most: u64) {
    let layout = buffer.layout();
    let keep = |spares: &mut Spares| {
        if (spares.bytes + layout.size()) as u64 <= most {
            spares.bytes += layout.size();
            spares.buffers.entry(layout).or_default().push(buffer);
        }
    };
    if layout.size() >= FEWEST_BYTES {
        SPARES.try_with(|spares| keep(&mut spares.borrow_mut())).ok();
    }
}

/// A spare with exactly this layout, or else new memory. Where there is no such spare the calls have changed, so all
/// are freed first, and the allocator can use their memory.
#[inline]
pub(crate) fn take_or_allocate(layout: Layout) -> Option<Buffer> {
    (layout.size() >= FEWEST_BYTES).then(|| take(layout)).flatten().or_else(|| Buffer::for_elements(layout))
}

fn take(layout: Layout) -> Option<Buffer> {
    let take = |spares: &mut Spares| {
        let found = spares.buffers.get_mut(&layout).and_then(Vec::pop);
        match found {
            Some(_) => spares.bytes -= layout.size(),
            None => *spares = Spares::default(),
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
