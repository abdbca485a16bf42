//! What is left of an expression once its orders are found and its constants have run.

use std::sync::Arc;

use ndarray::ArrayD;

use crate::Element;
use crate::graph::Term;
use crate::route::Context;
use crate::route::program::Source;

/// What each call does. Its arrays are the operands, a cotangent for each value, and the tensors kept for constants.
#[derive(Clone)]
pub(crate) struct Job<T> {
    pub(super) terms: Vec<Term>,
    /// By the terms' numbers; `None` is one.
    pub(super) coefficients: Vec<Option<T>>,
    pub(super) sources: Arc<[Source<T>]>,
    pub(super) shapes: Vec<Vec<usize>>,
    pub(super) operands: usize,
    pub(super) results: Vec<Vec<usize>>,
    pub(super) context: Context,
    pub(super) limit: Option<u64>,
    pub(super) kept_bytes: u64,
    /// The bytes that packed constants may take.
    pub(super) packing_room: u64,
    pub(super) one_shot: bool,
    /// Whether the programs are for upkeep. They are then given all arrays, the constants too.
    pub(super) has_upkeep: bool,
}

impl<T: Element> Job<T> {
    /// With these tensors as its last arrays. What they leave of `room` bytes is for packing.
    pub(super) fn keeping(mut self, kept: Vec<ArrayD<T>>, room: u64) -> Self {
        self.kept_bytes = kept.iter().map(|array| (array.len() * size_of::<T>()) as u64).sum();
        self.packing_room = room.saturating_sub(self.kept_bytes);
        self.shapes.extend(kept.iter().map(|array| array.shape().to_vec()));
        let kept = kept.into_iter().map(|array| Source::Constant(Arc::new(array)));
        Job { sources: self.sources.iter().cloned().chain(kept).collect(), ..self }
    }

    /// The same for one run on another element type, which is given all arrays.
    pub(super) fn for_element<W: Element>(&self, convert: impl Fn(T) -> W) -> Job<W> {
        Job {
            terms: self.terms.clone(),
            coefficients: self.coefficients.iter().map(|coefficient| coefficient.map(&convert)).collect(),
            sources: (0..self.sources.len()).map(Source::Given).collect(),
            shapes: self.shapes.clone(),
            operands: self.operands,
            results: self.results.clone(),
            context: Context { kernels: self.context.kernels.for_element::<W>(), ..self.context },
            limit: self.limit,
            kept_bytes: 0,
            packing_room: 0,
            one_shot: true,
            has_upkeep: false,
        }
    }

    /// For a single call, which does not repay much time for compiling.
    pub(crate) fn in_haste(self) -> Self {
        let is_hasty = self.limit.is_none() && self.terms.iter().all(|term| term.plan.sliced().is_empty());
        Job { one_shot: true, context: Context { is_hasty, ..self.context }, ..self }
    }

    /// The constants that are packed once: as many as the room holds, counting each place where a term reads one.
    pub(super) fn packed_once(&self) -> Vec<usize> {
        let mut reads = vec![0; self.shapes.len()];
        self.terms.iter().flat_map(|term| &term.inputs).for_each(|input| reads[input.array] += 1);
        let mut room = self.packing_room;
        let fits = |&array: &usize| {
            let Source::Constant(constant) = &self.sources[array] else { return false };
            room.checked_sub(reads[array] * (constant.len() * size_of::<T>()) as u64).map(|left| room = left).is_some()
        };
        (0..reads.len()).filter(fits).collect()
    }
}
