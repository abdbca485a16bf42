//! The stages of a run, whether it is alone or on ranks.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Result, ensure};
use clap::Args;
use clap::builder::{PossibleValuesParser, TypedValueParser};
use einloom::{Checkpoint, Count, Monitor, Options, Plan, Semiring};
use ndarray::ArrayD;

use super::planner::Planner;
use crate::files::dtype::{Dtype, Kind};
use crate::files::number::{Arithmetic, Number, with_number};
use crate::files::operand::{Boxed, Meaning, Operand};
use crate::files::subject::{Subject, SubjectFile};
use crate::files::{arrays, output};
use crate::planning::Planning;
use crate::terminal::{self, Usage};
use crate::units;

/// The logarithm of the most bytes that a 64-bit process can address.
const ADDRESS_BITS: f64 = 47.0;

#[derive(Args)]
pub struct Job {
    /// An equation such as "ij,jk->ik", or a network file
    subject: String,
    /// .npy files, or .npz files whose arrays are taken in the order saved
    #[arg(required = true)]
    operands: Vec<PathBuf>,
    /// The .npy file for the result
    #[arg(short, long, value_name = "OUT.npy")]
    pub output: PathBuf,
    /// Saves the finished slices in this file, and resumes from it if it exists
    #[arg(long, value_name = "FILE")]
    checkpoint: Option<PathBuf>,
    /// The least time between two saves of the checkpoint
    #[arg(long, value_name = "SECONDS", value_parser = units::seconds, default_value = "10", requires = "checkpoint")]
    checkpoint_interval: Duration,
    /// First makes the network smaller by what is in the operands, and plans for that. A file's own path is not used
    #[arg(long, conflicts_with = "sequence")]
    simplify: bool,
    /// What stands for the sum and the product. Integers count as float64, and boolean gives bool
    #[arg(long, value_name = "NAME", value_parser = semirings(), default_value = "sum-product")]
    semiring: Semiring,
    /// Writes the result's mantissa, and prints the power of ten that multiplies it, so that no float overflows
    #[arg(long)]
    strip_exponent: bool,
    /// Prints the result's shape and the plan's figures as a JSON object
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    planning: Planning,
}

/// What the operands' headers say.
pub struct Inspected {
    subject: Subject,
    /// The result's type.
    dtype: Dtype,
    pub arithmetic: Arithmetic,
    are_integers: bool,
    /// The shapes of the operands that are loaded rather than mapped.
    loaded: Vec<Vec<usize>>,
}

fn semirings() -> impl TypedValueParser<Value = Semiring> {
    let names = PossibleValuesParser::new(Semiring::ALL.iter().map(|semiring| semiring.name()));
    names.map(|name| Semiring::ALL.iter().copied().find(|semiring| semiring.name() == name).unwrap_or_default())
}

/// A result, and the power of ten that multiplies it if that is stripped.
pub struct Outcome<T> {
    array: ArrayD<T>,
    exponent: Option<f64>,
}

fn bytes<T>(shape: Vec<usize>) -> Count {
    shape.into_iter().chain([size_of::<T>()]).map(Count::from).product()
}

/// Whether whole numbers that were read as `f64`, or their sums, can have more digits than that holds.
fn may_round<T: Number>(semiring: Semiring, operands: &[Operand<T>]) -> bool {
    let largest = operands.iter().map(Operand::largest);
    let bound = match semiring {
        Semiring::MaxPlus | Semiring::MinPlus => largest.sum(),
        Semiring::MaxProduct => largest.fold(0.0, f64::max),
        _ => 0.0,
    };
    bound.log2() >= f64::MANTISSA_DIGITS.into()
}

