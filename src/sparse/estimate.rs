//! What the search knows of a tensor: its labels, its entries, and how unevenly those lie along each label.

use crate::array::sparse::Axis;
use crate::platform::Arrange;
use crate::route::sparse::Tensor;

/// The entries that stand for all. Among so many, a hub shows once it has a thousandth of the entries.
const SAMPLES: usize = 2048;
/// No estimate is larger, so that sums and products of a few stay finite.
pub(super) const LARGEST: f64 = 1e60;

#[derive(Clone, Copy, Debug)]
pub(super) struct LabelEstimate {
    pub label: usize,
    /// How many of the tensors that this one was made from had the label.
    pub holders: usize,
    /// The chance that two of the entries have the same index, which hubs raise. `None` if the tensor is dense along it.
    pub overlap: Option<f64>,
}

#[derive(Clone, Debug)]
pub(super) struct Estimate {
    /// In ascending order.
    pub labels: Vec<LabelEstimate>,
    /// `None` for a dense tensor.
    pub entries: Option<f64>,
    /// The label of its compressed axis.
    pub compressed: Option<usize>,
}

impl Estimate {
    /// That of a tensor which has been made. Unless it `samples`, the entries count as evenly spread. A dense tensor may
    /// have a label twice.
    pub fn of(tensor: &Tensor, samples: bool) -> Estimate {
        let dense = |&label: &usize| LabelEstimate { label, holders: 1, overlap: None };
        let (mut labels, entries, compressed): (Vec<_>, _, _) = match tensor {
            Tensor::Dense(tensor) => (tensor.labels.iter().map(dense).collect(), None, None),
            Tensor::Sparse(tensor) => {
                let pattern = &tensor.pattern;
                let sparse = |axis: &Axis| {
                    let even = 1.0 / axis.size.min(pattern.len).max(1) as f64;
                    let overlap = if samples { even.max(sampled_overlap(axis, pattern.len)) } else { even };
                    LabelEstimate { overlap: Some(overlap), ..dense(&axis.label) }
                };
                let labels = pattern.axes.iter().map(sparse).chain(tensor.dense_labels().iter().map(dense));
                (labels.collect(), Some(pattern.len as f64), pattern.compressed_label())
            }
        };
        labels.arrange_by_key(|own| own.label);
        labels.dedup_by_key(|own| own.label);
        Estimate { labels, entries, compressed }
    }

    pub fn find(&self, label: usize) -> Option<&LabelEstimate> {
        self.labels.iter().find(|own| own.label == label)
    }

    pub fn has(&self, label: usize) -> bool {
        self.find(label).is_some()
    }
}

/// The share of all pairs of entries that have the same index. Unless pointers tell, it looks at some entries, which are the
/// same in every run.
fn sampled_overlap(axis: &Axis, len: usize) -> f64 {
    let pairs = |count: usize| count as f64 * (count as f64 - 1.0);
    if let Some(pointers) = axis.pointers() {
        let same: f64 = (0..axis.size).map(|index| pairs(pointers.get(index + 1) - pointers.get(index))).sum();
        return same / pairs(len).max(1.0);
    }
    let count = len.min(SAMPLES);
    // One from each of equal stretches, at a place that no period in the entries can follow.
    let sample = |at: usize| {
        let [start, end] = [at, at + 1].map(|at| len as u64 * at as u64 / count as u64);
        axis.get((start + ((at as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32) % (end - start)) as usize)
    };
    let mut indices: Vec<usize> = (0..count).map(sample).collect();
    indices.sort_unstable();
    indices.chunk_by(|a, b| a == b).map(|same| pairs(same.len())).sum::<f64>() / pairs(count).max(1.0)
}

/// The labels of a product of tensors, before any is summed.
pub(super) fn united<'a>(tensors: impl Iterator<Item = &'a Estimate>) -> Vec<LabelEstimate> {
    let mut labels: Vec<LabelEstimate> = tensors.flat_map(|tensor| &tensor.labels).copied().collect();
    labels.arrange_by_key(|own| own.label);
    labels.dedup_by(|next, first| {
        let is_same = next.label == first.label;
        if is_same {
            first.holders += next.holders;
            first.overlap = if next.overlap > first.overlap { next.overlap } else { first.overlap };
        }
        is_same
    });
    labels
}

/// How many of so many places are hit by so many random throws.
pub(super) fn occupied(places: f64, throws: f64) -> f64 {
    -places * (-throws / places).exp_m1()
}
