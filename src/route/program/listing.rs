//! Operations with the places of their tensors, and the check that they stay inside them.

use std::ops::Range;
use std::sync::Arc;

use super::array::Layout;
use super::slices::{SlicedLabel, Slicing};
use crate::kernel::{A, B, C, Offsets};
use crate::platform::{LINE, Threads};
use crate::route::loops::Dim;
use crate::route::operation::Op;

/// Where a tensor starts.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Place {
    Operand(usize),
    /// The result, or if there is a carry, the slice's slot in that.
    Output,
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
    /// The position of its step in the plan's path.
    pub step: usize,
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

/// A plan lowered for arrays of given layouts.
pub(crate) struct Program {
    pub operands: Vec<Layout>,
    pub output: Layout,
    /// What is the same for all slices, and runs once before them.
    pub setup: Vec<Stage>,
    /// What runs for each slice, by the slice's variant.
    pub bodies: Vec<Vec<Stage>>,
    pub slicing: Slicing,
    pub arena_bytes: usize,
    pub local_bytes: usize,
    pub threads: Threads,
}

/// The lowest and highest offsets of some elements. They are wide enough never to overflow.
#[derive(Clone, Copy)]
struct Reach {
    low: i128,
    high: i128,
}

impl Reach {
    fn at(start: i128) -> Reach {
        Reach { low: start, high: start }
    }

    /// The same, repeated at each of these steps of a loop.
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

    fn of_array(layout: &Layout, size: usize) -> Reach {
        assert!(!layout.shape.contains(&0), "an operation on an empty array");
        let axes = layout.shape.iter().zip(&layout.strides);
        axes.fold(Reach::at(0), |reach, (&len, &stride)| reach.along(0..len, stride as i128 * size as i128))
    }

    fn of_buffer(bytes: usize, size: usize) -> Reach {
        Reach { low: 0, high: bytes as i128 - size as i128 }
    }
}

impl Program {
    pub(crate) fn stages(&self) -> impl Iterator<Item = &Stage> {
        self.setup.iter().chain(self.bodies.iter().flatten())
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

    /// All the memory that running it takes.
    pub(crate) fn working_bytes(&self) -> u64 {
        let tables = self
            .stages()
            .flat_map(Stage::instructions)
            .map(|(Instruction { op, .. }, _)| size_of::<Stage>() + op.table_bytes().div_ceil(Arc::strong_count(op)));
        let shared = tables.chain([self.arena_bytes, self.slicing.carry_bytes()]).map(|bytes| bytes as u64);
        shared.sum::<u64>() + self.scratch_bytes() as u64 * self.busy_threads() as u64
    }

    /// Where an array can start in the slices of one variant, or with `None` in the setup.
    fn starts(&self, variant: Option<usize>, stride: impl Fn(&SlicedLabel) -> isize) -> Reach {
        let labels = variant.into_iter().flat_map(|variant| self.slicing.blocks_in(variant));
        labels.fold(Reach::at(0), |reach, (label, blocks)| {
            reach.along(blocks, stride(label) as i128 * label.length as i128)
        })
    }

    /// Where a tensor can start, and the bounds of what it is in.
    fn room(&self, place: Place, variant: Option<usize>, size: usize) -> (Reach, Reach) {
        match (place, &self.slicing.carry) {
            (Place::Operand(operand), _) => {
                let stride = |label: &SlicedLabel| {
                    let found = label.operand_strides.binary_search_by_key(&operand, |moved| moved.0);
                    found.map_or(0, |at| label.operand_strides[at].1)
                };
                (self.starts(variant, stride), Reach::of_array(&self.operands[operand], size))
            }
            (Place::Output, None) => {
                (self.starts(variant, |label| label.output_stride), Reach::of_array(&self.output, size))
            }
            (Place::Output, Some(carry)) => (Reach::at(0), Reach::of_buffer(carry.slot_bytes, size)),
            (Place::Arena(start), _) => (Reach::at(start as i128), Reach::of_buffer(self.arena_bytes, size)),
            (Place::Local(start), _) => (Reach::at(start as i128), Reach::of_buffer(self.local_bytes, size)),
        }
    }

    /// Checks, in release builds too, that every operation stays within its arrays and arenas, writes no element twice
    /// and nothing that it reads, and that the operations together write all of the output. Returns whether they do so
    /// in one slice.
    ///
    /// # Panics
    /// If not, which is a bug in the lowering.
    pub(super) fn check(&self, size: usize) -> bool {
        let bodies = self.bodies.iter().enumerate().map(|(variant, body)| (Some(variant), body));
        let mut written = 0.0;
        for (variant, stages) in bodies.chain([(None, &self.setup)]) {
            for (instruction, tiles) in stages.iter().flat_map(Stage::instructions) {
                if instruction.places[C] == Place::Output {
                    written += instruction.op.problem.bytes[C] * tiles.len() as f64;
                }
                self.check_instruction(instruction, tiles, variant, size);
            }
            if let Some((carry, variant)) = self.slicing.carry.as_ref().zip(variant) {
                let (loops, starts) = (&carry.loops[variant], self.starts(Some(variant), |label| label.output_stride));
                let in_slot = Reach::at(0).over(loops, A).is_within(Reach::of_buffer(carry.slot_bytes, size));
                let in_output = starts.over(loops, C).is_within(Reach::of_array(&self.output, size));
                assert!(in_slot && in_output, "the carry leaves its array");
            }
        }
        self.slicing.labels.is_empty()
            && written == self.output.shape.iter().map(|&len| len as f64).product::<f64>() * size as f64
    }

    fn check_instruction(&self, instruction: &Instruction, tiles: Range<usize>, variant: Option<usize>, size: usize) {
        let (Instruction { places, tile_stride, step, .. }, problem) = (instruction, &instruction.op.problem);
        let reaches = [A, B, C].map(|side| {
            let (starts, bounds) = self.room(places[side], variant, size);
            let origins =
                starts.along(1..2, problem.origin[side] as i128).along(tiles.clone(), tile_stride[side] as i128);
            let reach = origins.over(&problem.dims, side);
            assert!(reach.is_within(bounds), "step {step} leaves its array");
            reach
        });
        for side in [A, B] {
            let same_buffer = std::mem::discriminant(&places[side]) == std::mem::discriminant(&places[C]);
            let apart = reaches[side].high < reaches[C].low || reaches[C].high < reaches[side].low;
            assert!(!same_buffer || apart, "step {step} writes what it reads");
        }
        let mut extent = 0;
        for dim in problem.dims.iter().filter(|dim| dim.stride[C] != 0) {
            assert!(dim.stride[C] > extent, "step {step} writes an element twice");
            extent += (dim.len as isize - 1) * dim.stride[C];
        }
        assert!(!matches!(places[C], Place::Operand(_)), "step {step} writes an operand");
    }
}
