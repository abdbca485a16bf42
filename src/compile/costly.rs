//! The warning for a memory limit that makes a run very much longer. It goes to the `log` crate.

use super::fitting::choose_slices;
use super::limit::lower_within;
use super::lower::StepWork;
use super::target::Target;
use crate::platform::memory::usable_memory;
use crate::{Count, Plan};

/// A limit is costly if the run is predicted to take over so many seconds, and so many times what it would without.
const LONG_SECONDS: f64 = 10.0;
const COSTLY: f64 = 100.0;
/// The limit that the warning names costs at most this factor.
const MODERATE: f64 = 4.0;

/// The time of all slices, by the built-in rates.
pub(crate) fn seconds(works: &[StepWork], slices: Count) -> f64 {
    works.iter().map(|step| step.seconds * if step.once { 1.0 } else { slices.to_f64() }).sum()
}

/// The predicted time of the order of `whole`, which has no slices, under a limit.
fn seconds_within(target: &Target, whole: &Plan, limit: u64) -> Option<f64> {
    let target = Target { one_shot: true, ..target.sliced_like(whole) };
    let plan = choose_slices(&target, whole, limit, &[]).ok()?;
    Some(seconds(&lower_within(&target.sliced_like(&plan), limit)?.works, plan.slices()))
}

/// The text of the warning. `None` unless the limit is costly, and this machine has room for a better one.
fn warning(target: &Target, plan: &Plan, limit: u64, works: &[StepWork]) -> Option<String> {
    let (slices, limited) = (target.graph.slices(), seconds(works, target.graph.slices()));
    (limited > LONG_SECONDS && slices > Count::from(1)).then_some(())?;
    // The limits that are tried are powers of two, up to half of the machine's memory.
    let (whole, mut ample) = (plan.with_sliced(&[]).ok()?, (usable_memory().unwrap_or(u64::MAX) / 2).max(1).ilog2());
    let time = |limit: u64| seconds_within(target, &whole, limit);
    let free = time(1 << ample).filter(|&free| limited > COSTLY * free)?;
    // Where the limit itself asks for few slices, the rest are the caller's own.
    time(limit).is_none_or(|own| own > COSTLY * free).then_some(())?;
    let (mut tight, mut better) = (limit.max(1).ilog2(), free);
    while tight + 1 < ample {
        let middle = tight.midpoint(ample);
        match time(1 << middle).filter(|&seconds| seconds <= MODERATE * free) {
            Some(seconds) => (ample, better) = (middle, seconds),
            None => tight = middle,
        }
    }
    let bytes = |limit: u64| Count::from_f64(limit as f64).bytes();
    Some(format!(
        "the memory limit of {} makes {slices} slices, which are predicted to take {limited:.1e} seconds: \
         a limit of {} ({} bytes) would take {better:.1e}",
        bytes(limit),
        bytes(1 << ample),
        1u64 << ample,
    ))
}

/// `works` are those of the target's program under the limit, and `plan` has the target's order.
pub(super) fn warn_if_costly(target: &Target, plan: &Plan, limit: u64, works: &[StepWork]) {
    if log::log_enabled!(log::Level::Warn)
        && let Some(warning) = warning(target, plan, limit, works)
    {
        log::warn!("{warning}");
    }
}
