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

/// Numbers of 32 bits that lie `step` such words apart. So the low halves of wider ones are read in place.
#[derive(Clone, Copy)]
pub(crate) struct Words {
    pub start: *const u32,
    pub step: usize,
}

impl Words {
    #[inline(always)]
    pub unsafe fn get(self, at: usize) -> usize {
        *self.start.add(at * self.step) as usize
    }
}

/// A matrix of compressed rows. A row may have a column several times, in any order.
#[derive(Clone, Copy)]
pub(crate) struct Rows {
    pub starts: Words,
    pub columns: Words,
    pub values: *const u8,
    /// The bytes in a value.
    pub size: usize,
}

// SAFETY: it is only read.
unsafe impl Sync for Rows {}

impl Rows {
    #[inline(always)]
    pub unsafe fn entries(&self, row: usize) -> Range<usize> {
        self.starts.get(row)..self.starts.get(row + 1)
    }

    #[inline(always)]
    unsafe fn value<T: Copy>(&self, entry: usize) -> T {
        *self.values.cast::<T>().add(entry)
    }

    /// Asks for both ends of a row's columns, and of its values too if they are wanted.
    #[inline(always)]
    pub unsafe fn request(&self, row: usize, with_values: bool) {
        let Range { start, end } = self.entries(row);
        for entry in [start, end] {
            request::<1>(self.columns.start.wrapping_add(entry * self.columns.step).cast());
            if with_values {
                request::<1>(self.values.wrapping_add(entry * self.size));
            }
        }
    }

    /// Calls `visit` with each entry of one of its rows and the row of `right` that the entry's column names. It has so
    /// many entries in all.
    #[inline(always)]
    unsafe fn each_named_row(
        &self,
        row: usize,
        len: usize,
        right: &Rows,
        with_values: bool,
        mut visit: impl FnMut(usize, Range<usize>),
    ) {
        for entry in self.entries(row) {
            right.request(self.columns.get((entry + AHEAD).min(len - 1)), with_values);
            visit(entry, right.entries(self.columns.get(entry)));
        }
    }

    /// The columns in a row of its product with `right`. It has `len` entries. `marks` has a number for each column of
    /// `right`, none of which is this row's.
    pub unsafe fn count_product(&self, row: usize, len: usize, right: &Rows, marks: *mut u32) -> u32 {
        let (mut count, columns) = (0, right.columns);
        self.each_named_row(row, len, right, false, |_, entries| {
            for entry in entries {
                count += u32::from(marks.add(columns.get(entry)).replace(row as u32) != row as u32);
            }
        });
        count
    }

    /// The entries of a row whose columns a spread row has too.
    pub unsafe fn count_shared(&self, row: usize, spread: &Spread) -> usize {
        self.entries(row).filter(|&entry| *spread.marks.add(self.columns.get(entry)) == spread.mark).count()
    }
}

/// Some rows of a product, whose lengths have been counted.
pub(crate) struct NewRows {
    pub rows: Range<usize>,
    /// Those of all rows.
    pub starts: *const u32,
    pub columns: *mut u32,
    pub values: *mut u8,
    /// For each column, the entry that it last had in any other row, or `u32::MAX`.
    pub places: *mut u32,
}

/// Writes some rows of `left` times `right`, by Gustavson's method. A row's columns come in the order that they are met.
pub(super) unsafe fn multiply<T: Element>(left: &Rows, right: &Rows, new: &NewRows) {
    let (left, right, &NewRows { columns, places, .. }) = (*left, *right, new);
    let (values, len) = (new.values.cast::<T>(), left.starts.get(new.rows.end));
    for row in new.rows.clone() {
        let (start, mut count) = (*new.starts.add(row), 0);
        left.each_named_row(row, len, &right, true, |own, entries| {
            let factor = left.value::<T>(own);
            for entry in entries {
                let (column, term) = (right.columns.get(entry), factor * right.value::<T>(entry));
                let place = *places.add(column);
                if place.wrapping_sub(start) < count {
                    *values.add(place as usize) = *values.add(place as usize) + term;
                } else {
                    let place = start + count;
                    places.add(column).write(place);
                    columns.add(place as usize).write(column as u32);
                    values.add(place as usize).write(term);
                    count += 1;
                }
            }
        });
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
        let (column, value) = (rows.columns.get(entry), rows.value::<T>(entry));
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
        let column = rows.columns.get(entry);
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
