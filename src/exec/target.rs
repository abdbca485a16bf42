//! A plan together with the arrays and kernels that it is lowered for.

use crate::Plan;
use crate::kernel::Inputs;
use crate::network::union;
use crate::route::program::{Layout, PLAIN_SUMS};
use crate::route::{Context, Dim, Problem};

/// A tensor's stride in bytes for each of its labels, in the order of [`Plan::labels_of`].
pub(super) type Strides = Vec<isize>;

/// A label, and how much of it one tile has.
pub(super) type Tile = Option<(usize, usize)>;

/// The two inputs and the result of the step that makes `tensor`. The one input of a step stands for both.
pub(super) fn step_tensors(plan: &Plan, tensor: usize) -> [usize; 3] {
    let (left, right) = plan.inputs_of(tensor).unwrap_or((tensor, None));
    [left, right.unwrap_or(left), tensor]
}

#[derive(Clone)]
pub(super) struct Target {
    pub plan: Plan,
    pub context: Context,
    pub operands: Vec<Layout>,
    pub output: Layout,
    pub conjugate: Vec<bool>,
    /// The bytes that results computed once for all slices may take.
    pub spare_bytes: f64,
    /// Whether it may run only once, so that lowering should take less time than a run.
    pub one_shot: bool,
    /// Whether a long sum of slices goes through a carry.
    pub may_carry: bool,
}

impl Target {
    /// For row-major arrays.
    pub fn new(plan: &Plan, context: Context) -> Target {
        let operands = plan.network().shapes().into_iter().map(Layout::row_major).collect();
        Target::of_arrays(plan, context, operands, Layout::row_major(plan.network().output_shape()))
    }

    pub fn of_arrays(plan: &Plan, context: Context, operands: Vec<Layout>, output: Layout) -> Target {
        Target {
            plan: plan.clone(),
            context,
            operands,
            output,
            conjugate: vec![false; plan.operands()],
            spare_bytes: 0.0,
            one_shot: false,
            may_carry: true,
        }
    }

    /// The same arrays and kernels for another plan of the network.
    pub fn with_plan(&self, plan: Plan) -> Target {
        Target { plan, ..self.clone() }
    }

    /// Whether the last step writes to a carry. Only floats round.
    pub fn carries(&self) -> bool {
        self.may_carry && self.context.kernels.float.is_some() && self.plan.summed_slices() > PLAIN_SUMS as f64
    }

    /// Bytes in an element.
    pub fn size(&self) -> usize {
        self.context.kernels.size
    }

    pub fn len(&self, label: usize, tile: Tile) -> usize {
        tile.filter(|tile| tile.0 == label).map_or(self.plan.sizes()[label], |tile| tile.1)
    }

    pub fn bytes(&self, tensor: usize, tile: Tile) -> f64 {
        let lens = self.plan.labels_of(tensor).iter().map(|&label| self.len(label, tile) as f64);
        lens.product::<f64>() * self.size() as f64
    }

    /// The terms of the step that makes `tensor`.
    pub fn terms(&self, tensor: usize) -> f64 {
        let [left, right] = self.input_labels(tensor);
        union(left, right).map(|(label, _)| self.plan.sizes()[label] as f64).product()
    }

    /// The labels of what the step that makes `tensor` reads. A step on one tensor has none on its right.
    pub fn input_labels(&self, tensor: usize) -> [&[usize]; 2] {
        let mut children = self.plan.children(tensor);
        [(); 2].map(|()| children.next().map_or(&[][..], |child| self.plan.labels_of(child)))
    }

    /// The strides that the steps must take as they are: those of an operand, and of the result or its row-major slot
    /// in the carry. `None` for an intermediate.
    pub fn given_strides(&self, tensor: usize) -> Option<Strides> {
        if tensor == self.plan.root() && self.carries() {
            let innermost_first: Vec<usize> = self.plan.network().output().iter().rev().copied().collect();
            return Some(self.dense_strides(tensor, &innermost_first, None));
        }
        self.array_strides(tensor)
    }

    /// The strides of an operand or of the result; `None` for an intermediate. A diagonal steps along all its axes.
    pub fn array_strides(&self, tensor: usize) -> Option<Strides> {
        let network = self.plan.network();
        let (axes, layout) = match network.inputs().get(tensor) {
            Some(axes) => (&axes[..], &self.operands[tensor]),
            None if tensor == self.plan.root() => (network.output(), &self.output),
            None => return None,
        };
        let labels = self.plan.labels_of(tensor);
        let mut strides = vec![0; labels.len()];
        for (label, stride) in axes.iter().zip(&layout.strides).filter(|axis| network.sizes()[*axis.0] > 1) {
            strides[labels.partition_point(|other| other < label)] += stride * self.size() as isize;
        }
        Some(strides)
    }

    /// The strides of a dense intermediate whose labels lie in this order, the innermost first.
    pub fn dense_strides(&self, tensor: usize, order: &[usize], tile: Tile) -> Strides {
        let labels = self.plan.labels_of(tensor);
        let (mut strides, mut stride) = (vec![0; labels.len()], self.size() as isize);
        for &label in order {
            strides[labels.partition_point(|&other| other < label)] = stride;
            stride *= self.len(label, tile) as isize;
        }
        strides
    }

    /// Zero if the tensor lacks the label.
    pub fn stride(&self, tensor: usize, strides: &[isize], label: usize) -> isize {
        self.plan.labels_of(tensor).binary_search(&label).map_or(0, |at| strides[at])
    }

    /// The strides of one label in the inputs and the result of the step that makes `tensor`.
    pub fn offsets(&self, tensor: usize, strides: [&[isize]; 3], label: usize) -> [isize; 3] {
        let mut children = self.plan.children(tensor);
        let tensors = [children.next(), children.next(), Some(tensor)];
        [0, 1, 2].map(|side| tensors[side].map_or(0, |tensor| self.stride(tensor, strides[side], label)))
    }

    /// The loops of the step that makes `tensor`, given the strides of its inputs and result.
    pub fn problem(&self, tensor: usize, strides: [&[isize]; 3], tile: Tile) -> Problem {
        let [left, right] = self.input_labels(tensor);
        let dim = |(label, _)| Dim { len: self.len(label, tile), stride: self.offsets(tensor, strides, label) };
        let mut children = self.plan.children(tensor);
        let children = [children.next(), children.next()];
        let conjugate =
            Inputs::from_fn(|side| children[side].and_then(|child| self.conjugate.get(child)) == Some(&true));
        Problem::new(union(left, right).map(dim).collect(), children[1].is_none(), conjugate, self.size())
    }
}
