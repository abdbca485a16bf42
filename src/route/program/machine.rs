//! The checked entry point: runs a [`Program`] on arrays, with the memory and threads that it needs.

use std::any::TypeId;
use std::marker::PhantomData;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Instant;

use ndarray::{ArrayD, ArrayRef, Dimension, IxDyn, ShapeBuilder};

use super::array::ArrayLike;
use super::listing::{Instruction, Place, Program, Stage, TaskList};
use super::slices::PLAIN_SUMS;
use crate::kernel::micro::{Beta, Scale};
use crate::kernel::{C, Element, Kernels, Pointers, advance};
use crate::platform::memory::{self, Buffer, Workspace};
use crate::platform::{LINE, Team, is_interrupted, share};
use crate::route::operation::Scratch;

/// Why a run gave no result.
#[derive(Debug, PartialEq)]
pub(crate) enum Halt {
    /// The arrays do not have the layouts that the program was lowered for. Nothing was done.
    Stale,
    /// A new result could not be allocated.
    NoMemory,
    Interrupted,
}

fn unless_interrupted() -> Result<(), Halt> {
    if is_interrupted() { Err(Halt::Interrupted) } else { Ok(()) }
}

/// Which of a program's stages to run.
#[derive(Clone, Copy)]
pub(crate) enum Part {
    /// Begins a run: computes what all slices share, and empties the carry.
    Setup,
    Slice(u64),
    /// Ends a run that stops before this slice, by moving the carry to the result.
    End(u64),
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

/// The nanoseconds spent in each step, summed over the threads that ran it side by side and divided by their number.
pub(crate) type Clock = [AtomicU64];

/// The part of a [`Machine`] that does not depend on the element type.
struct Core {
    program: Program,
    /// The arena, and from `scratch_start` each thread's scratch.
    memory: Workspace,
    memory_bytes: usize,
    scratch_start: usize,
    carry: Option<Buffer>,
    scratch_bytes: usize,
    threads: usize,
    /// The addresses of the operands, for the length of a run.
    operands: Vec<*mut u8>,
}

// SAFETY: the addresses are used only during a run, while the arrays are borrowed.
unsafe impl Send for Core {}
// SAFETY: nothing behind a shared reference changes.
unsafe impl Sync for Core {}

/// A new output.
struct Fresh {
    shape: IxDyn,
    strides: IxDyn,
    len: usize,
}

pub(crate) struct Machine<T> {
    core: Core,
    /// `None` unless the output is dense, and a single slice writes all of it.
    fresh: Option<Fresh>,
    set_up: bool,
    element: PhantomData<fn(T) -> T>,
}

impl<T: Element> Machine<T> {
    /// `None` if there is not enough memory. The program's operations must have been built with `kernels`.
    pub(crate) fn new(program: Program, kernels: &Kernels) -> Option<Self> {
        assert!(kernels.element == TypeId::of::<T>() && align_of::<T>() <= memory::ALIGN);
        let (fills, output) = (program.check(size_of::<T>()), &program.output);
        let fresh = output.dense_strides().filter(|_| fills);
        let fresh =
            fresh.map(|strides| Fresh { shape: IxDyn(&output.shape), strides, len: output.shape.iter().product() });
        Some(Machine { set_up: program.setup.is_empty(), core: Core::new(program)?, fresh, element: PhantomData })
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

    /// What the slices so far have left in the carry.
    pub(crate) fn carry(&mut self) -> &mut [u8] {
        self.core.carry()
    }

    #[inline]
    fn bind(&mut self, operands: &[impl ArrayLike<T>]) -> Result<(), Halt> {
        let Core { program, operands: addresses, .. } = &mut self.core;
        if operands.len() != addresses.len() {
            return Err(Halt::Stale);
        }
        for ((operand, layout), address) in operands.iter().zip(&program.operands).zip(addresses) {
            if !layout.describes(operand) {
                return Err(Halt::Stale);
            }
            *address = operand.raw_parts().0.cast_mut().cast();
        }
        Ok(())
    }

    /// Runs the setup, or one slice into its part of `out`.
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
        if !self.core.program.output.describes(out) {
            return Err(Halt::Stale);
        }
        self.set_up |= matches!(part, Part::Setup);
        assert!(self.set_up, "a slice ran before the setup");
        let address = |value: &T| std::ptr::from_ref(value).cast::<u8>();
        let beta = factors
            .beta
            .as_ref()
            .map_or(Beta::One, |beta| if beta.is_zero() { Beta::Zero } else { Beta::Value(address(beta)) });
        // SAFETY: the arrays have the layouts that the program was checked for, and `out` is borrowed exclusively.
        unsafe {
            self.core.run(
                out.as_mut_ptr().cast(),
                Scale { alpha: factors.alpha.as_ref().map(address), beta },
                part,
                clock,
            )
        };
        unless_interrupted()
    }

