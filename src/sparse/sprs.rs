//! Conversions from and to the matrices and vectors of the crate `sprs`.

use std::ops::Deref;

use ndarray::aview1;
use sprs::{CsMatBase, CsMatI, CsVecBase, SpIndex, TriMatBase};

use crate::array::sparse::{Coordinates, Indices};
use crate::error::require;
use crate::{Error, IndexList, Result, SparseArray, SparseIndex, SparseView};

impl<'a, T, I, P, Pointers, Columns, Values> From<&'a CsMatBase<T, I, Pointers, Columns, Values, P>>
    for SparseView<'a, T>
where
    T: Sync,
    I: SpIndex + SparseIndex,
    P: SpIndex + SparseIndex,
    Pointers: Deref<Target = [P]>,
    Columns: Deref<Target = [I]>,
    Values: Deref<Target = [T]>,
{
    fn from(matrix: &'a CsMatBase<T, I, Pointers, Columns, Values, P>) -> Self {
        // The pointers of a view of some rows do not start at 0.
        let pointers = match matrix.proper_indptr() {
            std::borrow::Cow::Borrowed(pointers) => Indices::of(pointers),
            std::borrow::Cow::Owned(pointers) => pointers.iter().map(|at| at.index() as u64).collect::<Vec<_>>().into(),
        };
        let mut coordinates =
            vec![Coordinates::Compressed(pointers), Coordinates::Listed(Indices::of(matrix.indices()))];
        coordinates.rotate_left(matrix.is_csc().into());
        SparseView::new(&[matrix.rows(), matrix.cols()], coordinates, aview1(matrix.data()))
    }
}

impl<'a, T, I, Lists, Values> From<&'a TriMatBase<Lists, Values>> for SparseView<'a, T>
where
    T: Sync + 'a,
    I: SpIndex + SparseIndex,
    Lists: Deref<Target = [I]>,
    Values: Deref<Target = [T]>,
{
    fn from(matrix: &'a TriMatBase<Lists, Values>) -> Self {
        SparseView::coo(&[matrix.rows(), matrix.cols()], &[matrix.row_inds(), matrix.col_inds()], aview1(matrix.data()))
    }
}

impl<'a, T, I, List, Values> From<&'a CsVecBase<List, Values, T, I>> for SparseView<'a, T>
where
    T: Sync,
    I: SpIndex + SparseIndex,
    List: Deref<Target = [I]>,
    Values: Deref<Target = [T]>,
{
    fn from(vector: &'a CsVecBase<List, Values, T, I>) -> Self {
        SparseView::coo(&[vector.dim()], &[vector.indices()], aview1(vector.data()))
    }
}

fn converted<I: SpIndex>(list: &IndexList) -> Result<Vec<I>> {
    let too_narrow =
        || Error::parameter("sparse array", "its indices or pointers do not fit the matrix's type for them");
    list.to_vec().into_iter().map(|index| I::try_from_usize(index).ok_or_else(too_narrow)).collect()
}

/// A matrix with compressed rows, each of which is sorted. Any other array is refused.
///
/// ```
/// use einloom::{SparseOrDense, SparseView, contract_sparse};
///
/// let matrix = sprs::CsMat::new((2, 2), vec![0, 2, 3], vec![0, 1, 0], vec![1.0, 2.0, 3.0]);
/// let view = SparseView::from(&matrix);
/// let SparseOrDense::Sparse(square) = contract_sparse("ij,jk->ik", &[&view, &view])? else { unreachable!() };
/// assert_eq!(sprs::CsMat::try_from(square)?, &matrix * &matrix);
/// # Ok::<(), einloom::Error>(())
/// ```
impl<T: Clone, I: SpIndex, P: SpIndex> TryFrom<SparseArray<T>> for CsMatI<T, I, P> {
    type Error = Error;

    fn try_from(array: SparseArray<T>) -> Result<Self> {
        let (&[rows, columns], Some(pointers), [indices]) = (&array.shape[..], &array.pointers, &array.indices[..])
        else {
            return Err(Error::parameter("sparse array", "it is not a matrix with compressed rows"));
        };
        let (pointers, indices) = (converted(pointers)?, converted(indices)?);
        require(indices.len() == array.values.len(), "sparse array", "it has not as many indices as values")?;
        CsMatI::new_from_unsorted((rows, columns), pointers, indices, array.values.to_vec())
            .map_err(|(.., flaw)| Error::parameter("sparse array", flaw.to_string()))
    }
}
