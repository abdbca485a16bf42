//! Fast tensor contraction for [`ndarray`]: einsum with a search for the order, SIMD kernels and a time model.
//!
//! **Unoptimized, it is very slow.** For speed in debug builds, put `opt-level = 3` under `[profile.dev.package.einloom]`
//! in your `Cargo.toml`. That adds about two minutes of processor time to the first build.
//!
//! [`einsum!`] does everything in one call, and [`contract`] does the same for an equation that is made at run time:
//!
//! ```
//! use ndarray::{Array1, Array3, Array4, ArrayD};
//!
//! let (a, x, b) = (Array4::from_elem((4, 5, 6, 7), 0.5), Array1::ones(4), Array3::ones((5, 8, 9)));
//! let typed: Array4<f64> = einloom::einsum!("ijkl,i,jmn->klmn", a, x, b)?;
//! let dynamic: ArrayD<f64> = einloom::contract("ijkl,i,jmn->klmn", &einloom::operands![a, x, b])?;
//! assert_eq!(dynamic, typed.into_dyn());
//! # Ok::<(), einloom::Error>(())
//! ```
//!
//! [`Options`] is the same with choices, and a [`Plan`] is an order to print, save and use again:
//!
//! ```
//! use einloom::{Network, Options};
//! use ndarray::ArrayD;
//!
//! let shapes = [vec![4, 5, 6, 7], vec![4], vec![5, 8, 9]];
//! let plan = Network::parse("ijkl,i,jmn->klmn", &shapes)?.plan()?;
//! println!("{plan}");
//! let operands = shapes.map(|shape| ArrayD::from_elem(shape, 0.5));
//! let result = Options::default().plan(&plan).memory_limit(1 << 20).contract("ijkl,i,jmn->klmn", &operands)?;
//! assert_eq!(result.shape(), [6, 7, 8, 9]);
//! # Ok::<(), einloom::Error>(())
//! ```
//!
//! Those four do most jobs. Beyond them:
//!
//! | for | see |
//! |---|---|
//! | stronger searches | [`search`] |
//! | runs that allocate nothing | [`Plan::compile`] |
//! | gradients, constants and shared work | [`gradients`], [`Expression`] |
//! | results past the range of floats | [`Options::contract_stripped`] |
//! | other sums and products | [`Semiring`] |
//! | the best indices, and random ones | [`best_assignment`], [`sample`] |
//! | using what is in the operands | [`Network::simplify`] |
//! | operands of other types, and arrays in files | [`cast`], [`Source`], [`Sink`] |
//! | block-sparse tensors | `BlockTensor`, with the feature `blocks` |
//! | sparse matrices and tensors | `contract_sparse`, with the feature `sparse` |
//! | predicted and measured time | [`timing`] |
//! | long, sliced runs | [`Monitor`] |
//!
//! | feature | brings |
//! |---|---|
//! | `more-kernels` | SIMD kernels for the semirings, and for integers of up to 64 bits |
//! | `half` | that crate's `f16` and `bf16` on the kernels of `f32` |
//! | `blocks` | block-sparse tensors |
//! | `sparse` | sparse operands |
//! | `sprs` | `sparse`, with conversions for that crate's matrices |
//! | `exact` | integer results of any size |
//! | `serde` | saving networks, plans and time models |
//! | `pictures` | networks and plans drawn as SVG |
//! | `blas` | CBLAS for large matrix products; the final binary picks the provider through `blas-src` |
//! | `openblas` | `blas`, linked to the system's OpenBLAS |
//! | `mpi` | slices spread over MPI ranks |
//! | `cli` | the `einloom` command |

#![deny(unsafe_code)]

#[allow(unsafe_code, unsafe_op_in_unsafe_fn)]
mod array;
#[cfg(feature = "blocks")]
mod blocks;
mod cancel;
mod compile;
mod error;
mod exec;
mod front;
mod graph;
mod inference;
// Nearly every line of a kernel is a raw access under the one contract in `kernel::micro`. A block for each would bury them.
#[allow(unsafe_code, unsafe_op_in_unsafe_fn)]
mod kernel;
mod network;
mod notation;
mod plan;
#[allow(unsafe_code)]
mod platform;
#[allow(unsafe_code, unsafe_op_in_unsafe_fn)]
mod route;
#[allow(unsafe_code, unsafe_op_in_unsafe_fn)]
mod runtime;
pub mod search;
mod simplify;
#[cfg(feature = "sparse")]
mod sparse;
mod threads;
pub mod timing;

/// Every Rust snippet in the manual is a doctest.
#[cfg(doctest)]
#[doc = concat!(
    include_str!("../README.md"),
    include_str!("../docs/options.md"),
    include_str!("../docs/architecture.md"),
    include_str!("../docs/setup.md"),
    include_str!("../docs/notation.md"),
    include_str!("../docs/migrating.md"),
    include_str!("../docs/expressions.md"),
    include_str!("../docs/inference.md"),
    include_str!("../docs/optimizers.md"),
    include_str!("../docs/time-model.md"),
    include_str!("../docs/large.md"),
)]
mod manual {}

#[cfg(all(doctest, feature = "blocks"))]
#[doc = include_str!("../docs/blocks.md")]
mod manual_of_blocks {}

#[cfg(all(doctest, feature = "sparse"))]
#[doc = include_str!("../docs/sparse.md")]
mod manual_of_sparse {}

pub use array::{ArrayLike, Cast, Conj, IoError, Real, Sink, Source, Streamed, conj, real, streamed};
pub use cancel::{Cancel, interruptible};
pub use compile::Settings;
pub use error::{Error, Result};
#[cfg(feature = "mpi")]
pub use exec::agree_on_ranks;
pub use exec::{Checkpoint, Contraction, Derivatives, Expression, ExpressionBuilder, Gradients, Monitor, Term};
#[doc(hidden)]
pub use front::typed as __typed;
pub use front::{
    Options, Order, cast, clear_cache, contract, contract_labels, einsum, gradients, ncon, ncon_strict, recycle,
    set_cache_limit, tensordot, try_tensordot, with_shared_cache,
};
pub use front::{best_assignment, contract_booleans, contract_in, has_overflowed, sample};
#[cfg(feature = "half")]
pub use half;
pub use inference::{Assignment, Samples, Stripped};
pub use kernel::{CustomSemiring, Element, RealFloat, Semiring, Truth};
#[cfg(feature = "mpi")]
pub use mpi;
pub use network::{Count, Network, generate};
pub use notation::{equation_from_labels, equation_from_ncon};
#[cfg(feature = "serde")]
pub use plan::NetworkFile;
pub use plan::{Plan, Stage, Step};
pub use platform::InstructionSet;
pub use platform::memory::usable_memory;
pub use platform::pool::usable_cores;
pub use route::Route;
pub use simplify::Simplified;
#[cfg(feature = "sprs")]
pub use sprs;
pub use threads::{num_threads, set_num_threads};
#[cfg(feature = "blocks")]
pub use {
    array::blocks::BlockLike,
    blocks::{BlockPlan, BlockTensor},
    front::contract_blocks,
};
#[cfg(feature = "sparse")]
pub use {
    array::sparse::{IndexList, SparseArray, SparseIndex, SparseLike, SparseOrDense, SparseView},
    front::contract_sparse,
    sparse::SparsePlan,
};
#[cfg(feature = "exact")]
pub use {front::contract_exact, inference::Integer, num_bigint};
pub use {ndarray, num_complex};
