//! One call with more than its defaults.

use std::fmt;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use ndarray::{ArrayBase, ArrayD, ArrayRef, DataMut, Dimension};

use super::choices::{Choices, Ordering};
use super::gradients::differentiate;
use super::order::Order;
use super::planned::Call;
use super::request::{Exponents, Notation, Request, Wanted};
use super::run::{into_array, new_array, run_planned};
use crate::array::{Array, Factors, Operands, Typed, TypedMut, View, ViewMut, stream_to};
use crate::exec::{Scaled, Search, forms_and_coefficients, require_sum_product};
use crate::kernel::ElementType;
use crate::runtime::Run;
use crate::search::Optimizer;
use crate::{ArrayLike, Element, Plan, Result, Semiring, Settings, Sink, Stripped, Term};

/// [`contract`](crate::contract) with choices. It keeps compiled plans just the same.
///
/// Label lists and ncon lists become equations by [`equation_from_labels`](crate::equation_from_labels) and
/// [`equation_from_ncon`](crate::equation_from_ncon). For progress, checkpoints and ranks, call under a
/// [`Monitor`](crate::Monitor).
///
/// ```
/// use einloom::{Options, Order};
/// use ndarray::{Array2, array};
///
/// let a = array![[1.0, 2.0], [3.0, 4.0]];
/// let square = Options::default().order(Order::ColumnMajor).contract("ij,jk->ik", &[&a, &a])?;
/// assert_eq!((square.strides(), &square), (&[1, 2][..], &a.dot(&a).into_dyn()));
/// let mut out = Array2::zeros((2, 2));
/// Options::default().memory_limit(1 << 20).contract_into("ij,jk->ik", &[&a, &a], &mut out)?;
/// assert_eq!(out, a.dot(&a));
/// # Ok::<(), einloom::Error>(())
/// ```
#[derive(Default)]
pub struct Options {
    pub(super) choices: Choices,
    /// Nothing of it is left half changed by a panic, since it is only read.
    pub(super) search: AssertUnwindSafe<Search>,
}

impl Clone for Options {
    fn clone(&self) -> Self {
        Options { choices: self.choices.clone(), search: AssertUnwindSafe(self.search.clone()) }
    }
}

impl fmt::Debug for Options {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Options").field("choices", &self.choices).finish_non_exhaustive()
    }
}

impl Options {
    /// How a new result lies in memory. The default is row-major, which gradients and several terms always have.
    pub fn order(mut self, order: Order) -> Self {
        self.choices.order = order;
        self
    }

    /// The threads, the instruction set and the other [`Settings`]. What they leave at its default stays as it is.
    pub fn settings(mut self, settings: Settings) -> Self {
        self.choices.settings = settings.or(self.choices.settings);
        self
    }

    /// The most bytes of working memory, as in [`Settings::memory_limit`]. The order is chosen for it too.
    pub fn memory_limit(self, bytes: u64) -> Self {
        self.settings(Settings::default().memory_limit(bytes))
    }

    /// What stands for the sum and the product.
    pub fn semiring(mut self, semiring: Semiring) -> Self {
        self.choices.settings = self.choices.settings.semiring(semiring);
        self
    }

    /// Trades accuracy for speed in large complex steps, as [`Settings::three_products`] says.
    pub fn three_products(mut self, three_products: bool) -> Self {
        self.choices.settings = self.choices.settings.three_products(three_products);
        self
    }

    /// Whether to [simplify](crate::Network::simplify) first. By default that is done before a predicted run of 0.1 s or
    /// more. It is done before a shorter one that repays it too, if some operand has a zero or a repeat among its first
    /// elements, and the search is the default one.
    pub fn simplify(mut self, simplify: bool) -> Self {
        self.choices.simplify = Some(simplify);
        self
    }

    /// Whether all axes of a label must be equally long. By default one of length 1 stretches, which can hide a mistake.
    pub fn strict(mut self, is_strict: bool) -> Self {
        self.choices.is_strict = is_strict;
        self
    }

    /// The search for the order. These options and their clones search once for each network, and keep the plan.
    pub fn optimizer(self, optimizer: impl Optimizer + Send + Sync + 'static) -> Self {
        static OPTIMIZERS: AtomicU64 = AtomicU64::new(0);
        self.ordered(Ordering::Searched(OPTIMIZERS.fetch_add(1, Relaxed)), Search::new(optimizer))
    }

    /// The order itself, as a path in [NumPy's form](Plan::from_path).
    pub fn path(self, path: &[impl AsRef<[usize]>]) -> Self {
        self.ordered(Ordering::Path(path.iter().map(|step| step.as_ref().to_vec()).collect()), Search::Default)
    }

    /// The order and the slices of a plan for the same equation. The operands may have other sizes.
    pub fn plan(self, plan: &Plan) -> Self {
        self.ordered(Ordering::of_plan(plan), Search::Default)
    }

    fn ordered(self, ordering: Ordering, search: Search) -> Self {
        Options {
            choices: Choices { ordering: Some(Arc::new(ordering)), ..self.choices },
            search: AssertUnwindSafe(search),
        }
    }