impl Job {
    pub fn check_options(&self) -> Result<()> {
        let is_usual = self.semiring == Semiring::SumProduct;
        ensure!(is_usual || !self.strip_exponent, Usage("only the sum-product semiring has an exponent to strip"));
        let Some(checkpoint) = &self.checkpoint else { return Ok(()) };
        ensure!(
            !self.planning.reads_clock(),
            Usage(
                "--time finds another plan each time, so it cannot resume a --checkpoint: save a plan with `einloom plan -o`, or use --evaluations"
            )
        );
        ensure!(
            !output::are_same(checkpoint, &self.output),
            Usage("the checkpoint and the output must be different files")
        );
        Ok(())
    }

    pub fn inspect(&self) -> Result<Inspected> {
        let file = Subject::is_file(&self.subject).then(|| SubjectFile::read(&self.subject)).transpose()?;
        let headers = arrays::read_headers(&self.operands)?;
        let loaded =
            headers.iter().filter(|(_, is_mapped)| !is_mapped).map(|(header, _)| header.shape.clone()).collect();
        let (shapes, dtypes): (Vec<_>, Vec<_>) =
            headers.into_iter().map(|(header, _)| (header.shape, header.dtype)).unzip();
        let mut subject = file.map_or_else(|| Subject::parse(&self.subject, &shapes), |file| file.subject(&shapes))?;
        let expected = subject.network.shapes();
        ensure!(shapes.len() == expected.len(), "expected {} operand(s) but got {}", expected.len(), shapes.len());
        for (operand, (found, expected)) in shapes.iter().zip(&expected).enumerate() {
            ensure!(
                found == expected,
                "operand {operand} has shape {found:?} but the network gives it shape {expected:?}"
            );
        }
        let promoted = Dtype::promote(&dtypes);
        let are_integers = promoted.kind < Kind::Float;
        let (dtype, arithmetic) = match self.semiring {
            Semiring::Boolean => (Dtype { kind: Kind::Bool, bytes: 1 }, Arithmetic::F32),
            semiring if are_integers && (self.strip_exponent || semiring != Semiring::SumProduct) => {
                (f64::DTYPE, Arithmetic::F64)
            }
            _ => (promoted, Arithmetic::of(&dtypes)),
        };
        if self.simplify {
            subject.plan = None;
        }
        Ok(Inspected { subject, dtype, arithmetic, are_integers, loaded })
    }

    pub fn planner<T: Number>(&self, inspected: &Inspected) -> Planner<T> {
        Planner::new(&self.planning, self.checkpoint.clone(), &inspected.subject)
    }

    /// The type to compute in. The first release computed all integers in 64 bits, and its checkpoints go on so.
    pub fn arithmetic(&self, inspected: &Inspected) -> Arithmetic {
        let Inspected { subject, arithmetic, .. } = inspected;
        let suits =
            |arithmetic| with_number!(arithmetic, T => self.planner::<T>(inspected).saved_plan(subject).is_ok());
        let is_wider =
            arithmetic.is_narrow_integer() && !self.simplify && !suits(*arithmetic) && suits(Arithmetic::I64);
        if is_wider { Arithmetic::I64 } else { *arithmetic }
    }

    /// Loads or maps the operands, if the machine can hold the loaded ones and the result.
    pub fn read<T: Number>(&self, inspected: &Inspected) -> Result<Vec<Operand<T>>> {
        let network = &inspected.subject.network;
        let (operands, result) =
            (inspected.loaded.iter().cloned().map(bytes::<T>).sum::<Count>(), bytes::<T>(network.output_shape()));
        let usable = einloom::usable_memory().map_or(ADDRESS_BITS.exp2(), |usable| usable as f64);
        ensure!(
            (operands + result).to_f64() <= usable,
            "cannot allocate {} for the result and {} for the operands",
            result.bytes(),
            operands.bytes(),
        );
        arrays::read(&self.operands, if self.semiring == Semiring::Boolean { Meaning::Truth } else { Meaning::Itself })
    }

    pub fn options(&self) -> Result<Options> {
        Ok(Options::default().settings(self.planning.settings()?).semiring(self.semiring).simplify(self.simplify))
    }

