//! A call's operands as the user gave them, where they all have one type that the library computes in.

use einloom::ndarray::{ArrayViewD, ArrayViewMutD};
use numpy::{PyArrayDescrMethods, PyUntypedArrayMethods};
use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;

use crate::arrays::{Array, Dtype, cast, is_aligned, read, result_type, write};
use crate::element::Kind;

/// With operands whose sizes multiply to no more than this, a call is over in microseconds, and keeps the lock.
const TINY: usize = 1 << 16;
/// Nor may they be more than so many, since the search for their order takes time too.
const FEW: usize = 6;

/// Up to this many elements, copying an operand into another type takes less time than the package's conversion, which
/// spares the copies that it can.
const MOST_PROMOTED: usize = 1 << 13;

/// Whether the arrays are aligned, and promote to this type without the package: it is that of all, but for a complex one
/// some may have the type of its parts.
pub fn promote_to(arrays: &[Array], dtype: &Dtype) -> bool {
    let is_part = |array: &Array| {
        let kinds = (Kind::of(&array.dtype()), Kind::of(dtype));
        matches!(kinds, (Some(Kind::F32), Some(Kind::C64)) | (Some(Kind::F64), Some(Kind::C128)))
    };
    (arrays.is_empty() || arrays.iter().any(|array| has_type(array, dtype)))
        && arrays.iter().all(|array| (has_type(array, dtype) || is_part(array)) && is_aligned(array))
}

pub struct Operands<'a, 'py> {
    arrays: &'a [Array<'py>],
    pub dtype: Dtype<'py>,
    pub kind: Kind,
}

/// Whether any contraction of operands with these shapes is over in microseconds. Neither its result nor a step's
/// multiplications exceed the product of all their axes.
pub fn are_tiny<'a>(shapes: impl ExactSizeIterator<Item = &'a [usize]>) -> bool {
    shapes.len() <= FEW && shapes.flatten().fold(1usize, |product, &len| product.saturating_mul(len.max(1))) <= TINY
}

pub fn has_type(array: &Array, dtype: &Dtype) -> bool {
    array.dtype().is(dtype) || array.dtype().is_equiv_to(dtype)
}

pub fn unconverted() -> PyErr {
    PyTypeError::new_err("the operands must be aligned arrays of native numeric types")
}

/// Gives the arrays NumPy's common type, if they have several that the library computes in, and the copies are small.
pub fn promote(arrays: &mut [Array]) -> PyResult<()> {
    let Some(first) = arrays.first().map(Array::dtype) else { return Ok(()) };
    if arrays[1..].iter().all(|array| has_type(array, &first)) {
        return Ok(());
    }
    let dtypes: Vec<Dtype> = arrays.iter().map(Array::dtype).collect();
    // NumPy has no common type for some pairs with `bfloat16`.
    if dtypes.iter().all(|dtype| Kind::of(dtype).is_some_and(|kind| kind != Kind::Bf16)) {
        let common = result_type(first.py(), &dtypes)?;
        let mut copied = arrays.iter().filter(|array| !has_type(array, &common));
        let is_small = copied.clone().map(|array| array.len()).fold(0, usize::saturating_add) <= MOST_PROMOTED;
        // The copy of a broadcast array would have a say in the order of the result's axes.
        if is_small && copied.all(|array| !array.strides().contains(&0)) {
            for array in arrays.iter_mut().filter(|array| !has_type(array, &common)) {
                *array = cast(array, &common)?;
            }
        }
    }
    Ok(())
}

/// An array of this type, which the package has converted.
pub fn view<'a, T>(array: &'a Array<'_>, dtype: &Dtype<'_>) -> PyResult<ArrayViewD<'a, T>> {
    has_type(array, dtype).then(|| read(array)).flatten().ok_or_else(unconverted)
}

/// The only number of such an array.
pub fn number<T: Copy>(array: &Array, dtype: &Dtype) -> PyResult<T> {
    view::<T>(array, dtype)?.first().copied().ok_or_else(unconverted)
}

impl<'a, 'py> Operands<'a, 'py> {
    /// `None` unless they all have one type.
    pub fn new(arrays: &'a [Array<'py>]) -> Option<Self> {
        let dtype = arrays.first()?.dtype();
        arrays[1..].iter().all(|array| has_type(array, &dtype)).then_some(Operands {
            arrays,
            kind: Kind::of(&dtype)?,
            dtype,
        })
    }

    pub fn are_tiny(&self) -> bool {
        are_tiny(self.arrays.iter().map(|array| array.shape()))
    }

    pub fn shapes(&self) -> impl Iterator<Item = &[usize]> {
        self.arrays.iter().map(|array| array.shape())
    }

    /// They must all have the type `T`. `None` if some operand must be copied first.
    pub fn views<T>(&self) -> Option<Vec<ArrayViewD<'a, T>>> {
        self.arrays.iter().map(read).collect()
    }

    /// The array to write to, if it has the operands' type, and shares no memory with them.
    pub fn output<T>(&self, out: &'a Array<'py>) -> Option<ArrayViewMutD<'a, T>> {
        has_type(out, &self.dtype).then(|| write(out, self.arrays.iter()))?
    }
}
