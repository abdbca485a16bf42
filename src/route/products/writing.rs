//! Moves finished sums from a buffer to a block whose rows are not neighbours, or that takes factors.

use std::ops::Range;

use super::axes::parts_of_runs;
use super::step::{Block, Groups, MOST_COLUMNS, MOST_ROWS};
use crate::kernel::SimdKernels;
use crate::kernel::micro::{Scale, Store, Vector};

/// Runs of fewer rows are written an element at a time, which is quicker than a call for each.
const SHORTEST_RUN: usize = 8;

#[derive(Default)]
pub(super) struct Writer {
    rows: Vec<isize>,
    columns: Vec<isize>,
    vectors: Vec<Vector>,
}

/// Sums that lie column by column.
pub(super) struct Sums {
    pub start: *const u8,
    pub column_bytes: usize,
    pub rows: Range<usize>,
    pub columns: Range<usize>,
}

impl Writer {
    /// A list that grows can have twice the room it needs.
    pub const TABLE_BYTES: usize =
        2 * ((MOST_ROWS + MOST_COLUMNS) * size_of::<isize>() + MOST_ROWS * size_of::<Vector>());

    /// Lists the vectors of so many rows.
    fn cut(&mut self, rows: usize, simd: &SimdKernels) {
        let vector = |row: usize| Vector {
            at: [0, 0, (row * simd.size) as isize],
            lanes: (simd.lanes.min(rows - row) * simd.parts) as u32,
            row: row as u32,
        };
        self.vectors.clear();
        self.vectors.extend((0..rows).step_by(simd.lanes).map(vector));
    }

    /// # Safety
    /// The rows and the columns must be inside the block, which nothing else writes there, and a register must be
    /// readable past the last sum.
    pub unsafe fn write(&mut self, sums: Sums, block: Block, groups: &Groups, scale: Scale, simd: &SimdKernels) {
        self.columns.clear();
        block.list(&groups.columns, sums.columns, &mut self.columns);
        let run = block.run(&groups.rows);
        self.rows.clear();
        let has_runs = run.is_contiguous(simd.size) && (run.is_whole() || run.len >= SHORTEST_RUN);
        if !has_runs {
            block.list(&groups.rows, sums.rows.clone(), &mut self.rows);
        }
        let mut listed = 0;
        for part in parts_of_runs(sums.rows.clone(), if has_runs { run.len } else { run.total }) {
            if part.len() != listed {
                self.cut(part.len(), simd);
                listed = part.len();
            }
            let to = if has_runs { block.at(&groups.rows, part.start).start } else { block.start };
            let from = sums.start.add((part.start - sums.rows.start) * simd.size);
            let store = Store { scale, scatter: &self.rows, finish: simd.finish };
            for (at, &column) in self.columns.iter().enumerate() {
                (simd.finish)(from.add(at * sums.column_bytes), &self.vectors, to.wrapping_offset(column), &store);
            }
        }
    }
}
