//! The routes, as users know them.

use std::fmt;

/// How a step is computed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Route {
    /// Register tiles, for matrix-shaped steps and outer products.
    Tiles,
    /// Vectors along a batch, for elementwise products, batches of small matrices, permutations and sums of rows.
    Lanes,
    /// Vectors along the sum.
    Dots,
    /// Scalar loops, for tiny steps and for element types without SIMD kernels.
    Scalar,
    /// A matrix product in BLAS.
    Blas,
}

impl fmt::Display for Route {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&format!("{self:?}").to_lowercase())
    }
}
