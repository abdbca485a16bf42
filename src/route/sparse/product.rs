//! The product of two sparse tensors, row by row (Gustavson, 1978).
//!
//! A first pass counts each row of the result. So the result takes exactly the memory that it needs, is refused before it is
//! made if that is too much, and does not depend on which thread makes which row.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use super::context::{Outcome, SparseContext, check_len, cut_by_work};
use super::forms::flattened;
use super::keys::{Numbering, number};
use super::lists::{Shared, count_to_starts};
use super::matrix::Matrix;
use super::tensor::{Dense, ENTRY, Sparse};
use crate::array::sparse::{Axis, Pattern};
use crate::kernel::sparse::NewRows;

/// The multiplications in one task, which take some tens of microseconds.
const TASK_PRODUCTS: usize = 1 << 14;
/// Each time that so many more entries have been counted, the count ends if they cannot fit.
const CHECKED_ENTRIES: u64 = 1 << 22;

/// Multiplies the tensors, and sums all labels that are not kept. The result is sorted by the kept labels of `left`.
pub(crate) fn multiply(
    context: SparseContext,
    left: Sparse,
    right: Sparse,
    kept: &[usize],
) -> Outcome<Sparse<'static>> {
    let (left, right) = (flattened(context, left)?, flattened(context, right)?);
    let labels = |pattern: &Pattern, is_wanted: &dyn Fn(usize) -> bool| -> Vec<usize> {
        let mut labels: Vec<usize> = pattern.labels().filter(|&label| is_wanted(label)).collect();
        // Keys that begin with the compressed label are more often in order already.
        if let Some(at) = labels.iter().position(|&label| Some(label) == pattern.compressed_label()) {
            labels[..=at].rotate_right(1);
        }
        labels
    };
    let row_labels = labels(&left.pattern, &|label| kept.contains(&label));
    let shared_labels = labels(&right.pattern, &|label| left.pattern.has(label));
    let column_labels = labels(&right.pattern, &|label| kept.contains(&label) && !left.pattern.has(label));

    let row_axis = number(context, &[&left.pattern], &row_labels)?.remove(0);
    let shared = number(context, &[&left.pattern, &right.pattern], &shared_labels)?;
    let column_axis = number(context, &[&right.pattern], &column_labels)?.remove(0);
    let rows = Numbering { pattern: &left.pattern, labels: &row_labels, axis: &row_axis };
    let columns = Numbering { pattern: &right.pattern, labels: &column_labels, axis: &column_axis };
    let matrices =
        [Matrix::new(context, &left, &row_axis, &shared[0])?, Matrix::new(context, &right, &shared[1], &column_axis)?];

    let product = multiply_matrices(context, &matrices, &rows, &columns)?;
    let len = product.columns.len();
    let mut axes = rows.decoded(context, Axis::compressed(row_axis.label, product.starts), len)?;
    axes.extend(columns.decoded(context, Axis::listed(column_axis.label, column_axis.size, product.columns), len)?);
    Ok(Sparse { pattern: Pattern::checked(len, axes), values: product.values, is_merged: true })
}

struct Product {
    starts: Vec<u32>,
    columns: Vec<u32>,
    values: Dense<'static>,
}

fn multiply_matrices(
    context: SparseContext,
    matrices: &[Matrix; 2],
    rows: &Numbering,
    columns: &Numbering,
) -> Outcome<Product> {
    let ([left, right], left_len) = (matrices.each_ref().map(Matrix::rows), rows.pattern.len);
    let (height, width) = (rows.axis.size, columns.axis.size);
    let products = context.list(height, &|first, piece: &mut [u32]| {
        for (products, row) in piece.iter_mut().zip(first..) {
            // SAFETY: the row is one of the left matrix's, whose columns are rows of the right one.
            let each = unsafe { left.entries(row).map(|entry| right.entries(left.column(entry)).len() as u64) };
            *products = each.sum::<u64>().min(u32::MAX.into()) as u32;
        }
    })?;
    // SAFETY: as above.
    let work = |row: usize| (products[row] as usize).saturating_add(1 + unsafe { left.entries(row) }.len());
    let tasks = cut_by_work((0..height).map(work), TASK_PRODUCTS);

    let team = context.with_threads_for(tasks.len(), width.saturating_mul(4 + context.element.size));
    let mut marks = context.reserve::<u32>(team.threads.saturating_mul(width))?;
    let marks = Shared::new(marks.as_mut_ptr());
    // SAFETY: each thread has marks of its own, and one call of its job.
    let cleared_marks = |thread: usize| unsafe {
        marks.at(thread * width).write_bytes(u8::MAX, width);
        marks.at(thread * width)
    };
    let allow = |len: u64| {
        context.for_output().allow(len as f64 * (4 + context.element.size) as f64)?;
        check_len(len.try_into().unwrap_or(usize::MAX))
    };
    let mut starts = rows.context(context).zeros::<u32>(height + 1)?;
    let (counts, total) = (Shared::new(starts.as_mut_ptr()), AtomicU64::new(0));
    team.share(tasks.len(), &|thread, own| {
        let marks = cleared_marks(thread);
        for task in own {
            // SAFETY: each row is in one task.
            let count = |row| unsafe {
                *counts.at(row) = left.count_product(row, left_len, right, marks);
                u64::from(*counts.at(row))
            };
            let found = tasks[task].clone().map(count).sum();
            let before = total.fetch_add(found, Relaxed);
            if (before + found) / CHECKED_ENTRIES > before / CHECKED_ENTRIES && allow(before + found).is_err() {
                break;
            }
        }
    })?;
    allow(total.into_inner())?;

    let len = count_to_starts(&mut starts)?;
    let mut sums = context.slots(team.threads.saturating_mul(width))?;
    let sums = Shared::new(sums.as_mut_ptr().cast::<u8>());
    let mut indices = columns.context(context).reserve::<u32>(len)?;
    // SAFETY: each task writes the entries that have been counted for its rows, and those are all.
    unsafe {
        let values = context.for_output().unwritten(vec![len])?;
        let (new_columns, new_values) = (Shared::new(indices.as_mut_ptr()), Shared::new(values.start()));
        team.share(tasks.len(), &|thread, own| {
            let (marks, sums) = (cleared_marks(thread), sums.at(thread * width * context.element.size));
            let (starts, products, columns, values) =
                (starts.as_ptr(), products.as_ptr(), new_columns.at(0), new_values.at(0));
            for task in own {
                let new = NewRows { rows: tasks[task].clone(), starts, products, columns, values, marks, sums };
                (context.kernels.multiply_rows)(&left, &right, &new);
            }
        })?;
        indices.set_len(len);
        Ok(Product { starts, columns: indices, values: Dense::owning(vec![ENTRY], values) })
    }
}
