//! The saved form of networks and plans: cotengra's JSON, with `version`, `path`, `sliced` and `block_lengths` added.
//! The forms of OMEinsum and omeco are read too.

mod forms;
mod keys;
mod lenient;
mod nested;
mod positional;
mod read;
mod write;

pub use read::NetworkFile;

/// The version of a file with `block_lengths`. Any other is written as version 1, which every release opens.
const VERSION: u64 = 2;
