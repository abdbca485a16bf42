//! Rows of numbers from one [`Stored`] type to another.
//!
//! There is no loop for each pair of types. A conversion is a chain of a few `passes`, each one vectorized, through
//! buffers that stay in the first-level cache. `storing` applies a result's factors on the way.

mod pass;
mod passes;
#[cfg(feature = "half")]
mod short_floats;
mod storing;

use std::mem::MaybeUninit;

use pass::Pass;
use passes::next_pass;
pub(crate) use storing::Storing;

use super::element_type::Row;
use super::stored::Stored;

/// The numbers that go through all passes together. Two buffers of the widest type take half of a small first-level cache.
const CHUNK: usize = 512;
/// The longest chains go to a 32-bit type, to `f64`, and on to a complex number.
const MOST_PASSES: usize = 3;

/// Room for a chunk of any type.
#[repr(align(64))]
struct Chunk([MaybeUninit<[u64; 2]>; CHUNK]);

impl Chunk {
    #[inline(always)]
    fn new() -> Chunk {
        Chunk([MaybeUninit::uninit(); CHUNK])
    }

    #[inline(always)]
    fn start(&mut self) -> *mut u8 {
        self.0.as_mut_ptr().cast()
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Conversion {
    from: Stored,
    to: Stored,
    passes: [Option<Pass>; MOST_PASSES],
}

/// Copies a row of numbers of so many bytes.
///
/// # Safety
/// The row must be such numbers, and its two sides must not overlap.
unsafe fn copy(row: Row, size: usize) {
    match size {
        _ if row.is_contiguous() => row.target.copy_from_nonoverlapping(row.source, row.len * size),
        1 => row.each::<[u8; 1]>(|_, source| *source),
        2 => row.each::<[u8; 2]>(|_, source| *source),
        4 => row.each::<[u8; 4]>(|_, source| *source),
        8 => row.each::<[u8; 8]>(|_, source| *source),
        _ => row.each::<[u8; 16]>(|_, source| *source),
    }
}

impl Conversion {
    /// `from` must [cast](Stored::casts_to) to `to`, or be the type that `to` is computed in.
    pub fn new(from: Stored, to: Stored) -> Conversion {
        let mut reached = from;
        let passes = std::array::from_fn(|_| {
            let (pass, next) = (!reached.has_bits_of(to)).then(|| next_pass(reached, to))?;
            reached = next;
            Some(pass)
        });
        assert!(reached.has_bits_of(to), "there is no conversion from {from:?} to {to:?}");
        Conversion { from, to, passes }
    }

    pub fn passes(&self) -> usize {
        self.passes.iter().flatten().count()
    }

    /// The row a chunk at a time.
    fn chunks(&self, row: Row) -> impl Iterator<Item = Row> + use<> {
        let source_step = row.source_stride * self.from.size() as isize;
        let target_step = row.target_stride * self.to.size() as isize;
        (0..row.len).step_by(CHUNK).map(move |first| Row {
            target: row.target.wrapping_offset(first as isize * target_step),
            source: row.source.wrapping_offset(first as isize * source_step),
            len: CHUNK.min(row.len - first),
            ..row
        })
    }

    /// Overwrites the row's target with the numbers of its source. Each side's stride counts its own numbers.
    ///
    /// # Safety
    /// The two sides must be numbers of the two types, and must not overlap. Nothing else may use the target meanwhile.
    pub unsafe fn run(&self, row: Row) {
        match self.passes {
            [None, ..] => copy(row, self.to.size()),
            [Some(only), None, ..] if row.is_contiguous() => only(row.source, row.target, row.len),
            _ => self.run_by_chunks(row),
        }
    }

    /// # Safety
    /// As for [`Conversion::run`].
    unsafe fn run_by_chunks(&self, row: Row) {
        let (mut first, mut second, count) = (Chunk::new(), Chunk::new(), self.passes());
        let (mut free, mut used) = (first.start(), second.start());
        for chunk in self.chunks(row) {
            let mut source = chunk.source;
            if chunk.source_stride != 1 {
                copy(Row { target: used, target_stride: 1, ..chunk }, self.from.size());
                source = used;
            }
            for (at, pass) in self.passes.iter().flatten().enumerate() {
                let target = if at + 1 == count && chunk.target_stride == 1 { chunk.target } else { free };
                pass(source, target, chunk.len);
                (source, free, used) = (target, used, free);
            }
            if chunk.target_stride != 1 {
                copy(Row { source, source_stride: 1, ..chunk }, self.to.size());
            }
        }
    }

    /// Converts so many neighbouring numbers where they lie.
    ///
    /// # Safety
    /// They must be of the first type, which must be the wider one, and nothing else may use them meanwhile.
    pub unsafe fn run_in_place(&self, start: *mut u8, len: usize) {
        let mut buffer = Chunk::new();
        for chunk in self.chunks(Row::in_place(start, len)) {
            self.run(Row { target: buffer.start(), ..chunk });
            chunk.target.copy_from_nonoverlapping(buffer.start(), chunk.len * self.to.size());
        }
    }
}
