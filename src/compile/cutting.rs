//! Cuts that are judged on a graph, by the bytes and the time of all its tensors.
//!
//! A plan knows only its own steps. It knows neither windows, nor what reading and writing their blocks takes, nor the
//! intermediates that a stripped exponent makes of results. The rates here are no machine's own, so neither are the cuts.

use super::target::Target;
use super::windows::{Windowed, windowed};
use crate::Plan;
use crate::platform::Arrange;
use crate::route::Work;
use crate::search::slicing::{countable, divisor, in_blocks};

/// The seconds that a file library takes for a call or a chunk, for one more stretch of a file, and for a byte.
const CALL_SECONDS: f64 = 5e-5;
const STRETCH_SECONDS: f64 = 3e-6;
const BYTE_SECONDS: f64 = 3e-10;
/// The seconds that starting a step takes.
const STEP_SECONDS: f64 = 1e-7;
/// The threads that steps are taken to share. Streams have only one.
const THREADS: usize = 2;
/// The share of the time that a cut is charged even if it seems free, so that of such cuts the most useful one is taken.
const LEAST_CHARGE: f64 = 0.01;
/// The labels of so many of the largest tensors are tried for the next cut.
const LARGEST_TRIED: usize = 3;

/// The seconds that reading or writing one block of a stream takes.
fn block_seconds(one: &Windowed) -> f64 {
    let (array, block) = (one.array, &one.block.shape);
    if array.chunks.is_empty() {
        let partial = block.iter().zip(&array.shape).rposition(|(own, whole)| own < whole).unwrap_or(0);
        let stretches: f64 = block[..partial].iter().map(|&len| len as f64).product();
        return CALL_SECONDS + STRETCH_SECONDS * stretches + BYTE_SECONDS * one.block.stored() * one.size as f64;
    }
    let (mut chunks, mut chunk_bytes) = (1.0, one.size as f64);
    for ((&len, &whole), &chunk) in block.iter().zip(&array.shape).zip(&array.chunks) {
        let is_aligned = len == whole || len.is_multiple_of(chunk) || chunk.is_multiple_of(len);
        chunks *= if is_aligned { len.div_ceil(chunk) as f64 } else { 1.0 + (len - 1) as f64 / chunk as f64 };
        chunk_bytes *= chunk.min(whole) as f64;
    }
    chunks * (CALL_SECONDS + BYTE_SECONDS * chunk_bytes)
}

/// A rough time for all of a target's slices, with their reading and writing.
pub(super) fn rough_seconds(target: &Target) -> f64 {
    let (graph, context) = (&target.graph, target.context.reference());
    let step = |tensor: usize| {
        let bytes = graph.children(tensor).chain([tensor]).map(|tensor| target.bytes(tensor, None)).sum();
        STEP_SECONDS + Work::rough(target.terms(tensor), bytes, &context.kernels, THREADS).seconds(context.rates())
    };
    let transfers = windowed(target).filter(|one| one.array.reading.is_streamed).map(|one| {
        // An operand is read again whenever a label changes that is no faster than all its own. A result is written once.
        let (is_own, is_leaf) = (|label: &usize| one.axes.contains(label), graph.leaf(one.tensor).is_some());
        let moving = graph.sliced().iter().skip_while(|label| !is_own(label)).filter(|label| is_leaf || is_own(label));
        moving.map(|&label| graph.blocks(label) as f64).product::<f64>() * block_seconds(&one)
    });
    graph.steps().map(step).sum::<f64>() * graph.slices().to_f64() + transfers.sum::<f64>()
}

/// The bytes of each intermediate and each window, with its tensor.
fn held(target: &Target) -> Vec<(f64, usize)> {
    let intermediates = target.graph.steps().filter(|&tensor| target.graph.is_intermediate(tensor));
    let mut all: Vec<(f64, usize)> = intermediates.map(|tensor| (target.bytes(tensor, None), tensor)).collect();
    all.extend(windowed(target).map(|one| (one.bytes(), one.tensor)));
    all.extend(
        target.graph.writes().iter().zip(0..).filter_map(|(write, at)| Some((target.carry_bytes(at)?, write.tensor))),
    );
    all
}