    /// Runs a program without slices into a new array, which is not zeroed first.
    #[inline]
    pub(crate) fn fill(&mut self, operands: &[impl ArrayLike<T>]) -> Result<ArrayD<T>, Halt> {
        self.bind(operands)?;
        let Fresh { shape, strides, len } = self.fresh.as_ref().filter(|_| self.set_up).ok_or(Halt::Stale)?;
        let mut elements = memory::reserve::<T>(*len).ok_or(Halt::NoMemory)?;
        // SAFETY: as in `run`; and the program was checked to write every element of a dense output.
        unsafe {
            self.core.run(elements.as_mut_ptr().cast(), Scale::OVERWRITE, Part::Slice(0), None);
            unless_interrupted()?;
            elements.set_len(*len);
            Ok(ArrayD::from_shape_vec_unchecked(shape.clone().strides(strides.clone()), elements))
        }
    }
}

/// The addresses behind every [`Place`] but the threads' own.
struct Addresses<'a> {
    operands: &'a [*mut u8],
    output: *mut u8,
    arena: *mut u8,
    local_bytes: usize,
    threads: usize,
    scale: Scale,
}

// SAFETY: tasks that run side by side write different tensors or tiles.
unsafe impl Sync for Addresses<'_> {}

impl Addresses<'_> {
    #[inline(always)]
    unsafe fn run(&self, instruction: &Instruction, tile: usize, scratch: Scratch, team: Option<&mut Team>) {
        let at = Pointers(instruction.places.map(|place| match place {
            Place::Operand(operand) => self.operands[operand],
            Place::Output => self.output,
            Place::Arena(start) => self.arena.add(start),
            Place::Local(start) => scratch.start.add(start),
        }));
        let scale = if matches!(instruction.places[C], Place::Output) { self.scale } else { Scale::OVERWRITE };
        instruction.op.run(
            at.offset(advance([0; 3], tile, instruction.tile_stride)),
            scale,
            scratch.after(self.local_bytes),
            team,
        );
    }

    #[inline(never)]
    unsafe fn run_tasks(&self, lists: &[TaskList], scratch: Scratch, team: Option<&mut Team>, clock: Option<&Clock>) {
        let tasks: usize = lists.iter().map(|list| list.tiles.len()).sum();
        let side_by_side = self.threads.min(tasks);
        share(team, tasks, |thread, supply| {
            for mut task in supply {
                for TaskList { instructions, tiles } in lists {
                    if task < tiles.len() {
                        for instruction in instructions {
                            let run = || self.run(instruction, tiles.start + task, scratch.of(thread), None);
                            timed(clock, side_by_side, instruction, run);
                        }
                        break;
                    }
                    task -= tiles.len();
                }
            }
        });
    }

    #[inline(always)]
    unsafe fn run_stages(
        &self,
        stages: &[Stage],
        scratch: Scratch,
        mut team: Option<&mut Team>,
        clock: Option<&Clock>,
    ) {
        for stage in stages {
            let team = team.as_deref_mut();
            match stage {
                Stage::Single(instruction) => timed(clock, 1, instruction, || self.run(instruction, 0, scratch, team)),
                Stage::Tasks(lists) => self.run_tasks(lists, scratch, team, clock),
            }
        }
    }
}

#[inline(always)]
fn timed(clock: Option<&Clock>, side_by_side: usize, instruction: &Instruction, run: impl FnOnce()) {
    let start = clock.map(|clock| (clock, Instant::now()));
    run();
    if let Some((clock, start)) = start {
        clock[instruction.step].fetch_add(start.elapsed().as_nanos() as u64 / side_by_side as u64, Relaxed);
    }
}

