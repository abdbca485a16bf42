//! The matrix-shaped route: register tiles of vectors of `a` times numbers of `b`, written straight to `c`.
//!
//! The loops over blocks are those of BLIS. As in GETT (Springer and Bientinesi, 2018) and TBLIS (Matthews, 2018),
//! offset tables stand in for leading dimensions. Either input is read in place where packing would not repay itself.

mod panels;
mod shape;

use panels::Panel;
use shape::Blocking;
pub(in crate::kernel) use shape::Shape;

use super::{Tiled, footprints, table};
use crate::kernel::dims::{self, A, B, C, Offsets, even_groups, split};
use crate::kernel::fetch::{Fetch, Footprint};
use crate::kernel::memory::ALIGN;

use crate::kernel::micro::tile::Pattern;
use crate::kernel::micro::{Pointers, Scale, Store, TileCall, Vector};
use crate::kernel::op::{Scratch, share};
use crate::kernel::packing::{PackDepth, PackRows, Rows};
use crate::kernel::problem::Problem;
use crate::kernel::table::Tuned;
use crate::kernel::team::{Tasks, Team};

/// The columns from which a packed block of `a` is used for much longer than it takes to read.
const REUSED: usize = 400;

struct RowTables {
    vectors: Tiled<Vector>,
    scatter: Vec<isize>,
    pack: Option<PackRows>,
}

struct ColumnTables {
    columns: Tiled<[isize; 2]>,
    pack: Option<PackRows>,
}

struct DepthTables {
    terms: Vec<[isize; 2]>,
    pattern: Option<Pattern>,
    pack: [Option<PackDepth>; 2],
}

pub(in crate::kernel) struct Tiles {
    tuned: &'static Tuned,
    blocks: Blocking,
    group: usize,
    panel: Option<Panel>,
    batch: Vec<Vec<Offsets>>,
    rows: Vec<RowTables>,
    columns: Vec<ColumnTables>,
    depth: Vec<DepthTables>,
    conjugate: [bool; 2],
    /// The bytes of packed `a` and `b`.
    packed: [usize; 2],
    footprints: [Footprint; 2],
    fetch_blocks: bool,
    fetch_tiles: bool,
    ahead: isize,
}

/// One block: its offsets, and the variant of its batch, rows, columns and depth.
#[derive(Clone, Copy)]
struct Block {
    at: Offsets,
    variants: [usize; 4],
}

