//! The loops over the blocks of the lane route.

use super::tables::LaneTables;
use crate::kernel::micro::{Factor, LaneCall, Scale, Store};
use crate::kernel::{A, B, Footprint, Inputs, Offsets, Pointers, Prefetch, advance};
use crate::platform::{Tasks, Team, is_interrupted, share};
use crate::route::blocks::divide;
use crate::route::operation::{CAPACITY, Operation, Scratch};
use crate::route::packing::{PackDepth, PackRows};

/// One block: its offsets, and its variant in each group of loops.
struct LaneBlock {
    at: Offsets,
    lines: Inputs<usize>,
    lanes: usize,
    depth: usize,
}

impl LaneTables {
    #[inline(always)]
    fn block(&self, task: usize, round: usize) -> LaneBlock {
        let (outer, rows) = divide(task, self.blocks.lines.a.count);
        let (lanes, columns) = divide(outer, self.blocks.lines.b.count);
        let (rows, columns) = (self.blocks.lines.a.locate(rows), self.blocks.lines.b.locate(columns));
        let (lanes, depth) = (self.blocks.lanes.locate(lanes), self.blocks.depth.locate(round));
        LaneBlock {
            at: [columns, lanes, depth].iter().fold(rows.at, |at, part| advance(at, 1, part.at)),
            lines: Inputs { a: rows.variant, b: columns.variant },
            lanes: lanes.variant,
            depth: depth.variant,
        }
    }

    /// # Safety
    /// As for [`Operation::run`], with this thread's own scratch. No other thread may get the same tasks.
    unsafe fn run_tasks(&self, start: Pointers, scale: Scale, scratch: *mut u8, tasks: &mut Tasks) {
        // `held` says which blocks the packing buffers hold.
        let (mut held, rounds) = (Inputs::default(), self.blocks.depth.count);
        let prefetches = self.footprints.both().iter().any(|footprint| footprint.lines() > 0);
        while let Some(task) = tasks.next() {
            for round in (0..rounds).take_while(|&round| round == 0 || !is_interrupted()) {
                let block = self.block(task, round);
                let (lanes, depth) = (&self.lanes[block.lanes], &self.depth[block.depth]);
                let (rows, columns) = (&self.lines.a[block.lines.a], &self.lines.b[block.lines.b]);
                let mut at = start.offset(block.at);
                for (side, buffer) in [(A, scratch), (B, scratch.add(self.packed_bytes.a))] {
                    if let Some(pack) = &lanes.pack[side] {
                        let key = Some((at.0[side], block.lines[side], block.lanes, block.depth));
                        if std::mem::replace(&mut held[side], key) != key {
                            pack.pack(&depth.pack[side][block.lines[side]], at.0[side], buffer, self.simd);
                        }
                        at.0[side] = buffer;
                    }
                }
                let (next_task, next_round) = if round + 1 < rounds { (task, round + 1) } else { (task + 1, 0) };
                let prefetch = &match prefetches && next_task < tasks.end() {
                    true => {
                        let (next, tiles) = (self.block(next_task, next_round).at, rows.tiles() * columns.tiles());
                        Prefetch::new(&self.footprints, start, block.at, next, tiles, lanes.vectors.len())
                    }
                    false => Prefetch::nothing(),
                };
                let store = Store { scale: scale.for_block(round), scatter: &lanes.scatter, finish: self.simd.finish };
                for (width, columns) in columns.classes() {
                    for (height, rows) in rows.classes() {
                        let kernel = match (lanes.are_runs, self.factor) {
                            (true, factor) => self.simd.streams[factor as usize],
                            (false, Factor::Nothing) => self.simd.lane_sum,
                            (false, _) => self.simd.lane_tiles[height - 1][width - 1],
                        };
                        let (vectors, depth, conjugate) = (&lanes.vectors[..], &depth.terms[..], self.conjugate);
                        kernel(&LaneCall { at, vectors, rows, columns, depth, conjugate, store, prefetch });
                    }
                }
            }
        }
    }
}

impl Operation for LaneTables {
    fn scratch_bytes(&self) -> usize {
        self.packed_bytes.a + self.packed_bytes.b
    }

    fn table_bytes(&self) -> usize {
        let lanes = self.lanes.iter().map(|lanes| {
            let packing: usize = lanes.pack.both().into_iter().flatten().map(PackRows::table_bytes).sum();
            size_of_val(&lanes.vectors[..]) + size_of_val(&lanes.scatter[..]) + packing
        });
        let depth =
            self.depth.iter().flat_map(|depth| depth.pack.both().into_iter().flatten().map(PackDepth::table_bytes));
        CAPACITY * lanes.chain(depth).chain(self.footprints.both().map(Footprint::table_bytes)).sum::<usize>()
    }

    fn terms(&self) -> f64 {
        let lanes = |variant: usize| {
            self.lanes[variant].vectors.iter().map(|vector| vector.lanes as usize / self.simd.parts).sum()
        };
        let lines =
            Inputs::from_fn(|side| self.blocks.lines[side].total(|variant| self.lines[side][variant].items.len()));
        lines.a
            * lines.b
            * self.blocks.lanes.total(lanes)
            * self.blocks.depth.total(|variant| self.depth[variant].terms.len())
    }

    unsafe fn run(&self, at: Pointers, scale: Scale, scratch: Scratch, team: Option<&mut Team>) {
        share(team, self.blocks.tasks(), |thread, tasks| self.run_tasks(at, scale, scratch.of(thread).start, tasks))
    }
}
