//! Strided loops: sorting and fusing them, and listing their offsets.

use crate::kernel::{A, B, C, Line, Offsets, TermOffsets, advance};
use crate::platform::Arrange;

/// One loop. Its stride is zero in a tensor that lacks it. In a list of them, the first is the innermost.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Dim {
    pub len: usize,
    pub stride: Offsets,
}

/// The number of iterations. It saturates, since plans too large to run are costed too.
pub(super) fn count(dims: &[Dim]) -> usize {
    dims.iter().fold(1, |count, dim| count.saturating_mul(dim.len))
}

/// Where `dim` sorts by its stride in one tensor. Loops that the tensor lacks come last.
pub(super) fn rank(dim: &Dim, side: usize) -> usize {
    dim.stride[side].unsigned_abs().wrapping_sub(1)
}

pub(super) fn sorted(dims: &[Dim], side: usize) -> Vec<Dim> {
    let mut dims = dims.to_vec();
    dims.arrange_by_key(|dim| rank(dim, side));
    dims
}

/// Merges loops that step through all three tensors as one would.
pub(crate) fn fuse(dims: &mut Vec<Dim>) {
    dims.arrange_by_key(|dim| [C, A, B].map(|side| rank(dim, side)));
    let mut at = 0;
    while at < dims.len() {
        let end = advance([0; 3], dims[at].len, dims[at].stride);
        match (at + 1..dims.len()).find(|&next| dims[next].stride == end && end != [0; 3]) {
            Some(next) => dims[at].len *= dims.remove(next).len,
            None => at += 1,
        }
    }
}

/// Gives one tensor the strides of a dense array with these loops, whose innermost takes steps of `step` bytes. Returns
/// its bytes.
pub(super) fn make_dense(dims: &mut [Dim], side: usize, step: usize) -> usize {
    dims.iter_mut().fold(step, |step, dim| {
        dim.stride[side] = step as isize;
        step * dim.len
    })
}

/// The offsets of every iteration.
pub(super) fn offsets(dims: &[Dim]) -> Vec<Offsets> {
    let mut table = Vec::with_capacity(count(dims));
    table.push([0; 3]);
    for dim in dims {
        let inner = table.len();
        for step in 1..dim.len {
            for at in 0..inner {
                table.push(advance(table[at], step, dim.stride));
            }
        }
    }
    table
}

/// How many of the first iterations are neighbours in one tensor, whose elements have `size` bytes.
pub(super) fn run(dims: &[Dim], side: usize, size: usize) -> usize {
    let mut run = 1;
    for dim in dims.iter().filter(|dim| dim.len > 1) {
        if dim.stride[side] != (run * size) as isize {
            break;
        }
        run *= dim.len;
    }
    run
}

/// The same with the loops in their best order: the length of the contiguous stretches that they cover.
pub(super) fn stretch(groups: &[&[Dim]], side: usize, size: usize) -> usize {
    let mut run = 1;
    let dims = || groups.iter().copied().flatten();
    while let Some(dim) = dims().find(|dim| dim.len > 1 && dim.stride[side] == (run * size) as isize && size > 0) {
        run *= dim.len;
    }
    run
}

/// Whether a tensor's innermost loop is among `dims`.
pub(super) fn has_innermost(dims: &[Dim], side: usize, size: usize) -> bool {
    innermost(dims, side, size).is_some()
}

/// Which of `dims` is a tensor's innermost loop.
pub(super) fn innermost(dims: &[Dim], side: usize, size: usize) -> Option<usize> {
    dims.iter().position(|dim| dim.stride[side].unsigned_abs() == size)
}

/// Every iteration as a term of a sum.
pub(super) fn terms(dims: &[Dim]) -> Vec<TermOffsets> {
    offsets(dims).iter().map(|at| TermOffsets { a: at[A], b: at[B] }).collect()
}

/// Every iteration as a row or column of the input `side`.
pub(super) fn lines(dims: &[Dim], side: usize) -> Vec<Line> {
    offsets(dims).iter().map(|at| Line { input: at[side], output: at[C] }).collect()
}
