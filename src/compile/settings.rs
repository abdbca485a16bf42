//! What a contraction may use.

use crate::error::require;
use crate::kernel::{ElementType, Kernels};
use crate::platform::{Caches, Threads, memory, pool};
use crate::route::{Context, ROUTES};
use crate::threads::check_threads;
use crate::{Error, InstructionSet, Result, Route, Semiring};

/// What a run may use of the machine, and its arithmetic: for [`Plan::compile_with`](crate::Plan::compile_with) and
/// [`Options::settings`](crate::Options::settings).
///
/// ```
/// use einloom::{InstructionSet, Network, Settings};
///
/// let plan = Network::parse("ij,jk->ik", &[[64, 64], [64, 64]])?.plan()?;
/// let settings = Settings::default().threads(1).instruction_set(InstructionSet::Portable).memory_limit(1 << 20);
/// assert!(plan.compile_with::<f32>(&settings)?.working_memory() <= 1 << 20);
/// # Ok::<(), einloom::Error>(())
/// ```
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Settings {
    threads: Option<usize>,
    instruction_set: Option<InstructionSet>,
    blas: Option<bool>,
    pub(crate) route: Option<Route>,
    three_products: bool,
    pub(crate) semiring: Semiring,
    pub(crate) memory_limit: Option<u64>,
}

impl Settings {
    /// The threads to use, the caller's included. They are borrowed from the rayon pool that a run is called in.
    /// The default is [`num_threads`](crate::num_threads) where the plan is compiled.
    pub fn threads(self, threads: usize) -> Self {
        Settings { threads: Some(threads), ..self }
    }

    /// Pins the kernels to one instruction set. The default is the processor's best.
    pub fn instruction_set(self, set: InstructionSet) -> Self {
        Settings { instruction_set: Some(set), ..self }
    }

    /// Whether large matrix products go to BLAS, in a build with the `blas` feature.
    ///
    /// BLAS has threads and buffers of its own. So by default it is used only outside a rayon pool, and only if no
    /// thread count, instruction set or memory limit is set.
    pub fn blas(self, blas: bool) -> Self {
        Settings { blas: Some(blas), ..self }
    }

    /// Takes this route in every step where it applies, instead of the one estimated to be fastest.
    pub fn route(self, route: Route) -> Self {
        Settings { route: Some(route), ..self }
    }

    /// The most bytes of working memory: intermediates, every thread's buffers, tables, and the blocks of streamed arrays,
    /// but not the operands or the result. Labels are cut into as few blocks as that takes, in the same way on every machine. Under a tight
    /// limit, fewer threads may work.
    pub fn memory_limit(self, bytes: u64) -> Self {
        Settings { memory_limit: Some(bytes), ..self }
    }

    /// What stands for the sum and the product. The default is the usual arithmetic.
    pub fn semiring(self, semiring: Semiring) -> Self {
        Settings { semiring, ..self }
    }

    /// Whether large complex steps may take three real products in place of four, which is faster. The default is no.
    ///
    /// The error of an imaginary part is then small only beside the whole products, `(|Re a| + |Im a|)(|Re b| + |Im b|)`,
    /// so one that is much smaller than the real part loses digits. Infinities become NaN. Such steps take up to
    /// 50 MiB for each thread, unless a memory limit forbids it. BLAS is then off by default.
    pub fn three_products(self, three_products: bool) -> Self {
        Settings { three_products, ..self }
    }

    /// These settings, with `other`'s wherever they have the default.
    pub(crate) fn or(self, other: Settings) -> Settings {
        Settings {
            threads: self.threads.or(other.threads),
            instruction_set: self.instruction_set.or(other.instruction_set),
            blas: self.blas.or(other.blas),
            route: self.route.or(other.route),
            three_products: self.three_products || other.three_products,
            semiring: if self.semiring == Semiring::SumProduct { other.semiring } else { self.semiring },
            memory_limit: self.memory_limit.or(other.memory_limit),
        }
    }

    pub(crate) fn chosen_set(&self) -> InstructionSet {
        self.instruction_set.unwrap_or_else(InstructionSet::best)
    }

    /// What a dense contraction of this type may use, which computes short floats in `f32`.
    pub(crate) fn context(&self, element: ElementType) -> Result<Context> {
        self.context_for_kernels(element.computed())
    }

    /// What a contraction on the kernels of exactly this type may use.
    pub(crate) fn context_for_kernels(&self, element: ElementType) -> Result<Context> {
        let threads = self.threads.map_or_else(Threads::of_current_pool, Threads::Exactly);
        self.threads.map(check_threads).transpose()?;
        require(
            element.size > 0 && element.align <= memory::ALIGN,
            "element type",
            "it is empty, or aligned beyond 64 bytes",
        )?;
        let set = self.chosen_set();
        let lacking = || Error::parameter("instruction set", format!("this processor does not have {set}"));
        let kernels = Kernels::new(element, set).ok_or_else(lacking)?;
        let not_real = || Error::parameter("element type", format!("the {} semiring needs f32 or f64", self.semiring));
        let kernels = kernels.in_semiring(self.semiring).ok_or_else(not_real)?;
        let unconstrained = self.threads.is_none() && self.instruction_set.is_none() && self.memory_limit.is_none();
        let blas = self.blas.unwrap_or(unconstrained && !self.three_products && !pool::is_inside());
        let Settings { route, three_products, .. } = *self;
        Ok(Context { blas, route, three_products, ..Context::new(&ROUTES, kernels, Caches::detected(), threads) })
    }
}
