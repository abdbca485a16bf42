//! A graph together with the arrays and kernels that it is lowered for.

use std::sync::Arc;

use super::types::readings;
use crate::Plan;
use crate::array::{Layout, Reading};
use crate::graph::{Graph, PlannedTerm, Read};
use crate::kernel::{ElementType, Inputs, Stored};
use crate::route::{Context, Dim, Problem, Storage};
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
    /// How each leaf and each intermediate is stored, unless all hold plain elements.
    pub readings: Vec<Reading>,
    /// Whether its writes may have other factors than zero and one.
    pub is_scaled: bool,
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
    /// Whether steps that are alike share their tables. Under a limit each step is charged for its own, and with that for
    /// what compiling it takes.
    pub shares_tables: bool,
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
            readings: readings(&graph, &operands, context.kernels.element),
            is_scaled: false,
            graph,
            context,
            operands,
            results,
            has_rescaling: false,
            lasting: Vec::new(),
            packed_once: Vec::new(),
            spare_bytes: 0.0,
            one_shot: false,
            shares_tables: true,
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

    /// The target on plain copies of its operands, and of those results that are not plain.
    pub fn on_copies(&self) -> Target {
        let results = self.results.iter().map(|own| if own.reading.is_plain() { own.clone() } else { own.packed() });
        let (operands, results) = (self.operands.iter().map(Layout::packed).collect(), results.collect());
        Target { operands, results, readings: Vec::new(), ..self.clone() }
    }

    /// How many slices add to each part of a write's result.
    pub fn summed_slices(&self, write: usize) -> f64 {
        let (graph, tensor) = (&self.graph, self.graph.writes()[write].tensor);
        let summed = graph.sliced().iter().filter(|&&label| !graph.has_label(tensor, label));
        summed.map(|&label| graph.blocks(label) as f64).product()
    }

    /// How many parts of a write's result are being summed at one time.
    pub fn slots(&self, write: usize) -> f64 {
        let (graph, tensor) = (&self.graph, self.graph.writes()[write].tensor);
        let is_placed = |label: &&usize| graph.has_label(tensor, **label);
        let placed = graph.sliced().iter().rev().skip_while(is_placed).filter(is_placed);
        placed.map(|&label| graph.blocks(label) as f64).product()
    }

    /// The bytes of the carry that a write goes to: a slice's part of the result, for each of its slots. `None` if it
    /// has no carry.
    pub fn carry_bytes(&self, write: usize) -> Option<f64> {
        (self.context.kernels.rounds() && self.summed_slices(write) > PLAIN_SUMS as f64).then_some(())?;
        let bytes = self.slots(write) * self.bytes(self.graph.writes()[write].tensor, None);
        (bytes <= self.carry_room).then_some(bytes)
    }

    /// Whether it is a write that goes to a carry.
    pub fn has_carry(&self, tensor: usize) -> bool {
        self.graph.write(tensor).is_some_and(|write| self.carry_bytes(write).is_some())
    }

    /// Whether steps take a [window](crate::runtime::Window) for an operand or a result.
    pub fn has_window(&self, tensor: usize) -> bool {
        let Some((_, Layout { reading, .. })) = self.array(tensor) else { return false };
        let is_summed = || self.graph.write(tensor).is_some_and(|write| self.summed_slices(write) > 1.0);
        reading.is_streamed || (reading.stored.is_some() && is_summed())
    }

    /// Whether some of its arrays have windows, or would in other slices.
    pub fn may_have_windows(&self) -> bool {
        self.operands.iter().any(|layout| layout.reading.is_streamed)
            || self.results.iter().any(|layout| !layout.reading.is_plain())
    }

    /// The layout of the block in a window. That of a result holds elements.
    pub fn window_layout(&self, tensor: usize) -> Option<Layout> {
        let (axes, layout) = self.array(tensor).filter(|_| self.has_window(tensor))?;
        let shape = axes.iter().map(|&label| self.graph.sizes()[label]).collect();
        Some(if self.graph.leaf(tensor).is_some() { layout.of_block(shape) } else { Layout::row_major(shape) })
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

    fn element(&self) -> ElementType {
        self.context.kernels.element
    }

    /// How a tensor is stored where steps read or write it.
    fn reading(&self, tensor: usize) -> Reading {
        let result = self.graph.write(tensor).map(|write| self.results[self.graph.writes()[write].result].reading);
        match result.filter(|reading| !reading.is_plain()) {
            Some(reading) if !self.has_window(tensor) => reading,
            _ => self.readings.get(tensor).copied().unwrap_or_default(),
        }
    }

    /// Bytes in one of a tensor's stored numbers.
    pub fn size_of(&self, tensor: usize) -> usize {
        self.reading(tensor).size(self.size())
    }

    fn is_real(&self, tensor: usize) -> bool {
        self.readings.get(tensor).is_some_and(|reading| reading.is_real(self.element()))
    }

    fn has_real_input(&self, tensor: usize) -> bool {
        !self.readings.is_empty() && self.graph.children(tensor).any(|child| self.is_real(child))
    }

    /// Whether the step that makes `tensor` has to conjugate each input.
    fn conjugates(&self, tensor: usize) -> Inputs<bool> {
        let leaves_it = self.has_real_input(tensor) && self.graph.write(tensor).is_none();
        let conjugates = |read: &Read| {
            !leaves_it && !self.is_real(read.tensor) && read.conjugate != self.reading(read.tensor).is_conjugated
        };
        Inputs::from_fn(|side| self.graph.reads(tensor).get(side).is_some_and(conjugates))
    }

    /// The types of the step that makes `tensor`. `None` if the kernels can work on its tensors as they are.
    fn storage(&self, tensor: usize) -> Option<Storage> {
        let tensors = step_tensors(&self.graph, tensor);
        let stored = tensors.map(|tensor| self.reading(tensor).stored);
        let own = (stored != [None; 3]).then(|| self.element().stored())??;
        let types = stored.map(|stored| stored.unwrap_or(own));
        let seen: [Stored; 3] = tensors.map(|tensor| if self.is_real(tensor) { own.real() } else { own });
        let is_write = self.graph.write(tensor).is_some();
        // A step on the real kernels cannot finish a result that has a factor, is conjugated, or has no complex input.
        let is_unfinished = is_write
            && self.has_real_input(tensor)
            && (self.is_scaled
                || self.conjugates(tensor) != Inputs::default()
                || self.graph.children(tensor).all(|child| self.is_real(child)));
        (types != seen || is_unfinished).then_some(Storage { types, is_scaled: is_write && self.is_scaled })
    }

    /// What the step that makes `tensor` may use.
    pub fn context_of(&self, tensor: usize) -> Context {
        match self.has_real_input(tensor) && (self.is_real(tensor) || self.storage(tensor).is_none()) {
            true => Context { kernels: self.context.kernels.real(), ..self.context },
            false => self.context,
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

    /// The strides of an operand or a result, or of its window; `None` for an intermediate. A diagonal steps along all
    /// its axes.
    pub fn array_strides(&self, tensor: usize) -> Option<Strides> {
        let ((axes, layout), labels) = (self.array(tensor)?, self.graph.labels_of(tensor));
        let (mut strides, window) = (vec![0; labels.len()], self.window_layout(tensor));
        for (label, stride) in axes
            .iter()
            .zip(&window.as_ref().unwrap_or(layout).strides)
            .filter(|axis| self.graph.whole_sizes()[*axis.0] > 1)
        {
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
        let (reads, storage) = (self.graph.reads(tensor), self.storage(tensor));
        let (dims, unary) = (self.graph.loops(tensor).map(dim).collect(), reads.len() == 1);
        let size = self.context_of(tensor).kernels.size;
        let problem = match self.has_real_input(tensor) && storage.is_none() {
            true => {
                Problem::on_parts(dims, unary, step_tensors(&self.graph, tensor).map(|one| self.is_real(one)), size)
            }
            false => Problem::new(dims, unary, self.conjugates(tensor), size).stored_as(storage),
        };
        problem.with_constants(Inputs::from_fn(|side| reads.get(side).is_some_and(|read| self.is_packed_once(read))))
    }
}
