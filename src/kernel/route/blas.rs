//! Large steps that are plain matrix products, through CBLAS.

#[cfg(feature = "openblas")]
extern crate blas_src;

use cblas_sys::CBLAS_LAYOUT::CblasColMajor;
use cblas_sys::CBLAS_TRANSPOSE::{self, CblasConjTrans, CblasNoTrans, CblasTrans};
use num_complex::Complex;

use crate::kernel::dims::{A, B, Blocks, C, Cut, Dim};
use crate::kernel::micro::{Beta, Pointers, Scale};
use crate::kernel::problem::Problem;
use crate::kernel::table::Float;

/// Below this many rows, columns or terms, a call and its threads cost more than they gain.
const SHORTEST: usize = 128;

/// A column-major product, for each entry of a batch.
pub(in crate::kernel) struct Gemm {
    float: Float,
    /// Rows, columns and terms.
    lens: [i32; 3],
    /// How each tensor is read, and its leading dimension.
    forms: [(CBLAS_TRANSPOSE, i32); 3],
    batch: Blocks,
}

/// How BLAS sees a matrix with these loops for its rows and columns, if it can. BLAS reports a leading dimension that
/// it dislikes only by printing, so this is strict.
fn form([down, across]: [Dim; 2], side: usize, size: usize, conjugate: bool) -> Option<(CBLAS_TRANSPOSE, i32)> {
    let leading = |inner: Dim, outer: Dim| {
        let elements = i32::try_from(outer.stride[side] / size as isize).ok()?;
        (inner.stride[side] == size as isize && elements as isize >= inner.len as isize).then_some(elements)
    };
    match leading(down, across) {
        Some(leading) => (!conjugate).then_some((CblasNoTrans, leading)),
        None if side == C => None,
        None => leading(across, down).map(|leading| (if conjugate { CblasConjTrans } else { CblasTrans }, leading)),
    }
}

impl Gemm {
    pub fn new(problem: &Problem, float: Float) -> Option<Gemm> {
        let groups = problem.groups();
        let (&[m], &[n], &[k]) = (&groups.rows[..], &groups.columns[..], &groups.depth[..]) else { return None };
        let len = |dim: Dim| i32::try_from(dim.len).ok().filter(|_| dim.len >= SHORTEST);
        let (size, [conjugate_a, conjugate_b]) = (problem.size, problem.conjugate);
        let forms =
            [form([m, k], A, size, conjugate_a)?, form([k, n], B, size, conjugate_b)?, form([m, n], C, size, false)?];
        Some(Gemm { float, lens: [len(m)?, len(n)?, len(k)?], forms, batch: Cut::new(&groups.batch, C).blocks() })
    }

    pub fn terms(&self) -> f64 {
        self.lens.iter().map(|&len| f64::from(len)).product::<f64>() * self.batch.count as f64
    }

    /// # Safety
    /// `start` must hold the problem's tensors.
    pub unsafe fn run(&self, start: Pointers, scale: Scale) {
        let ([m, n, k], [(form_a, lda), (form_b, ldb), (_, ldc)]) = (self.lens, self.forms);
        for entry in 0..self.batch.count {
            let [a, b, c] = start.offset(self.batch.locate(entry).0).0;
            macro_rules! gemm {
                ($function:ident, $type:ty, $pass:expr) => {{
                    let alpha: $type = scale.alpha.map_or(num_traits::one(), |alpha| *alpha.cast());
                    let beta: $type = match scale.beta {
                        Beta::Zero => num_traits::zero(),
                        Beta::One => num_traits::one(),
                        Beta::Value(beta) => *beta.cast(),
                    };
                    let (alpha, beta) = ($pass(&alpha), $pass(&beta));
                    cblas_sys::$function(
                        CblasColMajor,
                        form_a,
                        form_b,
                        m,
                        n,
                        k,
                        alpha,
                        a.cast(),
                        lda,
                        b.cast(),
                        ldb,
                        beta,
                        c.cast(),
                        ldc,
                    )
                }};
            }
            match self.float {
                Float::F32 => gemm!(cblas_sgemm, f32, Clone::clone),
                Float::F64 => gemm!(cblas_dgemm, f64, Clone::clone),
                Float::C64 => {
                    gemm!(cblas_cgemm, Complex<f32>, |value| std::ptr::from_ref::<Complex<f32>>(value).cast())
                }
                Float::C128 => {
                    gemm!(cblas_zgemm, Complex<f64>, |value| std::ptr::from_ref::<Complex<f64>>(value).cast())
                }
            }
        }
    }
}
