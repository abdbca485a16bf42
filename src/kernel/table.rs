//! The SIMD microkernels of one element type on one instruction set, as function pointers.

use super::micro::{Finish, LaneCall, PackCall, ShortCall, SumCall, TileCall};

pub(crate) struct SimdKernels {
    /// Bytes in an element.
    pub size: usize,
    /// Elements in a register.
    pub lanes: usize,
    /// Real numbers in an element.
    pub parts: usize,
    /// Whether a partial load or store costs no more than a whole one.
    pub cheap_masks: bool,
    /// `tiles[v - 1][c - 1]` computes tiles of `v` vectors by `c` columns.
    pub tiles: &'static [&'static [unsafe fn(&TileCall)]],
    /// The vectors in the tile that suits large matrices best.
    pub best_vectors: usize,
    /// `lane_tiles[m - 1][n - 1]` computes `m` by `n` vectors.
    pub lane_tiles: &'static [&'static [unsafe fn(&LaneCall)]],
    pub lane_sum: unsafe fn(&LaneCall),
    /// For runs of vectors, by their [`Factor`](super::micro::Factor).
    pub streams: [unsafe fn(&LaneCall); 3],
    pub short: unsafe fn(&ShortCall),
    pub dot: unsafe fn(&SumCall),
    pub pack: unsafe fn(&PackCall),
    pub finish: Finish,
}

impl SimdKernels {
    /// Bytes in a register.
    pub fn width(&self) -> usize {
        self.lanes * self.size
    }

    /// The most columns in a tile of so many vectors.
    pub fn most_columns(&self, vectors: usize) -> usize {
        self.tiles[vectors - 1].len()
    }
}

/// All SIMD kernels of one instruction set.
pub(super) struct Table {
    /// By [`Float`](super::Float).
    pub floats: [SimdKernels; 4],
    /// Max-plus, min-plus, max-product, log-sum-exp and integers, on lanes of 4 and of 8 bytes; or none of them.
    pub others: &'static [[SimdKernels; 2]],
    pub has_fused_multiply_add: bool,
    /// By [`Float`](super::Float).
    #[cfg(feature = "blocks")]
    pub segments: [super::micro::SegmentKernels; 4],
}