    #[inline]
    fn request<'a>(&'a self, equation: &'a str, element: ElementType) -> Request<'a> {
        Request::new(Notation::Equation(equation.into()), &self.choices, element)
    }

    fn new_array(&self, equation: &str, element: ElementType, operands: &dyn Operands) -> Result<Array> {
        new_array(self.request(equation, element), &self.search, operands)
    }

    fn write_to(&self, equation: &str, operands: &dyn Operands, out: ViewMut, factors: Factors) -> Result<()> {
        into_array(self.request(equation, out.shared().element()), &self.search, operands, out, factors)
    }

    /// Contracts the operands into a new array.
    #[inline]
    pub fn contract<T: Element>(&self, equation: &str, operands: &[impl ArrayLike<T>]) -> Result<ArrayD<T>> {
        Ok(self.new_array(equation, ElementType::of::<T>(), &Typed::new(operands))?.into_result()?)
    }

    /// Contracts into a mantissa and an exponent, so that no float overflows on the way or in the result.
    pub fn contract_stripped<T: Element>(&self, equation: &str, operands: &[impl ArrayLike<T>]) -> Result<Stripped<T>> {
        let request = Request { exponents: Exponents::Stripped, ..self.request(equation, ElementType::of::<T>()) };
        Ok(Stripped::all(run_planned(Call::new(request, &self.search), Run::new(&Typed::new(operands)))?)?.remove(0))
    }

    /// Contracts the operands into `out`, whose old values are never read.
    #[inline]
    pub fn contract_into<T: Element, D: Dimension>(
        &self,
        equation: &str,
        operands: &[impl ArrayLike<T>],
        out: &mut ArrayRef<T, D>,
    ) -> Result<()> {
        self.write_to(equation, &Typed::new(operands), ViewMut::of(out), Factors::OVERWRITE)
    }

    /// Contracts the operands into a [`Sink`], a block at a time. Under a memory limit the result is never held whole,
    /// unless the call has a checkpoint or ranks. After an error, some blocks may have been written.
    pub fn contract_to<T: Element>(
        &self,
        equation: &str,
        operands: &[impl ArrayLike<T>],
        sink: &mut impl Sink<T>,
    ) -> Result<()> {
        let options = self.clone().order(Order::RowMajor);
        options.write_to(equation, &Typed::new(operands), ViewMut::of_stream(&mut stream_to(sink)), Factors::OVERWRITE)
    }

    /// Adds the contraction to `out` by the semiring's own sum, with no temporary result.
    #[inline]
    pub fn contract_add_to<T: Element, D: Dimension>(
        &self,
        equation: &str,
        operands: &[impl ArrayLike<T>],
        out: &mut ArrayRef<T, D>,
    ) -> Result<()> {
        self.write_to(equation, &Typed::new(operands), ViewMut::of(out), Factors::ADD)
    }

    /// `out = alpha * result + beta * out`, with no temporary result. If `beta` is zero, `out` is not read.
    pub fn accumulate<T: Element, D: Dimension>(
        &self,
        alpha: T,
        equation: &str,
        operands: &[impl ArrayLike<T>],
        beta: T,
        out: &mut ArrayRef<T, D>,
    ) -> Result<()> {
        require_sum_product(self.choices.settings.semiring, "factors for accumulating")?;
        Factors::computed(alpha, beta, |factors| {
            self.write_to(equation, &Typed::new(operands), ViewMut::of(out), factors)
        })
    }

    /// The value if it is wanted, and then the gradients.
    fn differentiate<T: Element>(
        &self,
        equation: &str,
        run: Run,
        wanted: Wanted,
        cotangent: Option<&dyn ArrayLike<T>>,
        exponents: Exponents,
    ) -> Result<Vec<Scaled>> {
        let request =
            Request { exponents, gradients: Some(Box::new(wanted)), ..self.request(equation, ElementType::of::<T>()) };
        differentiate(Call { cotangent: cotangent.map(View::of::<T>), ..Call::new(request, &self.search) }, run)
    }

    /// [`gradients`](crate::gradients) under these options.
    ///
    /// Under log-sum-exp they are the marginals. Under max-plus and min-plus they mark one best assignment for each element
    /// of the value. An element that is the empty sum adds nothing to them.
    ///
    /// ```
    /// use einloom::{Options, Semiring};
    ///
    /// let scores = [ndarray::array![1000.0, 1000.0 + 3f64.ln()]];
    /// let (_, marginals) = Options::default().semiring(Semiring::LogSumExp).gradients("i->", &scores, &[0], None)?;
    /// assert!((marginals[0][1] - 0.75).abs() < 1e-12);
    /// let (_, marks) = Options::default().semiring(Semiring::MaxPlus).gradients("i->", &scores, &[0], None)?;
    /// assert_eq!(marks[0], ndarray::array![0.0, 1.0].into_dyn());
    /// # Ok::<(), einloom::Error>(())
    /// ```
    pub fn gradients<T: Element>(
        &self,
        equation: &str,
        operands: &[impl ArrayLike<T>],
        wrt: &[usize],
        cotangent: Option<&dyn ArrayLike<T>>,
    ) -> Result<(ArrayD<T>, Vec<ArrayD<T>>)> {
        let wanted = Wanted::new(wrt, true);
        let mut all = plain(self.differentiate(
            equation,
            Run::new(&Typed::new(operands)),
            wanted,
            cotangent,
            Exponents::Kept,
        )?)?;
        Ok((all.remove(0), all))
    }

