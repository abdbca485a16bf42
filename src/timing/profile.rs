//! Predicted beside measured cost, step by step.

use std::fmt;

use crate::platform::Arrange;
use crate::{Count, Route};

/// The most steps that are printed. Beyond that, the costliest are.
const PRINTED: usize = 20;

/// One step of a [`Profile`], over all slices.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct StepProfile {
    /// The step as an equation.
    pub equation: String,
    /// How it was computed.
    pub route: Route,
    /// The multiplications in the plan.
    pub planned: Count,
    /// Those that the kernels were asked for. They are fewer where a result serves several slices.
    pub executed: Count,
    /// The bytes of its inputs and its result.
    pub bytes: Count,
    /// What the time model predicts.
    pub predicted_seconds: f64,
    /// What the clock says. Steps that run side by side are each charged their share.
    pub measured_seconds: f64,
}

impl StepProfile {
    /// The multiplications per second that it reached.
    pub fn rate(&self) -> f64 {
        self.executed.to_f64() / self.measured_seconds.max(1e-9)
    }
}

/// What each step of a run was predicted to cost, and did. It prints as a table.
///
/// ```
/// let network = einloom::generate::chain(&[30, 40, 50, 60])?;
/// let operands = einloom::timing::random_operands::<f32>(&network, 0)?;
/// let profile = network.plan()?.compile::<f32>()?.profile(&operands)?;
/// assert!(profile.steps().iter().all(|step| step.executed == step.planned));
/// # Ok::<(), einloom::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct Profile {
    pub(super) steps: Vec<StepProfile>,
}

impl Profile {
    /// The steps, in the plan's order. Those of an expression are in an order in which they could run.
    pub fn steps(&self) -> &[StepProfile] {
        &self.steps
    }

    /// The sum over the steps.
    pub fn predicted_seconds(&self) -> f64 {
        self.steps.iter().map(|step| step.predicted_seconds).sum()
    }

    /// The sum over the steps.
    pub fn measured_seconds(&self) -> f64 {
        self.steps.iter().map(|step| step.measured_seconds).sum()
    }
}

/// A time with a unit that suits it.
pub(super) fn duration(seconds: f64) -> String {
    match seconds {
        ..1e-3 => format!("{:.2} µs", seconds * 1e6),
        ..1.0 => format!("{:.2} ms", seconds * 1e3),
        _ => format!("{seconds:.2} s"),
    }
}

fn row(f: &mut fmt::Formatter<'_>, name: &str, steps: &[&StepProfile]) -> fmt::Result {
    let count = |of: fn(&StepProfile) -> Count| steps.iter().map(|step| of(step)).sum::<Count>();
    let time = |of: fn(&StepProfile) -> f64| steps.iter().map(|step| of(step)).sum::<f64>();
    let (planned, executed, bytes) =
        (count(|step| step.planned), count(|step| step.executed), count(|step| step.bytes));
    let (predicted, measured) = (time(|step| step.predicted_seconds), time(|step| step.measured_seconds));
    let (route, equation) = match steps {
        [step] if name != "total" => (step.route.to_string(), format!("  {}", step.equation)),
        _ => Default::default(),
    };
    write!(f, "\n{name:>6}  {route:<6} {planned:>15} {executed:>15} {:>10}", bytes.bytes())?;
    let rate = executed.to_f64() / measured.max(1e-9) / 1e9;
    write!(f, " {:>10} {:>10} {rate:>7.1}{equation}", duration(predicted), duration(measured))
}

impl fmt::Display for Profile {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "  step  route          planned        executed      bytes  predicted   measured  Gmul/s  equation")?;
        let mut order: Vec<usize> = (0..self.steps.len()).collect();
        if order.len() > PRINTED {
            order.arrange_by(|&a, &b| self.steps[b].measured_seconds.total_cmp(&self.steps[a].measured_seconds));
        }
        let steps: Vec<&StepProfile> = order.iter().map(|&at| &self.steps[at]).collect();
        for (at, step) in order.iter().zip(&steps).take(PRINTED) {
            row(f, &at.to_string(), &[step])?;
        }
        if steps.len() > PRINTED {
            row(f, "others", &steps[PRINTED..])?;
        }
        row(f, "total", &steps)
    }
}
