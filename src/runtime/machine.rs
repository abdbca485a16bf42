//! Runs a program's stages on addresses. Nothing here depends on the element type.

use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Instant;

use super::program::{Instruction, Place, Program, Stage, TaskList};
use super::rescaling::{Dense, RescalingState, StepTensors};
use super::slices::{Carry, SlicedWrite};
use crate::kernel::micro::{Beta, Scale};
use crate::kernel::{C, Pointers, advance};
use crate::platform::memory::Buffer;
use crate::platform::{Arrange, LINE, Team, is_interrupted, share};
use crate::route::Scratch;

/// Which of a program's stages to run.
#[derive(Clone, Copy)]
pub(crate) enum Part {
    /// Begins a run: computes what all slices share, and empties the carry.
    Setup,
    Slice(u64),
    /// Ends a run that stops before this slice, by moving the carry to the result.
    End(u64),
}

/// The nanoseconds spent in each step, summed over the threads that ran it side by side and divided by their number.
pub(crate) type Clock = [AtomicU64];

/// Where a write goes, and how.
#[derive(Clone, Copy)]
pub(super) struct Output {
    pub start: *mut u8,
    pub scale: Scale,
}

/// A checked program, with its carry and the addresses of the run that it is in.
pub(super) struct Machine {
    pub program: Program,
    /// The number of slices: 1 if no label is sliced.
    pub slices: u64,
    /// For each write, whether its slices together can overwrite all of its result.
    pub covers: Vec<bool>,
    /// The writes, sorted by their results.
    writes_by_result: Vec<usize>,
    /// The bytes of the arena, and from `scratch_start` on, of each thread's scratch.
    pub memory_bytes: usize,
    scratch_start: usize,
    scratch_bytes: usize,
    carry: Option<Buffer>,
    threads: usize,
    /// Where each leaf starts in the slice that runs.
    leaves: Vec<*mut u8>,
    /// The block that each leaf's window holds in this run.
    pub held_blocks: Vec<Option<Vec<Range<usize>>>>,
    /// Where the writes go, and where they go in the slice that runs.
    pub outputs: Vec<Output>,
    in_slice: Vec<Output>,
}

/// What the parts of one run have in common.
struct Setting<'a> {
    memory: *mut u8,
    rescaling: Option<&'a mut RescalingState>,
    clock: Option<&'a Clock>,
}

/// The addresses behind every [`Place`] but the threads' own.
struct Addresses<'a> {
    leaves: &'a [*mut u8],
    outputs: &'a [Output],
    arena: *mut u8,
    local_bytes: usize,
    threads: usize,
}

// SAFETY: tasks that run side by side write different tensors or tiles.
unsafe impl Sync for Addresses<'_> {}

impl Addresses<'_> {
    /// # Safety
    /// The addresses must be as [`Machine::run`] asks, and the steps that make this one's inputs must have run.
    #[inline(always)]
    unsafe fn run(&self, instruction: &Instruction, tile: usize, scratch: Scratch, team: Option<&mut Team>) {
        let scale =
            if let Place::Output(write) = instruction.places[C] { self.outputs[write].scale } else { Scale::OVERWRITE };
        self.run_scaled(instruction, tile, scale, scratch, team);
    }

    /// # Safety
    /// As for [`Addresses::run`].
    #[inline(always)]
    unsafe fn run_scaled(
        &self,
        instruction: &Instruction,
        tile: usize,
        scale: Scale,
        scratch: Scratch,
        team: Option<&mut Team>,
    ) {
        let at = Pointers(instruction.places.map(|place| match place {
            Place::Operand(leaf) => self.leaves[leaf],
            Place::Output(write) => self.outputs[write].start,
            Place::Arena(start) => self.arena.add(start),
            Place::Local(start) => scratch.start.add(start),
        }));
        let at = at.offset(advance([0; 3], tile, instruction.tile_stride));
        instruction.op.run(at, scale, scratch.after(self.local_bytes), team);
    }

    /// # Safety
    /// As for [`Addresses::run`].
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

    /// # Safety
    /// As for [`Addresses::run`].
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

