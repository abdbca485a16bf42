//! A graph's slices as offsets into its arrays.

use super::target::Target;
use crate::route::Dim;
use crate::runtime::{Carry, Settling, SlicedLabel, SlicedWrite, Slicing};

/// `carry_start` is where its carry would start, and is moved past that.
fn sliced_write(target: &Target, write: usize, carry_start: &mut usize) -> SlicedWrite {
    let (graph, tensor) = (&target.graph, target.graph.writes()[write].tensor);
    let [output, slot] = [target.array_strides(tensor), target.given_strides(tensor)].map(Option::unwrap_or_default);
    let has_window = target.has_window(tensor);
    let loops = |variant: usize| {
        let graph = graph.variant(variant);
        // A window is dense in each variant.
        let own = has_window.then(|| target.with_graph(graph.clone()).array_strides(tensor)).flatten();
        let output = own.as_ref().unwrap_or(&output);
        let dim = |label: usize| {
            let stride = [target.stride(tensor, &slot, label), 0, target.stride(tensor, output, label)];
            Dim { len: graph.sizes()[label], stride }
        };
        target.slot_order(write).into_iter().map(dim).filter(|dim| dim.len > 1).collect()
    };
    let settling = Settling::new(&target.context.kernels, target.summed_slices(write));
    let carry = settling.zip(target.carry_bytes(write)).map(|(settling, bytes)| Carry {
        settling,
        start: std::mem::replace(carry_start, *carry_start + bytes as usize),
        slot_bytes: target.bytes(tensor, None) as usize,
        loops: (0..graph.variants()).map(loops).collect(),
    });
    // A window stays where it is, and its block changes.
    let moved = |label: usize| if has_window { 0 } else { target.stride(tensor, &output, label) };
    let stride = |&label: &usize| graph.has_label(tensor, label).then(|| moved(label));
    SlicedWrite { strides: graph.sliced().iter().map(stride).collect(), carry }
}

pub(super) fn slicing(target: &Target) -> Slicing {
    let graph = &target.graph;
    if graph.sliced().is_empty() {
        return Slicing::default();
    }
    let leaves: Vec<_> = graph.leaves().iter().filter_map(|leaf| target.array_strides(leaf.tensor)).collect();
    let label = |&label: &usize| {
        let moved = |tensor, strides| if target.has_window(tensor) { 0 } else { target.stride(tensor, strides, label) };
        let strides = graph.leaves().iter().zip(&leaves).map(|(leaf, strides)| moved(leaf.tensor, strides));
        SlicedLabel {
            size: graph.whole_sizes()[label],
            length: graph.sizes()[label],
            leaf_strides: strides.enumerate().filter(|&(_, stride)| stride != 0).collect(),
        }
    };
    let mut carry_bytes = 0;
    let writes = (0..graph.writes().len()).map(|write| sliced_write(target, write, &mut carry_bytes)).collect();
    Slicing { labels: graph.sliced().iter().map(label).collect(), writes, carry_bytes }
}
