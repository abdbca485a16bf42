//! What all searches share: a seed, a budget, cancelling and an observer.

use std::fmt;
use std::sync::Arc;
use std::time::{Duration, Instant};

use rand::SeedableRng;

use super::tactics::Tactics;
use super::{Ending, Rng, SearchReport};
use crate::cancel::should_end;
use crate::{Cancel, Count, Plan};

/// The nanoseconds that the "time remaining" rule allows for each multiplication of the best plan, unless told better.
const MULTIPLICATION: f64 = 0.05;
/// The nanoseconds of counted work between two looks at the clock.
const CLOCK_INTERVAL: f64 = 1e5;

/// When a search stops. With several limits, it stops at the first.
///
/// Only [`Budget::time`] reads the clock. Under the others, a seed gives the same plan every time.
///
/// ```
/// use std::time::Duration;
/// use einloom::search::{Budget, Genetic};
///
/// let budget = Budget::evaluations(500).and(Budget::time(Duration::from_secs(60)));
/// let plan = einloom::generate::lattice(&[4, 4], 2)?.optimize(&Genetic::default().budget(budget))?;
/// assert_eq!(plan.report().map(|report| report.evaluations()), Some(500));
/// # Ok::<(), einloom::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Budget {
    evaluations: Option<u64>,
    time: Option<Duration>,
    /// Nanoseconds of counted work.
    work: Option<f64>,
    time_remaining: bool,
}

impl Budget {
    pub(crate) const UNLIMITED: Budget = Budget { evaluations: None, time: None, work: None, time_remaining: false };

    /// This many evaluations. Each optimizer says what it counts as one.
    pub fn evaluations(evaluations: u64) -> Budget {
        Budget { evaluations: Some(evaluations), ..Budget::UNLIMITED }
    }

    /// This much time on the clock.
    pub fn time(time: Duration) -> Budget {
        Budget { time: Some(time.min(Duration::from_secs(1 << 32))), ..Budget::UNLIMITED }
    }

    /// Search for as long as the best plan so far repays. [`Auto`](super::Auto) and [`Anneal`](super::Anneal) take up to
    /// 40% of the call's predicted time, and stop sooner once they gain no more. The other methods take as long as it would
    /// run at 20 billion multiplications a second. All times are counted from work done, not read from the clock.
    ///
    /// A network that no machine could contract would be searched for ever, so add a second limit for those.
    pub fn time_remaining() -> Budget {
        Budget { time_remaining: true, ..Budget::UNLIMITED }
    }

    /// The "time remaining" rule, for at most about this many seconds of counted work.
    pub(crate) fn time_remaining_within(seconds: f64) -> Budget {
        Budget { work: Some(seconds * 1e9), ..Budget::time_remaining() }
    }

    /// The limits of both budgets.
    pub fn and(self, other: Budget) -> Budget {
        Budget {
            evaluations: self.evaluations.into_iter().chain(other.evaluations).min(),
            time: self.time.into_iter().chain(other.time).min(),
            work: self.work.into_iter().chain(other.work).reduce(f64::min),
            time_remaining: self.time_remaining || other.time_remaining,
        }
    }

    /// When the time is up, if it starts now.
    pub(crate) fn deadline(self) -> Option<Instant> {
        self.time.and_then(|time| Instant::now().checked_add(time))
    }

    /// The same with each fixed limit multiplied by `share`.
    pub(crate) fn share(self, share: f64) -> Budget {
        Budget {
            evaluations: self.evaluations.map(|evaluations| (evaluations as f64 * share) as u64),
            time: self.time.map(|time| time.mul_f64(share)),
            work: self.work.map(|work| work * share),
            ..self
        }
    }
}

/// What an observer is told, each time a search finds a better order.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Progress {
    /// The evaluations spent so far.
    pub evaluations: u64,
    /// The multiplications of the best order; for a method that searches sequences, the cost of the best sequence.
    pub cost: Count,
}

pub(crate) type Observer = Arc<dyn Fn(&Progress) + Send + Sync>;

#[derive(Clone, Default)]
pub(crate) struct Control {
    pub seed: u64,
    pub budget: Option<Budget>,
    pub cancel: Option<Cancel>,
    pub observer: Option<Observer>,
    pub tactics: Tactics,
}

impl fmt::Debug for Control {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Control").field("seed", &self.seed).field("budget", &self.budget).finish_non_exhaustive()
    }
}

