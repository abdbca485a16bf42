//! A system that is not asked.

use super::level::Level;

pub(crate) fn cache_levels() -> Vec<Level> {
    Vec::new()
}

pub(crate) fn usable_memory() -> Option<u64> {
    None
}
