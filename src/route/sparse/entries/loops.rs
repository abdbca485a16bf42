//! The dense loops that each entry runs, and where it finds its part of every factor and of the result.

use crate::array::sparse::{Axis, Coordinates, Pattern};
use crate::array::{Layout, View};
use crate::kernel::sparse::Vector;
use crate::platform::Arrange;
use crate::route::sparse::context::{Outcome, SparseContext};
use crate::route::sparse::tensor::{Dense, ENTRY};

/// An axis of the pattern, and its stride in some dense tensor.
pub(super) struct SparseStride<'a> {
    pub axis: &'a Axis<'a>,
    pub stride: isize,
}

/// How the loops go through one dense tensor. Strides are in elements.
pub(super) struct Strides<'a> {
    pub sparse: Vec<SparseStride<'a>>,
    /// One for each outer loop.
    pub outer: Vec<isize>,
}

pub(super) struct Factor<'a> {
    pub tensor: Dense<'a>,
    pub strides: Strides<'a>,
    /// Whether an entry takes a row of it, rather than one element.
    pub has_rows: bool,
}

pub(super) struct Loops<'a> {
    pub pattern: &'a Pattern<'a>,
    /// The sparse tensor's values, if they are read in their own order, and are not among the factors.
    pub weights: Option<View<'a>>,
    /// Their elements are stored as they are read.
    pub factors: Vec<Factor<'a>>,
    /// The elements in a row, which may be of several labels.
    pub row_len: usize,
    pub keeps_rows: bool,
    /// The lengths of the loops over all other dense labels.
    pub outer: Vec<usize>,
    /// The result is row-major.
    pub result_labels: Vec<usize>,
    pub result_shape: Vec<usize>,
    pub result: Strides<'a>,
}

// SAFETY: its tensors are in memory, and are only read.
unsafe impl Sync for Loops<'_> {}

/// A label that the pattern lacks.
#[derive(Clone, Copy)]
struct DenseLabel {
    label: usize,
    size: usize,
    /// A bit for each factor that has it.
    factors: u32,
    is_kept: bool,
}

impl<'a> Loops<'a> {
    /// The pattern has an axis with the label [`ENTRY`] for the values.
    pub fn new(
        context: SparseContext,
        pattern: &'a Pattern<'a>,
        values: &'a Dense,
        factors: &'a [Dense],
        kept: &[usize],
    ) -> Outcome<Self> {
        let is_in_order = matches!(pattern.axis(ENTRY).coordinates, Coordinates::Counted);
        let are_weights = is_in_order && values.labels.len() == 1 && !values.view().reading().is_streamed;
        let tensors: Vec<&Dense> = (!are_weights).then_some(values).into_iter().chain(factors).collect();
        let dense = dense_labels(pattern, &tensors, kept);
        let (row, outer) = choose_row(&dense);

        let is_in_row = |label: &usize| row.iter().any(|own| own.label == *label);
        let mut result_labels = kept.to_vec();
        result_labels.arrange_by_key(|label| (!pattern.has(*label), is_in_row(label)));
        let size = |&label: &usize| match dense.iter().find(|own| own.label == label) {
            Some(own) => own.size,
            None => pattern.axis(label).size,
        };
        let result_shape: Vec<usize> = result_labels.iter().map(size).collect();

        let strides = |labels: &[usize], strides: &[isize]| {
            let stride = |label: usize| labels.iter().position(|&own| own == label).map(|axis| strides[axis]);
            let sparse = labels.iter().zip(strides).filter(|(label, _)| pattern.has(**label));
            Strides {
                sparse: sparse.map(|(&label, &stride)| SparseStride { axis: pattern.axis(label), stride }).collect(),
                outer: outer.iter().map(|own| stride(own.label).unwrap_or(0)).collect(),
            }
        };
        let factor = |tensor: &&'a Dense| {
            let has_rows = tensor.labels.iter().any(is_in_row);
            let tensor = with_rows(context, tensor, if has_rows { &row } else { &[] })?;
            Ok(Factor { strides: strides(&tensor.labels, tensor.view().strides()), tensor, has_rows })
        };
        Ok(Loops {
            pattern,
            weights: are_weights.then(|| values.view()),
            factors: tensors.iter().map(factor).collect::<Outcome<_>>()?,
            row_len: row.iter().map(|own| own.size).product(),
            keeps_rows: row.iter().any(|own| own.is_kept),
            outer: outer.iter().map(|own| own.size).collect(),
            result: strides(&result_labels, &Layout::row_major(result_shape.clone()).strides),
            result_labels,
            result_shape,
        })
    }

    /// The only factor and the result, if both are vectors that the kernel for those can take. Then it reads all indices
    /// that have not been checked.
    pub fn vectors(&self, result: *mut u8) -> Option<[Vector; 2]> {
        let ([factor], [to]) = (&self.factors[..], &self.result.sparse[..]) else { return None };
        let [from] = &factor.strides.sparse[..] else { return None };
        let is_read = |label: usize| [from.axis.label, to.axis.label, ENTRY].contains(&label);
        (self.weights.is_some()
            && self.volume() == 1
            && (self.pattern.is_checked || self.pattern.labels().all(is_read)))
        .then_some(())?;
        let source = from.axis.vector(factor.tensor.view().start().cast_mut())?;
        let target = to.axis.vector(result)?;
        (source.goes_with(&target) && [from.stride, to.stride] == [1, 1]).then_some([source, target])
    }

    /// The elements that one entry goes through in each factor with rows.
    pub fn volume(&self) -> usize {
        self.outer.iter().fold(self.row_len, |volume, &len| volume.saturating_mul(len))
    }
}

