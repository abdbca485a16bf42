//! The loops over the blocks of the tile route.

use std::ops::Range;

use super::blocking::{TileBlocking, Variants};
use super::constants::BlockKey;
use super::panels::run_panels;
use super::symmetry::Symmetry;
use super::tables::TileTables;
use crate::kernel::micro::Scale;
use crate::kernel::{A, B, Footprint, Inputs, Pointers, Prefetch};
use crate::platform::{Tasks, Team, is_interrupted, share};
use crate::route::blocks::divide;
use crate::route::operation::{CAPACITY, Operation, Scratch};
use crate::route::packing::{PackDepth, PackRows};

/// The block that a packing buffer holds.
type Held = Option<BlockKey>;

/// Some blocks of rows, for one block of the batch and the columns, through the whole sum.
struct Task {
    outer: usize,
    rows: Range<usize>,
}

impl TileTables {
    #[inline(always)]
    fn task(&self, number: usize) -> Task {
        let (each, all) = (self.tiling.rows_per_task, self.blocks.rows.count);
        if number == 0 {
            return Task { outer: 0, rows: 0..each };
        }
        let (outer, group) = divide(number, all.div_ceil(each));
        Task { outer, rows: group * each..all.min((group + 1) * each) }
    }

    /// # Safety
    /// As for [`Operation::run`], with this thread's own scratch. No other thread may get the same tasks.
    #[inline]
    unsafe fn run_tasks(
        &self,
        at: Pointers,
        scale: Scale,
        half: Option<&Symmetry>,
        scratch: Scratch,
        tasks: &mut Tasks,
    ) {
        let mut held = Inputs::default();
        while let Some(number) = tasks.next() {
            let Task { outer, rows } = self.task(number);
            for depth in 0..self.blocks.depth.count {
                for row in rows.clone() {
                    if (depth > 0 || row > rows.start) && is_interrupted() {
                        return;
                    }
                    let block = self.block(outer, depth, row);
                    if half.is_some_and(|half| !half.needs(&block)) {
                        continue;
                    }
                    let next = match () {
                        _ if !self.prefetches_blocks => None,
                        _ if row + 1 < rows.end => Some(self.block(outer, depth, row + 1)),
                        _ if depth + 1 < self.blocks.depth.count => Some(self.block(outer, depth + 1, rows.start)),
                        _ => (number + 1 < tasks.end())
                            .then(|| self.task(number + 1))
                            .map(|task| self.block(task.outer, 0, task.rows.start)),
                    };
                    let prefetch = next.map_or(Prefetch::nothing(), |next| self.prefetch(at, &block, &next));
                    let mut at = at.offset(block.at);
                    self.pack_inputs(&mut at, block.variants, scratch, &mut held);
                    match half {
                        Some(half) => self.multiply_half(half, at, &block, scale.for_block(depth), &prefetch),
                        None if self.tiling.buffers_output => {
                            self.multiply_buffered(at, block.variants, depth, scale, scratch, &prefetch)
                        }
                        None => self.multiply(at, block.variants, scale.for_block(depth), &prefetch),
                    }
                }
            }
        }
    }

    /// Points `at` to the packed blocks of the inputs that have such, and packs those that are new.
    ///
    /// # Safety
    /// `at` must be the starts of blocks of this variant, and `scratch` this thread's own.
    #[inline(always)]
    unsafe fn pack_inputs(&self, at: &mut Pointers, variants: Variants, scratch: Scratch, held: &mut Inputs<Held>) {
        for (side, buffer) in [(B, scratch.after(self.packed_bytes.a).start), (A, scratch.start)] {
            if let Some(packed) = self.packed_constant(side, variants, at.0[side]) {
                at.0[side] = packed;
            } else if self.packed_bytes[side] > 0 {
                let key = Some(variants.key(side, at.0[side]));
                if std::mem::replace(&mut held[side], key) != key {
                    self.pack(side, variants, at.0[side], buffer);
                }
                at.0[side] = buffer;
            }
        }
    }

