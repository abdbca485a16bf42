//! Which parts of a walk go to the thread team.

use crate::array::{Halt, unless_halted};
use crate::platform::{Tasks, Team, Threads, share};

/// Fewer terms than this take a few microseconds, and stay on one thread.
const FEWEST_SHARED: f64 = 4000.0;

#[derive(Clone, Copy)]
pub(super) struct Sharing(pub Threads);

impl Sharing {
    /// The threads for so many terms.
    pub fn threads(self, terms: f64) -> usize {
        if terms < FEWEST_SHARED { 1 } else { self.0.count() }
    }

    /// Runs tasks that compute so many terms together.
    pub fn run(self, tasks: usize, terms: f64, work: &(dyn Fn(&mut Tasks) + Sync)) -> Result<(), Halt> {
        match if tasks > 1 { self.threads(terms) } else { 1 } {
            1 => share(None, tasks, |_, tasks| work(tasks)),
            threads => Team::lend(threads, |team| share(Some(team), tasks, |_, tasks| work(tasks))),
        }
        unless_halted()
    }
}
