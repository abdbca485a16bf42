//! Operations with the places of their tensors, and the check that they stay inside them.

use std::ops::Range;
use std::sync::Arc;

use super::slices::Slicing;
use super::windows::{Window, Windows, window_of};
use crate::array::Layout;
use crate::kernel::{A, B, C, Offsets};
use crate::platform::{LINE, Threads};
use crate::route::{Dim, Op, Route};

/// Where a tensor starts.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Place {
    /// An operand, by the number of its leaf.
    Operand(usize),
    /// A write, by its number: its result, or if it has a carry, the slice's slot in that.
    Output(usize),
    /// Bytes into the arena that all threads share.
    Arena(usize),
    /// Bytes into the running thread's own arena.
    Local(usize),
}

pub(crate) struct Instruction {
    /// Variants share the operations that they have in common.
    pub op: Arc<Op>,
    /// For a step on one operand, `b` is `a` again.
    pub places: [Place; 3],
    /// How far the tensors move from one tile to the next.
    pub tile_stride: Offsets,
    /// The tensor that its step makes, by the graph's numbers.
    pub step: usize,
    /// The numbers of the tensors that it reads.
    pub inputs: [usize; 2],
}

pub(crate) enum Stage {
    /// One operation, which the threads may share.
    Single(Instruction),
    Tasks(Vec<TaskList>),
}

/// Operations that one thread runs in turn, as one task for each of some tiles.
pub(crate) struct TaskList {
    pub instructions: Vec<Instruction>,
    pub tiles: Range<usize>,
}

impl Stage {
    /// Every instruction, with the tiles that it runs for.
    pub(crate) fn instructions(&self) -> Box<dyn Iterator<Item = (&Instruction, Range<usize>)> + '_> {
        match self {
            Stage::Single(instruction) => Box::new(std::iter::once((instruction, 0..1))),
            Stage::Tasks(lists) => Box::new(
                lists
                    .iter()
                    .flat_map(|list| list.instructions.iter().map(|instruction| (instruction, list.tiles.clone()))),
            ),
        }
    }
}

/// An intermediate that is still in the arena after a run.
pub(crate) struct Lasting {
    pub tensor: usize,
    /// In bytes.
    pub start: usize,
    /// Its axes are its labels, ascending.
    pub layout: Layout,
}

/// A graph lowered for arrays of given layouts.
pub(crate) struct Program {
    pub operands: Arc<[Layout]>,
    /// The operand that each leaf is. Slices move the leaves of one operand apart.
    pub leaves: Vec<usize>,
    pub results: Arc<[Layout]>,
    /// The result that each write goes to. Those to one result run in this order.
    pub writes: Vec<usize>,
    /// What is the same for all slices, and runs once before them.
    pub setup: Vec<Stage>,
    /// What runs for each slice, by the slice's variant.
    pub bodies: Vec<Vec<Stage>>,
    pub slicing: Slicing,
    pub windows: Windows,
    /// The bytes of the arena that all threads share, the windows' included.
    pub arena_bytes: usize,
    pub local_bytes: usize,
    pub threads: Threads,
    /// For a program that can run with [`Rescaling`](super::Rescaling), the bytes of each tensor. Otherwise it is empty.
    pub tensor_bytes: Vec<usize>,
    /// Ascending.
    pub lasting: Vec<Lasting>,
}

/// The lowest and highest offsets of some bytes. They are wide enough never to overflow.
#[derive(Clone, Copy)]
struct Reach {
    low: i128,
    high: i128,
}

impl Reach {
    fn at(start: i128) -> Reach {
        Reach { low: start, high: start }
    }

    /// The reach when it is repeated at each of these steps of a loop.
    fn along(self, steps: Range<usize>, stride: i128) -> Reach {
        let (first, last) = (steps.start as i128 * stride, (steps.end as i128 - 1) * stride);
        Reach { low: self.low + first.min(last), high: self.high + first.max(last) }
    }

    fn over(self, loops: &[Dim], side: usize) -> Reach {
        loops.iter().fold(self, |reach, dim| reach.along(0..dim.len, dim.stride[side] as i128))
    }

    fn is_within(self, bounds: Reach) -> bool {
        bounds.low <= self.low && self.high <= bounds.high
    }

    /// The offsets of an array's bytes.
    fn of_array(layout: &Layout, size: usize) -> Reach {
        let size = layout.reading.size(size);
        assert!(!layout.shape.contains(&0), "an operation on an empty array");
        let axes = layout.shape.iter().zip(&layout.strides);
        axes.fold(Reach::of_buffer(size), |reach, (&len, &stride)| reach.along(0..len, stride as i128 * size as i128))
    }

    fn of_buffer(bytes: usize) -> Reach {
        Reach { low: 0, high: bytes as i128 - 1 }
    }
}

