//! Whether a step is a matrix product that BLAS accepts.

use cblas_sys::CBLAS_TRANSPOSE::{self, CblasConjTrans, CblasNoTrans, CblasTrans};

use crate::kernel::{A, B, C, Float};
use crate::route::blocks::{BlockSizes, Blocks};
use crate::route::loops::Dim;
use crate::route::problem::Problem;

/// Below this many rows, columns or terms, a call and its threads cost more than they gain.
const SHORTEST: usize = 128;

/// How BLAS sees one tensor.
#[derive(Clone, Copy)]
pub(super) struct Matrix {
    pub transpose: CBLAS_TRANSPOSE,
    pub leading: i32,
}

/// A column-major product, for each entry of a batch.
pub(crate) struct Gemm {
    pub(super) float: Float,
    pub(super) rows: i32,
    pub(super) columns: i32,
    pub(super) terms: i32,
    pub(super) a: Matrix,
    pub(super) b: Matrix,
    pub(super) c: Matrix,
    pub(super) batch: Blocks,
}

impl Matrix {
    /// The matrix with these loops for its rows and columns, if BLAS can see it so. BLAS reports a leading dimension
    /// that it dislikes only by printing, so this is strict.
    fn new(problem: &Problem, side: usize, down: Dim, across: Dim) -> Option<Matrix> {
        let (size, conjugate) = (problem.size as isize, side != C && problem.conjugate[side]);
        let seen = |inner: Dim, outer: Dim, transpose| {
            let leading = i32::try_from(outer.stride[side] / size).ok()?;
            (inner.stride[side] == size && leading as isize >= inner.len as isize)
                .then_some(Matrix { transpose, leading })
        };
        match seen(down, across, CblasNoTrans) {
            Some(matrix) => (!conjugate).then_some(matrix),
            None if side == C => None,
            None => seen(across, down, if conjugate { CblasConjTrans } else { CblasTrans }),
        }
    }
}

impl Gemm {
    pub(super) fn new(problem: &Problem, float: Float) -> Option<Gemm> {
        let groups = problem.groups();
        let (&[m], &[n], &[k]) = (&groups.rows[..], &groups.columns[..], &groups.depth[..]) else { return None };
        let len = |dim: Dim| i32::try_from(dim.len).ok().filter(|_| dim.len >= SHORTEST);
        Some(Gemm {
            float,
            rows: len(m)?,
            columns: len(n)?,
            terms: len(k)?,
            a: Matrix::new(problem, A, m, k)?,
            b: Matrix::new(problem, B, k, n)?,
            c: Matrix::new(problem, C, m, n)?,
            batch: BlockSizes::new(&groups.batch, C).blocks(),
        })
    }
}
