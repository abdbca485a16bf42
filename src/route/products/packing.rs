//! Packs rows of the blocks of `a`, and remembers where they are for as long as the rows stay the same.

use std::ops::Range;

use super::step::{Block, Groups, MOST_ROWS, ProductKernels};
use super::sum::Heights;
use crate::kernel::micro::{Method, Move, PackCall, Piece};

/// The terms that are packed by one call of the kernel, which bounds their table.
const TERMS_TOGETHER: usize = 512;

/// Where a block was packed.
#[derive(Clone, Copy, Default)]
struct Packed {
    /// It is still there if this is the packer's own.
    round: u32,
    offset: u32,
}

pub(super) struct Packer {
    kernels: ProductKernels,
    buffer: *mut u8,
    capacity: usize,
    used: usize,
    round: u32,
    blocks: usize,
    /// For each block of `a`. It is empty until one is packed.
    packed: Vec<Packed>,
    rows: Vec<isize>,
    terms: Vec<isize>,
    pieces: Vec<Piece>,
    moves: Vec<Move>,
}

impl Packer {
    /// The most that its tables take, for an `a` of so many blocks. A list that grows can have twice the room it needs.
    pub fn table_bytes(blocks: usize) -> usize {
        let lists = MOST_ROWS * (size_of::<isize>() + size_of::<Piece>())
            + TERMS_TOGETHER * (size_of::<isize>() + size_of::<Move>());
        blocks * size_of::<Packed>() + 2 * lists
    }

    pub fn new(kernels: ProductKernels, buffer: *mut u8, capacity: usize, blocks: usize) -> Packer {
        let (packed, rows, terms, pieces, moves) = Default::default();
        Packer { kernels, buffer, capacity, used: 0, round: 1, blocks, packed, rows, terms, pieces, moves }
    }

    /// Forgets all that is packed.
    #[inline(always)]
    pub fn clear(&mut self) {
        if self.used > 0 {
            (self.used, self.round) = (0, self.round.wrapping_add(1));
            if self.round == 0 {
                self.packed.clear();
                self.round = 1;
            }
        }
    }

    #[inline(always)]
    pub fn find(&self, block: u32) -> Option<*const u8> {
        let packed = self.packed.get(block as usize).filter(|packed| packed.round == self.round)?;
        Some(self.buffer.wrapping_add(packed.offset as usize).cast_const())
    }

    pub fn remember(&mut self, block: u32, start: *const u8) {
        self.packed.resize(self.blocks, Packed::default());
        self.packed[block as usize] = Packed { round: self.round, offset: (start.addr() - self.buffer.addr()) as u32 };
    }

    /// The terms that are packed at once: those that the empty buffer holds, and that a segment can count.
    pub fn most_terms(&self, heights: &Heights) -> usize {
        (self.capacity / (heights.vectors * self.kernels.simd.width())).min(u16::MAX.into())
    }

    pub fn has_room(&self, heights: &Heights, terms: usize) -> bool {
        self.used + heights.vectors * terms * self.kernels.simd.width() <= self.capacity
    }

    /// Packs some rows and terms of a block, tile after tile, and returns where.
    ///
    /// # Safety
    /// They must be inside the block, `heights` must be those of the rows, and there must be room.
    pub unsafe fn pack(
        &mut self,
        block: Block,
        groups: &Groups,
        rows: Range<usize>,
        heights: &Heights,
        terms: Range<usize>,
    ) -> *const u8 {
        let simd = self.kernels.simd;
        let (width, size, to) = (simd.width(), simd.size, self.buffer.add(self.used));
        self.used += heights.vectors * terms.len() * width;
        self.rows.clear();
        block.list(&groups.rows, rows, &mut self.rows);
        let (along_rows, along_depth) = (block.run(&groups.rows), block.run(&groups.depth));
        let prefers_depth = along_rows.len < simd.lanes || along_rows.stride != size as isize;
        let is_along_depth = prefers_depth && along_depth.len > 1 && along_depth.stride == size as isize;
        // The kernel transposes whole runs.
        let together = if along_depth.len < TERMS_TOGETHER && !along_depth.is_whole() {
            TERMS_TOGETHER / along_depth.len * along_depth.len
        } else {
            TERMS_TOGETHER
        };
        for first in terms.clone().step_by(together) {
            let part = first..terms.end.min(first + together);
            let run = if first / along_depth.len == (part.end - 1) / along_depth.len {
                Some(part.len())
            } else {
                (first % along_depth.len == 0 && part.end % along_depth.len == 0).then_some(along_depth.len)
            };
            let run = run.filter(|_| is_along_depth);
            self.terms.clear();
            block.list(&groups.depth, part, &mut self.terms);
            let mut vector = 0;
            for class in heights.classes.into_iter().filter(|class| class.tiles > 0) {
                let term_bytes = class.size * width;
                self.moves.clear();
                let places = (first - terms.start..).map(|term| (term * term_bytes) as isize);
                self.moves.extend(self.terms.iter().zip(places).map(|(&from, to)| Move { from, to }));
                self.pieces.clear();
                for _ in 0..class.tiles {
                    for within in 0..class.size {
                        let piece = self.piece(vector + within, vector * terms.len() * width + within * width);
                        self.pieces.push(piece);
                    }
                    vector += class.size;
                }
                (simd.pack)(&PackCall {
                    from: block.start,
                    to,
                    method: if run.is_some() { Method::AlongDepth } else { Method::Copy },
                    pieces: &self.pieces,
                    rows: &self.rows,
                    depth: &self.moves,
                    run: run.unwrap_or(1),
                });
            }
        }
        to
    }

    /// One vector of the listed rows, which goes to this offset.
    fn piece(&self, vector: usize, to: usize) -> Piece {
        let simd = self.kernels.simd;
        let rows = &self.rows[vector * simd.lanes..self.rows.len().min((vector + 1) * simd.lanes)];
        let is_contiguous = rows.windows(2).all(|pair| pair[1] - pair[0] == simd.size as isize);
        Piece {
            from: rows[0],
            to: to as isize,
            row: (vector * simd.lanes) as u32,
            rows: rows.len() as u8,
            group: u8::from(is_contiguous),
            lanes: (simd.lanes * simd.parts) as u8,
        }
    }
}
