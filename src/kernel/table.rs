//! The kernels for one element type on one instruction set, as function pointers.
//!
//! Everything above this table works in bytes and is not generic, so it is compiled once, inside this crate.

use std::any::{Any, TypeId};
use std::num::Wrapping;

use ndarray::LinalgScalar;
use num_complex::Complex;

use super::micro::{Finish, LaneCall, PackCall, SumCall, TileCall, scalar};
use super::{InstructionSet, simd};

/// An element type: any thread-safe [`LinalgScalar`].
///
/// `f32`, `f64` and their complex forms run on the SIMD kernels, and all others on a portable route.
/// Primitive integers wrap on overflow, in debug builds too.
pub trait Element: LinalgScalar + Send + Sync {}

impl<T: LinalgScalar + Send + Sync> Element for T {}

/// The four element types that have SIMD kernels.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Float {
    F32,
    F64,
    C64,
    C128,
}

impl Float {
    pub(crate) fn of<T: 'static>() -> Option<Float> {
        let ids =
            [TypeId::of::<f32>(), TypeId::of::<f64>(), TypeId::of::<Complex<f32>>(), TypeId::of::<Complex<f64>>()];
        ids.iter()
            .position(|&id| id == TypeId::of::<T>())
            .map(|at| [Float::F32, Float::F64, Float::C64, Float::C128][at])
    }
}

/// The SIMD kernels of one type on one instruction set.
pub(super) struct Tuned {
    /// Bytes in an element.
    pub size: usize,
    /// Elements in a register.
    pub lanes: usize,
    /// Real numbers in an element.
    pub parts: usize,
    pub cheap_masks: bool,
    /// `tiles[v - 1][c - 1]` computes tiles of `v` vectors by `c` columns.
    pub tiles: &'static [&'static [unsafe fn(&TileCall)]],
    /// The vectors in the tile that suits large matrices best.
    pub best: usize,
    /// `lane_tiles[m - 1][n - 1]` computes `m` by `n` vectors.
    pub lane_tiles: &'static [&'static [unsafe fn(&LaneCall)]],
    pub lane_sum: unsafe fn(&LaneCall),
    /// For runs of vectors, by what they are multiplied by.
    pub streams: [unsafe fn(&LaneCall); 3],
    pub dot: unsafe fn(&SumCall),
    pub pack: unsafe fn(&PackCall),
    pub finish: Finish,
}

impl Tuned {
    /// Bytes in a register.
    pub(super) fn width(&self) -> usize {
        self.lanes * self.size
    }
}

/// All kernels for one element type.
#[derive(Clone, Copy)]
pub(crate) struct Kernels {
    pub(super) element: TypeId,
    /// Bytes in an element.
    pub(crate) size: usize,
    pub(crate) float: Option<Float>,
    pub(super) scalar: unsafe fn(&SumCall),
    pub(super) tuned: Option<&'static Tuned>,
}

impl Kernels {
    /// `None` if this processor lacks the instruction set.
    pub(crate) fn new<T: Element>(set: InstructionSet) -> Option<Kernels> {
        let float = Float::of::<T>();
        let (scalar, tuned) = match float {
            Some(float) => (scalar::of_float(float), Some(tuned(float, set))),
            None => (wrapping(TypeId::of::<T>()).unwrap_or(scalar::run::<T, T>), None),
        };
        set.is_available().then_some(Kernels { element: TypeId::of::<T>(), size: size_of::<T>(), float, scalar, tuned })
    }

    pub(super) fn portable(&self) -> Kernels {
        Kernels { tuned: self.float.map(|float| tuned(float, InstructionSet::Portable)), ..*self }
    }

    /// Elements in a register.
    pub(crate) fn lanes(&self) -> usize {
        self.tuned.map_or(1, |tuned| tuned.lanes)
    }
}

fn tuned(float: Float, set: InstructionSet) -> &'static Tuned {
    let all = match set {
        #[cfg(test)]
        InstructionSet::Avx512 => &simd::portable::wide::KERNELS,
        #[cfg(all(target_arch = "x86_64", not(test)))]
        InstructionSet::Avx512 => &simd::avx512::KERNELS,
        #[cfg(target_arch = "x86_64")]
        InstructionSet::Avx2 => &simd::avx2::KERNELS,
        _ => &simd::portable::KERNELS,
    };
    &all[float as usize]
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

/// Whether a float is exactly one. Multiplying by a complex one is not harmless: it turns an infinity into NaN.
pub(crate) fn is_one<T: Element>(value: &T) -> bool {
    Float::of::<T>().is_some() && (*value - T::one()).is_zero()
}

