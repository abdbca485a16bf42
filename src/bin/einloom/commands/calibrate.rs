//! `einloom calibrate`

use std::time::Duration;

use anyhow::Result;
use clap::Args;
use einloom::timing::TimeModel;

use crate::files::{calibration, output};
use crate::planning::Machine;
use crate::{terminal, units};

#[derive(Args)]
pub struct Calibrate {
    /// How long to measure
    #[arg(long, value_name = "S", value_parser = units::seconds, default_value = "15")]
    seconds: Duration,
    /// Prints one JSON object
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    machine: Machine,
}

impl Calibrate {
    pub fn run(&self) -> Result<()> {
        let (path, spinner) = (calibration::prepare()?, terminal::spinner("measuring; keep the machine idle"));
        let model = TimeModel::calibrate(&self.machine.settings()?, self.seconds);
        spinner.finish_and_clear();
        let model = model?;
        output::write_text(&path, serde_json::to_string_pretty(&model)?)?;
        match self.json {
            true => terminal::print_raw(serde_json::json!({"file": path.display().to_string(), "model": model})),
            false => terminal::print(format_args!("saved the calibration in {}", path.display())),
        }
    }
}