/// A length near this one for a label's blocks, and no longer, that keeps to chunks of that length.
pub(super) fn aligned(length: usize, chunk: usize) -> usize {
    match length >= chunk {
        true => length - length % chunk,
        false => Some(divisor(chunk, length)).filter(|&even| 2 * even >= length).unwrap_or(length),
    }
}

/// Cuts the plans of one order, which is that of a target's graph.
pub(super) struct Cutter<'a> {
    target: &'a Target,
    /// For each label, how slowly it should change, and the length of the chunks along it.
    slowness: Vec<usize>,
    chunks: Vec<usize>,
}

impl<'a> Cutter<'a> {
    pub fn new(target: &'a Target) -> Self {
        let labels = target.graph.sizes().len();
        let (mut slowness, mut chunks, mut rank) = (vec![0; labels], vec![1; labels], 0);
        // The largest stream has the last word. In its own order, its first axis changes slowest.
        let mut streams: Vec<Windowed> = windowed(target).filter(|one| one.array.reading.is_streamed).collect();
        streams.arrange_by_cached_key(|one| one.array.stored_bytes(one.size));
        for Windowed { axes, array, .. } in &streams {
            for (axis, &label) in axes.iter().enumerate().rev() {
                rank += 1;
                (slowness[label], chunks[label]) = (rank, array.chunks.get(axis).copied().unwrap_or(1));
            }
        }
        Cutter { target, slowness, chunks }
    }

    /// The plan with its labels changing in the order that suits the streams. A result in a window is summed a block at
    /// a time, so then the summed labels change fastest.
    pub fn ordered(&self, plan: &Plan) -> Option<Plan> {
        let sums_blocks = self.target.results.iter().any(|layout| !layout.reading.is_plain());
        let mut cuts = plan.cuts();
        cuts.arrange_by_key(|cut| {
            let is_placed = !plan.is_summed(cut.label);
            (sums_blocks && is_placed, self.slowness[cut.label], is_placed)
        });
        countable(plan.with_cuts(&cuts))
    }

    /// The plan with a label in at least so many blocks.
    pub fn in_blocks(&self, plan: &Plan, label: usize, blocks: usize) -> Option<Plan> {
        let (size, chunk) = (plan.network().sizes()[label], self.chunks[label]);
        let by_chunks =
            (chunk > 1 && blocks > 1).then(|| plan.with_blocks(label, aligned(size.div_ceil(blocks), chunk)).ok());
        self.ordered(&by_chunks.flatten().or_else(|| in_blocks(plan, label, blocks).ok())?)
    }

    pub fn seconds(&self, plan: &Plan) -> f64 {
        rough_seconds(&self.target.sliced_like(plan))
    }

    /// The plan with one more halving: that which takes most off the largest tensors for the time that it adds.
    pub fn finer(&self, plan: &Plan) -> Option<Plan> {
        let target = self.target.sliced_like(plan);
        // By squares, the largest tensors count most, and yet one of two that are equal counts.
        let weight = |held: &[(f64, usize)]| held.iter().map(|(bytes, _)| bytes * bytes).sum::<f64>().ln();
        let (mut tensors, seconds) = (held(&target), rough_seconds(&target));
        let (before, graph) = (weight(&tensors), &target.graph);
        tensors.retain(|&(_, tensor)| graph.labels_of(tensor).iter().any(|&label| graph.sizes()[label] > 1));
        tensors.arrange_by(|a, b| b.0.total_cmp(&a.0));
        let mut labels: Vec<usize> =
            tensors.iter().take(LARGEST_TRIED).flat_map(|&(_, tensor)| graph.labels_of(tensor)).copied().collect();
        labels.sort_unstable();
        labels.dedup();
        let halved = labels.into_iter().filter(|&label| graph.sizes()[label] > 1).filter_map(|label| {
            let finer = self.in_blocks(plan, label, plan.blocks(label).saturating_mul(2))?;
            let target = self.target.sliced_like(&finer);
            let added = (rough_seconds(&target) / seconds).ln().max(0.0) + LEAST_CHARGE;
            Some(((before - weight(&held(&target))) / added, finer))
        });
        halved.max_by(|(a, _), (b, _)| a.total_cmp(b)).map(|(_, finer)| finer)
    }
}
