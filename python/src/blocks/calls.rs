//! Contractions of the package's block-sparse tensors.

use std::ops::Range;

use einloom::{BlockLike, BlockTensor, Element, conj};
use numpy::PyUntypedArrayMethods;
use pyo3::exceptions::PyTypeError;
use pyo3::intern;
use pyo3::prelude::*;
use pyo3::types::{PyString, PyTuple};

use super::tensor::{Blocks, block_view};
use super::with_float;
use crate::arrays::{Array, Dtype, extent, write};
use crate::guest::{detached, exception};
use crate::operands::has_type;
use crate::options::Options;

#[derive(FromPyObject)]
pub enum Operand<'py> {
    Blocks(Bound<'py, Blocks>),
    Dense(Array<'py>),
}

/// The operands of a call, which all have its type.
#[derive(FromPyObject)]
pub struct Operands<'py> {
    operands: Vec<Operand<'py>>,
    conjugate: Vec<usize>,
    dtype: Dtype<'py>,
}

type Listed<'a, T> = Box<dyn BlockLike<T> + Sync + 'a>;

fn unconverted() -> PyErr {
    PyTypeError::new_err("the operands must be aligned, and of one type")
}

impl Operands<'_> {
    /// Does `work` on them without the interpreter's lock.
    fn run<T: Element, R: Send>(
        &self,
        mut work: impl FnMut(&[&dyn BlockLike<T>]) -> einloom::Result<R> + Send,
    ) -> PyResult<R> {
        let mut listed: Vec<Listed<T>> = Vec::with_capacity(self.operands.len());
        for (at, operand) in self.operands.iter().enumerate() {
            let is_conjugated = self.conjugate.contains(&at);
            listed.push(match operand {
                Operand::Blocks(blocks) => {
                    let tensor = blocks.get().typed::<T>().ok_or_else(unconverted)?;
                    if is_conjugated { Box::new(tensor.conj()) } else { Box::new(tensor) }
                }
                Operand::Dense(array) => {
                    let view = block_view::<T>(array, &self.dtype).ok_or_else(unconverted)?;
                    if is_conjugated { Box::new(conj(view)) } else { Box::new(view) }
                }
            });
        }
        detached(self.dtype.py(), None, |_| work(&listed.iter().map(|operand| &**operand as _).collect::<Vec<_>>()))
    }

    fn contract(&self, equation: &str, options: &einloom::Options) -> PyResult<Blocks> {
        with_float!(&self.dtype, T => {
            Ok(Blocks::owning(self.run::<T, _>(|operands| options.contract_blocks(equation, operands))?, &self.dtype))
        })
    }

    /// Whether some arrays lie apart from each other and from the operands.
    fn are_apart_from<T: Element>(&self, arrays: &[Array]) -> bool {
        let mut written: Vec<Range<usize>> = arrays.iter().filter(|array| !array.is_empty()).map(extent).collect();
        written.sort_unstable_by_key(|range| range.start);
        let is_apart = |read: Range<usize>| {
            written.get(written.partition_point(|own| own.end <= read.start)).is_none_or(|own| read.end <= own.start)
        };
        let extents = |operand: &Operand| match operand {
            Operand::Blocks(blocks) => blocks.get().extents::<T>(blocks.py()),
            Operand::Dense(array) => vec![extent(array)],
        };
        written.windows(2).all(|pair| pair[0].end <= pair[1].start)
            && self.operands.iter().flat_map(extents).all(is_apart)
    }
}

#[pyfunction]
pub fn contract_blocks(equation: &str, operands: Operands, options: &Options) -> PyResult<Blocks> {
    operands.contract(equation, &options.inner)
}

/// `contract(equation, *tensors)`, or `None` unless they are the package's `BlockTensor`s, and all of one type.
pub fn try_blocks<'py>(
    equation: &Bound<'py, PyAny>,
    tensors: &Bound<'py, PyTuple>,
) -> PyResult<Option<Bound<'py, PyAny>>> {
    let py = equation.py();
    let inner =
        |tensor: Bound<'py, PyAny>| tensor.getattr_opt(intern!(py, "_core_blocks")).ok()??.cast_into::<Blocks>().ok();
    let (Ok(equation), Some(all)) =
        (equation.cast::<PyString>(), tensors.iter().map(inner).collect::<Option<Vec<_>>>())
    else {
        return Ok(None);
    };
    let Some(dtype) = all.first().map(|first| first.get().dtype.bind(py).clone()) else { return Ok(None) };
    if !all.iter().all(|blocks| blocks.get().dtype.is(&dtype)) {
        return Ok(None);
    }
    let operands = Operands { operands: all.into_iter().map(Operand::Blocks).collect(), conjugate: Vec::new(), dtype };
    let result = operands.contract(equation.to_str()?, &einloom::Options::default())?;
    tensors.get_item(0)?.call_method1(intern!(py, "_owning"), (result,)).map(Some)
}

/// A tensor that is written, with its factors as arrays of one element.
#[derive(FromPyObject)]
pub struct Target<'py> {
    sections: Vec<Vec<usize>>,
    places: Vec<Vec<usize>>,
    arrays: Vec<Array<'py>>,
    alpha: Array<'py>,
    beta: Array<'py>,
}

/// Returns false, having done nothing, if the target has another type or may share memory with anything.
#[pyfunction]
pub fn accumulate_blocks(equation: &str, operands: Operands, options: &Options, target: Target) -> PyResult<bool> {
    fn run<T: Element>(
        equation: &str,
        operands: &Operands,
        options: &einloom::Options,
        target: &Target,
    ) -> PyResult<bool> {
        let number = |array| block_view(array, &operands.dtype).and_then(|view| view.first().copied());
        let (alpha, beta) = number(&target.alpha).zip(number(&target.beta)).ok_or_else(unconverted)?;
        if !operands.are_apart_from::<T>(&target.arrays) {
            return Ok(false);
        }
        let view = |array| has_type(array, &operands.dtype).then(|| write::<T>(array, std::iter::empty())).flatten();
        let Some(views) = target.arrays.iter().map(view).collect::<Option<Vec<_>>>() else { return Ok(false) };
        let mut out = BlockTensor::new_mut(&target.sections, target.places.iter().zip(views)).map_err(exception)?;
        operands.run(|operands| options.accumulate_blocks(alpha, equation, operands, beta, &mut out)).map(|()| true)
    }
    with_float!(&operands.dtype, T => run::<T>(equation, &operands, &options.inner, &target))
}

#[pyclass(frozen, module = "einloom._core")]
pub struct BlockPlan(einloom::BlockPlan);

#[pyfunction]
pub fn plan_blocks(equation: &str, operands: Operands, options: &Options) -> PyResult<BlockPlan> {
    let options = &options.inner;
    with_float!(&operands.dtype, T => operands.run::<T, _>(|operands| options.plan_blocks(equation, operands)).map(BlockPlan))
}

#[pymethods]
impl BlockPlan {
    fn path(&self) -> Vec<Vec<usize>> {
        self.0.path()
    }

    fn products(&self) -> u64 {
        self.0.products()
    }

    fn multiplications(&self) -> f64 {
        self.0.multiplications().to_f64()
    }

    fn working_memory(&self) -> u64 {
        self.0.working_memory()
    }

    fn table(&self) -> String {
        self.0.to_string()
    }

    fn profile(&self, operands: Operands) -> PyResult<String> {
        with_float!(&operands.dtype, T => operands.run::<T, _>(|operands| Ok(self.0.profile(operands)?.to_string())))
    }
}
