//! Runs a compiled plan: whole, into an array, or a range of its slices.

use std::ops::Range;

use ndarray::{ArrayD, ArrayRef, Dimension, IxDyn, ShapeBuilder};

use super::admission::{admit, require_sum_product};
use super::contraction::Contraction;
#[cfg(feature = "more-kernels")]
use super::shifted::{ForReals, Shifted};
use crate::error::require;
use crate::platform::memory;
use crate::route::program::{Clock, Factors, Halt, Part};
use crate::{ArrayLike, Count, Element, Error, Result, Semiring};

impl<T: Element> Contraction<T> {
    fn too_large(&self) -> Error {
        Error::ResultTooLarge { bytes: Count::from(self.output_len) * Count::from(size_of::<T>()) }
    }

    /// A row-major result full of the semiring's zero, as [`Contraction::add_slices`] starts from.
    pub fn zeros(&self) -> Result<ArrayD<T>> {
        let zeros =
            memory::filled(self.output_len, self.target.context.kernels.zero()).ok_or_else(|| self.too_large())?;
        let shape = IxDyn(&self.fresh.shape);
        let zeros = match self.fresh.dense_strides().filter(|_| self.output_len > 0) {
            Some(strides) => ArrayD::from_shape_vec(shape.strides(strides), zeros),
            None => ArrayD::from_shape_vec(shape, zeros),
        };
        Ok(zeros.expect("the shape was checked"))
    }

    /// Contracts the operands into a new row-major array.
    #[inline]
    pub fn run(&mut self, operands: &[impl ArrayLike<T>]) -> Result<ArrayD<T>> {
        if self.semiring() != Semiring::SumProduct
            && let Some(result) = self.run_in_semiring(operands)?
        {
            return Ok(result);
        }
        if let Some(result) = self.run_as_compiled(operands) {
            return result;
        }
        self.prepare(operands, None::<&ArrayD<T>>)?;
        self.run_as_compiled(operands).unwrap_or_else(|| {
            let mut out = self.zeros()?;
            self.run_slices(0..self.slices, operands, &mut out, &Factors::overwrite(), None).map(|()| out)
        })
    }

    /// Checks the operands' numbers. Gives a log-sum-exp if the usual kernels can compute it, and else `None`.
    #[inline(never)]
    fn run_in_semiring(&mut self, operands: &[impl ArrayLike<T>]) -> Result<Option<ArrayD<T>>> {
        Self::check_result(&self.fresh.shape, true)?;
        admit(self.semiring(), operands)?;
        // A single call has tried that already.
        #[cfg(feature = "more-kernels")]
        if self.semiring() == Semiring::LogSumExp && !self.has_limit() && !self.target.one_shot {
            self.prepare(operands, None::<&ArrayD<T>>)?;
            let (plan, operands) = (self.plan().clone(), crate::route::program::erased(operands));
            return Shifted { plan: &plan, settings: &self.settings, compiled: &mut self.shifted }.of(&operands);
        }
        Ok(None)
    }

    /// `None` unless the program is for these operands and has no slices.
    #[inline]
    pub(crate) fn run_as_compiled(&mut self, operands: &[impl ArrayLike<T>]) -> Option<Result<ArrayD<T>>> {
        if !self.makes_fresh {
            return None;
        }
        match self.machine.as_mut()?.fill(operands) {
            Ok(result) => Some(Ok(result)),
            Err(Halt::Stale) => None,
            Err(Halt::NoMemory) => Some(Err(self.too_large())),
            Err(Halt::Interrupted) => Some(Err(Error::Interrupted)),
        }
    }

    /// Contracts the operands into `out`, whose old values are never read. On one thread this allocates nothing.
    #[inline]
    pub fn run_into<D: Dimension>(&mut self, operands: &[impl ArrayLike<T>], out: &mut ArrayRef<T, D>) -> Result<()> {
        self.run_scaled(operands, out, Factors::overwrite(), None)
    }

    /// `out = alpha * result + beta * out`. If `beta` is zero, `out` is not read, so a NaN in it is overwritten.
    pub fn accumulate<D: Dimension>(
        &mut self,
        alpha: T,
        operands: &[impl ArrayLike<T>],
        beta: T,
        out: &mut ArrayRef<T, D>,
    ) -> Result<()> {
        let [alpha, beta] = [alpha, beta].map(|factor| (!crate::kernel::is_one(&factor)).then_some(factor));
        require_sum_product(self.semiring(), "factors for accumulating")?;
        self.use_upkeep(false);
        let is_plain = alpha.is_none() && beta.is_none_or(|beta| beta.is_zero());
        if !is_plain && !self.is_scaled && operands.iter().any(|operand| operand.stored_as().is_real) {
            (self.is_scaled, self.machine) = (true, None);
        }
        self.run_scaled(operands, out, Factors { alpha, beta }, None)
    }

