//! One step as loops with strides, in a normal form.

use super::loops::{self, Dim};
use crate::kernel::{A, B, C, Inputs, Offsets, Stored, advance};
use crate::platform::Caches;

/// Little of a result stays in the last cache if it would take more than this share of it.
const FAR_SHARE: f64 = 0.5;

/// How a step's tensors are stored, where its kernels cannot work on them all as they are.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Storage {
    /// The type of each tensor. That of `b` is that of `a` in a step on one tensor.
    pub types: [Stored; 3],
    /// Whether a run may have other factors than zero and one.
    pub is_scaled: bool,
}

/// `c = sum(a * b)` over a list of loops, or `c = sum(a)`. The loops that `c` lacks are summed.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Problem {
    /// Fused, longer than 1, and running forwards in the first of `c`, `a` and `b` that has them.
    pub(crate) dims: Vec<Dim>,
    /// Where the loops start, now that some may have been reversed.
    pub(crate) origin: Offsets,
    pub(crate) unary: bool,
    pub(super) conjugate: Inputs<bool>,
    /// Whether each input is the same array in every run, so that it is packed only once.
    pub(super) is_constant: Inputs<bool>,
    /// Bytes in an element.
    pub(crate) size: usize,
    /// If it is set, the strides count the bytes of these types, and only a route that converts can take the step.
    pub(super) storage: Option<Storage>,
    /// The bytes of each tensor, as elements.
    pub(crate) bytes: [f64; 3],
    /// For each tensor, the bytes besides these three that pass through the cache between two uses of it.
    pub(super) other_bytes: [f64; 3],
    /// The bytes of the whole result of which `c` is a block.
    pub(super) result_bytes: f64,
}

/// A problem's loops by the tensors that have them.
#[derive(Default)]
pub(super) struct Groups {
    /// In all three.
    pub batch: Vec<Dim>,
    /// In `c` but not `b`.
    pub rows: Vec<Dim>,
    /// In `c` and `b` only.
    pub columns: Vec<Dim>,
    /// Not in `c`.
    pub depth: Vec<Dim>,
}

impl Problem {
    /// No loop may be empty.
    pub(crate) fn new(mut dims: Vec<Dim>, unary: bool, conjugate: Inputs<bool>, size: usize) -> Problem {
        dims.retain(|dim| dim.len > 1);
        let mut origin = [0; 3];
        for dim in &mut dims {
            if [C, A, B]
                .iter()
                .map(|&side| dim.stride[side])
                .find(|&stride| stride != 0)
                .is_some_and(|stride| stride < 0)
            {
                origin = advance(origin, dim.len - 1, dim.stride);
                dim.stride = dim.stride.map(|stride| -stride);
            }
        }
        loops::fuse(&mut dims);
        let elements =
            |side: usize| dims.iter().filter(|dim| dim.stride[side] != 0).map(|dim| dim.len as f64).product::<f64>();
        Problem {
            bytes: [A, B, C].map(|side| elements(side) * size as f64),
            result_bytes: elements(C) * size as f64,
            dims,
            origin,
            unary,
            conjugate,
            is_constant: Inputs::default(),
            size,
            storage: None,
            other_bytes: [0.0; 3],
        }
    }

    /// A step on complex numbers, of which some tensors `are_real`, as one on their parts of `size` bytes. If any is
    /// complex, its two parts are one more loop. Such a step can neither conjugate nor take a complex factor.
    pub(crate) fn on_parts(mut dims: Vec<Dim>, unary: bool, are_real: [bool; 3], size: usize) -> Problem {
        let stride = are_real.map(|is_real| if is_real { 0 } else { size as isize });
        dims.extend((!are_real[C]).then_some(Dim { len: 2, stride }));
        Problem::new(dims, unary, Inputs::default(), size)
    }

    pub(crate) fn stored_as(self, storage: Option<Storage>) -> Problem {
        Problem { storage, ..self }
    }

    /// The bytes in one of a tensor's stored numbers.
    pub(crate) fn stored_size(&self, side: usize) -> usize {
        self.storage.map_or(self.size, |storage| storage.types[side].size())
    }

    /// The same problem as one of many, whose data push its tensors out of the cache.
    pub(crate) fn among(self, bytes: [f64; 3]) -> Problem {
        Problem { other_bytes: bytes, ..self }
    }

    pub(crate) fn with_constants(self, is_constant: Inputs<bool>) -> Problem {
        Problem { is_constant, ..self }
    }

    pub(crate) fn has_constant(&self) -> bool {
        self.is_constant != Inputs::default()
    }

    /// The same kind of step over other loops, on tensors that hold its elements.
    pub(super) fn part(&self, dims: Vec<Dim>) -> Problem {
        Problem::new(dims, self.unary, self.conjugate, self.size)
    }

    /// The copy of a block of one of its tensors: of an input to a buffer, or from a buffer to the result.
    pub(super) fn copy(&self, side: usize, dims: Vec<Dim>) -> Problem {
        let mut copy = Problem::new(dims, true, Inputs::default(), self.size);
        copy.other_bytes[if side == C { C } else { A }] = self.reuse_distance(side);
        Problem { result_bytes: if side == C { self.result_bytes } else { copy.result_bytes }, ..copy }
    }

    /// Whether the whole result is so large that little of it stays in any cache.
    pub(super) fn has_far_result(&self, caches: &Caches) -> bool {
        self.result_bytes > FAR_SHARE * caches.last as f64
    }

    /// The same problem with `a` and `b` exchanged.
    pub(super) fn swapped(&self) -> Problem {
        let mut swapped = self.clone();
        swapped.dims.iter_mut().for_each(|dim| dim.stride.swap(A, B));
        swapped.origin.swap(A, B);
        swapped.conjugate = self.conjugate.swapped();
        swapped.is_constant = self.is_constant.swapped();
        swapped.bytes.swap(A, B);
        swapped.other_bytes.swap(A, B);
        swapped
    }

    pub(super) fn groups(&self) -> Groups {
        let mut groups = Groups::default();
        for &dim in &self.dims {
            match dim.stride {
                [_, _, 0] => groups.depth.push(dim),
                [_, 0, _] => groups.rows.push(dim),
                [0, _, _] => groups.columns.push(dim),
                _ => groups.batch.push(dim),
            }
        }
        groups
    }

    /// The terms of all sums together.
    pub(crate) fn terms(&self) -> f64 {
        self.dims.iter().map(|dim| dim.len as f64).product()
    }

    pub(crate) fn total_bytes(&self) -> f64 {
        self.bytes.iter().sum()
    }

    /// The bytes of cache that it would take for a tensor to be there already.
    pub(super) fn reuse_distance(&self, side: usize) -> f64 {
        self.total_bytes() + self.other_bytes[side]
    }

    /// The larger input.
    pub(super) fn larger(&self) -> usize {
        if self.bytes[B] > self.bytes[A] { B } else { A }
    }
}
