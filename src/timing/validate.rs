//! Checks the multiplication count and the time model against the clock, over many orders of one network.

use std::fmt;
use std::time::{Duration, Instant};

use rand::{RngExt, SeedableRng};

use super::operands::median;
use super::profile::duration;
use super::{Fastest, Float, TimeModel, median_seconds, random_operands};
use crate::kernel::ElementType;
use crate::platform::Arrange;
use crate::search::{Budget, Rng, rotate};
use crate::{Error, Network, Plan, Result, Settings};

/// The most orders that are run.
const ORDERS: usize = 24;
/// The steps of the random walk over orders.
const WALK: usize = 2000;

/// Runs a spread of orders from good to bad, and compares their cost with their time.
///
/// ```
/// use std::time::Duration;
///
/// let network = einloom::generate::chain(&[60, 5, 70, 80, 4, 90])?;
/// let validation = einloom::timing::Validator::default().time(Duration::from_millis(500)).run::<f64>(&network)?;
/// assert!(validation.count().time_lost >= 1.0);
/// println!("{validation}");
/// # Ok::<(), einloom::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Validator {
    time: Duration,
    memory: u64,
    seed: u64,
    settings: Settings,
    model: TimeModel,
}

impl Default for Validator {
    fn default() -> Self {
        Validator {
            time: Duration::from_secs(10),
            memory: 1 << 30,
            seed: 0,
            settings: Settings::default(),
            model: TimeModel::default(),
        }
    }
}

/// One order that was run.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Trial {
    /// The order.
    pub plan: Plan,
    /// What the time model predicts.
    pub predicted_seconds: f64,
    /// The median of its runs.
    pub measured_seconds: f64,
}

/// How well one measure of cost follows the clock.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Tracking {
    /// Spearman's rank correlation with the measured time; `None` if all orders cost the same.
    pub rank_correlation: Option<f64>,
    /// The median factor between predicted and measured time. A count is first turned into time at the median rate.
    pub typical_error: f64,
    /// The time of the order that the measure likes best, over that of the fastest.
    pub time_lost: f64,
}

/// What a [`Validator`] found. It prints as a table.
#[derive(Clone, Debug)]
pub struct Validation {
    trials: Vec<Trial>,
}

impl Validator {
    /// About how long the whole validation takes. The default is 10 seconds.
    pub fn time(self, time: Duration) -> Self {
        Validator { time, ..self }
    }

    /// Leaves out the orders whose intermediates take more bytes than this. The default is 1 GiB.
    pub fn memory_limit(self, bytes: u64) -> Self {
        Validator { memory: bytes, ..self }
    }

    /// The seed of the orders and the operands.
    pub fn seed(self, seed: u64) -> Self {
        Validator { seed, ..self }
    }

    /// How the orders are executed.
    pub fn settings(self, settings: Settings) -> Self {
        Validator { settings, ..self }
    }

    /// The model to check. The default is the built-in one.
    pub fn model(self, model: TimeModel) -> Self {
        Validator { model, ..self }
    }

    /// The best orders by count and by time, and those that a random walk from them meets, with their predictions.
    fn orders<T: Float>(&self, network: &Network) -> Result<Vec<(Plan, f64)>> {
        let (start, context) = (Instant::now(), self.settings.context(ElementType::of::<T>())?);
        let budget = Budget::time_remaining().and(Budget::time(self.time / 10));
        let fewest = network.optimize(&crate::search::Auto::default().seed(self.seed).budget(budget))?;
        let fastest =
            Fastest::new::<T>(self.model.clone(), &self.settings)?.seed(self.seed).budget(Budget::time(self.time / 10));
        let fits = |plan: &Plan| plan.peak_elements().to_f64() * size_of::<T>() as f64 <= self.memory as f64;
        let (least, most) = (self.model.total(&fewest, context), self.time.as_secs_f64());
        if !fits(&fewest) || least > most / 3.0 {
            let bytes = (fewest.peak_elements() * size_of::<T>().into()).bytes();
            return Err(Error::parameter(
                "time or memory",
                format!("even the best order needs {bytes} and {least:.3e} s for each of 3 runs"),
            ));
        }
        let longest = (most / (4 * ORDERS) as f64).max(2.0 * least);
        let (mut orders, mut rng) = (vec![(fewest, least)], Rng::seed_from_u64(self.seed));
        let (mut next, mut at) = (network.optimize(&fastest)?, 0);
        for _ in (0..WALK).take_while(|_| start.elapsed() < self.time / 3) {
            let is_new = |plan: &Plan| {
                orders.iter().all(|(other, _)| {
                    other.multiplications() != plan.multiplications() || other.peak_elements() != plan.peak_elements()
                })
            };
            let seconds = (fits(&next) && is_new(&next)).then(|| self.model.total(&next, context));
            if let Some(seconds) = seconds.filter(|&seconds| seconds <= longest) {
                orders.push((next, seconds));
                at = orders.len() - 1;
            } else if rng.random_ratio(1, 8) {
                at = rng.random_range(0..orders.len());
            }
            next = rotate(&orders[at].0, rng.random_range(1..=3 + network.inputs().len() / 8), &mut rng)?;
        }
        // Keep the first two, and of the others those nearest to even steps in the logarithm of the time.
        let mut rest = orders.split_off(orders.len().min(2));
        let widest = rest.iter().map(|order| order.1 / least).fold(1.0, f64::max);
        for step in 0..(ORDERS - 2).min(rest.len()) {
            let wanted = least * widest.powf((step as f64 * 0.618).fract());
            let distance = |at: usize| (rest[at].1 / wanted).ln().abs();
            let nearest = (0..rest.len()).min_by(|&a, &b| distance(a).total_cmp(&distance(b))).unwrap_or(0);
            orders.push(rest.swap_remove(nearest));
        }
        Ok(orders)
    }

