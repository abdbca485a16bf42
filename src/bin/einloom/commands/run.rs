//! `einloom run`

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Result, ensure};
use clap::Args;
use einloom::{Cancel, Checkpoint, Count, Monitor};
use ndarray::ArrayD;
use num_complex::Complex;

use crate::files::dtype::{Dtype, Kind, Number};
use crate::files::subject::Subject;
use crate::files::{arrays, output};
use crate::planning::Planning;
use crate::terminal::{self, Usage};
use crate::units;

#[derive(Args)]
pub struct Run {
    /// An equation such as "ij,jk->ik", or a network file
    subject: String,
    /// .npy files, or .npz files whose arrays are taken in the order saved
    #[arg(required = true)]
    pub(super) operands: Vec<PathBuf>,
    /// The .npy file for the result
    #[arg(short, long, value_name = "OUT.npy")]
    pub(super) output: PathBuf,
    /// Saves the finished slices in this file, and resumes from it if it exists
    #[arg(long, value_name = "FILE")]
    checkpoint: Option<PathBuf>,
    /// The least time between two saves of the checkpoint
    #[arg(long, value_name = "SECONDS", value_parser = units::seconds, default_value = "10", requires = "checkpoint")]
    checkpoint_interval: Duration,
    /// Shares the slices between the ranks that mpirun starts
    #[arg(long)]
    mpi: bool,
    /// Prints the result's shape and the plan's figures as a JSON object
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    pub(super) planning: Planning,
}

/// Evaluates `$body` with `$type` as the type that a [`Dtype`] is computed in.
macro_rules! with_number {
    ($dtype:expr, $type:ident => $body:expr) => {
        with_number!(@ $dtype, $type, $body, (Kind::Float, 4) => f32, (Kind::Float, _) => f64, (Kind::Complex, 8) => Complex<f32>, (Kind::Complex, _) => Complex<f64>, _ => i64)
    };
    (@ $dtype:expr, $type:ident, $body:expr, $($case:pat => $rust:ty),*) => {
        match ($dtype.kind, $dtype.bytes) {$(
            $case => {
                type $type = $rust;
                $body
            }
        )*}
    };
}

impl Run {
    pub fn run(&self) -> Result<()> {
        let repeats = self.checkpoint.is_none() || !self.planning.reads_clock();
        ensure!(
            repeats,
            Usage(
                "--time finds another plan each time, so it cannot resume a --checkpoint: save a plan with `einloom plan -o`, or use --evaluations"
            )
        );
        ensure!(
            self.checkpoint.as_ref() != Some(&self.output),
            Usage("the checkpoint and the output must be different files")
        );
        if self.mpi {
            #[cfg(feature = "mpi")]
            return super::ranks::run(
                self,
                |world, subject, dtype| with_number!(dtype, T => super::ranks::contract::<T>(self, world, subject, dtype)),
            );
            #[cfg(not(feature = "mpi"))]
            anyhow::bail!("this einloom was built without MPI: install it with --features cli,mpi");
        }
        output::check([&self.output])?;
        let (subject, dtype) = self.inspect()?;
        with_number!(dtype, T => self.contract::<T>(&subject, dtype))
    }

    /// The network and the result's type, from the operands' headers.
    pub(super) fn inspect(&self) -> Result<(Subject, Dtype)> {
        let file = Subject::is_file(&self.subject).then(|| Subject::read(&self.subject)).transpose()?;
        let headers = arrays::read_headers(&self.operands)?;
        let (shapes, dtypes): (Vec<_>, Vec<_>) = headers.into_iter().map(|header| (header.shape, header.dtype)).unzip();
        let subject = file.map_or_else(|| Subject::parse(&self.subject, &shapes), Ok)?;
        let expected = subject.network.shapes();
        ensure!(shapes.len() == expected.len(), "expected {} operand(s) but got {}", expected.len(), shapes.len());
        for (operand, (found, expected)) in shapes.iter().zip(&expected).enumerate() {
            ensure!(
                found == expected,
                "operand {operand} has shape {found:?} but the network gives it shape {expected:?}"
            );
        }
        Ok((subject, Dtype::promote(&dtypes)))
    }

    /// Calls `run` under a progress bar. With a checkpoint, Ctrl-C saves it before the command ends.
    pub(super) fn monitored<T: Number, R>(&self, shown: bool, run: impl FnOnce(Monitor<T>) -> R) -> R {
        let bar = if shown { terminal::bar(0, "slices") } else { indicatif::ProgressBar::hidden() };
        let monitor = Monitor::default().progress(|done, total| {
            let starts = bar.length() != Some(total);
            bar.set_length(total);
            bar.set_position(done);
            if starts && done > 0 {
                bar.reset_eta();
                bar.suspend(|| terminal::note(format_args!("note: resuming after {done} of {total} slices")));
            }
        });
        let result = match &self.checkpoint {
            None => run(monitor),
            Some(path) => {
                let monitor = monitor.checkpoint(Checkpoint::new(path).interval(self.checkpoint_interval));
                terminal::interruptible(|cancel| run(monitor.cancel(cancel)))
            }
        };
        bar.finish_and_clear();
        result
    }

    fn contract<T: Number>(&self, subject: &Subject, dtype: Dtype) -> Result<()> {
        let elements: Count = subject.network.output_shape().into_iter().map(Count::from).product();
        let bytes = elements * Count::from(size_of::<T>());
        ensure!(bytes.log2() < 47.0, "cannot allocate {} for the result", bytes.bytes());
        let plan = self.planning.plan::<T>(subject, Cancel::default())?;
        let mut contraction = plan.compile_with::<T>(&self.planning.settings()?)?;
        let operands = arrays::read::<T>(&self.operands)?;
        let result = match contraction.slices() > 1 || self.checkpoint.is_some() {
            true => self.monitored(true, |monitor| contraction.run_monitored(&operands, monitor)),
            false => contraction.run(&operands),
        };
        self.finish(&result?, contraction.plan(), dtype)
    }

    pub(super) fn finish<T: Number>(&self, result: &ArrayD<T>, plan: &einloom::Plan, dtype: Dtype) -> Result<()> {
        arrays::write(&self.output, result, dtype)?;
        if self.json {
            let mut summary = super::plan::summary(plan);
            (summary["shape"], summary["dtype"]) = (result.shape().into(), dtype.descr().into());
            terminal::print_raw(summary)?;
        }
        Ok(())
    }
}