    #[inline]
    pub(crate) fn run_scaled<D: Dimension>(
        &mut self,
        operands: &[impl ArrayLike<T>],
        out: &mut ArrayRef<T, D>,
        factors: Factors<T>,
        clock: Option<&Clock>,
    ) -> Result<()> {
        admit(self.semiring(), operands)?;
        self.use_upkeep(false);
        if let Some(machine) = self.machine.as_mut().filter(|machine| machine.program().slicing.labels.is_empty()) {
            match machine.run(operands, out, &factors, Part::Slice(0), clock) {
                Err(Halt::Stale) => {}
                outcome => return outcome.map_err(|_| Error::Interrupted),
            }
        }
        self.prepare(operands, Some(&&*out))?;
        if self.machine.is_none() || self.target.carries() {
            match factors.beta {
                Some(beta) if beta.is_zero() => out.fill(self.target.context.kernels.zero()),
                Some(beta) => out.mapv_inplace(|old| crate::kernel::times(beta, old)),
                None => {}
            }
        }
        self.run_slices(0..self.slices, operands, out, &factors, clock)
    }

    fn run_slices<D: Dimension>(
        &mut self,
        range: Range<u64>,
        operands: &[impl ArrayLike<T>],
        out: &mut ArrayRef<T, D>,
        factors: &Factors<T>,
        clock: Option<&Clock>,
    ) -> Result<()> {
        let end = Part::End(range.end);
        let mut parts = [Part::Setup].into_iter().chain(range.map(Part::Slice)).chain([end]);
        parts.try_for_each(|part| self.run_part(operands, out, factors, part, clock))
    }

    /// The arrays must have been through [`Contraction::prepare`].
    pub(super) fn run_part<D: Dimension>(
        &mut self,
        operands: &[impl ArrayLike<T>],
        out: &mut ArrayRef<T, D>,
        factors: &Factors<T>,
        part: Part,
        clock: Option<&Clock>,
    ) -> Result<()> {
        let outcome = self.machine.as_mut().map_or(Ok(()), |machine| machine.run(operands, out, factors, part, clock));
        assert!(outcome != Err(Halt::Stale), "the program was prepared for these arrays");
        outcome.map_err(|_| Error::Interrupted)
    }

    /// Adds a range of the slices to `out`. Over ranges that cover `0..slices()`, the sums add up to the result, so
    /// the ranges can go to the jobs of an array or to another engine's workers. Under one memory limit, every
    /// machine compiles the same slices; where other strides or a checkpoint would change them, the call is refused.
    ///
    /// Within a call, the slices are added with compensation. So give it long ranges, rather than one slice at a time.
    ///
    /// ```
    /// let network = einloom::Network::parse("ij,jk->ik", &[[2, 4], [4, 2]])?;
    /// let mut contraction = network.plan()?.with_sliced(&network.labels(&["j"])?)?.compile::<i32>()?;
    /// let a = ndarray::array![[1, 2, 3, 4], [5, 6, 7, 8]];
    /// let (mut first, mut rest) = (contraction.zeros()?, contraction.zeros()?);
    /// contraction.add_slices(0..1, &[a.view(), a.t()], &mut first)?;
    /// contraction.add_slices(1..contraction.slices(), &[a.view(), a.t()], &mut rest)?;
    /// assert_eq!(first + rest, a.dot(&a.t()).into_dyn());
    /// # Ok::<(), einloom::Error>(())
    /// ```
    pub fn add_slices<D: Dimension>(
        &mut self,
        range: Range<u64>,
        operands: &[impl ArrayLike<T>],
        out: &mut ArrayRef<T, D>,
    ) -> Result<()> {
        // The caller has counted the slices of the form that ran last.
        if !self.is_resliced {
            self.use_upkeep(false);
        }
        let slices = self.slices;
        if range.start > range.end || range.end > slices {
            return Err(Error::parameter("range of slices", format!("{range:?} is not within 0..{slices}")));
        }
        admit(self.semiring(), operands)?;
        let is_whole = range == (0..slices);
        let reason = "other strides or a checkpoint have changed the slices, so compile the plan again";
        require(is_whole || !self.is_resliced, "range of slices", reason)?;
        if self.retarget(operands, Some(&&*out))? {
            self.lower(is_whole)?;
        }
        self.run_slices(if is_whole { 0..self.slices } else { range }, operands, out, &Factors::ADD, None)
    }
}
