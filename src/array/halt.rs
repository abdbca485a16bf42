//! Why work on arrays stopped.

use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;
use std::{fmt, io};

use crate::platform::is_interrupted;

/// The error of a [`Source`](crate::Source) or a [`Sink`](crate::Sink), which it dereferences to. Only its own clones
/// are equal to it.
#[derive(Clone, Debug)]
pub struct IoError(Arc<io::Error>);

impl std::ops::Deref for IoError {
    type Target = io::Error;

    fn deref(&self) -> &io::Error {
        &self.0
    }
}

impl PartialEq for IoError {
    fn eq(&self, other: &IoError) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

impl fmt::Display for IoError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

// It is only ever read.
impl UnwindSafe for IoError {}
impl RefUnwindSafe for IoError {}

#[derive(Debug, PartialEq)]
pub(crate) enum Halt {
    /// So many bytes could not be allocated for a result.
    ResultTooLarge(f64),
    /// So many bytes could not be allocated for anything else.
    OutOfMemory(f64),
    Interrupted,
    Io(IoError),
}

impl From<io::Error> for Halt {
    fn from(error: io::Error) -> Halt {
        Halt::Io(IoError(Arc::new(error)))
    }
}

impl Halt {
    /// The same cause, where what could not be allocated was a result.
    pub fn for_result(self) -> Halt {
        if let Halt::OutOfMemory(bytes) = self { Halt::ResultTooLarge(bytes) } else { self }
    }
}

#[inline]
pub(crate) fn unless_halted() -> Result<(), Halt> {
    if is_interrupted() { Err(Halt::Interrupted) } else { Ok(()) }
}
