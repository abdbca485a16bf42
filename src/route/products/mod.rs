//! One step on block-sparse tensors: a list of small matrix products, grouped by the block that they add into.
//!
//! A block's axes form its *batch*, *rows*, *columns* and *depth*. The rows are those of `a` and lie along the vectors.
//! The blocks of `c` that have the same batch and rows are a *group*. Only they read the blocks of `a` with that batch
//! and those rows, so a thread that takes a group packs each of those once, if at all. `b` is always read where it lies.
//!
//! Nothing here depends on strides until it runs: each product finds out then which of its axes merge.

mod axes;
mod elementwise;
mod packing;
mod step;
mod sum;
mod tasks;
mod worker;
mod writing;

pub(crate) use step::{Buffers, Groups, Output, Placed, Product, ProductKernels, Products, Tensors};
pub(crate) use tasks::{Sizes, Speeds, Tasks};
pub(crate) use worker::run;
