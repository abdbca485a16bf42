//! Large products on a team: the threads pack one panel of `b` together, then take small tasks from it until none is
//! left. So `b` is packed once however many threads there are, and a slow core holds up nobody for long.

use super::{Block, Tiles};
use crate::kernel::dims::{A, B, split};
use crate::kernel::fetch::Fetch;
use crate::kernel::micro::{Pointers, Scale};
use crate::kernel::op::{Scratch, share};
use crate::kernel::team::Team;

/// How a panel's blocks of columns are dealt out to the threads' buffers.
#[derive(Clone, Copy, Debug)]
pub(super) struct Panel {
    pub blocks: usize,
    pub threads: usize,
}

impl Panel {
    pub fn blocks_per_thread(self) -> usize {
        self.blocks.div_ceil(self.threads)
    }
}

impl Tiles {
    #[cfg(test)]
    pub fn panels(&self) -> Option<usize> {
        self.panel.map(|panel| self.blocks.columns.count.div_ceil(panel.blocks))
    }

    /// # Safety
    /// As for [`Tiles::run`], with a buffer for each of the panel's threads. The batch must have blocks of one entry.
    pub(super) unsafe fn run_panels(
        &self,
        panel: Panel,
        (at, scale): (Pointers, Scale),
        scratch: Scratch,
        mut team: Option<&mut Team>,
    ) {
        let (rows, columns) = (self.blocks.rows.count, self.blocks.columns.count);
        let buffer = |block: usize| {
            scratch.of(block % panel.threads).after(self.packed[A] + block / panel.threads * self.packed[B]).start
        };
        for batch in 0..self.blocks.batch.count {
            for first in (0..columns).step_by(panel.blocks) {
                let (outer, width) = (batch * columns + first, panel.blocks.min(columns - first));
                for depth in 0..self.blocks.depth.count {
                    share(team.as_deref_mut(), width, |_, tasks| {
                        for column in tasks {
                            let Block { at: offsets, variants } = self.block(outer + column, depth, 0);
                            self.pack(B, variants, at.offset(offsets).0[B], buffer(column));
                        }
                    });
                    share(team.as_deref_mut(), rows * width, |thread, tasks| {
                        let (own, mut held) = (scratch.of(thread).start, None);
                        while let Some(task) = tasks.next() {
                            let (row, column) = split(task, width);
                            let block = self.block(outer + column, depth, row);
                            let mut from = at.offset(block.at);
                            if held.replace(row) != Some(row) {
                                self.pack(A, block.variants, from.0[A], own);
                            }
                            (from.0[A], from.0[B]) = (own, buffer(column));
                            let fetch = match column + 1 == width && task + 1 < tasks.end() {
                                true => self.fetch(at, &block, &self.block(outer + column, depth, row + 1)),
                                false => Fetch::nothing(),
                            };
                            self.multiply(from, &[[0; 3]], block.variants, scale.for_block(depth), &fetch);
                        }
                    });
                }
            }
        }
    }
}
