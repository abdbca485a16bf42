//! One cache, as a system describes it.

/// A cache that holds data.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Level {
    /// 1 is nearest to the core.
    pub number: u8,
    pub bytes: usize,
    /// The hardware threads that share it.
    pub threads: usize,
}
