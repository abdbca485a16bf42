//! One run of a series: all at once, or part by part.

use std::ops::Range;

use super::machine::{Clock, Output, Part};
use super::program::Lasting;
use super::rescaling::RescalingState;
use super::series::{Series, SeriesMember};
use super::transfers::RunArrays;
use crate::array::{Array, ElementsMut, Factors, Halt, Layout, Operands, Plain, Results, View, ViewMut, unless_halted};
use crate::kernel::micro::{Beta, Scale};
use crate::kernel::{Elementwise, Row};
use crate::platform::memory::Workspace;

/// The arguments of a run.
pub(crate) struct Run<'a> {
    pub operands: &'a dyn Operands,
    /// The caller's arrays for the results. `None` makes new ones.
    pub results: Option<&'a mut dyn Results>,
    pub factors: Factors<'a>,
    /// The slices to run, or `None` for all. The slices of a series' programs are numbered in turn.
    pub slices: Option<Range<u64>>,
    /// The state of a run with rescaling, whose results must be dense and start as zeros.
    pub rescaling: Option<&'a mut RescalingState>,
    /// The operands as the user gave them, if `operands` are scaled copies.
    pub originals: Option<&'a dyn Operands>,
    /// One for each program, or none.
    pub clocks: &'a [&'a Clock],
}

impl<'a> Run<'a> {
    /// A plain run into new arrays.
    #[inline]
    pub fn new(operands: &'a dyn Operands) -> Self {
        let factors = Factors::OVERWRITE;
        Run { operands, results: None, factors, slices: None, rescaling: None, originals: None, clocks: &[] }
    }

    /// The run into these arrays, with these factors.
    #[inline]
    pub fn into(self, results: &'a mut dyn Results, factors: Factors<'a>) -> Self {
        Run { results: Some(results), factors, ..self }
    }

    /// The run, borrowed for a shorter time.
    pub fn borrowed(&mut self) -> Run<'_> {
        let results = self.results.as_mut().map(|results| &mut **results as &mut dyn Results);
        Run { results, slices: self.slices.clone(), rescaling: self.rescaling.as_deref_mut(), ..*self }
    }
}

/// What the slices so far add up to: the results and the carry together, times two to the exponents.
pub(crate) struct Sums<'a> {
    pub results: Vec<ElementsMut<'a>>,
    /// That of the program that runs.
    pub carry: &'a mut [u8],
    /// With rescaling, an exponent for each result, which is `None` while that is zero.
    pub exponents: &'a mut [Option<i64>],
}

/// A series that is bound to the arrays of a run.
pub(crate) struct Running<'a, 'r> {
    series: &'a mut Series,
    run: &'a mut Run<'r>,
    /// The coefficients, by the terms' numbers. `None` stands for one.
    coefficients: &'a [Option<Array>],
    memory: &'a mut Workspace,
    /// The program whose setup has run last, and to its end.
    current: Option<usize>,
}

impl<'a, 'r> Running<'a, 'r> {
    /// Binds a series to a run. `None` unless it is compiled for such a run. Nothing is computed or allocated yet.
    #[inline]
    pub fn new(
        series: &'a mut Series,
        run: &'a mut Run<'r>,
        coefficients: &'a [Option<Array>],
        memory: &'a mut Workspace,
    ) -> Option<Self> {
        let (signature, is_plain) =
            (&series.signature, || run.factors.are_plain() && coefficients.iter().all(Option::is_none));
        let suits = signature.has_rescaling == run.rescaling.is_some() && (signature.takes_factors || is_plain());
        (suits && series.bind(run.operands, run.results.as_deref_mut())).then_some(Running {
            series,
            run,
            coefficients,
            memory,
            current: None,
        })
    }

    /// Runs every slice of every program. If the run was given no results, `made` becomes its new ones.
    #[inline]
    pub fn whole(&mut self, made: &mut Vec<Array>) -> Result<(), Halt> {
        // The arrays get back to the caller only once they are written.
        let (mut new, mut scale) = (std::mem::take(made), self.run.factors.scale(self.series.element));
        new.clear();
        if self.run.results.is_none() {
            scale.beta = Beta::Zero;
            for (packed, start) in self.series.new_results.iter().zip(&mut self.series.result_starts) {
                // SAFETY: each is overwritten by a write that covers it, or else cleared.
                new.push(unsafe { Array::unwritten(self.series.element, packed.clone()) }.map_err(Halt::for_result)?);
                *start = new[new.len() - 1].start();
            }
        }
        self.series.is_blank.fill(true);
        if self.run.rescaling.is_some() {
            self.scale_blank(scale.beta)?;
        }
        for program in 0..self.series.members.len() {
            self.set_up(program, scale)?;
            for slice in 0..self.series.members[program].machine.slices {
                if self.has_lost() {
                    break;
                }
                self.run_part(program, Part::Slice(slice))?;
            }
        }
        self.scale_blank(scale.beta).map(|()| *made = new)
    }

