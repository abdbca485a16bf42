//! One self-contained HTML page about a plan. It has no scripts and loads nothing.

use std::fmt::{self, Write};

use anyhow::Result;
use einloom::timing::{Profile, Validation};
use einloom::{Plan, Route};

use super::chart::{self, Axis, Chart, Mark};

const HEAD: &str = r#"<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>einloom report</title><style>
body { font: 15px/1.5 sans-serif; color: #222; background: white; max-width: 960px; margin: 2em auto; padding: 0 1em }
svg { max-width: 100%; height: auto } pre { overflow-x: auto; font-size: 12px; background: #f5f5f7; padding: 1em }
th { text-align: left; font-weight: normal; color: #556; padding-right: 2em } p { color: #556; margin: 0 }
</style></head><body><h1>einloom report</h1>"#;
/// The most points in a series. Beyond that, each point is the largest of a run of steps.
const MOST_POINTS: usize = 1000;

pub struct Report {
    figures: Vec<(&'static str, String)>,
    sections: String,
}

/// Users' text, made safe inside HTML and SVG.
fn escape(text: impl ToString) -> String {
    let entities = [('&', "&amp;"), ('<', "&lt;"), ('>', "&gt;"), ('"', "&quot;"), ('\'', "&#39;")];
    entities.iter().fold(text.to_string(), |text, (letter, entity)| text.replace(*letter, entity))
}

fn by_step(values: &[f64]) -> impl Iterator<Item = (f64, f64)> {
    let run = values.len().div_ceil(MOST_POINTS);
    values
        .chunks(run)
        .zip(0..)
        .map(move |(values, at)| ((at * run) as f64, values.iter().copied().fold(f64::NEG_INFINITY, f64::max)))
}

fn against_the_clock(title: &str) -> Chart {
    Chart::new(title, Axis::log("predicted seconds"), Axis::log("measured seconds"))
}

impl Report {
    pub fn new(plan: &Plan) -> Result<Report> {
        let network = plan.network();
        let mut figures = vec![
            ("operands", network.inputs().len().to_string()),
            ("multiplications", plan.multiplications().to_string()),
            ("largest intermediate", format!("{} elements", plan.largest_intermediate())),
            ("peak memory", format!("{} elements", plan.peak_elements())),
        ];
        figures.extend((!plan.sliced().is_empty()).then(|| ("slices", plan.slices().to_string())));
        figures.extend(Some(("equation", network.to_string())).filter(|(_, equation)| equation.len() < 200));
        let mut report = Report { figures, sections: String::new() };
        let about = "Blue discs are operands, and orange dots output labels. Point at anything for its name.";
        report.section("Network", about, &network.picture())?;
        let about =
            "The result is at the top. Large red discs are the costly steps, and thick lines the large tensors.";
        report.section("Contraction tree", about, &plan.picture())?;

        let charts = [("Cost", "multiplications"), ("Memory", "elements of the result")];
        let mut charts = charts.map(|(title, y)| Chart::new(title, Axis::linear("step"), Axis::log(y)));
        let (costs, sizes): (Vec<_>, Vec<_>) =
            plan.steps().map(|step| (step.multiplications().log10(), step.elements().log10())).unzip();
        charts[0].add("one slice", Mark::Points, by_step(&costs));
        charts[1].add("one slice", Mark::Points, by_step(&sizes));
        report.section("By step", "", &chart::draw(&charts, 2)?)?;
        Ok(report)
    }

    fn section(&mut self, title: &str, about: &str, body: &str) -> fmt::Result {
        write!(self.sections, "\n<h2>{title}</h2><p>{about}</p>{body}")
    }

    fn time_by_step(series: &[(&str, Vec<f64>)]) -> Chart {
        let mut chart = Chart::new("Time", Axis::linear("step"), Axis::log("seconds"));
        for (name, seconds) in series {
            chart.add(name, Mark::Points, by_step(&seconds.iter().map(|seconds| seconds.log10()).collect::<Vec<_>>()));
        }
        chart
    }

    /// Adds each step's predicted seconds.
    pub fn predicted(mut self, steps: &[f64]) -> Result<Report> {
        self.figures.push(("predicted time", format!("{:.3e} s", steps.iter().sum::<f64>())));
        let chart = Report::time_by_step(&[("predicted", steps.to_vec())]);
        self.section(
            "Predicted time",
            "Nothing was run; einloom bench adds the measured time.",
            &chart::draw(&[chart], 1)?,
        )?;
        Ok(self)
    }

    pub fn profile(mut self, profile: &Profile) -> Result<Report> {
        self.figures.push(("predicted time", format!("{:.3e} s", profile.predicted_seconds())));
        self.figures.push(("measured time", format!("{:.3e} s", profile.measured_seconds())));
        let (predicted, measured) =
            profile.steps().iter().map(|step| (step.predicted_seconds, step.measured_seconds)).unzip();
        let mut scatter = against_the_clock("Each step, by route");
        for route in [Route::Tiles, Route::Lanes, Route::Dots, Route::Scalar, Route::Blas] {
            let steps: Vec<_> = profile.steps().iter().filter(|step| step.route == route).take(MOST_POINTS).collect();
            if !steps.is_empty() {
                scatter.add(
                    route,
                    Mark::Points,
                    steps.iter().map(|step| (step.predicted_seconds.log10(), step.measured_seconds.log10())),
                );
            }
        }
        scatter.add_diagonal();
        let charts =
            chart::draw(&[Report::time_by_step(&[("predicted", predicted), ("measured", measured)]), scatter], 2)?;
        self.section("Predicted and measured time", "", &format!("{charts}<pre>{}</pre>", escape(profile)))?;
        Ok(self)
    }

    pub fn validation(mut self, validation: &Validation) -> Result<Report> {
        let measured = validation.trials().iter().map(|trial| trial.measured_seconds.log10());
        let by_model = validation.trials().iter().map(|trial| trial.predicted_seconds).collect();
        let charts = [("By the multiplication count", validation.seconds_by_count()), ("By the time model", by_model)]
            .map(|(title, predicted)| {
                let mut chart = against_the_clock(title);
                chart.add(
                    "an order",
                    Mark::Points,
                    predicted.iter().map(|seconds| seconds.log10()).zip(measured.clone()),
                );
                chart.add_diagonal();
                chart
            });
        let about = "The pictures above are of the order with the fewest multiplications.";
        self.section(
            "Orders against the clock",
            about,
            &format!("{}<pre>{}</pre>", chart::draw(&charts, 2)?, escape(validation)),
        )?;
        Ok(self)
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{HEAD}\n<table>")?;
        self.figures
            .iter()
            .try_for_each(|(name, value)| write!(f, "<tr><th>{name}</th><td>{}</td></tr>", escape(value)))?;
        write!(f, "</table>{}\n</body></html>", self.sections)
    }
}
