//! An array in a framework's memory.

use einloom::ndarray::{ArrayViewD, ArrayViewMutD, Dimension, IxDyn, ShapeBuilder, StrideShape};

use crate::element::{Kind, with_element};

pub struct Buffer {
    pub kind: Kind,
    pub start: *mut u8,
    pub shape: IxDyn,
    /// In elements. `None` stands for row-major.
    pub strides: Option<IxDyn>,
}

// SAFETY: it is only an address. Whoever makes a view of it answers for the memory.
unsafe impl Send for Buffer {}
// SAFETY: as above.
unsafe impl Sync for Buffer {}

/// So many lengths or strides, unless one is negative.
///
/// # Safety
/// Unless `count` is 0, `numbers` must point to that many.
pub unsafe fn lengths(numbers: *const i64, count: usize) -> Option<IxDyn> {
    let mut lengths = IxDyn::zeros(count);
    for (at, length) in lengths.slice_mut().iter_mut().enumerate() {
        // SAFETY: the caller's promise.
        *length = usize::try_from(unsafe { *numbers.add(at) }).ok()?;
    }
    Some(lengths)
}

impl Buffer {
    fn is_empty(&self) -> bool {
        self.shape.slice().contains(&0)
    }

    pub fn is_aligned(&self) -> bool {
        self.is_empty() || self.start.addr().is_multiple_of(with_element!(self.kind, T => align_of::<T>()))
    }

    /// For a new row-major result. The frameworks do not ask for them, and the faults of small pages can cost more than
    /// the arithmetic that fills them.
    pub fn ask_for_huge_pages(&self) {
        #[cfg(target_os = "linux")]
        {
            const HUGE_PAGE: usize = 2 << 20;
            let bytes = self.shape.size() * with_element!(self.kind, T => size_of::<T>());
            let skipped = self.start.align_offset(HUGE_PAGE);
            let whole = bytes.saturating_sub(skipped) / HUGE_PAGE * HUGE_PAGE;
            if whole > 0 {
                // SAFETY: the advice changes no contents, and its failure is harmless.
                unsafe { libc::madvise(self.start.wrapping_add(skipped).cast(), whole, libc::MADV_HUGEPAGE) };
            }
        }
    }

    /// An empty array may have any address, and ndarray's views may not.
    fn layout<T>(&self) -> (StrideShape<IxDyn>, *mut T) {
        match &self.strides {
            _ if self.is_empty() => (self.shape.clone().into(), std::ptr::dangling_mut()),
            Some(strides) => (self.shape.clone().strides(strides.clone()), self.start.cast()),
            None => (self.shape.clone().into(), self.start.cast()),
        }
    }

    /// # Safety
    /// `T` must be the type of its kind, and its memory must be aligned and alive.
    pub unsafe fn view<T>(&self) -> ArrayViewD<'_, T> {
        let (shape, start) = self.layout::<T>();
        // SAFETY: the caller's promise.
        unsafe { ArrayViewD::from_shape_ptr(shape, start) }
    }

    /// # Safety
    /// As for [`Buffer::view`], and each element must have memory of its own, which nothing else uses meanwhile.
    pub unsafe fn view_mut<T>(&mut self) -> ArrayViewMutD<'_, T> {
        let (shape, start) = self.layout::<T>();
        // SAFETY: the caller's promise.
        unsafe { ArrayViewMutD::from_shape_ptr(shape, start) }
    }
}
