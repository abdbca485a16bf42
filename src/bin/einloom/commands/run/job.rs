//! The stages of a run, whether it is alone or on ranks.

use std::any::Any;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Result, ensure};
use clap::Args;
use clap::builder::{PossibleValuesParser, TypedValueParser};
use einloom::search::Greedy;
use einloom::{Cancel, Checkpoint, Contraction, Count, Monitor, Plan, Semiring, Stripped};
use ndarray::ArrayD;
use num_complex::Complex64;

use crate::files::dtype::{Dtype, Kind};
use crate::files::number::{Arithmetic, Number, with_number};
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
    pub strip_exponent: bool,
    /// Prints the result's shape and the plan's figures as a JSON object
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    pub planning: Planning,
}

/// What the operands' headers say, or what simplifying has left of them.
pub struct Inspected {
    pub subject: Subject,
    /// The result's type.
    pub dtype: Dtype,
    arithmetic: Arithmetic,
    are_integers: bool,
    /// The operands of a simplified network, as the bytes of the type that is computed in.
    simplified: Option<Vec<Vec<u8>>>,
    /// The power of two that multiplies that network.
    power: i64,
}

/// How to compute.
pub struct Planned {
    pub plan: Plan,
    pub arithmetic: Arithmetic,
    #[cfg_attr(not(feature = "mpi"), expect(dead_code))]
    pub is_resumed: bool,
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

impl<T> From<ArrayD<T>> for Outcome<T> {
    fn from(array: ArrayD<T>) -> Self {
        Outcome { array, exponent: None }
    }
}

impl<T> From<Stripped<T>> for Outcome<T> {
    fn from(stripped: Stripped<T>) -> Self {
        Outcome { exponent: Some(stripped.exponent10()), array: stripped.mantissa }
    }
}

fn bytes<T>(shape: Vec<usize>) -> Count {
    shape.into_iter().chain([size_of::<T>()]).map(Count::from).product()
}

/// Whether whole numbers that were read as `f64`, or their sums, can have more digits than that holds.
fn may_round<T: Number>(semiring: Semiring, operands: &[ArrayD<T>]) -> bool {
    let floats = operands.iter().filter_map(|array| (array as &dyn Any).downcast_ref::<ArrayD<f64>>());
    let largest = floats.map(|array| array.fold(0.0f64, |most, number| most.max(number.abs())));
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
        ensure!(is_usual || !self.simplify, Usage("--simplify has rules only for the sum-product semiring"));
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
        let (shapes, dtypes): (Vec<_>, Vec<_>) = headers.into_iter().map(|header| (header.shape, header.dtype)).unzip();
        let subject = file.map_or_else(|| Subject::parse(&self.subject, &shapes), |file| file.subject(&shapes))?;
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
        let inspected = Inspected { subject, dtype, arithmetic, are_integers, simplified: None, power: 0 };
        if self.simplify { with_number!(arithmetic, T => self.simplified::<T>(inspected)) } else { Ok(inspected) }
    }

    fn simplified<T: Number>(&self, given: Inspected) -> Result<Inspected> {
        let all = given.subject.network.shapes().into_iter().map(bytes::<T>).sum::<Count>();
        let fits = einloom::usable_memory().is_none_or(|usable| all.to_f64() <= usable as f64);
        ensure!(fits, "cannot allocate {} for the operands", all.bytes());
        let operands = arrays::read::<T>(&self.operands)?;
        let network = &given.subject.network;
        let (simplified, power) =
            if self.strip_exponent { network.simplify_stripped(&operands)? } else { (network.simplify(&operands)?, 0) };
        let stored =
            simplified.operands().iter().map(|array| array.iter().flat_map(bytemuck::bytes_of).copied().collect());
        let subject = Subject { network: simplified.network().clone(), plan: None, ..given.subject };
        Ok(Inspected { subject, simplified: Some(stored.collect()), power, ..given })
    }

    /// The plan of the checkpoint if there is one, and otherwise a new one.
    pub fn plan(&self, inspected: &Inspected) -> Result<Planned> {
        let Inspected { subject, arithmetic, .. } = inspected;
        let resumed =
            |arithmetic| anyhow::Ok((with_number!(arithmetic, T => self.saved_plan::<T>(subject))?, arithmetic));
        // The first release computed all integers in 64 bits, and its checkpoints go on so.
        let (saved, arithmetic) = resumed(*arithmetic).or_else(|error| {
            arithmetic.is_narrow_integer().then(|| resumed(Arithmetic::I64).ok()).flatten().ok_or(error)
        })?;
        let is_resumed = saved.is_some();
        let plan = saved.map_or_else(|| with_number!(arithmetic, T => self.new_plan::<T>(subject)), Ok)?;
        Ok(Planned { plan, arithmetic, is_resumed })
    }

    fn new_plan<T: Number>(&self, subject: &Subject) -> Result<Plan> {
        let result = bytes::<T>(subject.network.output_shape());
        ensure!(result.log2() < ADDRESS_BITS, "cannot allocate {} for the result", result.bytes());
        self.planning.check_reach(subject)?;
        self.planning.plan::<T>(subject, Cancel::default())
    }

