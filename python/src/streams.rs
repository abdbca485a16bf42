//! Arrays that Python reads and writes a block at a time, as the library's sources and sinks.

use std::io;
use std::ops::Range;

use einloom::ndarray::{ArrayViewD, ArrayViewMutD};
use einloom::{Element, Sink, Source};
use numpy::PyArrayDescr;
use pyo3::prelude::*;

use crate::arrays::{Array, to_copy};
use crate::callback::call;
use crate::operands::view;

/// What the package's `Stream` and `Sink` hold.
#[derive(FromPyObject)]
pub struct Stream {
    pub shape: Vec<usize>,
    chunks: Option<Vec<usize>>,
    /// That of the blocks.
    pub dtype: Py<PyArrayDescr>,
    /// It is given a start and a stop for each axis. It returns that block, or is given it too.
    transfer: Py<PyAny>,
}

/// A block's start and stop along each axis.
type Ends = Vec<(usize, usize)>;

/// Python's exception comes back from the library inside the error.
fn attached(block: &[Range<usize>], work: &mut dyn FnMut(Python, Ends) -> PyResult<()>) -> io::Result<()> {
    let ends = block.iter().map(|range| (range.start, range.end)).collect();
    let outcome = Python::try_attach(|py| work(py, ends)).ok_or_else(|| io::Error::other("Python is shutting down"))?;
    outcome.map_err(io::Error::other)
}

/// `T` must be the type of the blocks.
impl<T: Element> Source<T> for Stream {
    fn shape(&self) -> Vec<usize> {
        self.shape.clone()
    }

    fn chunks(&self) -> Option<Vec<usize>> {
        self.chunks.clone()
    }

    fn read(&self, block: &[Range<usize>], mut numbers: ArrayViewMutD<'_, T>) -> io::Result<()> {
        attached(block, &mut |py, ends| {
            let array: Array = call(self.transfer.bind(py), (ends,))?.cast_into()?;
            view::<T>(&array, self.dtype.bind(py)).map(|given| numbers.assign(&given))
        })
    }
}

/// `T` must be the type of the blocks.
impl<T: Element> Sink<T> for &Stream {
    fn shape(&self) -> Vec<usize> {
        self.shape.clone()
    }

    fn chunks(&self) -> Option<Vec<usize>> {
        self.chunks.clone()
    }

    fn write(&mut self, block: &[Range<usize>], numbers: ArrayViewD<'_, T>) -> io::Result<()> {
        // Python gets a copy, since it may keep it.
        attached(block, &mut |py, ends| {
            call(self.transfer.bind(py), (ends, to_copy(numbers.view(), self.dtype.bind(py))?)).map(drop)
        })
    }
}