impl Shape {
    pub fn build(self, problem: &Problem, tuned: &'static Tuned) -> Tiles {
        let Shape { blocks, tiling } = self;
        let (terms, panel) = (blocks.depth.len(), tiling.panel(tuned));
        // The bytes of one term in a panel of each packed input.
        let steps = [tiling.tile[0] * tuned.width(), (panel * tuned.size).next_multiple_of(16)];
        let mut packed = [0; 2];

        let rows = blocks.rows.variants(|loops| {
            let unit = dims::count(&loops[..tiling.unit.loops]);
            let block = Rows::new(loops, unit, tuned);
            let span = if tiling.pack[A].is_some() { block.vectors.len() } else { unit.div_ceil(tuned.lanes) };
            let [(larger, tiles), _] = even_groups(span, tiling.tile[0]);
            let (first, second) =
                block.vectors.chunks(span).map(|span| span.split_at(larger * tiles)).unzip::<_, _, Vec<_>, Vec<_>>();
            let mut vectors = Tiled {
                items: [first.concat(), second.concat()].concat(),
                larger,
                boundary: first.len() * larger * tiles,
            };
            let pack = tiling.pack[A].map(|method| {
                let heights = vectors.classes().flat_map(|(height, items)| items.chunks(height).map(<[_]>::len));
                let tile = |(tile, height)| {
                    (0..height).map(move |row| (tile * terms * steps[A] + row * tuned.width()) as isize)
                };
                let places: Vec<isize> = heights.enumerate().flat_map(tile).collect();
                packed[A] = packed[A].max(vectors.tiles() * terms * steps[A]);
                vectors.items.iter_mut().zip(&places).for_each(|(vector, &place)| vector.at[A] = place);
                PackRows::new(&block, A, method, tuned, |vector| places[vector])
            });
            RowTables { vectors, scatter: block.scatter(tuned), pack }
        });

        let columns = blocks.columns.variants(|loops| {
            let mut columns = table(loops, [B, C]);
            let pack = tiling.pack[B].map(|method| {
                let place = |group: usize, bytes: usize| (group * terms * steps[B] + bytes) as isize;
                for (index, column) in columns.iter_mut().enumerate() {
                    column[0] = place(index / panel, index % panel * tuned.size);
                }
                packed[B] = packed[B].max(columns.len().div_ceil(panel) * terms * steps[B]);
                let vectors = panel.div_ceil(tuned.lanes);
                let place = |at: usize| place(at / vectors, at % vectors * tuned.width());
                PackRows::new(&Rows::new(loops, panel, tuned), B, method, tuned, place).within(
                    steps[B],
                    terms * steps[B],
                    tuned,
                )
            });
            ColumnTables { columns: Tiled::new(columns, tiling.tile[1]), pack }
        });

        let depth = blocks.depth.variants(|loops| {
            let pack =
                [A, B].map(|side| tiling.pack[side].map(|_| PackDepth::new(&[(loops, steps[side])], side, tuned.size)));
            let term = |(index, at): (usize, &Offsets)| {
                [A, B].map(|side| if pack[side].is_some() { (index * steps[side]) as isize } else { at[side] })
            };
            let terms: Vec<_> = dims::offsets(loops).iter().enumerate().map(term).collect();
            let relative = |four: &Pattern| four.map(|term| [term[A] - four[0][A], term[B] - four[0][B]]);
            let mut patterns = terms.as_chunks().0.iter().map(relative);
            let pattern = patterns.next().filter(|first| patterns.all(|other| other == *first));
            DepthTables { terms, pattern, pack }
        });

        let in_order = blocks.is_read_in_order(tiling.tile);
        let mut footprints = footprints(problem, &blocks.inner(), in_order);
        // Where packing is a small part of the work, the next block would only push the packed one out of the cache.
        let columns_served = blocks.columns.len() * tiling.shared.map_or(1, |panel| panel.blocks);
        let reused =
            tiling.pack[A].is_some() && columns_served * tuned.parts >= REUSED && terms * tuned.parts >= REUSED / 4;
        if reused || blocks.is_streamed(problem, &tiling) {
            footprints = Default::default();
        }
        Tiles {
            tuned,
            group: tiling.group,
            panel: tiling.shared,
            batch: blocks.batch.variants(dims::offsets),
            rows,
            columns,
            depth,
            conjugate: problem.conjugate,
            packed: packed.map(|bytes| bytes.next_multiple_of(ALIGN)),
            fetch_blocks: footprints.iter().any(|footprint| footprint.lines() > 0),
            fetch_tiles: terms >= 32 && problem.bytes[C] > 256e3,
            footprints,
            ahead: if tiling.pack[A].is_some() {
                (8 * steps[A]) as isize
            } else {
                (tiling.tile[0] * tuned.width()) as isize * if in_order { 4 } else { 1 }
            },
            blocks,
        }
    }
}

impl Tiles {
    pub fn scratch_bytes(&self) -> usize {
        self.packed[A] + self.packed[B] * self.panel.map_or(1, Panel::blocks_per_thread)
    }

    pub fn table_bytes(&self) -> usize {
        let packing = |pack: &Option<PackRows>| pack.as_ref().map_or(0, PackRows::table_bytes);
        let rows = self
            .rows
            .iter()
            .map(|rows| rows.vectors.table_bytes() + size_of_val(&rows.scatter[..]) + packing(&rows.pack));
        let columns = self.columns.iter().map(|columns| columns.columns.table_bytes() + packing(&columns.pack));
        let depth = self.depth.iter().map(|depth| {
            size_of_val(&depth.terms[..]) + depth.pack.iter().flatten().map(PackDepth::table_bytes).sum::<usize>()
        });
        let batch = self.batch.iter().map(|batch| size_of_val(&batch[..]));
        rows.chain(columns).chain(depth).chain(batch).chain(self.footprints.iter().map(Footprint::table_bytes)).sum()
    }

    /// The terms that the tables ask the kernels for.
    pub fn terms(&self) -> f64 {
        let Blocking { batch, rows, columns, depth } = &self.blocks;
        let lanes = |rows: &RowTables| rows.vectors.items.iter().map(|vector| vector.lanes as usize).sum::<usize>();
        batch.total(|variant| self.batch[variant].len())
            * rows.total(|variant| lanes(&self.rows[variant]) / self.tuned.parts)
            * columns.total(|variant| self.columns[variant].columns.items.len())
            * depth.total(|variant| self.depth[variant].terms.len())
    }

    /// The number of a task's batch and columns together, and its blocks of rows.
    #[inline(always)]
    fn task(&self, task: usize) -> (usize, std::ops::Range<usize>) {
        if task == 0 {
            return (0, 0..self.group);
        }
        let (outer, group) = split(task, self.blocks.rows.count.div_ceil(self.group));
        (outer, group * self.group..self.blocks.rows.count.min((group + 1) * self.group))
    }

    #[inline(always)]
    fn block(&self, outer: usize, depth: usize, rows: usize) -> Block {
        let (batch, columns) = split(outer, self.blocks.columns.count);
        let Blocking { batch: b, rows: r, columns: c, depth: d } = &self.blocks;
        let parts = [b.locate(batch), r.locate(rows), c.locate(columns), d.locate(depth)];
        Block {
            at: parts.iter().fold([0; 3], |at, part| dims::plus(at, 1, part.0)),
            variants: parts.map(|part| part.1),
        }
    }

