//! Steps that share a label run a few of its sections at a time, so that their intermediates stay in the cache.
//!
//! A *band* is a chain of neighbouring steps whose results all have one label. A *slab* is some of that label's sections.
//! The blocks of a slab read only blocks of the same slab, so every slab's intermediates can lie in the same memory.
//! Where the slabs divide evenly, each thread takes whole ones, and no intermediate passes from core to core.

use std::ops::Range;

use super::counting::Counted;
use super::draft::Draft;
use super::join::Joined;
use super::network::BlockNetwork;
use crate::array::blocks::sorted_by_sections;
use crate::platform::{Arrange, Caches};
use crate::runtime::blocks::Band;

/// A slab has at least so many bytes for each block of the largest input, since a thread clears a list of those for it.
const BYTES_PER_BLOCK: usize = 16;
/// A slab that threads share has so many second-level caches for each of them. With less they would mostly wait for
/// each other.
const CACHES_PER_SHARER: usize = 4;
/// Threads that take whole slabs should have about so many each, and a chain must take so many seconds to repay sorting.
const SLABS_PER_THREAD: f64 = 8.0;
const WORTH_SORTING: f64 = 100e-6;
/// They take whole slabs unless the busiest would then have more than so many times its share.
const MOST_UNEVEN: f64 = 1.15;

/// What the bands are formed for.
#[derive(Clone, Copy)]
pub(super) struct Machine {
    pub caches: Caches,
    pub threads: usize,
}

/// What a section or a slab takes: bytes of the band's largest intermediate, and seconds in all its steps.
#[derive(Clone, Copy, Default)]
struct Load {
    bytes: usize,
    seconds: f64,
}

struct Slabs {
    /// The slabs are numbered from the longest to the shortest.
    of_section: Vec<u32>,
    seconds: Vec<f64>,
}

impl Slabs {
    /// Joins neighbouring sections for as long as they stay within `most`.
    fn new(sections: &[Load], most: Load) -> Slabs {
        let (mut slabs, mut of_section) = (vec![Load::default()], Vec::with_capacity(sections.len()));
        for own in sections {
            let last = slabs[slabs.len() - 1];
            let joined = Load { bytes: last.bytes + own.bytes, seconds: last.seconds + own.seconds };
            if last.bytes > 0 && own.bytes > 0 && (joined.bytes > most.bytes || joined.seconds > most.seconds) {
                slabs.push(*own);
            } else {
                slabs.pop();
                slabs.push(joined);
            }
            of_section.push(slabs.len() - 1);
        }
        let (mut order, mut numbers) = (Vec::from_iter(0..slabs.len()), vec![0; slabs.len()]);
        order.arrange_by(|&one, &other| slabs[other].seconds.total_cmp(&slabs[one].seconds));
        order.iter().zip(0..).for_each(|(&slab, number)| numbers[slab] = number);
        let of_section = of_section.into_iter().map(|slab| numbers[slab]).collect();
        Slabs { of_section, seconds: order.into_iter().map(|slab| slabs[slab].seconds).collect() }
    }

    /// Whether threads that each take the next slab would end at about the same time.
    fn divide_evenly(&self, threads: usize) -> bool {
        let mut ends = vec![0.0f64; threads];
        for seconds in &self.seconds {
            ends.iter_mut().min_by(|one, other| one.total_cmp(other)).into_iter().for_each(|end| *end += seconds);
        }
        let share = self.seconds.iter().sum::<f64>() / threads as f64;
        ends.iter().all(|&end| end <= MOST_UNEVEN * share)
    }
}

/// Puts every step into a band, which may be that step alone. In the others it sorts the outputs by slab, and lays the
/// slabs of the inner results over each other.
pub(super) fn form(blocks: &BlockNetwork, draft: &mut Draft, counted: &mut [Counted], machine: Machine) -> Vec<Band> {
    let (mut bands, mut first) = (Vec::new(), 0);
    while first < counted.len() {
        let chain = longest_chain(blocks, draft, first);
        let band = chain.and_then(|(label, steps)| cut(blocks, draft, counted, label, steps, machine));
        let band = band.unwrap_or(Band { steps: first..first + 1, slabs: 1, is_dealt_out: false, inner_bytes: 0 });
        first = band.steps.end;
        bands.push(band);
    }
    bands
}

