//! The one error type.

use crate::Count;
use crate::array::{Halt, IoError};
use crate::kernel::{Conjugation, ElementType};

/// The result of every call in this crate that can fail.
pub type Result<T> = std::result::Result<T, Error>;

/// Why a call was refused.
///
/// ```
/// use einloom::{Error, Network};
///
/// let error = Network::parse("ij,jk->ik", &[[2, 3], [4, 5]]).unwrap_err();
/// assert!(matches!(error, Error::SizeMismatch { .. }));
/// assert_eq!(error.to_string(), "label 'j' has size 3 in operand 0 (axis 1) but size 4 in operand 1 (axis 0)");
/// ```
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each field is explained by its variant's message")]
pub enum Error {
    /// The equation is malformed. `position` counts characters from 0.
    #[error("syntax error at position {position} of the equation: {reason}")]
    #[non_exhaustive]
    Syntax { position: usize, reason: &'static str },

    /// There are more or fewer operands than terms.
    #[error("expected {expected} operand(s) but got {found}")]
    #[non_exhaustive]
    OperandCount { expected: usize, found: usize },

    /// An operand has more or fewer axes than labels.
    #[error("operand {operand} has {axes} axes but {labels} labels")]
    #[non_exhaustive]
    RankMismatch { operand: usize, axes: usize, labels: usize },

    /// Two axes with the same label differ in length.
    #[error(
        "label '{label}' has size {} in operand {} (axis {}) but size {} in operand {} (axis {})",
        sizes[0], operands[0], axes[0], sizes[1], operands[1], axes[1]
    )]
    #[non_exhaustive]
    SizeMismatch { label: String, sizes: [usize; 2], operands: [usize; 2], axes: [usize; 2] },

    /// A label is used in a way that has no meaning.
    #[error("label '{label}' {reason}")]
    #[non_exhaustive]
    Label { label: String, reason: &'static str },

    /// An array does not have the shape that the plan was made for. `operand` is `None` for the output.
    #[error(
        "{} has shape {found:?} but the plan is for shape {expected:?}",
        operand.map_or("the output".to_string(), |operand| format!("operand {operand}"))
    )]
    #[non_exhaustive]
    ShapeMismatch { operand: Option<usize>, expected: Vec<usize>, found: Vec<usize> },

    /// A path does not contract the network to one tensor.
    #[error("invalid path at step {step}: {reason}")]
    #[non_exhaustive]
    Path { step: usize, reason: String },

    /// A parameter is outside its range.
    #[error("invalid {name}: {reason}")]
    #[non_exhaustive]
    Parameter { name: &'static str, reason: String },

    /// The input passes one of the crate's fixed limits.
    #[error("too many {what}: the limit is {limit}")]
    #[non_exhaustive]
    TooMany { what: &'static str, limit: usize },

    /// The result is too large for this machine.
    #[error("cannot allocate {} for the result", bytes.bytes())]
    #[non_exhaustive]
    ResultTooLarge { bytes: Count },

    /// The intermediates are too large for this machine. [`contract`](crate::contract) slices by itself, and says this
    /// only if that is predicted to take too long.
    #[error("{}", out_of_memory(*bytes, *sliced_seconds))]
    #[non_exhaustive]
    OutOfMemory { bytes: Count, sliced_seconds: Option<f64> },

    /// No slicing brings the working memory under the limit. Both figures are in bytes.
    #[error("a memory limit of {limit} bytes cannot be met: the smallest that can is {smallest} bytes")]
    #[non_exhaustive]
    MemoryLimit { limit: u64, smallest: u64 },

    /// A step on sparse operands needs at least so many bytes of working memory: more than the limit, or without one, than
    /// this machine has. Such steps are not sliced.
    #[error(
        "a step on sparse operands needs at least {} of working memory, more than {}",
        bytes.bytes(),
        limit.map_or("this machine has".to_string(), |limit| format!("the memory limit of {limit} bytes"))
    )]
    #[non_exhaustive]
    SparseMemory { bytes: Count, limit: Option<u64> },

    /// A checkpoint cannot be read, written or used.
    #[error("checkpoint {path}: {reason}")]
    #[non_exhaustive]
    Checkpoint { path: String, reason: String },

    /// A [`Source`](crate::Source) could not be read, or a [`Sink`](crate::Sink) written.
    #[error("{error}")]
    #[non_exhaustive]
    Io { error: IoError },

    /// The caller cancelled a run.
    #[error("cancelled after {done} of {total} slices")]
    #[non_exhaustive]
    Cancelled { done: u64, total: u64 },

    /// The function given to [`interruptible`](crate::interruptible) asked to stop.
    #[error("interrupted")]
    Interrupted,

    /// An MPI rank failed. Every rank returns this error.
    #[error("rank {rank} failed: {message}")]
    #[non_exhaustive]
    Rank { rank: usize, message: String },
}