impl Core {
    fn new(program: Program) -> Option<Core> {
        let (threads, scratch_bytes) = (program.busy_threads(), program.scratch_bytes());
        let scratch_start = program.arena_bytes.checked_next_multiple_of(2 * LINE)?;
        let (mut memory, memory_bytes) =
            (Workspace::default(), threads.checked_mul(scratch_bytes)?.checked_add(scratch_start)?);
        memory.reserve(memory_bytes)?;
        let carry = match program.slicing.carry_bytes() {
            0 => None,
            bytes => Some(Buffer::zeroed(bytes)?),
        };
        let operands = vec![std::ptr::null_mut(); program.operands.len()];
        Some(Core { program, memory, memory_bytes, scratch_start, carry, scratch_bytes, threads, operands })
    }

    fn carry(&mut self) -> &mut [u8] {
        let bytes = self.program.slicing.carry_bytes();
        // SAFETY: the buffer has that many bytes, and was zeroed. Any bytes are valid floats.
        self.carry.as_ref().map_or(&mut [], |carry| unsafe { std::slice::from_raw_parts_mut(carry.start(), bytes) })
    }

    /// # Safety
    /// `self.operands` and `output` must be arrays with the program's layouts, and `scale` of their element type.
    #[inline]
    unsafe fn run(&mut self, output: *mut u8, scale: Scale, part: Part, clock: Option<&Clock>) {
        match part {
            Part::Slice(_) if self.program.slicing.labels.is_empty() => self.run_body(Some(0), output, scale, clock),
            _ => self.run_sliced(output, scale, part, clock),
        }
    }

    unsafe fn run_sliced(&mut self, output: *mut u8, scale: Scale, part: Part, clock: Option<&Clock>) {
        let (slicing, slots) = (&self.program.slicing, self.carry.as_ref().map(Buffer::start));
        match part {
            Part::Setup => {
                self.carry().fill(0);
                self.run_body(None, output, scale, clock);
            }
            Part::Slice(slice) => {
                let position = slicing.locate(slice, |at, bytes| self.operands[at] = self.operands[at].offset(bytes));
                let (into, scale) = match slicing.carry.as_ref().zip(slots) {
                    Some((carry, slots)) => {
                        (slots.add(position.slot * carry.slot_bytes), Scale { beta: Beta::One, ..scale })
                    }
                    None => (output.offset(position.output_offset), scale.for_block(usize::from(position.turn > 0))),
                };
                self.run_body(Some(position.variant), into, scale, clock);
                if let Some((carry, slots)) = self.program.slicing.carry.as_ref().zip(slots)
                    && (position.is_last || (position.turn + 1).is_multiple_of(PLAIN_SUMS))
                {
                    carry.settle(&position, slots, output, position.is_last);
                }
            }
            Part::End(0) => {}
            Part::End(next) => {
                let Some((carry, slots)) = slicing.carry.as_ref().zip(slots) else { return };
                for slice in slicing.sharing_carry_with(next - 1) {
                    carry.settle(&slicing.locate(slice, |_, _| {}), slots, output, true);
                }
            }
        }
    }

    /// Runs the body of a variant, or with `None` the setup.
    unsafe fn run_body(&mut self, variant: Option<usize>, output: *mut u8, scale: Scale, clock: Option<&Clock>) {
        let stages = variant.map_or(&self.program.setup, |variant| &self.program.bodies[variant]);
        let arena = self.memory.holding(self.memory_bytes).expect("a program runs with its working memory");
        let addresses = Addresses {
            operands: &self.operands,
            output,
            arena,
            local_bytes: self.program.local_bytes,
            threads: self.threads,
            scale,
        };
        let scratch = Scratch { start: arena.add(self.scratch_start), bytes: self.scratch_bytes };
        match self.threads {
            1 => addresses.run_stages(stages, scratch, None, clock),
            threads => Team::lend(threads, |team| addresses.run_stages(stages, scratch, Some(team), clock)),
        }
    }
}
