//! The calls to CBLAS.

use cblas_sys::CBLAS_LAYOUT::CblasColMajor;
use num_complex::Complex;

use super::estimate::Gemm;
use crate::kernel::micro::{Beta, Scale};
use crate::kernel::{Float, Pointers};
use crate::platform::{Team, is_interrupted};
use crate::route::operation::{Operation, Scratch};

impl Operation for Gemm {
    fn table_bytes(&self) -> usize {
        0
    }

    fn terms(&self) -> f64 {
        f64::from(self.rows) * f64::from(self.columns) * f64::from(self.terms) * self.batch.count as f64
    }

    unsafe fn run(&self, start: Pointers, scale: Scale, _: Scratch, _: Option<&mut Team>) {
        for entry in (0..self.batch.count).take_while(|_| !is_interrupted()) {
            let [a, b, c] = start.offset(self.batch.locate(entry).at).0;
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
                        self.a.transpose,
                        self.b.transpose,
                        self.rows,
                        self.columns,
                        self.terms,
                        alpha,
                        a.cast(),
                        self.a.leading,
                        b.cast(),
                        self.b.leading,
                        beta,
                        c.cast(),
                        self.c.leading,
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
