//! Working without the interpreter's lock, while Ctrl-C and progress still get through.

use std::cell::Cell;
use std::sync::{Arc, Mutex};

use einloom::{Error, Monitor};
use pyo3::exceptions::{PyKeyboardInterrupt, PyMemoryError, PyOSError, PyValueError};
use pyo3::prelude::*;

use crate::callback::call;
use crate::warnings;

thread_local! {
    /// The exception of the Python function that has stopped this thread's work.
    static RAISED: Cell<Option<PyErr>> = const { Cell::new(None) };
}

/// The error that stops the library's work, after which [`exception`] gives this exception.
pub fn stopped_by(raised: PyErr) -> Error {
    RAISED.set(Some(raised));
    Error::Interrupted
}

/// The library's message, with Python's names for arguments.
pub fn message(error: &Error) -> String {
    error.to_string().replace("`Settings::memory_limit`, or --memory-limit", "`memory_limit=`")
}

/// The library's message, in the type of exception that NumPy would raise.
pub fn exception(error: Error) -> PyErr {
    match error {
        Error::ResultTooLarge { .. }
        | Error::OutOfMemory { .. }
        | Error::MemoryLimit { .. }
        | Error::SparseMemory { .. } => PyMemoryError::new_err(message(&error)),
        Error::Interrupted => RAISED.take().unwrap_or_else(|| PyKeyboardInterrupt::new_err(())),
        Error::Io { error, .. } => match error.get_ref().and_then(|inner| inner.downcast_ref::<PyErr>()) {
            Some(raised) => Python::attach(|py| raised.clone_ref(py)),
            None => PyOSError::new_err(error.to_string()),
        },
        _ => PyValueError::new_err(error.to_string()),
    }
}

/// The latest figures of some work, which are passed to a Python function whenever signals are checked.
#[derive(Clone, Default)]
pub struct Latest(Arc<Mutex<Option<(f64, f64)>>>);

impl Latest {
    pub fn set(&self, first: f64, second: f64) {
        if let Ok(mut latest) = self.0.lock() {
            *latest = Some((first, second));
        }
    }
}

/// The body of [`detached`], which is compiled once for all kinds of work.
fn detach(
    py: Python<'_>,
    show: Option<&Py<PyAny>>,
    work: &mut (dyn FnMut(&Latest) -> einloom::Result<()> + Send),
) -> PyResult<()> {
    let latest = Latest::default();
    let look_up = |py: Python<'_>| {
        py.check_signals()?;
        warnings::pass_on(py)?;
        let figures = latest.0.lock().ok().and_then(|latest| *latest);
        show.zip(figures).map_or(Ok(()), |(show, figures)| call(show.bind(py), figures).map(drop))
    };
    // While the interpreter shuts down, a daemon thread just goes on.
    let should_stop = || Python::try_attach(look_up).and_then(Result::err).map(stopped_by).is_some();
    let outcome = py.detach(|| einloom::interruptible(should_stop, || work(&latest))).map_err(exception);
    outcome.and(warnings::pass_on(py))
}

/// Does `work` without the lock. A signal handler's exception stops it, and so does one from `show` or from a warning.
pub fn detached<R: Send>(
    py: Python<'_>,
    show: Option<&Py<PyAny>>,
    mut work: impl FnMut(&Latest) -> einloom::Result<R> + Send,
) -> PyResult<R> {
    let mut result = None;
    detach(py, show, &mut |latest| work(latest).map(|found| result = Some(found)))?;
    Ok(result.expect("the work has succeeded"))
}

/// The same, unless the work `is_tiny`: over in microseconds, which is less than giving up the lock can cost.
pub fn attend<R: Send>(
    py: Python<'_>,
    is_tiny: bool,
    mut work: impl FnMut() -> einloom::Result<R> + Send,
) -> PyResult<R> {
    if is_tiny { work().map_err(exception) } else { detached(py, None, |_| work()) }
}

/// [`detached`] for contractions, of which `show` is given the slices done and their total.
pub fn watched(
    py: Python<'_>,
    show: Option<&Py<PyAny>>,
    work: &mut (dyn FnMut() -> einloom::Result<()> + Send),
) -> PyResult<()> {
    detach(py, show, &mut |latest| match show {
        Some(_) => {
            Monitor::<()>::default().progress(|done, total| latest.set(done as f64, total as f64)).watch(&mut *work)
        }
        None => work(),
    })
}
