//! NumPy's arrays as ndarray's, and back, without copying. rust-numpy's own views end at 32 axes, and NumPy has 64.

use std::alloc::Layout;
use std::any::Any;
use std::ffi::c_int;
use std::mem::MaybeUninit;

use einloom::Element;
use einloom::ndarray::{ArrayD, ArrayViewD, ArrayViewMutD, Axis, Dimension, IxDyn, ShapeBuilder, StrideShape};
use numpy::npyffi::{self, NPY_ARRAY_WRITEABLE, NpyTypes, PY_ARRAY_API};
use numpy::{PyArrayDescr, PyArrayDescrMethods, PyUntypedArray, PyUntypedArrayMethods};
use pyo3::prelude::*;

pub type Array<'py> = Bound<'py, PyUntypedArray>;
pub type Dtype<'py> = Bound<'py, PyArrayDescr>;

/// NumPy's limit.
const MOST_AXES: usize = 64;

fn data(array: &Array) -> *mut u8 {
    // SAFETY: it is a live array.
    unsafe { (*array.as_array_ptr()).fields.data.cast() }
}

fn is_writeable(array: &Array) -> bool {
    // SAFETY: it is a live array.
    unsafe { (*array.as_array_ptr()).fields.flags & NPY_ARRAY_WRITEABLE != 0 }
}

/// Whether it lies at whole elements from an address that suits its type, as ndarray's views must.
pub fn is_aligned(array: &Array) -> bool {
    let (size, align) = (array.dtype().itemsize() as isize, array.dtype().alignment());
    let mut axes = array.shape().iter().zip(array.strides());
    array.shape().contains(&0)
        || (data(array).addr().is_multiple_of(align) && axes.all(|(&len, stride)| len <= 1 || stride % size == 0))
}

/// An array as ndarray builds its views: forwards from the lowest address, with some axes still to be turned round.
struct Forwards {
    shape: StrideShape<IxDyn>,
    start: *mut u8,
    backwards: Vec<Axis>,
}

/// `None` unless the array is aligned for elements of this layout, and its strides are whole elements.
fn forwards(array: &Array, element: Layout) -> Option<Forwards> {
    assert_eq!(element.size(), array.dtype().itemsize());
    let (shape, size) = (array.shape(), element.size() as isize);
    let (mut strides, mut start, mut backwards) = (IxDyn::zeros(shape.len()), data(array), Vec::new());
    if shape.contains(&0) {
        return Some(Forwards {
            shape: IxDyn(shape).into(),
            start: std::ptr::without_provenance_mut(element.align()),
            backwards,
        });
    }
    for (axis, (&len, &stride)) in shape.iter().zip(array.strides()).enumerate().filter(|(_, (len, _))| **len > 1) {
        strides[axis] = (stride % size == 0).then_some((stride / size).unsigned_abs())?;
        start = start.wrapping_offset((len as isize - 1) * stride.min(0));
        backwards.extend((stride < 0).then_some(Axis(axis)));
    }
    start.addr().is_multiple_of(element.align()).then(|| Forwards {
        shape: IxDyn(shape).strides(strides),
        start,
        backwards,
    })
}

/// A view of an array whose elements are of type `T`. `None` if it must be copied first.
///
/// As in NumPy, another thread that writes to the array meanwhile gets an unspecified result.
pub fn read<'a, T>(array: &'a Array<'_>) -> Option<ArrayViewD<'a, T>> {
    let Forwards { shape, start, backwards } = forwards(array, Layout::new::<T>())?;
    // SAFETY: the array is held for `'a`, and any bytes are a valid element.
    let mut view = unsafe { ArrayViewD::from_shape_ptr(shape, start.cast::<T>()) };
    backwards.into_iter().for_each(|axis| view.invert_axis(axis));
    Some(view)
}

