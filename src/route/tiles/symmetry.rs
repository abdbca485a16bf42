//! Half the tiles, where both inputs are one array and its rows are also its columns, as in `ik,jk->ij`.
//!
//! A row's offset in the array is its *key*, and so is a column's. An element of the result is computed if its row comes
//! at most half-way round the circle of keys after its column, and is otherwise copied from its mirror image. Unlike a
//! triangle, this half gives every row and column the same work, so the threads end together however they divide it.

use std::convert::identity;
use std::ops::Range;

use num_complex::{Complex32, Complex64};

use super::blocking::{TileBlock, TileBlocking};
use crate::kernel::micro::{Beta, Scale, Vector};
use crate::kernel::{A, B, C, Line, Pointers, SimdKernels, conjugate};
use crate::platform::{Arrange, Team, share};
use crate::route::blocks::{BlockSizes, Blocks, Tiled, divide};
use crate::route::loops::{self, Dim};
use crate::route::problem::Problem;

/// With fewer rows, most tiles would touch the edge of the half.
const FEWEST_ROWS: usize = 48;
/// From this many multiply-adds of registers, an element takes over twice as long to compute as to copy.
const FEWEST_MULTIPLIES: usize = 16;
/// The side of the squares that are mirrored at one time. Their cache lines stay in the first level.
const SQUARE: usize = 16;

/// The least and the most of some keys.
#[derive(Clone, Copy)]
struct Keys {
    least: isize,
    most: isize,
}

impl Keys {
    fn of(keys: impl Iterator<Item = isize>) -> Keys {
        let none = Keys { least: isize::MAX, most: isize::MIN };
        keys.fold(none, |keys, key| Keys { least: keys.least.min(key), most: keys.most.max(key) })
    }
}

/// The keys of one variant of a block's rows or columns, from the block's start.
struct BlockKeys {
    all: Keys,
    tiles: Vec<Keys>,
}

impl BlockKeys {
    fn new<T>(tiled: &Tiled<T>, keys_of: impl Fn(&[T]) -> Keys) -> BlockKeys {
        let tiles = tiled.classes().flat_map(|(size, items)| items.chunks(size)).map(&keys_of).collect();
        BlockKeys { all: keys_of(&tiled.items), tiles }
    }
}

/// A key, and its offsets in the result as a row and as a column.
struct Twin {
    key: isize,
    row: isize,
    column: isize,
}

pub(super) struct Symmetry {
    /// Bytes in an element.
    size: usize,
    /// Half the distance from the least key to the most.
    half_way: isize,
    is_hermitian: bool,
    rows: Vec<BlockKeys>,
    columns: Vec<BlockKeys>,
    batch: Blocks,
    /// By key.
    twins: Vec<Twin>,
}

/// The loops of the rows, each with its key as `a`, its stride in the result as `b`, and its twin's as `c`. `None`
/// unless the inputs have the same loops.
fn twin_loops(problem: &Problem) -> Option<Vec<Dim>> {
    let groups = problem.groups();
    groups.batch.iter().chain(&groups.depth).all(|dim| dim.stride[A] == dim.stride[B]).then_some(())?;
    let (rows, columns) = (loops::sorted(&groups.rows, A), loops::sorted(&groups.columns, B));
    let twin = |(row, column): (&Dim, &Dim)| {
        (row.len == column.len && row.stride[A] == column.stride[B])
            .then_some(Dim { len: row.len, stride: [row.stride[A], row.stride[C], column.stride[C]] })
    };
    (rows.len() == columns.len()).then(|| rows.iter().zip(&columns).map(twin).collect())?
}