    /// Begins a run part by part into given results. Unless it `is_whole`, with every slice in its turn, beta is applied to
    /// them now, and each part adds to them.
    pub fn begin_parts(&mut self, is_whole: bool) -> Result<(), Halt> {
        assert!(self.run.results.is_some());
        assert!(is_whole || self.series.programs().all(|program| program.windows.writes.is_empty()));
        self.series.is_blank.fill(true);
        if is_whole && self.run.rescaling.is_none() { Ok(()) } else { self.end_parts() }
    }

    /// Applies beta to the results that no part has written.
    pub fn end_parts(&mut self) -> Result<(), Halt> {
        self.scale_blank(self.run.factors.scale(self.series.element).beta)
    }

    /// Runs what a program's slices share, and empties its carry.
    pub fn begin_program(&mut self, program: usize) -> Result<(), Halt> {
        assert!(self.run.results.is_some());
        self.set_up(program, self.run.factors.scale(self.series.element))
    }

    /// Runs a part of the program that has begun.
    pub fn add(&mut self, part: Part) -> Result<(), Halt> {
        assert!(self.run.results.is_some());
        self.run_part(self.current.expect("a program has begun"), part)
    }

    /// For each program, the numbers of its slices among those of all.
    pub fn slices(&self) -> Vec<Range<u64>> {
        let numbers = |end: &mut u64, member: &SeriesMember| {
            Some(std::mem::replace(end, end.saturating_add(member.machine.slices))..*end)
        };
        self.series.members.iter().scan(0, numbers).collect()
    }

    /// Whether a run with rescaling has been given up, since it would have lost a number.
    #[inline]
    pub fn has_lost(&self) -> bool {
        self.run.rescaling.as_ref().is_some_and(|state| state.has_lost())
    }

    #[inline]
    fn scale_blank(&mut self, beta: Beta) -> Result<(), Halt> {
        (0..self.series.is_blank.len()).try_for_each(|result| match self.series.is_blank[result] {
            true => self.scale_result(result, beta),
            false => Ok(()),
        })
    }

    fn scale_result(&mut self, result: usize, beta: Beta) -> Result<(), Halt> {
        let Series { element, semiring, signature, result_starts, is_blank, .. } = &mut *self.series;
        is_blank[result] = false;
        // SAFETY: the result is borrowed exclusively, or it is new and beta is zero. Beta has the element type.
        unsafe { ViewMut::at(result_starts[result], &signature.results[result], *element).scale(beta, *semiring) }
    }

    /// The address of what multiplies a write: its coefficient, alpha, or their product. `None` is one.
    #[inline]
    fn factor(&mut self, program: usize, write: usize, alpha: Option<*const u8>) -> Result<Option<*const u8>, Halt> {
        let Series { element, semiring, members, products, .. } = &mut *self.series;
        let which = members[program].coefficients[write];
        let Some(coefficient) = &self.coefficients[which.term] else { return Ok(alpha) };
        assert!(coefficient.view().element() == *element && coefficient.elements().len() == 1);
        if alpha.is_none() && !which.is_conjugated {
            return Ok(Some(coefficient.start()));
        } else if products.is_none() {
            let writes = members.iter().map(|member| member.coefficients.len()).max().unwrap_or(0);
            *products = Some(Array::zeros(*element, *semiring, &Layout::row_major(vec![writes]))?);
        }
        let product = products.as_ref().map_or(std::ptr::null_mut(), Array::start).wrapping_add(write * element.size);
        let changes = [
            Some((Elementwise::Copy, coefficient.start().cast_const())),
            which.is_conjugated.then_some((Elementwise::Conjugate, product.cast_const())),
            alpha.map(|alpha| (Elementwise::Multiply, alpha)),
        ];
        for (change, source) in changes.into_iter().flatten() {
            // SAFETY: each address is of one element of the type, and the write has its own place among the products.
            unsafe { element.apply(change, Row { source, ..Row::in_place(product, 1) }) };
        }
        Ok(Some(product))
    }

