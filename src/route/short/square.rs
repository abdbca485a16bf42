//! Entries that are some rows times one small square matrix, which have kernels of their own.

use crate::kernel::micro::{SquareCall, SquareKernel};
use crate::kernel::{A, B, C, Kernels, Offsets, Pointers};
use crate::route::loops::Dim;
use crate::route::work::{Cost, Work};

/// What an entry costs, in stores to the result: to start it, and for each element of its matrix, to load it and to
/// multiply it by one row. These are fitted to timings.
const ENTRY_START: f64 = 2.5;
const MATRIX_ELEMENT: f64 = 0.6;
const TERM: f64 = 0.35;

pub(super) struct Square {
    kernel: SquareKernel,
    /// The inputs that have the rows and the matrices, and the result.
    sides: [usize; 3],
    rows: Dim,
    depth: Dim,
}

impl Square {
    /// `None` unless the loops of an entry are such a product, with a dense matrix and contiguous rows in the result.
    pub fn of(inner: &[Dim], kernels: &Kernels) -> Option<Square> {
        let size = kernels.size as isize;
        let depth = *inner.iter().find(|dim| dim.stride[C] == 0)?;
        let columns = *inner.iter().find(|dim| dim.stride[C] == size && dim.len == depth.len)?;
        let mut others = inner.iter().filter(|&&dim| dim != depth && dim != columns);
        let rows = others.next().copied().unwrap_or(Dim { len: 1, stride: [0; 3] });
        let (matrix, other) = if columns.stride[A] == 0 { (B, A) } else { (A, B) };
        let is_transposed = depth.stride[matrix] == size;
        let (near, far) = if is_transposed { (depth, columns) } else { (columns, depth) };
        let is_dense = near.stride[matrix] == size && far.stride[matrix] == size * depth.len as isize;
        let is_product =
            columns.stride[other] == 0 && rows.stride[matrix] == 0 && (rows.len == 1 || rows.stride[C] != 0);
        (is_dense && is_product && inner.len() == 2 + usize::from(rows.len > 1)).then_some(())?;
        let kernel = kernels.square(depth.len, rows.len, is_transposed)?;
        Some(Square { kernel, sides: [other, matrix, C], rows, depth })
    }

    /// The work of one entry, without that of memory.
    pub fn work(&self) -> Work {
        let elements = self.depth.len.pow(2) as f64;
        Work::of(Cost::Stores, ENTRY_START + elements * (MATRIX_ELEMENT + TERM * self.rows.len as f64))
    }

    /// Overwrites the results of so many entries.
    ///
    /// # Safety
    /// `at` must be the start of an entry, and the others must follow at this stride.
    pub unsafe fn run(&self, at: Pointers, entries: usize, stride: Offsets, ahead: Offsets) {
        let in_order = |offsets: Offsets| self.sides.map(|side| offsets[side]);
        (self.kernel)(&SquareCall {
            at: Pointers(self.sides.map(|side| at.0[side])),
            entries,
            entry_stride: in_order(stride),
            rows: self.rows.len,
            row_stride: in_order(self.rows.stride),
            term_stride: self.depth.stride[self.sides[A]],
            ahead: in_order(ahead),
        })
    }
}