impl Machine {
    /// A machine for elements of `size` bytes. `None` if there is no memory for the carry, or the slices cannot be counted.
    pub fn new(program: Program, size: usize) -> Option<Machine> {
        let (threads, scratch_bytes) = (program.busy_threads(), program.scratch_bytes());
        let scratch_start = program.arena_bytes.checked_next_multiple_of(2 * LINE)?;
        let carry = match program.slicing.carry_bytes {
            0 => None,
            bytes => Some(Buffer::zeroed(bytes)?),
        };
        let nowhere = Output { start: std::ptr::null_mut(), scale: Scale::OVERWRITE };
        let mut writes_by_result: Vec<usize> = (0..program.writes.len()).collect();
        writes_by_result.arrange_by_key(|&write| program.writes[write]);
        Some(Machine {
            writes_by_result,
            slices: program.slicing.slices()?,
            covers: program.check(size),
            memory_bytes: threads.checked_mul(scratch_bytes)?.checked_add(scratch_start)?,
            scratch_start,
            scratch_bytes,
            carry,
            threads,
            leaves: vec![std::ptr::null_mut(); program.leaves.len()],
            held_blocks: vec![None; program.windows.leaves.len()],
            outputs: vec![nowhere; program.writes.len()],
            in_slice: vec![nowhere; program.slicing.writes.len()],
            program,
        })
    }

    /// # Safety
    /// Any bytes must be elements of the program's type.
    pub unsafe fn carry_bytes(&mut self) -> &mut [u8] {
        let bytes = self.program.slicing.carry_bytes;
        self.carry.as_ref().map_or(&mut [], |carry| std::slice::from_raw_parts_mut(carry.start(), bytes))
    }

    #[inline]
    fn find_leaves(&mut self, arrays: &[*mut u8]) {
        self.leaves.iter_mut().zip(&self.program.leaves).for_each(|(leaf, &array)| *leaf = arrays[array]);
    }

    /// Packs the constants that steps read for all later runs, as far as there is `room` for their bytes.
    ///
    /// # Safety
    /// Those of `arrays` that the steps take for constant must have the program's layouts, and must stay as and where
    /// they are. No label may be sliced.
    pub unsafe fn pack_constants(&mut self, arrays: &[*mut u8], room: &mut usize) {
        self.find_leaves(arrays);
        for (instruction, tiles) in self.program.bodies[0].iter().flat_map(Stage::instructions) {
            let leaf = |place| if let Place::Operand(leaf) = place { self.leaves[leaf] } else { std::ptr::null_mut() };
            let start =
                |tile| Pointers(instruction.places.map(leaf)).offset(advance([0; 3], tile, instruction.tile_stride));
            instruction.op.pack_constants(&tiles.map(start).collect::<Vec<_>>(), room);
        }
    }

    /// Runs one part, on the arrays that start at `arrays`.
    ///
    /// # Safety
    /// `arrays` and `self.outputs` must have the program's layouts and element type, and `memory` its bytes. A sliced
    /// program's setup must have run in that memory, and its windows must be filled. With `rescaling`, the program must have
    /// been lowered for it.
    #[inline]
    pub unsafe fn run(
        &mut self,
        part: Part,
        arrays: &[*mut u8],
        memory: *mut u8,
        rescaling: Option<&mut RescalingState>,
        clock: Option<&Clock>,
    ) {
        self.find_leaves(arrays);
        self.program.windows.leaves.iter().for_each(|window| self.leaves[window.number] = memory.add(window.start));
        let setting = Setting { memory, rescaling, clock };
        match part {
            Part::Slice(_) if self.program.slicing.labels.is_empty() => self.run_body(Some(0), false, setting),
            _ => self.run_sliced(part, setting),
        }
    }

    fn carries(&self) -> *mut u8 {
        self.carry.as_ref().map_or(std::ptr::null_mut(), Buffer::start)
    }

    /// Each write that has a carry, with the start of its result.
    fn carried(&self) -> impl Iterator<Item = (&SlicedWrite, &Carry, *mut u8)> {
        let writes = self.program.slicing.writes.iter().zip(&self.outputs);
        writes.filter_map(|(write, output)| Some((write, write.carry.as_ref()?, output.start)))
    }

    /// # Safety
    /// As for [`Machine::run`].
    unsafe fn run_sliced(&mut self, part: Part, setting: Setting) {
        let carries = self.carries();
        match part {
            Part::Setup => {
                self.carried().for_each(|(write, carry, _)| carry.clear(carries, self.program.slicing.slots(write)));
                self.run_body(None, false, setting);
            }
            Part::Slice(slice) => {
                let slicing = &self.program.slicing;
                let variant = slicing.enter(slice, |leaf, bytes| self.leaves[leaf] = self.leaves[leaf].offset(bytes));
                for ((write, &Output { start, scale }), in_slice) in
                    slicing.writes.iter().zip(&self.outputs).zip(&mut self.in_slice)
                {
                    let position = slicing.locate(slice, write);
                    let (start, adds) = match &write.carry {
                        Some(carry) => (carry.slot(&position, carries), true),
                        None => (start.offset(position.output_offset), position.turn > 0),
                    };
                    *in_slice = Output { start, scale: scale.for_block(usize::from(adds)) };
                }
                self.run_body(Some(variant), true, setting);
                for (write, carry, output) in self.carried() {
                    let position = self.program.slicing.locate(slice, write);
                    if position.is_last || (position.turn + 1).is_multiple_of(carry.settling.period()) {
                        carry.settle(variant, &position, carries, output, position.is_last);
                    }
                }
            }
            Part::End(0) => {}
            Part::End(next) => {
                let slicing = &self.program.slicing;
                for (write, carry, output) in self.carried() {
                    for slice in slicing.sharing_carry_with(next - 1, write) {
                        carry.settle(
                            slicing.enter(slice, |_, _| {}),
                            &slicing.locate(slice, write),
                            carries,
                            output,
                            true,
                        );
                    }
                }
            }
        }
    }