impl Program {
    pub(crate) fn stages(&self) -> impl Iterator<Item = &Stage> {
        self.setup.iter().chain(self.bodies.iter().flatten())
    }

    /// Each step with its route, in whole blocks and the first tile.
    pub(crate) fn routes(&self) -> impl Iterator<Item = (usize, Route)> {
        let instructions = self.setup.iter().chain(&self.bodies[0]).flat_map(Stage::instructions);
        instructions
            .filter(|(_, tiles)| tiles.start == 0)
            .map(|(instruction, _)| (instruction.step, instruction.op.route))
    }

    /// The threads that it really uses.
    pub(crate) fn busy_threads(&self) -> usize {
        let is_shared = |stage: &Stage| !matches!(stage, Stage::Single(instruction) if !instruction.op.is_shared);
        if self.stages().any(is_shared) { self.threads.count() } else { 1 }
    }

    /// The bytes that each thread has to itself: its arena, then its packing buffers.
    pub(super) fn scratch_bytes(&self) -> usize {
        let packing =
            self.stages().flat_map(Stage::instructions).map(|(instruction, _)| instruction.op.scratch_bytes());
        // Processors fetch cache lines in pairs, which two threads must not share.
        (self.local_bytes + packing.max().unwrap_or(0)).next_multiple_of(2 * LINE)
    }

    /// The bytes of the arena, of all threads' scratch and of the streams' pieces, which are free between runs.
    pub(crate) fn passing_bytes(&self) -> u64 {
        self.arena_bytes as u64 + self.scratch_bytes() as u64 * self.busy_threads() as u64 + self.windows.transfer_bytes
    }

    /// All the memory that running it takes.
    pub(crate) fn working_bytes(&self) -> u64 {
        let tables = self
            .stages()
            .flat_map(Stage::instructions)
            .map(|(Instruction { op, .. }, _)| size_of::<Stage>() + op.table_bytes().div_ceil(Arc::strong_count(op)));
        tables.chain([self.slicing.carry_bytes]).map(|bytes| bytes as u64).sum::<u64>() + self.passing_bytes()
    }

    /// Where an array can start in the slices of one variant, or with `None` in the setup. `stride` is given the number
    /// of each sliced label.
    fn starts(&self, variant: Option<usize>, stride: impl Fn(usize) -> isize) -> Reach {
        let labels = variant.into_iter().flat_map(|variant| self.slicing.blocks_in(variant));
        labels.enumerate().fold(Reach::at(0), |reach, (at, (label, blocks))| {
            reach.along(blocks, stride(at) as i128 * label.length as i128)
        })
    }

    /// Where a tensor starts in its window, which has so many slots, and the bounds of that.
    fn window_room(&self, window: &Window, slots: usize, variant: Option<usize>, size: usize) -> (Reach, Reach) {
        let bounds = Reach::of_array(&window.layouts[variant.unwrap_or(0)], size);
        let is_in_arena = window.start + slots * window.slot_bytes <= self.arena_bytes;
        assert!(is_in_arena && bounds.is_within(Reach::of_buffer(window.slot_bytes)), "a window leaves the arena");
        (Reach::at(0), bounds)
    }

    /// Where a write can start in its result or its window, and the bounds of that.
    fn result_room(&self, write: usize, variant: Option<usize>, size: usize) -> (Reach, Reach) {
        if let Some(window) = window_of(&self.windows.writes, write) {
            let sliced = self.slicing.writes.get(write);
            assert!(sliced.iter().flat_map(|write| write.strides.iter().flatten()).all(|&stride| stride == 0));
            return self.window_room(window, sliced.map_or(1, |write| self.slicing.slots(write)), variant, size);
        }
        assert!(!self.results[self.writes[write]].reading.is_streamed, "a stream has a window");
        let starts = self.starts(variant, |at| self.slicing.writes[write].strides[at].unwrap_or(0));
        (starts, Reach::of_array(&self.results[self.writes[write]], size))
    }

    /// Where a tensor can start, and the bounds of what it is in.
    fn room(&self, place: Place, variant: Option<usize>, size: usize) -> (Reach, Reach) {
        match place {
            Place::Operand(leaf) => {
                let stride = |at: usize| {
                    let strides = &self.slicing.labels[at].leaf_strides;
                    strides.binary_search_by_key(&leaf, |moved| moved.0).map_or(0, |at| strides[at].1)
                };
                let (starts, layout) = (self.starts(variant, stride), &self.operands[self.leaves[leaf]]);
                let window = window_of(&self.windows.leaves, leaf);
                assert!(window.is_some() == layout.reading.is_streamed, "a stream has a window");
                (
                    starts,
                    window
                        .map_or_else(|| Reach::of_array(layout, size), |own| self.window_room(own, 1, variant, size).1),
                )
            }
            Place::Output(write) => match self.slicing.carry(write) {
                Some(carry) => (Reach::at(0), Reach::of_buffer(carry.slot_bytes)),
                None => self.result_room(write, variant, size),
            },
            Place::Arena(start) => (Reach::at(start as i128), Reach::of_buffer(self.arena_bytes)),
            Place::Local(start) => (Reach::at(start as i128), Reach::of_buffer(self.local_bytes)),
        }
    }

