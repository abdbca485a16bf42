//! What each kind of step is estimated to take and to give.
//!
//! Times are in nanoseconds on one core of an AMD Zen 3. They are the same for every machine, and so is the order.

use super::estimate::{Estimate, LARGEST, LabelEstimate, occupied, united};

/// Starting any step.
const STEP: f64 = 2000.0;
/// One multiplication of a dense step.
const DENSE_MULTIPLICATION: f64 = 0.06;
/// Reading or writing one element of a dense tensor.
pub(super) const ELEMENT: f64 = 0.4;
/// Finding an entry's place in one tensor, and one element there.
const PLACE: f64 = 0.7;
/// Starting on a row of a dense factor, and one element of it.
const ROW: f64 = 2.0;
const ROW_ELEMENT: f64 = 0.2;
/// One multiplication of two sparse tensors' entries, and one entry of their product.
const PRODUCT: f64 = 4.0;
const NEW_ENTRY: f64 = 4.0;
/// Bringing one entry into the rows of one label, and of several.
const REARRANGING: f64 = 6.0;
pub(super) const SORTING: f64 = 15.0;
/// One pair of rows that is intersected, and one entry that is walked for that.
const PAIR: f64 = 25.0;
const WALKING: f64 = 1.5;
/// Each byte of a tensor that cannot fit. Any order that does without it is then cheaper.
const BYTE_BEYOND_MEMORY: f64 = 1e6;
/// The bytes of one index.
const INDEX_BYTES: f64 = 4.0;

/// A step, and the tensor that it makes.
#[derive(Clone, Debug)]
pub(super) struct Outcome {
    pub result: Estimate,
    pub multiplications: f64,
    pub time: f64,
}

pub(super) struct Model<'a> {
    pub sizes: &'a [usize],
    /// For each label, the tensors that have it, and one more if the output does.
    pub uses: Vec<usize>,
    pub element_bytes: f64,
    /// The most bytes that an intermediate can have.
    pub room: f64,
}

