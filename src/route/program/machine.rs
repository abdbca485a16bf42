//! The checked entry point: runs a [`Program`] on arrays, with the memory and threads that it needs.

use std::any::TypeId;
use std::marker::PhantomData;

use ndarray::{ArrayD, ArrayRef, Dimension, IxDyn, ShapeBuilder};

use super::array::{ArrayLike, Layout};
use super::core::{Clock, Core, Output, Part};
use super::listing::Program;
use super::upkeep::UpkeepState;
use crate::kernel::micro::{Beta, Scale};
use crate::kernel::{Element, Float, Kernels};
use crate::platform::is_interrupted;
use crate::platform::memory::{self, Workspace};

/// Why a run gave no result.
#[derive(Debug, PartialEq)]
pub(crate) enum Halt {
    /// The arrays do not have the layouts that the program was lowered for. Nothing was done.
    Stale,
    /// A new result could not be allocated.
    NoMemory,
    Interrupted,
}

pub(super) fn unless_interrupted() -> Result<(), Halt> {
    if is_interrupted() { Err(Halt::Interrupted) } else { Ok(()) }
}

/// The factors of `out = alpha * result + beta * out`. Of the slices that add to an element only the first applies
/// beta, and with a carry none does.
#[derive(Clone, Copy)]
pub(crate) struct Factors<T> {
    /// `None` is one.
    pub alpha: Option<T>,
    /// `None` is one.
    pub beta: Option<T>,
}

impl<T> Factors<T> {
    pub const ADD: Self = Factors { alpha: None, beta: None };

    pub fn overwrite() -> Self
    where
        T: Element,
    {
        Factors { alpha: None, beta: Some(T::zero()) }
    }
}

/// A new output.
struct Fresh {
    shape: IxDyn,
    strides: IxDyn,
    len: usize,
}

pub(crate) struct Machine<T> {
    pub(super) core: Core,
    /// For each write, whether a single slice fills its result.
    pub(super) fills: Vec<bool>,
    /// `None` unless the output is dense, and a single slice writes all of it.
    fresh: Option<Fresh>,
    set_up: bool,
    element: PhantomData<fn(T) -> T>,
}

impl<T: Element> Machine<T> {
    /// `None` if there is not enough memory. The program's operations must have been built with `kernels`.
    pub(crate) fn new(program: Program, kernels: &Kernels) -> Option<Self> {
        assert!(kernels.element == TypeId::of::<T>() && align_of::<T>() <= memory::ALIGN);
        let (fills, output) = (program.check(size_of::<T>()), &program.results[0]);
        let fresh = output
            .dense_strides()
            .filter(|_| program.tensor_bytes.is_empty() && fills == [true] && program.results.len() == 1);
        let fresh =
            fresh.map(|strides| Fresh { shape: IxDyn(&output.shape), strides, len: output.shape.iter().product() });
        Some(Machine {
            set_up: program.setup.is_empty(),
            core: Core::new(program)?,
            fills,
            fresh,
            element: PhantomData,
        })
    }

    pub(crate) fn program(&self) -> &Program {
        &self.core.program
    }

    /// The bytes of its arena and of all threads' scratch.
    pub(crate) fn memory_bytes(&self) -> usize {
        self.core.memory_bytes
    }

    /// Works in `spare` from now on, or in new memory if that is too small. `None` if there is not enough.
    pub(crate) fn take_memory(&mut self, spare: Workspace) -> Option<()> {
        if spare.bytes() >= self.core.memory_bytes.max(1) {
            self.core.memory = spare;
        } else {
            drop(spare);
        }
        self.set_up = self.core.program.setup.is_empty();
        self.core.memory.reserve(self.core.memory_bytes).map(drop)
    }

    /// It cannot run again before it has taken memory.
    pub(crate) fn give_memory(&mut self) -> Workspace {
        std::mem::take(&mut self.core.memory)
    }

    /// What the slices so far have left in the carry, and with upkeep, the only result's exponent.
    pub(crate) fn carry(&mut self) -> (&mut [u8], Option<&mut Option<i64>>) {
        let Core { carry, program, upkeep, .. } = &mut self.core;
        (Core::bytes_of(carry, program), upkeep.as_mut().map(|state| &mut state.exponents[0]))
    }

    /// Gives the next runs this upkeep, or none. They must start with the setup, and their results as zeros.
    pub(crate) fn set_upkeep(&mut self, state: Option<Box<UpkeepState>>) -> Option<Box<UpkeepState>> {
        let program = &self.core.program;
        let is_dense = |layout: &Layout| layout.shape.contains(&0) || layout.dense_strides().is_some();
        let is_ready = !program.tensor_bytes.is_empty() && program.results.iter().all(is_dense);
        assert!(state.is_none() || (is_ready && Float::of::<T>().is_some()), "the program was lowered for upkeep");
        std::mem::replace(&mut self.core.upkeep, state)
    }

