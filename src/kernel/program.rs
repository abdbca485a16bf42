//! Operations with the places of their tensors, and the check that they stay inside them.

use std::ops::Range;

use super::array::Layout;
use super::dims::{A, B, C, Offsets};
use super::memory::ALIGN;
use super::op::Op;

/// Where a tensor starts.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Place {
    Operand(usize),
    Output,
    /// Bytes into the arena that all threads share.
    Arena(usize),
    /// Bytes into the running thread's own arena.
    Local(usize),
}

pub(crate) struct Instruction {
    pub op: Op,
    /// For a step on one operand, `b` is `a` again.
    pub places: [Place; 3],
    /// How far the tensors move from one tile to the next.
    pub tile_stride: Offsets,
    /// The plan's step.
    pub step: usize,
}

pub(crate) enum Stage {
    /// One operation, which the threads may share.
    Single(Instruction),
    /// Lists of operations, each to be run by one thread for each of its tiles.
    Tasks(Vec<(Vec<Instruction>, Range<usize>)>),
}

impl Stage {
    /// Every instruction, with the tiles that it runs for.
    pub(crate) fn instructions(&self) -> Box<dyn Iterator<Item = (&Instruction, Range<usize>)> + '_> {
        match self {
            Stage::Single(instruction) => Box::new(std::iter::once((instruction, 0..1))),
            Stage::Tasks(lists) => Box::new(
                lists.iter().flat_map(|(list, tiles)| list.iter().map(|instruction| (instruction, tiles.clone()))),
            ),
        }
    }
}

/// A label that is fixed within a slice.
pub(crate) struct SlicedLabel {
    pub len: usize,
    /// The bytes by which one step of the label moves each operand that has it, and the output.
    pub moves: Vec<(Place, isize)>,
}

/// A plan lowered for arrays of given layouts.
pub(crate) struct Program {
    pub operands: Vec<Layout>,
    pub output: Layout,
    /// What is the same for all slices, and runs once before them.
    pub setup: Vec<Stage>,
    pub body: Vec<Stage>,
    /// The first label changes fastest.
    pub sliced: Vec<SlicedLabel>,
    pub arena_bytes: usize,
    pub local_bytes: usize,
    pub threads: usize,
}

/// The offsets of the elements that some loops reach.
fn reach(start: isize, loops: impl Iterator<Item = (usize, isize)>) -> [isize; 2] {
    loops.fold([start; 2], |[low, high], (len, stride)| {
        let far = (len as isize - 1).max(0) * stride;
        [low + far.min(0), high + far.max(0)]
    })
}

impl Program {
    pub(crate) fn stages(&self) -> impl Iterator<Item = &Stage> {
        self.setup.iter().chain(&self.body)
    }

    /// The threads that it really uses.
    pub(super) fn busy_threads(&self) -> usize {
        let is_shared = |stage: &Stage| !matches!(stage, Stage::Single(instruction) if !instruction.op.is_shared());
        if self.stages().any(is_shared) { self.threads } else { 1 }
    }

    /// The bytes that each thread has to itself: its arena, then its packing buffers.
    pub(super) fn scratch_bytes(&self) -> usize {
        let packing =
            self.stages().flat_map(Stage::instructions).map(|(instruction, _)| instruction.op.scratch_bytes());
        (self.local_bytes + packing.max().unwrap_or(0)).next_multiple_of(2 * ALIGN)
    }

    /// All the memory that running it takes.
    pub(crate) fn working_bytes(&self) -> usize {
        let tables = self.stages().flat_map(Stage::instructions).map(|(instruction, _)| instruction.op.table_bytes());
        self.arena_bytes + self.scratch_bytes() * self.busy_threads() + tables.sum::<usize>()
    }

    /// Checks, in release builds too, that every operation stays within its arrays and arenas, writes no element twice
    /// and nothing that it reads, and that the operations together write all of the output. Returns whether they do so
    /// in one slice.
    ///
    /// # Panics
    /// If not, which is a bug in the lowering.
    pub(super) fn check(&self, size: usize) -> bool {
        let bounds = |place: Place| {
            let of_array = |layout: &Layout| {
                let [low, high] = reach(
                    0,
                    layout
                        .shape
                        .iter()
                        .zip(&layout.strides)
                        .map(|(&len, stride)| (len, stride.saturating_mul(size as isize))),
                );
                let moves = self
                    .sliced
                    .iter()
                    .flat_map(|label| label.moves.iter().filter(|to| to.0 == place).map(|to| (label.len, to.1)));
                let moved = reach(0, moves);
                assert!(!layout.shape.contains(&0), "an operation on an empty array");
                (0, [low - moved[0], high - moved[1]])
            };
            match place {
                Place::Operand(operand) => of_array(&self.operands[operand]),
                Place::Output => of_array(&self.output),
                Place::Arena(start) => (start as isize, [0, self.arena_bytes as isize - size as isize]),
                Place::Local(start) => (start as isize, [0, self.local_bytes as isize - size as isize]),
            }
        };
        let mut written = 0.0;
        for (instruction, tiles) in self.stages().flat_map(Stage::instructions) {
            let (problem, places) = (&instruction.op.problem, instruction.places);
            let reaches = [A, B, C].map(|side| {
                let (start, [low, high]) = bounds(places[side]);
                let first = start + problem.origin[side] + tiles.start as isize * instruction.tile_stride[side];
                let loops = problem.dims.iter().map(|dim| (dim.len, dim.stride[side]));
                let reach = reach(first, loops.chain([(tiles.len(), instruction.tile_stride[side])]));
                assert!(low <= reach[0] && reach[1] <= high, "step {} leaves its array", instruction.step);
                reach
            });
            for side in [A, B] {
                let same_buffer = std::mem::discriminant(&places[side]) == std::mem::discriminant(&places[C]);
                let apart = reaches[side][1] < reaches[C][0] || reaches[C][1] < reaches[side][0];
                assert!(!same_buffer || apart, "step {} writes what it reads", instruction.step);
            }
            let mut extent = 0;
            for dim in problem.dims.iter().filter(|dim| dim.stride[C] != 0) {
                assert!(dim.stride[C] > extent, "step {} writes an element twice", instruction.step);
                extent += (dim.len as isize - 1) * dim.stride[C];
            }
            assert!(!matches!(places[C], Place::Operand(_)), "step {} writes an operand", instruction.step);
            if places[C] == Place::Output {
                written += problem.bytes[C] * tiles.len() as f64;
            }
        }
        written == self.output.shape.iter().map(|&len| len as f64).product::<f64>() * size as f64
    }
}