    /// Aims a program's writes, and runs its setup. The first write to a result applies beta if it covers the result.
    #[inline]
    fn set_up(&mut self, program: usize, Scale { alpha, beta }: Scale) -> Result<(), Halt> {
        self.current = None;
        self.series.members[program].machine.held_blocks.fill(None);
        for write in 0..self.series.members[program].coefficients.len() {
            let machine = &self.series.members[program].machine;
            let (result, covers) = (machine.program.writes[write], machine.covers[write]);
            if self.series.is_blank[result] && !covers {
                self.scale_result(result, beta)?;
            }
            let beta = if std::mem::take(&mut self.series.is_blank[result]) { beta } else { Beta::One };
            let scale = Scale { alpha: self.factor(program, write, alpha)?, beta };
            self.series.members[program].machine.outputs[write] =
                Output { start: self.series.result_starts[result], scale };
        }
        if !self.series.members[program].machine.program.slicing.labels.is_empty() {
            self.run_part(program, Part::Setup)?;
        }
        self.current = Some(program);
        Ok(())
    }

    #[inline]
    fn run_part(&mut self, program: usize, part: Part) -> Result<(), Halt> {
        let Series { element, semiring, members, array_starts, result_starts, memory_bytes, .. } = &mut *self.series;
        let arena = self.memory.reserve(*memory_bytes).ok_or(Halt::OutOfMemory(*memory_bytes as f64))?;
        let (rescaling, clock) = (self.run.rescaling.as_deref_mut(), self.run.clocks.get(program).copied());
        let (machine, beta) = (&mut members[program].machine, self.run.factors.scale(*element).beta);
        let (operands, results) = (&array_starts[..], &result_starts[..]);
        let arrays = RunArrays { operands, results, arena, element: *element, semiring: *semiring, beta };
        // SAFETY: the arrays have the layouts that the program was checked for, and the results are borrowed exclusively.
        // Its writes are aimed, and its setup is this part or has run in the same memory.
        unsafe {
            machine.fill_windows(part, arrays)?;
            machine.run(part, operands, arena, rescaling, clock);
            unless_halted()?;
            if let Part::Slice(slice) = part { machine.empty_windows(slice, arrays) } else { Ok(()) }
        }
    }

    /// The given results must be dense, and `plain` their type.
    pub fn sums(&mut self, plain: Plain) -> Sums<'_> {
        let Series { element, signature, members, result_starts, .. } = &mut *self.series;
        assert!(self.run.results.is_some() && plain.is(*element) && signature.results.iter().all(Layout::is_dense));
        // SAFETY: each result is dense, and borrowed exclusively.
        let elements = |(layout, &start): (&Layout, _)| unsafe {
            ElementsMut::new(start, layout.shape.iter().product(), *element)
        };
        let exponents = self.run.rescaling.as_deref_mut().filter(|_| self.current.is_some());
        Sums {
            results: signature.results.iter().zip(&*result_starts).map(elements).collect(),
            // SAFETY: any bytes are elements of a plain type.
            carry: self.current.map_or(&mut [], |program| unsafe { members[program].machine.carry_bytes() }),
            exponents: exponents.map_or(&mut [], |state| &mut state.exponents),
        }
    }

    /// Scales a result of the program that has begun, and its carries, so that they have this exponent, which is not
    /// below their own.
    #[cfg(feature = "mpi")]
    pub fn raise_exponent(&mut self, result: usize, exponent: i64) {
        assert!(self.run.results.is_some());
        if let Some((state, program)) = self.run.rescaling.as_deref_mut().zip(self.current) {
            let sums = self.series.members[program].machine.sums(result, self.series.element.size);
            // SAFETY: with rescaling the results are dense floats, and they are borrowed exclusively.
            unsafe { state.raise(result, exponent, sums) };
        }
    }

    /// Gives up a run with rescaling, since another rank would have lost a number.
    #[cfg(feature = "mpi")]
    pub fn give_up(&mut self) {
        self.run.rescaling.iter_mut().for_each(|state| state.give_up());
    }

    /// The lasting intermediates of a program without slices, by the numbers of their tensors, ascending. It must have run
    /// to its end.
    pub fn lasting(&mut self) -> Vec<(usize, View<'_>)> {
        assert!(!self.has_lost());
        let program = &self.series.members[self.current.expect("a program has run")].machine.program;
        let (arena, element) =
            (self.memory.reserve(self.series.memory_bytes).expect("it has run in its memory"), self.series.element);
        let mut all = Vec::with_capacity(program.lasting.len());
        for Lasting { tensor, start, layout } in &program.lasting {
            let end = *start as f64 + layout.stored_bytes(element.size);
            assert!(layout.is_dense() && end <= program.arena_bytes as f64 && program.slicing.labels.is_empty());
            // SAFETY: it is inside the arena, where a step has written it.
            all.push((*tensor, unsafe { View::at(arena.add(*start), layout, element) }));
        }
        all
    }
}
