//! Real and conjugated operands among complex ones.
//!
//! A step on real tensors is real. A step on one real and one complex tensor runs on the real kernels too, with the two
//! parts of a complex number as one more loop. It can neither conjugate nor take a complex factor, so its readers do.

use crate::array::{Layout, Reading};
use crate::graph::{Graph, PlannedTerm};

/// How each tensor is stored. Empty if all are as their element type says.
pub(super) fn readings(graph: &Graph, operands: &[Layout]) -> Vec<Reading> {
    if operands.iter().all(|layout| !layout.reading.is_real && !layout.reading.is_conjugated) {
        return Vec::new();
    }
    let mut all: Vec<Reading> = Vec::with_capacity(graph.tensors());
    for tensor in 0..graph.tensors() {
        let reading =
            graph.leaf(tensor).map(|leaf| operands[graph.leaves()[leaf].array].reading).unwrap_or_else(|| {
                let mut complex = graph.reads(tensor).iter().filter(|read| !all[read.tensor].is_real);
                let is_mixed = complex.clone().count() < graph.reads(tensor).len();
                let first = complex.next();
                let is_conjugated =
                    is_mixed && first.is_some_and(|read| read.conjugate != all[read.tensor].is_conjugated);
                Reading { is_real: first.is_none(), is_conjugated }
            });
        assert!(graph.write(tensor).is_none() || reading == Reading::default(), "a result is written as it is");
        all.push(reading);
    }
    all
}

/// Whether some result would have no complex input, so that the real arrays must be copied to complex ones.
pub(crate) fn needs_complex_copies(terms: &[PlannedTerm], is_real: &dyn Fn(usize) -> bool) -> bool {
    terms.iter().any(|term| {
        term.inputs.iter().all(|input| is_real(input.array))
            || term.backward.as_ref().is_some_and(|backward| is_real(backward.cotangent))
    })
}

/// Whether steps may write the results themselves. `is_scaled` says whether there are factors for that.
pub(crate) fn writes_in_place(terms: &[PlannedTerm], arrays: &[Layout], is_scaled: bool) -> bool {
    let conjugates = arrays.iter().any(|layout| layout.reading.is_conjugated)
        || terms.iter().flat_map(|term| &term.inputs).any(|input| input.conjugate);
    !((is_scaled || conjugates) && arrays.iter().any(|layout| layout.reading.is_real))
}
