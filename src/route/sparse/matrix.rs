//! A sparse tensor as a matrix of compressed rows. One that is stored so is read in place.

use super::context::{Outcome, SparseContext};
use super::sorting::Buckets;
use super::tensor::{Dense, Sparse};
use crate::array::sparse::{Axis, Indices};
use crate::kernel::Rows;

pub(super) struct Matrix<'a> {
    starts: Indices<'a>,
    columns: Indices<'a>,
    values: Dense<'a>,
}

impl<'a> Matrix<'a> {
    /// The tensor must be checked and without dense labels, and the axes [numbered](super::keys::number) from it.
    pub fn new(context: SparseContext, tensor: &'a Sparse, rows: &'a Axis, columns: &'a Axis) -> Outcome<Self> {
        let len = tensor.pattern.len;
        let Buckets { starts, order } = Buckets::new(context, rows, len)?;
        let (columns, values) = match order {
            None => (context.listed(columns, len)?, tensor.values.borrowed().contiguous(context)?),
            Some(order) => (context.picked(columns, len, &order)?, tensor.values.picked(context, &order)?),
        };
        Ok(Matrix { starts, columns, values })
    }

    /// The matrix for the kernels, which can use it for as long as it lives.
    pub fn rows(&self) -> Rows {
        let values = self.values.view();
        Rows {
            starts: self.starts.words(),
            columns: self.columns.words(),
            values: values.start(),
            size: values.element().size,
        }
    }
}