/// The kept ones in the order of `kept`, and the others in the order in which their first factor stores them.
fn dense_labels(pattern: &Pattern, factors: &[&Dense], kept: &[usize]) -> Vec<DenseLabel> {
    let mut labels: Vec<DenseLabel> = Vec::new();
    for (at, factor) in factors.iter().enumerate() {
        let view = factor.view();
        let mut axes: Vec<usize> = (0..factor.labels.len()).filter(|&axis| !pattern.has(factor.labels[axis])).collect();
        axes.arrange_by_key(|&axis| std::cmp::Reverse(view.strides()[axis].unsigned_abs()));
        for (label, size) in axes.into_iter().map(|axis| (factor.labels[axis], view.shape()[axis])) {
            match labels.iter_mut().find(|own| own.label == label) {
                Some(own) => own.factors |= 1 << at,
                None => labels.push(DenseLabel { label, size, factors: 1 << at, is_kept: kept.contains(&label) }),
            }
        }
    }
    labels.arrange_by_key(|own| kept.iter().position(|&label| label == own.label));
    labels
}

/// The labels of the longest row, which must all be on the same tensors, and the other labels that are longer than 1.
fn choose_row(labels: &[DenseLabel]) -> (Vec<DenseLabel>, Vec<DenseLabel>) {
    let long = labels.iter().filter(|own| own.size > 1);
    let tensors = |own: &DenseLabel| (own.factors, own.is_kept);
    let row_len = |chosen: &(u32, bool)| {
        long.clone().filter(|own| tensors(own) == *chosen).fold(1usize, |len, own| len.saturating_mul(own.size))
    };
    let chosen = long.clone().map(tensors).max_by_key(row_len);
    long.partition(|own| Some(tensors(own)) == chosen)
}

/// The factor, or a copy of it unless its elements are stored as they are read, and those of a row are neighbours.
fn with_rows<'a>(context: SparseContext, factor: &'a Dense, row: &[DenseLabel]) -> Outcome<Dense<'a>> {
    let follows = |stride: isize, own: &DenseLabel| {
        (factor.along(own.label) == Some((own.size, stride))).then(|| stride.saturating_mul(own.size as isize))
    };
    let view = factor.view();
    if view.reading().is_plain() && row.iter().rev().try_fold(1, follows).is_some() {
        return Ok(factor.borrowed());
    }
    let place_in_row = |axis: usize| row.iter().position(|own| own.label == factor.labels[axis]);
    let is_stored =
        |&axis: &usize| view.strides()[axis] != 0 || view.shape()[axis] <= 1 || place_in_row(axis).is_some();
    let mut axes: Vec<usize> = (0..factor.labels.len()).filter(is_stored).collect();
    axes.arrange_by_key(|&axis| place_in_row(axis));
    factor.copied(context, &Layout::dense(view.shape().to_vec(), axes.into_iter().rev()))
}
