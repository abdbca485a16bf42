//! A call's operands, of one type that the library computes in.

use einloom::ndarray::{ArrayViewD, ArrayViewMutD};
use einloom::num_complex::Complex;
use einloom::{ArrayLike, Element, RealFloat, real};
use numpy::{PyArrayDescrMethods, PyUntypedArrayMethods};
use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;

use crate::arrays::{Array, Dtype, cast, is_aligned, read, result_type, write};
use crate::element::{Kind, Truth};

/// With operands whose sizes multiply to no more than this, a call is over in microseconds, and keeps the lock.
const TINY: usize = 1 << 16;
/// Nor may they be more than so many, since the search for their order takes time too.
const FEW: usize = 6;

/// Up to this many elements, copying an operand into another type takes less time than the package's conversion, which
/// spares the copies that it can.
const MOST_PROMOTED: usize = 1 << 13;

/// An operand of any kind.
pub type Boxed<'a, T> = Box<dyn ArrayLike<T> + Sync + 'a>;

/// A type that a [`Kind`] names.
pub trait Number: Element {
    /// A real array as an operand among complex ones of this type.
    fn real<'a>(_array: &'a Array<'_>) -> Option<Boxed<'a, Self>> {
        None
    }
}

impl Number for Truth {}
impl Number for u8 {}
impl Number for u16 {}
impl Number for u32 {}
impl Number for u64 {}
impl Number for f32 {}
impl Number for f64 {}

impl<R: RealFloat> Number for Complex<R>
where
    Complex<R>: Element,
{
    fn real<'a>(array: &'a Array<'_>) -> Option<Boxed<'a, Self>> {
        Some(Box::new(real(read::<R>(array)?)))
    }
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

fn unconverted() -> PyErr {
    PyTypeError::new_err("the operands must be aligned arrays of one native numeric type")
}

/// Gives the arrays NumPy's common type, if they have several that the library computes in, and the copies are small.
pub fn promote(arrays: &mut [Array]) -> PyResult<()> {
    let Some(first) = arrays.first().map(Array::dtype) else { return Ok(()) };
    if arrays[1..].iter().all(|array| has_type(array, &first)) {
        return Ok(());
    }
    let dtypes: Vec<Dtype> = arrays.iter().map(Array::dtype).collect();
    if dtypes.iter().all(|dtype| Kind::of(dtype).is_some()) {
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

    /// `None` unless they are aligned, and have this type. If it is complex, some may have the type of its parts.
    pub fn of_type(arrays: &'a [Array<'py>], dtype: &Dtype<'py>) -> Option<Self> {
        let kind = Kind::of(dtype)?;
        let is_part = |array: &Array| {
            matches!((Kind::of(&array.dtype()), kind), (Some(Kind::F32), Kind::C64) | (Some(Kind::F64), Kind::C128))
        };
        let is_typed = arrays.is_empty() || arrays.iter().any(|array| has_type(array, dtype));
        (is_typed && arrays.iter().all(|array| (has_type(array, dtype) || is_part(array)) && is_aligned(array)))
            .then(|| Operands { arrays, dtype: dtype.clone(), kind })
    }

    /// For operands that the package has converted.
    pub fn converted(arrays: &'a [Array<'py>]) -> PyResult<Self> {
        let widest = arrays.iter().find(|array| array.dtype().kind() == b'c').or(arrays.first());
        widest.and_then(|array| Operands::of_type(arrays, &array.dtype())).ok_or_else(unconverted)
    }

    pub fn are_tiny(&self) -> bool {
        are_tiny(self.arrays.iter().map(|array| array.shape()))
    }

    /// Whether the first of them have these shapes.
    pub fn starts_with(&self, shapes: &[Vec<usize>]) -> bool {
        self.arrays.iter().zip(shapes).all(|(array, shape)| array.shape() == shape)
    }

    /// They must all have the type `T`. `None` if some operand must be copied first.
    pub fn views<T>(&self) -> Option<Vec<ArrayViewD<'a, T>>> {
        self.arrays.iter().map(read).collect()
    }

    /// `T` must be the type of `self.kind`.
    pub fn mixed_views<T: Number>(&self) -> PyResult<Vec<Boxed<'a, T>>> {
        let mut views = Vec::with_capacity(self.arrays.len());
        for array in self.arrays {
            let view = if has_type(array, &self.dtype) {
                read::<T>(array).map(|view| Box::new(view) as _)
            } else {
                T::real(array)
            };
            views.push(view.ok_or_else(unconverted)?);
        }
        Ok(views)
    }

    /// The arrays to write to, if they have the operands' type, and share no memory with those or with each other.
    pub fn outputs<T>(&self, out: &'a [Array<'py>]) -> Option<Vec<ArrayViewMutD<'a, T>>> {
        let output = |(at, array): (usize, &'a Array<'py>)| {
            has_type(array, &self.dtype).then(|| write(array, self.arrays.iter().chain(&out[..at])))?
        };
        out.iter().enumerate().map(output).collect()
    }

    /// The same for the only array that is written.
    pub fn output<T>(&self, out: &'a Array<'py>) -> Option<ArrayViewMutD<'a, T>> {
        has_type(out, &self.dtype).then(|| write(out, self.arrays.iter()))?
    }
}