    /// Adds one block of the sum to the buffer for `c`, and after the last block copies that to its place.
    ///
    /// # Safety
    /// `at` must be the starts of blocks of this variant, and `scratch` this thread's own.
    #[inline(never)]
    unsafe fn multiply_buffered(
        &self,
        Pointers([a, b, c]): Pointers,
        variants: Variants,
        depth: usize,
        scale: Scale,
        scratch: Scratch,
        prefetch: &Prefetch,
    ) {
        let scratch = scratch.after(self.packed_bytes.a + self.packed_bytes.b);
        let buffer = scratch.start;
        self.multiply(Pointers([a, b, buffer]), variants, Scale::OVERWRITE.for_block(depth), prefetch);
        if depth + 1 == self.blocks.depth.count {
            let copy = &self.copies[variants.batch][variants.rows][variants.columns];
            copy.run(Pointers([buffer, buffer, c]), scale, scratch.after(self.output_bytes), None);
        }
    }

    fn copies(&self) -> impl Iterator<Item = &impl Operation> {
        self.copies.iter().flatten().flatten()
    }
}

impl Operation for TileTables {
    fn scratch_bytes(&self) -> usize {
        self.packed_bytes.a
            + self.packed_bytes.b * self.tiling.shared.map_or(1, |panel| panel.blocks.div_ceil(panel.threads))
            + self.output_bytes
            + self.copies().map(Operation::scratch_bytes).max().unwrap_or(0)
    }

    fn table_bytes(&self) -> usize {
        let packing = |pack: &Option<PackRows>| pack.as_ref().map_or(0, PackRows::table_bytes);
        let rows = self
            .rows
            .iter()
            .map(|rows| rows.vectors.table_bytes() + size_of_val(&rows.scatter[..]) + packing(&rows.pack));
        let columns = self.columns.iter().map(|columns| columns.columns.table_bytes() + packing(&columns.pack));
        let depth = self.depth.iter().map(|depth| {
            size_of_val(&depth.terms[..])
                + depth.pack.both().into_iter().flatten().map(PackDepth::table_bytes).sum::<usize>()
        });
        let batch = self.batch.iter().map(|batch| size_of_val(&batch[..]));
        self.copies().map(Operation::table_bytes).sum::<usize>()
            + CAPACITY
                * rows
                    .chain(columns)
                    .chain(depth)
                    .chain(batch)
                    .chain(self.symmetry.iter().map(Symmetry::table_bytes))
                    .chain(self.footprints.both().map(Footprint::table_bytes))
                    .sum::<usize>()
    }

    fn terms(&self) -> f64 {
        let TileBlocking { batch, rows, columns, depth } = &self.blocks;
        batch.total(|variant| self.batch[variant].len())
            * rows.total(|variant| self.rows[variant].count)
            * columns.total(|variant| self.columns[variant].columns.items.len())
            * depth.total(|variant| self.depth[variant].terms.len())
    }

    unsafe fn pack_constants(&self, starts: &[Pointers], room: &mut usize) {
        for side in [A, B] {
            self.pack_constant(side, starts, room);
        }
    }

    unsafe fn run(&self, at: Pointers, scale: Scale, scratch: Scratch, mut team: Option<&mut Team>) {
        let half = self.symmetry.as_ref().filter(|symmetry| symmetry.holds(at, scale));
        match self.tiling.shared {
            Some(panel) => run_panels(self, panel, at, scale, half, scratch, team.as_deref_mut()),
            None => share(team.as_deref_mut(), self.blocks.tasks(self.tiling.rows_per_task), |thread, tasks| {
                self.run_tasks(at, scale, half, scratch.of(thread), tasks)
            }),
        }
        if let Some(half) = half {
            half.mirror(at, team);
        }
    }
}
