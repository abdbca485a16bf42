//! Cuts a plan's labels into blocks until it fits a memory limit. Only the reference program is asked, so the slices
//! are the same on every machine.

use super::cutting::Cutter;
use super::limit::{lower_within, reference_bytes, too_large};
use super::target::Target;
use crate::cancel::unless_interrupted;
use crate::plan::Cut;
use crate::platform::{Arrange, Threads, is_interrupted};
use crate::route::Context;
use crate::search::slicing::{Fineness, cut_finer, in_blocks};
use crate::{Count, Error, Plan, Result};

/// What starting a step costs, in multiplications.
pub(super) const STEP_MULTIPLICATIONS: usize = 1500;
/// Blocks are made as long as they can be while this part of the limit stays free for the threads' buffers...
const RESERVED_PART: u64 = 8;
/// ...or this many bytes, which give 64 threads their largest.
const MOST_RESERVED: u64 = 256 << 20;
/// A plan that fits only just is cut further if two threads would then take less than this share of the time.
const WORTH_CUTTING: f64 = 0.85;
/// Longer blocks are taken even if a rough estimate finds them slower by this factor, which a shorter last block explains.
const SLOWER: f64 = 1.05;

/// The multiplications of all slices, and the starts of their steps.
pub(super) fn work(plan: &Plan) -> Count {
    plan.multiplications() + plan.slices() * Count::from(plan.steps().len()) * Count::from(STEP_MULTIPLICATIONS)
}

fn less_reserve(limit: u64) -> u64 {
    limit - (limit / RESERVED_PART).min(MOST_RESERVED)
}

/// The plan with its summed labels changing fastest, so that its carry is as small as can be.
fn summed_first(plan: &Plan) -> Option<Plan> {
    let mut cuts = plan.cuts();
    cuts.arrange_by_key(|cut| !plan.is_summed(cut.label));
    plan.with_cuts(&cuts).ok()
}

struct Fitting<'a> {
    target: &'a Target,
    /// The plan that the target's graph is made from.
    given: &'a Plan,
    limit: u64,
    /// Whether a plan may fit by running tile by tile.
    with_bands: bool,
    /// The cuts that are not made coarser.
    kept: &'a [Cut],
}

impl Fitting<'_> {
    fn fits(&self, plan: &Plan, limit: u64) -> bool {
        !is_interrupted()
            && reference_bytes(&self.target.sliced_like(plan), self.with_bands, limit).any(|bytes| bytes <= limit)
    }

    /// Ever finer plans, whatever the limit.
    fn sequence(&self, into: Fineness) -> Vec<Plan> {
        let finer = |plan: &Plan| summed_first(&cut_finer(plan, into, self.target.sliced_like(plan).carries())?);
        std::iter::successors(summed_first(self.given), finer).take_while(|_| !is_interrupted()).collect()
    }

    /// The plan with as few blocks of each label as fit. A cut overshoots, and can make an earlier one needless. With a
    /// `cutter`, the blocks are its own, and must not take longer.
    fn coarsest(&self, mut plan: Plan, cutter: Option<&Cutter>) -> Plan {
        for label in plan.sliced().to_vec() {
            let (size, kept) = (plan.network().sizes()[label], self.kept.iter().find(|cut| cut.label == label));
            let (mut fewest, mut most) = (kept.map_or(1, |cut| size.div_ceil(cut.length)), plan.blocks(label));
            while fewest < most {
                let blocks = fewest.midpoint(most);
                let is_better = |coarser: &Plan| {
                    coarser.slices() < plan.slices()
                        && cutter.is_none_or(|cutter| cutter.seconds(coarser) <= SLOWER * cutter.seconds(&plan))
                        && self.fits(coarser, less_reserve(self.limit))
                };
                let coarser = match cutter {
                    Some(cutter) => cutter.in_blocks(&plan, label, blocks),
                    None => in_blocks(&plan, label, blocks).ok(),
                };
                match coarser.filter(is_better) {
                    Some(coarser) => (plan, most) = (coarser, blocks),
                    None => fewest = blocks + 1,
                }
            }
        }
        plan
    }

    /// Halving suits long labels, and single values the short bonds of a large network, so both are tried. A [`Cutter`]
    /// takes their place for windows, and comes after them where a stripped exponent has made intermediates of results.
    fn plan(&self) -> Result<Plan> {
        let Fitting { target, given, limit, with_bands, .. } = *self;
        let cutter = (target.may_have_windows() || target.has_rescaling).then(|| Cutter::new(target));
        let for_windows = cutter.as_ref().filter(|_| target.may_have_windows());
        if self.fits(given, limit) {
            return Ok(self.coarsest(given.clone(), for_windows));
        }
        let least = |plan: &Plan, limit| reference_bytes(&target.sliced_like(plan), with_bands, limit).min();
        let (mut found, mut smallest) = (Vec::new(), None);
        let mut first_fitting = |plans: Vec<Plan>, cutter: Option<&Cutter>| {
            let finest = least(plans.last()?, u64::MAX)?;
            smallest = Some(finest.min(smallest.unwrap_or(finest)));
            let first = plans.into_iter().filter(|_| finest <= limit).find(|plan| self.fits(plan, limit));
            first.map(|plan| self.coarsest(plan, cutter))
        };
        for into in [Fineness::Halves, Fineness::SingleValues].into_iter().filter(|_| for_windows.is_none()) {
            found.extend(first_fitting(self.sequence(into), None));
        }
        if let Some(cutter) = cutter.as_ref().filter(|_| found.is_empty()) {
            let plans = std::iter::successors(cutter.ordered(given), |plan| cutter.finer(plan));
            found.extend(first_fitting(plans.take_while(|_| !is_interrupted()).collect(), Some(cutter)));
        }
        unless_interrupted()?;
        found.into_iter().reduce(|best, other| if work(&other) < work(&best) { other } else { best }).ok_or_else(|| {
            let Some(finest) = smallest else { return too_large(target) };
            Error::MemoryLimit { limit, smallest: least(given, finest).map_or(finest, |given| given.min(finest)) }
        })
    }
}

/// The plan of the target's graph in as few slices as fit the limit, and cut at least as finely as `kept`.
pub(super) fn choose_slices(target: &Target, given: &Plan, limit: u64, kept: &[Cut]) -> Result<Plan> {
    let chosen = lean_or_ample(target, given, limit, kept);
    // An interrupted choice has passed over slices that fit.
    unless_interrupted().and(chosen)
}

/// The fewest slices that fit, or somewhat more if those leave room for faster steps.
fn lean_or_ample(target: &Target, given: &Plan, limit: u64, kept: &[Cut]) -> Result<Plan> {
    let lean = Fitting { target, given, limit, with_bands: true, kept }.plan()?;
    let ample = Fitting { target, given, limit: less_reserve(limit), with_bands: false, kept };
    // Slices that were given and fit stay as they are, so fitting twice changes nothing.
    if (!kept.is_empty() && lean == *given) || ample.fits(&lean, ample.limit) {
        return Ok(lean);
    }
    let seconds = |plan: &Plan| {
        let context = Context { threads: Threads::Exactly(2), ..target.context.reference() };
        let lowered = lower_within(&Target { context, one_shot: true, ..target.sliced_like(plan) }, limit);
        lowered.map_or(f64::INFINITY, |lowered| lowered.seconds * plan.slices().to_f64())
    };
    Ok(ample.plan().ok().filter(|ample| seconds(ample) < WORTH_CUTTING * seconds(&lean)).unwrap_or(lean))
}