    /// Runs the validation on seeded random operands of type `T`.
    pub fn run<T: Float>(&self, network: &Network) -> Result<Validation> {
        let start = Instant::now();
        let (orders, operands) = (self.orders::<T>(network)?, random_operands::<T>(network, self.seed)?);
        let (each, mut trials) = (self.time.saturating_sub(start.elapsed()) / (orders.len() as u32 + 4), Vec::new());
        for (plan, predicted_seconds) in orders {
            if !trials.is_empty() && start.elapsed().as_secs_f64() + 2.0 * predicted_seconds > self.time.as_secs_f64() {
                continue;
            }
            let mut contraction = plan.compile_with::<T>(&self.settings)?;
            let mut out = contraction.zeros()?;
            let measured_seconds = median_seconds(each, || contraction.run_into(&operands, &mut out))?;
            trials.push(Trial { plan, predicted_seconds, measured_seconds });
        }
        trials.arrange_by(|a, b| a.plan.multiplications().log2().total_cmp(&b.plan.multiplications().log2()));
        Ok(Validation { trials })
    }
}

/// Each value's rank less the mean rank. Ties share theirs.
fn centred_ranks(values: &[f64]) -> Vec<f64> {
    let balance =
        |value: &f64| values.iter().map(|other| f64::from(i8::from(other < value) - i8::from(other > value))).sum();
    values.iter().map(balance).collect()
}

fn track(predicted: &[f64], measured: &[f64]) -> Tracking {
    let (a, b) = (centred_ranks(predicted), centred_ranks(measured));
    let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
    let favourite = (0..predicted.len()).min_by(|&a, &b| predicted[a].total_cmp(&predicted[b])).unwrap_or(0);
    Tracking {
        rank_correlation: Some(dot(&a, &b) / (dot(&a, &a) * dot(&b, &b)).sqrt()).filter(|rho| rho.is_finite()),
        typical_error: median(predicted.iter().zip(measured).map(|(a, b)| (a / b).max(b / a)).collect()),
        time_lost: measured[favourite] / measured.iter().copied().fold(f64::INFINITY, f64::min),
    }
}

impl Validation {
    /// The orders that were run, from the fewest multiplications to the most.
    pub fn trials(&self) -> &[Trial] {
        &self.trials
    }

    fn column(&self, of: impl Fn(&Trial) -> f64) -> Vec<f64> {
        self.trials.iter().map(of).collect()
    }

    /// Each trial's time if all multiplications went at the median rate of the trials.
    pub fn seconds_by_count(&self) -> Vec<f64> {
        let count = |trial: &Trial| trial.plan.multiplications().to_f64().max(1.0);
        let rate = median(self.column(|trial| trial.measured_seconds / count(trial)));
        self.column(|trial| rate * count(trial))
    }

    /// How well the multiplication count follows the clock.
    pub fn count(&self) -> Tracking {
        track(&self.seconds_by_count(), &self.column(|trial| trial.measured_seconds))
    }

    /// How well the time model does.
    pub fn model(&self) -> Tracking {
        track(&self.column(|trial| trial.predicted_seconds), &self.column(|trial| trial.measured_seconds))
    }
}

impl fmt::Display for Validation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "multiplications   peak elements   predicted    measured")?;
        for Trial { plan, predicted_seconds, measured_seconds } in &self.trials {
            let (predicted, measured) = (duration(*predicted_seconds), duration(*measured_seconds));
            writeln!(f, "{:>15} {:>15} {predicted:>11} {measured:>11}", plan.multiplications(), plan.peak_elements())?;
        }
        write!(f, "\n                 rank correlation   typical error   time lost")?;
        for (name, tracking) in [("multiplications", self.count()), ("time model", self.model())] {
            let correlation = tracking.rank_correlation.map_or("none".into(), |rho| format!("{rho:.2}"));
            write!(
                f,
                "\n{name:<15} {correlation:>17} {:>14.2}x {:>10.2}x",
                tracking.typical_error, tracking.time_lost
            )?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::track;

    #[test]
    fn tracking_matches_a_worked_example() {
        // The ranks differ by 1, 1, 0 and 0, so Spearman's formula gives 1 - 6 * 2 / (4 * 15).
        let tracking = track(&[1.0, 2.0, 3.0, 8.0], &[3.0, 2.0, 6.0, 8.0]);
        assert!((tracking.rank_correlation.unwrap() - 0.8).abs() < 1e-12);
        assert_eq!((tracking.typical_error, tracking.time_lost), (1.5, 1.5));
        assert_eq!(track(&[1.0, 1.0], &[1.0, 2.0]).rank_correlation, None);
    }
}
