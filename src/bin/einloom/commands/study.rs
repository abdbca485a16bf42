//! `einloom study`: the experiments of Schindler and Jermyn (arXiv:2001.08063).

use std::fmt::Write;
use std::path::PathBuf;
use std::sync::{Arc, Mutex};

use anyhow::{Context, Result};
use clap::{Args, ValueEnum};
use einloom::search::{Budget, DualAnnealing, Ending, Exhaustive, Genetic, Lookahead, Progress, Sequence};
use einloom::{Network, Plan, generate};
use indicatif::ProgressBar;
use rayon::prelude::*;

use crate::files::output;
use crate::pictures::chart::{self, Axis, Chart, Mark};
use crate::planning::Machine;
use crate::terminal;

/// The logarithm of the operations that the paper reckons a desktop computer can do in a day.
const DESKTOP_LIMIT: f64 = 16.0;
const BOND_SIZES: [usize; 2] = [2, 10];
const PROBABILITY: f64 = 0.8;
/// What the exhaustive search may spend on one network.
const PROOF: u64 = 60_000_000;

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Experiment {
    /// Cost against evaluations
    Evaluations,
    /// Cost, spread and evaluations against size
    Size,
    /// Cost per step
    Steps,
}

#[derive(Args)]
pub struct Study {
    /// The folder for the CSV and SVG files
    #[arg(short, long, value_name = "FOLDER", default_value = "study")]
    output: PathBuf,
    /// Runs only this experiment
    #[arg(long)]
    only: Option<Experiment>,
    /// The runs for each size; the steps get twice as many
    #[arg(long, value_name = "N", default_value_t = 20, value_parser = clap::value_parser!(u64).range(1..=10_000))]
    runs: u64,
    /// The runs against evaluations, of which the median is shown
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u64).range(1..=10_000))]
    repeats: u64,
    /// The largest lattice side and random graph, against size
    #[arg(long, num_args = 2, value_names = ["SIDE", "NODES"], default_values_t = [7, 12], value_parser = clap::value_parser!(u16).range(3..=64))]
    largest: Vec<u16>,
    /// The lattice side and random graph, against evaluations
    #[arg(long, num_args = 2, value_names = ["SIDE", "NODES"], default_values_t = [10, 16], value_parser = clap::value_parser!(u16).range(3..=64))]
    sizes: Vec<u16>,
    /// The seed of the graphs, and of the first run
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u32,
    #[command(flatten)]
    machine: Machine,
}

const METHODS: [&str; 3] = ["lookahead", "genetic", "dual-annealing"];
/// Each family of networks, and what its size counts.
const FAMILIES: [(&str, &str); 2] = [("lattice", "side"), ("random", "nodes")];

/// One search. Costs are logarithms to base 10.
struct Run {
    plan: Plan,
    cost: f64,
    evaluations: u64,
    history: Vec<Progress>,
}

/// The methods' default budgets are equal: all get as many evaluations as the lookahead takes.
fn search(network: &Network, method: usize, seed: u64) -> Result<Run> {
    let history = Arc::new(Mutex::new(Vec::new()));
    let shared = Arc::clone(&history);
    let observe = move |progress: &Progress| shared.lock().into_iter().for_each(|mut history| history.push(*progress));
    let plan = match method {
        0 => network.optimize(&Lookahead::default().seed(seed)),
        1 => network.optimize(&Genetic::default().seed(seed).observer(observe)),
        _ => network.optimize(&DualAnnealing::default().seed(seed).observer(observe)),
    }?;
    let report = plan.report().context("a search has a report")?;
    let (cost, evaluations) = (report.sequence_cost().unwrap_or_default().log10().max(0.0), report.evaluations());
    Ok(Run { cost, evaluations, history: history.lock().map(|history| history.clone()).unwrap_or_default(), plan })
}

