//! Contractions with sparse operands, which the package has taken apart into their arrays.

use einloom::ndarray::{Array1, ArrayD};
use einloom::{ArrayLike, Element, IndexList, SparseIndex, SparseLike, SparseOrDense, SparseView, conj};
use numpy::{PyArrayDescr, PyReadonlyArray1};
use pyo3::prelude::*;

use crate::arrays::{Dtype, to_array, to_array_or_scalar};
use crate::element::{Kind, with_element};
use crate::given::{Boxed, Given};
use crate::guest::detached;
use crate::options::Options;

/// The indices along each axis, or the pointers of the compressed one.
#[derive(FromPyObject)]
enum Lists<'py> {
    Narrow(Vec<PyReadonlyArray1<'py, i32>>),
    Wide(Vec<PyReadonlyArray1<'py, i64>>),
}

#[derive(FromPyObject)]
struct Structure<'py> {
    shape: Vec<usize>,
    /// The compressed axis of a matrix.
    compressed: Option<usize>,
    lists: Lists<'py>,
}

impl Structure<'_> {
    fn view<'a, T>(&'a self, values: &'a (dyn ArrayLike<T> + Sync)) -> PyResult<SparseView<'a, T>> {
        match &self.lists {
            Lists::Narrow(lists) => self.view_of(lists, values),
            Lists::Wide(lists) => self.view_of(lists, values),
        }
    }

    fn view_of<'a, T, I: SparseIndex + numpy::Element>(
        &self,
        lists: &'a [PyReadonlyArray1<I>],
        values: &'a (dyn ArrayLike<T> + Sync),
    ) -> PyResult<SparseView<'a, T>> {
        let lists: Vec<&[I]> = lists.iter().map(PyReadonlyArray1::as_slice).collect::<Result<_, _>>()?;
        Ok(match (self.compressed, &self.shape[..], &lists[..]) {
            (Some(0), &[rows, columns], &[pointers, indices]) => {
                SparseView::csr([rows, columns], pointers, indices, values)
            }
            (Some(1), &[rows, columns], &[indices, pointers]) => {
                SparseView::csc([rows, columns], pointers, indices, values)
            }
            _ => SparseView::coo(&self.shape, &lists, values),
        })
    }
}

/// A call's operands. Each has its numbers, and a structure if those are the values of a sparse one.
#[derive(FromPyObject)]
pub struct Operands<'py> {
    numbers: Vec<Given<'py>>,
    structures: Vec<Option<Structure<'py>>>,
    conjugate: Vec<usize>,
    dtype: Dtype<'py>,
}

impl<'py> Operands<'py> {
    /// Does `work` on them without the interpreter's lock.
    fn run<T: Element, R: Send>(
        &self,
        mut work: impl FnMut(&[&dyn SparseLike<T>]) -> einloom::Result<R> + Send,
    ) -> PyResult<R> {
        let stored: Vec<Boxed<T>> =
            self.numbers.iter().map(|given| given.operand(&self.dtype)).collect::<PyResult<_>>()?;
        let read = |(at, numbers): (usize, _)| -> Boxed<T> {
            if self.conjugate.contains(&at) { Box::new(conj(numbers)) } else { Box::new(numbers) }
        };
        let numbers: Vec<Boxed<T>> = stored.iter().map(|numbers| &**numbers).enumerate().map(read).collect();
        let mut operands: Vec<Box<dyn SparseLike<T> + Sync>> = Vec::new();
        for (numbers, structure) in numbers.iter().zip(&self.structures) {
            operands.push(match structure {
                Some(structure) => Box::new(structure.view(&**numbers)?),
                None => Box::new(&**numbers),
            });
        }
        detached(self.dtype.py(), None, |_| work(&operands.iter().map(|operand| &**operand as _).collect::<Vec<_>>()))
    }

    /// An array or a scalar. Or for a sparse result its shape, its pointers if it has any, its indices and its values.
    fn returned<T: Element>(&self, result: SparseOrDense<T>) -> PyResult<Bound<'py, PyAny>> {
        let py = self.dtype.py();
        let array = match result {
            SparseOrDense::Dense(array) => return to_array_or_scalar(array, &self.dtype),
            SparseOrDense::Sparse(array) => array,
        };
        let pointers = array.pointers.map(|list| to_list(py, list)).transpose()?;
        let indices = array.indices.into_iter().map(|list| to_list(py, list)).collect::<PyResult<Vec<_>>>()?;
        let values = to_array(array.values.into_dyn(), &self.dtype)?;
        (array.shape, pointers, indices, values).into_pyobject(py).map(Bound::into_any)
    }
}

fn to_list(py: Python<'_>, list: IndexList) -> PyResult<Bound<'_, PyAny>> {
    match list {
        IndexList::U32(list) => to_array(Array1::from(list).into_dyn(), &PyArrayDescr::of::<u32>(py)),
        IndexList::U64(list) => to_array(Array1::from(list).into_dyn(), &PyArrayDescr::of::<u64>(py)),
    }
}

fn chosen(options: &Options, sparse_output: Option<bool>) -> einloom::Options {
    sparse_output.into_iter().fold(options.inner.clone(), einloom::Options::sparse_output)
}

#[pyfunction]
pub fn contract_sparse<'py>(
    equation: &str,
    operands: Operands<'py>,
    options: &Options,
    sparse_output: Option<bool>,
) -> PyResult<Bound<'py, PyAny>> {
    let options = chosen(options, sparse_output);
    with_element!(Kind::with_kernels(&operands.dtype)?, T => {
        operands.returned(operands.run::<T, _>(|operands| options.contract_sparse(equation, operands))?)
    })
}

/// The value and the gradients. After the equation's `count` operands may come a cotangent.
#[pyfunction]
pub fn gradients_sparse<'py>(
    equation: &str,
    operands: Operands<'py>,
    count: usize,
    wrt: Vec<usize>,
    options: &Options,
) -> PyResult<(Bound<'py, PyAny>, Vec<Bound<'py, PyAny>>)> {
    let options = &options.inner;
    with_element!(Kind::with_kernels(&operands.dtype)?, T => {
        let (value, gradients) = operands.run::<T, _>(|all| {
            let (operands, cotangent) = all.split_at(count.min(all.len()));
            options.gradients_sparse(equation, operands, &wrt, cotangent.first().copied())
        })?;
        let returned = |gradient: ArrayD<T>| to_array_or_scalar(gradient, &operands.dtype);
        Ok((operands.returned(value)?, gradients.into_iter().map(returned).collect::<PyResult<_>>()?))
    })
}

#[pyclass(frozen, module = "einloom._core")]
pub struct SparsePlan(einloom::SparsePlan);

#[pyfunction]
pub fn plan_sparse(
    equation: &str,
    operands: Operands,
    options: &Options,
    sparse_output: Option<bool>,
) -> PyResult<SparsePlan> {
    let options = chosen(options, sparse_output);
    with_element!(Kind::with_kernels(&operands.dtype)?, T => {
        operands.run::<T, _>(|operands| options.plan_sparse(equation, operands)).map(SparsePlan)
    })
}

#[pymethods]
impl SparsePlan {
    fn path(&self) -> Vec<Vec<usize>> {
        self.0.path()
    }

    fn multiplications(&self) -> f64 {
        self.0.multiplications().to_f64()
    }

    fn largest_intermediate(&self) -> f64 {
        self.0.largest_intermediate().to_f64()
    }

    fn table(&self) -> String {
        self.0.to_string()
    }
}
