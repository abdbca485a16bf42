//! Calling Python code from Rust.
//!
//! Before Python 3.14, a daemon thread that wants the interpreter's lock at shutdown is ended by unwinding its stack.
//! Unwinding through PyO3's frames would abort the process. So the thread is parked instead, as Python 3.14 does.

use pyo3::ffi::{PyObject, PyObject_CallObject};
use pyo3::prelude::*;
use pyo3::types::PyTuple;

struct ParksIfUnwound;

impl Drop for ParksIfUnwound {
    fn drop(&mut self) {
        loop {
            std::thread::park();
        }
    }
}

/// `function(*arguments)`. Every call from this crate that may run Python's bytecode goes through it.
pub fn call<'py>(
    function: &Bound<'py, PyAny>,
    arguments: impl IntoPyObject<'py, Output = Bound<'py, PyTuple>, Error = PyErr>,
) -> PyResult<Bound<'py, PyAny>> {
    type Declared = unsafe extern "C" fn(*mut PyObject, *mut PyObject) -> *mut PyObject;
    type Unwinding = unsafe extern "C-unwind" fn(*mut PyObject, *mut PyObject) -> *mut PyObject;
    let arguments = arguments.into_pyobject(function.py())?;
    // SAFETY: the two conventions differ only in whether unwinding is expected, and `black_box` keeps the compiler from
    // going back to PyO3's declaration. The thread is attached, and the result is a new reference.
    unsafe {
        let call_object = std::hint::black_box(std::mem::transmute::<Declared, Unwinding>(PyObject_CallObject));
        let guard = ParksIfUnwound;
        let result = call_object(function.as_ptr(), arguments.as_ptr());
        std::mem::forget(guard);
        Bound::from_owned_ptr_or_err(function.py(), result)
    }
}