    /// The value and the gradients, each with its exponent stripped. A gradient over the value is then a marginal.
    pub fn gradients_stripped<T: Element>(
        &self,
        equation: &str,
        operands: &[impl ArrayLike<T>],
        wrt: &[usize],
        cotangent: Option<&dyn ArrayLike<T>>,
    ) -> Result<(Stripped<T>, Vec<Stripped<T>>)> {
        let wanted = Wanted::new(wrt, true);
        let mut all = Stripped::all(self.differentiate(
            equation,
            Run::new(&Typed::new(operands)),
            wanted,
            cotangent,
            Exponents::Stripped,
        )?)?;
        Ok((all.remove(0), all))
    }

    /// The gradients without the value, which spares the steps that only the value needs.
    pub fn backward<T: Element>(
        &self,
        equation: &str,
        operands: &[impl ArrayLike<T>],
        wrt: &[usize],
        cotangent: Option<&dyn ArrayLike<T>>,
    ) -> Result<Vec<ArrayD<T>>> {
        let wanted = Wanted::new(wrt, false);
        self.differentiate(equation, Run::new(&Typed::new(operands)), wanted, cotangent, Exponents::Kept)
            .and_then(plain)
    }

    /// [`backward`](Options::backward) into an array for each gradient, whose old values are never read.
    pub fn backward_into<T: Element>(
        &self,
        equation: &str,
        operands: &[impl ArrayLike<T>],
        wrt: &[usize],
        cotangent: Option<&dyn ArrayLike<T>>,
        out: &mut [ArrayBase<impl DataMut<Elem = T>, impl Dimension>],
    ) -> Result<()> {
        let (operands, mut out) = (Typed::new(operands), TypedMut(out));
        let run = Run::new(&operands).into(&mut out, Factors::OVERWRITE);
        self.differentiate(equation, run, Wanted::new(wrt, false), cotangent, Exponents::Kept).map(drop)
    }

    fn many<T: Element>(
        &self,
        results: &[impl AsRef<[Term<T>]>],
        run: Run,
        exponents: Exponents,
    ) -> Result<Vec<Scaled>> {
        let (terms, coefficients) = forms_and_coefficients(results, self.choices.settings.semiring)?;
        let request =
            Request::new(Notation::Terms { results: results.len(), terms }, &self.choices, ElementType::of::<T>());
        run_planned(
            Call { coefficients: Some(coefficients), ..Call::new(Request { exponents, ..request }, &self.search) },
            run,
        )
    }

    /// Several results over the same operands, each a sum of terms, as an [`Expression`](crate::Expression) computes
    /// them. A later call with other coefficients does not plan again. It refuses to simplify.
    ///
    /// ```
    /// use einloom::{Options, Term};
    ///
    /// let (a, b) = (ndarray::array![[1, 0], [0, 2]], ndarray::array![[0, 1], [1, 0]]);
    /// let commutator = [Term::new("ij,jk", &[0, 1]), Term::new("ij,jk", &[1, 0]).times(-1)];
    /// let results = Options::default().contract_many(&[commutator], &[&a, &b])?;
    /// assert_eq!(results[0], (a.dot(&b) - b.dot(&a)).into_dyn());
    /// # Ok::<(), einloom::Error>(())
    /// ```
    pub fn contract_many<T: Element>(
        &self,
        results: &[impl AsRef<[Term<T>]>],
        operands: &[impl ArrayLike<T>],
    ) -> Result<Vec<ArrayD<T>>> {
        self.many(results, Run::new(&Typed::new(operands)), Exponents::Kept).and_then(plain)
    }

    /// [`contract_many`](Options::contract_many) with each result's exponent stripped.
    pub fn contract_many_stripped<T: Element>(
        &self,
        results: &[impl AsRef<[Term<T>]>],
        operands: &[impl ArrayLike<T>],
    ) -> Result<Vec<Stripped<T>>> {
        self.many(results, Run::new(&Typed::new(operands)), Exponents::Stripped).and_then(Stripped::all)
    }

    /// [`contract_many`](Options::contract_many) into an array for each result, whose old values are never read.
    pub fn contract_many_into<T: Element>(
        &self,
        results: &[impl AsRef<[Term<T>]>],
        operands: &[impl ArrayLike<T>],
        out: &mut [ArrayBase<impl DataMut<Elem = T>, impl Dimension>],
    ) -> Result<()> {
        self.many(
            results,
            Run::new(&Typed::new(operands)).into(&mut TypedMut(out), Factors::OVERWRITE),
            Exponents::Kept,
        )
        .map(drop)
    }
}

/// Results whose exponents have stayed in the floats, as ndarray's arrays.
fn plain<T: Element>(results: Vec<Scaled>) -> Result<Vec<ArrayD<T>>> {
    results.into_iter().map(|result| Ok(result.mantissa.into_result()?)).collect()
}