    /// Contracts under a progress bar. With a checkpoint, Ctrl-C or SIGTERM saves it before the command ends.
    pub fn contract<T: Number>(
        &self,
        options: Options,
        mut planner: Planner<T>,
        monitor: Monitor<T>,
        operands: &[Operand<T>],
        inspected: &Inspected,
    ) -> einloom::Result<Outcome<T>> {
        let boxed: Vec<Boxed<T>> = operands.iter().map(Operand::for_library).collect();
        let operands: &[_] = &boxed.iter().map(|operand| &**operand).collect::<Vec<_>>();
        let (bar, has_checkpoint) = (terminal::bar(0, "slices"), self.checkpoint.is_some());
        let monitor = monitor.progress(|done, total| {
            if total == 1 && !has_checkpoint {
                return;
            }
            let starts = bar.length() != Some(total);
            bar.set_length(total);
            bar.set_position(done);
            if starts && done > 0 {
                bar.reset_eta();
                bar.suspend(|| terminal::note(format_args!("note: resuming after {done} of {total} slices")));
            }
        });
        let run = |planner: Planner<T>| {
            let (options, equation) = (options.optimizer(planner), inspected.subject.network.equation());
            if !self.strip_exponent {
                return Ok(Outcome { array: options.contract(&equation, operands)?, exponent: None });
            }
            let stripped = options.contract_stripped(&equation, operands)?;
            Ok(Outcome { exponent: Some(stripped.exponent10()), array: stripped.mantissa })
        };
        let outcome = match &self.checkpoint {
            None => monitor.watch(|| run(planner)),
            Some(path) => terminal::interruptible(|cancel| {
                planner.cancel = cancel.clone();
                let checkpoint = Checkpoint::new(path).interval(self.checkpoint_interval);
                monitor.checkpoint(checkpoint).cancel(cancel).watch(|| run(planner))
            }),
        };
        bar.finish_and_clear();
        outcome
    }

    pub fn run_alone<T: Number>(&self, inspected: &Inspected) -> Result<()> {
        let (options, operands, planner) = (self.options()?, self.read::<T>(inspected)?, self.planner(inspected));
        let outcome = self.contract(options, planner.clone(), Monitor::default(), &operands, inspected);
        let plan = planner.take()?;
        self.finish(outcome?, operands, plan.as_ref(), inspected)
    }

    /// Writes the result, and says what there is to say about it.
    pub fn finish<T: Number>(
        &self,
        outcome: Outcome<T>,
        operands: Vec<Operand<T>>,
        plan: Option<&Plan>,
        inspected: &Inspected,
    ) -> Result<()> {
        let (Outcome { array, exponent }, dtype) = (outcome, inspected.dtype);
        let has_overflowed = self.semiring == Semiring::SumProduct && {
            let boxed: Vec<Boxed<T>> = operands.iter().map(Operand::for_library).collect();
            einloom::has_overflowed(&array, &boxed.iter().map(|operand| &**operand).collect::<Vec<_>>())
        };
        let may_round = inspected.are_integers && may_round(self.semiring, &operands);
        // The result may replace an operand, which some systems refuse while that is mapped.
        drop(operands);
        match dtype.kind {
            Kind::Bool => arrays::write(&self.output, &array.mapv(|truth| i8::from(!truth.is_zero())), dtype)?,
            _ => arrays::write(&self.output, &array, dtype)?,
        }
        if has_overflowed {
            terminal::note("warning: the operands are finite but the result is not: use --strip-exponent");
        }
        if may_round {
            let semiring = self.semiring;
            terminal::note(format_args!(
                "warning: {semiring} computes in float64, which may round integers this large"
            ));
        }
        if let Some(plan) = plan.filter(|_| self.json) {
            let mut summary = crate::commands::plan::summary(plan);
            (summary["shape"], summary["dtype"]) = (array.shape().into(), dtype.descr().into());
            exponent.into_iter().for_each(|exponent| summary["exponent"] = exponent.into());
            terminal::print_raw(summary)?;
        } else if let Some(exponent) = exponent {
            terminal::print_raw(exponent)?;
        }
        Ok(())
    }
}
