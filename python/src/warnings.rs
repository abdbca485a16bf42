//! Passes the library's warnings on to Python's.

use std::cell::Cell;

use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;

use crate::callback::call;

thread_local! {
    /// The library warns on the calling thread, which does not have the interpreter's lock then.
    static WAITING: Cell<Option<String>> = const { Cell::new(None) };
}

struct Listener;

impl log::Log for Listener {
    fn enabled(&self, metadata: &log::Metadata) -> bool {
        metadata.target().starts_with("einloom")
    }

    fn log(&self, record: &log::Record) {
        if self.enabled(record.metadata()) {
            WAITING.set(Some(record.args().to_string()));
        }
    }

    fn flush(&self) {}
}

/// The package's `_warnings`. Importing it later could run bytecode outside [`call`].
static REPORTERS: PyOnceLock<Py<PyModule>> = PyOnceLock::new();

pub fn listen(py: Python<'_>) -> PyResult<()> {
    // The logger is this extension's own, so it takes no other's place.
    if log::set_logger(&Listener).is_ok() {
        log::set_max_level(log::LevelFilter::Warn);
    }
    reporters(py).map(drop)
}

fn reporters(py: Python<'_>) -> PyResult<&Bound<'_, PyModule>> {
    Ok(REPORTERS.get_or_try_init(py, || py.import("einloom._warnings").map(Bound::unbind))?.bind(py))
}

fn report(py: Python<'_>, function: &str, message: &str) -> PyResult<()> {
    call(&reporters(py)?.getattr(function)?, (message,)).map(drop)
}

/// Gives the warning that the library has left for this thread, if any. Python's filters may make that an error.
pub fn pass_on(py: Python<'_>) -> PyResult<()> {
    WAITING.take().map_or(Ok(()), |message| report(py, "warn", &message))
}

pub fn overflowed(py: Python<'_>) -> PyResult<()> {
    let message = "the operands are finite but the result is not: use einloom.contract(..., strip_exponent=True)";
    report(py, "overflowed", message)
}