impl Study {
    pub fn run(&self) -> Result<()> {
        self.machine.settings()?;
        std::fs::create_dir_all(&self.output).with_context(|| format!("cannot make {}", self.output.display()))?;
        output::check([&self.output.join("size.csv")])?;
        let wanted = |experiment| self.only.is_none_or(|only| only == experiment);
        if wanted(Experiment::Evaluations) {
            self.against_evaluations()?;
        }
        if wanted(Experiment::Size) {
            self.against_size()?;
        }
        if wanted(Experiment::Steps) {
            self.per_step()?;
        }
        terminal::print(format_args!("wrote the study to {}", self.output.display()))
    }

    fn network(&self, family: usize, size: u16, bond: usize) -> Result<Network> {
        let size = usize::from(size);
        Ok(if family == 0 {
            generate::lattice(&[size; 2], bond)?
        } else {
            generate::erdos_renyi(size, PROBABILITY, bond, self.seed.into())?
        })
    }

    /// The runs of each method, cheapest first.
    fn runs(&self, network: &Network, runs: u64, bar: &ProgressBar) -> Result<Vec<Vec<Run>>> {
        let one = |job: u64| {
            search(network, (job / runs) as usize, u64::from(self.seed) + job % runs).inspect(|_| bar.inc(1))
        };
        let jobs: Vec<u64> = (0..METHODS.len() as u64 * runs).collect();
        let mut all = jobs.into_par_iter().with_max_len(1).map(one).collect::<Result<Vec<_>>>()?.into_iter();
        let mut by_method: Vec<Vec<Run>> = METHODS.iter().map(|_| all.by_ref().take(runs as usize).collect()).collect();
        by_method.iter_mut().for_each(|runs| runs.sort_by(|a, b| a.cost.total_cmp(&b.cost)));
        Ok(by_method)
    }

    fn save(&self, name: &str, charts: &[Chart], columns: usize) -> Result<()> {
        output::write_text(&self.output.join(format!("{name}.svg")), chart::draw(charts, columns)?)
    }

    fn against_evaluations(&self) -> Result<()> {
        let runs = self.repeats;
        let (bar, mut charts) = (terminal::bar(12 * runs, "searches against evaluations"), Vec::new());
        let mut csv = String::from("network,size,bond_size,method,evaluations,log10_cost");
        for (family, bond) in [0, 1].into_iter().flat_map(|family| BOND_SIZES.map(|bond| (family, bond))) {
            let ((name, unit), size) = (FAMILIES[family], self.sizes[family]);
            let mut chart = Chart::new(
                format!("{name}, {unit} {size}, bond size {bond}"),
                Axis::log("evaluations"),
                Axis::log("best cost"),
            );
            for (method, runs) in METHODS.iter().zip(self.runs(&self.network(family, size, bond)?, runs, &bar)?) {
                let median = &runs[runs.len() / 2];
                let history =
                    median.history.iter().map(|progress| (progress.evaluations, progress.cost.log10().max(0.0)));
                let history: Vec<(u64, f64)> = history.chain([(median.evaluations, median.cost)]).collect();
                history
                    .iter()
                    .try_for_each(|(at, cost)| write!(csv, "\n{name},{size},{bond},{method},{at},{cost:.4}"))?;
                let points = history.iter().map(|&(at, cost)| ((at.max(1) as f64).log10(), cost));
                chart.add(method, if history.len() == 1 { Mark::Points } else { Mark::Stairs }, points);
            }
            charts.push(chart);
        }
        bar.finish_and_clear();
        output::write_text(&self.output.join("evaluations.csv"), csv)?;
        self.save("evaluations", &charts, 2)
    }