    /// # Safety
    /// `at` must hold the problem's tensors, and `scratch` [`Tiles::scratch_bytes`] for every thread.
    #[inline]
    pub unsafe fn run(&self, at: Pointers, scale: Scale, scratch: Scratch, team: Option<&mut Team>) {
        match self.panel {
            Some(panel) => self.run_panels(panel, (at, scale), scratch, team),
            None => share(team, self.blocks.tasks(self.group), |thread, tasks| {
                self.run_tasks(at, scale, scratch.of(thread).start, tasks)
            }),
        }
    }

    #[inline]
    unsafe fn run_tasks(&self, at: Pointers, scale: Scale, scratch: *mut u8, tasks: &mut Tasks) {
        let mut held = [None; 2];
        while let Some(task) = tasks.next() {
            let (outer, rows) = self.task(task);
            for depth in 0..self.blocks.depth.count {
                for row in rows.clone() {
                    let block = self.block(outer, depth, row);
                    let next = match () {
                        _ if !self.fetch_blocks => None,
                        _ if row + 1 < rows.end => Some((outer, depth, row + 1)),
                        _ if depth + 1 < self.blocks.depth.count => Some((outer, depth + 1, rows.start)),
                        _ => (task + 1 < tasks.end())
                            .then(|| self.task(task + 1))
                            .map(|(outer, rows)| (outer, 0, rows.start)),
                    };
                    let fetch = next.map_or(Fetch::nothing(), |(outer, depth, row)| {
                        self.fetch(at, &block, &self.block(outer, depth, row))
                    });
                    self.run_block(
                        at.offset(block.at),
                        block.variants,
                        scale.for_block(depth),
                        scratch,
                        &mut held,
                        &fetch,
                    );
                }
            }
        }
    }

    fn fetch(&self, at: Pointers, block: &Block, next: &Block) -> Fetch<'_> {
        let [batch, rows, columns, depth] = block.variants;
        let tiles = self.batch[batch].len() * self.rows[rows].vectors.tiles() * self.columns[columns].columns.tiles();
        Fetch::new(&self.footprints, at, [block.at, next.at], tiles, self.depth[depth].terms.len())
    }

    /// `held` says which blocks the packing buffers hold.
    #[inline(always)]
    unsafe fn run_block(
        &self,
        at: Pointers,
        variants: [usize; 4],
        scale: Scale,
        scratch: *mut u8,
        held: &mut [Option<(*mut u8, usize, usize)>; 2],
        fetch: &Fetch,
    ) {
        if self.packed == [0; 2] {
            return self.multiply(at, &self.batch[variants[0]], variants, scale, fetch);
        }
        for &entry in &self.batch[variants[0]] {
            let mut at = at.offset(entry);
            for (side, buffer) in [(B, scratch.add(self.packed[A])), (A, scratch)] {
                if self.packed[side] > 0 {
                    let key = Some((at.0[side], variants[1 + side], variants[3]));
                    if std::mem::replace(&mut held[side], key) != key {
                        self.pack(side, variants, at.0[side], buffer);
                    }
                    at.0[side] = buffer;
                }
            }
            self.multiply(at, &[[0; 3]], variants, scale, fetch);
        }
    }

    #[inline(always)]
    unsafe fn pack(&self, side: usize, [_, rows, columns, depth]: [usize; 4], from: *const u8, buffer: *mut u8) {
        let pack = if side == A { &self.rows[rows].pack } else { &self.columns[columns].pack };
        if let (Some(pack), Some(terms)) = (pack, &self.depth[depth].pack[side]) {
            pack.pack(terms, from, buffer, self.tuned);
        }
    }

    /// Runs the kernels on one block, whose inputs are packed if they need to be.
    #[inline(always)]
    unsafe fn multiply(&self, at: Pointers, batch: &[Offsets], variants: [usize; 4], scale: Scale, fetch: &Fetch) {
        let (rows, columns, depth) = (&self.rows[variants[1]], &self.columns[variants[2]], &self.depth[variants[3]]);
        let store = Store { scale, scatter: &rows.scatter, finish: self.tuned.finish };
        for (width, columns) in columns.columns.classes() {
            for (height, vectors) in rows.vectors.classes() {
                self.tuned.tiles[height - 1][width - 1](&TileCall {
                    at,
                    batch,
                    vectors,
                    columns,
                    depth: &depth.terms,
                    pattern: depth.pattern,
                    conjugate: self.conjugate,
                    is_packed: self.packed[B] > 0,
                    store,
                    fetch,
                    fetch_tiles: self.fetch_tiles,
                    ahead: self.ahead,
                });
            }
        }
    }
}
