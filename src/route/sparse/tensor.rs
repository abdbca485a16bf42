//! The tensors that sparse steps read and make.

use super::context::{Outcome, SparseContext, Stop, check_len};
use super::lists::Shared;
use crate::array::sparse::{Axis, Pattern};
use crate::array::{Array, Halt, Layout, Packed, View};
use crate::kernel::Semiring;

/// The label of the axis along which a sparse tensor's values are listed. No network has it.
pub(crate) const ENTRY: usize = usize::MAX;
/// The label of an axis that numbers the combinations of other labels' indices.
pub(super) const KEY: usize = usize::MAX - 1;

enum Numbers<'a> {
    Borrowed(View<'a>),
    Owned(Array),
}

pub(crate) struct Dense<'a> {
    /// One for each axis.
    pub labels: Vec<usize>,
    numbers: Numbers<'a>,
}

impl<'a> Dense<'a> {
    pub fn borrowing(labels: Vec<usize>, view: View<'a>) -> Self {
        Dense { labels, numbers: Numbers::Borrowed(view) }
    }

    pub fn owning(labels: Vec<usize>, array: Array) -> Self {
        Dense { labels, numbers: Numbers::Owned(array) }
    }

    pub fn view(&self) -> View<'_> {
        match &self.numbers {
            Numbers::Borrowed(view) => *view,
            Numbers::Owned(array) => array.view(),
        }
    }

    pub fn borrowed(&self) -> Dense<'_> {
        Dense::borrowing(self.labels.clone(), self.view())
    }

    /// The bytes that it holds itself.
    pub fn own_bytes(&self) -> u64 {
        if let Numbers::Owned(array) = &self.numbers { array.bytes() } else { 0 }
    }

    /// The length and the stride of a label's axis, if it has one.
    pub(super) fn along(&self, label: usize) -> Option<(usize, isize)> {
        let (axis, view) = (self.labels.iter().position(|&own| own == label)?, self.view());
        Some((view.shape()[axis], view.strides()[axis]))
    }

    /// A copy in which the elements are stored as they are read, with the axes in the order of `like`.
    pub(super) fn copied(&self, context: SparseContext, like: &Layout) -> Outcome<Dense<'static>> {
        let array = context.allocate(like, &|| Array::copy_as(self.view(), like))?;
        Ok(Dense::owning(self.labels.clone(), array))
    }

    /// Itself, or a copy unless its elements are stored as they are read, row-major and without gaps.
    pub(super) fn contiguous(self, context: SparseContext) -> Outcome<Dense<'a>> {
        let wanted = Layout::row_major(self.view().shape().to_vec());
        if self.view().has_layout(&wanted) { Ok(self) } else { self.copied(context, &wanted) }
    }

    /// Its own array, or else a row-major copy.
    pub fn into_array(self, context: SparseContext) -> Outcome<Array> {
        let (context, wanted) = (context.for_output(), Layout::row_major(self.view().shape().to_vec()));
        match self.contiguous(context)?.numbers {
            Numbers::Owned(array) => Ok(array),
            Numbers::Borrowed(view) => context.allocate(&wanted, &|| Array::copy_as(view, &wanted)),
        }
    }

    /// Some of its elements, by their positions in row-major order, as the values of a sparse tensor.
    pub(super) fn picked(&self, context: SparseContext, positions: &[u32]) -> Outcome<Dense<'static>> {
        fn pick<const SIZE: usize>(from: &[u8], positions: &[u32], to: *mut u8) {
            let from: &[[u8; SIZE]] = from.as_chunks().0;
            for (at, &position) in positions.iter().enumerate() {
                // SAFETY: there is room for an element for each position.
                unsafe { to.cast::<[u8; SIZE]>().add(at).write(from[position as usize]) }
            }
        }
        let (all, size) = (self.borrowed().contiguous(context.for_scratch())?, context.element.size);
        let pick = [pick::<1>, pick::<2>, pick::<4>, pick::<8>, pick::<16>][size.ilog2() as usize];
        // SAFETY: the pieces write every element.
        let array = unsafe { context.unwritten(vec![positions.len()]) }?;
        let (from, to) = (all.bytes(), Shared::new(array.start()));
        context
            .each_piece(positions.len(), &|piece| pick(from, &positions[piece.clone()], to.at(piece.start * size)))?;
        Ok(Dense::owning(vec![ENTRY], array))
    }

    /// The bytes of its elements, which must be [contiguous](Dense::contiguous).
    pub(super) fn bytes(&self) -> &[u8] {
        let view = self.view();
        assert!(view.has_layout(&Layout::row_major(view.shape().to_vec())));
        // SAFETY: they are neighbours, and no type that sparse steps take has padding.
        unsafe {
            std::slice::from_raw_parts(view.start(), view.shape().iter().product::<usize>() * view.element().size)
        }
    }
}

