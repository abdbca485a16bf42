//! The first release's way of searching, which never changes.
//!
//! Its checkpoints do not hold their plan, so the command resumes one by finding that plan again. The tests in
//! `tests/library/first_release.rs` pin the orders that it found.

use super::tactics::Tactics;

pub(crate) const TACTICS: Tactics =
    Tactics { compares_first_trees: false, tries_least_fill: false, recuts: false, regrafts: false, is_thrifty: false };

/// Gives an optimizer with a `control` field the switch to those tactics.
macro_rules! switch {
    ($optimizer:ty) => {
        impl $optimizer {
            /// For the command, which finds the plans of the first release's checkpoints again.
            #[doc(hidden)]
            pub fn like_first_release(mut self, is_first_release: bool) -> Self {
                self.control.tactics =
                    if is_first_release { $crate::search::first_release::TACTICS } else { Default::default() };
                self
            }
        }
    };
}
pub(crate) use switch;