    fn saved_plan<T: Number>(&self, subject: &Subject) -> Result<Option<Plan>> {
        let Some(path) = self.checkpoint.as_ref().filter(|path| path.exists()) else { return Ok(None) };
        let (checkpoint, given) = (Checkpoint::<T>::new(path), self.planning.given(subject)?);
        let saved = match &given {
            Some(given) => checkpoint.plan(given)?,
            None => checkpoint.plan(&subject.network.optimize(&Greedy::default())?).or_else(|error| {
                let mut orders = self.planning.first_release_orders::<T>(subject);
                orders.find_map(|order| checkpoint.plan(&order.ok()?).ok()).ok_or(error)
            })?,
        };
        let follows = |saved: &Plan, given: &Plan| {
            saved.path() == given.path() && given.sliced().iter().all(|label| saved.sliced().contains(label))
        };
        let suits =
            |saved: &Plan| self.planning.allows(saved) && given.as_ref().is_none_or(|given| follows(saved, given));
        ensure!(saved.as_ref().is_none_or(suits), "checkpoint {}: it is from another plan", path.display());
        Ok(saved)
    }

    /// Compiles the plan and reads the operands, if the machine can hold all that the run needs.
    pub fn prepare<T: Number>(&self, plan: &Plan, inspected: &Inspected) -> Result<(Contraction<T>, Vec<ArrayD<T>>)> {
        let (contraction, network) =
            (plan.compile_with::<T>(&self.planning.settings()?.semiring(self.semiring))?, plan.network());
        let (operands, result) =
            (network.shapes().into_iter().map(bytes::<T>).sum::<Count>(), bytes::<T>(network.output_shape()));
        let (working, usable) = (Count::from(contraction.working_memory() as usize), einloom::usable_memory());
        ensure!(
            usable.is_none_or(|usable| (operands + result + working).to_f64() <= usable as f64),
            "cannot allocate {} for the result, {} for the operands and {} of working memory (see --memory-limit) together",
            result.bytes(),
            operands.bytes(),
            working.bytes()
        );
        if self.semiring == Semiring::Boolean {
            let truths = arrays::read::<Complex64>(&self.operands)?.into_iter();
            return Ok((
                contraction,
                truths.map(|array| array.mapv(|z| if z == Complex64::ZERO { T::zero() } else { T::one() })).collect(),
            ));
        }
        let Some(simplified) = &inspected.simplified else { return Ok((contraction, arrays::read(&self.operands)?)) };
        ensure!(plan.network() == &inspected.subject.network, "the ranks have different operands");
        let array = |(shape, bytes): (Vec<usize>, &Vec<u8>)| {
            ArrayD::from_shape_vec(
                shape,
                bytes.chunks_exact(size_of::<T>()).map(bytemuck::pod_read_unaligned).collect(),
            )
        };
        Ok((contraction, network.shapes().into_iter().zip(simplified).map(array).collect::<Result<_, _>>()?))
    }

    pub fn run_alone<T: Number>(&self, plan: &Plan, inspected: &Inspected) -> Result<()> {
        let (mut contraction, operands) = self.prepare::<T>(plan, inspected)?;
        let is_long = contraction.slices() > 1 || self.checkpoint.is_some();
        let outcome = match (self.strip_exponent, is_long) {
            (true, _) => {
                self.monitored(is_long, |monitor| contraction.run_stripped_monitored(&operands, monitor))?.into()
            }
            (false, true) => self.monitored(true, |monitor| contraction.run_monitored(&operands, monitor))?.into(),
            (false, false) => contraction.run(&operands)?.into(),
        };
        self.finish(outcome, &operands, contraction.plan(), inspected)
    }

    /// Calls `run` under a progress bar. With a checkpoint, Ctrl-C or SIGTERM saves it before the command ends.
    pub fn monitored<T: Number, R>(&self, shown: bool, run: impl FnOnce(Monitor<T>) -> R) -> R {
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

    pub fn finish<T: Number>(
        &self,
        outcome: Outcome<T>,
        operands: &[ArrayD<T>],
        plan: &Plan,
        inspected: &Inspected,
    ) -> Result<()> {
        let (Outcome { array, exponent }, dtype) = (outcome, inspected.dtype);
        match dtype.kind {
            Kind::Bool => arrays::write(&self.output, &array.mapv(|truth| i8::from(!truth.is_zero())), dtype)?,
            _ => arrays::write(&self.output, &array, dtype)?,
        }
        if self.semiring == Semiring::SumProduct && einloom::has_overflowed(&array, operands) {
            terminal::note("warning: the operands are finite but the result is not: use --strip-exponent");
        }
        if inspected.are_integers && may_round(self.semiring, operands) {
            let semiring = self.semiring;
            terminal::note(format_args!(
                "warning: {semiring} computes in float64, which may round integers this large"
            ));
        }
        let exponent = exponent.map(|exponent| exponent + inspected.power as f64 * std::f64::consts::LOG10_2);
        if self.json {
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