/// About what 2^100 multiplications take. No search has closed a gap from there to what can be run.
pub(crate) const BEYOND_REACH_SECONDS: f64 = 4e19;

fn out_of_memory(bytes: Count, sliced_seconds: Option<f64>) -> String {
    let (bytes, hours) =
        (bytes.bytes(), sliced_seconds.map(|seconds| format!("{:.1e} hours or more", seconds / 3600.0)));
    match hours {
        Some(hours) if sliced_seconds >= Some(BEYOND_REACH_SECONDS) => format!(
            "the network is far beyond reach: the best order found needs {bytes} of working memory, and in slices would \
             take {hours}. Try simplifying it, a long search with `Anneal`, an order of your own, or an approximate method"
        ),
        _ => format!(
            "the plan needs {bytes} of working memory, more than this machine can give beside the result{}: \
             set a memory limit (`Settings::memory_limit`, or --memory-limit) to have it sliced",
            hours.map_or(String::new(), |hours| format!(", and in slices would take {hours}"))
        ),
    }
}

impl From<Halt> for Error {
    fn from(halt: Halt) -> Error {
        match halt {
            Halt::ResultTooLarge(bytes) => Error::ResultTooLarge { bytes: Count::from_f64(bytes) },
            Halt::OutOfMemory(bytes) => Error::OutOfMemory { bytes: Count::from_f64(bytes), sliced_seconds: None },
            Halt::Interrupted => Error::Interrupted,
            Halt::Io(error) => Error::Io { error },
        }
    }
}

impl Error {
    pub(crate) fn parameter(name: &'static str, reason: impl Into<String>) -> Self {
        Error::Parameter { name, reason: reason.into() }
    }

    /// The error of a run that had only what so many bytes left of the caller's memory limit.
    pub(crate) fn beside(self, bytes: u64) -> Self {
        match self {
            Error::MemoryLimit { limit, smallest } => {
                Error::MemoryLimit { limit: limit + bytes, smallest: smallest.saturating_add(bytes) }
            }
            other => other,
        }
    }

    pub(crate) fn label(label: impl ToString, reason: &'static str) -> Self {
        Error::Label { label: label.to_string(), reason }
    }
}

/// Refuses a parameter unless `holds`.
pub(crate) fn require(holds: bool, name: &'static str, reason: &str) -> Result<()> {
    if holds { Ok(()) } else { Err(Error::parameter(name, reason)) }
}

/// For each of `count` operands, whether it is at one of these positions.
pub(crate) fn marked(positions: &[usize], count: usize, name: &'static str) -> Result<Vec<bool>> {
    let mut marks = vec![false; count];
    for &position in positions {
        let missing = || Error::parameter(name, format!("there is no operand {position} among {count}"));
        *marks.get_mut(position).ok_or_else(missing)? = true;
    }
    Ok(marks)
}

/// Refuses to conjugate an element type whose imaginary part is out of reach. `conjugates` says whether that is asked.
pub(crate) fn require_conjugation(element: ElementType, conjugates: bool) -> Result<()> {
    if conjugates { require_known((element.conjugation)()) } else { Ok(()) }
}

/// Refuses a conjugation that einloom cannot do.
pub(crate) fn require_known(conjugation: Conjugation) -> Result<()> {
    let reason = "only primitive numbers and a `Complex` of floats or signed integers can be conjugated";
    require(conjugation != Conjugation::Unknown, "element type", reason)
}