/// Whether an array can be written, and shares no memory with the others or among its own elements.
fn is_free<'a, 'py: 'a>(array: &Array, mut others: impl Iterator<Item = &'a Array<'py>>) -> bool {
    // A row-major array needs no check of its own elements.
    let axes = array.strides().iter().map(|stride| stride.unsigned_abs()).zip(array.shape().iter().copied());
    let mut axes: Vec<(usize, usize)> = if array.is_c_contiguous() { Vec::new() } else { axes.collect() };
    axes.sort_unstable();
    let nested = |bytes: usize, &(stride, len): &(usize, usize)| {
        (len <= 1 || stride >= bytes).then(|| bytes + stride * len.saturating_sub(1))
    };
    let own = extent(array);
    is_writeable(array)
        && axes.iter().try_fold(array.dtype().itemsize(), nested).is_some()
        && others.all(|other| extent(other).end <= own.start || own.end <= extent(other).start)
}

/// A view to write to an array whose elements are of type `T`. `None` unless it is free of the others, which must be
/// all that the call reads or writes.
pub fn write<'a, 'py, T>(
    array: &'a Array<'py>,
    others: impl Iterator<Item = &'a Array<'py>>,
) -> Option<ArrayViewMutD<'a, T>> {
    let Forwards { shape, start, backwards } = forwards(array, Layout::new::<T>())?;
    is_free(array, others).then_some(())?;
    // SAFETY: as for `read`, and nothing else in this call reaches its elements.
    let mut view = unsafe { ArrayViewMutD::from_shape_ptr(shape, start.cast::<T>()) };
    backwards.into_iter().for_each(|axis| view.invert_axis(axis));
    Some(view)
}

/// The addresses that an array lies within.
pub fn extent(array: &Array) -> std::ops::Range<usize> {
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

/// An array over the memory at `start`, or if that is null, over dense memory of its own. Without strides it is row-major.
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
        let strides = if strides.is_empty() { std::ptr::null_mut() } else { strides.as_ptr().cast_mut() };
        let shape = shape.as_ptr().cast_mut().cast();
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
fn based_on<'py>(array: Array<'py>, base: Bound<'py, PyAny>) -> PyResult<Array<'py>> {
    // SAFETY: NumPy takes over the reference to the base, even if it fails.
    match unsafe { PY_ARRAY_API.PyArray_SetBaseObject(array.py(), array.as_array_ptr(), base.into_ptr()) } {
        0 => Ok(array),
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
    let elements = keeper(dtype.py(), Recycled(Some(result)))?;
    // SAFETY: moving the array left its elements where they were.
    let over = |base| based_on(unsafe { new_array(dtype, start, shape.slice(), &strides, NPY_ARRAY_WRITEABLE) }?, base);
    // NumPy lets an array become writable again only if it owns its memory, or its base is a writable array or buffer.
    over(over(elements)?.into_any()).map(Bound::into_any)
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

/// A copy of some numbers of this type, in NumPy's own memory. That is not kept for later results when it is freed.
pub fn to_copy<'py, T: Element>(numbers: ArrayViewD<T>, dtype: &Dtype<'py>) -> PyResult<Array<'py>> {
    assert_eq!(size_of::<T>(), dtype.itemsize());
    // SAFETY: the new array is row-major and aligned, has this shape, and is overwritten before anything else sees it.
    unsafe {
        let copy = new_array(dtype, std::ptr::null_mut(), numbers.shape(), &[], 0)?;
        numbers.assign_to(ArrayViewMutD::<MaybeUninit<T>>::from_shape_ptr(numbers.raw_dim(), data(&copy).cast()));
        Ok(copy)
    }
}

/// The object that keeps some elements for NumPy.
pub fn keeper(py: Python<'_>, elements: impl Any + Send + Sync) -> PyResult<Bound<'_, PyAny>> {
    Bound::new(py, Elements(Box::new(elements))).map(Bound::into_any)
}

/// Row-major arrays of this type, which lie end to end in some elements.
pub struct Pieces<'py> {
    whole: Array<'py>,
    dtype: Dtype<'py>,
}

impl<'py> Pieces<'py> {
    /// # Safety
    /// The elements must be of the type, writable, and live as long as `owner`.
    pub unsafe fn new<T>(elements: *mut [T], dtype: &Dtype<'py>, owner: Bound<'py, PyAny>) -> PyResult<Self> {
        assert_eq!(size_of::<T>(), dtype.itemsize());
        // SAFETY: the caller vouches for the elements.
        let whole = unsafe {
            new_array(dtype, elements.cast(), &[elements.len()], &[size_of::<T>() as isize], NPY_ARRAY_WRITEABLE)
        };
        Ok(Pieces { whole: based_on(whole?, owner)?, dtype: dtype.clone() })
    }

    /// The array that starts at this element.
    pub fn at(&self, first: usize, shape: &[usize]) -> PyResult<Array<'py>> {
        assert!(first + shape.iter().product::<usize>() <= self.whole.len());
        let start = data(&self.whole).wrapping_add(first * self.dtype.itemsize());
        // SAFETY: its elements are among the whole array's.
        let piece = unsafe { new_array(&self.dtype, start, shape, &[], NPY_ARRAY_WRITEABLE) }?;
        based_on(piece, self.whole.clone().into_any())
    }
}

