//! NumPy's arrays as ndarray's, and back, without copying. rust-numpy's own views end at 32 axes, and NumPy has 64.

use std::any::Any;
use std::ffi::c_int;

use einloom::Element;
use einloom::ndarray::{
    ArrayBase, ArrayD, ArrayViewD, ArrayViewMutD, Axis, Dimension, IxDyn, RawData, ShapeBuilder, StrideShape,
};
use numpy::npyffi::{self, NPY_ARRAY_WRITEABLE, NpyTypes, PY_ARRAY_API};
use numpy::{PyArrayDescr, PyArrayDescrMethods, PyUntypedArray, PyUntypedArrayMethods};
use pyo3::exceptions::{PyTypeError, PyValueError};
use pyo3::prelude::*;

use crate::element::Kind;

pub type Array<'py> = Bound<'py, PyUntypedArray>;
pub type Dtype<'py> = Bound<'py, PyArrayDescr>;

fn data(array: &Array) -> *mut u8 {
    // SAFETY: it is a live array.
    unsafe { (*array.as_array_ptr()).fields.data.cast() }
}

fn is_writeable(array: &Array) -> bool {
    // SAFETY: it is a live array.
    unsafe { (*array.as_array_ptr()).fields.flags & NPY_ARRAY_WRITEABLE != 0 }
}

/// The view that `make` builds from a shape with forward strides and the lowest address, with its backward axes turned
/// round. `None` unless the array is aligned for `T`, and its strides are whole elements.
fn view_of<T, S: RawData>(
    array: &Array,
    make: impl FnOnce(StrideShape<IxDyn>, *mut T) -> ArrayBase<S, IxDyn>,
) -> Option<ArrayBase<S, IxDyn>> {
    let (shape, size) = (array.shape(), size_of::<T>() as isize);
    let (mut strides, mut start) = (IxDyn::zeros(shape.len()), data(array).cast::<T>());
    if shape.contains(&0) {
        return Some(make(IxDyn(shape).into(), std::ptr::dangling_mut()));
    }
    let moving = || shape.iter().zip(array.strides()).enumerate().filter(|(_, (len, _))| **len > 1);
    for (axis, (&len, &stride)) in moving() {
        strides[axis] = (stride % size == 0).then_some((stride / size).unsigned_abs())?;
        start = start.wrapping_offset((len as isize - 1) * (stride / size).min(0));
    }
    let mut view = start.is_aligned().then(|| make(IxDyn(shape).strides(strides), start))?;
    moving().filter(|(_, (_, stride))| **stride < 0).for_each(|(axis, _)| view.invert_axis(Axis(axis)));
    Some(view)
}

/// Operands of one type that the library computes in.
pub struct Operands<'a, 'py> {
    arrays: &'a [Array<'py>],
    pub dtype: Dtype<'py>,
    pub kind: Kind,
}

