//! A sketch, and its checked run on arrays.

use crate::array::{Array, Factors, Halt, Operands, Packed, View, ViewMut, unless_halted};
use crate::kernel::micro::Scale;
use crate::kernel::{C, Kernels, Pointers};
use crate::platform::memory::Workspace;
use crate::platform::{Team, share};
use crate::route::Scratch;
use crate::route::direct::{DirectStep, DirectTables, Share};
use crate::runtime::program::Place;

/// Up to this many operands, the search for the best order takes less time than a program for any.
pub(crate) const MOST_OPERANDS: usize = 10;

#[derive(Clone)]
pub(super) struct SketchedStep {
    pub(super) step: DirectStep,
    pub(super) places: [Place; 3],
    pub(super) threads: usize,
}

/// A length, and a stride in elements.
#[derive(Clone, Copy)]
pub(super) struct StridedAxis {
    pub(super) len: usize,
    pub(super) stride: isize,
}

#[derive(Clone, Default)]
pub(crate) struct Sketch {
    /// The kernels, which are `None` until the sketch is complete.
    pub(super) kernels: Option<Kernels>,
    /// The rank of each operand and then of the result, and all their axes in turn.
    pub(super) ranks: Vec<usize>,
    pub(super) axes: Vec<StridedAxis>,
    /// The layout of the result, if that is a new array.
    pub(super) new_result: Option<Packed>,
    pub(super) instructions: Vec<SketchedStep>,
    pub(super) tables: DirectTables,
    pub(super) arena_bytes: usize,
    /// The bytes of scratch for each of `threads` threads.
    pub(super) scratch_bytes: usize,
    pub(super) threads: usize,
}

/// Whether the array has the kernels' type and the first of the axes, which are then passed.
#[inline(always)]
fn has_axes(array: View, kernels: &Kernels, rank: usize, axes: &mut &[StridedAxis]) -> bool {
    let own = axes.split_off(..rank).unwrap_or_default();
    let agrees = |(axis, (&len, &stride)): (&StridedAxis, (&usize, &isize))| {
        axis.len == len && (axis.stride == stride || len == 1)
    };
    array.element() == kernels.element
        && array.reading().is_plain()
        && array.shape().len() == own.len()
        && own.iter().zip(array.shape().iter().zip(array.strides())).all(agrees)
}

/// The operands that a sketch was drawn for.
struct Bound<'a> {
    kernels: &'a Kernels,
    starts: [*mut u8; MOST_OPERANDS],
    result_axes: &'a [StridedAxis],
}

impl Sketch {
    pub fn bytes(&self) -> usize {
        size_of::<Sketch>() + size_of_val(&self.axes[..]) + size_of_val(&self.instructions[..]) + self.tables.bytes()
    }

    #[inline(always)]
    fn bind(&self, operands: &dyn Operands) -> Option<Bound<'_>> {
        let kernels = self.kernels.as_ref().filter(|_| operands.count() + 1 == self.ranks.len())?;
        let (mut starts, mut axes) = ([std::ptr::null_mut(); MOST_OPERANDS], &self.axes[..]);
        for (at, (&rank, start)) in self.ranks[..self.ranks.len() - 1].iter().zip(&mut starts).enumerate() {
            let operand = operands.view(at);
            *start = has_axes(operand, kernels, rank, &mut axes).then_some(operand.start().cast_mut())?;
        }
        Some(Bound { kernels, starts, result_axes: axes })
    }

    /// Runs into a new array. `None` unless it was drawn for that, and for such operands.
    #[inline]
    pub fn fill(&self, operands: &dyn Operands, memory: &mut Workspace) -> Option<Result<Array, Halt>> {
        let (bound, packed) = (self.bind(operands)?, self.new_result.as_ref()?);
        // SAFETY: the operands have the layouts that it was drawn for, and its last step writes all of a dense result.
        Some(unsafe {
            let result = Array::unwritten(bound.kernels.element, packed.clone()).map_err(Halt::for_result);
            result.and_then(|result| self.run(&bound, result.start(), Scale::OVERWRITE, memory).map(|()| result))
        })
    }

    /// Runs into `out`. `None` unless it was drawn for such arrays.
    #[inline]
    pub fn run_into(
        &self,
        operands: &dyn Operands,
        out: &mut ViewMut,
        factors: Factors,
        memory: &mut Workspace,
    ) -> Option<Result<(), Halt>> {
        let bound = self.bind(operands)?;
        has_axes(out.shared(), bound.kernels, bound.result_axes.len(), &mut { bound.result_axes }).then_some(())?;
        // SAFETY: the arrays have the layouts that it was drawn for, and `out` is borrowed exclusively.
        Some(unsafe { self.run(&bound, out.start(), factors.scale(bound.kernels.element), memory) })
    }

    /// # Safety
    /// `output` must be an array with the result's axes, which nothing else uses, and `last` elements of its type.
    unsafe fn run(&self, bound: &Bound, output: *mut u8, last: Scale, memory: &mut Workspace) -> Result<(), Halt> {
        let (Bound { kernels, starts: operands, .. }, bytes) =
            (bound, self.arena_bytes + self.threads * self.scratch_bytes);
        let arena = memory.reserve(bytes).ok_or(Halt::OutOfMemory(bytes as f64))?;
        let scratch = Scratch { start: arena.add(self.arena_bytes), bytes: self.scratch_bytes };
        for SketchedStep { step, places, threads } in &self.instructions {
            let at = Pointers(places.map(|place| match place {
                Place::Operand(operand) => operands[operand],
                Place::Output(_) => output,
                Place::Arena(start) | Place::Local(start) => arena.add(start),
            }));
            let scale = if matches!(places[C], Place::Output(_)) { last } else { Scale::OVERWRITE };
            let run = |thread, part| step.run(&self.tables, kernels, at, scale, scratch.of(thread).start, part);
            match *threads {
                1 => run(0, Share::WHOLE),
                count => Team::lend(self.threads, |team| {
                    share(Some(team), count, |thread, parts| {
                        parts.for_each(|index| run(thread, Share { index, count }))
                    });
                }),
            }
            // An interrupted team leaves parts undone, which the next step would read.
            if *threads > 1 {
                unless_halted()?;
            }
        }
        unless_halted()
    }
}
