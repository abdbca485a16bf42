//! The kernels for one element type on one instruction set.

use std::any::TypeId;
use std::num::Wrapping;

use num_complex::Complex;

use super::element::{Element, Float, from_f64};
use super::micro::{SumCall, scalar};
use super::semiring::{BuiltIn, In, Semiring};
use super::simd;
use super::table::{SimdKernels, Table};
use super::unbounded::Unbounded;
use crate::platform::InstructionSet;

/// Adds the element at `part` to the one at `sum` if there is one, and then makes `part` an empty sum. Without a `sum`,
/// `part` may be uninitialized.
pub(crate) type Drain = unsafe fn(part: *mut u8, sum: Option<*mut u8>);

/// All kernels for one element type and one semiring.
#[derive(Clone, Copy)]
pub(crate) struct Kernels {
    pub element: TypeId,
    /// Bytes in an element.
    pub size: usize,
    pub semiring: Semiring,
    /// `None` unless they are floats in the usual arithmetic.
    pub float: Option<Float>,
    /// For [`Unbounded`] and its complex form, the type of `f64` that has the same parts.
    pub unbounded: Option<Float>,
    pub scalar: unsafe fn(&SumCall),
    /// For sums that may round but cannot be compensated: of any type that is not a primitive, and of logarithms.
    pub drain: Option<Drain>,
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
    pub fn new<T: Element>(set: InstructionSet) -> Option<Kernels> {
        set.is_available().then(|| Kernels::in_table::<T>(table(set)))
    }

    fn in_table<T: Element>(table: &'static Table) -> Kernels {
        let (element, size, float) = (TypeId::of::<T>(), size_of::<T>(), Float::of::<T>());
        let primitive = float.map(scalar::of_float).or_else(|| wrapping(element));
        let unbounded = [(TypeId::of::<Unbounded>(), Float::F64), (TypeId::of::<Complex<Unbounded>>(), Float::C128)];
        let kernels = Kernels {
            element,
            size,
            semiring: Semiring::SumProduct,
            float,
            unbounded: unbounded.into_iter().find(|(id, _)| *id == element).map(|(_, float)| float),
            scalar: primitive.unwrap_or(scalar::run_by_halves::<T>),
            drain: primitive.is_none().then_some(scalar::drain::<T>),
            simd: None,
            other: (float.is_none() && [4, 8].contains(&size) && primitive.is_some()).then_some(INTEGERS),
            table,
        };
        kernels.on(table)
    }

    /// Those for another element type on the same instruction set, in the usual arithmetic.
    pub fn for_element<T: Element>(self) -> Kernels {
        Kernels::in_table::<T>(self.table)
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
            Semiring::MaxPlus => kernel!(MaxPlus, MAX_PLUS),
            Semiring::MinPlus => kernel!(MinPlus, MIN_PLUS),
            Semiring::MaxProduct | Semiring::Boolean => kernel!(MaxProduct, MAX_PRODUCT),
            Semiring::LogSumExp => {
                ([scalar::run_by_halves::<Logarithm<f32>>, scalar::run_by_halves::<Logarithm<f64>>], LOG_SUM_EXP)
            }
        };
        let scalar = *scalars.get(self.float? as usize)?;
        let drains: [Drain; 2] = [scalar::drain::<Logarithm<f32>>, scalar::drain::<Logarithm<f64>>];
        let drain = (semiring == Semiring::LogSumExp).then_some(drains[self.float? as usize]);
        Some(Kernels { semiring, float: None, scalar, drain, other: Some(row), ..self }.on(self.table))
    }

    /// Those for the real numbers of which complex elements are made. They keep the name of the element.
    pub fn real(self) -> Kernels {
        let Some(float) = self.float.map(Float::real) else { return self };
        Kernels { size: float.size(), float: Some(float), scalar: scalar::of_float(float), ..self }.on(self.table)
    }

    /// Those that every machine has, whatever the features.
    pub fn portable(self) -> Kernels {
        Kernels { other: None, ..self }.on(table(InstructionSet::Portable))
    }

    /// Those of every instruction set that this processor has, and plain arrays with the shapes of AVX-512's.
    #[cfg(test)]
    pub fn all<T: Element>() -> impl Iterator<Item = Kernels> {
        let wide =
            Kernels::new::<T>(InstructionSet::Portable).map(|kernels| kernels.on(&simd::portable::wide::KERNELS));
        InstructionSet::available().filter_map(Kernels::new::<T>).chain(wide)
    }

    /// The value of an empty sum.
    pub fn zero<T: Element>(&self) -> T {
        from_f64(self.semiring.zero()).unwrap_or_else(T::zero)
    }

    /// Whether a sum can lose digits.
    pub fn rounds(&self) -> bool {
        self.float.is_some() || self.drain.is_some()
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

/// The kernel of a primitive integer. Wrapping sums and products are the same bits with and without a sign.
fn wrapping(element: TypeId) -> Option<unsafe fn(&SumCall)> {
    macro_rules! find {
        ($($signed:ty, $unsigned:ty);*) => {$(
            if [TypeId::of::<$signed>(), TypeId::of::<$unsigned>()].contains(&element) {
                return Some(scalar::run::<Wrapping<$unsigned>, Wrapping<$unsigned>>);
            }
        )*};
    }
    find!(i8, u8; i16, u16; i32, u32; i64, u64; i128, u128; isize, usize);
    None
}
