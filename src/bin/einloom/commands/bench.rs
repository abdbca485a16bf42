//! `einloom bench`

use std::hint::black_box;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;
use clap::Args;
use einloom::timing::{Float, StepProfile, median_seconds, random_operands};
use einloom::{Cancel, Network};
use serde_json::json;

use crate::files::subject::{Subject, SubjectArgs, with_precision};
use crate::files::{calibration, output};
use crate::pictures::report::Report;
use crate::planning::Planning;
use crate::{terminal, units};

#[derive(Args)]
pub struct Bench {
    #[command(flatten)]
    subject: SubjectArgs,
    /// How long to time each figure
    #[arg(long, value_name = "S", value_parser = units::seconds, default_value = "1")]
    seconds: Duration,
    /// Also times a whole `contract` call, which finds its own order and keeps it
    #[arg(long)]
    one_shot: bool,
    /// Writes a page with pictures of the plan and its times
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,
    /// Prints one JSON object
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    planning: Planning,
}

/// The network as an equation with one letter for each label.
fn equation(network: &Network) -> String {
    let letters: Vec<char> =
        ('a'..=char::MAX).filter(|letter| letter.is_alphabetic()).take(network.sizes().len()).collect();
    let term = |labels: &[usize]| labels.iter().filter_map(|&label| letters.get(label)).collect::<String>();
    let inputs: Vec<String> = network.inputs().iter().map(|labels| term(labels)).collect();
    format!("{}->{}", inputs.join(","), term(network.output()))
}

impl Bench {
    pub fn run(&self) -> Result<()> {
        output::check(&self.report)?;
        let subject = self.subject.load()?;
        with_precision!(subject.precision, T => self.bench::<T>(&subject))
    }

    fn bench<T: Float>(&self, subject: &Subject) -> Result<()> {
        let plan = self.planning.plan::<T>(subject, Cancel::default())?;
        let mut contraction = plan.compile_with::<T>(&self.planning.settings()?)?;
        let mut out = contraction.zeros()?;
        let operands = random_operands::<T>(&subject.network, self.planning.seed)?;

        let reused = median_seconds(self.seconds, || contraction.run_into(black_box(&operands), black_box(&mut out)))?;
        drop(out);
        let fresh = median_seconds(self.seconds, || black_box(contraction.run(black_box(&operands))).map(drop))?;
        let mut times =
            vec![("reused_seconds", "into an existing output", reused), ("fresh_seconds", "into a new output", fresh)];
        if self.one_shot {
            let equation = equation(&subject.network);
            let call = || black_box(einloom::contract(black_box(&equation), black_box(&operands))).map(drop);
            times.push(("one_shot_seconds", "as one contract call", median_seconds(self.seconds, call)?));
        }
        let profile = contraction.profile_with(&operands, &calibration::load())?;
        if let Some(path) = &self.report {
            output::write_text(path, Report::new(&plan)?.profile(&profile)?)?;
        }

        if self.json {
            let mut summary = super::plan::summary(&plan);
            times.iter().for_each(|&(key, _, seconds)| summary[key] = seconds.into());
            let step = |step: &StepProfile| {
                json!({
                    "equation": step.equation,
                    "route": step.route.to_string(),
                    "planned_multiplications": step.planned.to_f64(),
                    "executed_multiplications": step.executed.to_f64(),
                    "bytes": step.bytes.to_f64(),
                    "predicted_seconds": step.predicted_seconds,
                    "measured_seconds": step.measured_seconds,
                })
            };
            summary["steps"] = profile.steps().iter().map(step).collect();
            summary["predicted_seconds"] = profile.predicted_seconds().into();
            summary["working_memory_bytes"] = contraction.working_memory().into();
            return terminal::print_raw(summary);
        }
        terminal::print(format_args!("{profile}\n"))?;
        times.iter().try_for_each(|(_, name, seconds)| terminal::print(format_args!("{name:<24} {seconds:.3e} s")))?;
        terminal::print(format_args!(
            "{:<24} {}",
            "working memory",
            einloom::Count::from(contraction.working_memory() as usize).bytes()
        ))
    }
}
