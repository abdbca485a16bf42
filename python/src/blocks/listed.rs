//! Contractions of another library's block-sparse tensors, which are converted anew in every call.

use einloom::ndarray::Array2;
use einloom::{BlockLike, BlockTensor, Element};
use numpy::dtype;
use pyo3::prelude::*;
use pyo3::types::PyList;

use super::tensor::block_view;
use super::with_float;
use crate::arrays::{Array, Dtype, Pieces, keeper, to_array};
use crate::guest::{detached, exception};

/// A tensor as TeNPy stores it.
#[derive(FromPyObject)]
pub struct Listed<'py>(
    /// For each axis, an array of the indices at which its sections start, and its length.
    Vec<Array<'py>>,
    /// A row for each block.
    Array<'py>,
    Vec<Array<'py>>,
);

/// The numbers of a row-major array of NumPy's index type, which must not be negative.
fn indices<'a>(array: &'a Array) -> Option<&'a [usize]> {
    block_view(array, &dtype::<isize>(array.py()))?.to_slice()
}

impl Listed<'_> {
    fn tensor<T: Element>(&self, dtype: &Dtype) -> Option<BlockTensor<'_, T>> {
        let Listed(bounds, places, arrays) = self;
        let lengths = |bounds| indices(bounds)?.windows(2).map(|pair| pair[1].checked_sub(pair[0])).collect();
        let sections: Vec<Vec<usize>> = bounds.iter().map(lengths).collect::<Option<_>>()?;
        let (places, rank) = (indices(places)?, sections.len());
        (places.len() == arrays.len() * rank).then_some(())?;
        let views = arrays.iter().map_while(|array| block_view::<T>(array, dtype));
        let tensor =
            BlockTensor::new(&sections, views.enumerate().map(|(at, view)| (&places[at * rank..][..rank], view)));
        tensor.ok().filter(|tensor| tensor.blocks().len() == arrays.len())
    }
}

type Outcome<'py> = PyResult<Option<(Bound<'py, PyAny>, Bound<'py, PyList>)>>;

/// The places of the result's blocks, sorted by their last axis first, and the blocks. `None` if some tensor is not valid,
/// or has a block of another type, or if the call is refused.
#[pyfunction]
pub fn contract_listed<'py>(equation: &str, tensors: Vec<Listed<'py>>, dtype: Dtype<'py>) -> Outcome<'py> {
    fn run<'py, T: Element>(equation: &str, tensors: &[Listed<'py>], dtype: &Dtype<'py>) -> Outcome<'py> {
        let Some(tensors) = tensors.iter().map(|own| own.tensor::<T>(dtype)).collect::<Option<Vec<_>>>() else {
            return Ok(None);
        };
        let result = detached(dtype.py(), None, |_| {
            let operands: Vec<&dyn BlockLike<T>> = tensors.iter().map(|tensor| tensor as _).collect();
            Ok(einloom::contract_blocks(equation, &operands))
        })?;
        match result {
            Ok(result) => listed(result, dtype).map(Some),
            Err(error @ (einloom::Error::OutOfMemory { .. } | einloom::Error::ResultTooLarge { .. })) => {
                Err(exception(error))
            }
            Err(_) => Ok(None),
        }
    }
    with_float!(&dtype, T => run::<T>(equation, &tensors, &dtype))
}

fn listed<'py, T: Element>(
    mut result: BlockTensor<'static, T>,
    kind: &Dtype<'py>,
) -> PyResult<(Bound<'py, PyAny>, Bound<'py, PyList>)> {
    let (py, rank) = (kind.py(), result.sections().len());
    let (mut places, mut shapes, mut starts) = (Vec::new(), Vec::new(), vec![0]);
    for (place, block) in result.blocks() {
        places.extend(place);
        shapes.extend_from_slice(block.shape());
        starts.push(starts[starts.len() - 1] + block.len());
    }
    let of = |block: usize| block * rank..(block + 1) * rank;
    let mut order: Vec<usize> = (0..starts.len() - 1).collect();
    order.sort_unstable_by(|&one, &other| places[of(one)].iter().rev().cmp(places[of(other)].iter().rev()));
    let elements = std::ptr::from_mut(result.as_slice_mut().expect("a result owns its blocks"));
    // SAFETY: moving the tensor leaves its elements where they are.
    let pieces = unsafe { Pieces::new(elements, kind, keeper(py, result)?) }?;
    let arrays: Vec<Array> =
        order.iter().map(|&block| pieces.at(starts[block], &shapes[of(block)])).collect::<PyResult<_>>()?;
    let places = Array2::from_shape_fn((order.len(), rank), |(row, axis)| places[order[row] * rank + axis]);
    Ok((to_array(places.into_dyn(), &dtype::<isize>(py))?, PyList::new(py, arrays)?))
}