impl Model<'_> {
    pub fn is_kept(&self, own: &LabelEstimate) -> bool {
        own.holders < self.uses[own.label]
    }

    fn size(&self, label: usize) -> f64 {
        self.sizes[label].max(1) as f64
    }

    /// The product of the sizes of those labels that are wanted.
    fn volume(&self, labels: &[LabelEstimate], is_wanted: impl Fn(&LabelEstimate) -> bool) -> f64 {
        labels.iter().filter(|own| is_wanted(own)).map(|own| self.size(own.label)).product::<f64>().min(LARGEST)
    }

    /// The numbers that a tensor stores.
    pub fn stored(&self, tensor: &Estimate) -> f64 {
        (tensor.entries.unwrap_or(1.0) * self.volume(&tensor.labels, |own| own.overlap.is_none())).min(LARGEST)
    }

    /// What a tensor costs as an intermediate, beyond the step that makes it.
    pub fn keeping(&self, tensor: &Estimate) -> f64 {
        let indices =
            tensor.labels.iter().filter(|own| own.overlap.is_some()).count() as f64 * tensor.entries.unwrap_or(0.0);
        let bytes = self.stored(tensor) * self.element_bytes + indices * INDEX_BYTES;
        if bytes > self.room { bytes * BYTE_BEYOND_MEMORY } else { 0.0 }
    }

    /// A contraction of dense tensors.
    pub fn dense(&self, inputs: &[&Estimate]) -> Outcome {
        let mut labels = united(inputs.iter().copied());
        let multiplications = self.volume(&labels, |_| true);
        labels.retain(|own| self.is_kept(own));
        let result = Estimate { labels, entries: None, compressed: None };
        let elements = inputs.iter().map(|input| self.stored(input)).sum::<f64>() + self.stored(&result);
        Outcome { result, multiplications, time: STEP + multiplications * DENSE_MULTIPLICATION + elements * ELEMENT }
    }

    /// A pass over the entries of the first input, with the others as dense factors: to a dense result, and to a sparse one
    /// if a sparse label is kept.
    pub fn entries(&self, inputs: &[&Estimate]) -> (Outcome, Option<Outcome>) {
        let (base, mut labels) = (inputs[0], united(inputs.iter().copied()));
        let is_dense = |own: &LabelEstimate| own.overlap.is_none();
        let (entries, volume) = (base.entries.unwrap_or(0.0), self.volume(&labels, is_dense));
        // A row is at least as long as the longest dense label.
        let row = labels.iter().filter(|own| is_dense(own)).map(|own| self.size(own.label)).fold(1.0, f64::max);
        let has_rows = |input: &&&Estimate| input.labels.iter().any(|own| base.find(own.label).is_none_or(is_dense));
        let rows = inputs.iter().filter(has_rows).count() as f64;
        let each = inputs.len() as f64 * PLACE + rows * volume * (ROW / row + ROW_ELEMENT);
        let multiplications = (entries * volume * (inputs.len() - 1).max(1) as f64).min(LARGEST);
        let outcome = |result: Estimate, more: f64| {
            let time = STEP + entries * (each + more) + self.stored(&result) * ELEMENT;
            Outcome { result, multiplications, time }
        };

        let sums_sparse = labels.iter().any(|own| !is_dense(own) && !self.is_kept(own));
        labels.retain(|own| self.is_kept(own));
        let dense_labels = labels.iter().map(|own| LabelEstimate { overlap: None, ..*own }).collect();
        let dense = outcome(Estimate { labels: dense_labels, entries: None, compressed: None }, 0.0);
        let sparse = (!labels.iter().all(is_dense)).then(|| match sums_sparse {
            false => outcome(Estimate { labels, ..*base }, 0.0),
            true => {
                let entries = Some(occupied(self.volume(&labels, |own| !is_dense(own)), entries));
                outcome(Estimate { labels, entries, compressed: None }, SORTING)
            }
        });
        (dense, sparse)
    }

    /// The chance that an entry of one tensor and one of another have the same index along all labels that both have and
    /// that are wanted. It is exact if either is evenly spread, or if they have the same hubs.
    fn agreement(&self, first: &Estimate, second: &Estimate, is_wanted: impl Fn(usize) -> bool) -> f64 {
        let along = |own: &LabelEstimate| {
            let (other, even) = (second.find(own.label).filter(|_| is_wanted(own.label))?, 1.0 / self.size(own.label));
            let [a, b] = [own, other].map(|own| (own.overlap.unwrap_or(even) - even).max(0.0));
            Some(even + (a * b).sqrt())
        };
        first.labels.iter().filter_map(along).product()
    }

    /// Making a matrix of a tensor, whose rows have those labels that are wanted.
    pub fn as_matrix(&self, tensor: &Estimate, is_row: impl Fn(usize) -> bool) -> f64 {
        let mut rows = tensor.labels.iter().map(|own| own.label).filter(|&label| is_row(label));
        let each = match (rows.next(), rows.next()) {
            _ if tensor.labels.len() > 2 => SORTING,
            (only, None) if only.is_none() || only == tensor.compressed => PLACE,
            (_, None) => REARRANGING,
            _ => SORTING,
        };
        self.stored(tensor) * each
    }

    /// The labels of a product of sparse tensors, which is sparse along all.
    fn sparse_labels(&self, inputs: &[&Estimate]) -> Vec<LabelEstimate> {
        let mut labels = united(inputs.iter().copied());
        labels.iter_mut().for_each(|own| own.overlap = own.overlap.or(Some(1.0 / self.size(own.label))));
        labels
    }

    /// The product of two sparse tensors.
    pub fn product(&self, left: &Estimate, right: &Estimate) -> Outcome {
        let mut labels = self.sparse_labels(&[left, right]);
        let multiplications =
            (self.stored(left) * self.stored(right) * self.agreement(left, right, |_| true)).min(LARGEST);
        let count = labels.len();
        labels.retain(|own| self.is_kept(own));
        let entries = if labels.len() < count {
            occupied(self.volume(&labels, |_| true), multiplications)
        } else {
            multiplications
        };
        let rows: Vec<usize> = labels.iter().map(|own| own.label).filter(|&label| left.has(label)).collect();
        let matrices =
            self.as_matrix(left, |label| rows.contains(&label)) + self.as_matrix(right, |label| left.has(label));
        let time = STEP + matrices + multiplications * PRODUCT + entries * NEW_ENTRY * (labels.len().max(2) - 1) as f64;
        let compressed = if let [only] = rows[..] { Some(only) } else { None };
        Outcome { result: Estimate { labels, entries: Some(entries), compressed }, multiplications, time }
    }

    /// The intersection of the rows of two sparse tensors for each entry of a third. `None` unless the two have the same
    /// labels apart from the base's, and any.
    pub fn intersection(&self, base: &Estimate, sides: [&Estimate; 2]) -> Option<Outcome> {
        let is_new = |label: usize| !base.has(label);
        let [first, second] = sides.map(|side| side.labels.iter().map(|own| own.label).filter(|&label| is_new(label)));
        (first.clone().next().is_some() && first.eq(second)).then_some(())?;
        let [a, b] = sides.map(|side| self.stored(side) * self.agreement(base, side, |_| true));
        let pairs = self.stored(base);
        let shared = (pairs * (a * b * self.agreement(sides[0], sides[1], is_new)).min(a).min(b)).min(LARGEST);

        let mut labels = self.sparse_labels(&[base, sides[0], sides[1]]);
        let keeps_new = labels.iter().any(|own| is_new(own.label) && self.is_kept(own));
        labels.retain(|own| keeps_new || !is_new(own.label));
        let (entries, passes) = if keeps_new { (shared, 2.0) } else { (occupied(pairs.max(1.0), shared), 1.0) };
        let matrices: f64 = sides.map(|side| self.as_matrix(side, |label| base.has(label))).iter().sum();
        let time = STEP + matrices + pairs * (PAIR + passes * a.min(b) * WALKING) + entries * NEW_ENTRY;
        let result = Estimate { labels, entries: Some(entries), compressed: None };
        Some(Outcome { result, multiplications: 2.0 * shared, time })
    }

    /// An entry for each index of a label, as the base of an intersection that has none of its own.
    pub fn every_index(&self, label: usize) -> Estimate {
        let labels = vec![LabelEstimate { label, holders: 0, overlap: Some(1.0 / self.size(label)) }];
        Estimate { labels, entries: Some(self.size(label)), compressed: None }
    }
}
