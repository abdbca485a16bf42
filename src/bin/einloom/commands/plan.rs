//! `einloom plan`

use std::path::PathBuf;

use anyhow::Result;
use clap::Args;
use einloom::search::Ending;
use einloom::{Count, Element};
use serde_json::{Value, json};

use crate::files::subject::{self, Subject, SubjectArgs, with_precision};
use crate::files::{calibration, output};
use crate::pictures::report::Report;
use crate::planning::Planning;
use crate::terminal;

#[derive(Args)]
pub struct Plan {
    #[command(flatten)]
    subject: SubjectArgs,
    /// Saves the plan as a network file with a path
    #[arg(short, long, value_name = "PLAN.json")]
    output: Option<PathBuf>,
    /// Writes a page with pictures of the plan
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,
    /// Prints one JSON object
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    planning: Planning,
}

/// JSON has no minus infinity, so a count of 0 is written as if it were 1.
pub fn log10(count: Count) -> f64 {
    count.log10().max(0.0)
}

/// The keys that describe a plan.
pub fn summary(plan: &einloom::Plan) -> Value {
    let names =
        |labels: &[usize]| labels.iter().map(|&label| plan.network().names()[label].as_str()).collect::<Value>();
    let block = |&label: &usize| (plan.network().names()[label].clone(), plan.block_length(label).into());
    let mut summary = json!({
        "path": plan.path(),
        "sliced": names(plan.sliced()),
        "block_lengths": plan.sliced().iter().map(block).collect::<serde_json::Map<_, _>>(),
        "log10_multiplications": log10(plan.multiplications()),
        "log10_largest_intermediate": log10(plan.largest_intermediate()),
        "log10_peak_elements": log10(plan.peak_elements()),
        "log10_slices": log10(plan.slices()),
    });
    if let Some(report) = plan.report() {
        summary["evaluations"] = report.evaluations().into();
        summary["optimal"] = (report.ending() == Ending::Optimal).into();
        if let Some((sequence, cost)) = report.sequence().zip(report.sequence_cost()) {
            (summary["sequence"], summary["log10_sequence_cost"]) = (names(sequence), log10(cost).into());
        }
    }
    summary
}

impl Plan {
    pub fn run(&self) -> Result<()> {
        output::check(self.output.iter().chain(&self.report))?;
        let subject = self.subject.load()?;
        with_precision!(subject.precision, T => self.plan::<T>(&subject))
    }

    fn plan<T: Element>(&self, subject: &Subject) -> Result<()> {
        let plan = terminal::interruptible(|cancel| self.planning.plan::<T>(subject, cancel))?;
        if let Some(path) = &self.output {
            output::write_text(path, subject::to_json(&plan, subject.precision)?)?;
        }
        let steps = calibration::load().predict_steps::<T>(&plan, &self.planning.settings()?)?;
        let predicted = steps.iter().sum::<f64>().min(f64::MAX);
        if let Some(path) = &self.report {
            output::write_text(path, Report::new(&plan)?.predicted(&steps)?)?;
        }
        if self.json {
            let mut summary = summary(&plan);
            summary["predicted_seconds"] = predicted.into();
            return terminal::print_raw(summary);
        }
        terminal::print(format_args!("{plan}\npredicted time        {predicted:.3e} s"))?;
        let Some(report) = plan.report() else { return Ok(()) };
        if let Some(cost) = report.sequence_cost() {
            terminal::print(format_args!("sequence cost         {cost}"))?;
        }
        let ending = match report.ending() {
            Ending::Optimal => "proved the order optimal",
            Ending::OutOfBudget => "used its budget",
            Ending::OutOfMemory => "ran out of memory",
            Ending::Cancelled => "was interrupted",
            _ => "finished",
        };
        terminal::print(format_args!("search                {ending} after {} evaluations", report.evaluations()))
    }
}
