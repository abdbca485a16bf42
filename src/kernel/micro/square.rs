//! The kernels for a batch of small square matrices of real floats: in each *entry*, some rows times one matrix.
//!
//! They alone know a length when they are compiled. So a matrix goes straight into registers, where the kernel for
//! [short rows](super::short) would pass it through a buffer at twice the cost. They are plain loops, which the compiler
//! unrolls and vectorizes, and AVX-512 shares those of AVX2.

use crate::kernel::address::{A, B, C, Offsets, Pointers};
use crate::kernel::prefetch::request;
use crate::kernel::simd::Lane;
use crate::platform::LINE;

/// The count of rows that stands for any, in a kernel's parameters.
const ANY: usize = 0;

/// Some neighbouring entries. `a` has the rows and `b` the matrices. The rows of `c` are contiguous, and overwritten.
#[derive(Clone, Copy)]
pub(crate) struct SquareCall {
    pub at: Pointers,
    pub entries: usize,
    pub entry_stride: Offsets,
    pub rows: usize,
    pub row_stride: Offsets,
    /// From one element of a row of `a` to the next.
    pub term_stride: isize,
    /// How far ahead each tensor is requested.
    pub ahead: Offsets,
}

pub(crate) type SquareKernel = unsafe fn(&SquareCall);

/// A matrix is dense, and its rows lie along the sum if it is `TRANSPOSED`.
#[cfg_attr(target_arch = "x86_64", target_feature(enable = "avx2,fma"))]
unsafe fn run<R: Lane, const SIDE: usize, const ROWS: usize, const TRANSPOSED: bool>(call: &SquareCall) {
    let SquareCall { mut at, entries, entry_stride, rows, row_stride, term_stride, ahead } = *call;
    let row_bytes = SIDE * size_of::<R>();
    for _ in 0..entries {
        for line in 0..(SIDE * row_bytes).div_ceil(LINE) {
            request::<1>(at.0[B].wrapping_offset(ahead[B]).wrapping_add(line * LINE));
        }
        let matrix = at.0[B].cast::<[[R; SIDE]; SIDE]>().read();
        for row in 0..if ROWS == ANY { rows } else { ROWS } {
            let [a, c] = [A, C].map(|side| at.0[side].offset(row as isize * row_stride[side]));
            if ROWS == ANY || row * row_bytes % LINE < row_bytes {
                request::<1>(a.wrapping_offset(ahead[A]));
                request::<1>(c.wrapping_offset(ahead[C]));
            }
            let mut sums = [R::zero(); SIDE];
            for term in 0..SIDE {
                let factor = a.offset(term as isize * term_stride).cast::<R>().read();
                for column in 0..SIDE {
                    let element = if TRANSPOSED { matrix[column][term] } else { matrix[term][column] };
                    sums[column] = factor.mul_add(element, sums[column]);
                }
            }
            c.cast::<[R; SIDE]>().write(sums);
        }
        at = at.offset(entry_stride);
    }
}

/// The kernel for matrices of this side, if there is one. Larger ones would not stay in the registers of AVX2. On x86-64
/// it needs AVX2 and FMA.
pub(in crate::kernel) fn kernel<R: Lane>(side: usize, rows: usize, is_transposed: bool) -> Option<SquareKernel> {
    fn either<R: Lane, const SIDE: usize, const ROWS: usize>(is_transposed: bool) -> SquareKernel {
        if is_transposed { run::<R, SIDE, ROWS, true> } else { run::<R, SIDE, ROWS, false> }
    }
    // A loop over rows takes as long as a product of side 2 or 3 itself.
    Some(match (side, rows) {
        (2, 1) => either::<R, 2, 1>(is_transposed),
        (2, 2) => either::<R, 2, 2>(is_transposed),
        (2, _) => either::<R, 2, ANY>(is_transposed),
        (3, 1) => either::<R, 3, 1>(is_transposed),
        (3, 3) => either::<R, 3, 3>(is_transposed),
        (3, _) => either::<R, 3, ANY>(is_transposed),
        (4, 1) => either::<R, 4, 1>(is_transposed),
        (4, _) => either::<R, 4, ANY>(is_transposed),
        (5, 1) => either::<R, 5, 1>(is_transposed),
        (5, _) => either::<R, 5, ANY>(is_transposed),
        (6, 1) => either::<R, 6, 1>(is_transposed),
        (6, _) => either::<R, 6, ANY>(is_transposed),
        _ => return None,
    })
}
