//! PyTorch's tensors, through the capsules of DLPack. Unlike a NumPy array over a tensor, a capsule leaves it resizable.

use std::ffi::c_void;

use einloom::ndarray::Dimension;
use pyo3::exceptions::{PyTypeError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::PyCapsule;

use super::buffer::{Buffer, lengths};
use super::call::{Arrays, Call};
use crate::element::Kind;
use crate::guest::attend;
use crate::operands::are_tiny;

/// DLPack's `DLTensor`, which a capsule's `DLManagedTensor` starts with.
#[repr(C)]
struct Tensor {
    data: *mut c_void,
    device_type: i32,
    device_id: i32,
    rank: i32,
    type_code: u8,
    bits: u8,
    lanes: u16,
    shape: *const i64,
    strides: *const i64,
    byte_offset: u64,
}

const CPU: i32 = 1;
const SIGNED: u8 = 0;
const UNSIGNED: u8 = 1;
const FLOAT: u8 = 2;
const BFLOAT: u8 = 4;
const COMPLEX: u8 = 5;
const BOOL: u8 = 6;

impl Tensor {
    fn kind(&self) -> Option<Kind> {
        Some(match (self.type_code, self.bits) {
            (FLOAT, 32) => Kind::F32,
            (FLOAT, 64) => Kind::F64,
            (COMPLEX, 64) => Kind::C64,
            (COMPLEX, 128) => Kind::C128,
            (FLOAT, 16) => Kind::F16,
            (BFLOAT, 16) => Kind::Bf16,
            (SIGNED, 8) => Kind::I8,
            (SIGNED, 16) => Kind::I16,
            (SIGNED, 32) => Kind::I32,
            (SIGNED, 64) => Kind::I64,
            (UNSIGNED, 8) => Kind::U8,
            (UNSIGNED, 16) => Kind::U16,
            (UNSIGNED, 32) => Kind::U32,
            (UNSIGNED, 64) => Kind::U64,
            (BOOL, 8) => Kind::Truth,
            _ => return None,
        })
    }

    /// # Safety
    /// Its shape and its strides must be as DLPack says.
    unsafe fn buffer(&self) -> Option<Buffer> {
        let rank = usize::try_from(self.rank).ok().filter(|_| self.device_type == CPU && self.lanes == 1)?;
        // SAFETY: the caller's promise.
        let (shape, strides) = unsafe {
            (lengths(self.shape, rank)?, if self.strides.is_null() { None } else { Some(lengths(self.strides, rank)?) })
        };
        let start = self.data.cast::<u8>().wrapping_add(self.byte_offset.try_into().ok()?);
        Some(Buffer { kind: self.kind()?, start, shape, strides })
    }
}

fn buffers(capsules: &[Bound<'_, PyCapsule>]) -> PyResult<Vec<Buffer>> {
    let buffer = |capsule: &Bound<'_, PyCapsule>| {
        let tensor = capsule.pointer_checked(Some(c"dltensor"))?.cast::<Tensor>();
        // SAFETY: a capsule of this name holds a tensor for as long as it lives.
        unsafe { tensor.as_ref().buffer() }
            .ok_or_else(|| PyTypeError::new_err("a tensor is not on the CPU, or there are no kernels for its type"))
    };
    capsules.iter().map(buffer).collect()
}

/// Runs the call with this text on at most so many threads. The results must be new tensors. Returns false, and does
/// nothing, if an input has to be copied to an aligned address first.
#[pyfunction]
pub fn run_on_capsules(
    py: Python<'_>,
    text: &str,
    inputs: Vec<Bound<'_, PyCapsule>>,
    conjugate: Vec<usize>,
    results: Vec<Bound<'_, PyCapsule>>,
    threads: usize,
) -> PyResult<bool> {
    let call = Call::of(text).map_err(PyValueError::new_err)?;
    let (read, mut written) = (buffers(&inputs)?, buffers(&results)?);
    if !read.iter().all(Buffer::is_aligned) {
        return Ok(false);
    }
    let is_tiny = are_tiny(read.iter().map(|input| input.shape.slice()));
    // SAFETY: the capsules are held until the end, and the results are new.
    let mut arrays = unsafe { Arrays::new(&read, &conjugate, &mut written) }.map_err(PyTypeError::new_err)?;
    let call: &Call = &call;
    attend(py, is_tiny, || call.run(&mut arrays, threads)).map(|()| true)
}