    /// Checks, in release builds too, that every operation stays within its arrays and arenas, writes no element twice
    /// and nothing that it reads, and that the writes to a result run in their order. Returns for each write whether
    /// its slices together can overwrite all of its result.
    ///
    /// # Panics
    /// If not, which is a bug in the lowering.
    pub(super) fn check(&self, size: usize) -> Vec<bool> {
        let bodies = self.bodies.iter().enumerate().map(|(variant, body)| (Some(variant), body));
        let mut written = vec![0.0; self.writes.len()];
        for (variant, stages) in bodies.chain([(None, &self.setup)]) {
            let mut latest = vec![0; self.results.len()];
            for (instruction, tiles) in stages.iter().flat_map(Stage::instructions) {
                if let Place::Output(write) = instruction.places[C] {
                    assert!(
                        std::mem::replace(&mut latest[self.writes[write]], write) <= write,
                        "the writes are out of order"
                    );
                    let slices = variant.map_or(1.0, |variant| self.slicing.slices_in(variant));
                    written[write] += instruction.op.problem.bytes[C] * tiles.len() as f64 * slices;
                }
                self.check_instruction(instruction, tiles, variant, size);
            }
            for (at, write) in self.slicing.writes.iter().enumerate() {
                let Some((carry, variant)) = write.carry.as_ref().zip(variant) else { continue };
                let (loops, (starts, bounds)) = (&carry.loops[variant], self.result_room(at, Some(variant), size));
                let in_slot = Reach::of_buffer(size).over(loops, A).is_within(Reach::of_buffer(carry.slot_bytes));
                let in_carries = carry.start + self.slicing.slots(write) * carry.slot_bytes <= self.slicing.carry_bytes;
                assert!(
                    in_slot && in_carries && starts.along(0..size, 1).over(loops, C).is_within(bounds),
                    "the carry leaves its array"
                );
            }
        }
        assert!(self.setup.is_empty() || !self.slicing.labels.is_empty(), "only slices have a setup");
        // Of the slices that add to an element the first overwrites it, unless they go through a carry. Beside another
        // write, that could be too late.
        let turns = |write: usize| match &self.slicing.writes[..] {
            [] => Some(1.0),
            [only] if only.carry.is_none() && write == 0 => Some(self.slicing.turns(only)),
            _ => None,
        };
        let covers = |(write, (&result, written)): (usize, (&usize, f64))| {
            let bytes = turns(write).map(|turns| turns * self.results[result].elements() * size as f64);
            // Only a value has a window, and its blocks are stored whole.
            window_of(&self.windows.writes, write).is_some()
                || (bytes == Some(written) && written < 2f64.powi(f64::MANTISSA_DIGITS as i32))
        };
        self.writes.iter().zip(written).enumerate().map(covers).collect()
    }

    fn check_instruction(&self, instruction: &Instruction, tiles: Range<usize>, variant: Option<usize>, size: usize) {
        let (Instruction { places, tile_stride, step, .. }, problem) = (instruction, &instruction.op.problem);
        let reaches = [A, B, C].map(|side| {
            let (starts, bounds) = self.room(places[side], variant, size);
            let origins =
                starts.along(1..2, problem.origin[side] as i128).along(tiles.clone(), tile_stride[side] as i128);
            let reach = origins.along(0..problem.stored_size(side), 1).over(&problem.dims, side);
            assert!(reach.is_within(bounds), "step {step} leaves its array");
            reach
        });
        for side in [A, B] {
            let same_buffer = std::mem::discriminant(&places[side]) == std::mem::discriminant(&places[C]);
            let apart = reaches[side].high < reaches[C].low || reaches[C].high < reaches[side].low;
            assert!(!matches!(places[side], Place::Output(_)), "step {step} reads a result");
            assert!(!same_buffer || apart, "step {step} writes what it reads");
        }
        if let (Some(&bytes), Place::Arena(start)) = (self.tensor_bytes.get(*step), places[C]) {
            assert!(start + bytes <= self.arena_bytes, "step {step} leaves its array");
        }
        let mut extent = 0;
        for dim in problem.dims.iter().filter(|dim| dim.stride[C] != 0) {
            assert!(dim.stride[C] > extent, "step {step} writes an element twice");
            extent += (dim.len as isize - 1) * dim.stride[C];
        }
        assert!(!matches!(places[C], Place::Operand(_)), "step {step} writes an operand");
    }
}