/// Defines an operation on elements that wraps for primitive integers.
macro_rules! wrapping_operation {
    ($name:ident, $wrapping:ident, $operator:tt) => {
        wrapping_operation!($name, $wrapping, $operator, i8 u8 i16 u16 i32 u32 i64 u64 i128 u128 isize usize);
    };
    ($name:ident, $wrapping:ident, $operator:tt, $($integer:ty)*) => {
        pub(crate) fn $name<T: Element>(a: T, b: T) -> T {
            $(if let [Some(a), Some(b)] = [&a, &b].map(|value| (value as &dyn Any).downcast_ref::<$integer>())
                && let Some(&result) = (&a.$wrapping(*b) as &dyn Any).downcast_ref::<T>()
            {
                return result;
            })*
            a $operator b
        }
    };
}
wrapping_operation!(times, wrapping_mul, *);
wrapping_operation!(plus, wrapping_add, +);

/// Compiles the generic microkernels for one instruction set, as `KERNELS`, indexed by [`Float`].
macro_rules! kernels {
    (#[$feature:meta] $single:ty, $double:ty, wide) => {
        $crate::kernel::table::kernels! {
            #[$feature] $single, $double,
            tiles: [1: 1 2 3 4 5 6 7 8, 2: 1 2 3 4 5 6 7 8, 3: 1 2 3 4 5 6 7 8, 4: 1 2 3 4 5 6, 5: 1 2 3 4 5, 6: 1 2 3 4],
            complex_tiles: [1: 1 2 3 4, 2: 1 2 3 4, 3: 1 2 3 4, 4: 1 2 3, 5: 1 2, 6: 1 2],
            best: 3,
            lane_tiles: [1: 1 2 3 4, 2: 1 2 3 4, 3: 1 2 3 4, 4: 1 2 3 4]
        }
    };
    (
        #[$feature:meta] $single:ty, $double:ty,
        tiles: $tiles:tt, complex_tiles: $complex_tiles:tt, best: $best:literal, lane_tiles: $lane_tiles:tt
    ) => {
        use $crate::kernel::micro::{self, LaneCall, PackCall, Store, SumCall, TileCall, Vector};
        use $crate::kernel::table::{Tuned, kernels};

        #[$feature]
        unsafe fn tile<V: Simd, const G: usize, const MV: usize, const NR: usize>(call: &TileCall) {
            micro::tile::run::<V, G, MV, NR>(call)
        }
        #[$feature]
        unsafe fn lanes<V: Simd, const G: usize, const M: usize, const N: usize, const UNARY: bool>(call: &LaneCall) {
            micro::lanes::run::<V, G, M, N, UNARY>(call)
        }
        #[$feature]
        unsafe fn stream<V: Simd, const G: usize, const BY: usize>(call: &LaneCall) {
            micro::lanes::stream::<V, G, BY>(call)
        }
        #[$feature]
        unsafe fn dot<V: Simd, const G: usize>(call: &SumCall) {
            micro::dot::run::<V, G>(call)
        }
        #[$feature]
        unsafe fn pack<V: Simd, const G: usize>(call: &PackCall) {
            micro::pack::run::<V, G>(call)
        }
        #[$feature]
        unsafe fn finish<V: Simd, const G: usize>(values: *const u8, vectors: &[Vector], c: *mut u8, store: &Store) {
            micro::store::finish::<V, G>(values, vectors, c, store)
        }

        pub(in $crate::kernel) static KERNELS: [Tuned; 4] = [
            kernels!(@ $single, 1, $tiles, $best, $lane_tiles),
            kernels!(@ $double, 1, $tiles, $best, $lane_tiles),
            kernels!(@ $single, 2, $complex_tiles, $best, $lane_tiles),
            kernels!(@ $double, 2, $complex_tiles, $best, $lane_tiles),
        ];
    };
    (@ $v:ty, $g:literal, [$($mv:literal: $($nr:literal)*),*], $best:literal, [$($m:literal: $($n:literal)*),*]) => {
        Tuned {
            size: $g * size_of::<<$v as Simd>::Real>(),
            lanes: <$v as Simd>::LANES / $g,
            parts: $g,
            cheap_masks: <$v as Simd>::CHEAP_MASKS,
            tiles: &[$(&[$(tile::<$v, $g, $mv, $nr>),*]),*],
            best: $best,
            lane_tiles: &[$(&[$(lanes::<$v, $g, $m, $n, false>),*]),*],
            lane_sum: lanes::<$v, $g, 1, 1, true>,
            streams: [stream::<$v, $g, 0>, stream::<$v, $g, 1>, stream::<$v, $g, 2>],
            dot: dot::<$v, $g>,
            pack: pack::<$v, $g>,
            finish: finish::<$v, $g>,
        }
    };
}
pub(super) use kernels;
