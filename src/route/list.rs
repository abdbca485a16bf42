//! Every route.

use super::choice::{Blueprint, Routes, Stages};
use super::{
    bits, converted, direct, lanes, permutation, short, split, staged, sums, three_products, tiles, unbounded,
};

/// Among routes of equal cost, the first wins.
pub(crate) static ROUTES: Routes = Routes {
    quick: direct::Pick::estimate,
    converting: Stages { plain: &[converted::Converted::estimate], refining: &[split::Split::estimate] },
    usual: Stages {
        plain: &[
            // It suits every step, so there is always a choice.
            sums::Scalar::estimate,
            tiles::Tiles::estimate,
            lanes::Lanes::estimate,
            short::ShortRows::estimate,
            permutation::Permutation::estimate,
            sums::Dots::estimate,
            unbounded::ScaledLines::estimate,
            bits::Blocking::estimate,
        ],
        refining: &[
            converted::Converted::estimate_widened,
            tiles::Tiles::estimate_boxes,
            split::Split::estimate,
            split::Split::estimate_folded,
            staged::Staged::estimate,
            three_products::ThreeProducts::estimate,
            #[cfg(feature = "blas")]
            super::blas::Gemm::estimate,
        ],
    },
};