/// Gives an optimizer with a `control` field its common builder methods.
macro_rules! controls {
    ($optimizer:ty) => {
        $crate::search::first_release::switch!($optimizer);

        impl $optimizer {
            /// The seed of its random choices. The default is 0.
            pub fn seed(mut self, seed: u64) -> Self {
                self.control.seed = seed;
                self
            }

            /// When to stop, and return the best plan so far.
            pub fn budget(mut self, budget: $crate::search::Budget) -> Self {
                self.control.budget = Some(budget);
                self
            }

            /// Stops with the best plan so far once `cancel` is set.
            pub fn cancel(mut self, cancel: $crate::Cancel) -> Self {
                self.control.cancel = Some(cancel);
                self
            }

            /// Calls `observer` each time a better order is found.
            pub fn observer(mut self, observer: impl Fn(&$crate::search::Progress) + Send + Sync + 'static) -> Self {
                self.control.observer = Some(std::sync::Arc::new(observer));
                self
            }
        }
    };
}
pub(crate) use controls;

impl Control {
    pub(super) fn rng(&self) -> Rng {
        Rng::seed_from_u64(self.seed)
    }

    pub(super) fn meter(&self, default: Budget) -> Meter<'_> {
        let budget = self.budget.unwrap_or(default);
        let deadline = budget.deadline();
        Meter {
            control: self,
            budget,
            deadline,
            evaluations: 0,
            work: 0.0,
            looked: f64::MIN,
            best: f64::INFINITY,
            multiplication: MULTIPLICATION,
            ending: None,
        }
    }
}

/// One search's account.
pub(super) struct Meter<'a> {
    control: &'a Control,
    budget: Budget,
    pub deadline: Option<Instant>,
    pub evaluations: u64,
    /// Nanoseconds of counted work: in all, and at the last look at the clock.
    pub work: f64,
    looked: f64,
    /// The logarithm of the best cost.
    best: f64,
    /// The nanoseconds of search that each multiplication of the best plan repays.
    multiplication: f64,
    ending: Option<Ending>,
}

impl Meter<'_> {
    pub fn spend(&mut self, evaluations: u64, nanoseconds: f64) {
        self.evaluations += evaluations;
        self.work += nanoseconds;
    }

    /// Notes an order's cost, and tells the observer if it is the best so far.
    pub fn improve(&mut self, log2_cost: f64) {
        if log2_cost >= self.best {
            return;
        }
        self.best = log2_cost;
        if let Some(observer) = &self.control.observer {
            observer(&Progress { evaluations: self.evaluations, cost: Count::from_log2(log2_cost) });
        }
    }

    pub fn evaluations_left(&self) -> u64 {
        self.budget.evaluations.map_or(u64::MAX, |limit| limit.saturating_sub(self.evaluations))
    }

    /// Says how many nanoseconds of search the best plan repays.
    pub fn allow(&mut self, nanoseconds: f64) {
        let each = nanoseconds / self.best.exp2();
        self.multiplication = if each.is_normal() { each } else { MULTIPLICATION };
    }

    /// The nanoseconds that the "time remaining" rule allows in all.
    pub fn allowance(&self) -> f64 {
        if self.budget.time_remaining { self.best.exp2() * self.multiplication } else { f64::INFINITY }
    }

    /// In nanoseconds.
    pub fn work_left(&self) -> f64 {
        self.budget.work.unwrap_or(f64::INFINITY).min(self.allowance()) - self.work
    }

    /// Whether the budget shrinks as the plan improves.
    pub fn shrinks(&self) -> bool {
        self.budget.time_remaining
    }

    pub fn is_cancelled(&self) -> bool {
        should_end(self.control.cancel.as_ref())
    }

    pub fn is_over(&mut self) -> bool {
        let looks = self.work - self.looked >= CLOCK_INTERVAL;
        if looks {
            self.looked = self.work;
        }
        let is_late = looks && self.deadline.is_some_and(|deadline| Instant::now() >= deadline);
        if self.is_cancelled() {
            self.ending = Some(Ending::Cancelled);
        } else if is_late || self.evaluations_left() == 0 || self.work_left() <= 0.0 {
            self.ending = Some(Ending::OutOfBudget);
        }
        self.ending.is_some()
    }

    /// The plan with its report. `ending` holds unless the search was stopped.
    pub fn finish(&self, plan: Plan, ending: Ending, sequence: Option<(Vec<usize>, Count)>) -> Plan {
        plan.with_report(SearchReport {
            ending: self.ending.unwrap_or(ending),
            evaluations: self.evaluations,
            sequence,
        })
    }
}
