//! A graph together with the arrays and kernels that it is lowered for.

use std::sync::Arc;

use super::mixed::readings;
use crate::Plan;
use crate::array::{Layout, Reading};
use crate::graph::{Graph, PlannedTerm, Read};
use crate::kernel::Inputs;
use crate::route::{Context, Dim, Problem};
use crate::runtime::PLAIN_SUMS;

/// The most layouts that are estimated for a whole plan by default, at some 20 µs each.
const MOST_TRIALS: usize = 10_000;

/// A tensor's stride in bytes for each of its labels, in the order of [`Graph::labels_of`].
pub(super) type Strides = Vec<isize>;

/// A label, and how much of it one tile has.
pub(super) type LabelTile = Option<(usize, usize)>;

/// The two inputs and the result of the step that makes `tensor`. The one input of a step stands for both.
pub(super) fn step_tensors(graph: &Graph, tensor: usize) -> [usize; 3] {
    let reads = graph.reads(tensor);
    [reads[0].tensor, reads[reads.len() - 1].tensor, tensor]
}

#[derive(Clone)]
pub(crate) struct Target {
    pub graph: Graph,
    pub context: Context,
    pub operands: Arc<[Layout]>,
    pub results: Arc<[Layout]>,
    /// How each tensor is stored, if some operand is real or conjugated.
    pub readings: Vec<Reading>,
    /// Whether the program must be able to run with rescaling. No step of its graph may write a result but by copying.
    pub has_rescaling: bool,
    /// The intermediates that are still there after a run, ascending.
    pub lasting: Vec<usize>,
    /// The operands that never change or move, and are packed once, ascending.
    pub packed_once: Vec<usize>,
    /// The bytes that results computed once for all slices may take.
    pub spare_bytes: f64,
    /// Whether it may run only once, so that lowering should take less time than a run.
    pub one_shot: bool,
    /// The most layouts that are estimated for all its steps together.
    pub most_trials: usize,
    /// The most bytes in the carry of one write. A long sum of slices that needs more is added plainly.
    pub carry_room: f64,
}

impl Target {
    /// The target for a plan's value, on row-major arrays.
    pub fn of_plan(plan: &Plan, context: Context) -> Target {
        let operands = plan.network().shapes().into_iter().map(Layout::row_major).collect();
        let graph = PlannedTerm::of(plan).graph(true);
        Target::new(graph, context, operands, [Layout::row_major(plan.network().output_shape())].into())
    }

    pub fn new(graph: Graph, context: Context, operands: Arc<[Layout]>, results: Arc<[Layout]>) -> Target {
        Target {
            readings: readings(&graph, &operands),
            graph,
            context,
            operands,
            results,
            has_rescaling: false,
            lasting: Vec::new(),
            packed_once: Vec::new(),
            spare_bytes: 0.0,
            one_shot: false,
            most_trials: MOST_TRIALS,
            carry_room: f64::INFINITY,
        }
    }

    /// The target with its own steps in other slices.
    pub fn with_graph(&self, graph: Graph) -> Target {
        Target { graph, ..self.clone() }
    }

    /// The target in the slices of another plan with the same order.
    pub fn sliced_like(&self, plan: &Plan) -> Target {
        self.with_graph(self.graph.sliced_like(plan))
    }

    /// How many slices add to each part of a write's result.
    pub fn summed_slices(&self, write: usize) -> f64 {
        let (graph, tensor) = (&self.graph, self.graph.writes()[write].tensor);
        let summed = graph.sliced().iter().filter(|&&label| !graph.has_label(tensor, label));
        summed.map(|&label| graph.blocks(label) as f64).product()
    }

    /// The bytes of the carry that a write goes to: a slice's part of the result, for each part that is being summed at
    /// one time. `None` if it goes straight to its array.
    pub fn carry_bytes(&self, write: usize) -> Option<f64> {
        let (graph, tensor) = (&self.graph, self.graph.writes()[write].tensor);
        let (is_placed, blocks) =
            (|label: &&usize| graph.has_label(tensor, **label), |&label| graph.blocks(label) as f64);
        (self.context.kernels.rounds() && self.summed_slices(write) > PLAIN_SUMS as f64).then_some(())?;
        let slots: f64 = graph.sliced().iter().rev().skip_while(is_placed).filter(is_placed).map(blocks).product();
        Some(slots * self.bytes(tensor, None)).filter(|&bytes| bytes <= self.carry_room)
    }

    pub fn all_carry_bytes(&self) -> f64 {
        (0..self.graph.writes().len()).filter_map(|write| self.carry_bytes(write)).sum()
    }

    pub fn carries(&self) -> bool {
        self.all_carry_bytes() > 0.0
    }

    /// Bytes in an element.
    pub fn size(&self) -> usize {
        self.context.kernels.size
    }

    fn reading(&self, tensor: usize) -> Reading {
        self.readings.get(tensor).copied().unwrap_or_default()
    }

    /// Bytes in one of a tensor's stored numbers.
    pub fn size_of(&self, tensor: usize) -> usize {
        if self.reading(tensor).is_real { self.size() / 2 } else { self.size() }
    }

    fn has_real_input(&self, tensor: usize) -> bool {
        !self.readings.is_empty() && self.graph.children(tensor).any(|child| self.reading(child).is_real)
    }

    /// What the step that makes `tensor` may use.
    pub fn context_of(&self, tensor: usize) -> Context {
        if self.has_real_input(tensor) {
            Context { kernels: self.context.kernels.real(), ..self.context }
        } else {
            self.context
        }
    }

