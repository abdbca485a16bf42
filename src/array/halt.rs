//! Why work on arrays stopped.

use crate::platform::is_interrupted;

#[derive(Debug, PartialEq)]
pub(crate) enum Halt {
    /// So many bytes could not be allocated for a result.
    ResultTooLarge(f64),
    /// So many bytes could not be allocated for anything else.
    OutOfMemory(f64),
    Interrupted,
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
