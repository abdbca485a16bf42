//! The options that commands share, and the plan that they ask for.

use std::sync::OnceLock;
use std::time::Duration;

use anyhow::{Result, bail, ensure};
use clap::{Args, ValueEnum};
use einloom::search::{
    self, Anneal, Auto, Budget, DualAnnealing, Ending, Exhaustive, Genetic, Greedy, Lookahead, Progress, Sequence,
};
use einloom::timing::Fastest;
use einloom::{Cancel, Element, InstructionSet, Plan, Settings};

use crate::files::calibration;
use crate::files::subject::Subject;
use crate::terminal::{self, Usage};
use crate::units;

/// The stack that Rust gives a thread.
const STACK_BYTES: usize = 2 << 20;

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Method {
    Auto,
    Anneal,
    Greedy,
    Exhaustive,
    Lookahead,
    Genetic,
    DualAnnealing,
    RowByRow,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Minimize {
    Multiplications,
    Time,
    Size,
}

/// What a search slices for.
#[derive(Clone, Copy)]
enum Aim {
    /// The limits that the options give.
    Limits,
    /// A largest intermediate, if any, as the first release searched for it.
    FirstRelease(Option<u64>),
}

#[derive(Clone, Copy, ValueEnum)]
enum Kernels {
    Avx512,
    Avx2,
    Neon,
    Portable,
}

/// What a command may use of the machine.
#[derive(Args, Clone)]
#[command(next_help_heading = "Machine")]
pub struct Machine {
    /// Threads to use [default: all cores]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=4096))]
    threads: Option<u16>,
    /// Pins the kernels [default: the processor's best]
    #[arg(long, value_name = "SET")]
    instruction_set: Option<Kernels>,
}

/// With no threads asked for, rayon chooses.
fn start_pool(threads: usize) -> Result<(), String> {
    // A thread that starts with the last of the address space aborts the process, so see first that all stacks fit.
    let mut stacks = Vec::<u8>::new();
    stacks.try_reserve_exact(threads.saturating_mul(STACK_BYTES)).map_err(|_| "there is no memory for their stacks")?;
    drop(std::hint::black_box(stacks));
    rayon::ThreadPoolBuilder::new().num_threads(threads).build_global().map_err(|error| error.to_string())
}

impl Machine {
    /// Also starts rayon's pool, which the library borrows its threads from, so that a refusal is reported.
    pub fn settings(&self) -> Result<Settings> {
        static POOL: OnceLock<Result<(), String>> = OnceLock::new();
        let threads = self.threads.map(usize::from);
        if let Err(error) = POOL.get_or_init(|| start_pool(threads.unwrap_or(0))) {
            bail!("cannot start the threads ({error}): ask for fewer with --threads");
        }
        let settings = threads.into_iter().fold(Settings::default(), Settings::threads);
        let sets = [InstructionSet::Avx512, InstructionSet::Avx2, InstructionSet::Neon, InstructionSet::Portable];
        Ok(self.instruction_set.into_iter().map(|set| sets[set as usize]).fold(settings, Settings::instruction_set))
    }
}

#[derive(Args, Clone)]
#[command(next_help_heading = "Search")]
pub struct Planning {
    /// The search method [default: a file's own path, or else auto]
    #[arg(long, value_name = "METHOD")]
    optimizer: Option<Method>,
    /// Searches for this long; alone, with the strongest search
    #[arg(long, value_name = "SECONDS", value_parser = units::seconds)]
    time: Option<Duration>,
    /// Searches for this many evaluations, which is repeatable
    #[arg(long, value_name = "N", value_parser = units::count)]
    evaluations: Option<u64>,
    /// What auto and anneal minimize [default: multiplications]
    #[arg(long, value_name = "COST")]
    minimize: Option<Minimize>,
    /// Sums the bonds in this order
    #[arg(long, value_name = "LABELS", value_delimiter = ',', conflicts_with_all = ["optimizer", "time", "evaluations", "minimize"])]
    sequence: Option<Vec<String>>,
    /// The seed of the search, and of random operands
    #[arg(long, value_name = "N", default_value_t = 0)]
    pub seed: u64,
    /// Slices until no step's result has more elements than this
    #[arg(long, value_name = "ELEMENTS", value_parser = units::count)]
    max_intermediate: Option<u64>,
    /// Slices until all working memory, beyond operands and result, fits in this, such as 64MiB
    #[arg(long, value_name = "SIZE", value_parser = units::bytes)]
    memory_limit: Option<u64>,
    /// Makes large complex products from three real ones: faster, but small imaginary parts lose digits
    #[arg(long)]
    three_products: bool,
    #[command(flatten)]
    machine: Machine,
}

impl Planning {
    pub fn settings(&self) -> Result<Settings> {
        let settings = self.machine.settings()?.three_products(self.three_products);
        Ok(self.memory_limit.into_iter().fold(settings, Settings::memory_limit))
    }

    /// Whether the same command may find another plan next time.
    pub fn reads_clock(&self) -> bool {
        self.time.is_some()
    }

    fn asks_for_search(&self) -> bool {
        self.optimizer.is_some() || self.time.is_some() || self.evaluations.is_some() || self.minimize.is_some()
    }

    /// Refuses at once a network that the default search, if that is to be used, cannot bring within reach of a run.
    pub fn check_reach(&self, subject: &Subject) -> Result<()> {
        let is_default = !self.asks_for_search() && self.sequence.is_none() && subject.plan.is_none();
        Ok(if is_default { subject.network.check_reach() } else { Ok(()) }?)
    }

    /// The order that `--sequence` or the file fixes, if there is to be no search.
    pub fn given(&self, subject: &Subject) -> Result<Option<Plan>> {
        let plan = match &self.sequence {
            Some(names) => {
                let names: Vec<&str> = names.iter().map(|name| name.trim()).filter(|name| !name.is_empty()).collect();
                Some(subject.network.optimize(&Sequence::new(subject.network.labels(&names)?))?)
            }
            None => subject.plan.clone().filter(|_| !self.asks_for_search()),
        };
        plan.map(|plan| self.bounded(plan)).transpose()
    }

    fn bounded(&self, plan: Plan) -> Result<Plan> {
        Ok(self.max_intermediate.map_or(Ok(plan.clone()), |elements| plan.slice_to(elements))?)
    }

    /// Whether a plan meets `--max-intermediate`.
    pub fn allows(&self, plan: &Plan) -> bool {
        self.max_intermediate.is_none_or(|most| plan.largest_intermediate().to_f64() <= most as f64)
    }

    /// The plan, sliced to meet the limits. `cancel` ends a search early.
    pub fn plan<T: Element>(&self, subject: &Subject, cancel: Cancel) -> Result<Plan> {
        let plan = match self.given(subject)? {
            Some(plan) => plan,
            None => self.search::<T>(subject, Aim::Limits, cancel)?,
        };
        if self.optimizer == Some(Method::Exhaustive)
            && plan.report().is_some_and(|report| report.ending() != Ending::Optimal)
        {
            terminal::note("note: the exhaustive search did not finish, so this order is not proven optimal");
        }
        Ok(plan.fit::<T>(&self.settings()?)?)
    }

    /// The orders that the first release could have found for these options. Its checkpoints do not hold theirs.
    pub fn first_release_orders<T: Element>(&self, subject: &Subject) -> impl Iterator<Item = Result<Plan>> {
        let third = self.memory_limit.map(|bytes| (bytes / 3 / size_of::<T>() as u64).max(1));
        let limited = third.map(|third| self.max_intermediate.map_or(third, |most| most.min(third)));
        let aims = limited.map(Some).into_iter().chain([self.max_intermediate]);
        aims.map(move |elements| self.search::<T>(subject, Aim::FirstRelease(elements), Cancel::default()))
    }

    fn search<T: Element>(&self, subject: &Subject, aim: Aim, cancel: Cancel) -> Result<Plan> {
        let settings = &self.settings()?;
        let budget = self
            .time
            .map(Budget::time)
            .into_iter()
            .chain(self.evaluations.map(Budget::evaluations))
            .reduce(Budget::and);
        let method = self.optimizer.unwrap_or(Method::Auto);
        let is_general = [Method::Auto, Method::Anneal].contains(&method);
        ensure!(
            is_general || self.minimize.is_none_or(|cost| cost == Minimize::Multiplications),
            Usage("--minimize time and size need --optimizer auto or anneal")
        );
        let minimize = if self.minimize == Some(Minimize::Size) {
            search::Minimize::Size
        } else {
            search::Minimize::Multiplications
        };

        let (network, spinner) = (&subject.network, terminal::spinner("searching"));
        macro_rules! controlled {
            ($optimizer:expr) => {{
                let shown = spinner.clone();
                let show = move |best: &Progress| {
                    shown.set_message(format!("searching; best cost {} (2^{:.2})", best.cost, best.cost.log2()))
                };
                let optimizer = $optimizer.seed(self.seed).cancel(cancel.clone()).observer(show);
                let optimizer = optimizer.like_first_release(matches!(aim, Aim::FirstRelease(_)));
                budget.into_iter().fold(optimizer, |optimizer, budget| optimizer.budget(budget))
            }};
        }
        let anneal = |elements: Option<u64>| {
            let anneal = subject.plan.iter().cloned().fold(Anneal::default().minimize(minimize), Anneal::start_from);
            controlled!(elements.into_iter().fold(anneal, Anneal::max_intermediate))
        };
        let is_default = method == Method::Auto && budget.is_none();
        let plan = match (method, aim) {
            (Method::Greedy, _) => network.optimize(&Greedy::default()),
            (Method::RowByRow, _) => network.optimize(&Sequence::row_by_row(network)?),
            (Method::Exhaustive, _) => network.optimize(&controlled!(Exhaustive::default())),
            (Method::Lookahead, _) => network.optimize(&controlled!(Lookahead::default())),
            (Method::Genetic, _) => network.optimize(&controlled!(Genetic::default())),
            (Method::DualAnnealing, _) => network.optimize(&controlled!(DualAnnealing::default())),
            _ if self.minimize == Some(Minimize::Time) => {
                network.optimize(&controlled!(Fastest::new::<T>(calibration::load(), settings)?))
            }
            (_, Aim::Limits) if self.memory_limit.is_some() => {
                // On one thread, as `auto` is, the search gives the same plan on every machine.
                let anneal = is_default.then_some(1).into_iter().fold(anneal(self.max_intermediate), Anneal::threads);
                network.optimize_within::<T>(&anneal, settings)
            }
            _ => match if let Aim::FirstRelease(elements) = aim { elements } else { self.max_intermediate } {
                None if is_default => network.optimize(&controlled!(Auto::default().minimize(minimize))),
                elements => network.optimize(&anneal(elements)),
            },
        };
        spinner.finish_and_clear();
        self.bounded(plan?)
    }
}