impl<'a, 'py> Operands<'a, 'py> {
    pub fn new(arrays: &'a [Array<'py>]) -> Option<Self> {
        let dtype = arrays.first()?.dtype();
        let is_same = |array: &Array<'py>| array.dtype().is(&dtype) || array.dtype().is_equiv_to(&dtype);
        arrays[1..].iter().all(is_same).then_some(Operands { arrays, kind: Kind::of(&dtype)?, dtype })
    }

    /// For operands that the package has converted.
    pub fn converted(arrays: &'a [Array<'py>]) -> PyResult<Self> {
        Operands::new(arrays)
            .ok_or_else(|| PyTypeError::new_err("the operands must be arrays of one native numeric type"))
    }

    pub fn count(&self) -> usize {
        self.arrays.len()
    }

    /// The product of all their axes but empty ones, which neither the result nor any step's multiplications exceed.
    pub fn size_product(&self) -> usize {
        self.arrays.iter().flat_map(|array| array.shape()).fold(1, |product, &len| product.saturating_mul(len.max(1)))
    }

    /// `T` must be the type of `self.kind`. `None` if some operand must be copied first.
    ///
    /// As in NumPy, another thread that writes to an operand meanwhile gets an unspecified result.
    pub fn views<T>(&self) -> Option<Vec<ArrayViewD<'a, T>>> {
        assert_eq!(size_of::<T>(), self.dtype.itemsize());
        // SAFETY: the arrays are held for `'a`, and any bytes are a valid element.
        let read = |shape, start: *mut T| unsafe { ArrayViewD::from_shape_ptr(shape, start) };
        self.arrays.iter().map(|array| view_of(array, read)).collect()
    }

    pub fn aligned_views<T>(&self) -> PyResult<Vec<ArrayViewD<'a, T>>> {
        self.views().ok_or_else(|| PyValueError::new_err("an operand is not aligned"))
    }

    /// `out` to write to, if it has the operands' type, and shares no memory with them or among its own elements.
    pub fn output<T>(&self, out: &'a Array<'py>) -> Option<ArrayViewMutD<'a, T>> {
        assert_eq!(size_of::<T>(), self.dtype.itemsize());
        let mut axes: Vec<(usize, usize)> =
            out.strides().iter().map(|stride| stride.unsigned_abs()).zip(out.shape().iter().copied()).collect();
        axes.sort_unstable();
        let nested = |bytes: usize, &(stride, len): &(usize, usize)| {
            (len <= 1 || stride >= bytes).then(|| bytes + stride * len.saturating_sub(1))
        };
        axes.iter().try_fold(size_of::<T>(), nested)?;
        let own = extent(out);
        let is_apart = |array: &Array| extent(array).end <= own.start || own.end <= extent(array).start;
        let is_free = is_writeable(out) && out.dtype().is_equiv_to(&self.dtype) && self.arrays.iter().all(is_apart);
        // SAFETY: as for `views`, and nothing else in this call reaches its elements.
        is_free.then(|| view_of(out, |shape, start| unsafe { ArrayViewMutD::from_shape_ptr(shape, start) }))?
    }
}

/// The addresses that an array lies within.
fn extent(array: &Array) -> std::ops::Range<usize> {
    let reaches =
        || array.shape().iter().zip(array.strides()).map(|(&len, &stride)| len.saturating_sub(1) as isize * stride);
    let (below, above): (isize, isize) =
        (reaches().map(|reach| reach.min(0)).sum(), reaches().map(|reach| reach.max(0)).sum());
    data(array).addr().wrapping_add_signed(below)
        ..data(array).addr().wrapping_add_signed(above) + array.dtype().itemsize()
}

/// Keeps a result's elements for as long as NumPy's array needs them.
#[pyclass(frozen, module = "einloom._core")]
struct Elements(#[expect(dead_code)] Box<dyn Any + Send + Sync>);

/// A result that goes back to the library when it is dropped.
struct Recycled<T: Element>(Option<ArrayD<T>>);

impl<T: Element> Drop for Recycled<T> {
    fn drop(&mut self) {
        self.0.take().into_iter().for_each(einloom::recycle);
    }
}

/// An array over the memory at `start`, or if that is null, over dense memory of its own.
///
/// # Safety
/// That memory must hold every element that the shape and the strides reach.
unsafe fn new_array<'py>(
    dtype: &Dtype<'py>,
    start: *mut u8,
    shape: &[usize],
    strides: &[isize],
    flags: c_int,
) -> PyResult<Array<'py>> {
    let (py, rank) = (dtype.py(), c_int::try_from(shape.len())?);
    // SAFETY: NumPy copies the shape and the strides, and takes over one reference to the type.
    unsafe {
        let (class, dtype) = (npyffi::get_type_object(py, NpyTypes::PyArray_Type), dtype.clone().into_dtype_ptr());
        let (shape, strides) = (shape.as_ptr().cast_mut().cast(), strides.as_ptr().cast_mut());
        let array = PY_ARRAY_API.PyArray_NewFromDescr(
            py,
            class,
            dtype,
            rank,
            shape,
            strides,
            start.cast(),
            flags,
            std::ptr::null_mut(),
        );
        Ok(Bound::from_owned_ptr_or_err(py, array)?.cast_into_unchecked())
    }
}

