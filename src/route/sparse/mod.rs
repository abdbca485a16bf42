//! The steps on sparse tensors.
//!
//! There are three, which between them take any equation:
//!
//! - `entries` multiplies each entry of one sparse tensor by dense factors, and sums. It also makes a tensor dense.
//! - `product` multiplies two sparse tensors, row by row.
//! - `intersection` multiplies three, and makes only those products of two that the third has an entry for.
//!
//! The last two see their tensors as matrices. `keys` numbers the combinations of several labels' indices for that,
//! `sorting` brings entries into rows, and `forms` has the other changes to one tensor.

mod context;
mod entries;
mod forms;
mod intersection;
mod keys;
mod lists;
mod matrix;
mod product;
mod sorting;
mod tensor;

pub(crate) use context::{Memory, SparseContext, Stop};
pub(crate) use entries::{MOST_FACTORS, to_dense, to_sparse};
pub(crate) use forms::{as_result, diagonal, flattened_output, merged, nonzeros};
pub(crate) use intersection::intersect;
pub(crate) use product::multiply;
pub(crate) use tensor::{Dense, ENTRY, Sparse, Tensor};
