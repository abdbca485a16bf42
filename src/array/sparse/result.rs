//! The results of contractions with sparse operands.

use ndarray::{Array1, ArrayD};

use super::indices::{Indices, Numbers};
use super::operand::{RawSparse, SealedSparse, Structure};
use super::pattern::{Coordinates, Pattern};
use crate::array::view::View;
use crate::kernel::Element;

/// Indices or pointers of a [`SparseArray`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum IndexList {
    /// Numbers of 32 bits.
    U32(Vec<u32>),
    /// Those of an axis that is too long for that.
    U64(Vec<u64>),
}

impl IndexList {
    /// A copy of the numbers.
    pub fn to_vec(&self) -> Vec<usize> {
        let indices = self.borrowed();
        (0..indices.len()).map(|at| indices.get(at)).collect()
    }

    fn borrowed(&self) -> Indices<'_> {
        match self {
            IndexList::U32(list) => Indices::of(list),
            IndexList::U64(list) => Indices::of(list),
        }
    }

    fn of(indices: Indices) -> IndexList {
        match indices.numbers {
            Numbers::Narrow(list) => IndexList::U32(list.into_owned()),
            Numbers::Wide(list) => IndexList::U64(list.into_owned()),
        }
    }
}

/// A sparse result, which can be an operand in turn. No two entries are at one place, and they come in no set order.
///
/// A matrix has compressed rows, unless those are over a million and far more than the operands' entries. Any other
/// result lists the indices along every axis.
///
/// ```
/// use einloom::{SparseOrDense, SparseView, contract_sparse};
///
/// let shift = SparseView::coo(&[3, 3], &[&[0, 1], &[1, 2]], ndarray::aview1(&[2, 5]));
/// let SparseOrDense::Sparse(square) = contract_sparse("ij,jk->ik", &[&shift, &shift])? else { unreachable!() };
/// assert_eq!(square.pointers.unwrap().to_vec(), [0, 1, 1, 1]);
/// assert_eq!((square.indices[0].to_vec(), square.values[0]), (vec![2], 10));
/// # Ok::<(), einloom::Error>(())
/// ```
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct SparseArray<T> {
    /// The length of each axis.
    pub shape: Vec<usize>,
    /// If the first axis is compressed: for each index along it the position of its first entry, and then their number.
    pub pointers: Option<IndexList>,
    /// The entries' indices along each of the other axes.
    pub indices: Vec<IndexList>,
    /// The entries' values.
    pub values: Array1<T>,
}

impl<T> SparseArray<T> {
    /// The pattern may have only its first axis compressed, and none counted.
    pub(crate) fn new(pattern: Pattern, values: Array1<T>) -> Self {
        let shape = pattern.axes.iter().map(|axis| axis.size).collect();
        let (mut pointers, mut indices) = (None, Vec::new());
        for axis in pattern.axes {
            match axis.coordinates {
                Coordinates::Compressed(list) if indices.is_empty() => pointers = Some(IndexList::of(list)),
                Coordinates::Listed(list) => indices.push(IndexList::of(list)),
                _ => unreachable!("a result's axes have been listed"),
            }
        }
        SparseArray { shape, pointers, indices, values }
    }
}

impl<T: Element> SealedSparse<T> for SparseArray<T> {
    fn raw_sparse(&self) -> RawSparse<'_> {
        let compressed = self.pointers.iter().map(|list| Coordinates::Compressed(list.borrowed()));
        let coordinates = compressed.chain(self.indices.iter().map(|list| Coordinates::Listed(list.borrowed())));
        let structure = Structure { shape: &self.shape, coordinates: coordinates.collect() };
        RawSparse { structure: Some(structure), values: View::of(&self.values) }
    }
}

/// The result of [`contract_sparse`](crate::contract_sparse), which says when it is which.
#[derive(Clone, Debug)]
pub enum SparseOrDense<T> {
    /// Its entries.
    Sparse(SparseArray<T>),
    /// All its elements.
    Dense(ArrayD<T>),
}

impl<T: Element> SealedSparse<T> for SparseOrDense<T> {
    fn raw_sparse(&self) -> RawSparse<'_> {
        match self {
            SparseOrDense::Sparse(array) => array.raw_sparse(),
            SparseOrDense::Dense(array) => array.raw_sparse(),
        }
    }
}