    fn against_size(&self) -> Result<()> {
        let sizes = [2..=self.largest[0], 3..=self.largest[1]];
        let bar = terminal::bar(6 * self.runs * (sizes[0].len() + sizes[1].len()) as u64, "searches against size");
        let mut csv = String::from("network,size,bond_size,method,log10_median_cost,log10_spread,evaluations");
        for (family, (name, unit)) in FAMILIES.into_iter().enumerate() {
            let mut charts = Vec::new();
            for bond in BOND_SIZES {
                // For each method and then the optimum: the size, and its cost, spread and evaluations.
                let mut rows: [Vec<(u16, [f64; 3])>; 4] = Default::default();
                for size in sizes[family].clone() {
                    let network = self.network(family, size, bond)?;
                    for (rows, runs) in rows.iter_mut().zip(self.runs(&network, self.runs, &bar)?) {
                        let mean = runs.iter().map(|run| run.cost).sum::<f64>() / runs.len() as f64;
                        let spread =
                            (runs.iter().map(|run| (run.cost - mean).powi(2)).sum::<f64>() / runs.len() as f64).sqrt();
                        rows.push((size, [runs[runs.len() / 2].cost, spread, runs[0].evaluations as f64]));
                    }
                    if rows[3].len() + 1 == rows[0].len() {
                        let plan = network.optimize(&Exhaustive::default().budget(Budget::evaluations(PROOF)))?;
                        let proof = plan.report().filter(|report| report.ending() == Ending::Optimal);
                        rows[3].extend(proof.map(|proof| {
                            (size, [plan.multiplications().log10().max(0.0), 0.0, proof.evaluations() as f64])
                        }));
                    }
                }
                let panels = [Axis::log("median cost"), Axis::linear("spread, in decades"), Axis::log("evaluations")];
                let mut panels =
                    panels.map(|axis| Chart::new(format!("{name}, bond size {bond}"), Axis::linear(unit), axis));
                for (method, rows) in METHODS.iter().chain(&["exhaustive"]).zip(&rows) {
                    for (size, [cost, spread, evaluations]) in rows {
                        write!(csv, "\n{name},{size},{bond},{method},{cost:.4},{spread:.4},{evaluations}")?;
                    }
                    for (at, panel) in panels.iter_mut().enumerate() {
                        let value = |values: &[f64; 3]| if at == 2 { values[at].max(1.0).log10() } else { values[at] };
                        panel.add(
                            method,
                            Mark::Line,
                            rows.iter().map(|(size, values)| (f64::from(*size), value(values))),
                        );
                    }
                }
                if rows.iter().flatten().any(|(_, values)| values[0] > DESKTOP_LIMIT - 3.0) {
                    panels[0].add(
                        "desktop limit",
                        Mark::Guide,
                        [sizes[family].start(), sizes[family].end()].map(|&size| (f64::from(size), DESKTOP_LIMIT)),
                    );
                }
                charts.extend(panels);
            }
            self.save(&format!("size-{name}"), &charts, 3)?;
        }
        bar.finish_and_clear();
        output::write_text(&self.output.join("size.csv"), csv)
    }

    fn per_step(&self) -> Result<()> {
        let (network, bar) =
            (self.network(0, self.largest[0].min(6), 10)?, terminal::bar(6 * self.runs, "searches for the steps"));
        let (runs, mut charts) = (self.runs(&network, 2 * self.runs, &bar)?, Vec::new());
        let mut csv = String::from("run,method,step,log10_cost,log10_accumulated");
        for (which, rank) in [("median", self.runs as usize), ("best", 0)] {
            let found = |runs: &Vec<Run>| {
                Sequence::new(
                    runs[rank].plan.report().and_then(|report| report.sequence()).unwrap_or_default().to_vec(),
                )
            };
            let sequences = runs.iter().map(found).chain([Sequence::row_by_row(&network)?]);
            let mut panels = ["cost of the step", "accumulated cost"]
                .map(|y| Chart::new(format!("{which} run"), Axis::linear("step"), Axis::log(y)));
            for (method, sequence) in METHODS.iter().chain(&["row-by-row"]).zip(sequences) {
                let (mut total, mut rows) = (einloom::Count::default(), Vec::new());
                for (step, cost) in (1..).zip(sequence.step_costs(&network)?) {
                    total = total + cost;
                    write!(csv, "\n{which},{method},{step},{:.4},{:.4}", cost.log10(), total.log10())?;
                    rows.push((f64::from(step), [cost.log10(), total.log10()]));
                }
                panels
                    .iter_mut()
                    .zip(0..)
                    .for_each(|(panel, at)| panel.add(method, Mark::Line, rows.iter().map(|row| (row.0, row.1[at]))));
            }
            charts.extend(panels);
        }
        bar.finish_and_clear();
        output::write_text(&self.output.join("steps.csv"), csv)?;
        self.save("steps", &charts, 2)
    }
}
