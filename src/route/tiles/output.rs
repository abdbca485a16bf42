//! The buffer for a block of `c`. Tiles write whole vectors to it, whatever the order of the result's axes.

use super::blocking::TileBlocking;
use crate::kernel::{A, C, SimdKernels};
use crate::route::loops::{self, Dim};
use crate::route::packing::{Unit, unaliased};
use crate::route::problem::Problem;

/// For each entry of the batch and each column, it holds the vectors of the rows.
pub(super) struct OutputBuffer<'a> {
    unit: Unit,
    simd: &'a SimdKernels,
    column_bytes: usize,
    entry_bytes: usize,
    pub bytes: usize,
}

impl OutputBuffer<'_> {
    pub fn new<'a>(blocks: &TileBlocking, unit: Unit, simd: &'a SimdKernels) -> OutputBuffer<'a> {
        let column_bytes = unaliased(blocks.rows.len() / unit.rows * unit.vectors * simd.width());
        let entry_bytes = unaliased(column_bytes * blocks.columns.len());
        OutputBuffer { unit, simd, column_bytes, entry_bytes, bytes: entry_bytes * blocks.batch.len() }
    }

    /// The rows of a block, with the buffer for their `c`.
    pub fn rows(&self, dims: &[Dim]) -> Vec<Dim> {
        let mut dims = dims.to_vec();
        let (unit, others) = dims.split_at_mut(self.unit.loops);
        loops::make_dense(others, C, loops::make_dense(unit, C, self.simd.size).next_multiple_of(self.simd.width()));
        dims
    }

    pub fn columns(&self, dims: &[Dim]) -> Vec<Dim> {
        dense(dims, self.column_bytes)
    }

    pub fn batch(&self, dims: &[Dim]) -> Vec<Dim> {
        dense(dims, self.entry_bytes)
    }

    /// The copy of a block to the result.
    pub fn copy(&self, problem: &Problem, batch: &[Dim], rows: &[Dim], columns: &[Dim]) -> Problem {
        let buffered = [self.batch(batch), self.rows(rows), self.columns(columns)].concat();
        let copied = |(dim, buffer): (&Dim, Dim)| {
            let mut stride = [0; 3];
            (stride[A], stride[C]) = (buffer.stride[C], dim.stride[C]);
            Dim { len: dim.len, stride }
        };
        problem.copy(C, [batch, rows, columns].into_iter().flatten().zip(buffered).map(copied).collect())
    }
}

fn dense(dims: &[Dim], step: usize) -> Vec<Dim> {
    let mut dims = dims.to_vec();
    loops::make_dense(&mut dims, C, step);
    dims
}
