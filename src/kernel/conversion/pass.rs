//! One vectorized loop over a row of numbers.

use std::mem::MaybeUninit;

use multiversion::multiversion;

/// Converts so many neighbouring numbers from the first address to the second. The two must not overlap.
pub(super) type Pass = unsafe fn(*const u8, *mut u8, usize);

#[multiversion(targets("x86_64+avx2"))]
fn each<S: Copy, T>(source: &[S], target: &mut [MaybeUninit<T>], change: impl Fn(S) -> T) {
    for (new, &old) in target.iter_mut().zip(source) {
        new.write(change(old));
    }
}

/// A [`Pass`] that makes this change to each number.
///
/// # Safety
/// There must be so many numbers of each type, and they must not overlap.
#[inline(always)]
pub(super) unsafe fn map<S: Copy, T>(source: *const u8, target: *mut u8, len: usize, change: impl Fn(S) -> T) {
    each(std::slice::from_raw_parts(source.cast(), len), std::slice::from_raw_parts_mut(target.cast(), len), change)
}
