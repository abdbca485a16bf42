//! Working without the interpreter's lock, while Ctrl-C and progress still get through.

use std::sync::{Arc, Mutex};

use einloom::Error;
use pyo3::exceptions::{PyKeyboardInterrupt, PyMemoryError, PyValueError};
use pyo3::prelude::*;

use crate::callback::call;
use crate::warnings;

/// The library's message, in the type of exception that NumPy would raise.
pub fn exception(error: Error) -> PyErr {
    match error {
        Error::ResultTooLarge { .. } | Error::OutOfMemory { .. } | Error::MemoryLimit { .. } => PyMemoryError::new_err(
            error.to_string().replace("`Settings::memory_limit`, or --memory-limit", "`memory_limit=`"),
        ),
        Error::Interrupted => PyKeyboardInterrupt::new_err(()),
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

/// Does `work` without the lock. A signal handler's exception stops it, and so does one from `show` or from
/// a warning.
pub fn detached<R: Send>(
    py: Python<'_>,
    show: Option<&Py<PyAny>>,
    work: impl FnOnce(&Latest) -> einloom::Result<R> + Send,
) -> PyResult<R> {
    let (mut raised, latest) = (None, Latest::default());
    let look_up = |py: Python<'_>| {
        py.check_signals()?;
        warnings::pass_on(py)?;
        let figures = latest.0.lock().ok().and_then(|latest| *latest);
        show.zip(figures).map_or(Ok(()), |(show, figures)| call(show.bind(py), figures).map(drop))
    };
    let should_stop = || {
        // While the interpreter shuts down, a daemon thread just goes on.
        raised = Python::try_attach(look_up).and_then(Result::err);
        raised.is_some()
    };
    let outcome = py.detach(|| einloom::interruptible(should_stop, || work(&latest)));
    let warned = warnings::pass_on(py);
    outcome.map_err(|error| raised.unwrap_or_else(|| exception(error))).and_then(|result| warned.map(|()| result))
}
