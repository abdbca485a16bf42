//! Collects the segments of a sum, and hands them to the kernel a pass at a time.

use super::step::{MOST_COLUMNS, PASS_TERMS, ProductKernels};
use crate::kernel::Inputs;
use crate::kernel::micro::{Columns, MOST_VECTORS, Segment, SegmentCall};
use crate::platform::is_interrupted;
use crate::route::blocks::{Class, even_tiles};

/// The most segments in a pass, which the first-level cache holds with ease.
const MOST_SEGMENTS: usize = 64;
/// The most offsets of columns that the segments of a pass have.
const MOST_OFFSETS: usize = 4 * MOST_COLUMNS;
/// The multiplications between two checks for an interruption, and those that a call of the kernel counts as. Either
/// way that is under a millisecond.
const CHECKED_AFTER: usize = 1 << 21;
const CALL_COUNTS_AS: usize = 1 << 9;

/// [`even_tiles`], without its divisions where one tile is enough.
#[inline(always)]
pub(super) fn tiles(items: usize, most: usize) -> [Class; 2] {
    if items <= most { [Class { size: items, tiles: 1 }, Class { size: 0, tiles: 0 }] } else { even_tiles(items, most) }
}

/// Some rows in vectors, and those in tiles.
#[derive(Clone, Copy)]
pub(super) struct Heights {
    pub vectors: usize,
    pub classes: [Class; 2],
    /// The real numbers in the last vector.
    last_lanes: usize,
}

impl Heights {
    #[inline(always)]
    pub fn new(rows: usize, kernels: &ProductKernels) -> Heights {
        let lanes = kernels.simd.lanes;
        // The lanes are a power of two.
        let vectors = (rows + lanes - 1) >> lanes.trailing_zeros();
        let last_lanes = (rows - (vectors - 1) * lanes) * kernels.simd.parts;
        Heights { vectors, classes: tiles(vectors, MOST_VECTORS), last_lanes }
    }
}

/// Where the kernel writes.
#[derive(Clone, Copy)]
pub(super) struct Destination {
    pub start: *mut u8,
    pub columns: Columns,
    pub width: usize,
    pub heights: Heights,
    /// Whether the next pass adds to what is there.
    pub adds: bool,
}

pub(super) struct Sum {
    kernels: ProductKernels,
    conjugate: Inputs<bool>,
    segments: Vec<Segment>,
    terms: usize,
    /// The segments' tables of columns. It never grows past its capacity, since they point into it.
    pub offsets: Vec<isize>,
    since_check: usize,
    pub is_interrupted: bool,
}

impl Sum {
    pub const TABLE_BYTES: usize = MOST_SEGMENTS * size_of::<Segment>() + MOST_OFFSETS * size_of::<isize>();

    pub fn new(kernels: ProductKernels, conjugate: Inputs<bool>) -> Sum {
        let (segments, offsets) = (Vec::with_capacity(MOST_SEGMENTS), Vec::with_capacity(MOST_OFFSETS));
        Sum { kernels, conjugate, segments, terms: 0, offsets, since_check: 0, is_interrupted: false }
    }

    /// Makes room for one more table of the destination's columns.
    ///
    /// # Safety
    /// As for [`Sum::flush`].
    #[inline(always)]
    pub unsafe fn make_room_for_offsets(&mut self, to: &mut Destination) {
        if self.offsets.len() + to.width > MOST_OFFSETS {
            self.flush(to);
            self.offsets.clear();
        }
    }

    /// Adds a segment of at most [`PASS_TERMS`] terms.
    ///
    /// # Safety
    /// As for [`Sum::flush`], which it may call.
    #[inline(always)]
    pub unsafe fn push(&mut self, segment: Segment, to: &mut Destination) {
        if self.segments.len() == MOST_SEGMENTS || self.terms + segment.terms as usize > PASS_TERMS {
            self.flush(to);
        }
        self.terms += segment.terms as usize;
        self.segments.push(segment);
    }

    /// Computes the segments so far.
    ///
    /// # Safety
    /// They and the destination must be valid for its rows and columns.
    #[inline]
    pub unsafe fn flush(&mut self, to: &mut Destination) {
        if self.segments.is_empty() {
            return;
        }
        let (kernels, Heights { vectors, classes, last_lanes }) = (self.kernels.segments, to.heights);
        let whole = self.kernels.simd.lanes * self.kernels.simd.parts;
        let mut call = SegmentCall {
            segments: &self.segments,
            c: to.start,
            columns: to.columns,
            first_vector: 0,
            tiles_down: 1,
            last_lanes,
            first_column: 0,
            tiles_across: 1,
            conjugate: self.conjugate,
            adds: to.adds,
        };
        if vectors <= MOST_VECTORS && to.width <= kernels.len() {
            kernels[to.width - 1][vectors - 1](&call);
        } else {
            for width in tiles(to.width, kernels.len()).into_iter().filter(|class| class.tiles > 0) {
                (call.first_vector, call.tiles_across) = (0, width.tiles);
                for height in classes.into_iter().filter(|class| class.tiles > 0) {
                    let end = call.first_vector + height.size * height.tiles;
                    (call.tiles_down, call.last_lanes) =
                        (height.tiles, if end == vectors { last_lanes } else { whole });
                    kernels[width.size - 1][height.size - 1](&call);
                    call.first_vector = end;
                }
                call.first_column += width.size * width.tiles;
            }
        }
        self.count(vectors * whole * to.width * self.terms);
        self.segments.clear();
        (self.terms, to.adds) = (0, true);
    }

    /// Notes a call of a kernel with so many multiplications, and now and then checks for an interruption.
    #[inline(always)]
    pub fn count(&mut self, multiplications: usize) {
        self.since_check += multiplications + CALL_COUNTS_AS;
        if self.since_check > CHECKED_AFTER {
            (self.since_check, self.is_interrupted) = (0, is_interrupted());
        }
    }
}
