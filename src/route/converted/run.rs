//! The copy that converts a block of one tensor, to or from its buffer.

use crate::kernel::micro::Scale;
use crate::kernel::{A, C, Conversion, Pointers, Row, Stored, Storing, advance};
use crate::platform::Team;
use crate::route::choice::{Blueprint, Context, Offers};
use crate::route::loops::{self, Dim};
use crate::route::operation::{Operation, Scratch};
use crate::route::problem::Problem;

/// Starting a row takes as long as gathering so many numbers, so a shorter one gives way to a longer loop.
const SHORT_ROW: usize = 16;

pub(super) enum Change {
    Load(Conversion),
    Store(Box<Storing>),
}

pub(super) struct ConvertedRows {
    len: usize,
    /// The strides along a row, each in its own side's numbers.
    source_stride: isize,
    target_stride: isize,
    /// The loops over the rows.
    outer: Vec<Dim>,
    change: Change,
}

impl ConvertedRows {
    /// For the loops of a copy from `a` to `c`, which hold numbers of these types.
    pub fn new(dims: &[Dim], from: Stored, to: Stored, change: Change) -> ConvertedRows {
        let (mut outer, sizes) = (dims.to_vec(), [from, from, to].map(|stored| stored.size() as isize));
        let longest = (0..dims.len()).rev().max_by_key(|&at| dims[at].len.min(SHORT_ROW));
        let Dim { len, stride } = longest.map_or(Dim { len: 1, stride: sizes }, |at| outer.remove(at));
        ConvertedRows { len, source_stride: stride[A] / sizes[A], target_stride: stride[C] / sizes[C], outer, change }
    }

    /// The numbers in a row.
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn are_contiguous(&self) -> bool {
        self.source_stride == 1 && self.target_stride == 1
    }

    /// # Safety
    /// As for [`Operation::run`], for the rows that these of its outer loops reach from `at`.
    unsafe fn run_loops(&self, outer: &[Dim], at: Pointers, scale: Scale) {
        if let Some((outermost, inner)) = outer.split_last() {
            let moved = |step: usize| at.offset(advance([0; 3], step, outermost.stride));
            return (0..outermost.len).for_each(|step| self.run_loops(inner, moved(step), scale));
        }
        let ConvertedRows { len, source_stride, target_stride, .. } = *self;
        let row = Row { target: at.0[C], target_stride, source: at.0[A], source_stride, len };
        match &self.change {
            Change::Load(conversion) => conversion.run(row),
            Change::Store(storing) => storing.run(row, scale),
        }
    }
}

/// It has no tables, so it is its own blueprint. Only a converted step makes one.
impl Blueprint for ConvertedRows {
    fn estimate(_: &Problem, _: &Context, _: &mut Offers) {}

    fn build(self: Box<Self>, _: &Problem, _: &Context) -> Box<dyn Operation> {
        self
    }
}

impl Operation for ConvertedRows {
    fn table_bytes(&self) -> usize {
        size_of_val(&self.outer[..])
    }

    fn terms(&self) -> f64 {
        (self.len * loops::count(&self.outer)) as f64
    }

    unsafe fn run(&self, at: Pointers, scale: Scale, _: Scratch, _: Option<&mut Team>) {
        self.run_loops(&self.outer, at, scale)
    }
}
