//! The kernels for one element type on one instruction set.

use std::any::TypeId;
use std::num::Wrapping;

use super::element::{Element, Float};
use super::micro::{SumCall, scalar};
use super::simd;
use super::table::SimdKernels;
use crate::platform::InstructionSet;

/// All kernels for one element type.
#[derive(Clone, Copy)]
pub(crate) struct Kernels {
    pub element: TypeId,
    /// Bytes in an element.
    pub size: usize,
    pub float: Option<Float>,
    pub scalar: unsafe fn(&SumCall),
    pub simd: Option<&'static SimdKernels>,
}

impl Kernels {
    /// `None` if this processor lacks the instruction set.
    pub fn new<T: Element>(set: InstructionSet) -> Option<Kernels> {
        let float = Float::of::<T>();
        let scalar = float.map(scalar::of_float).or_else(|| wrapping(TypeId::of::<T>())).unwrap_or(scalar::run::<T, T>);
        let kernels = Kernels { element: TypeId::of::<T>(), size: size_of::<T>(), float, scalar, simd: None };
        set.is_available().then(|| kernels.on(table(set)))
    }

    fn on(self, table: &'static [SimdKernels; 4]) -> Kernels {
        Kernels { simd: self.float.map(|float| &table[float as usize]), ..self }
    }

    /// Those that every machine has.
    pub fn portable(self) -> Kernels {
        self.on(table(InstructionSet::Portable))
    }

    /// Those of every instruction set that this processor has, and plain arrays with the shapes of AVX-512's.
    #[cfg(test)]
    pub fn all<T: Element>() -> impl Iterator<Item = Kernels> {
        let wide =
            Kernels::new::<T>(InstructionSet::Portable).map(|kernels| kernels.on(&simd::portable::wide::KERNELS));
        InstructionSet::available().filter_map(Kernels::new::<T>).chain(wide)
    }

    /// Elements in a register.
    pub fn lanes(&self) -> usize {
        self.simd.map_or(1, |simd| simd.lanes)
    }
}

fn table(set: InstructionSet) -> &'static [SimdKernels; 4] {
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
