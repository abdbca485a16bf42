//! The kernels for one element type on one instruction set.

use super::element::Float;
use super::element_type::{ElementType, Family};
use super::micro::{SquareKernel, SumCall, scalar, square};
use super::semiring::{BuiltIn, In, Semiring};
use super::simd;
use super::stored::Stored;
use super::table::{SimdKernels, Table};
use crate::platform::InstructionSet;

/// All kernels for one element type and one semiring.
#[derive(Clone, Copy)]
pub(crate) struct Kernels {
    pub element: ElementType,
    /// Bytes in an element.
    pub size: usize,
    pub semiring: Semiring,
    /// `None` unless they are floats in the usual arithmetic.
    pub float: Option<Float>,
    /// For unbounded floats, the type of `f64` that has the same parts.
    pub unbounded: Option<Float>,
    pub scalar: unsafe fn(&SumCall),
    pub simd: Option<&'static SimdKernels>,
    /// Their row in [`Table::others`].
    other: Option<usize>,
    table: &'static Table,
}

/// The rows of [`Table::others`].
const MAX_PLUS: usize = 0;
const MIN_PLUS: usize = 1;
const MAX_PRODUCT: usize = 2;
const LOG_SUM_EXP: usize = 3;
const INTEGERS: usize = 4;

impl Kernels {
    /// In the usual arithmetic. `None` if this processor lacks the instruction set.
    pub fn new(element: ElementType, set: InstructionSet) -> Option<Kernels> {
        set.is_available().then(|| Kernels::in_table(element, table(set)))
    }

    fn in_table(element: ElementType, table: &'static Table) -> Kernels {
        let is_lane = matches!(element.family, Family::Integer { .. }) && [4, 8].contains(&element.size);
        let kernels = Kernels {
            element,
            size: element.size,
            semiring: Semiring::SumProduct,
            float: element.float(),
            unbounded: if let Family::Unbounded(float) = element.family { Some(float) } else { None },
            scalar: element.scalar,
            simd: None,
            other: is_lane.then_some(INTEGERS),
            table,
        };
        kernels.on(table)
    }

    /// The kernels for an element type on the same instruction set, in the usual arithmetic.
    pub fn for_element(self, element: ElementType) -> Kernels {
        Kernels::in_table(element, self.table)
    }

    fn on(self, table: &'static Table) -> Kernels {
        let other = self.other.and_then(|row| table.others.get(row)).map(|both| &both[usize::from(self.size == 8)]);
        Kernels { simd: self.float.map(|float| &table.floats[float as usize]).or(other), table, ..self }
    }

    /// The same elements in a semiring. `None` if it has no such elements.
    pub fn in_semiring(self, semiring: Semiring) -> Option<Kernels> {
        type Logarithm<R> = In<BuiltIn<R, { Semiring::LogSumExp as usize }>>;
        macro_rules! kernel {
            ($name:ident, $row:expr) => {{
                type Of<R> = In<BuiltIn<R, { Semiring::$name as usize }>>;
                ([scalar::run::<Of<f32>, Of<f32>> as unsafe fn(&SumCall), scalar::run::<Of<f64>, Of<f64>>], $row)
            }};
        }
        let (scalars, row) = match semiring {
            Semiring::SumProduct => return Some(self),
            Semiring::Boolean if self.element.stored() == Some(Stored::Truth) => {
                return Some(Kernels { semiring, ..self });
            }
            Semiring::MaxPlus => kernel!(MaxPlus, MAX_PLUS),
            Semiring::MinPlus => kernel!(MinPlus, MIN_PLUS),
            Semiring::MaxProduct | Semiring::Boolean => kernel!(MaxProduct, MAX_PRODUCT),
            Semiring::LogSumExp => {
                ([scalar::run_by_halves::<Logarithm<f32>>, scalar::run_by_halves::<Logarithm<f64>>], LOG_SUM_EXP)
            }
        };
        let scalar = *scalars.get(self.float? as usize)?;
        Some(Kernels { semiring, float: None, scalar, other: Some(row), ..self }.on(self.table))
    }

    /// The kernels for the real numbers of which complex elements are made.
    pub fn real(self) -> Kernels {
        self.for_element(self.element.real())
    }

    /// For a type that is narrower than a lane, the SIMD kernels that give the same results once those are narrowed.
    /// Integers wrap to the same low bits, and a sum of products of zeros and ones is zero only if it is false.
    pub fn widened(self) -> Option<Kernels> {
        let wide = match self.simd.is_none().then(|| self.element.stored())?? {
            Stored::Truth => ElementType::of::<f32>(),
            Stored::I8 | Stored::U8 | Stored::I16 | Stored::U16 => ElementType::of::<i32>(),
            _ => return None,
        };
        Some(self.for_element(wide)).filter(|kernels| kernels.simd.is_some())
    }

    /// Those that every machine has, whatever the features.
    pub fn portable(self) -> Kernels {
        Kernels { other: None, ..self }.on(table(InstructionSet::Portable))
    }

    /// Those of every instruction set that this processor has, and plain arrays with the shapes of AVX-512's.
    #[cfg(test)]
    pub fn all<T: super::Element>() -> impl Iterator<Item = Kernels> {
        let on = |set| Kernels::new(ElementType::of::<T>(), set);
        let wide = on(InstructionSet::Portable).map(|kernels| kernels.on(&simd::portable::wide::KERNELS));
        InstructionSet::available().filter_map(on).chain(wide)
    }

    /// Whether a sum can lose digits: it can unless it is of integers or truth values, or takes an extreme.
    pub fn rounds(&self) -> bool {
        let is_exact =
            matches!(self.element.family, Family::Integer { .. }) || self.element.stored() == Some(Stored::Truth);
        !is_exact && [Semiring::SumProduct, Semiring::LogSumExp].contains(&self.semiring)
    }

    /// The kernel for so many rows times a matrix of this side. Only real floats have any, and the portable kernels
    /// have none, since they cannot count on a fused multiply-add.
    pub fn square(&self, side: usize, rows: usize, is_transposed: bool) -> Option<SquareKernel> {
        match self.float.filter(|_| self.table.has_fused_multiply_add)? {
            Float::F32 => square::kernel::<f32>(side, rows, is_transposed),
            Float::F64 => square::kernel::<f64>(side, rows, is_transposed),
            Float::C64 | Float::C128 => None,
        }
    }

    /// The segment kernels, which only floats in the usual arithmetic have.
    #[cfg(feature = "blocks")]
    pub fn segments(&self) -> Option<super::micro::SegmentKernels> {
        self.float.map(|float| self.table.segments[float as usize])
    }

    /// Elements in a register.
    pub fn lanes(&self) -> usize {
        self.simd.map_or(1, |simd| simd.lanes)
    }
}

fn table(set: InstructionSet) -> &'static Table {
    match set {
        #[cfg(target_arch = "x86_64")]
        InstructionSet::Avx512 => &simd::avx512::KERNELS,
        #[cfg(target_arch = "x86_64")]
        InstructionSet::Avx2 => &simd::avx2::KERNELS,
        #[cfg(target_arch = "aarch64")]
        InstructionSet::Neon => &simd::neon::KERNELS,
        _ => &simd::portable::KERNELS,
    }
}
