//! Large allocations that fail with an error, and ask for huge pages.

use std::alloc::{Layout, alloc, dealloc};
use std::mem::ManuallyDrop;
use std::ptr::NonNull;

use super::caches::PAGE;

/// Everything in a [`Buffer`] starts at a multiple of this: a cache line, and the widest register.
pub(crate) const ALIGN: usize = 64;

/// No array above this many bytes is lowered, so that offsets cannot overflow.
pub(crate) const LARGEST: u64 = if usize::BITS >= 64 { 1 << 50 } else { isize::MAX as u64 };

const HUGE_PAGE: usize = 2 << 20;
/// Less has few pages to fault on, and with more a thread's cache might not keep the room.
#[cfg(feature = "blocks")]
const ROOMY: std::ops::Range<usize> = 512 << 10..48 << 20;
/// Every machine has this many bytes, so less is not worth asking the system about.
const SURELY_THERE: u64 = 256 << 20;

/// Page faults on a fresh buffer can cost more than the arithmetic that fills it.
#[inline]
fn advise_huge_pages(start: *mut u8, bytes: usize) {
    #[cfg(target_os = "linux")]
    if bytes >= HUGE_PAGE {
        let skip = start.align_offset(PAGE);
        // SAFETY: the range is inside an allocation, and the advice changes no contents. Failure is harmless.
        unsafe { libc::madvise(start.add(skip).cast(), bytes - skip, libc::MADV_HUGEPAGE) };
    }
    let _ = (start, bytes, PAGE);
}

/// The bytes of memory and swap that this process can have, if the system says. On Linux a container's or a batch
/// job's caps on both count.
///
/// A system may grant larger requests, and then kill the process that uses them. So einloom refuses a plan whose
/// working memory and result together need more.
pub fn usable_memory() -> Option<u64> {
    super::system::usable_memory()
}

/// Whether the machine is known not to have so many bytes.
#[inline]
pub(crate) fn is_too_large(bytes: u64) -> bool {
    bytes > SURELY_THERE && usable_memory().is_some_and(|installed| bytes > installed)
}

/// An empty vector with room for `len` elements.
pub(crate) fn reserve<T>(len: usize) -> Option<Vec<T>> {
    Buffer::for_elements(Layout::array::<T>(len).ok()?).map(Buffer::into_vec)
}

/// So many zeros, whose pages are cleared by the threads that first use them.
pub(crate) fn zeros<T: bytemuck::Zeroable>(len: usize) -> Option<Vec<T>> {
    let mut all: Vec<T> = bytemuck::try_zeroed_vec(len).ok()?;
    advise_huge_pages(all.as_mut_ptr().cast(), size_of_val(&all[..]));
    Some(all)
}

/// Aligned bytes, which start uninitialized unless they are zeroed.
pub(crate) struct Buffer {
    start: NonNull<u8>,
    layout: Layout,
}

// SAFETY: it owns its bytes.
unsafe impl Send for Buffer {}
// SAFETY: a shared reference gives only an address, and whoever writes there answers for that.
unsafe impl Sync for Buffer {}

impl Buffer {
    pub fn new(bytes: usize) -> Option<Buffer> {
        let align = if bytes >= HUGE_PAGE { HUGE_PAGE } else { ALIGN };
        Buffer::for_elements(Layout::from_size_align(bytes.max(1), align).ok()?)
    }

    /// At least so many bytes. A large buffer is whole huge pages, since the small pages at its ends would take longer to
    /// fault in than all the rest.
    #[cfg(feature = "blocks")]
    pub fn on_whole_pages(bytes: usize) -> Option<Buffer> {
        Buffer::new(if bytes >= 2 * HUGE_PAGE { bytes.checked_next_multiple_of(HUGE_PAGE)? } else { bytes })
    }

    /// Memory with exactly this layout, so that a vector can take it over.
    #[inline]
    pub fn for_elements(layout: Layout) -> Option<Buffer> {
        let start = match layout.size() {
            0 => std::ptr::without_provenance_mut(layout.align()),
            bytes if is_too_large(bytes as u64) => return None,
            // SAFETY: the size is not zero.
            _ => unsafe { alloc(layout) },
        };
        NonNull::new(start).map(|start| Buffer { start, layout }).inspect(|_| advise_huge_pages(start, layout.size()))
    }

    /// Takes over a vector's memory. Its elements are forgotten.
    pub fn from_vec<T: Copy>(elements: Vec<T>) -> Buffer {
        let mut elements = ManuallyDrop::new(elements);
        let layout = Layout::array::<T>(elements.capacity()).expect("a vector has this layout");
        Buffer { start: NonNull::new(elements.as_mut_ptr().cast()).expect("a vector is never at null"), layout }
    }

    /// An empty vector in this memory, which must have the layout of one.
    #[inline]
    pub fn into_vec<T>(self) -> Vec<T> {
        let capacity = self.layout.size().checked_div(size_of::<T>()).unwrap_or(0);
        assert!(self.layout.align() == align_of::<T>() && capacity * size_of::<T>() == self.layout.size());
        // SAFETY: the global allocator gave the memory for this layout, and the buffer no longer frees it.
        unsafe { Vec::from_raw_parts(ManuallyDrop::new(self).start().cast(), 0, capacity) }
    }

    pub fn zeroed(bytes: usize) -> Option<Buffer> {
        // SAFETY: it has that many bytes.
        Buffer::new(bytes).inspect(|buffer| unsafe { buffer.start().write_bytes(0, bytes) })
    }

    #[inline]
    pub fn start(&self) -> *mut u8 {
        self.start.as_ptr()
    }

    pub fn layout(&self) -> Layout {
        self.layout
    }
}

impl Drop for Buffer {
    fn drop(&mut self) {
        if self.layout.size() > 0 {
            // SAFETY: the global allocator gave it for this layout.
            unsafe { dealloc(self.start.as_ptr(), self.layout) }
        }
    }
}

/// Working memory that can pass from one plan to the next, which spares each its own page faults.
#[derive(Default)]
pub(crate) struct Workspace(Option<Buffer>);

impl Workspace {
    #[inline]
    pub fn bytes(&self) -> usize {
        self.0.as_ref().map_or(0, |buffer| buffer.layout.size())
    }

    /// Its start, once it has at least so many bytes. If it has to grow, its contents are lost.
    #[inline]
    pub fn reserve(&mut self, bytes: usize) -> Option<*mut u8> {
        if self.0.is_none() || self.bytes() < bytes {
            // The old buffer goes first.
            self.0 = None;
            self.0 = Buffer::new(bytes);
        }
        self.0.as_ref().map(Buffer::start)
    }

    /// The same for needs that change a little from call to call. Growing costs new pages for all of it, so within
    /// [`ROOMY`] it takes a quarter more, in whole huge pages. What is never touched costs nothing.
    #[cfg(feature = "blocks")]
    pub fn reserve_with_room(&mut self, bytes: usize) -> Option<*mut u8> {
        let grows = self.bytes() < bytes && ROOMY.contains(&bytes);
        self.reserve(if grows { (bytes + bytes / 4).next_multiple_of(HUGE_PAGE) } else { bytes })
    }
}