/// Has `base` keep the memory of a new array.
fn based_on<'py>(array: Array<'py>, base: Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>> {
    // SAFETY: NumPy takes over the reference to the base, even if it fails.
    match unsafe { PY_ARRAY_API.PyArray_SetBaseObject(array.py(), array.as_array_ptr(), base.into_ptr()) } {
        0 => Ok(array.into_any()),
        _ => Err(PyErr::fetch(array.py())),
    }
}

/// A result of up to so many bytes is copied, which takes less time than making the objects that would keep it.
const MOST_COPIED: usize = 4096;

/// Hands a result of this type over to NumPy.
pub fn to_array<'py, T: Element>(mut result: ArrayD<T>, dtype: &Dtype<'py>) -> PyResult<Bound<'py, PyAny>> {
    assert_eq!(size_of::<T>(), dtype.itemsize());
    let (shape, start) = (result.raw_dim(), result.as_mut_ptr().cast::<u8>());
    let strides: Vec<isize> = result.strides().iter().map(|stride| stride * size_of::<T>() as isize).collect();
    let dense = result.as_slice_memory_order().filter(|_| strides.iter().all(|&stride| stride >= 0));
    if let Some(bytes) = dense.map(size_of_val).filter(|&bytes| bytes <= MOST_COPIED) {
        // SAFETY: the new array has the same dense layout.
        unsafe {
            let copy = new_array(dtype, std::ptr::null_mut(), shape.slice(), &strides, 0)?;
            data(&copy).copy_from_nonoverlapping(start, bytes);
            return Ok(copy.into_any());
        }
    }
    let elements = Bound::new(dtype.py(), Elements(Box::new(Recycled(Some(result)))))?;
    // SAFETY: moving the array left its elements where they were.
    let over = |base| based_on(unsafe { new_array(dtype, start, shape.slice(), &strides, NPY_ARRAY_WRITEABLE) }?, base);
    // NumPy lets an array become writable again only if it owns its memory, or its base is a writable array or buffer.
    over(over(elements.into_any())?)
}

/// The same, but a result without axes becomes one of NumPy's scalars.
pub fn to_array_or_scalar<'py, T: Element>(mut result: ArrayD<T>, dtype: &Dtype<'py>) -> PyResult<Bound<'py, PyAny>> {
    if result.ndim() > 0 {
        return to_array(result, dtype);
    }
    assert_eq!(size_of::<T>(), dtype.itemsize());
    // SAFETY: NumPy copies one element of the type, and needs no base for a number.
    unsafe {
        let scalar = PY_ARRAY_API.PyArray_Scalar(
            dtype.py(),
            result.as_mut_ptr().cast(),
            dtype.as_dtype_ptr(),
            std::ptr::null_mut(),
        );
        Bound::from_owned_ptr_or_err(dtype.py(), scalar)
    }
}

/// A view whose axes each step along some of the array's at once. `None` unless those are equally long, and every axis of
/// the array is used once.
pub fn rearranged<'py>(array: &Array<'py>, axes: &[Vec<usize>]) -> Option<PyResult<Bound<'py, PyAny>>> {
    let mut used = axes.concat();
    used.sort_unstable();
    used.into_iter().eq(0..array.ndim()).then_some(())?;
    let len = |joined: &Vec<usize>| {
        let len = array.shape()[*joined.first()?];
        joined.iter().all(|&axis| array.shape()[axis] == len).then_some(len)
    };
    let shape: Vec<usize> = axes.iter().map(len).collect::<Option<_>>()?;
    let strides: Vec<isize> =
        axes.iter().map(|joined| joined.iter().map(|&axis| array.strides()[axis]).sum()).collect();
    let flags = if is_writeable(array) { NPY_ARRAY_WRITEABLE } else { 0 };
    // SAFETY: each of its elements is one of the array's.
    let view = unsafe { new_array(&array.dtype(), data(array), &shape, &strides, flags) };
    Some(view.and_then(|view| based_on(view, array.clone().into_any())))
}
