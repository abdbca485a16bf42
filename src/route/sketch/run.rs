//! A sketch, and its checked run on arrays.

use std::any::TypeId;

use ndarray::{ArrayD, ArrayRef, Dimension, IxDyn, ShapeBuilder};

use crate::kernel::micro::Scale;
use crate::kernel::{C, Element, Kernels, Pointers};
use crate::platform::memory::{self, Workspace};
use crate::platform::{Team, is_interrupted, share};
use crate::route::direct::{Part, Step, Tables};
use crate::route::operation::Scratch;
use crate::route::program::{ArrayLike, Halt, Place};

/// Up to this many operands, the search for the best order takes less time than a program for any.
pub(crate) const MOST_OPERANDS: usize = 10;

#[derive(Clone)]
pub(super) struct Instruction {
    pub(super) step: Step,
    pub(super) places: [Place; 3],
    pub(super) threads: usize,
}

/// A length, and a stride in elements.
#[derive(Clone, Copy)]
pub(super) struct Axis {
    pub(super) len: usize,
    pub(super) stride: isize,
}

#[derive(Clone, Default)]
pub(crate) struct Sketch {
    /// `None` until it is complete.
    pub(super) kernels: Option<Kernels>,
    /// The rank of each operand and then of the result, and all their axes in turn.
    pub(super) ranks: Vec<usize>,
    pub(super) axes: Vec<Axis>,
    /// Whether the result's layout is that of a new array.
    pub(super) is_fresh: bool,
    pub(super) instructions: Vec<Instruction>,
    pub(super) tables: Tables,
    pub(super) arena_bytes: usize,
    /// For each of so many threads.
    pub(super) scratch_bytes: usize,
    pub(super) threads: usize,
}

/// Whether the array has the first of the axes, which are then passed.
#[inline(always)]
fn has_axes<T>(array: &(impl ArrayLike<T> + ?Sized), rank: usize, axes: &mut &[Axis]) -> bool {
    let ((_, shape, strides), own) = (array.raw_parts(), &axes[..rank]);
    *axes = &axes[rank..];
    let agrees =
        |(axis, (&len, &stride)): (&Axis, (&usize, &isize))| axis.len == len && (axis.stride == stride || len == 1);
    shape.len() == rank
        && array.stored_as() == Default::default()
        && own.iter().zip(shape.iter().zip(strides)).all(agrees)
}

impl Sketch {
    pub fn bytes(&self) -> usize {
        size_of::<Sketch>() + size_of_val(&self.axes[..]) + size_of_val(&self.instructions[..]) + self.tables.bytes()
    }

    /// The operands' addresses and the result's axes, if it was drawn for such operands.
    #[inline(always)]
    fn bind<T: Element>(&self, operands: &[impl ArrayLike<T>]) -> Result<([*mut u8; MOST_OPERANDS], &[Axis]), Halt> {
        let (mut addresses, mut axes) = ([std::ptr::null_mut(); MOST_OPERANDS], &self.axes[..]);
        if self.kernels.is_none_or(|kernels| kernels.element != TypeId::of::<T>())
            || operands.len() + 1 != self.ranks.len()
        {
            return Err(Halt::Stale);
        }
        for ((operand, &rank), address) in operands.iter().zip(&self.ranks).zip(&mut addresses) {
            has_axes(operand, rank, &mut axes).then_some(()).ok_or(Halt::Stale)?;
            *address = operand.raw_parts().0.cast_mut().cast();
        }
        Ok((addresses, axes))
    }

    /// Runs into a new array.
    #[inline]
    pub fn fill<T: Element>(&self, operands: &[impl ArrayLike<T>], memory: &mut Workspace) -> Result<ArrayD<T>, Halt> {
        let (addresses, axes) = self.bind(operands)?;
        self.is_fresh.then_some(()).ok_or(Halt::Stale)?;
        let (shape, strides, len) = fresh_layout(axes);
        let mut elements = memory::reserve::<T>(len).ok_or(Halt::NoMemory)?;
        // SAFETY: the operands have the layouts that it was drawn for, and its last step writes all of a dense result.
        unsafe {
            self.run(&addresses, elements.as_mut_ptr().cast(), false, memory)?;
            elements.set_len(len);
            Ok(ArrayD::from_shape_vec_unchecked(shape.strides(strides), elements))
        }
    }

    #[inline]
    pub fn run_into<T: Element, D: Dimension>(
        &self,
        operands: &[impl ArrayLike<T>],
        out: &mut ArrayRef<T, D>,
        adds: bool,
        memory: &mut Workspace,
    ) -> Result<(), Halt> {
        let (addresses, mut axes) = self.bind(operands)?;
        has_axes(out, axes.len(), &mut axes).then_some(()).ok_or(Halt::Stale)?;
        // SAFETY: the arrays have the layouts that it was drawn for, and `out` is borrowed exclusively.
        unsafe { self.run(&addresses, out.as_mut_ptr().cast(), adds, memory) }
    }

    unsafe fn run(
        &self,
        operands: &[*mut u8],
        output: *mut u8,
        adds: bool,
        memory: &mut Workspace,
    ) -> Result<(), Halt> {
        let kernels = self.kernels.as_ref().ok_or(Halt::Stale)?;
        let arena = memory.reserve(self.arena_bytes + self.threads * self.scratch_bytes).ok_or(Halt::NoMemory)?;
        let scratch = Scratch { start: arena.add(self.arena_bytes), bytes: self.scratch_bytes };
        for Instruction { step, places, threads } in &self.instructions {
            let at = Pointers(places.map(|place| match place {
                Place::Operand(operand) => operands[operand],
                Place::Output(_) => output,
                Place::Arena(start) | Place::Local(start) => arena.add(start),
            }));
            let scale = Scale::OVERWRITE.for_block(usize::from(adds && matches!(places[C], Place::Output(_))));
            let run = |thread, part| step.run(&self.tables, kernels, at, scale, scratch.of(thread).start, part);
            match *threads {
                1 => run(0, Part::WHOLE),
                count => Team::lend(self.threads, |team| {
                    share(Some(team), count, |thread, parts| {
                        parts.for_each(|index| run(thread, Part { index, count }))
                    });
                }),
            }
            // An interrupted team leaves parts undone, which the next step would read.
            if *threads > 1 && is_interrupted() {
                return Err(Halt::Interrupted);
            }
        }
        Ok(())
    }
}

/// The shape, the strides and the elements of a dense array.
fn fresh_layout(axes: &[Axis]) -> (IxDyn, IxDyn, usize) {
    let (mut shape, mut strides) = (IxDyn::zeros(axes.len()), IxDyn::zeros(axes.len()));
    for ((len, stride), axis) in shape.slice_mut().iter_mut().zip(strides.slice_mut()).zip(axes) {
        (*len, *stride) = (axis.len, axis.stride.unsigned_abs());
    }
    (shape, strides, axes.iter().map(|axis| axis.len).product())
}
