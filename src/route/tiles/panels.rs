//! Large products on a team: the threads pack one panel of `b` together, then take small tasks from it until none is
//! left. So `b` is packed once however many threads there are, and a slow core holds up nobody for long.

use super::blocking::Panel;
use super::symmetry::Symmetry;
use super::tables::TileTables;
use crate::kernel::micro::Scale;
use crate::kernel::{A, B, Pointers, Prefetch};
use crate::platform::{Team, is_interrupted, share};
use crate::route::blocks::divide;
use crate::route::operation::Scratch;

/// # Safety
/// As for `Operation::run`, with a buffer for each of the panel's threads. The batch must have blocks of one entry.
#[inline(never)]
pub(super) unsafe fn run_panels(
    tables: &TileTables,
    panel: Panel,
    at: Pointers,
    scale: Scale,
    half: Option<&Symmetry>,
    scratch: Scratch,
    mut team: Option<&mut Team>,
) {
    let (rows, columns, packed) = (tables.blocks.rows.count, tables.blocks.columns.count, tables.packed_bytes);
    let buffer =
        |block: usize| scratch.of(block % panel.threads).after(packed.a + block / panel.threads * packed.b).start;
    for batch in 0..tables.blocks.batch.count {
        for first in (0..columns).step_by(panel.blocks) {
            let (outer, width) = (batch * columns + first, panel.blocks.min(columns - first));
            for depth in 0..tables.blocks.depth.count {
                if is_interrupted() {
                    return;
                }
                share(team.as_deref_mut(), width, |_, tasks| {
                    for column in tasks {
                        let block = tables.block(outer + column, depth, 0);
                        let from = at.offset(block.at).0[B];
                        if tables.packed_constant(B, block.variants, from).is_none() {
                            tables.pack(B, block.variants, from, buffer(column));
                        }
                    }
                });
                share(team.as_deref_mut(), rows * width, |thread, tasks| {
                    let (own, mut held) = (scratch.of(thread).start, None);
                    while let Some(task) = tasks.next() {
                        let (row, column) = divide(task, width);
                        let block = tables.block(outer + column, depth, row);
                        if half.is_some_and(|half| !half.needs(&block)) {
                            continue;
                        }
                        let mut from = at.offset(block.at);
                        let [a, b] = [A, B].map(|side| tables.packed_constant(side, block.variants, from.0[side]));
                        if a.is_none() && held.replace(row) != Some(row) {
                            tables.pack(A, block.variants, from.0[A], own);
                        }
                        (from.0[A], from.0[B]) = (a.unwrap_or(own), b.unwrap_or(buffer(column)));
                        let prefetch = match column + 1 == width && task + 1 < tasks.end() {
                            true => tables.prefetch(at, &block, &tables.block(outer + column, depth, row + 1)),
                            false => Prefetch::nothing(),
                        };
                        match half {
                            Some(half) => tables.multiply_half(half, from, &block, scale.for_block(depth), &prefetch),
                            None => tables.multiply(from, block.variants, scale.for_block(depth), &prefetch),
                        }
                    }
                });
            }
        }
    }
}
