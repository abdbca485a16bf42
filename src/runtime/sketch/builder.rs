//! From labels and layouts to a sketch's steps. Every loop is an axis of the arrays or of a dense intermediate, so no step
//! can leave them.

use super::run::{MOST_OPERANDS, Sketch, SketchedStep, StridedAxis};
use crate::array::{Operands, Packed};
use crate::kernel::Inputs;
use crate::platform::{Arrange, LINE, ones};
use crate::route::direct::{MOST_BYTES, Pick};
use crate::route::loops::{self, Dim};
use crate::route::{Context, WORTH_SHARING};
use crate::runtime::program::Place;

/// A set of labels is one word.
const MOST_LABELS: usize = u64::BITS as usize;
/// A contiguous run of this many registers suits any kernel.
const AMPLE_RUN: usize = 4;

/// The labels of the operands and of the result, numbered from 0.
#[derive(Clone, Copy)]
pub(crate) struct Labelling<'a> {
    pub inputs: &'a [Vec<usize>],
    pub output: &'a [usize],
    pub labels: usize,
    /// Whether an axis of length 1 stretches to match a longer one.
    pub stretches: bool,
}

/// Where the result goes.
#[derive(Clone, Copy)]
pub(crate) enum ResultLayout<'a> {
    /// To a new row-major array.
    RowMajor,
    /// To a new array with its axes in this order, the innermost first.
    Ordered(&'a [usize]),
    Given {
        shape: &'a [usize],
        strides: &'a [isize],
    },
}

/// A label, for the search for an order.
#[derive(Clone, Copy)]
pub(crate) struct Label {
    /// A bit for each operand that has it.
    pub operands: usize,
    pub size: f64,
    pub is_open: bool,
}

/// The pairs to contract, for so many operands. Each result takes the next number.
pub(crate) type FindPairs<'a> = &'a dyn Fn(usize, &mut dyn Iterator<Item = Label>) -> Option<Vec<[usize; 2]>>;

#[derive(Clone, Copy)]
struct LabelledTensor {
    /// A bit for each of its labels; none once it is used up.
    labels: u64,
    place: Place,
}

/// A sketch, and the lists for drawing it.
#[derive(Default)]
pub(crate) struct SketchBuilder {
    pub sketch: Sketch,
    sizes: Vec<usize>,
    /// The operands, the result, and then the intermediates.
    tensors: Vec<LabelledTensor>,
    /// The stride of each tensor along each label, in bytes.
    strides: Vec<isize>,
    dims: Vec<Dim>,
    order: Vec<usize>,
}

impl SketchBuilder {
    /// Orders a call and chooses its kernels. `None` if the call is wrong, or not small.
    pub fn draw(
        &mut self,
        terms: Labelling,
        arrays: &dyn Operands,
        output: ResultLayout,
        search: FindPairs,
        context: &Context,
    ) -> Option<&Sketch> {
        let (operands, sketch) = (terms.inputs.len(), &mut self.sketch);
        (sketch.kernels, sketch.arena_bytes, sketch.scratch_bytes, sketch.threads) = (None, 0, 0, 1);
        (operands <= MOST_OPERANDS && terms.labels <= MOST_LABELS).then_some(())?;
        sketch.ranks.clear();
        sketch.axes.clear();
        sketch.instructions.clear();
        sketch.tables.clear();
        self.tensors.clear();
        self.strides.clear();
        self.sizes.clear();
        self.sizes.resize(terms.labels, 1);
        for (operand, labels) in terms.inputs.iter().enumerate() {
            let array = arrays.view(operand);
            self.add_array(labels, array.shape(), array.strides(), Place::Operand(operand), context)?;
        }
        let axes = terms.inputs.iter().flatten().zip(&self.sketch.axes);
        (terms.stretches || axes.into_iter().all(|(&label, axis)| axis.len == self.sizes[label])).then_some(())?;
        self.add_output(terms.output, output, context)?;

        if operands == 1 {
            self.add_step(0, None, true, context)?;
        }
        let mut numbers = [0; 2 * MOST_OPERANDS];
        for (operand, number) in numbers.iter_mut().enumerate().take(operands) {
            let has_lone_label = self.tensors[operand].labels & !self.labels_besides(operand, operand) != 0;
            *number = if has_lone_label { self.add_step(operand, None, false, context)? } else { operand };
        }
        let searched =
            if operands > 2 { search(operands, &mut self.labels(&numbers[..operands]))? } else { Vec::new() };
        for (step, pair) in if operands == 2 { &[[0, 1]][..] } else { &searched }.iter().enumerate() {
            let [left, right] = pair.map(|tensor| numbers[tensor]);
            numbers[operands + step] = self.add_step(left, Some(right), step + 2 == operands, context)?;
        }
        self.sketch.kernels =
            self.sketch.instructions.last().filter(|last| last.places[2] == Place::Output(0)).map(|_| context.kernels);
        Some(&self.sketch)
    }

