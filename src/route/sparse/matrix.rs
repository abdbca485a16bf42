//! A sparse tensor as a matrix of compressed rows. One that is stored so is read in place, but for indices of 64 bits.

use super::context::{Outcome, SparseContext};
use super::sorting::Buckets;
use super::tensor::{Dense, Sparse};
use crate::array::sparse::{Axis, Indices, MOST_ENTRIES};
use crate::kernel::sparse::Rows;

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
        Ok(Matrix { starts: narrowed(context, starts)?, columns: narrowed(context, columns)?, values })
    }

    /// The matrix for the kernels, which can use it for as long as it lives.
    pub fn rows(&self) -> Rows {
        let [starts, columns] = [&self.starts, &self.columns].map(|list| list.narrow().expect("it is narrow").as_ptr());
        Rows { starts, columns, values: self.values.view().start() }
    }
}

/// Numbers that fit 32 bits, in so many. A product reads each several times, which repays the copy.
fn narrowed<'a>(context: SparseContext, numbers: Indices<'a>) -> Outcome<Indices<'a>> {
    if numbers.narrow().is_some() { Ok(numbers) } else { context.copied(&numbers, MOST_ENTRIES + 1) }
}
