//! `einloom validate`

use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;
use clap::Args;
use einloom::timing::{Tracking, Trial, Validator};
use serde_json::{Value, json};

use crate::files::subject::{SubjectArgs, with_precision};
use crate::files::{calibration, output};
use crate::pictures::report::Report;
use crate::planning::Machine;
use crate::{terminal, units};

#[derive(Args)]
pub struct Validate {
    #[command(flatten)]
    subject: SubjectArgs,
    /// About how long the whole validation takes
    #[arg(long, value_name = "S", value_parser = units::seconds, default_value = "10")]
    seconds: Duration,
    /// Leaves out the orders whose intermediates take more than this
    #[arg(long, value_name = "SIZE", value_parser = units::bytes, default_value = "1GiB")]
    memory_limit: u64,
    /// The seed of the orders and the operands
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,
    /// Writes a page with pictures of the result
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,
    /// Prints one JSON object
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    machine: Machine,
}

impl Validate {
    pub fn run(&self) -> Result<()> {
        output::check(&self.report)?;
        let subject = self.subject.load()?;
        let validator = Validator::default().time(self.seconds).memory_limit(self.memory_limit).seed(self.seed);
        let validator = validator.settings(self.machine.settings()?).model(calibration::load());
        let spinner = terminal::spinner("timing orders");
        let validation = with_precision!(subject.precision, T => validator.run::<T>(&subject.network));
        spinner.finish_and_clear();
        let validation = validation?;
        if let Some(path) = &self.report {
            output::write_text(path, Report::new(&validation.trials()[0].plan)?.validation(&validation)?)?;
        }
        if !self.json {
            return terminal::print(validation);
        }
        let tracking = |Tracking { rank_correlation, typical_error, time_lost, .. }| json!({"rank_correlation": rank_correlation, "typical_error": typical_error, "time_lost": time_lost});
        let order = |trial: &Trial| {
            let mut summary = super::plan::summary(&trial.plan);
            summary["predicted_seconds"] = trial.predicted_seconds.into();
            summary["measured_seconds"] = trial.measured_seconds.into();
            summary
        };
        let orders: Value = validation.trials().iter().map(order).collect();
        terminal::print_raw(
            json!({"count": tracking(validation.count()), "model": tracking(validation.model()), "orders": orders}),
        )
    }
}
