//! A block-sparse tensor over NumPy's arrays, or with memory of its own.

use std::any::Any;
use std::ops::Range;

use einloom::ndarray::ArrayViewD;
use einloom::{BlockTensor, Element};
use numpy::{PyArrayDescr, PyUntypedArray};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyTuple;

use super::with_float;
use crate::arrays::{Array, Dtype, Pieces, extent, read, to_array};
use crate::guest::{detached, exception};
use crate::operands::has_type;

#[pyclass(frozen, module = "einloom._core")]
pub struct Blocks {
    /// A `BlockTensor` of the type.
    tensor: Box<dyn Any + Send + Sync>,
    #[pyo3(get)]
    pub dtype: Py<PyArrayDescr>,
    /// The blocks that it borrows.
    arrays: Vec<Py<PyUntypedArray>>,
}

/// A view of a block, if it has the type and is aligned.
pub fn block_view<'a, T>(array: &'a Array, dtype: &Dtype) -> Option<ArrayViewD<'a, T>> {
    has_type(array, dtype).then(|| read(array)).flatten()
}

impl Blocks {
    pub fn owning<T: Element>(tensor: BlockTensor<'static, T>, dtype: &Dtype) -> Blocks {
        Blocks { tensor: Box::new(tensor), dtype: dtype.clone().unbind(), arrays: Vec::new() }
    }

    /// `None` if it has another type.
    pub fn typed<T: Element>(&self) -> Option<&BlockTensor<'_, T>> {
        self.tensor.downcast_ref::<BlockTensor<'static, T>>()
    }

    fn own<T: Element>(&self) -> &BlockTensor<'_, T> {
        self.typed().expect("it has its own type")
    }

    /// The addresses that its blocks lie within.
    pub fn extents<T: Element>(&self, py: Python<'_>) -> Vec<Range<usize>> {
        let owned = self.typed::<T>().and_then(BlockTensor::as_slice).map(<[T]>::as_ptr_range);
        let owned = owned.map(|range| range.start.addr()..range.end.addr());
        self.arrays.iter().map(|array| extent(array.bind(py))).chain(owned).collect()
    }
}

#[pymethods]
impl Blocks {
    #[new]
    fn new(sections: Vec<Vec<usize>>, places: Vec<Vec<usize>>, arrays: Vec<Array>, dtype: Dtype) -> PyResult<Blocks> {
        fn borrowing<T: Element>(
            sections: &[Vec<usize>],
            places: &[Vec<usize>],
            arrays: &[Array],
            dtype: &Dtype,
        ) -> PyResult<Box<dyn Any + Send + Sync>> {
            let view = |(place, array): (&Vec<usize>, &Array)| {
                let unaligned =
                    || PyValueError::new_err(format!("the block at {place:?} is not an aligned array of {dtype}"));
                // SAFETY: the tensor is kept with the arrays, and is only lent out for as long as they are.
                Ok(unsafe { block_view::<T>(array, dtype).ok_or_else(unaligned)?.raw_view().deref_into_view() })
            };
            let views: Vec<ArrayViewD<'static, T>> = places.iter().zip(arrays).map(view).collect::<PyResult<_>>()?;
            Ok(Box::new(BlockTensor::new(sections, places.iter().zip(views)).map_err(exception)?))
        }
        let tensor = with_float!(&dtype, T => borrowing::<T>(&sections, &places, &arrays, &dtype))?;
        Ok(Blocks { tensor, dtype: dtype.unbind(), arrays: arrays.into_iter().map(Bound::unbind).collect() })
    }

    fn sections(&self, py: Python<'_>) -> PyResult<Vec<Vec<usize>>> {
        with_float!(self.dtype.bind(py), T => Ok(self.own::<T>().sections().to_vec()))
    }

    /// For a result, each place with an array over its block.
    fn items<'py>(this: &Bound<'py, Self>) -> PyResult<Vec<(Bound<'py, PyTuple>, Array<'py>)>> {
        fn items<'py, T: Element>(this: &Bound<'py, Blocks>) -> PyResult<Vec<(Bound<'py, PyTuple>, Array<'py>)>> {
            let (py, tensor) = (this.py(), this.get().own::<T>());
            let elements = tensor.as_slice().ok_or_else(|| PyValueError::new_err("it has no blocks of its own"))?;
            // The library reaches them only by this exposed address, as it does NumPy's own arrays.
            let start = std::ptr::with_exposed_provenance_mut::<T>(elements.as_ptr().addr());
            let elements = std::ptr::slice_from_raw_parts_mut(start, elements.len());
            // SAFETY: the object owns the elements.
            let pieces = unsafe { Pieces::new(elements, this.get().dtype.bind(py), this.clone().into_any()) }?;
            let mut end = 0;
            let item = |(place, block): (Vec<usize>, ArrayViewD<T>)| {
                end += block.len();
                Ok((PyTuple::new(py, place)?, pieces.at(end - block.len(), block.shape())?))
            };
            tensor.blocks().map(item).collect()
        }
        with_float!(this.get().dtype.bind(this.py()), T => items::<T>(this))
    }

    fn to_dense<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        let dtype = self.dtype.bind(py);
        with_float!(dtype, T => to_array(detached(py, None, |_| self.own::<T>().to_dense())?, dtype))
    }
}