/// The label that the longest chain from a step on has, and that chain.
fn longest_chain(blocks: &BlockNetwork, draft: &Draft, first: usize) -> Option<(usize, Range<usize>)> {
    let end = |label: usize| {
        let goes_on = |at: &usize| {
            let (step, before) = (&draft.steps[*at], blocks.listings.len() + at - 1);
            step.labels.contains(&label) && step.inputs().any(|input| input == before)
        };
        (first + 1..draft.steps.len()).take_while(goes_on).last().unwrap_or(first) + 1
    };
    let labels = draft.steps[first].labels.iter().filter(|&&label| blocks.sections[label].len() > 1);
    let chains = labels.map(|&label| (label, first..end(label))).filter(|(_, steps)| steps.len() > 1);
    chains.max_by_key(|(label, steps)| (steps.end, blocks.sections[*label].len()))
}

/// `None` if the chain is too small to gain.
fn cut(
    blocks: &BlockNetwork,
    draft: &mut Draft,
    counted: &mut [Counted],
    label: usize,
    steps: Range<usize>,
    Machine { caches, threads }: Machine,
) -> Option<Band> {
    let largest = (steps.start..steps.end - 1).max_by_key(|&at| counted[at].bytes)?;
    let seconds: f64 = counted[steps.clone()].iter().map(|own| own.cost.seconds_alone).sum();
    if counted[largest].bytes <= caches.second && (threads == 1 || seconds < WORTH_SORTING) {
        return None;
    }
    let mut loads = vec![Load::default(); blocks.sections[label].len()];
    for at in steps.clone() {
        let sections = draft.joined[at].listing.along(label)?;
        for (output, &seconds) in draft.joined[at].outputs.iter().zip(&counted[at].seconds) {
            let load = &mut loads[sections[output.block as usize] as usize];
            load.seconds += f64::from(seconds);
            load.bytes += if at == largest { counted[at].block_bytes(output.block) } else { 0 };
        }
    }
    let inputs = draft.steps[steps.clone()].iter().map(|step| draft.listing(blocks, step.a).count);
    let fewest_bytes = BYTES_PER_BLOCK.saturating_mul(inputs.max()?);
    let seconds = if threads > 1 { seconds / (SLABS_PER_THREAD * threads as f64) } else { f64::INFINITY };
    let mut slabs = Slabs::new(&loads, Load { bytes: fewest_bytes.max(caches.second / 2), seconds });
    let is_even = slabs.divide_evenly(threads);
    if !is_even {
        let bytes = fewest_bytes.max(caches.second.saturating_mul(CACHES_PER_SHARER * threads));
        slabs = Slabs::new(&loads, Load { bytes, seconds: f64::INFINITY });
    }
    for at in steps.clone() {
        sort(&mut draft.joined[at], &mut counted[at], label, &slabs);
        if at + 1 < steps.end {
            overlay(&draft.joined[at], &mut counted[at]);
        }
    }
    Some(Band { steps, slabs: slabs.seconds.len(), is_dealt_out: is_even && threads > 1, inner_bytes: 0 })
}

/// Sorts a step's outputs by their slabs.
fn sort(Joined { listing, outputs, .. }: &mut Joined, counted: &mut Counted, label: usize, slabs: &Slabs) {
    let (sections, count) = (listing.along(label).unwrap_or_default(), slabs.seconds.len());
    let of_output: Vec<u32> =
        outputs.iter().map(|output| slabs.of_section[sections[output.block as usize] as usize]).collect();
    let order = sorted_by_sections((0..outputs.len() as u32).collect(), &[(&of_output, count)]);
    *outputs = order.iter().map(|&output| outputs[output as usize].clone()).collect();
    counted.seconds = order.iter().map(|&output| counted.seconds[output as usize]).collect();
    let start = |slab: usize| order.partition_point(|&output| (of_output[output as usize] as usize) < slab);
    counted.slabs = (0..count).map(|slab| start(slab)..start(slab + 1)).collect();
}

/// Has the blocks of every slab start at the same place.
fn overlay(joined: &Joined, counted: &mut Counted) {
    counted.bytes = 0;
    for slab in counted.slabs.clone() {
        let mut end = 0;
        for output in &joined.outputs[slab] {
            counted.placement.offsets[output.block as usize] = end;
            end += counted.block_bytes(output.block);
        }
        counted.bytes = counted.bytes.max(end);
    }
}