/// A view whose axes each step along some of the array's at once. `None` unless those are equally long, and every axis of
/// the array is used once.
pub fn rearranged<'py>(array: &Array<'py>, axes: &[Vec<usize>]) -> Option<PyResult<Array<'py>>> {
    let (mut shape, mut strides, mut used) = ([0; MOST_AXES], [0; MOST_AXES], 0u64);
    for (at, joined) in axes.iter().enumerate() {
        *shape.get_mut(at)? = array.shape()[*joined.first()?];
        for &axis in joined {
            (array.shape()[axis] == shape[at] && used >> axis & 1 == 0).then_some(())?;
            (strides[at], used) = (strides[at] + array.strides()[axis], used | 1 << axis);
        }
    }
    (used.count_ones() as usize == array.ndim()).then_some(())?;
    let flags = if is_writeable(array) { NPY_ARRAY_WRITEABLE } else { 0 };
    // SAFETY: each of its elements is one of the array's.
    let view = unsafe { new_array(&array.dtype(), data(array), &shape[..axes.len()], &strides[..axes.len()], flags) };
    Some(view.and_then(|view| based_on(view, array.clone().into_any())))
}

/// The type that NumPy promotes these to.
pub fn result_type<'py>(py: Python<'py>, dtypes: &[Dtype<'py>]) -> PyResult<Dtype<'py>> {
    let mut pointers: Vec<_> = dtypes.iter().map(Dtype::as_dtype_ptr).collect();
    // SAFETY: NumPy only reads the types, and returns a new reference to one.
    unsafe {
        let found = PY_ARRAY_API.PyArray_ResultType(
            py,
            0,
            std::ptr::null_mut(),
            pointers.len() as isize,
            pointers.as_mut_ptr(),
        );
        Ok(Bound::from_owned_ptr_or_err(py, found.cast())?.cast_into_unchecked())
    }
}

/// A copy in another type, with its axes in the same order.
pub fn cast<'py>(array: &Array<'py>, dtype: &Dtype<'py>) -> PyResult<Array<'py>> {
    let (py, order) = (array.py(), npyffi::NPY_ORDER::NPY_KEEPORDER);
    // SAFETY: NumPy takes over one reference to the type, and returns a new array with the shape of the old.
    unsafe {
        let copy =
            PY_ARRAY_API.PyArray_NewLikeArray(py, array.as_array_ptr(), order, dtype.clone().into_dtype_ptr(), 0);
        let copy: Array = Bound::from_owned_ptr_or_err(py, copy)?.cast_into_unchecked();
        match PY_ARRAY_API.PyArray_CopyInto(py, copy.as_array_ptr(), array.as_array_ptr()) {
            0 => Ok(copy),
            _ => Err(PyErr::fetch(py)),
        }
    }
}