impl Symmetry {
    /// `None` unless the result would be symmetric or Hermitian if the inputs were one array, and halving it would pay.
    /// `vectors` are those of each variant of the rows.
    pub fn new<'a>(
        problem: &Problem,
        blocks: &TileBlocking,
        vectors: impl Iterator<Item = &'a Tiled<Vector>>,
        tile_columns: usize,
        simd: &SimdKernels,
    ) -> Option<Symmetry> {
        let depth = problem.terms() * simd.size as f64 / problem.bytes[C];
        let is_deep = depth * simd.parts as f64 >= (FEWEST_MULTIPLIES * simd.lanes) as f64;
        (is_deep && problem.bytes[A] == problem.bytes[B]).then_some(())?;
        let dims = twin_loops(problem).filter(|dims| loops::count(dims) >= FEWEST_ROWS)?;
        let mut twins =
            Vec::from_iter(loops::offsets(&dims).iter().map(|&[key, row, column]| Twin { key, row, column }));
        twins.arrange_by_key(|twin| twin.key);

        let inputs = |lines: &[Line]| Keys::of(lines.iter().map(|line| line.input));
        let row_keys = |(lines, vectors): (&Vec<Line>, &Tiled<Vector>)| {
            let rows = |vector: &Vector| &lines[vector.row as usize..][..vector.lanes as usize / simd.parts];
            BlockKeys::new(vectors, |tile| Keys::of(tile.iter().flat_map(rows).map(|line| line.input)))
        };
        Some(Symmetry {
            size: simd.size,
            half_way: (twins[twins.len() - 1].key - twins[0].key) / 2,
            is_hermitian: simd.parts == 2 && problem.conjugate.a != problem.conjugate.b,
            rows: blocks.rows.variants(|dims| loops::lines(dims, A)).iter().zip(vectors).map(row_keys).collect(),
            columns: blocks
                .columns
                .variants(|dims| BlockKeys::new(&Tiled::new(loops::lines(dims, B), tile_columns), inputs)),
            batch: BlockSizes::new(&problem.groups().batch, C).blocks(),
            twins,
        })
    }

    pub fn table_bytes(&self) -> usize {
        let keys = self.rows.iter().chain(&self.columns).map(|keys| size_of_val(&keys.tiles[..]));
        size_of_val(&self.twins[..]) + keys.sum::<usize>()
    }

    /// Whether a run leaves a symmetric result. The old values of `c` need not be, nor a complex multiple of a Hermitian one.
    pub fn holds(&self, at: Pointers, scale: Scale) -> bool {
        at.0[A] == at.0[B] && scale.beta == Beta::Zero && !(self.is_hermitian && scale.alpha.is_some())
    }

    /// Whether an element is computed, whose row's key is `apart` bytes after its column's.
    #[inline(always)]
    fn is_computed(&self, apart: isize) -> bool {
        apart < -self.half_way || (0..=self.half_way).contains(&apart)
    }

    /// Whether any element is computed, of rows whose keys count from `apart` bytes after the columns' do.
    #[inline(always)]
    fn has_computed(&self, rows: Keys, columns: Keys, apart: isize) -> bool {
        let (least, most) = (apart + rows.least - columns.most, apart + rows.most - columns.least);
        least < -self.half_way || (most >= 0 && least <= self.half_way)
    }

    pub fn needs(&self, block: &TileBlock) -> bool {
        let (rows, columns) = (&self.rows[block.variants.rows], &self.columns[block.variants.columns]);
        self.has_computed(rows.all, columns.all, block.at[A] - block.at[B])
    }

    /// The stretches of a block's tiles of rows, among `tiles`, that one tile of columns needs.
    pub fn stretches(
        &self,
        block: &TileBlock,
        column: usize,
        tiles: Range<usize>,
    ) -> impl Iterator<Item = Range<usize>> {
        let (rows, apart) = (&self.rows[block.variants.rows].tiles, block.at[A] - block.at[B]);
        let columns = self.columns[block.variants.columns].tiles[column];
        let (is_needed, mut next) = (move |&tile: &usize| self.has_computed(rows[tile], columns, apart), tiles.start);
        std::iter::from_fn(move || {
            let first = (next..tiles.end).find(is_needed)?;
            next = (first..tiles.end).find(|tile| !is_needed(tile)).unwrap_or(tiles.end);
            Some(first..next)
        })
    }

    /// # Safety
    /// `c` must be one entry of the result's batch, with elements like `T`, and its half computed. No other thread may
    /// have these rows.
    #[inline(always)]
    unsafe fn mirror_rows<T>(&self, c: *mut u8, rows: &[Twin], image: impl Fn(T) -> T) {
        let ends = |twins: &[Twin]| Keys { least: twins[0].key, most: twins[twins.len() - 1].key };
        for columns in self.twins.chunks(SQUARE).filter(|columns| self.has_computed(ends(columns), ends(rows), 0)) {
            let is_whole = !self.has_computed(ends(rows), ends(columns), 0);
            for row in rows {
                let (to, from, key) = (c.offset(row.row), c.offset(row.column), row.key);
                let copy = |column: &Twin| {
                    let computed = from.offset(column.row).cast::<T>().read_unaligned();
                    to.offset(column.column).cast::<T>().write_unaligned(image(computed))
                };
                match is_whole {
                    true => columns.iter().for_each(copy),
                    false => columns.iter().filter(|column| !self.is_computed(key - column.key)).for_each(copy),
                }
            }
        }
    }

    /// Copies the half that was computed to the other.
    ///
    /// # Safety
    /// `c` must be the result, with its half computed unless the work is interrupted.
    pub unsafe fn mirror(&self, c: Pointers, team: Option<&mut Team>) {
        let bands = self.twins.len().div_ceil(SQUARE);
        share(team, self.batch.count * bands, |_, tasks| {
            for task in tasks {
                let (entry, band) = divide(task, bands);
                let (c, rows) = (c.offset(self.batch.locate(entry).at).0[C], &self.twins[band * SQUARE..]);
                let rows = &rows[..SQUARE.min(rows.len())];
                match (self.size, self.is_hermitian) {
                    (4, _) => self.mirror_rows::<u32>(c, rows, identity),
                    (8, false) => self.mirror_rows::<u64>(c, rows, identity),
                    (8, true) => self.mirror_rows::<Complex32>(c, rows, conjugate),
                    (_, false) => self.mirror_rows::<Complex64>(c, rows, identity),
                    (_, true) => self.mirror_rows::<Complex64>(c, rows, conjugate),
                }
            }
        })
    }
}