    fn result(&self) -> usize {
        self.sketch.ranks.len() - 1
    }

    fn labels<'a>(&'a self, tensors: &'a [usize]) -> impl Iterator<Item = Label> + 'a {
        let has = |tensor: usize, label: usize| (self.tensors[tensor].labels >> label & 1) as usize;
        let label = move |label: usize| Label {
            operands: tensors.iter().enumerate().map(|(at, &tensor)| has(tensor, label) << at).sum(),
            size: self.sizes[label] as f64,
            is_open: has(self.result(), label) == 1,
        };
        (0..self.sizes.len()).map(label).filter(|label| label.operands != 0)
    }

    /// The labels of the result and of all tensors that are not used up, apart from `left` and `right`.
    fn labels_besides(&self, left: usize, right: usize) -> u64 {
        let others = self.tensors.iter().enumerate().filter(|&(at, _)| at != left && at != right);
        others.fold(0, |labels, (_, tensor)| labels | tensor.labels)
    }

    fn stride(&self, tensor: usize, label: usize) -> isize {
        self.strides[tensor * self.sizes.len() + label]
    }

    /// Returns where its strides start.
    fn add_tensor(&mut self, labels: u64, place: Place) -> usize {
        self.tensors.push(LabelledTensor { labels, place });
        self.strides.resize(self.tensors.len() * self.sizes.len(), 0);
        self.strides.len() - self.sizes.len()
    }

    /// An axis of length 1 is left out, so it stretches; but as in NumPy, not along a diagonal.
    fn add_array(
        &mut self,
        labels: &[usize],
        shape: &[usize],
        strides: &[isize],
        place: Place,
        context: &Context,
    ) -> Option<()> {
        let (start, mut long, mut short) = (self.add_tensor(0, place), 0, 0);
        (labels.len() == shape.len()).then_some(())?;
        for ((&label, &len), &stride) in labels.iter().zip(shape).zip(strides) {
            self.sketch.axes.push(StridedAxis { len, stride });
            if len == 1 {
                short |= 1 << label;
                continue;
            }
            (len > 0 && [1, len].contains(&std::mem::replace(&mut self.sizes[label], len))).then_some(())?;
            self.strides[start + label] += stride.checked_mul(context.kernels.size as isize)?;
            long |= 1 << label;
        }
        self.sketch.ranks.push(shape.len());
        self.tensors.last_mut()?.labels = long;
        (long & short == 0).then_some(())
    }

    fn add_output(&mut self, labels: &[usize], output: ResultLayout, context: &Context) -> Option<()> {
        let (first, rank) = (self.sketch.axes.len(), labels.len());
        self.sketch.axes.extend(labels.iter().map(|&label| StridedAxis { len: self.sizes[label], stride: 0 }));
        let (axes, mut elements) = (&mut self.sketch.axes[first..], 1usize);
        let mut lay = |axis: usize| {
            axes[axis].stride = elements as isize;
            elements = elements.checked_mul(axes[axis].len).filter(|&elements| elements <= MOST_BYTES)?;
            Some(())
        };
        match output {
            ResultLayout::RowMajor => (0..rank).rev().try_for_each(lay)?,
            ResultLayout::Ordered(order) => {
                (order.len() == rank).then(|| order.iter().try_for_each(|&axis| lay(axis)))??
            }
            ResultLayout::Given { shape, strides } => {
                axes.iter().map(|axis| &axis.len).eq(shape).then_some(())?;
                axes.iter_mut().zip(strides).for_each(|(axis, &stride)| axis.stride = stride);
            }
        }
        self.sketch.new_result = (!matches!(output, ResultLayout::Given { .. })).then(|| {
            let (mut shape, mut strides) = ([0; MOST_LABELS], [0; MOST_LABELS]);
            for (at, axis) in self.sketch.axes[first..].iter().enumerate() {
                (shape[at], strides[at]) = (axis.len, axis.stride);
            }
            // SAFETY: each axis has just been laid outside those before it.
            unsafe { Packed::new_unchecked(&shape[..rank], &strides[..rank]) }
        });
        self.sketch.ranks.push(rank);
        let (start, mut long) = (self.add_tensor(0, Place::Output(0)), 0);
        for (&label, axis) in labels.iter().zip(&self.sketch.axes[first..]).filter(|(_, axis)| axis.len > 1) {
            (axis.stride != 0 && long >> label & 1 == 0).then_some(())?;
            self.strides[start + label] = axis.stride.checked_mul(context.kernels.size as isize)?;
            long |= 1 << label;
        }
        self.tensors.last_mut()?.labels = long;
        Some(())
    }