    /// Whether the run with upkeep has been given up, since it would have lost a number.
    pub(crate) fn has_lost(&self) -> bool {
        self.core.has_lost()
    }

    /// Scales `out`, the only result, and its carry so that they have this exponent, which is not below their own.
    #[cfg(feature = "mpi")]
    pub(crate) fn raise_exponent(&mut self, out: &mut ArrayD<T>, exponent: i64) {
        assert!(self.core.program.results[0].describes(out));
        self.core.set_only_output(Output { start: out.as_mut_ptr().cast(), scale: Scale::OVERWRITE });
        let Some(mut state) = self.core.upkeep.take() else { return };
        // SAFETY: with upkeep the result is dense floats, and it is borrowed exclusively.
        unsafe { state.raise(0, exponent, self.core.sums(0, size_of::<T>())) };
        self.core.upkeep = Some(state);
    }

    /// An element of an intermediate that the last run has made and kept, so many bytes into the arena.
    pub(crate) fn kept_element(&self, offset: usize) -> T {
        assert!(offset + size_of::<T>() <= self.core.program.arena_bytes && offset.is_multiple_of(size_of::<T>()));
        let arena = self.core.memory.holding(self.core.memory_bytes).expect("it has run with its memory");
        // SAFETY: it is inside the arena, where a step has written it.
        unsafe { *arena.add(offset).cast() }
    }

    #[inline]
    fn bind(&mut self, operands: &[impl ArrayLike<T>]) -> Result<(), Halt> {
        let is_counted = operands.len() == self.core.program.operands.len();
        is_counted.then_some(()).ok_or(Halt::Stale)?;
        self.bind_each(|at| &operands[at])
    }

    #[inline]
    pub(super) fn bind_each<'a, A: ArrayLike<T> + ?Sized + 'a>(
        &mut self,
        operand: impl Fn(usize) -> &'a A,
    ) -> Result<(), Halt> {
        let Core { program, leaves, .. } = &mut self.core;
        for (&at, address) in program.leaves.iter().zip(leaves) {
            if !program.operands[at].describes(operand(at)) {
                return Err(Halt::Stale);
            }
            *address = program.operands[at].start_of(operand(at)).cast_mut().cast();
        }
        Ok(())
    }

    /// Runs the setup, or one slice into its part of `out`. The program must have one write.
    #[inline]
    pub(crate) fn run<D: Dimension>(
        &mut self,
        operands: &[impl ArrayLike<T>],
        out: &mut ArrayRef<T, D>,
        factors: &Factors<T>,
        part: Part,
        clock: Option<&Clock>,
    ) -> Result<(), Halt> {
        self.bind(operands)?;
        if !self.core.program.results[0].describes(out) {
            return Err(Halt::Stale);
        }
        self.set_up |= matches!(part, Part::Setup);
        assert!(self.set_up, "a slice ran before the setup");
        let address = |value: &T| std::ptr::from_ref(value).cast::<u8>();
        let beta = factors
            .beta
            .as_ref()
            .map_or(Beta::One, |beta| if beta.is_zero() { Beta::Zero } else { Beta::Value(address(beta)) });
        let scale = Scale { alpha: factors.alpha.as_ref().map(address), beta };
        self.core.set_only_output(Output { start: out.as_mut_ptr().cast(), scale });
        // SAFETY: the arrays have the layouts that the program was checked for, and `out` is borrowed exclusively.
        unsafe { self.core.run(part, clock) };
        unless_interrupted()
    }

    /// Runs a program without slices into a new array, which is not zeroed first.
    #[inline]
    pub(crate) fn fill(&mut self, operands: &[impl ArrayLike<T>]) -> Result<ArrayD<T>, Halt> {
        self.bind(operands)?;
        let Fresh { shape, strides, len } = self.fresh.as_ref().filter(|_| self.set_up).ok_or(Halt::Stale)?;
        let mut elements = memory::reserve::<T>(*len).ok_or(Halt::NoMemory)?;
        self.core.set_only_output(Output { start: elements.as_mut_ptr().cast(), scale: Scale::OVERWRITE });
        // SAFETY: as in `run`; and the program was checked to write every element of a dense output.
        unsafe {
            self.core.run(Part::Slice(0), None);
            unless_interrupted()?;
            elements.set_len(*len);
            Ok(ArrayD::from_shape_vec_unchecked(shape.clone().strides(strides.clone()), elements))
        }
    }
}
