//! The type that each tensor is stored in, and what a step does about it.
//!
//! An intermediate holds elements, but among complex ones it stays real for as long as its inputs are. A step with a real
//! input runs on the real kernels. It cannot conjugate, so it leaves that to its readers, or to the store of a result.

use crate::array::{Layout, Reading};
use crate::graph::Graph;
use crate::kernel::{ElementType, Stored};

/// How each leaf and each intermediate is stored, with a plain entry for each write. Empty if all hold plain elements.
pub(super) fn readings(graph: &Graph, operands: &[Layout], element: ElementType) -> Vec<Reading> {
    if operands.iter().all(|layout| layout.reading.is_plain()) {
        return Vec::new();
    }
    let mut all: Vec<Reading> = Vec::with_capacity(graph.tensors());
    for tensor in 0..graph.tensors() {
        let reading = match graph.leaf(tensor) {
            Some(leaf) => operands[graph.leaves()[leaf].array].reading,
            None if graph.write(tensor).is_some() => Reading::default(),
            None => {
                let mut complex = graph.reads(tensor).iter().filter(|read| !all[read.tensor].is_real(element));
                let is_mixed = complex.clone().count() < graph.reads(tensor).len();
                let first = complex.next();
                let is_conjugated =
                    is_mixed && first.is_some_and(|read| read.conjugate != all[read.tensor].is_conjugated);
                let stored = element.stored().map(Stored::real).filter(|_| first.is_none());
                Reading { stored, is_conjugated, ..Reading::default() }
            }
        };
        all.push(reading);
    }
    all
}
