//! The kernels of sparse steps.
//!
//! They wait for memory far more than for arithmetic, so they are plain loops, which the compiler vectorizes along a dense
//! label. They never fuse a multiply and an add, so every instruction set gives the same bits.

mod batch;
mod rows;
mod vector;

use std::num::Wrapping;

use num_complex::Complex;

pub(crate) use batch::{Batch, Gathered, Stretch};
pub(crate) use rows::{Meeting, NewRows, Rows, Spread};
pub(crate) use vector::{Along, Vector, VectorBatch, Words};

use super::element::{Element, Float};
use super::element_type::{ElementType, Family};
use super::semiring::{BuiltIn, In, Semiring};
use super::stored::Stored;
use super::truth::Truth;
use crate::platform::InstructionSet;

/// Those for one element type and one semiring. Each is described where it is defined.
#[derive(Clone, Copy)]
pub(crate) struct SparseKernels {
    pub add_batch: unsafe fn(&Batch),
    pub multiply_vector: unsafe fn(&VectorBatch) -> Option<usize>,
    pub multiply_rows: unsafe fn(&Rows, &Rows, &NewRows),
    pub spread: unsafe fn(&Rows, usize, &Spread),
    pub meet: unsafe fn(&Rows, usize, &Meeting) -> usize,
}

impl SparseKernels {
    /// `None` unless the type is a float, an integer of up to 64 bits or [`Truth`]. The semiring must have such elements,
    /// and the processor the instruction set.
    pub fn new(element: ElementType, semiring: Semiring, set: InstructionSet) -> Option<SparseKernels> {
        macro_rules! real {
            ($real:ty, $lanes:literal) => {{
                type Of<const NUMBER: usize> = In<BuiltIn<$real, NUMBER>>;
                match semiring {
                    Semiring::SumProduct => SparseKernels::widest::<$real, $lanes>(set),
                    Semiring::MaxPlus => SparseKernels::portable::<Of<{ Semiring::MaxPlus as usize }>, $lanes>(),
                    Semiring::MinPlus => SparseKernels::portable::<Of<{ Semiring::MinPlus as usize }>, $lanes>(),
                    Semiring::LogSumExp => SparseKernels::portable::<Of<{ Semiring::LogSumExp as usize }>, 1>(),
                    Semiring::MaxProduct | Semiring::Boolean => {
                        SparseKernels::portable::<Of<{ Semiring::MaxProduct as usize }>, $lanes>()
                    }
                }
            }};
        }
        Some(match (element.family, element.size) {
            (Family::Float(Float::F32), _) => real!(f32, 8),
            (Family::Float(Float::F64), _) => real!(f64, 4),
            (Family::Float(Float::C64), _) => SparseKernels::widest::<Complex<f32>, 4>(set),
            (Family::Float(Float::C128), _) => SparseKernels::widest::<Complex<f64>, 2>(set),
            (Family::Integer { .. }, 1) => SparseKernels::portable::<Wrapping<u8>, 8>(),
            (Family::Integer { .. }, 2) => SparseKernels::portable::<Wrapping<u16>, 8>(),
            (Family::Integer { .. }, 4) => SparseKernels::widest::<Wrapping<u32>, 8>(set),
            (Family::Integer { .. }, 8) => SparseKernels::portable::<Wrapping<u64>, 2>(),
            _ if element.stored() == Some(Stored::Truth) => SparseKernels::portable::<Truth, 8>(),
            _ => return None,
        })
    }

    /// The kernels that take `LANES` elements as one register.
    fn portable<T: Element, const LANES: usize>() -> SparseKernels {
        SparseKernels {
            add_batch: batch::add::<T, LANES>,
            multiply_vector: vector::multiply::<T>,
            multiply_rows: rows::multiply::<T>,
            spread: rows::spread::<T>,
            meet: rows::meet::<T>,
        }
    }

    /// The same with AVX2 if the set has it. Wider registers would wait for memory just as long.
    fn widest<T: Element, const LANES: usize>(set: InstructionSet) -> SparseKernels {
        let portable = SparseKernels::portable::<T, LANES>();
        match set {
            #[cfg(target_arch = "x86_64")]
            InstructionSet::Avx2 | InstructionSet::Avx512 => {
                SparseKernels { add_batch: batch::add_with_avx2::<T, LANES>, ..portable }
            }
            _ => portable,
        }
    }
}