/// A tensor that is sparse along its pattern's labels. Each entry is a number, or a dense tensor over further labels.
pub(crate) struct Sparse<'a> {
    pub pattern: Pattern<'a>,
    /// Its first label is [`ENTRY`].
    pub values: Dense<'a>,
    /// Whether it is known that no two entries are at one place.
    pub is_merged: bool,
}

impl Sparse<'_> {
    /// The vector that has an entry for each index of a label, which is the semiring's one.
    pub fn ones(context: SparseContext, label: usize, len: usize) -> Outcome<Sparse<'static>> {
        // Where the product is a sum, its one is the usual zero.
        let ones = match context.semiring.zero() == 0.0 {
            true => Array::ones(context.element, &[len]),
            false => Array::zeros(context.element, Semiring::SumProduct, &Layout::dense(vec![len], [])),
        };
        let pattern = Pattern::checked(check_len(len)?, vec![Axis::counted(label, len)]);
        Ok(Sparse { pattern, values: Dense::owning(vec![ENTRY], ones?), is_merged: true })
    }

    pub fn dense_labels(&self) -> &[usize] {
        &self.values.labels[1..]
    }

    /// The bytes that it holds itself.
    pub fn own_bytes(&self) -> u64 {
        self.pattern.own_bytes() as u64 + self.values.own_bytes()
    }

    /// Makes sure that all its indices are inside their axes.
    pub fn check(&mut self, context: SparseContext) -> Outcome<()> {
        let pattern = &mut self.pattern;
        pattern.is_checked = pattern.is_checked || context.all(pattern.len, &|entries| pattern.holds(entries))?;
        if pattern.is_checked { Ok(()) } else { Err(Stop::BadIndex) }
    }
}

pub(crate) enum Tensor<'a> {
    Dense(Dense<'a>),
    Sparse(Sparse<'a>),
}

impl<'a> Tensor<'a> {
    /// Its elements, or the values of its entries.
    pub fn numbers(&self) -> &Dense<'a> {
        match self {
            Tensor::Dense(dense) => dense,
            Tensor::Sparse(sparse) => &sparse.values,
        }
    }

    /// The bytes that it holds itself.
    pub fn own_bytes(&self) -> u64 {
        match self {
            Tensor::Dense(dense) => dense.own_bytes(),
            Tensor::Sparse(sparse) => sparse.own_bytes(),
        }
    }
}

impl SparseContext<'_> {
    /// Counts an array of this layout, and has it made.
    fn allocate(self, layout: &Layout, make: &dyn Fn() -> Result<Array, Halt>) -> Outcome<Array> {
        let bytes = layout.stored() * self.element.size as f64;
        self.charge(bytes)?;
        make().map_err(|halt| if matches!(halt, Halt::OutOfMemory(_)) { self.too_large(0.0) } else { halt.into() })
    }

    /// A row-major array.
    ///
    /// # Safety
    /// Every element must be written before it is read.
    pub(super) unsafe fn unwritten(self, shape: Vec<usize>) -> Outcome<Array> {
        let layout = Layout::row_major(shape);
        self.allocate(&layout, &|| Array::unwritten(self.element, Packed::like(&layout)))
    }
}
