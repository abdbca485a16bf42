//! Shares of a budget, in counted work and on the clock.

use std::time::Instant;

use crate::Cancel;
use crate::cancel::should_end;

/// The nanoseconds of counted work for one tried rotation, which is one evaluation.
pub(super) const ROTATION: f64 = 35.0;

/// An allowance for one thread.
#[derive(Clone, Copy)]
pub(super) struct Slot<'a> {
    /// Nanoseconds of counted work; infinite if only the clock limits it.
    pub work: f64,
    pub times: Option<[Instant; 2]>,
    pub cancel: Option<&'a Cancel>,
}

impl<'a> Slot<'a> {
    /// The part between two fractions.
    pub fn part(&self, from: f64, to: f64) -> Slot<'a> {
        let times =
            self.times.map(|[start, end]| [from, to].map(|at| start + (end - start).mul_f64(at.clamp(0.0, 1.0))));
        Slot { work: if to > from { self.work * (to - from) } else { 0.0 }, times, ..*self }
    }

    /// This much counted work from now on, within the same deadline.
    pub fn next(&self, work: f64) -> Slot<'a> {
        Slot { work, times: self.times.map(|[_, end]| [Instant::now().min(end), end]), ..*self }
    }

    /// About how many nanoseconds it lasts.
    pub fn length(&self) -> f64 {
        self.times.map_or(self.work, |[start, end]| self.work.min((end - start).as_nanos() as f64))
    }

    /// How much is used up after `spent` nanoseconds of counted work: 1 or more at the end.
    pub fn used(&self, spent: f64) -> f64 {
        if self.work <= 0.0 || should_end(self.cancel) {
            return 1.0;
        }
        let elapsed =
            |[start, end]: [Instant; 2]| (start.elapsed().as_secs_f64() + 1e-9) / ((end - start).as_secs_f64() + 1e-9);
        self.times.map_or(0.0, elapsed).max(spent / self.work)
    }
}
