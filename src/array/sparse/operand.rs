//! What can be an operand among sparse ones.

use std::fmt;

use ndarray::{ArrayBase, ArrayRef, Data, Dimension};
use num_complex::Complex;

use super::indices::{Indices, SparseIndex};
use super::pattern::Coordinates;
use crate::array::cast::Cast;
use crate::array::operand::{ArrayLike, Conj, Real};
use crate::array::source::Streamed;
use crate::array::view::View;
use crate::kernel::{Element, RealFloat};

/// An operand of [`contract_sparse`](crate::contract_sparse): a [`SparseView`], an earlier result, any dense
/// [`ArrayLike`], or a reference to one. Only this crate implements it.
pub trait SparseLike<T>: SealedSparse<T> {}

impl<T, A: SealedSparse<T> + ?Sized> SparseLike<T> for A {}

/// A sparse array's shape and coordinates as the user gave them, which need not agree.
pub(crate) struct Structure<'a> {
    pub shape: &'a [usize],
    pub coordinates: Vec<Coordinates<'a>>,
}

impl Structure<'_> {
    /// How many pointers it has.
    pub fn pointers(&self) -> usize {
        let count = |axis: &Coordinates| if let Coordinates::Compressed(pointers) = axis { pointers.len() } else { 0 };
        self.coordinates.iter().map(count).sum()
    }
}

/// Where an operand's numbers are. No part of the API.
#[doc(hidden)]
pub struct RawSparse<'a> {
    /// `None` for a dense operand.
    pub(crate) structure: Option<Structure<'a>>,
    pub(crate) values: View<'a>,
}

impl<'a> RawSparse<'a> {
    pub(crate) fn shape(&self) -> &'a [usize] {
        self.structure.as_ref().map_or(self.values.shape(), |structure| structure.shape)
    }

    pub(crate) fn borrowed(&self) -> RawSparse<'_> {
        let structure = self.structure.as_ref().map(|Structure { shape, coordinates }| Structure {
            shape,
            coordinates: coordinates.iter().map(Coordinates::borrowed).collect(),
        });
        RawSparse { structure, values: self.values }
    }
}

/// No part of the API.
#[doc(hidden)]
pub trait SealedSparse<T> {
    #[doc(hidden)]
    fn raw_sparse(&self) -> RawSparse<'_>;
}

impl<T, A: SealedSparse<T> + ?Sized> SealedSparse<T> for &A {
    fn raw_sparse(&self) -> RawSparse<'_> {
        (**self).raw_sparse()
    }
}

macro_rules! dense_operands {
    ($([$($parameters:tt)*] $type:ty => $element:ty;)*) => {$(
        impl<$($parameters)*> SealedSparse<$element> for $type where $element: Element {
            fn raw_sparse(&self) -> RawSparse<'_> {
                RawSparse { structure: None, values: View::of::<$element>(self) }
            }
        }
    )*};
}

dense_operands! {
    [T, S: Data<Elem = T>, D: Dimension] ArrayBase<S, D> => T;
    [T, D: Dimension] ArrayRef<T, D> => T;
    [T, A: ArrayLike<T>] Conj<A, T> => T;
    [R: RealFloat, A: ArrayLike<R>] Real<A, R> => Complex<R>;
    [T] Cast<'_, T> => T;
    [T] Streamed<'_, T> => T;
    [T] dyn ArrayLike<T> + '_ => T;
    [T] dyn ArrayLike<T> + Sync + '_ => T;
}

/// A sparse array whose indices and values are read where they lie.
///
/// Entries may come in any order. Several at one place are summed, and a stored zero is an entry like any other. The
/// values are any [operand](ArrayLike) with one axis, so they can be [conjugated](crate::conj) or [cast](crate::cast).
/// Each call checks what it reads, and refuses lists that do not fit each other or the shape.
///
/// ```
/// use einloom::{SparseView, contract_sparse};
/// use ndarray::{array, aview1};
///
/// let by_rows = SparseView::csr([2, 3], &[0, 2, 3], &[0, 2, 1], aview1(&[1.0, 2.0, 3.0]));
/// let listed = SparseView::coo(&[2, 3], &[&[1, 0, 0], &[1, 2, 0]], aview1(&[3.0, 2.0, 1.0]));
/// assert_eq!(contract_sparse("ij,ij->", &[&by_rows, &listed])?.into_dense()?.sum(), 14.0);
/// # Ok::<(), einloom::Error>(())
/// ```
pub struct SparseView<'a, T> {
    shape: Vec<usize>,
    coordinates: Vec<Coordinates<'a>>,
    values: Box<dyn ArrayLike<T> + Send + Sync + 'a>,
}

impl<'a, T> SparseView<'a, T> {
    pub(crate) fn new(
        shape: &[usize],
        coordinates: Vec<Coordinates<'a>>,
        values: impl ArrayLike<T> + Send + Sync + 'a,
    ) -> Self {
        SparseView { shape: shape.to_vec(), coordinates, values: Box::new(values) }
    }

    /// An array of any rank, with a list of the entries' indices for each axis.
    pub fn coo<I: SparseIndex>(
        shape: &[usize],
        indices: &[&'a [I]],
        values: impl ArrayLike<T> + Send + Sync + 'a,
    ) -> Self {
        SparseView::new(shape, indices.iter().map(|list| Coordinates::Listed(Indices::of(list))).collect(), values)
    }

    /// A matrix whose row `i` has the entries from `pointers[i]` up to `pointers[i + 1]`.
    pub fn csr(
        shape: [usize; 2],
        pointers: &'a [impl SparseIndex],
        columns: &'a [impl SparseIndex],
        values: impl ArrayLike<T> + Send + Sync + 'a,
    ) -> Self {
        let coordinates =
            vec![Coordinates::Compressed(Indices::of(pointers)), Coordinates::Listed(Indices::of(columns))];
        SparseView::new(&shape, coordinates, values)
    }

    /// A matrix whose column `j` has the entries from `pointers[j]` up to `pointers[j + 1]`.
    pub fn csc(
        shape: [usize; 2],
        pointers: &'a [impl SparseIndex],
        rows: &'a [impl SparseIndex],
        values: impl ArrayLike<T> + Send + Sync + 'a,
    ) -> Self {
        let coordinates = vec![Coordinates::Listed(Indices::of(rows)), Coordinates::Compressed(Indices::of(pointers))];
        SparseView::new(&shape, coordinates, values)
    }

    /// The length of each axis.
    pub fn shape(&self) -> &[usize] {
        &self.shape
    }
}

impl<T: Element> SealedSparse<T> for SparseView<'_, T> {
    fn raw_sparse(&self) -> RawSparse<'_> {
        let coordinates = self.coordinates.iter().map(Coordinates::borrowed).collect();
        RawSparse {
            structure: Some(Structure { shape: &self.shape, coordinates }),
            values: View::of::<T>(&*self.values),
        }
    }
}

impl<T> fmt::Debug for SparseView<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SparseView").field("shape", &self.shape).finish_non_exhaustive()
    }
}