/// Compiles the generic microkernels for one instruction set, as the [`Table`] `KERNELS`.
///
/// A list such as `[1: 1 2 3, 2: 1 2]` gives, for each number of vectors in a tile, the numbers of columns. `thirty_two`
/// stands for the lists that suit 32 registers. `segments` lists the columns of the segment kernel's tiles, real and complex.
macro_rules! kernels {
    (#[$feature:meta] $single:ty, $double:ty, thirty_two) => {
        $crate::kernel::table::kernels! {
            #[$feature] $single, $double,
            tiles: [1: 1 2 3 4 5 6 7 8, 2: 1 2 3 4 5 6 7 8, 3: 1 2 3 4 5 6 7 8, 4: 1 2 3 4 5 6, 5: 1 2 3 4 5, 6: 1 2 3 4],
            complex_tiles: [1: 1 2 3 4, 2: 1 2 3 4, 3: 1 2 3 4, 4: 1 2 3, 5: 1 2, 6: 1 2],
            best: 3,
            lane_tiles: [1: 1 2 3 4, 2: 1 2 3 4, 3: 1 2 3 4, 4: 1 2 3 4],
            segments: [1 2 3 4 5 6 7 8], [1 2 3 4]
        }
    };
    (
        #[$feature:meta] $single:ty, $double:ty,
        tiles: $tiles:tt, complex_tiles: $complex_tiles:tt, best: $best:literal, lane_tiles: $lane_tiles:tt,
        segments: $segments:tt, $complex_segments:tt
    ) => {
        use $crate::kernel::micro::{self, LaneCall, PackCall, ShortCall, Spread, Store, SumCall, TileCall, Vector};
        use $crate::kernel::arithmetic::{Arithmetic, SumProduct};
        use $crate::kernel::table::{SimdKernels, Table, kernels};

        #[$feature]
        unsafe fn tile<V: Simd, S: Arithmetic, const G: usize, const MV: usize, const NR: usize>(call: &TileCall) {
            micro::tile::run::<V, S, G, MV, NR>(call, store_partial::<V, S>)
        }
        #[$feature]
        #[cfg(feature = "blocks")]
        unsafe fn segments<V: Simd, const G: usize, const MV: usize, const NR: usize>(call: &micro::SegmentCall) {
            micro::segments::run::<V, G, MV, NR>(call)
        }
        #[$feature]
        unsafe fn lanes<V: Simd, S: Arithmetic, const G: usize, const M: usize, const N: usize, const UNARY: bool>(call: &LaneCall) {
            micro::lanes::run::<V, S, G, M, N, UNARY>(call, store_partial::<V, S>)
        }
        #[$feature]
        unsafe fn stream<V: Simd, S: Arithmetic, const G: usize, const BY: usize>(call: &LaneCall) {
            micro::lanes::stream::<V, S, G, BY>(call)
        }
        #[$feature]
        unsafe fn short<V: Simd, S: Arithmetic, const G: usize>(call: &ShortCall) {
            micro::short::run::<V, S, G>(call, move_group::<V, G, true>, move_group::<V, G, false>)
        }
        #[$feature]
        #[inline(never)]
        unsafe fn move_group<V: Simd, const G: usize, const TO_BUFFER: bool>(group: micro::spread::Group, spread: &Spread) {
            micro::spread::move_group::<V, G, TO_BUFFER>(group, spread)
        }
        #[$feature]
        unsafe fn dot<V: Simd, S: Arithmetic, const G: usize>(call: &SumCall) {
            micro::dot::run::<V, S, G>(call)
        }
        #[$feature]
        #[inline(never)]
        unsafe fn store_partial<V: Simd, S: Arithmetic>(sums: *const u8, rows: &[(*mut u8, usize)], columns: &[$crate::kernel::Line], add: bool) {
            micro::store::store_partial::<V, S>(sums, rows, columns, add)
        }
        #[$feature]
        unsafe fn pack<V: Simd, const G: usize>(call: &PackCall) {
            micro::pack::run::<V, G>(call)
        }
        #[$feature]
        unsafe fn finish<V: Simd, S: Arithmetic, const G: usize>(values: *const u8, vectors: &[Vector], c: *mut u8, store: &Store) {
            micro::store::finish::<V, S, G>(values, vectors, c, store)
        }

        pub(in $crate::kernel) static KERNELS: Table = Table {
            floats: [
                kernels!(@ $single, SumProduct, 1, $tiles, $best, $lane_tiles),
                kernels!(@ $double, SumProduct, 1, $tiles, $best, $lane_tiles),
                kernels!(@ $single, SumProduct, 2, $complex_tiles, $best, $lane_tiles),
                kernels!(@ $double, SumProduct, 2, $complex_tiles, $best, $lane_tiles),
            ],
            has_fused_multiply_add: <$double as Simd>::HAS_FUSED_MULTIPLY_ADD,
            #[cfg(feature = "blocks")]
            segments: [
                kernels!(@ segments $single, 1, $segments),
                kernels!(@ segments $double, 1, $segments),
                kernels!(@ segments $single, 2, $complex_segments),
                kernels!(@ segments $double, 2, $complex_segments),
            ],
            #[cfg(not(feature = "more-kernels"))]
            others: &[],
            // Each of these takes several instructions for a term, which hide each other's latency. So small tiles
            // serve, and compile sooner.
            #[cfg(feature = "more-kernels")]
            others: &[
                kernels!(@ both $single, $double, MaxPlus, [1: 1 2 3 4, 2: 1 2 3 4], 2, [1: 1 2, 2: 1 2]),
                kernels!(@ both $single, $double, MinPlus, [1: 1 2 3 4, 2: 1 2 3 4], 2, [1: 1 2, 2: 1 2]),
                kernels!(@ both $single, $double, MaxProduct, [1: 1 2 3 4, 2: 1 2 3 4], 2, [1: 1 2, 2: 1 2]),
                kernels!(@ both $single, $double, LogSumExp, [1: 1 2], 1, [1: 1]),
                kernels!(@ both $single, $double, Wrapping, [1: 1 2 3 4, 2: 1 2 3 4], 2, [1: 1 2, 2: 1 2]),
            ],
        };
    };
    (@ segments $v:ty, $g:literal, [$($nr:literal)*]) => {
        &[$([segments::<$v, $g, 1, $nr>, segments::<$v, $g, 2, $nr>, segments::<$v, $g, 3, $nr>]),*]
    };
    (@ both $single:ty, $double:ty, $name:ident, $tiles:tt, $best:literal, $lane_tiles:tt) => {
        [
            kernels!(@ $single, $crate::kernel::arithmetic::$name, 1, $tiles, $best, $lane_tiles),
            kernels!(@ $double, $crate::kernel::arithmetic::$name, 1, $tiles, $best, $lane_tiles),
        ]
    };
    (@ $v:ty, $s:ty, $g:literal, [$($mv:literal: $($nr:literal)*),*], $best:literal, [$($m:literal: $($n:literal)*),*]) => {
        SimdKernels {
            size: $g * size_of::<<$v as Simd>::Real>(),
            lanes: <$v as Simd>::LANES / $g,
            parts: $g,
            cheap_masks: <$v as Simd>::CHEAP_MASKS,
            tiles: &[$(&[$(tile::<$v, $s, $g, $mv, $nr>),*]),*],
            best_vectors: $best,
            lane_tiles: &[$(&[$(lanes::<$v, $s, $g, $m, $n, false>),*]),*],
            lane_sum: lanes::<$v, $s, $g, 1, 1, true>,
            streams: [
                stream::<$v, $s, $g, { micro::Factor::Vectors as usize }>,
                stream::<$v, $s, $g, { micro::Factor::Nothing as usize }>,
                stream::<$v, $s, $g, { micro::Factor::Elements as usize }>,
            ],
            short: short::<$v, $s, $g>,
            dot: dot::<$v, $s, $g>,
            pack: pack::<$v, $g>,
            finish: finish::<$v, $s, $g>,
        }
    };
}
pub(super) use kernels;
