//! Products and intersections of the rows of two sparse matrices.
//!
//! # Safety
//! Every `unsafe fn` here needs matrices whose starts and columns are in range, rows that they have, and addresses that are
//! as the fields say, for elements of type `T`.

use std::ops::Range;

use crate::kernel::element::Element;
use crate::kernel::prefetch::request;

/// A row is requested so many rows before it is used.
const AHEAD: usize = 4;

/// A matrix of compressed rows. A row may have a column several times, in any order.
#[derive(Clone, Copy)]
pub(crate) struct Rows {
    pub starts: *const u32,
    pub columns: *const u32,
    pub values: *const u8,
}

// SAFETY: it is only read.
unsafe impl Sync for Rows {}

impl Rows {
    #[inline(always)]
    unsafe fn start(&self, row: usize) -> usize {
        *self.starts.add(row) as usize
    }

    #[inline(always)]
    pub unsafe fn column(&self, entry: usize) -> usize {
        *self.columns.add(entry) as usize
    }

    #[inline(always)]
    pub unsafe fn entries(&self, row: usize) -> Range<usize> {
        self.start(row)..self.start(row + 1)
    }

    #[inline(always)]
    unsafe fn value<T: Copy>(&self, entry: usize) -> T {
        *self.values.cast::<T>().add(entry)
    }

    /// Asks for the start of a row's columns, and of its values if those have the type `T` and not `()`.
    #[inline(always)]
    pub unsafe fn request<T>(&self, row: usize) {
        let entry = self.start(row);
        request::<1>(self.columns.wrapping_add(entry).cast());
        if size_of::<T>() > 0 {
            request::<1>(self.values.cast::<T>().wrapping_add(entry).cast());
        }
    }

    /// Calls `visit` with each entry of one of its rows, and each entry in the row of `right` that the first one's column
    /// names. It has at least `len` entries.
    #[inline(always)]
    unsafe fn each_product<T>(self, row: usize, len: usize, right: Rows, mut visit: impl FnMut(usize, usize)) {
        for own in self.entries(row) {
            right.request::<T>(self.column((own + AHEAD).min(len - 1)));
            right.entries(self.column(own)).for_each(|entry| visit(own, entry));
        }
    }

    /// The columns in a row of its product with `right`. It has `len` entries. `marks` has a number for each column of
    /// `right`, none of which is this row's.
    pub unsafe fn count_product(self, row: usize, len: usize, right: Rows, marks: *mut u32) -> u32 {
        let mut count = 0;
        self.each_product::<()>(row, len, right, |_, entry| {
            count += u32::from(marks.add(right.column(entry)).replace(row as u32) != row as u32)
        });
        count
    }

    /// The entries of a row whose columns a spread row has too.
    pub unsafe fn count_shared(&self, row: usize, spread: &Spread) -> usize {
        self.entries(row).filter(|&entry| *spread.marks.add(self.column(entry)) == spread.mark).count()
    }
}

/// Some rows of a product, whose lengths have been counted.
pub(crate) struct NewRows {
    pub rows: Range<usize>,
    /// For all rows, where they start, and how many products they are the sums of.
    pub starts: *const u32,
    pub products: *const u32,
    pub columns: *mut u32,
    pub values: *mut u8,
    /// For each column a number that is none of these rows', and room for a sum.
    pub marks: *mut u32,
    pub sums: *mut u8,
}

/// Writes some rows of `left` times `right`, by Gustavson's method. A row's columns come in the order that they are met.
pub(super) unsafe fn multiply<T: Element>(left: &Rows, right: &Rows, new: &NewRows) {
    let (left, right, &NewRows { columns, marks, .. }) = (*left, *right, new);
    let (values, sums, len) = (new.values.cast::<T>(), new.sums.cast::<T>(), left.start(new.rows.end));
    for row in new.rows.clone() {
        let (start, end) = (*new.starts.add(row) as usize, *new.starts.add(row + 1) as usize);
        let (mut next, term) = (start, |own, entry| left.value::<T>(own) * right.value::<T>(entry));
        if end - start == *new.products.add(row) as usize {
            left.each_product::<T>(row, len, right, |own, entry| {
                values.add(next).write(term(own, entry));
                columns.add(next).write(right.column(entry) as u32);
                next += 1;
            });
            continue;
        }
        left.each_product::<T>(row, len, right, |own, entry| {
            let (column, term) = (right.column(entry), term(own, entry));
            if *marks.add(column) == row as u32 {
                *sums.add(column) = *sums.add(column) + term;
            } else {
                marks.add(column).write(row as u32);
                sums.add(column).write(term);
                columns.add(next).write(column as u32);
                next += 1;
            }
        });
        (start..end).for_each(|entry| values.add(entry).write(*sums.add(*columns.add(entry) as usize)));
    }
}

/// A row that is spread out over all columns. It has those whose mark is `mark`.
pub(crate) struct Spread {
    pub marks: *mut u32,
    pub mark: u32,
    pub values: *mut u8,
}

/// Spreads a row. No column may have its mark yet.
pub(super) unsafe fn spread<T: Element>(rows: &Rows, row: usize, spread: &Spread) {
    for entry in rows.entries(row) {
        let (column, value) = (rows.column(entry), rows.value::<T>(entry));
        let (place, is_duplicate) =
            (spread.values.cast::<T>().add(column), spread.marks.add(column).replace(spread.mark) == spread.mark);
        place.write(if is_duplicate { *place + value } else { value });
    }
}

/// What becomes of the products of a row and a spread row, at the columns that both have.
pub(crate) struct Meeting<'a> {
    pub spread: &'a Spread,
    /// One more factor of each.
    pub factor: *const u8,
    /// Room for the columns. If it is null, the products are summed into one value.
    pub columns: *mut u32,
    pub values: *mut u8,
}

/// Returns the number of values that it has written, which is 0 if the rows share no column.
pub(super) unsafe fn meet<T: Element>(rows: &Rows, row: usize, meeting: &Meeting) -> usize {
    let (rows, &Meeting { spread: &Spread { marks, mark, values: others }, columns, .. }) = (*rows, meeting);
    let (factor, values, mut count) = (*meeting.factor.cast::<T>(), meeting.values.cast::<T>(), 0);
    for entry in rows.entries(row) {
        let column = rows.column(entry);
        if *marks.add(column) == mark {
            let term = factor * rows.value::<T>(entry) * *others.cast::<T>().add(column);
            if !columns.is_null() {
                columns.add(count).write(column as u32);
            } else if count > 0 {
                *values = *values + term;
                continue;
            }
            values.add(count).write(term);
            count += 1;
        }
    }
    count
}
