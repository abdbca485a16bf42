//! The SIMD microkernels of one element type on one instruction set, as function pointers.

use super::micro::{Finish, LaneCall, PackCall, SumCall, TileCall};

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

/// Compiles the generic microkernels for one instruction set, as `KERNELS`, indexed by `Float`.
///
/// A list such as `[1: 1 2 3, 2: 1 2]` gives, for each number of vectors in a tile, the numbers of columns. `thirty_two`
/// stands for the lists that suit 32 registers.
macro_rules! kernels {
    (#[$feature:meta] $single:ty, $double:ty, thirty_two) => {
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
        use $crate::kernel::arithmetic::SumProduct;
        use $crate::kernel::table::{SimdKernels, kernels};

        #[$feature]
        unsafe fn tile<V: Simd, const G: usize, const MV: usize, const NR: usize>(call: &TileCall) {
            micro::tile::run::<V, SumProduct, G, MV, NR>(call)
        }
        #[$feature]
        unsafe fn lanes<V: Simd, const G: usize, const M: usize, const N: usize, const UNARY: bool>(call: &LaneCall) {
            micro::lanes::run::<V, SumProduct, G, M, N, UNARY>(call)
        }
        #[$feature]
        unsafe fn stream<V: Simd, const G: usize, const BY: usize>(call: &LaneCall) {
            micro::lanes::stream::<V, SumProduct, G, BY>(call)
        }
        #[$feature]
        unsafe fn dot<V: Simd, const G: usize>(call: &SumCall) {
            micro::dot::run::<V, SumProduct, G>(call)
        }
        #[$feature]
        unsafe fn pack<V: Simd, const G: usize>(call: &PackCall) {
            micro::pack::run::<V, G>(call)
        }
        #[$feature]
        unsafe fn finish<V: Simd, const G: usize>(values: *const u8, vectors: &[Vector], c: *mut u8, store: &Store) {
            micro::store::finish::<V, SumProduct, G>(values, vectors, c, store)
        }

        pub(in $crate::kernel) static KERNELS: [SimdKernels; 4] = [
            kernels!(@ $single, 1, $tiles, $best, $lane_tiles),
            kernels!(@ $double, 1, $tiles, $best, $lane_tiles),
            kernels!(@ $single, 2, $complex_tiles, $best, $lane_tiles),
            kernels!(@ $double, 2, $complex_tiles, $best, $lane_tiles),
        ];
    };
    (@ $v:ty, $g:literal, [$($mv:literal: $($nr:literal)*),*], $best:literal, [$($m:literal: $($n:literal)*),*]) => {
        SimdKernels {
            size: $g * size_of::<<$v as Simd>::Real>(),
            lanes: <$v as Simd>::LANES / $g,
            parts: $g,
            cheap_masks: <$v as Simd>::CHEAP_MASKS,
            tiles: &[$(&[$(tile::<$v, $g, $mv, $nr>),*]),*],
            best_vectors: $best,
            lane_tiles: &[$(&[$(lanes::<$v, $g, $m, $n, false>),*]),*],
            lane_sum: lanes::<$v, $g, 1, 1, true>,
            streams: [
                stream::<$v, $g, { micro::Factor::Vectors as usize }>,
                stream::<$v, $g, { micro::Factor::Nothing as usize }>,
                stream::<$v, $g, { micro::Factor::Elements as usize }>,
            ],
            dot: dot::<$v, $g>,
            pack: pack::<$v, $g>,
            finish: finish::<$v, $g>,
        }
    };
}
pub(super) use kernels;