    pub fn peak_bytes(&self) -> f64 {
        self.graph.peak_elements().to_f64() * self.size() as f64
    }

    pub fn len(&self, label: usize, tile: LabelTile) -> usize {
        tile.filter(|tile| tile.0 == label).map_or(self.graph.sizes()[label], |tile| tile.1)
    }

    pub fn bytes(&self, tensor: usize, tile: LabelTile) -> f64 {
        let lens = self.graph.labels_of(tensor).iter().map(|&label| self.len(label, tile) as f64);
        lens.product::<f64>() * self.size_of(tensor) as f64
    }

    /// The terms of the step that makes `tensor`.
    pub fn terms(&self, tensor: usize) -> f64 {
        self.graph.loops(tensor).map(|label| self.graph.sizes()[label] as f64).product()
    }

    /// The strides that the steps must take as they are: those of an operand, and of a result or its row-major slot in
    /// the carry. `None` for an intermediate.
    pub fn given_strides(&self, tensor: usize) -> Option<Strides> {
        match self.graph.write(tensor).filter(|&write| self.carry_bytes(write).is_some()) {
            Some(write) => Some(self.dense_strides(tensor, &self.slot_order(write), None)),
            None => self.array_strides(tensor),
        }
    }

    /// The labels of a write's slot, the innermost first.
    pub fn slot_order(&self, write: usize) -> Vec<usize> {
        let axes = &self.graph.writes()[write].axes;
        (0..axes.len()).rev().filter(|&at| !axes[..at].contains(&axes[at])).map(|at| axes[at]).collect()
    }

    /// The labels and the layout of an operand or a result; `None` for an intermediate.
    pub fn array(&self, tensor: usize) -> Option<(&[usize], &Layout)> {
        let leaf = self.graph.leaf(tensor).map(|leaf| &self.graph.leaves()[leaf]);
        let write = self.graph.write(tensor).map(|write| &self.graph.writes()[write]);
        let operand = leaf.map(|leaf| (&leaf.axes[..], &self.operands[leaf.array]));
        operand.or_else(|| write.map(|write| (&write.axes[..], &self.results[write.result])))
    }

    /// The strides of an operand or a result; `None` for an intermediate. A diagonal steps along all its axes.
    pub fn array_strides(&self, tensor: usize) -> Option<Strides> {
        let ((axes, layout), labels) = (self.array(tensor)?, self.graph.labels_of(tensor));
        let mut strides = vec![0; labels.len()];
        for (label, stride) in axes.iter().zip(&layout.strides).filter(|axis| self.graph.whole_sizes()[*axis.0] > 1) {
            strides[labels.partition_point(|other| other < label)] += stride * self.size_of(tensor) as isize;
        }
        Some(strides)
    }

    /// The strides of a dense intermediate whose labels lie in this order, the innermost first.
    pub fn dense_strides(&self, tensor: usize, order: &[usize], tile: LabelTile) -> Strides {
        let labels = self.graph.labels_of(tensor);
        let (mut strides, mut stride) = (vec![0; labels.len()], self.size_of(tensor) as isize);
        for &label in order {
            strides[labels.partition_point(|&other| other < label)] = stride;
            stride *= self.len(label, tile) as isize;
        }
        strides
    }

    /// Zero if the tensor lacks the label.
    pub fn stride(&self, tensor: usize, strides: &[isize], label: usize) -> isize {
        self.graph.labels_of(tensor).binary_search(&label).map_or(0, |at| strides[at])
    }

    /// The strides of one label in the inputs and the result of the step that makes `tensor`.
    pub fn offsets(&self, tensor: usize, strides: [&[isize]; 3], label: usize) -> [isize; 3] {
        let input = |side: usize| {
            let place = self.graph.reads(tensor).get(side).and_then(|read| self.graph.place_read(read, label));
            place.map_or(0, |at| strides[side][at])
        };
        [input(0), input(1), self.stride(tensor, strides[2], label)]
    }

    fn is_packed_once(&self, read: &Read) -> bool {
        let array = self.graph.leaf(read.tensor).map(|leaf| self.graph.leaves()[leaf].array);
        array.is_some_and(|array| self.packed_once.binary_search(&array).is_ok())
    }

    /// The loops of the step that makes `tensor`, given the strides of its inputs and result.
    pub fn problem(&self, tensor: usize, strides: [&[isize]; 3], tile: LabelTile) -> Problem {
        let dim = |label| Dim { len: self.len(label, tile), stride: self.offsets(tensor, strides, label) };
        let (reads, is_real) = (self.graph.reads(tensor), self.has_real_input(tensor));
        let is_conjugated = |read: &Read| !is_real && read.conjugate != self.reading(read.tensor).is_conjugated;
        let conjugate = Inputs::from_fn(|side| reads.get(side).is_some_and(is_conjugated));
        let size = if is_real { self.size() / 2 } else { self.size() };
        let parts = (is_real && !self.reading(tensor).is_real).then(|| Dim {
            len: 2,
            stride: step_tensors(&self.graph, tensor)
                .map(|tensor| if self.reading(tensor).is_real { 0 } else { size as isize }),
        });
        Problem::new(self.graph.loops(tensor).map(dim).chain(parts).collect(), reads.len() == 1, conjugate, size)
            .with_constants(Inputs::from_fn(|side| reads.get(side).is_some_and(|read| self.is_packed_once(read))))
    }
}
