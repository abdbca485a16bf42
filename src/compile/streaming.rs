//! An order for arrays that are read or written a block at a time.
//!
//! Of several orders that cost the same on whole arrays, only some can do without most of a stream. So the network is also
//! ordered as it is within one block of each large stream, which puts off the sums over the labels that are cut.

use super::cutting::{aligned, rough_seconds};
use super::fitting::choose_slices;
use super::groups::CARRY_SHARE;
use super::target::Target;
use super::windows::{Windowed, windowed};
use crate::array::Layout;
use crate::cancel::unless_interrupted;
use crate::graph::PlannedTerm;
use crate::platform::Arrange;
use crate::route::Context;
use crate::{Plan, Result};

/// A stream's block is taken to have this part of the limit.
const BLOCK_PART: f64 = 4.0;
/// The most streams whose blocks an order is searched for.
const MOST_STREAMS: usize = 2;
/// Another order is taken only if it needs less than this share of the time.
const WORTH_CHANGING: f64 = 0.95;

/// Shortens the labels of a stream, from its first axis on, until a block has at most so many bytes.
fn shorten(sizes: &mut [usize], stream: &Windowed, most_bytes: f64) {
    // A chunk is split only once every label has come down to it.
    for keeps_chunks in [true, false] {
        for (axis, &label) in stream.axes.iter().enumerate() {
            let bytes = stream.axes.iter().map(|&label| sizes[label] as f64).product::<f64>() * stream.size as f64;
            let chunk = stream.array.chunks.get(axis).copied().unwrap_or(1);
            let length =
                ((sizes[label] as f64 * most_bytes / bytes) as usize).max(if keeps_chunks { chunk } else { 1 });
            if length < sizes[label] {
                sizes[label] = aligned(length, chunk);
            }
        }
    }
}

/// The plan, or another order of its network if that suits the streams among these arrays better under the limit.
pub(crate) fn order_for_streams(
    plan: Plan,
    operands: &[Layout],
    result: &Layout,
    context: Context,
    limit: u64,
) -> Result<Plan> {
    let network = plan.network();
    if network.sizes().contains(&0) || !operands.iter().chain([result]).any(|layout| layout.reading.is_streamed) {
        return Ok(plan);
    }
    let target = |plan: &Plan| {
        let target = Target::new(PlannedTerm::of(plan).graph(true), context, operands.into(), [result.clone()].into());
        Target { carry_room: CARRY_SHARE * limit as f64, ..target }
    };
    let (unsliced, most_bytes) = (plan.with_sliced(&[])?, limit as f64 / BLOCK_PART);
    let whole = target(&unsliced);
    let mut streams: Vec<Windowed> = windowed(&whole).filter(|one| one.bytes() > most_bytes).collect();
    streams.arrange_by_cached_key(|one| -one.bytes());
    streams.truncate(MOST_STREAMS);
    if streams.is_empty() {
        return Ok(plan);
    }

    let mut others = Vec::from_iter((unsliced != plan).then(|| unsliced.clone()));
    for some in streams.chunks(1).chain((streams.len() > 1).then_some(&streams[..])) {
        let mut sizes = network.sizes().to_vec();
        some.iter().for_each(|stream| shorten(&mut sizes, stream, most_bytes));
        others.push(Plan::from_pairs(network, &network.with(network.output().to_vec(), sizes).plan()?.pairs())?);
    }
    let seconds = |plan: &Plan| {
        let target = target(plan);
        let fitted = choose_slices(&target, plan, limit, &plan.cuts());
        fitted.map_or(f64::INFINITY, |fitted| rough_seconds(&target.sliced_like(&fitted)))
    };
    let mut best = (seconds(&plan), plan.clone());
    for other in others.into_iter().filter(|other| *other != plan) {
        let own = seconds(&other);
        if own < WORTH_CHANGING * best.0 {
            best = (own, other);
        }
    }
    unless_interrupted().map(|()| best.1)
}