    /// Runs the body of a variant, or with `None` the setup.
    ///
    /// # Safety
    /// As for [`Machine::run`], with the leaves and the outputs at the slice's blocks.
    unsafe fn run_body(&self, variant: Option<usize>, is_sliced: bool, setting: Setting) {
        let Setting { memory: arena, mut rescaling, clock } = setting;
        let stages = variant.map_or(&self.program.setup, |variant| &self.program.bodies[variant]);
        let (local_bytes, threads) = (self.program.local_bytes, self.threads);
        let outputs = if is_sliced { &self.in_slice } else { &self.outputs };
        let addresses = Addresses { leaves: &self.leaves, outputs, arena, local_bytes, threads };
        let scratch = Scratch { start: arena.add(self.scratch_start), bytes: self.scratch_bytes };
        let mut run = |team: Option<&mut Team>| match &mut rescaling {
            None => addresses.run_stages(stages, scratch, team, clock),
            Some(state) => self.run_with_rescaling(state, &addresses, stages, scratch, team),
        };
        match threads {
            1 => run(None),
            _ => Team::lend(threads, |team| run(Some(team))),
        }
    }

    /// A result, which must be dense, and the carries of its writes.
    pub fn sums(&self, result: usize, size: usize) -> impl Iterator<Item = Dense> {
        let program = &self.program;
        let first = self.writes_by_result.partition_point(|&write| program.writes[write] < result);
        let mut writes =
            self.writes_by_result[first..].iter().copied().take_while(move |&write| program.writes[write] == result);
        let carries = writes.clone().filter_map(move |write| {
            let write = program.slicing.writes.get(write)?;
            let carry = write.carry.as_ref()?;
            Some(Dense {
                start: self.carries().wrapping_add(carry.start),
                bytes: program.slicing.slots(write) * carry.slot_bytes,
            })
        });
        let bytes = program.results[result].shape.iter().product::<usize>() * size;
        writes.next().map(|write| Dense { start: self.outputs[write].start, bytes }).into_iter().chain(carries)
    }

    /// # Safety
    /// As for [`Addresses::run`]. The program must have been lowered for rescaling.
    #[inline(never)]
    unsafe fn run_with_rescaling(
        &self,
        state: &mut RescalingState,
        addresses: &Addresses,
        stages: &[Stage],
        scratch: Scratch,
        mut team: Option<&mut Team>,
    ) {
        for stage in stages {
            // After a step that was left out or cut short, later ones would read what was never written.
            if state.has_lost() || is_interrupted() {
                return;
            }
            let Stage::Single(instruction) = stage else { unreachable!("such a program runs step by step") };
            let step =
                StepTensors { program: &self.program, instruction, arena: addresses.arena, team: team.as_deref_mut() };
            let Place::Output(write) = instruction.places[C] else {
                state.before_step(step);
                if state.has_lost() {
                    return;
                }
                // A shorter block leaves holes in its tensor, which passes over that read too.
                let (bytes, place) = (self.program.tensor_bytes[instruction.step], instruction.places[C]);
                if let Place::Arena(start) = place
                    && instruction.op.problem.bytes[C] < bytes as f64
                {
                    addresses.arena.add(start).write_bytes(0, bytes);
                }
                addresses.run_scaled(instruction, 0, Scale::OVERWRITE, scratch, team.as_deref_mut());
                continue;
            };
            let (result, size) = (self.program.writes[write], instruction.op.problem.size);
            let factor =
                state.before_write(step, result, self.sums(result, size), addresses.outputs[write].scale.alpha);
            let scale = Scale { alpha: Some(std::ptr::from_ref(&factor).cast()), beta: Beta::One };
            addresses.run_scaled(instruction, 0, scale, scratch, team.as_deref_mut());
        }
    }
}