    /// A dense intermediate that follows the input with the longer contiguous run of its labels, and then the other.
    fn add_intermediate(&mut self, [left, right]: [usize; 2], labels: u64, context: &Context) -> Option<usize> {
        let size = context.kernels.size;
        let run = |tensor: usize| {
            let next = |run: &usize| ones(labels).find(|&label| self.stride(tensor, label) == (run * size) as isize);
            let ample = AMPLE_RUN * context.kernels.lanes();
            let longer = |run: &usize| {
                (*run < ample).then(|| next(run)).flatten().map(|label| run.saturating_mul(self.sizes[label]))
            };
            std::iter::successors(Some(1), longer).last().map(|run| run.min(ample))
        };
        let inputs = if run(right) > run(left) { [right, left] } else { [left, right] };
        let mut order = std::mem::take(&mut self.order);
        order.clear();
        order.extend(ones(labels));
        order.arrange_by_key(|&label| inputs.map(|tensor| self.stride(tensor, label).unsigned_abs().wrapping_sub(1)));
        let (start, mut bytes) = (self.add_tensor(labels, Place::Arena(self.sketch.arena_bytes)), size);
        for &label in &order {
            self.strides[start + label] = bytes as isize;
            bytes = bytes.checked_mul(self.sizes[label]).filter(|&bytes| bytes <= MOST_BYTES)?;
        }
        self.order = order;
        self.sketch.arena_bytes += bytes.next_multiple_of(2 * LINE);
        Some(self.tensors.len() - 1)
    }

    /// Returns the tensor that it makes.
    fn add_step(&mut self, left: usize, right: Option<usize>, is_last: bool, context: &Context) -> Option<usize> {
        let other = right.unwrap_or(left);
        let labels = self.tensors[left].labels | self.tensors[other].labels;
        let made = match is_last {
            true => self.result(),
            false => self.add_intermediate([left, other], labels & self.labels_besides(left, other), context)?,
        };
        (self.tensors[made].labels & !labels == 0).then_some(())?;
        (self.tensors[left].labels, self.tensors[other].labels) = (0, 0);
        self.dims.clear();
        for label in ones(labels) {
            let stride = [
                self.stride(left, label),
                right.map_or(0, |right| self.stride(right, label)),
                self.stride(made, label),
            ];
            self.dims.push(Dim { len: self.sizes[label], stride });
        }
        // Fusing multiplies lengths, which must not overflow.
        self.dims.iter().try_fold(1u32, |terms, dim| terms.checked_mul(dim.len.try_into().ok()?))?;
        loops::fuse(&mut self.dims);

        let (pick, sketch) = (Pick::new(&self.dims, right.is_none(), &context.kernels)?, &mut self.sketch);
        let places = [left, other, made].map(|tensor| self.tensors[tensor].place);
        let step = sketch.tables.add(pick, &mut self.dims, Inputs::default(), &context.kernels);
        // Only now are the threads counted, which can start the pool.
        let repaid = (pick.nanoseconds * 1e-9 / WORTH_SHARING) as usize;
        let threads = if repaid > 1 { repaid.min(context.threads.count()) } else { 1 };
        sketch.threads = sketch.threads.max(threads);
        sketch.scratch_bytes = sketch.scratch_bytes.max(step.scratch_bytes.next_multiple_of(2 * LINE));
        sketch.instructions.push(SketchedStep { step, places, threads });
        Some(made)
    }
}
